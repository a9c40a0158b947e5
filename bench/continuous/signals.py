"""Accuracy and speed of `cogent spectrum`, `fit`, `sysid` and `mixture`.

Needs NumPy, SciPy and pandas. Real data is looked for under --data: sunspots.csv, co2.csv,
galaxies.csv, NIST's Gauss1.dat and Gauss3.dat, and DaISy's dryer.dat and robot_arm.dat.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from product import Cogent, find, parser
from scipy.special import logsumexp

Floats = NDArray[np.float64]
SEEDS = range(10)
WAVEFORM_SEEDS = range(100, 120)


def around(a: Floats, b: Floats) -> Floats:
    """The distances on the unit circle between each of a and each of b."""
    return np.abs((a[:, None] - b[None, :] + 0.5) % 1 - 0.5)


def spectrum(cogent: Cogent) -> None:
    errors, spurious, seconds = [], 0, []
    for seed in SEEDS:
        made = cogent.run("tones", "generate", "spectrum", "--seed", seed)
        run = cogent.run("found", "spectrum", made.out / "samples.csv")
        truth, found = (
            made.table("truth.csv"),
            run.table("atoms.csv").frequency.to_numpy(),
        )
        planted = truth.frequency.to_numpy()
        apart = np.sort(around(planted, planted), axis=1)[:, 1] >= 2e-3
        errors.extend(around(planted, found).min(axis=1)[apart & (truth.amplitude >= 0.2)])
        spurious += max(len(found) - len(planted), (around(found, planted).min(1) > 5e-4).sum())
        seconds.append(run.seconds)
    print(
        f"spectrum, {len(SEEDS)} seeds: {len(errors)} sources, worst error {max(errors):.1e}, "
        f"{spurious} spurious, median {np.median(seconds):.3f} s"
    )
    for samples, length in [(30_000, 100_000), (300_000, 300_000)]:
        size = ("--samples", samples, "--length", length, "--sources", 20)
        made = cogent.run("tones", "generate", "spectrum", *size)
        run = cogent.run("found", "spectrum", made.out / "samples.csv")
        planted, found = (
            t.frequency.to_numpy() for t in [made.table("truth.csv"), run.table("atoms.csv")]
        )
        print(
            f"spectrum, {samples} of {length} samples: {len(found)} of 20 sources, worst error "
            f"{around(planted, found).min(axis=1).max():.1e}, "
            f"{run.seconds:.1f} s, {run.mebibytes:.0f} MiB"
        )


def cycles(cogent: Cogent, folders: list[Path]) -> None:
    for name, column in [("sunspots.csv", "period"), ("co2.csv", "period_years")]:
        if path := find(folders, name):
            run = cogent.run("found", "spectrum", path)
            atoms = run.table("atoms.csv")
            periods = ", ".join(f"{period:.4f}" for period in atoms[column][:4])
            print(f"{name}: {len(atoms)} sources, heaviest at {periods} years, {run.seconds:.2f} s")


def waveforms(cogent: Cogent) -> None:
    for shape in ["gaussian", "ricker", "sawtooth", "triangle", "bessel", "airy"]:
        right, seconds = 0, []
        for seed in WAVEFORM_SEEDS:
            made = cogent.run("waves", "generate", "waveform", "--shape", shape, "--seed", seed)
            run = cogent.run("found", "fit", made.out / "samples.csv", "--shape", shape)
            truth = made.table("truth.csv").drop(
                columns=["delay", "order", "onset"], errors="ignore"
            )
            found = run.table("atoms.csv")[truth.columns].to_numpy()
            misses = np.abs(found[None] / truth.to_numpy()[:, None] - 1).max(axis=2)
            right += len(found) == len(truth) and misses.min(axis=1).max() < 0.05
            seconds.append(run.seconds)
        print(
            f"{shape}: exactly the planted sources for {right} of {len(WAVEFORM_SEEDS)} seeds, "
            f"median {np.median(seconds):.2f} s"
        )
    made = cogent.run("spikes", "generate", "spikes", "--samples", 1_000_000)
    templates = made.out / "templates.csv"
    run = cogent.run("found", "fit", made.out / "samples.csv", "--templates", templates)
    planted, sorted_ = made.table("truth.csv"), run.table("atoms.csv")
    hits = sum(
        ((sorted_.template == spike.template) & (abs(sorted_.time - spike.time) < 0.5)).any()
        for spike in planted.itertuples()
    )
    print(
        f"spikes, 1,000,000 samples: {hits} of {len(planted)} within half a sample, "
        f"{len(sorted_)} found, {run.seconds:.1f} s"
    )


def certified(cogent: Cogent, folders: list[Path]) -> None:
    """NIST's two Gaussians on an exponential, whose places are the parameters b4 and b7."""
    for name in ["Gauss1.dat", "Gauss3.dat"]:
        if path := find(folders, name):
            lines = [line.split() for line in path.read_text().splitlines()]
            known = [line[-2:] for line in lines if line[:2] in (["b4", "="], ["b7", "="])]
            places, deviations = np.array(known, dtype=float).T
            np.savetxt(cogent.scratch / name, np.loadtxt(path, skiprows=60)[:, ::-1])
            run = cogent.run("found", "fit", cogent.scratch / name)
            found = run.table("atoms.csv").iloc[:, 2].to_numpy()
            misses = np.abs(found[:, None] - places).min(axis=0) / deviations
            print(
                f"{name}: {len(found)} {run.summary()['shape']} peaks, {misses.round(2)} certified "
                f"deviations from their places, {run.seconds:.2f} s"
            )


