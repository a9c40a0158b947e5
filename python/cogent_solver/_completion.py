"""Matrix completion as an estimator."""

import json
import os
import pathlib
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import NDArray
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from . import _native
from ._arrays import Data, Floats, StrPath, is_pandas, is_path
from ._entries import LIST_COLUMNS, Axis, Observed, in_order, is_log
from ._estimator import Estimator
from ._features import write_features
from ._frames import matrix_of
from ._job import Job
from ._model import COLS, ROWS, Model, NewRows, Recommendations, Similar


@dataclass(kw_only=True, repr=False, eq=False)
class Completion(Estimator):
    """What the estimators that complete a matrix share."""

    penalty: float | None = None
    max_rank: int | None = None
    weighting: float | None = None
    bias: bool = True
    bias_penalty: float | None = None
    missing: float | None = None
    effort: str | None = None
    certify: bool | None = None

    def _own(self, **own: Any) -> dict[str, Any]:
        """These options, and those that the shared parameters set."""
        names = ("penalty", "max_rank", "weighting", "bias_penalty", "effort", "certify")
        return own | {name: getattr(self, name) for name in names} | {"no_bias": not self.bias}

    def _record(self, job: Job) -> None:
        super()._record(job)
        self.penalty_: float = job.summary["lambda"]
        self.rank_: int = job.summary["atoms"]


