"""Using a completed matrix: predictions, recommendations and new rows."""

import operator
import pathlib
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Data, Floats, Ints, frame
from ._entries import Axis, Observed, in_order, label_array, pairs, text
from ._job import LOGGER

ROWS, COLS = 0, 1
#: Each native call takes so many rows or pairs. Between calls, Python can see a Ctrl-C.
ROWS_AT_ONCE, PAIRS_AT_ONCE = 1 << 13, 1 << 20
#: So many unknown pairs are examined for a cause.
EXAMPLES = 64


def blocks(count: int, size: int) -> Iterator[slice]:
    """At least one block, so that nothing in gives an empty array out."""
    return (slice(start, start + size) for start in range(0, max(count, 1), size))


@dataclass(frozen=True, eq=False)
class Recommendations:
    """For each user a row of items, best first, and of their predictions.

    A user with too few items left has NaN for the other predictions, and the items there are
    masked.
    """

    users: NDArray[Any]
    items: np.ma.MaskedArray[Any, Any]
    predictions: Floats

    def to_frame(self) -> Any:
        """A DataFrame with the columns of `cogent recommend`: user, item, prediction and rank."""
        rows, ranks = np.nonzero(~np.isnan(self.predictions))
        items, predictions = self.items.data[rows, ranks], self.predictions[rows, ranks]
        return frame(
            {"user": self.users[rows], "item": items, "prediction": predictions, "rank": ranks + 1}
        )


@dataclass(frozen=True, eq=False)
class Similar:
    """For each of `items` a row of others, the most like it first, and of their cosines."""

    items: NDArray[Any]
    similar: np.ma.MaskedArray[Any, Any]
    similarities: Floats

    def to_frame(self) -> Any:
        """A DataFrame with the columns of `cogent recommend --similar`."""
        at = np.nonzero(~np.isnan(self.similarities))
        columns = {"item": self.items[at[0]], "similar": self.similar.data[at]}
        return frame(columns | {"similarity": self.similarities[at], "rank": at[1] + 1})


