"""Completion of simulated ratings, beside tuned LIBMF."""

import csv
import statistics
from pathlib import Path

import harness
import libmf_peer
from harness import (
    FIRST_RELEASE,
    MODEL,
    ROOT,
    SEED,
    Measured,
    Table,
    complete,
    duration,
    entries,
    median_run,
    megabytes,
    simulated,
    verdict,
)
from libmf_peer import Curve, best_error
from picture import Bar, draw

HEADER = ["Program", "Rank", "Load", "Solve", "File to model", "Peak memory", "Test RMSE"]
# The choice of model was developed on the seeds below 100.
RANDOM_SEEDS = range(101, 113)
CERTIFIED = "--weighting 0.25 --col-weighting 0.9 --lambda 0.87 --tol 1e-2 --time-limit 600"
NETFLIX_TARGETS = {
    "RMSE less LIBMF's best": -0.005,
    "Solve / LIBMF's epochs": 1,
    "Solve until its best is passed / its epochs": 0.4,
    "File to model / LIBMF's": 0.4,
    "Peak memory / LIBMF's": 1,
}


def row(bar: Bar, note: str = "") -> list[str]:
    times = map(duration, (bar.load, bar.solve, bar.total))
    return [bar.name, str(bar.rank), *times, megabytes(bar.peak_bytes), f"{bar.error:.4f}{note}"]


def ours(name: str, run: Measured) -> Bar:
    got, seconds = run.summary, run.summary["seconds"]
    times = (seconds["load"], seconds["solve"], run.seconds)
    return Bar(name, got["atoms"], *times, run.peak_bytes, got["test_rmse"])


def trace() -> list[tuple[float, float]]:
    """The seconds and the test error of each iteration of the latest run."""
    with (MODEL / "trace.csv").open() as file:
        return [(float(line["seconds"]), float(line["test_rmse"])) for line in csv.DictReader(file)]


def peer(folder: Path, curves: list[Curve], repeats: int = 3) -> tuple[Bar, list[str]]:
    """LIBMF, stopped as soon as any setting comes within the margin of its best."""
    curve, epochs = libmf_peer.quickest(curves)
    timing = libmf_peer.timed(folder, curve, epochs, repeats)
    times, error = (timing.load, timing.epochs, timing.total), curve.errors[epochs - 1]
    bar = Bar(f"LIBMF, {epochs} epochs", curve.rank, *times, timing.peak_bytes, error)
    return bar, row(bar, f"; at best {best_error(curves):.4f}")


def compare(
    folder: Path, curves: list[Curve], targets: dict[str, float]
) -> tuple[list[Bar], Table]:
    """Both programs' figures. Prints each ratio beside its target."""
    best, (theirs, their_row), passings = best_error(curves), peer(folder, curves), []

    def run() -> Measured:
        measured = complete(folder, "")
        passings.append(next((at for at, error in trace() if error < best), float("inf")))
        return measured

    own = ours("cogent, no flags", median_run(run))
    quick = ours("cogent, --effort quick", median_run(lambda: complete(folder, "--effort quick")))
    figures = {
        "RMSE less LIBMF's best": own.error - best,
        "Solve / LIBMF's epochs": own.solve / theirs.solve,
        "Solve until its best is passed / its epochs": statistics.median(passings) / theirs.solve,
        "File to model / LIBMF's": own.total / theirs.total,
        "Peak memory / LIBMF's": own.peak_bytes / theirs.peak_bytes,
    }
    for claim, most in targets.items():
        verdict(claim, figures[claim], most)
    return [theirs, own, quick], [HEADER, their_row, row(own), row(quick)]


def netflix() -> list[Table]:
    folder = harness.netflix()
    bars, table = compare(folder, libmf_peer.search(folder, 32, 20, 0.02), NETFLIX_TARGETS)
    draw(bars, ROOT / "docs/netflix.svg")
    table.insert(2, peer(folder, libmf_peer.search(folder, 128, 10, 0.02), repeats=1)[1])
    return [table]


def steep() -> list[Table]:
    folder = simulated("steep", f"--preset netflix --decay 1.4 --seed {SEED}")
    return [compare(folder, libmf_peer.search(folder, 32, 20, 0.02), NETFLIX_TARGETS)[1]]


def shop() -> list[Table]:
    folder = simulated("shop", f"--preset shop --seed {SEED}")
    targets = {
        "RMSE less LIBMF's best": -0.02,
        "File to model / LIBMF's": 0.5,
        "Peak memory / LIBMF's": 2,
    }
    return [compare(folder, libmf_peer.search(folder, 16, 20, 0.06), targets)[1]]


def random() -> list[Table]:
    rows, excesses, relapses, changes = [], [], [], []
    for seed in RANDOM_SEEDS:
        folder = simulated(f"random-{seed}", f"--preset random --seed {seed}")
        theirs = best_error(libmf_peer.search(folder, 32, 30, 0.06))
        got = complete(folder, "").summary
        own, shape = got["test_rmse"], f"{got['rows']:,} × {got['cols']:,}"
        sizes = [shape, f"{entries(folder) / 1e6:.1f}M", str(got["atoms"])]
        rows.append([str(seed), *sizes, f"{own:.4f}", f"{theirs:.4f}"])
        relapses.append(own - min(error for _, error in trace()))
        excesses.append(own - theirs)
        if FIRST_RELEASE.exists():
            changes.append(own - complete(folder, "", FIRST_RELEASE).summary["test_rmse"])
    verdict("Greatest excess over LIBMF", max(excesses), 0)
    verdict("Greatest excess over the best of its own trace", max(relapses), 0.0005)
    if changes:
        verdict("Greatest excess over the first release", max(changes), 0)
    return [[["Seed", "Shape", "Ratings", "cogent's rank", "cogent", "LIBMF"], *rows]]


def certificate() -> list[Table]:
    folder = harness.netflix()
    run = complete(folder, CERTIFIED)
    got, best = run.summary, best_error(libmf_peer.search(folder, 32, 20, 0.02))
    verdict("RMSE less LIBMF's best", got["test_rmse"] - best, 0.005)
    verdict("Seconds", run.seconds, 600)
    gap, error = f"{got['relative_gap']:.1e}, {got['gap_kind']}", f"{got['test_rmse']:.4f}"
    cells = [gap, str(got["atoms"]), duration(run.seconds), megabytes(run.peak_bytes), error]
    return [[["Gap", "Rank", "File to model", "Peak memory", "Test RMSE"], cells]]
