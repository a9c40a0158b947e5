"""cogent beside LIBMF on the simulated Netflix preset, on two cores.

    python3 bench/netflix.py [32] [128] [scaling] [sweep]

Needs cargo, a C and a C++ compiler, Matplotlib and 4 GB of disk. All four parts take half an hour.
"""

import csv
import os
import sys
from pathlib import Path

import libmf_peer
from harness import (
    DATA,
    NETFLIX_FASTEST,
    ONE_STEP,
    ROOT,
    Measured,
    build,
    complete,
    entries,
    measure,
    median_run,
    megabytes,
    netflix,
    table,
    verdict,
)
from picture import Bar, draw

MARGIN = 0.001
COLUMNS = ["Load", "Solve", "File to model", "Peak memory", "Test RMSE"]
WIDE = "--lambda 1.9 --max-rank 128 --block 128 --debias --threads 2 "
WIDE += ONE_STEP.replace("steps 1", "steps 3")


def ours(folder: Path, flags: str = "--threads 2") -> Measured:
    return median_run(lambda: complete(folder, f"{NETFLIX_FASTEST} {flags}"))


def solve_seconds(run: Measured) -> float:
    return float(run.summary["seconds"]["solve"])


def bar(name: str, run: Measured) -> Bar:
    load, error = run.summary["seconds"]["load"], run.summary["test_rmse"]
    return Bar(name, load, solve_seconds(run), run.seconds, error)


def peer_bar(timing: libmf_peer.Timing, curve: libmf_peer.Curve, epochs: int) -> Bar:
    name, error = f"LIBMF, {epochs} epochs", curve.errors[epochs - 1]
    return Bar(name, timing.load, timing.epochs, timing.run.seconds, error)


def row(bar: Bar, run: Measured) -> list[str]:
    times = [f"{seconds:.2f} s" for seconds in (bar.load, bar.solve, bar.total)]
    return [bar.name, *times, megabytes(run.peak_bytes), f"{bar.error:.4f}"]


def our_row(name: str, run: Measured) -> list[str]:
    return row(bar(name, run), run)


def tuned_peer(folder: Path, rank: int) -> tuple[float, libmf_peer.Curve, int]:
    """LIBMF's best RMSE, and the setting and epochs that come within the margin of it soonest."""
    curves = libmf_peer.search(folder, rank)
    best = min(min(curve.errors) for curve in curves)
    needs = [curve.epochs_to(round(best + MARGIN, 4)) for curve in curves]
    grid = [
        [str(curve.penalty), str(curve.rate), f"{min(curve.errors):.4f}", str(epochs or "never")]
        for curve, epochs in zip(curves, needs, strict=True)
    ]
    header = ["Penalty", "Rate", "Best RMSE", f"Epochs to best + {MARGIN}"]
    table(f"LIBMF's grid at rank {rank}", header, grid)
    epochs, at = min((epochs, at) for at, epochs in enumerate(needs) if epochs)
    netflix()
    return best, curves[at], epochs


def at_rank_32(folder: Path) -> None:
    best, curve, epochs = tuned_peer(folder, 32)
    quickest, fast = libmf_peer.timed(folder, 32, curve, epochs), ours(folder)
    twenty = libmf_peer.timed(folder, 32, curve, 20)
    automatic = complete(folder, "--threads 2 --no-clip")
    bars = [
        peer_bar(quickest, curve, epochs),
        bar("cogent, rank 32", fast),
        peer_bar(twenty, curve, 20),
        bar(f"cogent, no flags (rank {automatic.summary['atoms']})", automatic),
    ]
    rows = list(map(row, bars, [quickest.run, fast, twenty.run, automatic]))
    if "avx512f" in Path("/proc/cpuinfo").read_text():
        os.environ["COGENT_SIMD"] = "avx2"
        rows.append(our_row("cogent, rank 32, AVX2", ours(folder)))
        del os.environ["COGENT_SIMD"]
    table("Beside LIBMF at rank 32", ["", *COLUMNS], rows)
    verdict("RMSE / LIBMF's best", fast.summary["test_rmse"] / best, 1)
    verdict("Solve time / LIBMF's epochs alone", solve_seconds(fast) / quickest.epochs, 1 / 3)
    verdict("File to model / LIBMF's", fast.seconds / quickest.run.seconds, 1 / 5)
    verdict("Peak memory / LIBMF's", fast.peak_bytes / quickest.run.peak_bytes, 1)
    verdict("No flags: RMSE / LIBMF's best", automatic.summary["test_rmse"] / best, 1)
    verdict("No flags: time / LIBMF's 20 epochs", automatic.seconds / twenty.run.seconds, 1)
    draw(bars, DATA / "netflix.svg")


def at_rank_128(folder: Path) -> None:
    _, curve, epochs = tuned_peer(folder, 128)
    quickest, wide = libmf_peer.timed(folder, 128, curve, epochs), complete(folder, WIDE)
    rows = [
        row(peer_bar(quickest, curve, epochs), quickest.run),
        our_row(f"cogent, rank {wide.summary['atoms']}", wide),
    ]
    table("Beside LIBMF at rank 128", ["", *COLUMNS], rows)


def scaling(folder: Path) -> None:
    embedded = ours(folder)
    workers = ours(folder, "--local-workers 2 --threads 1")
    tenth, third = netflix(0.1), netflix(0.3)
    small = ours(tenth)
    rows = [
        our_row("10M", small),
        our_row("30M", ours(third)),
        our_row("100M", embedded),
        our_row("100M, two workers", workers),
    ]
    table("Scaling", ["Ratings", *COLUMNS], rows)
    growth = entries(folder) / entries(tenth)
    verdict("Two workers' solve / embedded", solve_seconds(workers) / solve_seconds(embedded), 1.25)
    verdict("Time, 100M / 10M", embedded.seconds / small.seconds, growth)
    verdict("Memory, 100M / 10M", embedded.peak_bytes / small.peak_bytes, growth)


def sweep_cost(folder: Path) -> None:
    longer = complete(
        folder, NETFLIX_FASTEST.replace("steps 1", "steps 8") + " --debias --threads 2"
    )
    # The second iteration is four sweeps, with one re-basing and one scoring that are counted too.
    with (DATA / "model/trace.csv").open() as trace:
        first, second = (float(line["seconds"]) for line in csv.DictReader(trace))
    each = (second - first) / 4 / entries(folder) * 1e9
    flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-pthread"]
    measure(["cc", *flags, ROOT / "bench/limit.c", "-o", DATA / "limit"])
    limit = float(measure([DATA / "limit", folder / "train.txt", 2]).lines[0][1])
    rows = [["A sweep", f"{each:.1f} ns"], ["Its memory traffic alone", f"{limit:.1f} ns"]]
    table("For each rating, at rank 32 on two cores", ["", "Wall time"], rows)
    print(f"Test RMSE after twelve sweeps: {longer.summary['test_rmse']:.4f}")


def main(names: list[str]) -> None:
    parts = {"32": at_rank_32, "128": at_rank_128, "scaling": scaling, "sweep": sweep_cost}
    if not set(names) <= set(parts):
        raise SystemExit(__doc__)
    build()
    libmf_peer.build()
    for name in names or parts:
        parts[name](netflix())


if __name__ == "__main__":
    main(sys.argv[1:])
