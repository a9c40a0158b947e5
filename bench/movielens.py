"""Optima and test errors on public ratings, which are not shipped.

    python3 bench/movielens.py FOLDER

FOLDER may hold ml-latest-small's ratings.csv, MovieTweetings 100K's ratings.dat, MovieLens 100K's
u1.base and u1.test, and MovieLens 1M as ml-1m.txt (row, column and value, in row-major order).
Where no split is given, every tenth data line, from the first, is the test set.
"""

import sys
from pathlib import Path

from harness import BINARY, DATA, Word, build, measure, table

CONVEX = "--tau 8000 --tol 1e-4"
SETS = {
    "ratings.csv": ("ml-latest-small", ["", CONVEX, "--tau 800 --weighting 0 --tol 1e-4"]),
    "ratings.dat": ("MovieTweetings 100K", [""]),
    "u1.base": ("MovieLens 100K, u1", ["", CONVEX]),
    "ml-1m.txt": ("MovieLens 1M", [""]),
}


def split(path: Path) -> tuple[Path, Path]:
    if path.name == "u1.base":
        return path, path.with_suffix(".test")
    lines = [line for line in path.read_text().splitlines(keepends=True) if line[0].isdigit()]
    train, test = DATA / "train.txt", DATA / "test.txt"
    train.write_text("".join(line for at, line in enumerate(lines) if at % 10))
    test.write_text("".join(lines[::10]))
    return train, test


def main(folder: Path) -> None:
    build()
    rows = []
    for file, (name, runs) in SETS.items():
        if not (folder / file).exists():
            continue
        train, test = split(folder / file)
        for flags in runs:
            files: list[Word] = [train, "--test", test, "--out", DATA / "model"]
            run = measure([BINARY, "complete", *files, "--json", *flags.split()])
            got = run.summary
            bounds = f"{got['lower_bound']:.2f} to {got['objective']:.2f}, {got['gap_kind']}"
            rank = f"{got['atoms']}{', debiased' if got['debiased'] else ''}"
            rows.append(
                [
                    name,
                    flags or "none",
                    bounds,
                    rank,
                    f"{got['test_rmse']:.4f}",
                    f"{run.seconds:.1f} s",
                ]
            )
    table("Public ratings", ["Data", "Flags", "Convex optimum", "Rank", "Test RMSE", "Time"], rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
