"""The regressions as estimators."""

import json
import pathlib
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _native
from ._arrays import Data, Floats, StrPath, is_pandas, vector
from ._estimator import Estimator
from ._frames import warn_of_ids
from ._linear import Atoms, Groups, GroupWeights, Problem, rule

RENAMED = {"penalty": "alpha", "intercept": "fit_intercept"}


@dataclass(kw_only=True, repr=False, eq=False)
class Regression(MultiOutputMixin, RegressorMixin, Estimator):
    """Least squares under an atomic norm. `Lasso` describes the parameters."""

    alpha: float | None = 1.0
    fit_intercept: bool = True
    standardize: bool = False
    folds: int | None = None
    warm_start: bool = False

    def _atoms(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options that name the atomic set, and its data."""
        raise NotImplementedError

    def _penalty(self, total_weight: float) -> float | None:
        if self.alpha is None or self.tau is not None or self.noise is not None:
            return None
        if not isinstance(self.alpha, Real) or not 0 <= self.alpha < np.inf:
            raise ValueError(f"alpha must be None or a number of at least 0, and is {self.alpha!r}")
        return float(self.alpha) * total_weight

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fits the coefficients. A dense X of float64 is read where it lies."""
        if is_pandas(X, "DataFrame"):
            warn_of_ids(X)
        X, y = validate_data(
            self, X, y, accept_sparse=("csr", "csc"), dtype=np.float64, multi_output=True
        )
        weights = row_weights(sample_weight, len(y))
        total = len(y) if weights is None else float(weights.sum())
        (own, data), names = self._atoms(), getattr(self, "feature_names_in_", None)
        problem = Problem.of(X, y, None if names is None else list(names), weights=weights, **data)
        penalty, tasks = self._penalty(total), problem.targets.shape[1]
        chosen = penalty is None and self.tau is None and self.noise is None
        if self.warm_start and hasattr(self, "coef_") and not chosen and self.noise is None:
            start = np.atleast_2d(self.coef_).T
            if start.shape == (X.shape[1], tasks) and problem.dictionary is None:
                problem.start = start
        own |= {"penalty": penalty, "intercept": self.fit_intercept}
        own |= {"standardize": self.standardize, "folds": self.folds if chosen else None}
        with self._job("solve", own, renamed=RENAMED) as job:
            x, intercepts, _, _, norms, _, levels = _native.solve(job, problem)
        self._record(job)
        self._keep(x, intercepts, single=y.ndim == 1)
        self.alpha_: float = job.summary["lambda"] / total
        self.group_norms_ = dict(norms)
        self.validation_: Floats = np.array(levels, np.float64).reshape(-1, 3) / (total, 1, 1)
        return self

    def _keep(self, x: Floats, intercepts: Floats, *, single: bool) -> None:
        self.coef_: Floats = x[:, 0] if single else x.T
        self.intercept_: float | Floats = float(intercepts[0]) if single else intercepts

    def predict(self, X: Data) -> Floats:
        """`X @ coef_.T + intercept_`."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def save(self, folder: StrPath) -> None:
        """Writes a folder that `load` and `cogent predict` read."""
        check_is_fitted(self, "coef_")
        x, names = np.atleast_2d(self.coef_).T, getattr(self, "feature_names_in_", None)
        intercepts = np.atleast_1d(self.intercept_)
        _native.save_linear(folder, x, intercepts, None if names is None else list(names))

    @classmethod
    def load(cls, folder: StrPath) -> Self:
        """Reads the coefficients of `save` or of `cogent solve`, with default parameters."""
        self, (x, intercepts, names, *_) = cls(), _native.open_linear(folder)
        self._keep(x, intercepts, single=len(intercepts) == 1)
        self.summary_ = json.loads(pathlib.Path(folder, "summary.json").read_bytes())
        self.n_features_in_ = len(x)
        if names is not None:
            self.feature_names_in_ = np.array(names, object)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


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
class Lasso(Regression):
    """Few coefficients. Minimises ‖y − X w − intercept‖² / (2 n) + alpha ‖w‖₁, as scikit-learn's.

    Parameters
    ----------
    alpha : float or None, default 1
        The penalty. None chooses it by cross-validation, with debiasing where that scores better.
    tau, noise : float, optional
        In place of `alpha`: a bound on the norm; or the noise level to fit to.
    positive : bool, default False
        Allow no negative coefficient.
    fit_intercept : bool, default True
    standardize : bool, default False
        Scale the columns for the solve. `coef_` is in X's own units.
    debias : bool, optional
        Undo the norm's shrinkage. By default, only where cross-validation chooses it.
    folds : int, default 5
        Of the cross-validation, if `alpha` is None.
    warm_start : bool, default False
        Start from the previous `coef_`.
    tol, max_iter, random_state, n_jobs, workers, local_workers, out, options
        As for `MatrixCompletion`.

    Attributes
    ----------
    coef_, intercept_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.
    alpha_ : float
        The penalty that was given or chosen, or that the bound amounts to.
    validation_ : ndarray
        If `alpha` is None: rows of alpha, RMSE, and debiased RMSE or NaN.
    group_norms_ : dict
        For the estimators with groups, the norm of each group in use.
    summary_ : dict
        What `summary.json` holds, such as `status` and `relative_gap`, and the `trace`.
    """

    positive: bool = False

    def _atoms(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"atoms": "nonneg" if self.positive else "l1"}, {}


@dataclass(kw_only=True, repr=False, eq=False)
class GroupLasso(Regression):
    """Few groups of coefficients. Groups may overlap: the support is then a union of groups.

    Parameters
    ----------
    groups : int, list or dict, default 1
        A size, for runs of neighbouring columns; a label for each column; a list of lists of
        columns, by index or by name; or a dict of such lists.
    group_weights : "one", "sqrt-size", "size" or list, default "one"
        What multiplies each group's norm.
    norm : "l2" or "linf", default "l2"
    l1_ratio : float, default 0
        The share of the ℓ1 norm in each group's norm, which makes the groups sparse too.

    The other parameters and the attributes are those of `Lasso`.
    """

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


@dataclass(kw_only=True, repr=False, eq=False)
class MultiTaskLasso(Regression):
    """Few features, shared by all the columns of y. Parameters and attributes are `Lasso`'s."""

    def _atoms(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"atoms": "multi-task"}, {}


@dataclass(kw_only=True, repr=False, eq=False)
class OSCAR(Regression):
    """Few clusters of coefficients of equal magnitude, under ‖w‖₁ + c Σ_{i<j} max(|w_i|, |w_j|).

    Parameters
    ----------
    c : float, default 1 / the number of coefficients

    The other parameters and the attributes are those of `Lasso`.
    """

    c: float | None = None

    def _atoms(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"atoms": "oscar", "oscar_c": self.c}, {}


@dataclass(kw_only=True, repr=False, eq=False)
class AtomicRegressor(Regression):
    """Regression under any of the atomic sets, such as a graph, a hierarchy or low rank.

    `atoms`, `groups`, `group_weights`, `path_length`, `owl_weights`, `dictionary`, `basis` and
    `shape` are those of `solve`. The other parameters and the attributes are those of `Lasso`.
    """

    atoms: Atoms | None = None
    groups: Groups | None = None
    group_weights: GroupWeights | None = None
    path_length: int | None = None
    owl_weights: Data = None
    dictionary: Data = None
    basis: Literal["dct", "haar"] | None = None
    shape: tuple[int, int] | None = None

    def _atoms(self) -> tuple[dict[str, Any], dict[str, Any]]:
        own = {name: getattr(self, name) for name in ("atoms", "path_length", "basis", "shape")}
        data = ("groups", "group_weights", "owl_weights", "dictionary")
        own["group_weights"] = rule(self.group_weights)
        return own, {name: getattr(self, name) for name in data}
