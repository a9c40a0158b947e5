"""What the regressions and the classifiers share."""

import json
import pathlib
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _native
from ._arrays import Data, Floats, StrPath, is_pandas, vector
from ._estimator import Estimator
from ._frames import warn_of_ids
from ._linear import Groups, GroupWeights, Problem, columns, rule, switches

RENAMED = {"penalty": "alpha", "intercept": "fit_intercept"}


def row_weights(sample_weight: Data, count: int) -> Floats | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(count, sample_weight)
    weights = vector(sample_weight, "sample_weight")
    if len(weights) != count:
        raise ValueError(f"X has {count} rows, and sample_weight has {len(weights)}")
    if not (np.all(weights >= 0) and 0 < weights.sum() < np.inf):
        raise ValueError("sample_weight must be finite and not negative, and not all zero")
    return weights


@dataclass(kw_only=True, repr=False, eq=False)
class Coefficients(Estimator):
    """A linear model under an atomic norm. `Lasso` describes the parameters."""

    alpha: float | None = 1.0
    ridge: float = 0.0
    unpenalized: Sequence[int | str] | None = None
    fit_intercept: bool | None = True
    standardize: bool | None = False
    folds: int | None = None
    warm_start: bool = False

    def _atoms(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options that name the atomic set, and its data."""
        raise NotImplementedError

    def _penalties(self) -> tuple[float | None, float]:
        """The factors of the norm and of the ridge, for a mean loss."""
        if not isinstance(self.ridge, Real) or not 0 <= self.ridge < np.inf:
            raise ValueError(f"ridge must be a number of at least 0, and is {self.ridge!r}")
        if self.alpha is None or self.tau is not None or self.noise is not None:
            return None, self.ridge
        if not isinstance(self.alpha, Real) or not 0 <= self.alpha < np.inf:
            raise ValueError(f"alpha must be None or a number of at least 0, and is {self.alpha!r}")
        return float(self.alpha), self.ridge

    def _validated(self, X: Data, y: Data, **checks: bool) -> tuple[Any, Any]:
        if is_pandas(X, "DataFrame"):
            warn_of_ids(X)
        X, y = validate_data(self, X, y, accept_sparse=("csr", "csc"), dtype=np.float64, **checks)
        return X, y

    def _names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def _solve(
        self, X: Any, y: Any, sample_weight: Data, loss: dict[str, Any]
    ) -> tuple[Floats, Floats]:
        """The coefficients, as features × tasks, and the intercepts."""
        weights = row_weights(sample_weight, len(y))
        total = len(y) if weights is None else float(weights.sum())
        (own, data), (alpha, ridge) = self._atoms(), self._penalties()
        problem = Problem.of(X, y, self._names(), weights=weights, **data)
        chosen = alpha is None and self.tau is None and self.noise is None
        if self.warm_start and hasattr(self, "coef_") and not chosen and self.noise is None:
            start = np.atleast_2d(self.coef_).T
            if start.shape == (X.shape[1], problem.targets.shape[1]) and problem.dictionary is None:
                problem.start = start
        own |= {"penalty": None if alpha is None else alpha * total, "ridge": ridge * total or None}
        own |= {"unpenalized": columns(self.unpenalized, self._names())}
        own |= switches(intercept=self.fit_intercept, standardize=self.standardize)
        own |= {"folds": self.folds if chosen else None}
        with self._job("solve", own | loss, renamed=RENAMED) as job:
            x, intercepts, _, norms, _, levels = _native.solve(job, problem)
        self._record(job)
        self.alpha_: float = job.summary["lambda"] / total
        self.group_norms_ = dict(norms)
        self.validation_: Floats = np.array(levels, np.float64).reshape(-1, 3) / (total, 1, 1)
        return x, intercepts

    def _keep(self, x: Floats, intercepts: Floats, *, single: bool) -> None:
        self.coef_: Floats = x[:, 0] if single else x.T
        self.intercept_: float | Floats = float(intercepts[0]) if single else intercepts

    def _scores(self, X: Data) -> Floats:
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def _save(self, folder: StrPath, loss: str, classes: list[str] | None) -> None:
        check_is_fitted(self, "coef_")
        x, intercepts = np.atleast_2d(self.coef_).T, np.atleast_1d(self.intercept_)
        _native.save_linear(folder, x, intercepts, self._names(), loss, classes)

    def _open(self, folder: StrPath, *, flat: bool) -> tuple[str, list[str] | None]:
        """Takes the folder's coefficients, and returns its loss and any classes."""
        x, intercepts, names, loss, classes = _native.open_linear(folder)
        self._keep(x, intercepts, single=flat and len(intercepts) == 1)
        self.summary_ = json.loads(pathlib.Path(folder, "summary.json").read_bytes())
        self.n_features_in_ = len(x)
        if names is not None:
            self.feature_names_in_ = np.array(names, object)
        return loss, classes

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@dataclass(kw_only=True, repr=False, eq=False)
class Singles:
    """The parameters of the ℓ1 norm."""

    positive: bool = False

    def _atoms(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"atoms": "nonneg" if self.positive else "l1"}, {}


@dataclass(kw_only=True, repr=False, eq=False)
class Grouped:
    """The parameters of the norms of groups."""

    groups: Groups = 1
    group_weights: GroupWeights = "one"
    norm: Literal["l2", "linf"] = "l2"
    l1_ratio: float = 0.0

    def _atoms(self) -> tuple[dict[str, Any], dict[str, Any]]:
        if self.norm != "l2" and (self.norm != "linf" or self.l1_ratio != 0):
            raise ValueError('norm must be "l2", or with an l1_ratio of 0 it may be "linf"')
        if not 0 <= self.l1_ratio <= 1:
            raise ValueError(f"l1_ratio must be from 0 to 1, and is {self.l1_ratio}")
        kind = "sparse-group" if self.l1_ratio else "group" if self.norm == "l2" else "group-linf"
        own = {"l1_share": self.l1_ratio or None, "group_weights": rule(self.group_weights)}
        return own | {"atoms": kind}, {"groups": self.groups, "group_weights": self.group_weights}
