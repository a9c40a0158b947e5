"""What all the estimators share."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from ._arrays import StrPath
from ._job import Job

#: scikit-learn's names for some of the options.
RENAMED = {"max_iters": "max_iter", "seed": "random_state", "threads": "n_jobs"}


# A dataclass's constructor only stores its arguments, which is what scikit-learn asks.
@dataclass(kw_only=True, repr=False, eq=False)
class Estimator(BaseEstimator):
    """The parameters of every estimator. `Lasso` and `MatrixCompletion` describe them."""

    tau: float | None = None
    noise: float | None = None
    debias: bool | None = None
    tol: float | None = None
    max_iter: int | None = None
    random_state: int | np.random.RandomState | None = None
    n_jobs: int | None = None
    workers: Sequence[str] | None = None
    local_workers: int | None = None
    out: StrPath | None = None
    options: Mapping[str, Any] | None = None

    def _threads(self) -> int | None:
        """`n_jobs`, where −1 is every core and −2 all but one."""
        if self.n_jobs is None or self.n_jobs == -1:
            return None
        if self.n_jobs == 0:
            raise ValueError("n_jobs must not be 0")
        return self.n_jobs if self.n_jobs > 0 else max(1, (os.cpu_count() or 1) + 1 + self.n_jobs)

    def _job(
        self,
        command: str,
        own: Mapping[str, Any],
        inputs: Sequence[StrPath] = (),
        renamed: Mapping[str, str] | None = None,
    ) -> Job:
        """A job with the shared parameters, the estimator's `own`, and the user's `options`."""
        seed: Any = self.random_state
        if seed is not None and not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        shared = ("tau", "noise", "debias", "tol", "workers", "local_workers", "out")
        options = {name: getattr(self, name) for name in shared} | dict(own)
        options |= {"max_iters": self.max_iter, "seed": seed, "threads": self._threads()}
        names = RENAMED | dict(renamed or {})
        for name in options.keys() & (self.options or {}):
            if options[name] is not None:
                raise ValueError(f"give {name} as the parameter {names.get(name, name)} only")
        return Job(command, options | dict(self.options or {}), inputs, names)

    def _record(self, job: Job) -> None:
        self.summary_ = job.summary
        self.n_iter_: int = job.summary["iterations"]