@dataclass(kw_only=True, repr=False, eq=False)
class MatrixCompletion(RegressorMixin, Completion):
    """Completes a matrix from some of its entries, as `cogent complete` does.

    A prediction is `mean_ + row_bias_[i] + col_bias_[j] + (u_[i] * s_) @ v_[j]`, clipped to
    `clip_`. With none of `penalty`, `tau` and `noise`, validation chooses the model.

    Parameters
    ----------
    penalty, tau, noise : float, optional
        The penalty on the weighted nuclear norm; or a bound on it; or the noise level to fit to.
    max_rank : int, optional
    weighting : float, default 0.5
        Rows and columns weigh count ** (weighting / 2) in the norm.
    bias, center, clip : bool, default True
        Fit row and column biases; subtract the mean; clip predictions if the values are ratings.
    bias_penalty : float, optional
        The ridge on the biases. By default 5, or learned where the model is chosen.
    effort : "quick", "normal" or "best", optional
        How long the choice of a model goes on. "best" samples, and gives deviations.
    implicit : bool, optional
        The entries are clicks, purchases or counts, and 0 is none. By default, where there are no
        values or all are equal.
    unobserved_weight : float, optional
        For implicit feedback, the weight of every cell's pull toward zero.
    certify : bool, optional
        After choosing a model, also solve the convex problem to `tol`, however long that takes.
    missing : float, optional
        A value that means "not observed", besides NaN.
    scale : "none", "columns" or "log", optional
        The units in which values are fitted. By default none, or chosen where the model is.
    debias : bool, optional
        Undo the norm's shrinkage. By default, only where the model is chosen.
    warm_start : bool or path, default False
        Start from the previous fit, or from the model in this folder.
    tol, max_iter : optional
        The relative gap, and the number of iterations, at which to stop.
    random_state : int or RandomState, optional
        None is the seed 0, so that a fit can always be repeated.
    n_jobs : int, optional
        Threads. None is every core; the model is the same for any number.
    workers : list of "host:port", optional
    local_workers : int, optional
        Running workers to solve on; or how many to start as child processes.
    out : path, optional
        Where `fit` writes the command's output folder, with its report.
    options : dict, optional
        Any of `Options` or of the command's other flags, such as `{"time_limit": 60}`.

    Attributes
    ----------
    rank_, penalty_, n_iter_
    summary_ : dict
        What `summary.json` holds, such as `status` and `relative_gap`, and the `trace`.
    """

    center: bool = True
    clip: bool = True
    scale: str | None = None
    warm_start: bool | StrPath = False
    implicit: bool | None = None
    unobserved_weight: float | None = None

    def fit(
        self,
        X: Data,
        y: Data = None,
        *,
        validation: Data = None,
        row_features: Data = None,
        col_features: Data = None,
    ) -> Self:
        """Fits pairs of row and column ids `X` with their values `y`. Without `y`, `X` is one of:

        - a dense matrix with NaN for holes, whose ids are its indices;
        - a DataFrame with holes, whose ids are its labels;
        - a DataFrame of two columns of ids, which is a log of implicit feedback;
        - a sparse matrix, whose stored entries are the observations, zeros included;
        - the path of a file, a folder or a shard store, or a list of paths.

        `validation` chooses the model in place of a share of `X`: a tuple `(X, y)`, a matrix or a
        path. Features are a path, a matrix with a row for each index, or a DataFrame with the ids
        as its index or in the column that X has them in. They imply `effort="best"`.
        """
        own: dict[str, Any] = {"no_center": not self.center, "no_clip": not self.clip}
        own |= {"scale": self.scale, "unobserved_weight": self.unobserved_weight}
        if self.implicit is not None:
            own["implicit" if self.implicit else "no_implicit"] = True
        paths = [X] if is_path(X) else X
        from_files = y is None and isinstance(paths, list | tuple) and all(map(is_path, paths))
        training = paths if from_files and paths else self._observed(X, y)
        is_listed = isinstance(training, Observed) and training.layout in ("triplets", "pairs")
        names = list(X.columns) if is_listed and is_pandas(X, "DataFrame") else None
        labels = list(training.labels if isinstance(training, Observed) else (None, None))
        if is_path(validation):
            own["validation"], validation = validation, None
        elif validation is not None:
            if from_files:
                raise ValueError("when X is a path, validation must be a path too")
            pair = validation if isinstance(validation, tuple) else (validation, None)
            validation = self._observed(in_order(pair[0], names), pair[1])
        with ExitStack() as stack:
            for side, features in enumerate((row_features, col_features)):
                name = ("row_features", "col_features")[side]
                if is_path(features):
                    own[name] = features
                elif features is not None:
                    folder = stack.enter_context(tempfile.TemporaryDirectory())
                    own[name] = pathlib.Path(folder, name)
                    ids = write_features(features, names and names[side], own[name])
                    labels[side] = (known := labels[side]) and ids + known
            if is_path(self.warm_start):
                own["warm_start"] = self.warm_start
            elif self.warm_start and hasattr(self, "_model"):
                own["warm_start"] = stack.enter_context(tempfile.TemporaryDirectory()) + "/model"
                self.save(own["warm_start"])
            if isinstance(training, Observed):
                with self._job("complete", self._own(**own)) as job:
                    model = Model(_native.complete(job, training, validation), tuple(labels))
            else:
                with self._job("complete", self._own(**own, missing=self.missing), training) as job:
                    model = Model(_native.complete(job, None, None))
        model.names = names
        self._model: Model = model
        self._record(job)
        return self

    def _observed(self, X: Data, y: Data, *, checks: bool = True) -> Observed:
        if y is None and self.implicit is not False and self.missing is None and is_log(X):
            return Observed.events(X)
        missing = 0.0 if self.implicit and self.missing is None else self.missing
        if y is None and is_pandas(X, "DataFrame"):
            if X.shape[1] > LIST_COLUMNS:
                return Observed.of(matrix_of(X, self.options), None, missing)
            if checks:
                Observed.of(X, None, self.missing).refuse_a_list()
                return Observed.of(matrix_of(X, self.options), None, missing)
        observed = Observed.of(X, y, self.missing)
        if checks:
            observed.refuse_a_list()
        observed.missing = missing if self.missing is None else observed.missing
        return observed

    @property
    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self._model

    @overload
    def predict(self, X: Data, return_std: Literal[False] = False) -> Floats: ...

    @overload
    def predict(self, X: Data, return_std: Literal[True]) -> tuple[Floats, Floats]: ...

    def predict(self, X: Data, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The prediction for each pair of ids. An unseen id adds nothing to the mean.

        `return_std` adds the standard deviation of a value about each, and needs `effort="best"`.
        """
        predictions = self._fitted.predict(X, warns=True)[0]
        return (predictions, self._fitted.deviation(X)) if return_std else predictions

    def known(self, X: Data) -> NDArray[np.bool_]:
        """For each pair of ids, whether the training data had both."""
        return self._fitted.predict(X, warns=False)[1]

    def recommend(
        self, users: Data = None, top: int = 10, *, include_rated: bool = False, items: Data = None
    ) -> Recommendations:
        """The best `top` columns for these rows, or for all, without those that they have rated.

        An unseen row gets the columns that are best liked overall. `items` limits the choice.
        """
        model, threads = self._fitted, self._threads()
        if users is None:
            users = model.ids[ROWS]
            rows = np.arange(len(users))
        else:
            axis = Axis.of(users, "users")
            labels, codes = axis.distinct()
            users, rows = labels[codes], model.places(ROWS, axis)

        def profiles(at: slice) -> _native.Profiles:
            return model.native.profiles(rows[at], threads)

        return model.recommend(users, profiles, model.wanted(top, items), include_rated, threads)

    def similar(self, to: Data, top: int = 10, *, items: Data = None) -> Similar:
        """The `top` columns that are most like each of these, among `items` or among all."""
        model = self._fitted
        return model.similar(Axis.of(to, "to"), model.wanted(top, items), self._threads())

    def evaluate(self, X: Data, y: Data = None, *, top: int = 10) -> dict[str, Any]:
        """What `cogent evaluate --json` prints, for held-out entries in memory, as for `fit`."""
        test = self._observed(in_order(X, self._fitted.names), y)
        top = self._fitted.wanted(top, None)[0]
        scores: dict[str, Any] = json.loads(self._model.native.evaluate(test, top, self._threads()))
        return scores

    def fold_in(self, X: Data, y: Data = None) -> NewRows:
        """Fits new rows, given in memory as to `fit`, under the penalties of the training.

        The model stays as it is. Entries in columns that it has not seen are not used.
        """
        observed = self._observed(in_order(X, self._fitted.names), y, checks=False)
        if observed.layout == "pairs" and self.summary_.get("unobserved_weight") is None:
            observed = Observed.of(X, None, None)
        return NewRows(self._fitted, observed, self._threads())

    def save(self, folder: StrPath) -> None:
        """Writes a folder that `load`, `cogent predict` and `cogent recommend` read."""
        self._fitted.native.save(folder)

    @classmethod
    def load(cls, folder: StrPath) -> Self:
        """Reads the folder of `save` or of `cogent complete`. Ids that are numbers become int."""
        model = Model(_native.Model(os.fspath(folder)))
        summary = json.loads(pathlib.Path(folder, "summary.json").read_bytes())
        kappa, weighting = summary["bias_penalty"], summary["weighting"]
        is_learned = summary.get("row_bias_penalty", kappa) != kappa
        self = cls(
            weighting=weighting, bias=kappa is not None, bias_penalty=None if is_learned else kappa
        )
        self.implicit = summary.get("unobserved_weight") is not None or None
        self._model, self.summary_, self.n_iter_ = model, summary, summary.get("iterations", 0)
        self.penalty_, self.rank_ = summary["lambda"], len(model.native.weights())
        return self

    @property
    def row_ids_(self) -> NDArray[Any]:
        """The rows that had entries, in the order of `u_` and `row_bias_`."""
        return self._fitted.ids[ROWS].copy()

    @property
    def col_ids_(self) -> NDArray[Any]:
        """The columns that had entries, in the order of `v_` and `col_bias_`."""
        return self._fitted.ids[COLS].copy()

    @property
    def u_(self) -> NDArray[np.float32]:
        """Rows × rank. This and the other arrays are copies, made when they are asked for."""
        return self._fitted.native.factor(ROWS)

    @property
    def s_(self) -> Floats:
        """The weight of each component, largest first."""
        return self._fitted.native.weights()

    @property
    def v_(self) -> NDArray[np.float32]:
        """Columns × rank."""
        return self._fitted.native.factor(COLS)

    @property
    def row_bias_(self) -> Floats:
        return self._fitted.native.bias(ROWS)

    @property
    def col_bias_(self) -> Floats:
        return self._fitted.native.bias(COLS)

    @property
    def mean_(self) -> float:
        return self._fitted.native.mean()

    @property
    def clip_(self) -> tuple[float, float] | None:
        """The range that predictions are clipped to, if any."""
        return self._fitted.native.clip()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags
