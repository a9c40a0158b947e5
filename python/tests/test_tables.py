"""Tables as pandas holds and writes them. The data is simulated."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from cogent_solver import CompletionImputer, Lasso, MatrixCompletion
from numpy.testing import assert_allclose, assert_array_equal
from support import cogent, listed, low_rank, regression, rms

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path),
    "csv.gz": lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t", na_rep="NA", encoding="utf-16"),
    "xlsx": lambda frame, path: frame.to_excel(path, merge_cells=False),
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=7),
    "stored.parquet": lambda frame, path: frame.to_parquet(path, index=True, compression="lz4"),
    "jsonl": lambda frame, path: frame.reset_index().to_json(
        path, orient="records", lines=True, date_format="iso"
    ),
}
INDEXES = {
    "default": lambda n, random: pd.RangeIndex(n),
    "range": lambda n, random: pd.RangeIndex(1, n + 1, name="user"),
    "stepped": lambda n, random: pd.RangeIndex(100, 100 - 2 * n, -2),
    "numbers": lambda n, random: pd.Index(random.permutation(10 * n)[:n], name="respondent_id"),
    "unnamed": lambda n, random: pd.Index(random.permutation(10 * n)[:n]),
    "text": lambda n, random: pd.Index([f"shop {at}" for at in random.permutation(n)], name="name"),
    "categorical": lambda n, random: pd.CategoricalIndex([f"c{at}" for at in range(n)], name="k"),
    "dates": lambda n, random: pd.date_range("2024-01-30", periods=n, name="date"),
}


def fitted(path):
    model = MatrixCompletion(penalty=3.0, tol=0.1).fit(path)
    return [model.row_ids_, model.col_ids_, model.u_, model.v_, model.row_bias_]


def assert_same_model(frame, clean, suffix, folder):
    clean.to_csv(folder / "clean.csv", index=False)
    WRITERS[suffix](frame, folder / f"saved.{suffix}")
    found, expected = fitted(folder / f"saved.{suffix}"), fitted(folder / "clean.csv")
    if suffix == "jsonl" and isinstance(frame.index, pd.DatetimeIndex):
        found[0] = [id.removesuffix("T00:00:00.000") for id in found[0]]
    for own, other in zip(found, expected, strict=True):
        assert_array_equal(own, other)


def wide(seed):
    random = np.random.default_rng(seed)
    rows, cols = random.integers(12, 40), random.integers(5, 12)
    values = random.integers(2, 11, (rows, cols)) / random.choice([1, 2])
    values[random.random(values.shape) < random.uniform(0.1, 0.5)] = np.nan
    return pd.DataFrame(values).add_prefix("m"), random


@pytest.mark.parametrize(("suffix", "kind"), list(itertools.product(WRITERS, INDEXES)))
def test_a_wide_table_gives_the_clean_files_model(suffix, kind, tmp_path):
    for seed in range(3):
        frame, random = wide(seed)
        frame.index = INDEXES[kind](len(frame), random)
        entries = frame.stack().dropna().reset_index().set_axis(["row", "col", "value"], axis=1)
        assert_same_model(frame, entries, suffix, tmp_path)


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("names", [["user", "item", "rating"], ["store", "week", "sales"]])
@pytest.mark.parametrize("index", ["default", "shuffled", "sliced", "rows", "both", "unnamed"])
def test_a_long_table_gives_the_clean_files_model(suffix, names, index, tmp_path):
    for seed in range(2):
        table = wide(seed)[0].rename(columns=lambda name: int(name[1:]))
        clean = table.stack().dropna().reset_index().set_axis(["row", "col", "value"], axis=1)
        frame = clean.set_axis(names, axis=1)
        frame = {
            "default": frame,
            "shuffled": frame.sample(frac=1, random_state=seed),
            "sliced": frame.set_axis(pd.RangeIndex(5, 5 + len(frame))),
            "rows": frame.set_index(names[0]),
            "both": frame.set_index(names[:2]),
            "unnamed": frame.set_index(names[:2]).rename_axis([None, None]),
        }[index]
        assert_same_model(frame, clean, suffix, tmp_path)


def test_partitions_are_read_and_an_index_that_they_lose_is_refused(tmp_path):
    table = wide(0)[0].assign(half=lambda frame: frame.index % 2)
    table.index = pd.RangeIndex(1, len(table) + 1, name="user")
    table.drop(columns="half").to_csv(tmp_path / "clean.csv")
    table.to_parquet(tmp_path / "kept", partition_cols=["half"], index=True)
    for own, other in zip(fitted(tmp_path / "kept"), fitted(tmp_path / "clean.csv"), strict=True):
        assert_array_equal(own, other)
    table.to_parquet(tmp_path / "lost", partition_cols=["half"])
    with pytest.raises(ValueError, match="lost pandas's index.*index=True"):
        fitted(tmp_path / "lost")


def survey():
    truth, _ = low_rank(120, 8)
    units = 10.0 ** np.arange(-3, 5)
    values = (truth + 10) * units
    holes = np.random.default_rng(1).random(values.shape) < 0.15
    frame = pd.DataFrame(np.where(holes, np.nan, values)).add_prefix("q")
    frame.insert(0, "respondent_id", 2**60 + np.arange(120))
    frame.insert(3, "group", np.resize(np.array(["a", "b", None], object), 120))
    return frame, values, holes, units


def test_the_imputer_fills_as_the_command_does_and_leaves_the_rest(tmp_path):
    frame, values, holes, units = survey()
    imputer = CompletionImputer().fit(frame)
    filled = pickle.loads(pickle.dumps(imputer)).transform(frame)
    assert filled[["respondent_id", "group"]].equals(frame[["respondent_id", "group"]])
    fills = filled.filter(like="q").to_numpy()
    assert_array_equal(fills[~holes], values[~holes])
    assert rms(((fills - values) / units)[holes]) < 0.2
    assert imputer.summary_["validation_rmse"] < 0.2 * imputer.summary_["validation_baseline"]
    frame.to_csv(tmp_path / "table.csv", index=False)
    printed = pd.read_csv(io.StringIO(cogent("impute", tmp_path / "table.csv")))
    assert_allclose(printed.filter(like="q"), fills, rtol=1e-5)
    numeric = frame.drop(columns="group").assign(respondent_id=np.arange(120) + 1001)
    assert_array_equal(CompletionImputer().fit_transform(numeric)[:, 0], numeric["respondent_id"])


def test_a_frames_id_column_names_its_rows(caplog):
    frame, values, holes, units = survey()
    model = MatrixCompletion().fit(frame)
    assert "'respondent_id' names the rows" in caplog.text and model.summary_["scale"] == "columns"
    rows, cols = np.nonzero(holes)
    pairs = pd.DataFrame({"row": 2**60 + rows, "col": [f"q{col}" for col in cols]})
    assert rms((model.predict(pairs) - values[holes]) / units[cols]) < 0.3
    X, y, _ = regression()
    Lasso(alpha=0.1).fit(pd.DataFrame(X).add_prefix("x").assign(order_id=np.arange(80)), y)
    assert "'order_id' look like ids" in caplog.text


def test_id_columns_are_matched_by_name_and_strangers_are_explained(tmp_path):
    pairs, values = listed(low_rank()[1])
    frame = pd.DataFrame(pairs, columns=["user", "item"])
    model = pickle.loads(pickle.dumps(MatrixCompletion(penalty=1.0).fit(frame, values)))
    assert_array_equal(model.predict(frame[["item", "user"]]), model.predict(frame))
    frame.astype({"user": float}).assign(rating=values).to_csv(tmp_path / "f.csv", index=False)
    model = MatrixCompletion(penalty=1.0).fit(tmp_path / "f.csv")
    with pytest.warns(UserWarning, match=f"{len(frame)} of {len(frame)} pairs.*saved as floats"):
        model.predict(frame)


def test_placeholders_and_shared_pairs_are_logged(caplog):
    ratings = np.nan_to_num(np.clip(np.round(low_rank()[1] / 2 + 3), 1, 5))
    MatrixCompletion().fit(ratings, validation=ratings).recommend()
    for words in ["give missing 0", "4000 pair(s) of validation", "nothing to list for 80 of 80"]:
        assert words in caplog.text
