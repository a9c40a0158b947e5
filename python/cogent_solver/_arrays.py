"""From what users pass to arrays that the native module can borrow."""

import os
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
StrPath: TypeAlias = str | os.PathLike[str]
#: An array, a list, a SciPy sparse matrix, or a pandas object.
Data: TypeAlias = Any


def is_pandas(data: object, kind: str) -> bool:
    """Whether `data` is of the pandas class called `kind`. pandas is never imported for this."""
    return "pandas" in sys.modules and isinstance(data, getattr(sys.modules["pandas"], kind))


def is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def numbers(
    data: Data, name: str, axes: range | None = None, keep: tuple[type, ...] = ()
) -> NDArray[Any]:
    """`data` as real numbers, with NaN for whatever is masked or missing.

    The result is float64 unless its type is one of `keep`, and is a view where that is possible.
    """
    if sparse.issparse(data):
        raise TypeError(f"{name} must be dense, with NaN for what is missing")
    if np.ma.is_masked(data):
        data = np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
    array = np.asarray(data)
    if array.dtype.kind in "cmM":
        raise ValueError(f"{name} must hold real numbers, and holds {array.dtype}")
    try:
        if array.dtype == object and hasattr(data, "isna"):
            array = np.where(np.asarray(data.isna()), np.nan, array)
        array = np.require(array, array.dtype if array.dtype in keep else np.float64, "A")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if axes is not None and array.ndim not in axes:
        wanted = axes[0] if len(axes) == 1 else f"{axes[0]} to {axes[-1]}"
        raise ValueError(f"{name} must have {wanted} axes, and has the shape {array.shape}")
    return array


def vector(data: Data, name: str, keep: tuple[type, ...] = ()) -> NDArray[Any]:
    """A vector, which may also be given as a single column."""
    array = numbers(data, name, range(1, 3), keep)
    return numbers(array[:, 0] if array.shape[1:] == (1,) else array, name, range(1, 2), keep)


def matrix(data: Data, name: str) -> Floats:
    """A matrix, which may also be given as the vector that is its only column."""
    array = numbers(data, name, range(1, 3))
    return array[:, None] if array.ndim == 1 else array


def compressed(data: Data, name: str) -> Any:
    """A sparse matrix as CSR or CSC with sorted indices. Repeated entries add up, as in SciPy."""
    if data.ndim != 2:
        raise ValueError(f"{name} must have 2 axes, and has the shape {data.shape}")
    result = data if data.format in ("csr", "csc") else data.tocsr()
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    return result


def frame(columns: dict[str, NDArray[Any]]) -> Any:
    import pandas

    return pandas.DataFrame(columns)
