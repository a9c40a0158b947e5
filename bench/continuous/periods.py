"""`cogent spectrum` at a survey's times beside astropy's Lomb-Scargle, and on simulated tides."""

import tarfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.timeseries import LombScargle
from harness import DATA, MODEL, Table, cogent, duration, real, verdict
from numpy.typing import NDArray
from scipy.signal import lfilter

Floats = NDArray[np.float64]
Star = tuple[float, Floats]
# Lomb-Scargle's range, in cycles a day.
HIGHEST = 5
# The method was developed on other seeds, and on the next 100 stars.
SEED, STARS = 100, 100


def spectrum(columns: Floats, *flags: str) -> tuple[pd.DataFrame, float]:
    """The tones, the heaviest first, and the seconds."""
    path, header = DATA / "samples.csv", ",".join(["time", "value", "error"][: columns.shape[1]])
    np.savetxt(path, columns, delimiter=",", header=header, comments="")
    seconds = cogent("spectrum", path, *flags).seconds
    return pd.read_csv(MODEL / "atoms.csv"), seconds


def survey() -> list[Star]:
    """Each star's catalogue period, and the times, magnitudes and errors of its g band."""
    found = []
    with tarfile.open(real("table1.tar.gz")) as archive:
        files = {Path(file.name).stem: archive.extractfile(file) for file in archive}
        for name, period in np.loadtxt(real("table2.dat.gz"), usecols=(0, 2))[:STARS]:
            band = np.loadtxt(files[f"{name:.0f}"] or [])[:, 5:8]
            found.append((period, band[np.abs(band[:, 1]) < 99]))
    return found


def stars() -> list[Table]:
    def is_right(found: float, period: float) -> bool:
        return abs(found / period - 1) < 1e-3

    right, seconds, chosen = 0, 0.0, survey()
    for period, band in chosen:
        start = time.perf_counter()
        frequencies, power = LombScargle(*band.T).autopower(maximum_frequency=HIGHEST)
        seconds += time.perf_counter() - start
        right += is_right(1 / frequencies[power.argmax()], period)
    results = {f"Astropy's Lomb-Scargle, up to {HIGHEST} cycles a day": (right, seconds)}
    for flags in (f"--max-frequency {HIGHEST}", ""):
        right, seconds = 0, 0.0
        for period, band in chosen:
            found, taken = spectrum(band, *flags.split())
            right += len(found) > 0 and is_right(found.period[0], period)
            seconds += taken
        results[f"cogent with `{flags}`" if flags else "cogent with no flags"] = (right, seconds)
    theirs, _, ours = results.values()
    verdict("Lomb-Scargle's periods / ours", theirs[0] / ours[0], 1)
    verdict("Our time / its", ours[1] / theirs[1], 1)
    rows = [[name, str(right), duration(seconds)] for name, (right, seconds) in results.items()]
    return [[["Program", f"Right periods, of {STARS}", "Time for all"], *rows]]


def sines() -> list[str]:
    right, spurious, seconds = 0, 0, []
    for draw, (_, band) in enumerate(survey()):
        rng = np.random.default_rng([SEED, draw])
        times, frequency = band[:, 0], rng.uniform(0.2, HIGHEST)
        values = np.sin(2 * np.pi * (frequency * times + rng.random()))
        values += 0.01 * rng.normal(size=len(times))
        found, taken = spectrum(np.column_stack([times, values]))
        right += len(found) > 0 and abs(found.frequency[0] - frequency) < 1e-5
        spurious += len(found) > 1
        seconds.append(taken)
    return [
        f"Simulated: one sine with 1% noise, at the times of each of those {STARS} stars",
        f"It is the heaviest tone for {right}, and {spurious} also have a spurious tone",
        duration(float(np.median(seconds))),
    ]


def tides(seed: int) -> list[str]:
    rng, hours = np.random.default_rng(seed), np.arange(8760)
    # Species of one to eight cycles a lunar day, each a cluster of tones 1.5 cycles a year apart.
    species = [(1, 30), (2, 36), (3, 10), (4, 16), (5, 6), (6, 14), (8, 8)]
    cycles = [353 * k + 1.5 * (rng.choice(80, count, replace=False) - 40) for k, count in species]
    frequencies = np.concatenate(cycles) / len(hours)
    amplitudes = 10 ** rng.uniform(-2.3, 0, len(frequencies))
    turns = hours[:, None] * frequencies + rng.random(len(frequencies))
    surge = lfilter([1], [1, -0.98], 0.015 * rng.normal(size=len(hours)))
    levels = np.cos(2 * np.pi * turns) @ amplitudes + surge + 0.01 * rng.normal(size=len(hours))
    found, seconds = spectrum(np.column_stack([hours, levels]))
    near = np.abs(found.frequency.to_numpy()[:, None] - frequencies) < 0.5 / len(hours)
    verdict("Seconds for the tides", seconds, 10)
    return [
        f"Simulated: a year of hourly tides, with {len(frequencies)} tones and red noise",
        f"{near.any(axis=0).sum()} are found, and {(~near.any(axis=1)).sum()} spurious ones",
        duration(seconds),
    ]
