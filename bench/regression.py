"""Regression, robust PCA and tensors, each beside its peers.

Our times run from the input files to the written model, and the peers' from arrays in memory.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from harness import DATA, MODEL, SEED, Table, Word, cogent, duration, real, timed, verdict
from numpy.typing import NDArray
from scipy import sparse, special
from sklearn.linear_model import LassoCV, LogisticRegression

Array = NDArray[Any]
warnings.simplefilter("ignore")


def ours(*words: Word) -> tuple[dict[str, Any], float]:
    run = cogent(*words)
    return run.summary, run.seconds


def saved(name: str, array: Array) -> Path:
    np.save(DATA / f"{name}.npy", array)
    return DATA / f"{name}.npy"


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


def logistic() -> list[Table]:
    skglm: Any = import_module("skglm")
    x, y = text(20_000, 1_000_000, 500)
    sparse.save_npz(DATA / "text.npz", x, compressed=False)
    skglm.SparseLogisticRegression(1e-3, fit_intercept=False).fit(x[:200, :500], y[:200])
    penalty = 0.1 * np.abs(x.T @ y).max() / 2
    flags: list[Word] = ["--loss", "logistic", "--lambda", penalty, "--tol", 1e-4]
    summary, seconds = ours("solve", DATA / "text.npz", saved("labels", y), *flags)
    solve, gap = summary["seconds"]["solve"], logistic_gap(x, y, penalty, np.load(MODEL / "x.npy"))
    rows, times = [["cogent", duration(solve), duration(seconds), f"{gap:.1e}"]], []
    liblinear = partial(LogisticRegression, l1_ratio=1, C=1 / penalty, solver="liblinear")
    peers = {
        "skglm": (partial(skglm.SparseLogisticRegression, penalty / len(y)), x),
        "liblinear": (liblinear, x.tocsr()),
    }
    for peer, (estimator, given) in peers.items():
        # The loosest tolerance that reaches the gap.
        for tolerance in np.logspace(-3, -12, 10):
            model = estimator(tol=tolerance, fit_intercept=False, max_iter=1000)
            _, taken = timed(partial(model.fit, given, y))
            if (gap := logistic_gap(x, y, penalty, model.coef_.ravel())) <= 1e-4:
                break
        rows.append([peer, duration(taken), "", f"{gap:.1e}"])
        times.append(taken)
    verdict("Our solve / the faster peer's", solve / min(times), 1 / 3)
    verdict("The same, from file to model", seconds / min(times), 1 / 3)
    return [[["Solver", "Solve", "File to model", "Gap"], *rows]]


def tall_table() -> tuple[Array, Array]:
    random = np.random.default_rng(SEED)
    x = random.normal(size=(250_000, 100))
    x += random.normal(size=(len(x), 10)) @ random.normal(size=(10, 100)) / 2
    truth = random.normal(size=100) * (random.random(100) < 0.3)
    return x + 3, x @ truth + 5 * random.normal(size=len(x))


def lasso() -> list[Table]:
    celer: Any = import_module("celer")
    gasoline = (
        np.concatenate([np.load(real(f"gasoline/{name}{part}.npy")) for part in ("", "-test")])
        for name in "Xy"
    )
    riboflavin = (np.loadtxt(real(f"riboflavin/{name}.csv"), delimiter=",") for name in "Xy")
    sets = {"Gasoline spectra": gasoline, "Riboflavin": riboflavin, "Simulated": tall_table()}
    rows = [["Data", "cogent", "scikit-learn's `LassoCV`", "celer's `LassoCV`"]]
    for name, (x, y) in sets.items():
        results = []
        for split in range(10):
            order = np.random.default_rng([SEED, split]).permutation(len(y))
            test, train = np.split(order, [len(y) // 5])
            given = (x[train], y[train])
            summary, seconds = ours("solve", saved("x", given[0]), saved("y", given[1]))
            fits = [(x[test] @ np.load(MODEL / "x.npy") + summary["intercept"], seconds)]
            # celer takes minutes on a tall table, where it is never the faster.
            for peer in (LassoCV(cv=5), celer.LassoCV(cv=5))[: 1 if len(y) > 10_000 else 2]:
                seconds = timed(partial(peer.fit, *given))[1]
                fits.append((peer.predict(x[test]), seconds))
            results.append([(np.sqrt(np.mean((own - y[test]) ** 2)), at) for own, at in fits])
        errors, times = np.mean(results, axis=0).T
        cells = [f"{duration(at)}, {error:.3f}" for at, error in zip(times, errors, strict=True)]
        rows.append([f"{name}, {len(x):,} × {x.shape[1]:,}", *cells, "Not run"][:4])
        verdict(f"{name}: our time / the faster peer's", times[0] / min(times[1:]), 1)
        verdict(f"{name}: our error / the better peer's", errors[0] / min(errors[1:]), 1.02)
    return [rows]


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


def matrices() -> Iterator[tuple[str, Array, Array | None]]:
    random = np.random.default_rng(SEED)
    low = random.normal(size=(6000, 8)) @ random.normal(size=(8, 160))
    spikes = random.uniform(-20, 20, low.shape) * (random.random(low.shape) < 0.05)
    yield "Simulated, of rank 8 with 5% outliers", low + spikes, low
    yield "The escalator video", np.load(real("escalator.npy")), None


def robust() -> list[Table]:
    rows = [["Data", "Method", "Time", "Objective", "Relative error"]]
    for name, y, truth in matrices():
        _, seconds = ours("demix", saved("mixture", y))
        lows = {"cogent": (np.load(MODEL / "part-1.npy"), seconds)}
        lows["Inexact ALM"] = timed(partial(inexact_alm, y))
        for who, (low, taken) in lows.items():
            objective = np.linalg.norm(low, "nuc") + np.abs(y - low).sum() / max(y.shape) ** 0.5
            miss = (
                ""
                if truth is None
                else f"{np.linalg.norm(low - truth) / np.linalg.norm(truth):.0e}"
            )
            data = f"{name}, {len(y):,} × {y.shape[1]}" * (who == "cogent")
            rows.append([data, who, duration(taken), f"{objective:.6g}", miss])
        verdict(f"{name}: our time / inexact ALM's", seconds / lows["Inexact ALM"][1], 1)
    return [rows]


def tensor() -> list[Table]:
    train, test = real("il2.npy"), real("il2-test.npy")
    tensorly: Any = import_module("tensorly")
    parafac = import_module("tensorly.decomposition").parafac
    seen, truth = np.load(train), np.load(test)

    def sweep(steps: int, start: str) -> float:
        given = {"mask": ~np.isnan(seen), "n_iter_max": steps, "init": start, "random_state": 0}
        models = (parafac(np.nan_to_num(seen), rank, **given) for rank in (4, 8, 12, 16))
        errors = (tensorly.cp_to_tensor(model) - truth for model in models)
        return min(float(np.sqrt(np.nanmean(error**2))) for error in errors)

    summary, seconds = ours("tensor", train, "--test", test)
    results = {"cogent with no flags": (summary["test_rmse"], seconds)}
    for steps, start in product((100, 500), ("svd", "random")):
        results[f"`parafac`, {steps} steps, `init={start!r}`"] = timed(partial(sweep, steps, start))
    own, default, *_ = results.values()
    verdict("Our error / that of tensorly's defaults", own[0] / default[0], 1)
    verdict("Our time / its", own[1] / default[1], 1)
    rows = [[name, duration(taken), f"{error:.4f}"] for name, (error, taken) in results.items()]
    return [[["Method", "Time", "Test RMSE"], *rows]]
