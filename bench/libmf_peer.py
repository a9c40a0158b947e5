"""LIBMF from its crate, compiled as its own Makefile does: -O3 -march=native, with OpenMP."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

from harness import DATA, ROOT, Measured, Word, measure

THREADS = 2
# For each rank, the epochs that are tried, and the pairs of penalty and learning rate.
EPOCHS = {32: 30, 128: 20}
GRID = {
    32: [
        (0.015, 0.05),
        (0.02, 0.05),
        (0.015, 0.1),
        (0.02, 0.1),
        (0.025, 0.1),
        (0.03, 0.1),
        (0.02, 0.2),
    ],
    128: [(0.02, 0.1), (0.03, 0.1)],
}
DRIVER = DATA / "libmf-driver"


@dataclass
class Curve:
    """The test RMSE after each epoch, for one point of the grid."""

    penalty: float
    rate: float
    errors: list[float]

    def epochs_to(self, target: float) -> int | None:
        return next((at + 1 for at, error in enumerate(self.errors) if error <= target), None)


@dataclass
class Timing:
    run: Measured
    load: float
    epochs: float
    """Without LIBMF's own preparation inside its training call, before the first epoch."""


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
    files = [folder / "train.txt", test, DATA / "libmf-model"]
    return measure([DRIVER, *files, rank, THREADS, epochs, *(x for point in points for x in point)])


def search(folder: Path, rank: int) -> list[Curve]:
    """Every point of the grid. Nothing here is timed, so the result is kept beside the data."""
    kept = folder.with_name(f"{folder.name}-libmf-{rank}.json")
    curves = [Curve(**curve) for curve in json.loads(kept.read_text())] if kept.exists() else []
    missing = [point for point in GRID[rank] if point not in [(c.penalty, c.rate) for c in curves]]
    lines = train(folder, folder / "test.txt", rank, EPOCHS[rank], missing).lines if missing else []
    for _, line in lines:
        words = line.split()
        if words[0] == "start":
            curves.append(Curve(float(words[1]), float(words[2]), []))
        elif words[0].isdigit():
            curves[-1].errors.append(float(words[2]))
    kept.write_text(json.dumps([vars(curve) for curve in curves]))
    return curves


def timed(folder: Path, rank: int, curve: Curve, epochs: int) -> Timing:
    """One run from file to model, with no test file to slow it."""
    run = train(folder, "", rank, epochs, [(curve.penalty, curve.rate)])
    at = {line.split()[0]: seconds for seconds, line in run.lines}
    return Timing(run, at["start"], at[str(epochs - 1)] - at["iter"])
