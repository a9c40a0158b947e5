"""cogent with no flags on public ratings, which are not shipped.

    python3 bench/public.py FOLDER

FOLDER holds a NAME.txt for each set, whose lines are a row, a column and a value, with ids that are
whole numbers. Each is split at random five times, with a tenth as the test. ml-1m.txt is also timed
beside LIBMF. If COGENT_EARLIER names another build's binary, that solves every split too.
"""

import random
import statistics
import sys
from functools import partial
from pathlib import Path

import libmf_peer
from harness import DATA, EARLIER, build, complete, median_run, table, verdict

# The choice of model was developed on other splits.
SEEDS = range(1, 6)


def split(path: Path, seed: int) -> Path:
    lines, folder = path.read_text().splitlines(keepends=True), DATA / f"{path.stem}-{seed}"
    random.Random(seed).shuffle(lines)
    folder.mkdir(exist_ok=True)
    (folder / "test.txt").write_text("".join(lines[: len(lines) // 10]))
    (folder / "train.txt").write_text("".join(lines[len(lines) // 10 :]))
    return folder


def beside_libmf(folder: Path) -> None:
    libmf_peer.build()
    curves = libmf_peer.search(folder, 32, 60, 0.06)
    timing = libmf_peer.timed(folder, min(curves, key=lambda curve: min(curve.errors)), 60)
    rows = [["LIBMF, 60 epochs", f"{timing.total:.2f} s", f"{libmf_peer.best_error(curves):.4f}"]]
    runs = [median_run(partial(complete, folder, flags)) for flags in ("", "--effort quick")]
    for name, run in zip(("cogent, no flags", "cogent, --effort quick"), runs, strict=True):
        rows.append([name, f"{run.seconds:.2f} s", f"{run.summary['test_rmse']:.4f}"])
    table("MovieLens 1M, the first split", ["", "File to model", "Test RMSE"], rows)
    verdict("File to model / LIBMF's", runs[0].seconds / timing.total, 1.5)


def main(source: Path) -> None:
    build()
    rows, ratios = [], []
    for path in sorted(source.glob("*.txt")):
        folders = [split(path, seed) for seed in SEEDS]
        runs = [complete(folder, "") for folder in folders]
        error = statistics.mean(run.summary["test_rmse"] for run in runs)
        rank = statistics.median(run.summary["atoms"] for run in runs)
        seconds = statistics.median(run.seconds for run in runs)
        rows.append([path.stem, str(rank), f"{seconds:.1f} s", f"{error:.4f}"])
        if EARLIER:
            earlier = [complete(folder, "", EARLIER).summary["test_rmse"] for folder in folders]
            ratios.append(error / statistics.mean(earlier))
            rows[-1].append(f"{statistics.mean(earlier):.4f}")
    header = ["Data", "Median rank", "File to model", "Mean test RMSE"]
    table("Public ratings", header + ["Earlier build"] * bool(EARLIER), rows)
    if ratios:
        verdict("Worst RMSE / the earlier build's", max(ratios), 1.002)
        verdict("Mean of those ratios", statistics.mean(ratios), 1)
    if (source / "ml-1m.txt").exists():
        beside_libmf(DATA / f"ml-1m-{SEEDS[0]}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