class Model:
    """The native model, with the labels that its ids were made from."""

    #: The training frame's two columns of ids.
    names: list[Any] | None = None

    def __init__(
        self, native: _native.Model, labels: tuple[list[Any] | None, ...] = (None, None)
    ) -> None:
        self.native = native
        self.labels = [{text(label): label for label in side or []} for side in labels]

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model's folder, which has a version and is checked when it is read."""
        with tempfile.TemporaryDirectory() as temporary:
            folder = pathlib.Path(temporary, "model")
            self.native.save(folder)
            files = {file.name: file.read_bytes() for file in folder.iterdir()}
        return {"files": files, "labels": self.labels, "names": self.names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in state["files"].items():
                pathlib.Path(folder, name).write_bytes(content)
            self.native, self.labels = _native.Model(folder), state["labels"]
        self.names = state.get("names")

    @cached_property
    def ids(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The labels of the rows and of the columns, in the order of the factors."""
        return self._ids(ROWS), self._ids(COLS)

    def _ids(self, side: int) -> NDArray[Any]:
        ids = self.native.ids(side)
        if labels := self.labels[side]:
            # An id that only a file of features has is text.
            return label_array([labels.get(id, id) for id in ids])
        numerals = (len(id) < 21 and id.removeprefix("-").isdecimal() for id in ids)
        whole = all(numerals) and all(str(int(id)) == id for id in ids)
        return label_array([int(id) for id in ids] if whole else ids)

    def places(self, side: int, axis: Axis) -> Ints:
        """The index in the model of each entry's id, or −1."""
        labels, codes = axis.distinct()
        return self.native.places(side, [text(label) for label in labels.tolist()]).take(codes)

    def predict(self, X: Data, *, warns: bool) -> tuple[Floats, NDArray[np.bool_]]:
        axes = pairs(in_order(X, self.names))
        rows, cols = (self.places(side, axis) for side, axis in enumerate(axes))
        parts = [self.native.predict(rows[at], cols[at]) for at in blocks(len(rows), PAIRS_AT_ONCE)]
        known = (rows >= 0) & (cols >= 0)
        if warns and len(unknown := np.flatnonzero(~known)):
            examples = [[axis.id(at) for axis in axes] for at in unknown[:EXAMPLES]]
            by_side = [int(np.sum(places < 0)) for places in (rows, cols)]
            match self.native.strangers(len(rows), by_side, len(unknown), examples):
                case (remark, True):
                    warnings.warn(remark, stacklevel=3)
                case (remark, False):
                    LOGGER.warning("%s", remark)
        return np.concatenate(parts), known

    def deviation(self, X: Data) -> Floats:
        rows, cols = (self.places(*both) for both in enumerate(pairs(in_order(X, self.names))))
        deviations = self.native.deviation(rows, cols)
        if np.isnan(deviations).any():
            raise ValueError('return_std needs a model that was fitted with effort="best"')
        return deviations

    def wanted(self, top: int, items: Data) -> tuple[int, Ints | None]:
        """The length of a list, and the places of the `items` that it may hold."""
        if operator.index(top) < 1:
            raise ValueError(f"top must be at least 1, and is {top}")
        among = None if items is None else self.places(COLS, Axis.of(items, "items"))
        if among is not None and (unknown := int(np.sum(among < 0))):
            if unknown == len(among):
                raise ValueError("items names none of the model's items")
            LOGGER.warning("the model lacks %d of the %d items", unknown, len(among))
        return min(top, len(self.ids[COLS])), among

    def similar(self, axis: Axis, wanted: tuple[int, Ints | None], threads: int | None) -> Similar:
        places, items = self.places(COLS, axis), self.ids[COLS]
        if len(unknown := np.flatnonzero(places < 0)):
            raise ValueError(f"the model has no item {axis.id(unknown[0])!r}")
        parts = [
            self.native.similar(places[at], wanted, threads)
            for at in blocks(len(places), ROWS_AT_ONCE)
        ]
        cols, cosines = (np.concatenate(side) for side in zip(*parts, strict=True))
        return Similar(items[places], np.ma.MaskedArray(items[cols], cols < 0), cosines)

    def recommend(
        self,
        users: NDArray[Any],
        profiles: Callable[[slice], _native.Profiles],
        wanted: tuple[int, Ints | None],
        include_rated: bool,
        threads: int | None,
    ) -> Recommendations:
        items, shape = self.ids[COLS], (len(users), wanted[0])
        cols, values = np.empty(shape, np.int64), np.empty(shape)
        for at in blocks(len(users), ROWS_AT_ONCE):
            best = self.native.recommend(profiles(at), wanted, bool(include_rated), threads)
            cols[at], values[at] = best
        if wanted[1] is None and (unserved := int(np.sum(cols[:, 0] < 0))):
            LOGGER.warning(
                f"there is nothing to list for {unserved} of {len(users)} users, who have rated "
                'every item: if a value such as 0 means "not rated", fit with `missing`'
            )
        return Recommendations(users, np.ma.MaskedArray(items[cols], cols < 0), values)


class NewRows:
    """Rows that were fitted to a model without changing it. `MatrixCompletion.fold_in` makes them.

    Attributes
    ----------
    ids : ndarray
        The rows' labels.
    """

    def __init__(self, model: Model, observed: Observed, threads: int | None) -> None:
        self.ids, starts, axis, values = observed.by_rows()
        self._model, self._threads, cols = model, threads, model.places(COLS, axis)
        self._blocks = [
            model.native.fold_in(starts[at.start : at.stop + 1], cols, values, threads)
            for at in blocks(len(self.ids), ROWS_AT_ONCE)
        ]

    def recommend(
        self, top: int = 10, *, include_rated: bool = False, items: Data = None
    ) -> Recommendations:
        """The best `top` columns for each row, or the best of `items`, without its own entries."""
        wanted = self._model.wanted(top, items)

        def profiles(at: slice) -> _native.Profiles:
            return self._blocks[int(at.start) // ROWS_AT_ONCE]

        return self._model.recommend(self.ids, profiles, wanted, include_rated, self._threads)

    def predict(self, X: Data) -> Floats:
        """The prediction for each pair of a new row's id and a column's id."""
        rows, cols = pairs(in_order(X, self._model.names))
        labels, codes = rows.distinct()
        known = {text(label): row for row, label in enumerate(self.ids.tolist())}
        if strangers := [label for label in labels.tolist() if text(label) not in known]:
            raise ValueError(f"the row {strangers[0]!r} is not among those that were folded in")
        places = np.array([known[text(label)] for label in labels.tolist()], np.int64)
        return self._predict(places[codes], self._model.places(COLS, cols))

    def _predict(self, rows: Ints, cols: Ints) -> Floats:
        order, values = np.argsort(rows, kind="stable"), np.empty(len(rows))
        ends = np.searchsorted(rows[order], ROWS_AT_ONCE * np.arange(1, len(self._blocks)))
        for profiles, at in zip(self._blocks, np.split(order, ends), strict=True):
            within = rows[at] % ROWS_AT_ONCE
            values[at] = self._model.native.predict_profiles(profiles, within, cols[at])
        return values
