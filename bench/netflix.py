"""cogent beside LIBMF on the simulated Netflix preset, on two cores.

    python3 bench/netflix.py

Needs cargo, a C and a C++ compiler, 4 GB of disk and about 12 minutes.
"""

import csv
import os
from pathlib import Path

import libmf_peer
from harness import (
    DATA,
    NETFLIX_FASTEST,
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

MARGIN = 0.001


def ours(folder: Path, flags: str = "--threads 2") -> Measured:
    return median_run(lambda: complete(folder, f"{NETFLIX_FASTEST} {flags}"))


def solve_seconds(run: Measured) -> float:
    return float(run.summary["seconds"]["solve"])


def row(name: str, run: Measured) -> list[str]:
    times = (run.summary["seconds"]["load"], solve_seconds(run), run.seconds)
    error = f"{run.summary['test_rmse']:.4f}"
    return [name, *(f"{seconds:.2f} s" for seconds in times), megabytes(run.peak_bytes), error]


def peer_row(name: str, timing: libmf_peer.Timing, error: float) -> list[str]:
    solve = f"{timing.shuffle:.2f} + {timing.epochs:.2f} s"
    total, memory = f"{timing.run.seconds:.2f} s", megabytes(timing.run.peak_bytes)
    return [name, f"{timing.load:.2f} s", solve, total, memory, f"{error:.4f}"]


def beside_libmf(folder: Path) -> Measured:
    curves = libmf_peer.search(folder)
    best = min(min(curve.errors) for curve in curves)
    needs = [curve.epochs_to(round(best + MARGIN, 4)) for curve in curves]
    grid = [
        [str(curve.penalty), str(curve.rate), f"{min(curve.errors):.4f}", str(epochs or "never")]
        for curve, epochs in zip(curves, needs, strict=True)
    ]
    table("LIBMF's grid", ["Penalty", "Rate", "Best RMSE", f"Epochs to best + {MARGIN}"], grid)
    epochs, at = min((epochs, at) for at, epochs in enumerate(needs) if epochs)
    curve = curves[at]

    netflix()
    quickest, twenty = (libmf_peer.timed(folder, curve, count) for count in (epochs, 20))
    fast = ours(folder)
    os.environ["COGENT_SIMD"] = "avx2"
    narrow = ours(folder)
    del os.environ["COGENT_SIMD"]
    automatic = complete(folder, "--threads 2 --no-clip")
    rows = [
        peer_row(f"LIBMF, {epochs} epochs", quickest, curve.errors[epochs - 1]),
        peer_row("LIBMF, 20 epochs", twenty, curve.errors[19]),
        row("cogent, rank 32", fast),
        row("cogent, rank 32, AVX2", narrow),
        row(f"cogent, no flags (rank {automatic.summary['atoms']})", automatic),
    ]
    table("Beside LIBMF", ["", "Load", "Solve", "File to model", "Peak memory", "Test RMSE"], rows)
    verdict("RMSE / LIBMF's best", fast.summary["test_rmse"] / best, 1)
    verdict("Solve time / LIBMF's epochs alone", solve_seconds(fast) / quickest.epochs, 1 / 2)
    verdict("File to model / LIBMF's", fast.seconds / quickest.run.seconds, 1 / 3)
    verdict("Peak memory / LIBMF's", fast.peak_bytes / quickest.run.peak_bytes, 1)
    verdict("No flags: RMSE / LIBMF's best", automatic.summary["test_rmse"] / best, 1)
    verdict("No flags: time / LIBMF's 20 epochs", automatic.seconds / twenty.run.seconds, 1)
    return fast


def scaling(folder: Path, embedded: Measured) -> None:
    workers = ours(folder, "--local-workers 2 --threads 1")
    tenth, third = netflix(0.1), netflix(0.3)
    small = ours(tenth)
    rows = [
        row("10M", small),
        row("30M", ours(third)),
        row("100M", embedded),
        row("100M, two workers", workers),
    ]
    table(
        "Scaling", ["Ratings", "Load", "Solve", "File to model", "Peak memory", "Test RMSE"], rows
    )
    growth = entries(folder) / entries(tenth)
    verdict("Two workers' solve / embedded", solve_seconds(workers) / solve_seconds(embedded), 1.25)
    verdict("Time, 100M / 10M", embedded.seconds / small.seconds, growth)
    verdict("Memory, 100M / 10M", embedded.peak_bytes / small.peak_bytes, growth)


def sweep_cost(folder: Path) -> None:
    longer = complete(folder, NETFLIX_FASTEST.replace("steps 1", "steps 8") + " --threads 2")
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


def main() -> None:
    build()
    libmf_peer.build()
    folder = netflix()
    embedded = beside_libmf(folder)
    scaling(folder, embedded)
    sweep_cost(folder)


if __name__ == "__main__":
    main()
