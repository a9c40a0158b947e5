"""Tensor completion."""

import json
import pathlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, Unpack

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import _native
from ._arrays import Data, Floats, StrPath, numbers, vector
from ._job import Job, Options, Summary


def as_indices(indices: Data) -> NDArray[np.uint32]:
    array = numbers(indices, "indices", range(2, 3), (np.uint32, np.int32, np.int64))
    if not np.all((array >= 0) & (array < 2**32 - 1) & (array % 1 == 0)):
        raise ValueError(f"indices must be whole numbers from 0 to {2**32 - 2}")
    return array.astype(np.uint32, copy=False)


@dataclass(frozen=True, eq=False)
class Tensor:
    """A weighted sum of rank-one tensors."""

    #: Heaviest first.
    weights: Floats
    #: For each mode, its length × the rank. A symmetric tensor has the same one for each.
    factors: list[Floats]
    summary: Summary

    @classmethod
    def _of(cls, parts: "_native._Tensor", summary: Summary) -> Self:
        weights, factors, order = parts
        return cls(weights, factors * (order // len(factors)), summary)

    @classmethod
    def load(cls, folder: StrPath) -> Self:
        """Reads the folder of `cogent tensor`, or of `tensor(out=...)`."""
        parts = _native.open_tensor(folder)
        return cls._of(parts, json.loads(pathlib.Path(folder, "summary.json").read_bytes()))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(factor) for factor in self.factors)

    def predict(self, indices: Data) -> Floats:
        """The entry for each row of `indices`, which count from 0."""
        indices = as_indices(indices)
        if indices.shape[1] != len(self.shape) or np.any(indices >= self.shape):
            raise ValueError(f"each row of indices must name an entry of the shape {self.shape}")
        terms = np.tile(self.weights, (len(indices), 1))
        for factor, mode in zip(self.factors, indices.T, strict=True):
            terms *= factor[mode]
        return np.asarray(terms.sum(axis=1))

    def to_array(self) -> Floats:
        """Every entry."""
        terms = self.weights
        for factor in self.factors[:-1]:
            terms = terms[..., None, :] * factor
        return terms @ self.factors[-1].T


def tensor(
    entries: Data,
    values: Data = None,
    *,
    shape: Sequence[int] | None = None,
    symmetric: bool = False,
    **options: Unpack[Options],
) -> Tensor:
    """Completes a tensor of three or more modes, as `cogent tensor`.

    `entries` is an array with NaN for holes, or a sparse COO array; or with `values`, it has the
    indices of an entry in each row. With none of `tau`, `penalty` and `noise`, validation chooses
    the rank.
    """
    if sparse.issparse(entries) and values is None:
        entries = entries.tocoo(copy=True)
        entries.sum_duplicates()
        shape = entries.shape if shape is None else shape
        entries, values = np.column_stack(entries.coords), entries.data
    if values is None:
        indices, values = None, numbers(entries, "entries, without values,", range(3, 33))
    else:
        indices, values = as_indices(entries), vector(values, "values")
        if len(indices) != len(values):
            raise ValueError(f"there are {len(indices)} entries, and {len(values)} values")
    with Job("tensor", {"shape": shape, "symmetric": symmetric, **options}) as job:
        parts = _native.tensor(job, values, indices)
    return Tensor._of(parts, job.summary)
