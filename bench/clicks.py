"""Implicit feedback, beside the ALS of `implicit`. Both are scored by the same code."""

import gzip
import os
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

# `implicit` asks for this: it has threads of its own.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from harness import DATA, MODEL, Table, cogent, duration, megabytes, netflix, real, timed, verdict
from implicit.als import AlternatingLeastSquares
from scipy import sparse

TOP, USERS = 20, 10_000
#: Rank; and confidence and penalty.
RANKS, SETTINGS = (128, 256), list(product((30, 100), (30, 100)))
#: Our own given settings: one forward step and its sweeps.
GIVEN = "--lambda 0.3 --block 128 --max-iters 1 --descent-steps 4"

Factors = tuple[Any, Any]
HEADER = ["Program", "Rank", "Time", "Peak memory", f"Recall at {TOP}"]


class Log:
    """Training and test pairs, and a sample of the users who have both."""

    def __init__(self, train: Path, test: Path) -> None:
        self.path, self.rows = train, [HEADER]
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

    def hits(self, factors: Factors, top: int) -> Any:
        """For each user, the test items among the first `top` that are not in the training set."""
        found = []
        for users in np.array_split(self.users, 20):
            scores = factors[0][users] @ factors[1].T
            scores[self.train[users].nonzero()] = -np.inf
            best = np.argpartition(scores, -top)[:, -top:]
            found.append(self.test[users][np.arange(len(users))[:, None], best].getnnz(axis=1))
        return np.concatenate(found)

    def recall(self, factors: Factors) -> float:
        return float(np.mean(self.hits(factors, TOP) / self.test[self.users].getnnz(axis=1)))

    def popularity(self) -> Factors:
        return np.ones((self.shape[0], 1)), self.train.getnnz(axis=0)[:, None]

    def latest(self) -> Factors:
        """The factors of the model that cogent wrote last."""
        factors = []
        for side, (ids, name) in enumerate([("rows.csv", "u.npy"), ("cols.csv", "v.npy")]):
            own = np.load(MODEL / name)
            factors.append(np.zeros((self.shape[side], own.shape[1]), np.float32))
            factors[side][pd.read_csv(MODEL / ids).iloc[:, 0]] = own
        return factors[0] * np.load(MODEL / "s.npy").astype(np.float32), factors[1]

    def peer(self, rank: int, alpha: float, penalty: float) -> tuple[float, float]:
        """The recall and the seconds of its default 15 iterations."""
        model = AlternatingLeastSquares(rank, penalty, alpha, random_state=0, use_gpu=False)
        _, seconds = timed(lambda: model.fit(self.train, show_progress=False))
        return self.recall((model.user_factors, model.item_factors)), seconds

    def add_peer(self, settings: tuple[int, float, float], result: tuple[float, float]) -> None:
        name = f"`implicit`, confidence {settings[1]}, penalty {settings[2]}"
        self.rows.append([name, str(settings[0]), duration(result[1]), "", f"{result[0]:.4f}"])

    def ours(self, flags: str) -> tuple[float, float]:
        run = cogent("complete", self.path, *flags.split())
        recall, name = self.recall(self.latest()), f"`{flags}`" if flags else "no flags"
        cost = [str(run.summary["atoms"]), duration(run.seconds), megabytes(run.peak_bytes)]
        self.rows.append([f"cogent with {name}", *cost, f"{recall:.4f}"])
        return recall, run.seconds


def gowalla() -> list[Table]:
    train = DATA / "gowalla.tsv"
    train.write_bytes(gzip.decompress(real("gowalla/train.tsv.gz").read_bytes()))
    log = Log(train, real("gowalla/test.tsv.gz"))
    peers = {(RANKS[0], *own): log.peer(RANKS[0], *own) for own in SETTINGS}
    same = max(peers, key=peers.__getitem__)
    peers |= {(rank, *same[1:]): log.peer(rank, *same[1:]) for rank in RANKS[1:]}
    best = max(peers, key=peers.__getitem__)
    for own in sorted({same, best}):
        log.add_peer(own, peers[own])
    chosen, fixed = log.ours(""), log.ours(f"--max-rank {RANKS[0]} {GIVEN}")
    verdict("The peer's best recall / ours with no flags", peers[best][0] / chosen[0], 1)
    verdict("Our time / that run's", chosen[1] / peers[best][1], 2)
    verdict("At the same rank, its recall / ours", peers[same][0] / fixed[0], 1)
    verdict("At the same rank, our time / its", fixed[1] / peers[same][1], 1 / 3)
    return [log.rows]


