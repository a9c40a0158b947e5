"""Features of rows or of columns, as the table that the command reads."""

import csv
import pathlib
from typing import Any

import numpy as np
from scipy import sparse

from ._arrays import Data, is_pandas
from ._entries import headings, is_missing, text


def write_features(features: Data, id_column: Any, path: pathlib.Path) -> list[Any]:
    """Writes them as CSV, and gives their ids.

    A frame's ids are in its `id_column` if it has that, or else in its index. Row i of a matrix
    belongs to the id i.
    """
    if is_pandas(features, "DataFrame"):
        if id_column is not None and id_column in features.columns:
            features = features.set_index(id_column)
        ids, names = headings(features.index, "features"), [str(name) for name in features]
        rows = features.itertuples(index=False, name=None)
    else:
        matrix = features.toarray() if sparse.issparse(features) else np.asarray(features)
        if matrix.ndim != 2:
            raise ValueError(f"features must be a matrix, and have the shape {matrix.shape}")
        ids, names = list(range(len(matrix))), [f"x{at}" for at in range(matrix.shape[1])]
        rows = matrix.tolist()

    def cell(value: Any) -> str:
        if isinstance(value, list | tuple | set | np.ndarray):
            return "|".join(sorted(map(text, value)))
        return "" if is_missing(value) else text(value)

    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["id", *names])
        table.writerows([text(id), *map(cell, row)] for id, row in zip(ids, rows, strict=True))
    return ids