def systems(cogent: Cogent, folders: list[Path]) -> None:
    for name in ["dryer.dat", "robot_arm.dat"]:
        if path := find(folders, name):
            run = cogent.run("found", "sysid", path, "--train", 300)
            summary, output = run.summary(), np.loadtxt(path)[300:1000, 1]
            error = output - run.table("fitted.csv").fit.to_numpy()[300:1000]
            fit = 100 * (1 - np.linalg.norm(error) / np.linalg.norm(output - output.mean()))
            print(
                f"{name}: order {summary['order']}, fit {fit:.2f} on samples 301 to 1,000 and "
                f"{summary['test_fit']:.2f} on all the rest, {run.seconds:.2f} s"
            )


def em(samples: Floats, components: int, widths: tuple[float, float], seed: int) -> float:
    """The log-likelihood that EM reaches from random samples as its means."""
    means = np.random.default_rng(seed).choice(samples, components, replace=False)
    sigmas = np.full(components, np.clip(samples.std() / components, *widths))
    weights, likelihood = np.full(components, 1 / components), -np.inf
    for _ in range(10_000):
        z = (samples[:, None] - means) / sigmas
        logs = np.log(weights / sigmas) - 0.5 * (z**2 + np.log(2 * np.pi))
        totals = logsumexp(logs, axis=1, keepdims=True)
        likelihood, before = float(totals.sum()), likelihood
        if likelihood - before < 1e-10:
            break
        shares = np.exp(logs - totals) + 1e-300
        weights = shares.mean(axis=0)
        shares /= shares.sum(axis=0)
        means = samples @ shares
        sigmas = np.clip(np.sqrt((shares * (samples[:, None] - means) ** 2).sum(axis=0)), *widths)
    return likelihood


def galaxies(cogent: Cogent, folders: list[Path]) -> None:
    if not (path := find(folders, "galaxies.csv")):
        return
    for flags in [()] + [("--components", count) for count in range(2, 9)] + [("--tau", 1)]:
        run = cogent.run("found", "mixture", path, *flags)
        summary, start = run.summary(), time.perf_counter()
        widths = (summary["min_width"][0], summary["max_width"][0])
        best = max(em(np.loadtxt(path), summary["atoms"], widths, seed) for seed in range(20))
        print(
            f"galaxies {' '.join(map(str, flags))}: {summary['atoms']} components, "
            f"{summary['log_likelihood']:.4f} in {run.seconds:.2f} s; "
            f"best of 20 EM starts {best:.4f} in {time.perf_counter() - start:.2f} s"
        )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=["spectrum", "fit", "sysid", "mixture"])
    asked = options.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cogent = Cogent(asked.cogent, Path(scratch))
        if asked.only in (None, "spectrum"):
            spectrum(cogent)
            cycles(cogent, asked.data)
        if asked.only in (None, "fit"):
            waveforms(cogent)
            certified(cogent, asked.data)
        if asked.only in (None, "sysid"):
            systems(cogent, asked.data)
        if asked.only in (None, "mixture"):
            galaxies(cogent, asked.data)


if __name__ == "__main__":
    main()
