"""The regressions as estimators."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin

from ._arrays import Data, Floats, StrPath
from ._coefficients import Coefficients, Grouped, Singles
from ._linear import Atoms, Groups, GroupWeights, rule


@dataclass(kw_only=True, repr=False, eq=False)
class Regression(MultiOutputMixin, RegressorMixin, Coefficients):
    """Regression under an atomic norm. `Lasso` describes the parameters."""

    loss: Literal["squares", "poisson", "huber"] = "squares"
    huber_delta: float | None = None

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fits the coefficients. A dense X of float64 is read where it lies."""
        if self.loss not in ("squares", "poisson", "huber"):
            raise ValueError(f"loss must be squares, poisson or huber, and is {self.loss!r}")
        X, y = self._validated(X, y, multi_output=True)
        loss = {"loss": None if self.loss == "squares" else self.loss}
        fitted = self._solve(X, y, sample_weight, loss | {"huber_delta": self.huber_delta})
        self._keep(*fitted, single=y.ndim == 1)
        return self

    def predict(self, X: Data) -> Floats:
        """`X @ coef_.T + intercept_`, or for Poisson's loss its exponential."""
        return np.exp(self._scores(X)) if self.loss == "poisson" else self._scores(X)

    def save(self, folder: StrPath) -> None:
        """Writes a folder that `load` and `cogent predict` read."""
        self._save(folder, self.loss, None)

    @classmethod
    def load(cls, folder: StrPath) -> Self:
        """Reads the coefficients of `save` or of `cogent solve`, with default parameters."""
        self = cls()
        loss, _ = self._open(folder, flat=True)
        if loss == "logistic":
            raise ValueError(f"{folder} holds a classifier: SparseLogisticRegression loads it")
        return self.set_params(loss=loss)  # type: ignore[no-any-return]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags


@dataclass(kw_only=True, repr=False, eq=False)
class Lasso(Singles, Regression):
    """Few coefficients. Minimises ‖y − X w − intercept‖² / (2 n) + alpha ‖w‖₁, as scikit-learn's.

    Parameters
    ----------
    alpha : float or None, default 1
        The penalty. None chooses it by cross-validation, debiased if that is clearly better.
    tau, noise : float, optional
        In place of `alpha`: a bound on the norm; or the noise level to fit to.
    positive : bool, default False
        Allow no negative coefficient.
    fit_intercept : bool, default True
    standardize : bool or None, default False
        Scale the columns for the solve. `coef_` is in X's own units. None, here or for
        `fit_intercept`, leaves that to the cross-validation.
    loss : "squares", "poisson" or "huber", default "squares"
        Its mean takes the place of the squares'. `huber_delta` is Huber's δ.
    ridge : float, default 0
        Adds ridge ‖w‖² / 2.
    unpenalized : list, optional
        Columns, by index or by name, that are fitted outside the norm.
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
        If `alpha` is None: rows of alpha, RMSE, and debiased RMSE or NaN. For another loss than
        squares, the RMSE is the root of twice the mean loss.
    group_norms_ : dict
        For the estimators with groups, the norm of each group in use.
    summary_ : dict
        What `summary.json` holds, such as `status` and `relative_gap`, and the `trace`.
    """


@dataclass(kw_only=True, repr=False, eq=False)
class ElasticNet(Singles, Regression):
    """The lasso with a ridge, as scikit-learn's: `l1_ratio` of `alpha` goes to the ℓ1 norm.

    The other parameters and the attributes are those of `Lasso`, but `alpha` must be a number.
    """

    l1_ratio: float = 0.5

    def _penalties(self) -> tuple[float | None, float]:
        alpha, ridge = super()._penalties()
        if alpha is None or not 0 <= self.l1_ratio <= 1:
            raise ValueError("ElasticNet needs an alpha, and an l1_ratio from 0 to 1")
        return alpha * self.l1_ratio, ridge + alpha * (1 - self.l1_ratio)


@dataclass(kw_only=True, repr=False, eq=False)
class GroupLasso(Grouped, Regression):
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