def movielens() -> list[Table]:
    log = Log(real("ml-1m.train.rating"), real("ml-1m.test.rating"))
    cogent("complete", log.path, "--columns", "1,2")
    # Each line is a user and the test item, and then the items that it is ranked among.
    text = real("ml-1m.test.negative").read_text().translate(str.maketrans("(,)", "   "))
    lists = np.array([line.split() for line in text.splitlines()], int)

    def sampled(factors: Factors) -> list[float]:
        scores = np.einsum("uk,uik->ui", factors[0][lists[:, 0]], factors[1][lists[:, 1:]])
        ahead = np.sum(scores[:, 1:] >= scores[:, :1], axis=1)
        return [np.mean(ahead < 10), np.mean((ahead < 10) / np.log2(ahead + 2))]

    figures = [sampled(factors) for factors in (log.latest(), log.popularity())]
    verdict("0.72 / our hit rate", 0.72 / figures[0][0], 1)

    ratings = pd.read_csv(real("ml-latest-small/ratings.csv"))
    ratings = ratings.sort_values("timestamp", kind="stable")
    is_last = ratings.groupby("userId").cumcount(ascending=False) < 5
    for name, part in ratings.groupby(np.where(is_last, "test", "train")):
        part.iloc[:, :3].to_csv(DATA / f"{name}.txt", sep=" ", header=False, index=False)
    log = Log(DATA / "train.txt", DATA / "test.txt")
    cogent("complete", log.path, "--implicit")
    for own, factors in zip(figures, (log.latest(), log.popularity()), strict=True):
        own.append(np.mean(log.hits(factors, 10) > 0))
    names = ["MovieLens 1M: hit rate", "MovieLens 1M: NDCG", "ml-latest-small: hit rate"]
    rows = [[name, *(f"{own[at]:.3f}" for own in figures)] for at, name in enumerate(names)]
    return [[["In the top 10", "cogent", "Popularity"], *rows]]


def simulated() -> list[Table]:
    folder, settings = netflix(), (32, 3, 100)
    log = Log(folder / "train.txt", folder / "test.txt")
    log.add_peer(settings, peer := log.peer(*settings))
    recall, seconds = log.ours("--columns 1,2")
    log.rows.append(["Popularity", "", "", "", f"{log.recall(log.popularity()):.4f}"])
    verdict("The peer's recall / ours", peer[0] / recall, 1)
    verdict("Our time / its", seconds / peer[1], 1 / 3)
    return [log.rows]


def optimum() -> list[Table]:
    cvxpy: Any = import_module("cvxpy")

    counts = np.random.default_rng(0).poisson(0.4, (30, 20))
    path, pairs = DATA / "counts.txt", counts.nonzero()
    np.savetxt(path, np.column_stack([*pairs, counts[pairs]]), fmt="%d")
    flags = "--implicit --unobserved-weight 0.2 --lambda 0.5 --tol 1e-5"
    summary = cogent("complete", path, *flags.split()).summary
    x, scales = cvxpy.Variable(counts.shape), np.outer(*(np.sum(counts > 0, at) for at in (1, 0)))
    loss = cvxpy.sum(cvxpy.multiply(np.log2(1 + counts), (1 - x) ** 2) + 0.2 * x**2) / 2
    norm = cvxpy.normNuc(cvxpy.multiply(scales**0.25, x))
    value = cvxpy.Problem(cvxpy.Minimize(loss + 0.5 * norm)).solve(solver="CLARABEL")
    figures = (value, summary["objective"], summary["lower_bound"])
    header = ["CVXPY's optimum", "cogent's objective", "Its lower bound"]
    return [[header, [f"{figure:.5f}" for figure in figures]]]
