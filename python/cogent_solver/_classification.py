"""The classifiers."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from ._arrays import Data, Floats, StrPath
from ._coefficients import Coefficients, Grouped, Singles


@dataclass(kw_only=True, repr=False, eq=False)
class Classification(ClassifierMixin, Coefficients):
    """Logistic regression under an atomic norm."""

    alpha: float | None = 0.01
    tol: float | None = 1e-8

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fits the coefficients. With more than two classes, each stands against the rest."""
        X, y = self._validated(X, y)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"a classifier needs two classes, and y has one class: {classes[0]}")
        members = codes[:, None] == np.arange(len(classes) == 2, len(classes))
        self._keep(
            *self._solve(X, members * 1.0, sample_weight, {"loss": "logistic"}), single=False
        )
        self.classes_ = classes
        return self

    def decision_function(self, X: Data) -> Floats:
        """`X @ coef_.T + intercept_`; for two classes, the log odds of the second."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_proba(self, X: Data) -> Floats:
        """The probability of each of `classes_`."""
        scores = self.decision_function(X)
        both = scores.ndim == 1
        return np.asarray(
            expit(np.outer(scores, [-1, 1])) if both else softmax(log_expit(scores), 1)
        )

    def predict(self, X: Data) -> NDArray[Any]:
        """The likeliest class of each row."""
        scores = self.decision_function(X)
        return np.asarray(self.classes_[(scores > 0) * 1 if scores.ndim == 1 else scores.argmax(1)])

    def save(self, folder: StrPath) -> None:
        """Writes a folder that `load` and `cogent predict` read."""
        self._save(folder, "logistic", [str(label) for label in getattr(self, "classes_", [])])

    @classmethod
    def load(cls, folder: StrPath) -> Self:
        """Reads a model of `save` or of `cogent solve`. Labels that spell numbers become those."""
        self = cls()
        loss, classes = self._open(folder, flat=False)
        if loss != "logistic" or classes is None:
            raise ValueError(f"{folder} holds a regression: Lasso loads it")
        self.classes_ = np.array(classes)
        for kind in (np.int64, np.float64):
            try:
                self.classes_ = self.classes_.astype(kind)
                break
            except (ValueError, OverflowError):
                continue
        return self


@dataclass(kw_only=True, repr=False, eq=False)
class SparseLogisticRegression(Singles, Classification):
    """Few coefficients. Minimises the mean of log(1 + exp(−y · score)), plus alpha ‖w‖₁.

    By default `alpha` is 0.01 and `tol` is 1e-8. scikit-learn's `C` is 1 / (n · alpha). The other
    parameters and the attributes are those of `Lasso`, without `loss`, and with `classes_`.
    `coef_` has a row for each class, or one row for two.
    """


@dataclass(kw_only=True, repr=False, eq=False)
class GroupLogisticRegression(Grouped, Classification):
    """`SparseLogisticRegression` with the groups of `GroupLasso`. A group spans all the classes."""
