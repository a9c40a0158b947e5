"""Completion of public ratings, with no flags and to a certified optimum."""

import random
import statistics
from functools import partial
from pathlib import Path

import libmf_peer
from harness import (
    DATA,
    FIRST_RELEASE,
    Table,
    cogent,
    complete,
    duration,
    median_run,
    real,
    verdict,
)

#: Each line of these files is a row, a column and a value, with ids that are whole numbers.
SETS = {
    "ml-latest-small": "ml-latest-small.txt",
    "MovieTweetings 100K": "movietweetings.txt",
    "MovieLens 100K": "ml-100k.txt",
    "MovieLens 1M": "ml-1m.txt",
    "Douban": "douban.txt",
    "Flixster": "flixster.txt",
    "Yahoo Music": "yahoo-music.txt",
}
# The choice of model was developed on other splits.
SEEDS = range(1, 6)


def split(path: Path, seed: int) -> Path:
    lines, folder = path.read_text().splitlines(keepends=True), DATA / f"{path.stem}-{seed}"
    random.Random(seed).shuffle(lines)
    folder.mkdir(exist_ok=True)
    (folder / "test.txt").write_text("".join(lines[: len(lines) // 10]))
    (folder / "train.txt").write_text("".join(lines[len(lines) // 10 :]))
    return folder


def sets() -> list[Table]:
    rows, ratios = [], []
    for name, file in SETS.items():
        folders = [split(real(file), seed) for seed in SEEDS]
        runs = [complete(folder, "") for folder in folders]
        error = statistics.mean(run.summary["test_rmse"] for run in runs)
        rank = statistics.median(run.summary["atoms"] for run in runs)
        seconds = statistics.median(run.seconds for run in runs)
        rows.append([name, str(rank), duration(seconds), f"{error:.4f}"])
        if FIRST_RELEASE.exists():
            first = [complete(folder, "", FIRST_RELEASE) for folder in folders]
            ratios.append(error / statistics.mean(run.summary["test_rmse"] for run in first))
    if ratios:
        verdict("Worst RMSE / the first release's", max(ratios), 1.002)
        verdict("Mean of those ratios", statistics.mean(ratios), 1)
    return [[["Data", "Median rank", "Median time from file to model", "Mean test RMSE"], *rows]]


def movielens() -> list[Table]:
    folder = split(real(SETS["MovieLens 1M"]), SEEDS[0])
    curves = libmf_peer.search(folder, 32, 60, 0.06)
    timing = libmf_peer.timed(folder, min(curves, key=lambda curve: min(curve.errors)), 60)
    best = f"{libmf_peer.best_error(curves):.4f} at its best epoch"
    rows = [["LIBMF, rank 32, 60 epochs", duration(timing.total), best]]
    runs = [median_run(partial(complete, folder, flags)) for flags in ("", "--effort quick")]
    for name, run in zip(("cogent, no flags", "cogent, --effort quick"), runs, strict=True):
        rows.append([name, duration(run.seconds), f"{run.summary['test_rmse']:.4f}"])
    verdict("File to model / LIBMF's", runs[0].seconds / timing.total, 1.5)
    return [[["MovieLens 1M", "File to model", "Test RMSE"], *rows]]


def optima() -> list[Table]:
    lines = real(SETS["ml-latest-small"]).read_text().splitlines(keepends=True)
    small = DATA / "train.txt", DATA / "test.txt"
    small[0].write_text("".join(line for at, line in enumerate(lines) if at % 10))
    small[1].write_text("".join(lines[::10]))
    rows = [["Data", "Flags", "Optimum", "Gap", "Rank", "Test RMSE"]]
    for name, (train, test), flags in [
        ("ml-latest-small", small, "--tau 8000"),
        ("ml-latest-small", small, "--tau 800 --weighting 0"),
        ("MovieLens 100K, u1", (real("u1.base"), real("u1.test")), "--tau 8000"),
    ]:
        got = cogent("complete", train, "--test", test, "--tol", 1e-4, *flags.split()).summary
        optimum = f"{got['lower_bound']:.2f} to {got['objective']:.2f}"
        model = [got["gap_kind"], str(got["atoms"]), f"{got['test_rmse']:.4f}"]
        rows.append([name, f"`{flags}`", optimum, *model])
    return [rows]
