"""`cogent impute` beside scikit-learn's imputers, with 15% of the cells removed."""

import multiprocessing
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.datasets
from harness import BINARY, Table, duration, measure, megabytes, verdict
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


def real() -> list[Table]:
    errors = {
        name: np.array([compare(truth, seed) for seed in SEEDS])
        for name, truth in real_tables().items()
    }
    means = np.array([own.mean(axis=0) for own in errors.values()])
    ratios, names = means[:, 0] / means[:, 1], list(errors)
    verdict("Worst error / IterativeImputer's", ratios.max(), 1.1)
    verdict("Worst error / the means'", max(means[:, 0] / means[:, 3]), 1)
    verdict("Mean error / KNNImputer's", means[:, 0].mean() / means[:, 2].mean(), 1)
    shown = {name.capitalize().replace("_", " "): errors[name].mean(axis=0) for name in names[:5]}
    shown[f"The mean of all {len(names)}"] = means.mean(axis=0)
    shown[f"Our worst table, {names[ratios.argmax()]}"] = means[ratios.argmax()]
    draws = [(name, draw) for name, own in errors.items() for draw in own]
    name, draw = max(draws, key=lambda at: at[1][0] / at[1][1])
    shown[f"Our worst single seed, on {name}"] = draw
    rows = [[name, *(f"{error:.3f}" for error in own)] for name, own in shown.items()]
    return [[["Table", "cogent", "`IterativeImputer`", "`KNNImputer`", "Column means"], *rows]]


def large() -> list[Table]:
    random = np.random.default_rng(1)
    factors = random.normal(size=(100_000, 20)) @ random.normal(size=(20, 500)) / np.sqrt(20)
    standard = np.round(factors + 0.3 * random.normal(size=factors.shape) + 5, 3)
    truth = np.round(standard * 10.0 ** random.integers(0, 4, 500), 3)
    table = holed(truth, 1)
    filled, seconds, peak = ours(table)
    own = ["cogent", duration(seconds), megabytes(peak), f"{error(filled, truth, table):.3f}"]
    peer, start = multiprocessing.Process(target=iterative, args=(table,)), time.perf_counter()
    peer.start()
    peer.join(PATIENCE * seconds)
    ending = "Stopped unfinished" if peer.is_alive() else f"Ended with status {peer.exitcode}"
    taken = time.perf_counter() - start
    peer.kill()
    verdict("Our time / IterativeImputer's", seconds / taken, 0.1)
    theirs = ["`IterativeImputer`", f"{ending} after {duration(taken)}", "", ""]
    return [[["Program", "Time", "Peak memory", "Error"], own, theirs]]
