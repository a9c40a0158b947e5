"""`cogent spectrum` at a survey's times beside astropy's Lomb-Scargle, and on simulated tides.

Needs NumPy, SciPy, pandas and astropy. The RR Lyrae stars of Stripe 82 (Sesar et al., 2010) are
looked for under --data: table1.tar.gz and table2.dat.gz.
"""

import itertools
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.timeseries import LombScargle
from numpy.typing import NDArray
from product import Cogent, Run, find, parser
from scipy.signal import lfilter

Floats = NDArray[np.float64]
Star = tuple[float, Floats]
# Lomb-Scargle's range, in cycles a day.
HIGHEST = 5


def spectrum(cogent: Cogent, columns: Floats, *flags: object) -> Run:
    path = cogent.scratch / "samples.csv"
    header = ",".join(["time", "value", "error"][: columns.shape[1]])
    np.savetxt(path, columns, delimiter=",", header=header, comments="")
    return cogent.run("found", "spectrum", path, *flags)


def stars(folders: list[Path]) -> Iterator[Star]:
    """Each star's catalogue period, and the times, magnitudes and errors of its g band."""
    curves, catalogue = find(folders, "table1.tar.gz"), find(folders, "table2.dat.gz")
    if curves and catalogue:
        with tarfile.open(curves) as archive:
            files = {Path(file.name).stem: archive.extractfile(file) for file in archive}
            for name, period in np.loadtxt(catalogue, usecols=(0, 2)):
                band = np.loadtxt(files[f"{name:.0f}"] or [])[:, 5:8]
                yield period, band[np.abs(band[:, 1]) < 99]


def periods(cogent: Cogent, chosen: list[Star]) -> None:
    def is_right(found: float, period: float) -> bool:
        return abs(found / period - 1) < 1e-3

    right, seconds = 0, 0.0
    for period, band in chosen:
        start = time.perf_counter()
        frequencies, power = LombScargle(*band.T).autopower(maximum_frequency=HIGHEST)
        seconds += time.perf_counter() - start
        right += is_right(1 / frequencies[power.argmax()], period)
    print(f"Lomb-Scargle to {HIGHEST} a day: {right} of {len(chosen)} periods, {seconds:.2f} s")
    for flags in [("--max-frequency", HIGHEST), ()]:
        right, solving, seconds = 0, 0.0, 0.0
        for period, band in chosen:
            run = spectrum(cogent, band, *flags)
            found = run.table("atoms.csv").period
            right += len(found) > 0 and is_right(found[0], period)
            solving, seconds = solving + run.summary()["seconds"]["solve"], seconds + run.seconds
        print(
            f"cogent {' '.join(map(str, flags))}: {right} of {len(chosen)} periods, "
            f"{solving:.2f} s of solving, {seconds:.2f} s from files to results"
        )


def sines(cogent: Cogent, chosen: list[Star], seed: int) -> None:
    right, spurious = 0, 0
    for draw, (_, band) in enumerate(chosen):
        rng = np.random.default_rng([seed, draw])
        times, frequency = band[:, 0], rng.uniform(0.2, HIGHEST)
        values = np.sin(2 * np.pi * (frequency * times + rng.random()))
        values += 0.01 * rng.normal(size=len(times))
        found = spectrum(cogent, np.column_stack([times, values])).table("atoms.csv").frequency
        right += len(found) > 0 and abs(found[0] - frequency) < 1e-5
        spurious += len(found) > 1
    print(
        f"one simulated sine with 1% noise: the heaviest tone for {right} of {len(chosen)} stars' "
        f"times, with a spurious one for {spurious}"
    )


def tides(cogent: Cogent, seed: int) -> None:
    rng, hours = np.random.default_rng(seed), np.arange(8760)
    # Species of one to eight cycles a lunar day, each a cluster of tones 1.5 cycles a year apart.
    species = [(1, 30), (2, 36), (3, 10), (4, 16), (5, 6), (6, 14), (8, 8)]
    cycles = [353 * k + 1.5 * (rng.choice(80, count, replace=False) - 40) for k, count in species]
    frequencies = np.concatenate(cycles) / len(hours)
    amplitudes = 10 ** rng.uniform(-2.3, 0, len(frequencies))
    turns = hours[:, None] * frequencies + rng.random(len(frequencies))
    surge = lfilter([1], [1, -0.98], 0.015 * rng.normal(size=len(hours)))
    levels = np.cos(2 * np.pi * turns) @ amplitudes + surge + 0.01 * rng.normal(size=len(hours))
    run = spectrum(cogent, np.column_stack([hours, levels]))
    found = run.table("atoms.csv").frequency.to_numpy()
    near = np.abs(found[:, None] - frequencies) < 0.5 / len(hours)
    print(
        f"simulated tides, seed {seed}: {near.any(axis=0).sum()} of {len(frequencies)} tones, "
        f"{(~near.any(axis=1)).sum()} spurious, {run.seconds:.1f} s"
    )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=["stars", "sines", "tides"])
    options.add_argument("--first-star", type=int, default=0)
    options.add_argument("--seed", type=int, default=100)
    asked = options.parse_args()
    chosen = list(itertools.islice(stars(asked.data), asked.first_star, asked.first_star + 100))
    with tempfile.TemporaryDirectory() as scratch:
        cogent = Cogent(asked.cogent, Path(scratch))
        if asked.only in (None, "stars") and chosen:
            periods(cogent, chosen)
        if asked.only in (None, "sines") and chosen:
            sines(cogent, chosen, asked.seed)
        if asked.only in (None, "tides"):
            for seed in range(asked.seed, asked.seed + 3):
                tides(cogent, seed)


if __name__ == "__main__":
    main()
