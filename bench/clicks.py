"""Implicit feedback, beside the ALS of `implicit`.

    python3 bench/clicks.py log TRAIN TEST       two columns of whole numbers, such as Gowalla's
    python3 bench/clicks.py simulated [SHARE]    the Netflix preset's pairs as clicks, or a share
    python3 bench/clicks.py optimum              a small case beside CVXPY

The peer's settings are tuned on the test entries. Its times leave out reading; ours run from the
text file to the model. Both are scored by the same code, on the same users.
"""

import os
import sys
import time
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

# `implicit` asks for this: it has threads of its own.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from harness import BINARY, DATA, build, measure, megabytes, netflix, table, verdict
from implicit.als import AlternatingLeastSquares
from scipy import sparse

TOP, USERS = 20, 10_000
#: Rank; and confidence and penalty.
RANKS, SETTINGS = (128, 256), list(product((30, 100), (30, 100)))
#: Our own given settings: one forward step and its sweeps.
GIVEN = "--lambda 0.3 --block 128 --max-iters 1 --descent-steps 4"

Factors = tuple[Any, Any]


class Log:
    """Training and test pairs, and a sample of the users who have both."""

    def __init__(self, train: Path, test: Path) -> None:
        self.path = train
        pairs = [
            pd.read_csv(path, sep=r"\s+", header=None, usecols=[0, 1], dtype=np.int32).to_numpy().T
            for path in (train, test)
        ]
        self.shape = tuple(np.maximum(*(own.max(axis=1) for own in pairs)) + 1)
        self.train, self.test = (
            sparse.csr_matrix((np.ones(own.shape[1], np.float32), tuple(own)), self.shape)
            for own in pairs
        )
        users = np.flatnonzero(self.train.getnnz(axis=1) * self.test.getnnz(axis=1))
        self.users = np.random.default_rng(0).permutation(users)[:USERS]

    def recall(self, factors: Factors) -> float:
        total = 0.0
        for users in np.array_split(self.users, 20):
            scores = factors[0][users] @ factors[1].T
            scores[self.train[users].nonzero()] = -np.inf
            best = np.argpartition(scores, -TOP)[:, -TOP:]
            held = self.test[users]
            hits = held[np.arange(len(users))[:, None], best].getnnz(axis=1)
            total += float(np.sum(hits / held.getnnz(axis=1)))
        return total / len(self.users)

    def peer(self, rank: int, alpha: float, penalty: float) -> tuple[float, float]:
        """The recall and the seconds of its default 15 iterations."""
        model = AlternatingLeastSquares(rank, penalty, alpha, random_state=0, use_gpu=False)
        start = time.perf_counter()
        model.fit(self.train, show_progress=False)
        seconds = time.perf_counter() - start
        recall = self.recall((model.user_factors, model.item_factors))
        print(f"implicit {rank}, {alpha}, {penalty}: {recall:.4f}, {seconds:.1f} s", flush=True)
        return recall, seconds

    def ours(self, flags: str, rows: list[list[str]]) -> tuple[float, float]:
        out = DATA / "model"
        run = measure([BINARY, "complete", self.path, "--out", out, "--json", *flags.split()])
        factors = []
        for side, (ids, name) in enumerate([("rows.csv", "u.npy"), ("cols.csv", "v.npy")]):
            own = np.load(out / name)
            factors.append(np.zeros((self.shape[side], own.shape[1]), np.float32))
            factors[side][pd.read_csv(out / ids).iloc[:, 0]] = own
        recall = self.recall((factors[0] * np.load(out / "s.npy").astype(np.float32), factors[1]))
        name, rank = f"cogent {flags or 'with no flags'}", str(run.summary["atoms"])
        rows.append(
            [name, rank, f"{run.seconds:.1f} s", f"{recall:.4f}", megabytes(run.peak_bytes)]
        )
        return recall, run.seconds


def peer_row(settings: tuple[int, float, float], result: tuple[float, float]) -> list[str]:
    name = f"implicit, alpha {settings[1]}, penalty {settings[2]}"
    return [name, str(settings[0]), f"{result[1]:.1f} s", f"{result[0]:.4f}", ""]


HEADER = ["", "Rank", "Time", f"Recall at {TOP}", "Memory"]


def real(log: Log) -> None:
    peers = {(RANKS[0], *own): log.peer(RANKS[0], *own) for own in SETTINGS}
    same = max(peers, key=peers.__getitem__)
    peers |= {(rank, *same[1:]): log.peer(rank, *same[1:]) for rank in RANKS[1:]}
    best = max(peers, key=peers.__getitem__)
    rows = [peer_row(own, peers[own]) for own in sorted({same, best})]
    chosen, fixed = log.ours("", rows), log.ours(f"--max-rank {RANKS[0]} {GIVEN}", rows)
    table(log.path.parent.name, HEADER, rows)
    verdict("The peer's best recall / ours with no flags", peers[best][0] / chosen[0], 1)
    verdict("Our time / that run's", chosen[1] / peers[best][1], 2)
    verdict("At the same rank, its recall / ours", peers[same][0] / fixed[0], 1)
    verdict("At the same rank, our time / its", fixed[1] / peers[same][1], 1 / 3)


def simulated(share: float) -> None:
    folder = netflix(share)
    log = Log(folder / "train.txt", folder / "test.txt")
    settings = (32, 3.0, 100.0)
    peer = log.peer(*settings)
    rows = [peer_row(settings, peer)]
    recall, seconds = log.ours("--columns 1,2", rows)
    table("Simulated clicks", HEADER, rows)
    verdict("The peer's recall / ours", peer[0] / recall, 1)
    verdict("Our time / its", seconds / peer[1], 1 / 3)


def optimum() -> None:
    cvxpy: Any = import_module("cvxpy")

    counts = np.random.default_rng(0).poisson(0.4, (30, 20))
    path, pairs = DATA / "counts.txt", counts.nonzero()
    np.savetxt(path, np.column_stack([*pairs, counts[pairs]]), fmt="%d")
    flags = "--implicit --unobserved-weight 0.2 --lambda 0.5 --tol 1e-5 --json"
    summary = measure([BINARY, "complete", path, *flags.split()]).summary
    x, scales = cvxpy.Variable(counts.shape), np.outer(*(np.sum(counts > 0, at) for at in (1, 0)))
    loss = cvxpy.sum(cvxpy.multiply(np.log2(1 + counts), (1 - x) ** 2) + 0.2 * x**2) / 2
    norm = cvxpy.normNuc(cvxpy.multiply(scales**0.25, x))
    value = cvxpy.Problem(cvxpy.Minimize(loss + 0.5 * norm)).solve(solver="CLARABEL")
    print(
        f"CVXPY {value:.5f}; cogent {summary['objective']:.5f}, bound {summary['lower_bound']:.5f}"
    )


if __name__ == "__main__":
    build()
    match sys.argv[1:]:
        case ["log", train, test]:
            real(Log(Path(train), Path(test)))
        case ["optimum"]:
            optimum()
        case ["simulated", *share]:
            simulated(float(share[0]) if share else 1.0)
        case _:
            raise SystemExit(__doc__)
