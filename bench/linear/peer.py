"""One timed fit by one peer, in that peer's own Python environment.

    python peer.py PEER LAMBDA TAU TOLERANCE SECONDS

The problem in the working directory is read, laid out as the peer likes it, and any compiler is
warmed up, before the clock starts. Prints the seconds, the loss, the norm and the gradient's dual
norm as JSON. A fit that takes longer than SECONDS is ended by the alarm signal.
"""

import json
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Fit = Callable[[Array, Array], Any]
GROUP_SIZE = 50
THREADS = 2


def oscar_weights(size: int) -> Array:
    return 1 + np.arange(size - 1, -1, -1, dtype=np.float64) / size


def fitter(peer: str, penalty: float, bound: float, tol: float, grouped: bool) -> Fit:
    """The peers divide the loss by the number of rows, and so the penalty too."""
    plain = {"tol": tol, "fit_intercept": False, "max_iter": 100_000}
    if peer == "scikit-learn":
        from sklearn.linear_model import Lasso

        return lambda x, y: Lasso(penalty / len(y), copy_X=False, **plain).fit(x, y).coef_
    if peer == "celer":
        import celer

        return lambda x, y: celer.Lasso(penalty / len(y), **plain).fit(x, y).coef_
    if peer == "spgl1":
        from spgl1 import spg_lasso

        return lambda x, y: spg_lasso(x, y, bound, opt_tol=tol, iter_lim=100_000)[0]
    if peer == "sortedl1":
        from sortedl1 import Slope

        def slope(x: Array, y: Array) -> Any:
            model = Slope(lam=oscar_weights(x.shape[1]), alpha=penalty / len(y), **plain)
            return model.fit(x, y).coef_

        return slope
    if peer == "adelie":
        import adelie

        def group_net(x: Array, y: Array) -> Any:
            starts = np.arange(0, x.shape[1], GROUP_SIZE)
            # It is quicker along a path than from cold.
            path = penalty / len(y) * np.geomspace(8, 1, 7)
            state = adelie.grpnet(
                adelie.matrix.dense(x, method="naive", n_threads=THREADS),
                adelie.glm.gaussian(y),
                groups=starts,
                penalty=np.ones(len(starts)),
                lmda_path=path,
                intercept=False,
                tol=tol,
                early_exit=False,
                n_threads=THREADS,
                progress_bar=False,
            )
            return state.betas[-1].toarray()

        return group_net
    import skglm

    if grouped:
        return lambda x, y: skglm.GroupLasso(GROUP_SIZE, penalty / len(y), **plain).fit(x, y).coef_
    return lambda x, y: skglm.Lasso(penalty / len(y), **plain).fit(x, y).coef_


def main() -> None:
    peer = sys.argv[1]
    penalty, bound, tol, limit = map(float, sys.argv[2:])
    x, y = np.load("operator.npy"), np.load("y.npy")
    grouped = Path("groups.txt").exists()
    if grouped:
        x = x.T[np.loadtxt("groups.txt", dtype=int).ravel()].T
    fit = fitter(peer, penalty, bound, tol, grouped)
    if peer == "skglm":
        small = np.asfortranarray(x[:400, :200])
        fitter(peer, penalty / 100, bound, 1e-4, grouped)(small, y[:400])

    signal.setitimer(signal.ITIMER_REAL, limit)
    start = time.perf_counter()
    solution = np.ravel(fit(x, y))
    seconds = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)

    residual = y - x @ solution
    size = GROUP_SIZE if grouped else 1
    sizes, slopes = (np.linalg.norm(v.reshape(-1, size), axis=1) for v in (solution, residual @ x))
    weights = oscar_weights(len(sizes)) if peer == "sortedl1" else np.ones(len(sizes))
    result = {
        "seconds": seconds,
        "loss": residual @ residual / 2,
        "norm": -np.sort(-sizes) @ weights,
        "dual": np.max(np.cumsum(-np.sort(-slopes)) / np.cumsum(weights)),
        "alignment": residual @ (y - residual),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
