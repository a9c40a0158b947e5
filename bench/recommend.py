"""Time `cogent recommend` beside blocked NumPy on one model, and compare their lists.

    python bench/recommend.py MODEL [--cogent target/release/cogent] [--top 10]

Both rank every user's unrated items on all cores. cogent's time covers reading the model and
writing the CSV. NumPy's covers the ranking alone: its arrays are loaded, and its rated items
decoded, before the clock starts, and it writes nothing.
"""

import argparse
import json
import os
import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

Indices = NDArray[np.int64]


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


def run_cogent(cogent: str, model: Path, top: int, output: Path) -> tuple[float, float]:
    """Seconds, and peak memory in MiB."""
    start = time.perf_counter()
    command = [cogent, "recommend", str(model), "--top", str(top), "--out", str(output)]
    process, peak = subprocess.Popen(command), 0
    # A child's ru_maxrss starts from its parent's, so the kernel's own mark is read instead.
    while process.poll() is None:
        mark = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
        peak = int(mark[1]) if mark else peak
        time.sleep(0.02)
    if process.returncode != 0:
        raise SystemExit("cogent recommend failed")
    return time.perf_counter() - start, peak / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--cogent", default="target/release/cogent")
    parser.add_argument("--top", type=int, default=10)
    arguments = parser.parse_args()
    model, top = arguments.model, arguments.top

    with tempfile.TemporaryDirectory() as folder:
        seconds, memory = run_cogent(arguments.cogent, model, top, Path(folder) / "top.csv")
        ours = pd.read_csv(Path(folder) / "top.csv", dtype=str, keep_default_na=False)

    peer = BlockedNumPy(model, top)
    users = len(peer.users)
    block = min((32, 64, 128, 256, 1024), key=lambda block: peer.rank(min(users, 8192), block)[0])
    peer_seconds, theirs = peer.rank(users, block)

    def index(name: str, column: str) -> Indices:
        ids = pd.read_csv(model / name, dtype=str, keep_default_na=False)["id"]
        return np.asarray(pd.Index(ids).get_indexer(ours[column]))

    places = theirs[index("rows.csv", "user"), ours["rank"].astype(int) - 1]
    result = {
        "users": users,
        "items": peer.items.shape[1],
        "rank": peer.items.shape[0] - 1,
        "cogent_seconds": round(seconds, 2),
        "cogent_peak_mib": round(memory),
        "numpy_seconds": round(peer_seconds, 2),
        "numpy_block": block,
        "share_of_places_that_agree": float(np.mean(places == index("cols.csv", "item"))),
    }
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
