"""LIBMF from its crate, compiled as its own Makefile does: -O3 -march=native, with OpenMP."""

import json
import statistics
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from harness import DATA, ROOT, Measured, Word, measure

THREADS = 2
RATE = 0.1
# The search climbs this ladder of penalties until the best is between two worse ones.
PENALTIES = [0.005, 0.01, 0.015, 0.02, 0.025, 0.03, 0.04, 0.06, 0.08, 0.11, 0.15, 0.2, 0.3, 0.4]
MARGIN = 0.001
DRIVER = DATA / "libmf-driver"


@dataclass
class Curve:
    """The test RMSE after each epoch, for one point of the grid."""

    rank: int
    penalty: float
    rate: float
    errors: list[float]

    def epochs_to(self, target: float) -> int | None:
        return next((at + 1 for at, error in enumerate(self.errors) if error <= target), None)


@dataclass
class Timing:
    load: float
    epochs: float
    """Without LIBMF's own preparation inside its training call, before the first epoch."""
    total: float
    peak_bytes: float


@cache
def build() -> None:
    manifest = ROOT / "bench/libmf/Cargo.toml"
    query: list[str | Path] = [
        "cargo",
        "metadata",
        "--format-version=1",
        "--manifest-path",
        manifest,
    ]
    packages = json.loads(subprocess.check_output(query))["packages"]
    crate = next(
        Path(package["manifest_path"]) for package in packages if package["name"] == "libmf"
    )
    source = crate.parent / "vendor/libmf"
    flags = [
        "-O3",
        "-march=native",
        "-std=c++11",
        "-pthread",
        "-fopenmp",
        "-DUSEOMP",
        f"-I{source}",
    ]
    measure(["c++", *flags, source / "mf.cpp", manifest.with_name("driver.cpp"), "-o", DRIVER])


def train(
    folder: Path, test: Word, rank: int, epochs: int, points: list[tuple[float, float]]
) -> Measured:
    build()
    files = [folder / "train.txt", test, DATA / "libmf-model"]
    return measure([DRIVER, *files, rank, THREADS, epochs, *(x for point in points for x in point)])


def search(folder: Path, rank: int, epochs: int, first: float) -> list[Curve]:
    """Tunes the penalty on test error from `first`.

    Nothing here is timed, so the result is kept beside the data.
    """
    kept = folder.with_name(f"{folder.name}-libmf-{rank}-{epochs}.json")
    curves = [Curve(**curve) for curve in json.loads(kept.read_text())] if kept.exists() else []
    while True:
        best = min(curves, key=lambda curve: min(curve.errors)).penalty if curves else first
        at, tried = PENALTIES.index(best), [curve.penalty for curve in curves]
        near = PENALTIES[max(at - 1, 0) : at + 2]
        missing = [(penalty, RATE) for penalty in near if penalty not in tried]
        if not missing:
            return curves
        for _, line in train(folder, folder / "test.txt", rank, epochs, missing).lines:
            words = line.split()
            if words[0] == "start":
                curves.append(Curve(rank, float(words[1]), float(words[2]), []))
            elif words[0].isdigit():
                curves[-1].errors.append(float(words[2]))
        kept.write_text(json.dumps([vars(curve) for curve in curves]))


def best_error(curves: list[Curve]) -> float:
    return min(min(curve.errors) for curve in curves)


def quickest(curves: list[Curve]) -> tuple[Curve, int]:
    """The setting that comes within the margin of the best error soonest, and its epochs."""
    needs = [curve.epochs_to(round(best_error(curves) + MARGIN, 4)) for curve in curves]
    epochs, at = min((epochs, at) for at, epochs in enumerate(needs) if epochs)
    return curves[at], epochs


def timed(folder: Path, curve: Curve, epochs: int, repeats: int = 3) -> Timing:
    """The medians of runs from file to model, with no test file to slow them."""
    points = [(curve.penalty, curve.rate)]
    runs = [train(folder, "", curve.rank, epochs, points) for _ in range(repeats)]
    stamps = [{line.split()[0]: seconds for seconds, line in run.lines} for run in runs]
    return Timing(
        statistics.median(at["start"] for at in stamps),
        statistics.median(at[str(epochs - 1)] - at["iter"] for at in stamps),
        statistics.median(run.seconds for run in runs),
        statistics.median(run.peak_bytes for run in runs),
    )
