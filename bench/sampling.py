"""`--effort best` on public ratings, and beside myFM."""

import statistics
import time
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import BINARY, DATA, MODEL, Table, complete, duration, measure, netflix, real, verdict
from public import SETS, split
from scipy import sparse

# The method was developed on other splits.
SEEDS = (3, 4)


def read(path: Path) -> Any:
    return pd.read_csv(path, sep=r"\s+", header=None, names=["user", "item", "value"])


def coverage(folder: Path) -> float:
    """The share of the test values within 1.645 deviations of the latest model's predictions."""
    run = measure([BINARY, "predict", MODEL, folder / "test.txt", "--deviation"])
    own = pd.read_csv(StringIO("".join(line for _, line in run.lines)))
    errors = own["prediction"] - read(folder / "test.txt")["value"]
    return float(np.mean(errors.abs() < 1.645 * own["deviation"]))


def compare(name: str, folders: list[Path]) -> list[str]:
    runs = []
    for folder in folders:
        both = [complete(folder, flags) for flags in ("", "--effort best")]
        errors = [run.summary["test_rmse"] for run in both]
        runs.append([*errors, both[1].seconds, coverage(folder)])
    verdict(f"{name}: worst RMSE / the default's", max(run[1] / run[0] for run in runs), 1)
    usual, best, seconds, covered = map(statistics.mean, zip(*runs, strict=True))
    return [name, f"{usual:.4f}", f"{best:.4f}", duration(seconds), f"{covered:.1%}"]


def best() -> list[Table]:
    rows = [["Data", "Test RMSE with no flags", "With `--effort best`", "Its time", "Covered"]]
    for name, file in SETS.items():
        rows.append(compare(name, [split(real(file), seed) for seed in SEEDS]))
    return [[*rows, compare("The simulated Netflix preset", [netflix()])]]


def described() -> list[Path]:
    """MovieLens 100K's users and films, as CSV files of ids and labels."""
    users, films = (
        pd.read_csv(real(name), sep="|", header=None, index_col=0, encoding="latin-1")
        for name in ("u.user", "u.item")
    )
    genres = films.loc[:, 5:].apply(lambda own: "|".join(f"g{at}" for at in own.index[own > 0]), 1)
    tables = {
        "users.csv": {"age": (users[1] // 10).map("{}0s".format), "sex": users[2], "job": users[3]},
        "films.csv": {"decade": films[2].str[-4:-1] + "0s", "genres": genres},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(DATA / name, index_label="id")
    return [DATA / name for name in tables]


def myfm(folder: Path, features: list[Path], rank: int) -> tuple[float, float]:
    """Its RMSE and seconds with the ids, their labels and who rated what, at its default sweeps."""
    from myfm import MyFMRegressor, RelationBlock

    train, test = read(folder / "train.txt"), read(folder / "test.txt")
    shape = tuple(pd.concat([train, test])[["user", "item"]].max() + 1)
    pattern = sparse.csr_matrix((np.ones(len(train)), (train["user"], train["item"])), shape)
    sides, groups = [], []
    for own, path in zip((pattern, pattern.T.tocsr()), features, strict=True):
        labels = pd.read_csv(path, index_col=0, dtype=str).rename(index=int)
        labels = labels.reindex(range(own.shape[0])).fillna("")
        parts = [
            sparse.identity(own.shape[0]),
            sparse.diags(np.maximum(own.getnnz(axis=1), 1) ** -0.5) @ own,
            *(sparse.csr_matrix(labels[name].str.get_dummies("|")) for name in labels),
        ]
        groups += [part.shape[1] for part in parts]
        sides.append(sparse.hstack(parts, "csr"))

    def blocks(entries: Any) -> list[Any]:
        return [RelationBlock(entries.iloc[:, at].to_numpy(), sides[at]) for at in (0, 1)]

    values, start = np.array(train["value"], float), time.perf_counter()
    model = MyFMRegressor(rank).fit(None, values, blocks(train), group_shapes=groups)
    seconds = time.perf_counter() - start
    predictions = np.clip(model.predict(None, blocks(test)), *train["value"].agg(["min", "max"]))
    return float(np.sqrt(np.mean((predictions - test["value"]) ** 2))), seconds


def beside_myfm() -> list[Table]:
    path, features = real(SETS["MovieLens 100K"]), described()
    folder, flags = split(path, SEEDS[0]), "--row-features {} --col-features {}".format(*features)
    run = complete(folder, flags)
    error, rank = run.summary["test_rmse"], run.summary["atoms"]
    peer = myfm(folder, features, rank)
    rows = [
        [f"{name}, rank {rank}", duration(seconds), f"{own:.4f}"]
        for name, (own, seconds) in (("myFM", peer), ("cogent", (error, run.seconds)))
    ]
    verdict("RMSE / myFM's", error / peer[0], 1)
    verdict("Time / myFM's", run.seconds / peer[1], 0.2)

    # Each fifth of the users is held out whole. Without features they get the items' biases.
    ratings, folder, errors = read(path), DATA / "cold", []
    folder.mkdir(exist_ok=True)
    for fold in range(5):
        for name, part in ratings.groupby(np.where(ratings["user"] % 5 == fold, "test", "train")):
            part.to_csv(folder / f"{name}.txt", sep=" ", header=False, index=False)
        errors.append([complete(folder, own).summary["test_rmse"] for own in (flags, "")])
    names = ["cogent on new users, with their features", "The same, by the films' biases alone"]
    rows += [[name, "", f"{own:.4f}"] for name, own in zip(names, np.mean(errors, 0), strict=True)]
    return [[["Program", "Time", "Test RMSE"], *rows]]
