"""The observed entries of a matrix, and the labels of its rows and columns."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._arrays import Data, Floats, Ints, compressed, is_pandas, numbers, vector

#: A table with 3 to this many columns, the first two of whole numbers, is a list of entries.
LIST_COLUMNS = 4
INT64 = range(-(2**63), 2**63)


def text(label: object) -> str:
    """The id that a file would have for this label. 7 and 7.0 are one id."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return label.decode() if isinstance(label, bytes) else str(label)


def texts(labels: list[Any] | None) -> list[str] | None:
    return None if labels is None else [text(label) for label in labels]


@dataclass
class Axis:
    """A row or a column for each entry: whole numbers, or indices of `labels`."""

    codes: NDArray[Any]
    labels: list[Any] | None = None

    @classmethod
    def of(cls, ids: Data, name: str) -> "Axis":
        if np.isscalar(ids) or not hasattr(ids, "dtype"):
            ids = np.fromiter([ids] if np.isscalar(ids) else ids, object)
        if ids.ndim != 1:
            raise ValueError(f"{name} must be a vector, and has the shape {ids.shape}")
        if isinstance(ids.dtype, np.dtype) and ids.dtype.kind in "iuf":
            array = np.asarray(ids)
            if np.can_cast(array.dtype, np.int64):
                wide = not np.can_cast(array.dtype, np.int32)
                return cls(np.require(array, np.int64 if wide else np.int32, "A"))
            if np.all(np.abs(array) <= 2**53) and np.all(array % 1 == 0):
                return cls(array.astype(np.int64))
        if hasattr(ids, "factorize"):
            codes, distinct = ids.factorize()
            labels = list(distinct)
        else:
            seen: dict[Any, int] = {}
            codes = np.array([seen.setdefault(id, len(seen)) for id in ids.tolist()], np.int64)
            labels = list(seen)
        if np.any(codes < 0) or any(is_missing(label) for label in labels):
            raise ValueError(f"{name} has a missing id")
        return cls(codes, labels)

    def id(self, at: int) -> str:
        return text(self.codes[at] if self.labels is None else self.labels[self.codes[at]])

    def distinct(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The labels, and each entry's index among them."""
        if self.labels is None:
            return np.unique(self.codes, return_inverse=True)
        return label_array(self.labels), self.codes


def is_missing(label: Any) -> bool:
    # NaN and NaT differ from themselves, and pandas' NA does not say.
    unequal = label != label
    return label is None or not isinstance(unequal, bool | np.bool_) or bool(unequal)


def label_array(labels: list[Any]) -> NDArray[Any]:
    whole = all(
        (type(id) is int or isinstance(id, np.integer)) and int(id) in INT64 for id in labels
    )
    return np.fromiter(labels, np.int64 if whole else object, len(labels))


def in_order(X: Data, names: list[Any] | None) -> Data:
    """X with its two columns of ids in the order of the training data, if it has their `names`."""
    is_named = names is not None and is_pandas(X, "DataFrame") and X.columns.is_unique
    return X[names] if is_named and len(set(names or ()) & set(X.columns)) == 2 else X


def pairs(X: Data) -> tuple[Axis, Axis]:
    """The two columns of X: row ids and column ids."""
    if not hasattr(X, "shape"):
        X = np.array(X, object).reshape(0, 2) if len(X) == 0 else np.array(X, object)
    if sparse.issparse(X) or X.shape[1:] != (2,):
        raise ValueError(f"X must have two columns, of row ids and column ids, and is {X.shape}")
    columns = X.iloc if is_pandas(X, "DataFrame") else np.asarray(X)
    return Axis.of(columns[:, 0], "X's first column"), Axis.of(columns[:, 1], "X's second column")


def is_log(X: Data) -> bool:
    """Whether X is a frame of two columns of ids, with no hole that could be filled."""
    if not is_pandas(X, "DataFrame") or X.shape[1] != 2 or X.isna().any(axis=None):
        return False
    return not any(
        kind.kind == "f" and (X.iloc[:, at] % 1).any() for at, kind in enumerate(X.dtypes)
    )


def headings(index: Any, name: str) -> list[Any]:
    """The labels along one side of a DataFrame."""
    labels = list(index)
    if len({text(label) for label in labels}) < len(labels) or any(map(is_missing, labels)):
        raise ValueError(f"the labels of X's {name} must be distinct, and none missing")
    return labels


@dataclass
class Observed:
    """Entries as the native module borrows them. Without labels, a number is its own id."""

    layout: Literal["dense", "triplets", "pairs", "csr", "csc"]
    values: NDArray[Any]
    indices: tuple[NDArray[Any], NDArray[Any]] | None = None
    labels: tuple[list[Any] | None, list[Any] | None] = (None, None)
    missing: float | None = None
    #: Of a matrix; a list of entries has none.
    shape: tuple[int, int] | None = None

    @classmethod
    def of(cls, X: Data, y: Data, missing: float | None) -> "Observed":
        """Pairs of ids with their values or, without `y`, a matrix."""
        missing = None if missing is None or np.isnan(missing) else missing
        if y is not None:
            (rows, cols), values = pairs(X), vector(y, "y", (np.float32,))
            if len(values) != len(rows.codes):
                raise ValueError(f"X has {len(rows.codes)} rows, and y has {len(values)}")
            indices, labels = alike(rows.codes, cols.codes), (rows.labels, cols.labels)
            return cls("triplets", values, indices, labels, stored(missing, values))
        if sparse.issparse(X):
            X = compressed(X, "X")
            values = numbers(X.data[: X.nnz], "X", keep=(np.float32,))
            indices = alike(np.ascontiguousarray(X.indptr), X.indices[: X.nnz])
            return cls(X.format, values, indices, missing=stored(missing, values), shape=X.shape)
        values = numbers(X, "X, without y,", range(2, 3), (np.float32,))
        observed = cls("dense", values, missing=stored(missing, values), shape=values.shape)
        if is_pandas(X, "DataFrame"):
            observed.labels = (headings(X.index, "rows"), headings(X.columns, "columns"))
        return observed

    @classmethod
    def events(cls, X: Data) -> "Observed":
        """Pairs of ids without values, each of which counts once."""
        rows, cols = pairs(X)
        ones = np.broadcast_to(np.float32(1), rows.codes.shape)
        return cls("pairs", ones, alike(rows.codes, cols.codes), (rows.labels, cols.labels))

    @property
    def row_ids(self) -> list[str] | None:
        return texts(self.labels[0])

    @property
    def col_ids(self) -> list[str] | None:
        return texts(self.labels[1])

    def holes(self) -> NDArray[np.bool_]:
        holes: NDArray[np.bool_] = np.isnan(self.values)
        return holes if self.missing is None else holes | (self.values == self.missing)

    def refuse_a_list(self) -> None:
        """A table of user, item and rating must not be completed as if it were the matrix."""
        if self.layout == "dense" and 3 <= self.values.shape[1] <= LIST_COLUMNS:
            values = self.values[:, :2]
            if len(values) > LIST_COLUMNS and np.all(values % 1 == 0) and self.missing is None:
                raise ValueError(
                    "X looks like a list of entries: pass its two columns of ids as X and its "
                    "values as y. If it is the matrix itself, pass it as a sparse matrix"
                )

    def by_rows(self) -> tuple[NDArray[Any], NDArray[np.uintp], Axis, Floats]:
        """The rows' labels, where each row starts, and the column and the value of each entry."""
        kept = ~self.holes()
        if self.indices is None:
            rows, cols = np.nonzero(kept)
        elif self.layout == "pairs":
            (rows, cols), counts = np.unique(np.stack(self.indices), axis=1, return_counts=True)
            return Observed("triplets", counts, (rows, cols), self.labels).by_rows()
        elif self.layout == "triplets":
            rows, cols = self.indices[0][kept], self.indices[1][kept]
        else:
            starts, minor = self.indices
            major: Ints = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            rows, cols = (major[kept], minor[kept])[:: 1 if self.layout == "csr" else -1]
        if self.shape is not None and self.labels[0] is None:
            labels = np.arange(self.shape[0])
        else:
            labels, rows = Axis(rows, self.labels[0]).distinct()
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(len(labels) + 1)).astype(np.uintp)
        values = self.values[kept][order].astype(np.float64, copy=False)
        return labels, starts, Axis(cols[order], self.labels[1]), values


def stored(missing: float | None, values: NDArray[Any]) -> float | None:
    """The marker of a hole, rounded as the values have been."""
    return None if missing is None else float(values.dtype.type(missing))


def alike(first: NDArray[Any], second: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Two arrays of indices, both of 32 bits or both of 64."""
    kind = np.result_type(first, second, np.int32)
    return np.require(first, kind, "A"), np.require(second, kind, "A")
