"""cogent with no flags beside tuned LIBMF, on simulated ratings and two cores.

    python3 bench/simulated.py [netflix] [steep] [wide] [shop] [random] [scaling] [sweep]

Needs cargo, a C and a C++ compiler, Matplotlib and 6 GB of disk. It takes about an hour.
If COGENT_EARLIER names another build's binary, the random sets are solved by that too.
"""

import csv
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

import libmf_peer
from harness import (
    DATA,
    EARLIER,
    ONE_SWEEP,
    ROOT,
    SEED,
    Measured,
    build,
    complete,
    entries,
    measure,
    median_run,
    megabytes,
    netflix,
    simulated,
    table,
    verdict,
)
from libmf_peer import Curve, best_error
from picture import Bar, draw

COLUMNS = ["Load", "Solve", "File to model", "Peak memory", "Test RMSE"]
# The choice of model was developed on the seeds below 100.
RANDOM_SEEDS = range(101, 113)


@dataclass
class Result:
    """The medians of three runs."""

    bar: Bar
    peak_bytes: float

    def row(self) -> list[str]:
        bar = self.bar
        times = [f"{seconds:.1f} s" for seconds in (bar.load, bar.solve, bar.total)]
        return [bar.name, *times, megabytes(self.peak_bytes), f"{bar.error:.4f}"]


def result(name: str, run: Measured) -> Result:
    got, seconds = run.summary, run.summary["seconds"]
    name = f"{name} (rank {got['atoms']})"
    bar = Bar(name, seconds["load"], seconds["solve"], run.seconds, got["test_rmse"])
    return Result(bar, run.peak_bytes)


def ours(name: str, folder: Path, flags: str = "") -> Result:
    return result(name, median_run(lambda: complete(folder, flags)))


def trace() -> list[tuple[float, float]]:
    """The seconds and the test error of each iteration of the latest run."""
    with (DATA / "model/trace.csv").open() as file:
        return [(float(line["seconds"]), float(line["test_rmse"])) for line in csv.DictReader(file)]


def peer(folder: Path, curves: list[Curve]) -> Result:
    """LIBMF, stopped as soon as any setting comes within the margin of its best."""
    grid = [[str(c.penalty), str(c.rate), f"{min(c.errors):.4f}"] for c in curves]
    table(f"LIBMF's grid at rank {curves[0].rank}", ["Penalty", "Rate", "Best RMSE"], grid)
    curve, epochs = libmf_peer.quickest(curves)
    timing = libmf_peer.timed(folder, curve, epochs)
    name, error = f"LIBMF, {epochs} epochs (rank {curve.rank})", curve.errors[epochs - 1]
    return Result(Bar(name, timing.load, timing.epochs, timing.total, error), timing.peak_bytes)


def compare(folder: Path, curves: list[Curve], targets: dict[str, float]) -> list[Bar]:
    """Prints both programs' figures, and each ratio beside its target."""
    best, theirs, passings = best_error(curves), peer(folder, curves), []

    def run() -> Measured:
        measured = complete(folder, "")
        passings.append(next((at for at, error in trace() if error < best), float("inf")))
        return measured

    own = result("cogent, no flags", median_run(run))
    results = [theirs, own, ours("cogent, --effort quick", folder, "--effort quick")]
    table(folder.name, ["", *COLUMNS], [each.row() for each in results])
    figures = {
        "RMSE less LIBMF's best": own.bar.error - best,
        "Solve / LIBMF's epochs": own.bar.solve / theirs.bar.solve,
        "Solve until its best is passed / its epochs": statistics.median(passings)
        / theirs.bar.solve,
        "File to model / LIBMF's": own.bar.total / theirs.bar.total,
        "Peak memory / LIBMF's": own.peak_bytes / theirs.peak_bytes,
    }
    for claim, most in targets.items():
        verdict(claim, figures[claim], most)
    return [each.bar for each in results]


def netflix_shape(folder: Path) -> list[Bar]:
    targets = {
        "RMSE less LIBMF's best": -0.005,
        "Solve / LIBMF's epochs": 1,
        "Solve until its best is passed / its epochs": 0.4,
        "File to model / LIBMF's": 0.4,
        "Peak memory / LIBMF's": 1,
    }
    return compare(folder, libmf_peer.search(folder, 32, 20, 0.02), targets)


def preset() -> None:
    draw(netflix_shape(netflix()), DATA / "netflix.svg")


def steep() -> None:
    netflix_shape(simulated("steep", f"--preset netflix --decay 1.4 --seed {SEED}"))


def wide() -> None:
    folder = netflix()
    theirs = peer(folder, libmf_peer.search(folder, 128, 10, 0.02))
    table("At rank 128", ["", *COLUMNS], [theirs.row()])


def shop() -> None:
    folder = simulated("shop", f"--preset shop --seed {SEED}")
    targets = {
        "RMSE less LIBMF's best": -0.02,
        "File to model / LIBMF's": 0.5,
        "Peak memory / LIBMF's": 2,
    }
    compare(folder, libmf_peer.search(folder, 16, 20, 0.06), targets)


def random() -> None:
    rows, excesses, relapses = [], [], []
    for seed in RANDOM_SEEDS:
        folder = simulated(f"random-{seed}", f"--preset random --seed {seed}")
        rivals = [best_error(libmf_peer.search(folder, 32, 30, 0.06))]
        if EARLIER:
            rivals.append(complete(folder, "", EARLIER).summary["test_rmse"])
        got = complete(folder, "").summary
        shape = [f"{got['rows']:,} x {got['cols']:,}", f"{entries(folder) / 1e6:.1f}M"]
        errors = [f"{error:.4f}" for error in (got["test_rmse"], *rivals)]
        rows.append([str(seed), *shape, str(got["atoms"]), *errors])
        print(*rows[-1], file=sys.stderr, flush=True)
        relapses.append(got["test_rmse"] - min(error for _, error in trace()))
        excesses.append(got["test_rmse"] - min(rivals))
    header = ["Seed", "Shape", "Ratings", "Rank", "cogent", "LIBMF"]
    table("Test RMSE on random sets", header + ["Earlier build"] * bool(EARLIER), rows)
    verdict("Greatest excess over the best rival", max(excesses), 0)
    verdict("Greatest excess over the best of its own trace", max(relapses), 0.0005)


def scaling() -> None:
    results = [
        ours("10M", netflix(0.1)),
        ours("30M", netflix(0.3)),
        ours("100M", netflix()),
        ours("100M, two workers", netflix(), "--local-workers 2 --threads 1"),
    ]
    table("Scaling", ["Ratings", *COLUMNS], [each.row() for each in results])


def sweep() -> None:
    folder = netflix()
    one, five = (ours("", folder, ONE_SWEEP.replace("steps 1", f"steps {n}")) for n in (1, 5))
    each = (five.bar.solve - one.bar.solve) / 4 / entries(folder) * 1e9
    flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-pthread"]
    measure(["cc", *flags, ROOT / "bench/limit.c", "-o", DATA / "limit"])
    limit = float(measure([DATA / "limit", folder / "train.txt", 2]).lines[0][1])
    rows = [["A sweep", f"{each:.1f} ns"], ["Its memory traffic alone", f"{limit:.1f} ns"]]
    table("For each rating, at rank 32 on two cores", ["", "Wall time"], rows)


def main(names: list[str]) -> None:
    parts = {"netflix": preset} | {
        f.__name__: f for f in (steep, wide, shop, random, scaling, sweep)
    }
    if not set(names) <= set(parts):
        raise SystemExit(__doc__)
    build()
    libmf_peer.build()
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
