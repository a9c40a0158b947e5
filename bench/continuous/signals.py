"""The accuracy and speed of `cogent spectrum`, `fit` and `mixture`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from harness import DATA, MODEL, Table, cogent, duration, generate, megabytes, real, verdict
from numpy.typing import NDArray
from scipy.special import logsumexp

from continuous.periods import SEED, sines, tides

Floats = NDArray[np.float64]
HEADER = ["Data", "Result", "Time"]
SEEDS = range(10)
WAVEFORM_SEEDS = range(100, 120)


def simulate(*words: str | int) -> tuple[Path, pd.DataFrame]:
    folder = generate("signal", *words)
    return folder / "samples.csv", pd.read_csv(folder / "truth.csv")


def atoms() -> pd.DataFrame:
    """Those of the latest run."""
    return pd.read_csv(MODEL / "atoms.csv")


def around(a: Floats, b: Floats) -> Floats:
    """The distances on the unit circle between each of a and each of b."""
    return np.abs((a[:, None] - b[None, :] + 0.5) % 1 - 0.5)


def tones() -> Iterator[list[str]]:
    errors, spurious, seconds = [], 0, []
    for seed in SEEDS:
        path, truth = simulate("spectrum", "--seed", seed)
        seconds.append(cogent("spectrum", path).seconds)
        planted, found = truth.frequency.to_numpy(), atoms().frequency.to_numpy()
        apart = np.sort(around(planted, planted), axis=1)[:, 1] >= 2e-3
        errors.extend(around(planted, found).min(axis=1)[apart & (truth.amplitude >= 0.2)])
        spurious += max(len(found) - len(planted), (around(found, planted).min(1) > 5e-4).sum())
    yield [
        f"Simulated: 10 frequencies, 300 of 1,000 samples, σ = 0.01; {len(SEEDS)} seeds",
        f"The {len(errors)} sources of amplitude 0.2 or more that lie 0.002 from the others are "
        f"all within {max(errors):.1e}, with {spurious} spurious ones",
        duration(float(np.median(seconds))),
    ]
    for count, length in [(30_000, 100_000), (300_000, 300_000)]:
        path, truth = simulate("spectrum", "--samples", count, "--length", length, "--sources", 20)
        run, found = cogent("spectrum", path), atoms().frequency.to_numpy()
        worst = around(truth.frequency.to_numpy(), found).min(axis=1).max()
        yield [
            f"Simulated: 20 frequencies, {count:,} of {length:,} samples",
            f"{len(found)} are found, all within {worst:.1e}, in {megabytes(run.peak_bytes)}",
            duration(run.seconds),
        ]


def spectrum() -> list[Table]:
    rows = [HEADER, sines(), tides(SEED), *tones()]
    run = cogent("spectrum", real("co2.csv"))
    result = "The heaviest periods are {:.4f} and {:.4f} years".format(*atoms().period_years)
    return [[*rows, ["Weekly CO2 at Mauna Loa", result, duration(run.seconds)]]]


def certified(name: str) -> list[str]:
    """NIST's two Gaussians on an exponential, whose places are the parameters b4 and b7."""
    path = real(f"{name}.dat")
    lines = [line.split() for line in path.read_text().splitlines()]
    known = [line[-2:] for line in lines if line[:2] in (["b4", "="], ["b7", "="])]
    places, deviations = np.array(known, dtype=float).T
    np.savetxt(DATA / path.name, np.loadtxt(path, skiprows=60)[:, ::-1])
    run, found = cogent("fit", DATA / path.name), atoms().iloc[:, 2].to_numpy()
    miss = max(np.abs(found[:, None] - places).min(axis=0) / deviations)
    verdict(f"{name}: certified deviations", miss, 3)
    peaks = f"{len(found)} `{run.summary['shape']}` peaks"
    result = f"{peaks}, within {miss:.2f} certified deviations of their places"
    return [f"NIST's {name}, with no flags", result, duration(run.seconds)]


def waveforms(shape: str) -> list[str]:
    right, seconds = 0, []
    for seed in WAVEFORM_SEEDS:
        path, truth = simulate("waveform", "--shape", shape, "--seed", seed)
        seconds.append(cogent("fit", path, "--shape", shape).seconds)
        truth = truth.drop(columns=["delay", "order", "onset"], errors="ignore")
        found = atoms()[truth.columns].to_numpy()
        misses = np.abs(found[None] / truth.to_numpy()[:, None] - 1).max(axis=2)
        right += len(found) == len(truth) and misses.min(axis=1).max() < 0.05
    result = f"Exactly the planted sources for {right} of {len(WAVEFORM_SEEDS)} seeds"
    return [f"Simulated: `{shape}`", result, duration(float(np.median(seconds)))]


def spikes() -> list[str]:
    path, planted = simulate("spikes", "--samples", 1_000_000)
    run, found = cogent("fit", path, "--templates", path.with_name("templates.csv")), atoms()
    hits = sum(
        ((found.template == spike.template) & (abs(found.time - spike.time) < 0.5)).any()
        for spike in planted.itertuples()
    )
    return [
        f"Simulated: {len(planted):,} spikes in 1,000,000 samples",
        f"{hits:,} have the right template within half a sample, of {len(found):,} found",
        duration(run.seconds),
    ]


def fit() -> list[Table]:
    shapes = ["gaussian", "ricker", "sawtooth", "triangle", "bessel", "airy"]
    return [[HEADER, certified("Gauss1"), certified("Gauss3"), *map(waveforms, shapes), spikes()]]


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


def galaxies() -> list[Table]:
    path = real("galaxies.csv")
    chosen = cogent("mixture", path).summary["atoms"]
    columns = [["Components", "`cogent mixture`", "EM"]]
    for count in range(2, 9):
        summary = cogent("mixture", path, "--components", count).summary
        widths = (summary["min_width"][0], summary["max_width"][0])
        best = max(em(np.loadtxt(path), count, widths, seed) for seed in range(20))
        name = f"{count}" + ", which BIC chooses" * (count == chosen)
        columns.append([name, f"{summary['log_likelihood']:.2f}", f"{best:.2f}"])
    return [[list(row) for row in zip(*columns, strict=True)]]
