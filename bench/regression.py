"""Regression, robust PCA and tensors, each beside its peers in one run.

    python3 bench/regression.py logistic [SHARE]… wide sparse text at shares of λ; skglm, liblinear
    python3 bench/regression.py lasso [X Y]…      these .npy files and a tall table; LassoCV
    python3 bench/regression.py robust [Y]…       a simulated matrix and these files; inexact ALM
    python3 bench/regression.py tensor TRAIN TEST .npy arrays with holes; tensorly

celer 0.7 needs a scikit-learn before 1.9. Our times run from the input files to the written
model, and the peers' from arrays in memory.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from harness import BINARY, DATA, SEED, Word, build, measure, table, verdict
from numpy.typing import NDArray
from scipy import sparse, special
from sklearn.linear_model import LassoCV, LogisticRegression

Array = NDArray[Any]
OUT = DATA / "model"


def ours(*words: Word) -> tuple[dict[str, Any], float]:
    run = measure([BINARY, *words, "--out", OUT, "--json"])
    return run.summary, run.seconds


def saved(name: str, array: Array) -> Path:
    np.save(DATA / f"{name}.npy", array)
    return DATA / f"{name}.npy"


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def text(rows: int, cols: int, words: int) -> tuple[Any, Array]:
    """Documents of unit length with Zipf's law, and labels from a few thousand of their words."""
    random = np.random.default_rng(SEED)
    places = (cols ** random.random(rows * words)).astype(np.int32) - 1
    x = sparse.csr_matrix((np.ones(len(places)), (np.repeat(np.arange(rows), words), places)))
    x.data = np.log1p(x.data) * np.log(rows / x.getnnz(axis=0).clip(1))[x.indices]
    x = sparse.csc_matrix(x.multiply(1 / sparse.linalg.norm(x, axis=1)[:, None]))
    truth = random.normal(size=x.shape[1]) * (random.random(x.shape[1]) < 0.2)
    truth[10_000:] = 0
    score = x @ truth
    score = 4 * (score - np.median(score)) / score.std()
    return x, np.where(random.random(rows) < special.expit(score), 1.0, -1.0)


def logistic_gap(x: Any, y: Array, penalty: float, weights: Array) -> float:
    margins = y * (x @ weights)
    objective = np.logaddexp(0, -margins).sum() + penalty * np.abs(weights).sum()
    dual = special.expit(-margins)
    dual *= min(1, penalty / np.abs(x.T @ (y * dual)).max())
    return float(1 - (special.entr(dual) + special.entr(1 - dual)).sum() / objective)


def logistic(shares: list[float]) -> None:
    skglm: Any = import_module("skglm")
    x, y = text(20_000, 1_000_000, 500)
    sparse.save_npz(DATA / "text.npz", x, compressed=False)
    by_rows, files, rows = x.tocsr(), [DATA / "text.npz", saved("labels", y)], []
    skglm.SparseLogisticRegression(1e-3, fit_intercept=False).fit(x[:200, :500], y[:200])
    for share in shares:
        penalty = share * np.abs(x.T @ y).max() / 2
        flags: list[Word] = ["--loss", "logistic", "--lambda", penalty, "--tol", 1e-4]
        summary, seconds = ours("solve", *files, *flags)
        gap = logistic_gap(x, y, penalty, np.load(OUT / "x.npy"))
        name = f"{share} of the largest λ, {summary['nonzeros']} coefficients"
        rows.append([name, "cogent", f"{seconds:.2f} s", f"{gap:.1e}"])
        liblinear = partial(LogisticRegression, l1_ratio=1, C=1 / penalty, solver="liblinear")
        peers = {
            "liblinear": (liblinear, by_rows),
            "skglm": (partial(skglm.SparseLogisticRegression, penalty / len(y)), x),
        }
        times = []
        for peer, (estimator, given) in peers.items():
            # The loosest tolerance that reaches the gap.
            for tolerance in np.logspace(-3, -12, 10):
                model = estimator(tol=tolerance, fit_intercept=False, max_iter=1000)
                _, taken = timed(partial(model.fit, given, y))
                if (gap := logistic_gap(x, y, penalty, model.coef_.ravel())) <= 1e-4:
                    break
            rows.append(["", peer, f"{taken:.2f} s", f"{gap:.1e}"])
            times.append(taken)
        verdict(f"{name}: our time / the faster peer's", seconds / min(times), 1 / 3)
        verdict("The same, for the solve alone", summary["seconds"]["solve"] / min(times), 1 / 3)
    table(f"Simulated text, {x.shape} with {x.nnz} values", ["", "", "Time", "Gap"], rows)


def tall_table() -> tuple[Array, Array]:
    random = np.random.default_rng(SEED)
    x = random.normal(size=(250_000, 100))
    x += random.normal(size=(len(x), 10)) @ random.normal(size=(10, 100)) / 2
    truth = random.normal(size=100) * (random.random(100) < 0.3)
    return x + 3, x @ truth + 5 * random.normal(size=len(x))


