"""`cogent recommend` beside blocked NumPy on one model, each on all cores."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from harness import BINARY, DATA, MODEL, Table, complete, duration, measure, megabytes, netflix
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

Indices = NDArray[np.int64]
TOP = 10


def rated_items(model: Path, users: int) -> tuple[Indices, NDArray[np.int32]]:
    """The starts and indices of rated.bin, as compressed rows."""
    path = model / "rated.bin"
    ends = np.append(0, np.fromfile(path, np.int64, users, offset=16))
    body = np.memmap(path, np.uint8, "r", offset=16 + 8 * users)
    counts, items = [], []
    for first in range(0, users, 4096):
        offsets = ends[first : first + 4097]
        digits = np.asarray(body[offsets[0] : offsets[-1]], np.int64)
        last = np.flatnonzero(digits < 128)
        begin = np.append(0, last[:-1] + 1)
        place = np.arange(len(digits)) - np.repeat(begin, last + 1 - begin)
        sums = np.append(0, np.add.reduceat((digits & 127) << 7 * place, begin).cumsum())
        starts = np.searchsorted(last, offsets - offsets[0])
        counts.append(np.diff(starts))
        items.append((sums[1:] - np.repeat(sums[starts[:-1]], counts[-1])).astype(np.int32))
    return np.append(0, np.concatenate(counts).cumsum()), np.concatenate(items)


class BlockedNumPy:
    """One product and one partition for each block of users, with a block on each core."""

    def __init__(self, model: Path, top: int) -> None:
        u, s, v, bias = (np.load(model / f"{name}.npy") for name in ("u", "s", "v", "col_bias"))
        # The biases ride along as one more component, which saves a pass over the scores.
        self.users = np.column_stack([u * s, np.ones(len(u))]).astype(np.float32)
        self.items = np.vstack([v.T, bias]).astype(np.float32, order="C")
        self.starts, self.rated = rated_items(model, len(u))
        self.top = top

    def rank_block(self, first: int, block: int) -> Indices:
        scores = self.users[first : first + block] @ self.items
        starts = self.starts[first : first + block + 1]
        rows = np.repeat(np.arange(len(scores)), np.diff(starts))
        scores[rows, self.rated[starts[0] : starts[-1]]] = -np.inf
        best = np.argpartition(scores, -self.top, axis=1)[:, -self.top :]
        order = np.argsort(-np.take_along_axis(scores, best, 1), axis=1)
        return np.take_along_axis(best, order, 1)

    def rank(self, users: int, block: int) -> tuple[float, Indices]:
        start = time.perf_counter()
        with threadpool_limits(1), ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            blocks = pool.map(lambda first: self.rank_block(first, block), range(0, users, block))
            best = np.concatenate(list(blocks))
        return time.perf_counter() - start, best


def speed() -> list[Table]:
    complete(netflix(), "")
    run = measure([BINARY, "recommend", MODEL, "--top", TOP, "--out", DATA / "top.csv"])
    ours = pd.read_csv(DATA / "top.csv", dtype=str, keep_default_na=False)

    peer = BlockedNumPy(MODEL, TOP)
    users = len(peer.users)
    block = min((32, 64, 128, 256, 1024), key=lambda block: peer.rank(min(users, 8192), block)[0])
    seconds, theirs = peer.rank(users, block)

    def index(name: str, column: str) -> Indices:
        ids = pd.read_csv(MODEL / name, dtype=str, keep_default_na=False)["id"]
        return np.asarray(pd.Index(ids).get_indexer(ours[column]))

    places = theirs[index("rows.csv", "user"), ours["rank"].astype(int) - 1]
    agreement = f"{np.mean(places == index('cols.csv', 'item')):.3%}"
    rows = [
        ["`cogent recommend`", duration(run.seconds), megabytes(run.peak_bytes), agreement],
        ["Blocked NumPy", duration(seconds), "", ""],
    ]
    return [[["Program", "Time", "Peak memory", "Places that agree with NumPy's"], *rows]]
