"""What a certified gap of 1e-2 costs on the simulated Netflix preset, on two cores.

    python3 bench/certificate.py PENALTY...

Needs NumPy, and up to a quarter of an hour for each penalty.
"""

import sys
from pathlib import Path

import numpy as np
from harness import NETFLIX_ROWS, build, complete, megabytes, netflix, table
from numpy.typing import NDArray

# The variance of the residuals at a good fit, and the lines that the counts are taken from.
NOISE = 0.62
SAMPLE = 10_000_000


def noise_of_columns(folder: Path) -> NDArray[np.float64]:
    """The norm that noise alone gives each column of G = D_r⁻¹ R D_c⁻¹.

    At the optimum no singular value of G is above the penalty, so neither is any column's norm.
    The noise of two columns is nearly orthogonal, so each that is above it takes an atom.
    """
    rows, cols = np.loadtxt(folder / "train.txt", int, usecols=(0, 1), max_rows=SAMPLE).T
    growth = NETFLIX_ROWS / rows.max()
    squares = np.bincount(cols, NOISE / np.sqrt(np.bincount(rows)[rows])) * growth
    norms: NDArray[np.float64] = np.sqrt(squares / np.sqrt(np.bincount(cols) * growth + 1))
    return norms


def main(penalties: list[float]) -> None:
    build()
    folder = netflix()
    norms, levels = noise_of_columns(folder), [4.0, 3.5, 3.0, 2.5, 2.0, 1.5]
    above = [str((norms > level).sum()) for level in levels]
    table("Columns with noise above the penalty", [str(level) for level in levels], [above])
    rows = []
    for penalty in penalties:
        run = complete(folder, f"--lambda {penalty} --tol 1e-2 --time-limit 600 --threads 2")
        got = run.summary
        gap, error = f"{got['relative_gap']:.1e}, {got['gap_kind']}", f"{got['test_rmse']:.4f}"
        costs = [f"{run.seconds:.0f} s", megabytes(run.peak_bytes)]
        rows.append([str(penalty), f"{got['tau']:.3e}", gap, str(got["atoms"]), *costs, error])
    header = ["Penalty", "Bound", "Gap", "Rank", "File to model", "Peak memory", "Test RMSE"]
    table("To a gap of 1e-2", header, rows)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main([float(word) for word in sys.argv[1:]])
