"""Matrix completion as an imputer."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._arrays import Data, Floats
from ._completion import Completion
from ._entries import Axis, Observed
from ._model import COLS, ROWS_AT_ONCE, NewRows, blocks


@dataclass(kw_only=True, repr=False, eq=False)
class CompletionImputer(OneToOneFeatureMixin, TransformerMixin, Completion):
    """Fills in NaN from a model of low rank, and leaves every other value as it is.

    `transform` fits each row to the model on its own, so a row's result does not depend on the
    rows that come with it. A column that had no value in `fit` is kept, and its holes become 0.

    Parameters
    ----------
    standardize : bool, default True
        Centre and scale each column for the fit. Turn it off if all columns have one unit.

    The other parameters, and the attributes `rank_`, `penalty_`, `n_iter_` and `summary_`, are
    those of `MatrixCompletion`. With `standardize`, `penalty`, `tau` and `noise` are in its units.
    """

    standardize: bool = True

    def _checked(self, X: Data, *, reset: bool) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """X, and where its holes are."""
        if np.ma.is_masked(X):
            X = Observed.of(X, None, None).values
        kinds = [np.float64, np.float32]
        X = validate_data(self, X, reset=reset, dtype=kinds, ensure_all_finite="allow-nan")
        return X, Observed.of(X, None, self.missing).holes()

    def _scaled(self, X: NDArray[Any], holes: NDArray[np.bool_]) -> Observed:
        scaled = X - self._centre
        scaled /= self._scale
        scaled[holes] = np.nan
        return Observed.of(scaled, None, None)

    def fit(self, X: Data, y: Data = None) -> Self:
        """Fits the model to the values that X has. `y` is not used."""
        X, holes = self._checked(X, reset=True)
        self._centre: Floats = np.zeros(X.shape[1])
        self._scale: Floats = np.ones(X.shape[1])
        if self.standardize:
            columns = np.ma.MaskedArray(X, holes, dtype=np.float64)
            self._centre, spread = columns.mean(axis=0).filled(0), columns.std(axis=0).filled(0)
            # What is left of a constant column is rounding.
            self._flat = spread <= 1e-14 * np.abs(self._centre)
            self._scale = np.where(self._flat, 1.0, spread)
        else:
            self._flat = holes.all(axis=0)
        observed = (
            self._scaled(X, holes) if self.standardize else Observed.of(X, None, self.missing)
        )
        self._model = self._complete(observed, no_clip=self.standardize, forget_rated=True)
        return self

    def transform(self, X: Data) -> NDArray[Any]:
        """A copy of X with its holes filled in."""
        check_is_fitted(self)
        X, holes = self._checked(X, reset=False)
        filled: NDArray[Any] = X.copy()
        places = self._model.places(COLS, Axis(np.arange(X.shape[1])))
        scale, wanting = np.where(self._flat, 0.0, self._scale), np.flatnonzero(holes.any(axis=1))
        for at in blocks(len(wanting), ROWS_AT_ONCE):
            block = wanting[at]
            new = NewRows(self._model, self._scaled(X[block], holes[block]), self._threads())
            rows, cols = np.nonzero(holes[block])
            values = new._predict(rows, places[cols])
            filled[block[rows], cols] = self._centre[cols] + scale[cols] * values
        return filled

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
