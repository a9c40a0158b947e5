"""`cogent impute` beside scikit-learn's imputers, with 15% of the cells removed.

    python bench/impute.py real     # the tables that scikit-learn and statsmodels ship
    python bench/impute.py large    # a simulated 100,000 × 500 table

Errors are RMSEs over the removed cells, in each column's deviations. KNNImputer is given
standardised columns, which is how it does best. Needs pandas, scikit-learn and statsmodels.
"""

import multiprocessing
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.datasets
from harness import BINARY, measure
from numpy.typing import NDArray
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

Array = NDArray[Any]
# The method was developed on most of these tables, with other seeds.
SCIKIT_LEARN = ["iris", "wine", "breast_cancer", "diabetes", "digits", "linnerud"]
STATSMODELS = ["anes96", "committee", "copper", "cpunish", "danish_data", "elnino", "fair"]
STATSMODELS += ["grunfeld", "longley", "macrodata", "modechoice", "spector", "star98", "statecrime"]
SEEDS = range(20, 25)
# IterativeImputer is stopped after this many times our own seconds.
PATIENCE = 12


def real_tables() -> dict[str, Array]:
    tables = {name: getattr(datasets, f"load_{name}")().data for name in SCIKIT_LEARN}
    tables["linnerud"] = np.hstack(datasets.load_linnerud(return_X_y=True))
    for name in STATSMODELS:
        frame = getattr(statsmodels.datasets, name).load_pandas().data
        tables[name] = frame.select_dtypes("number").dropna().to_numpy(float)
    return tables


def holed(truth: Array, seed: int) -> Array:
    return np.where(np.random.default_rng(seed).random(truth.shape) < 0.15, np.nan, truth)


def error(filled: Array, truth: Array, table: Array) -> float:
    deviations = truth.std(axis=0)
    errors = (filled - truth) / np.where(deviations > 0, deviations, 1)
    return float(np.sqrt(np.mean(errors[np.isnan(table) & (deviations > 0)] ** 2)))


def ours(table: Array) -> tuple[Array, float, int]:
    """The filled table, the seconds from CSV to CSV, and the peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        given, filled = Path(folder, "given.csv"), Path(folder, "filled.csv")
        pd.DataFrame(table).add_prefix("x").to_csv(given, index_label="id")
        run = measure([BINARY, "impute", given, "--out", filled])
        return pd.read_csv(filled, index_col=0).to_numpy(), run.seconds, run.peak_bytes


def iterative(table: Array) -> Array:
    warnings.simplefilter("ignore")
    filled: Array = IterativeImputer(random_state=0, keep_empty_features=True).fit_transform(table)
    return filled


def compare(truth: Array, seed: int) -> list[float]:
    table = holed(truth, seed)
    means, deviations = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    deviations[deviations == 0] = 1
    near = KNNImputer().fit_transform((table - means) / deviations) * deviations + means
    fills = [ours(table)[0], iterative(table), near, np.broadcast_to(means, table.shape)]
    return [error(filled, truth, table) for filled in fills]


def real() -> None:
    print("| Table | Size | cogent | IterativeImputer | KNNImputer | Means | Worst ratio |")
    totals = []
    for name, truth in real_tables().items():
        errors = np.array([compare(truth, seed) for seed in SEEDS])
        totals.append(errors.mean(axis=0))
        cells = " | ".join(f"{mean:.3f}" for mean in totals[-1])
        worst = np.max(errors[:, 0] / errors[:, 1])
        print(f"| {name} | {len(truth)} × {truth.shape[1]} | {cells} | {worst:.2f} |", flush=True)
    print("| Mean | |", " | ".join(f"{mean:.3f}" for mean in np.mean(totals, axis=0)), "| |")


def large() -> None:
    random = np.random.default_rng(1)
    factors = random.normal(size=(100_000, 20)) @ random.normal(size=(20, 500)) / np.sqrt(20)
    standard = np.round(factors + 0.3 * random.normal(size=factors.shape) + 5, 3)
    truth = np.round(standard * 10.0 ** random.integers(0, 4, 500), 3)
    table = holed(truth, 1)
    filled, seconds, peak = ours(table)
    print(f"cogent: {seconds:.1f} s, {peak / 1e9:.1f} GB, error {error(filled, truth, table):.3f}")
    peer, start = multiprocessing.Process(target=iterative, args=(table,)), time.perf_counter()
    peer.start()
    peer.join(PATIENCE * seconds)
    ending = "stopped unfinished" if peer.is_alive() else f"ended with the status {peer.exitcode}"
    print(f"IterativeImputer: {ending} after {time.perf_counter() - start:.0f} s")
    peer.kill()


if __name__ == "__main__":
    {"real": real, "large": large}[sys.argv[1]]()