def lasso(files: list[str]) -> None:
    celer: Any = import_module("celer")
    sets = {
        Path(x).stem: (np.load(x), np.load(y)) for x, y in zip(files[::2], files[1::2], strict=True)
    }
    rows = []
    for name, (x, y) in (sets | {"tall, simulated": tall_table()}).items():
        results = []
        for split in range(10):
            order = np.random.default_rng([SEED, split]).permutation(len(y))
            test, train = np.split(order, [len(y) // 5])
            given = (x[train], y[train])
            summary, seconds = ours("solve", saved("x", given[0]), saved("y", given[1]))
            fits = [(x[test] @ np.load(OUT / "x.npy") + summary["intercept"], seconds)]
            # celer takes minutes on a tall table, where it is never the faster.
            for peer in (LassoCV(cv=5), celer.LassoCV(cv=5))[: 1 if len(y) > 10_000 else 2]:
                seconds = timed(partial(peer.fit, *given))[1]
                fits.append((peer.predict(x[test]), seconds))
            results.append([(np.sqrt(np.mean((own - y[test]) ** 2)), at) for own, at in fits])
        errors, times = np.mean(results, axis=0).T
        solvers = zip(["cogent", "scikit-learn", "celer"], times, errors, strict=False)
        rows += [[name, who, f"{seconds:.3f} s", f"{error:.4f}"] for who, seconds, error in solvers]
        verdict(f"{name}: our time / the faster peer's", times[0] / min(times[1:]), 1)
        verdict(f"{name}: our error / the better peer's", errors[0] / min(errors[1:]), 1.02)
    table("Cross-validation, over 10 splits", ["", "", "Time", "Test RMSE"], rows)


def inexact_alm(y: Array) -> Array:
    """The low-rank part by Lin, Chen and Ma's method, to a residual of 1e-7."""
    weight, top = max(y.shape) ** -0.5, np.linalg.norm(y, 2)
    multiplier, pace = y / max(top, np.abs(y).max() / weight), 1.25 / top
    low, goal = np.zeros_like(y), 1e-7 * np.linalg.norm(y)
    while True:
        aim = y + multiplier / pace
        spikes = aim - low
        spikes -= spikes.clip(-weight / pace, weight / pace)
        left, values, right = np.linalg.svd(aim - spikes, full_matrices=False)
        rank = np.count_nonzero(values > 1 / pace)
        low = left[:, :rank] * (values[:rank] - 1 / pace) @ right[:rank]
        residual = y - low - spikes
        if np.linalg.norm(residual) < goal:
            return np.asarray(low)
        multiplier, pace = multiplier + pace * residual, min(1.5 * pace, 1.25e7 / top)


def matrices(files: list[str]) -> Iterator[tuple[str, Array, Array | None]]:
    random = np.random.default_rng(SEED)
    low = random.normal(size=(6000, 8)) @ random.normal(size=(8, 160))
    spikes = random.uniform(-20, 20, low.shape) * (random.random(low.shape) < 0.05)
    yield "simulated, of rank 8 with 5% outliers", low + spikes, low
    yield from ((Path(path).stem, np.load(path), None) for path in files)


def robust(files: list[str]) -> None:
    rows = []
    for name, y, truth in matrices(files):
        _, seconds = ours("demix", saved("mixture", y))
        lows = {"cogent": (np.load(OUT / "part-1.npy"), seconds)}
        lows["inexact ALM"] = timed(partial(inexact_alm, y))
        for who, (low, taken) in lows.items():
            objective = np.linalg.norm(low, "nuc") + np.abs(y - low).sum() / max(y.shape) ** 0.5
            miss = (
                ""
                if truth is None
                else f"{np.linalg.norm(low - truth) / np.linalg.norm(truth):.0e}"
            )
            rows.append([f"{name}, {y.shape}", who, f"{taken:.2f} s", f"{objective:.6g}", miss])
        verdict(f"{name}: our time / inexact ALM's", seconds / lows["inexact ALM"][1], 1)
    table("Robust PCA", ["", "", "Time", "Objective", "Error"], rows)


def tensor(train: str, test: str) -> None:
    tensorly: Any = import_module("tensorly")
    parafac = import_module("tensorly.decomposition").parafac
    seen, truth = np.load(train), np.load(test)

    def sweep(steps: int, start: str) -> float:
        given = {"mask": ~np.isnan(seen), "n_iter_max": steps, "init": start, "random_state": 0}
        models = (parafac(np.nan_to_num(seen), rank, **given) for rank in (4, 8, 12, 16))
        errors = (tensorly.cp_to_tensor(model) - truth for model in models)
        return min(float(np.sqrt(np.nanmean(error**2))) for error in errors)

    rows = []
    for steps, start in product((100, 500), ("svd", "random")):
        best, taken = timed(partial(sweep, steps, start))
        rows.append([f"tensorly, {steps} steps from {start}", f"{taken:.2f} s", f"{best:.4f}"])
    summary, seconds = ours("tensor", train, "--test", test)
    rows.append(
        [f"cogent, rank {summary['atoms']}", f"{seconds:.2f} s", f"{summary['test_rmse']:.4f}"]
    )
    table(
        "tensorly has the best of four ranks on the test entries", ["", "Time", "Test RMSE"], rows
    )


if __name__ == "__main__":
    build()
    warnings.simplefilter("ignore")
    match sys.argv[1:]:
        case ["logistic", *shares]:
            logistic([float(share) for share in shares] or [0.1])
        case ["lasso", *paths]:
            lasso(paths)
        case ["robust", *paths]:
            robust(paths)
        case ["tensor", seen, held]:
            tensor(seen, held)
        case _:
            raise SystemExit(__doc__)
