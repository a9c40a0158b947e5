"""Matrix completion as an imputer."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from . import _native
from ._arrays import Data, Floats, is_pandas, numbers
from ._completion import Completion
from ._entries import Observed, is_missing
from ._frames import Roles, listing
from ._job import LOGGER
from ._model import ROWS_AT_ONCE, blocks


@dataclass(kw_only=True, repr=False, eq=False)
class CompletionImputer(OneToOneFeatureMixin, TransformerMixin, Completion):
    """Fills in NaN as `cogent impute` does, and leaves every other value as it is.

    `transform` fills each row on its own, so a row's result does not depend on the rows that come
    with it. A column that had no value in `fit` is kept, and its holes become 0. A DataFrame's
    columns of ids, times and text stay as they are, holes and all, and its categories help.

    Parameters
    ----------
    standardize : bool, default True
        Centre and scale each column for the fit. Turn it off if all columns have one unit.

    The other parameters are those of `MatrixCompletion`. They, and the attributes `rank_`,
    `penalty_`, `n_iter_` and `summary_`, are of the model of low rank, in standardised units. It is
    the only model if `standardize` is off, or `penalty`, `tau`, `noise` or `max_rank` is given.
    """

    standardize: bool = True

    def _values(self, X: Data, *, reset: bool) -> NDArray[Any]:
        """X's columns of values."""
        if np.ma.is_masked(X):
            X = Observed.of(X, None, None).values
        checks = {"dtype": [np.float64, np.float32], "ensure_all_finite": "allow-nan"}
        if self._columns is None:
            values: NDArray[Any] = validate_data(self, X, reset=reset, **checks)
            return values
        validate_data(self, X, reset=reset, skip_check_array=True)
        values = check_array(numbers(cells(X, self._columns), "X", keep=(np.float32,)), **checks)
        return values

    def _table(self, X: Data, values: NDArray[Any]) -> Floats:
        """The values with NaN for holes, and then an indicator for each level of a category."""
        table = values
        if self.missing is not None:
            table = np.where(Observed.of(values, None, self.missing).holes(), np.nan, values)
        indicators = [
            np.where([is_missing(label) for label in labels], np.nan, labels.astype(str) == level)[
                :, None
            ]
            for at, levels in self._levels.items()
            for labels in [np.asarray(cells(X, [at]), object)[:, 0]]
            for level in levels
        ]
        return np.asarray(np.hstack([table, *indicators]) if indicators else table, np.float64)

    def fit(self, X: Data, y: Data = None) -> Self:
        """Fits the model to the values that X has. `y` is not used."""
        roles = Roles.of(X, self.options) if is_pandas(X, "DataFrame") else Roles([], [], [])
        #: The columns of values, unless all are.
        self._columns = roles.those("value") if roles.others() else None
        self._levels = {
            at: sorted({str(label) for label in X.iloc[:, at].dropna()})[1:]
            for at in roles.those("category")
        }
        if doubts := [at for at in roles.others() if roles.doubtful[at]]:
            LOGGER.warning(
                f"X's columns {listing(X.columns[doubts])} are not fitted, being ids or times. "
                'options={"value_columns": [...]} would fit them'
            )
        values = self._values(X, reset=True)
        table, width = self._table(X, values), values.shape[1]
        with self._job("complete", self._own(no_clip=self.standardize)) as job:
            self._imputer = _native.Imputer.fit(job, table, width, bool(self.standardize))
        self._record(job)
        if len(empty := np.flatnonzero(np.isnan(table[:, :width]).all(axis=0))):
            names = np.asarray(X.columns[roles.those("value")])[empty] if roles.roles else empty
            message = f"X's columns {listing(names.tolist())} have no value, and are filled with 0"
            LOGGER.warning(message)
        return self

    def transform(self, X: Data) -> Data:
        """A copy of X with its holes filled in: an array, or a DataFrame if X has text or dates."""
        check_is_fitted(self)
        values = self._values(X, reset=False)
        table = np.array(self._table(X, values), order="C")
        for at in blocks(len(table), ROWS_AT_ONCE):
            self._imputer.fill(table[at], self._threads())
        filled = np.nan_to_num(table[:, : values.shape[1]], copy=False).astype(
            values.dtype, copy=False
        )
        if self._columns is None:
            return filled
        if not is_pandas(X, "DataFrame"):
            whole = np.array(X)
            whole[:, self._columns] = filled
            return whole
        frame = X.copy()
        frame.isetitem(self._columns, filled)
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        is_array = (output or get_config()["transform_output"]) == "default"
        if is_array and all(kind.kind in "biuf" for kind in frame.dtypes):
            array = numbers(frame, "X")
            # Larger ids would be rounded.
            if not np.any(np.abs(np.delete(array, self._columns, axis=1)) >= 2**53):
                return array
        return frame

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release kept one model, with each column's centre and scale."""
        state = dict(state)
        if "_model" in state:
            scales = np.where(state.pop("_flat"), 0.0, state.pop("_scale"))
            units = list(zip(state.pop("_centre").tolist(), scales.tolist(), strict=True))
            imputer = _native.Imputer.of_model(state.pop("_model").native, units)
            state |= {"_imputer": imputer, "_columns": None, "_levels": {}}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def cells(X: Data, columns: list[int]) -> Data:
    return X.iloc[:, columns] if is_pandas(X, "DataFrame") else np.asarray(X)[:, columns]
