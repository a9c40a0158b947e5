"""`--effort best` on public ratings, which are not shipped.

    python3 bench/sampling.py public FOLDER            the sets of bench/public.py
    python3 bench/sampling.py myfm FILE USERS ITEMS    one such set, beside myFM

USERS and ITEMS are CSV files with a header, whose lines are an id and its labels. A cell may list
several, as in `Crime|Drama`.
"""

import statistics
import sys
import time
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import BINARY, DATA, build, complete, measure, table, verdict
from public import split
from scipy import sparse

# The method was developed on other splits.
SEEDS = (3, 4)


def read(path: Path) -> Any:
    return pd.read_csv(path, sep=r"\s+", header=None, names=["user", "item", "value"])


def coverage(folder: Path) -> float:
    """The share of the test values within 1.645 deviations of the latest model's predictions."""
    run = measure([BINARY, "predict", DATA / "model", folder / "test.txt", "--deviation"])
    own = pd.read_csv(StringIO("".join(line for _, line in run.lines)))
    errors = own["prediction"] - read(folder / "test.txt")["value"]
    return float(np.mean(errors.abs() < 1.645 * own["deviation"]))


def public(source: Path) -> None:
    rows, ratios = [], []
    for path in sorted(source.glob("*.txt")):
        runs = []
        for folder in (split(path, seed) for seed in SEEDS):
            both = [complete(folder, flags) for flags in ("", "--effort best")]
            errors = [run.summary["test_rmse"] for run in both]
            runs.append([*errors, both[1].seconds, coverage(folder)])
            ratios.append(errors[1] / errors[0])
        usual, best, seconds, covered = map(statistics.mean, zip(*runs, strict=True))
        rows.append(
            [path.stem, f"{usual:.4f}", f"{best:.4f}", f"{seconds:.1f} s", f"{covered:.1%}"]
        )
    table(
        "Public ratings", ["Data", "Default", "Best", "Its time", "Within 1.645 deviations"], rows
    )
    verdict("Worst RMSE / the default's", max(ratios), 1)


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


def beside_myfm(path: Path, features: list[Path]) -> None:
    folder, flags = split(path, SEEDS[0]), "--row-features {} --col-features {}".format(*features)
    run = complete(folder, flags)
    error, rank = run.summary["test_rmse"], run.summary["atoms"]
    peer = myfm(folder, features, rank)
    rows = [
        [name, f"{seconds:.1f} s", f"{own:.4f}"]
        for name, (own, seconds) in (("myFM", peer), ("cogent", (error, run.seconds)))
    ]
    table(f"{path.stem}, rank {rank}", ["", "Time", "Test RMSE"], rows)
    verdict("RMSE / myFM's", error / peer[0], 1)
    verdict("Time / myFM's", run.seconds / peer[1], 0.2)

    # Each fifth of the users is held out whole. Without features they get the items' biases.
    ratings, folder, errors = read(path), DATA / "cold", []
    folder.mkdir(exist_ok=True)
    for fold in range(5):
        for name, part in ratings.groupby(np.where(ratings["user"] % 5 == fold, "test", "train")):
            part.to_csv(folder / f"{name}.txt", sep=" ", header=False, index=False)
        errors.append([complete(folder, own).summary["test_rmse"] for own in (flags, "")])
    described, plain = np.mean(errors, axis=0)
    print(f"New users: {described:.4f} with features, and {plain:.4f} by the items' biases")


if __name__ == "__main__":
    build()
    match sys.argv[1:]:
        case ["public", source]:
            public(Path(source))
        case ["myfm", path, users, items]:
            beside_myfm(Path(path), [Path(users), Path(items)])
        case _:
            raise SystemExit(__doc__)
