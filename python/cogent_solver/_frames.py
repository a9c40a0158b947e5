"""What the columns of a DataFrame are. The native module decides, as it does for a file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from . import _native
from ._arrays import Data
from ._job import LOGGER

#: About this many rows, evenly spaced, show what a column is.
SAMPLE_ROWS = 200
#: The options that give columns their roles.
GIVEN = ("id_columns", "value_columns", "ignore_columns")


@dataclass
class Roles:
    """For each column: "id", "time", "value", "category" or "text"."""

    roles: list[str]
    #: Whether only a doubtful sign keeps each from being a value.
    doubtful: list[bool]
    #: Sets of columns that could name the rows, best first.
    namers: list[list[int]]

    @classmethod
    def of(cls, frame: Data, options: Mapping[str, Any] | None = None) -> "Roles":
        sample = frame.iloc[:: max(1, len(frame) // SAMPLE_ROWS)]
        cells, holes = sample.to_numpy(object).T.tolist(), sample.isna().to_numpy().T.tolist()
        table = [
            (str(name), ["" if hole else str(cell) for cell, hole in zip(*own, strict=True)])
            for name, *own in zip(frame.columns, cells, holes, strict=True)
        ]
        asked = [(options or {}).get(name) or [] for name in GIVEN]
        given = [own.split(",") if isinstance(own, str) else list(map(str, own)) for own in asked]
        found, namers = _native.roles(list(table), given)
        # Columns that are only numbered came from an array, which has no ids.
        for at, (name, (_, doubtful)) in enumerate(zip(frame.columns, found, strict=True)):
            if doubtful and not isinstance(name, str):
                found[at] = ("value", False)
        namers = [own for own in namers if all(found[at][0] != "value" for at in own)]
        return cls([role for role, _ in found], [doubtful for _, doubtful in found], namers)

    def those(self, *roles: str) -> list[int]:
        return [at for at, role in enumerate(self.roles) if role in roles]

    def others(self) -> list[int]:
        return self.those("id", "time", "category", "text")


def listing(names: Data) -> str:
    names = [repr(name) for name in names]
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def matrix_of(frame: Data, options: Mapping[str, Any] | None) -> Data:
    """A frame's columns of values. Its ids name the rows, unless its index does."""
    roles = Roles.of(frame, options)
    if not roles.others() or not roles.those("value"):
        return frame
    matrix, told = frame.iloc[:, roles.those("value")], ""
    if frame.index.name is None and frame.index.dtype.kind in "iu":
        sets = ([frame.columns[at] for at in own] for own in roles.namers if len(own) == 1)
        if names := next((names for names in sets if frame[names[0]].is_unique), None):
            matrix, told = matrix.set_axis(frame[names[0]]), f"; {names[0]!r} names the rows"
    left_out = listing(frame.columns[roles.others()])
    LOGGER.warning(
        f"X's columns {left_out} are not fitted, being ids, times or text{told}. "
        'options={"value_columns": [...]} would fit them'
    )
    return matrix


def warn_of_ids(frame: Data) -> None:
    """For an estimator whose features are all the columns, as scikit-learn has it."""
    roles = Roles.of(frame)
    if ids := [at for at in roles.those("id") if not roles.doubtful[at]]:
        names = listing(frame.columns[ids])
        LOGGER.warning(f"X's columns {names} look like ids, and are fitted: drop them")
