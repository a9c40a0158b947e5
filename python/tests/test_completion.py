import io
import pickle
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from cogent_solver import CompletionImputer, Lasso, MatrixCompletion, _model
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator
from support import Array, cogent, listed, low_rank, rms

TRUTH, HOLES = low_rank()
X, Y = listed(HOLES)
ALL = np.argwhere(np.ones_like(TRUTH))


def fitted(*data: Any, **parameters: Any) -> MatrixCompletion:
    return MatrixCompletion(penalty=0.2, **parameters).fit(*data)


def named(pairs: Array) -> Any:
    return pd.DataFrame({"user": [f"ü{i}" for i in pairs[:, 0]], "item": pairs[:, 1] - 7})


def test_the_default_recovers_the_matrix_and_its_attributes_give_the_predictions() -> None:
    model = MatrixCompletion().fit(HOLES)
    predictions = model.predict(ALL).reshape(TRUTH.shape)
    assert rms(predictions - TRUTH) < 0.1 and model.summary_["status"] == "selected"
    biases = model.mean_ + model.row_bias_[:, None] + model.col_bias_
    assert_allclose(biases + (model.u_ * model.s_) @ model.v_.T, predictions, atol=1e-5)
    assert_array_equal(model.row_ids_, range(80))
    assert model.n_iter_ == len(model.summary_["trace"]) and model.rank_ == len(model.s_)


def test_effort_and_certify_reach_the_solver_and_an_earlier_pickle_has_neither() -> None:
    normal = MatrixCompletion(certify=True).fit(HOLES)
    assert normal.summary_["gap_kind"] == "certified" and normal.summary_["relative_gap"] <= 1e-2
    assert MatrixCompletion(effort="quick").fit(HOLES).n_iter_ < normal.n_iter_
    with pytest.raises(ValueError, match="effort"):
        MatrixCompletion(effort="none").fit(HOLES)
    del normal.effort, normal.certify
    earlier = pickle.loads(pickle.dumps(normal))
    assert earlier.get_params()["effort"] is None
    assert_array_equal(earlier.fit(HOLES).predict(ALL), normal.predict(ALL))


def test_every_form_of_the_entries_gives_one_model() -> None:
    expected, matrix = fitted(X, Y).predict(ALL), sparse.coo_array((Y, X.T))
    forms: list[Any] = [
        (HOLES,),
        (np.asfortranarray(HOLES),),
        (np.ma.masked_equal(np.nan_to_num(HOLES, nan=9), 9),),
        (pd.DataFrame(HOLES).astype("Float64"),),
        (matrix,),
        (matrix.tocsc(),),
        (sparse.lil_matrix(matrix),),
        (X.astype(np.uint8), Y[:, None]),
        (X.astype(float), Y.astype(">f8")),
        (X.tolist(), Y.tolist()),
        (pd.DataFrame(X).astype("category"), pd.Series(Y)),
        (X.astype(str), Y),
    ]
    for form in forms:
        assert_array_equal(fitted(*form).predict(ALL), expected)
    marked = np.nan_to_num(HOLES, nan=-99.9).astype(np.float32)
    assert_allclose(fitted(marked, missing=-99.9).predict(ALL), expected, atol=1e-2)


def test_a_stored_zero_is_an_observation() -> None:
    matrix = sparse.csr_array((np.r_[0.0, Y[1:]], X.T))
    assert fitted(matrix).summary_["entries"] == len(Y)


def test_python_makes_no_copy_of_the_entries() -> None:
    pairs, values = listed(low_rank(1000, 500)[1].astype(np.float32))
    table = pd.DataFrame({"user": pairs[:, 0], "item": pairs[:, 1], "rating": values})
    forms = [(pairs, values), (sparse.csr_array((values, pairs.T)),)]
    for form in [*forms, (table[["user", "item"]], table["rating"])]:
        tracemalloc.start()
        MatrixCompletion(penalty=1e6).fit(*form)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < values.nbytes / 4


def test_recommendations_are_the_best_unrated_items(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_model, "ROWS_AT_ONCE", 32)
    model = fitted(named(X), Y)
    scores = model.predict(named(ALL)).reshape(TRUTH.shape)
    users = [f"ü{i}" for i in range(80)]
    best = model.recommend(users, top=4)
    assert_array_equal(best.items + 7, np.argsort(np.where(np.isnan(HOLES), -scores, 99))[:, :4])
    assert_array_equal(
        model.recommend(users, 1, include_rated=True).items[:, 0] + 7, scores.argmax(axis=1)
    )
    everything = model.recommend("ü3", top=1000)
    assert everything.items.count() == len(everything.to_frame()) == np.isnan(HOLES[3]).sum()
    assert model.recommend("nobody", 1).items[0, 0] == model.col_ids_[model.col_bias_.argmax()]
    assert model.recommend([]).items.shape == (0, 10)
    assert model.known([("ü3", 0), ("ü3", 99), ("nobody", 0)]).tolist() == [True, False, False]


def test_new_rows_are_folded_in(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_model, "ROWS_AT_ONCE", 4)
    model, (pairs, values) = MatrixCompletion().fit(HOLES[10:]), listed(HOLES[:10])
    expected = model.fold_in(HOLES[:10]).predict(ALL[:500])
    assert rms(expected - TRUTH[:10].ravel()) < 0.15
    matrix = sparse.csr_array((values, pairs.T))
    forms: list[Any] = [(pairs[::-1], values[::-1]), (matrix,), (matrix.tocsc(),)]
    for form in forms:
        assert_array_equal(model.fold_in(*form).predict(ALL[:500]), expected)
    new = model.fold_in(pd.DataFrame(HOLES[:10], index=list("abcdefghij")))
    best, unrated = new.recommend(1), np.where(np.isnan(HOLES[:10]), expected.reshape(10, 50), -99)
    assert_array_equal(best.items[:, 0], unrated.argmax(axis=1))
    assert best.users.tolist() == list("abcdefghij")
    with pytest.raises(ValueError, match="'z' is not among"):
        new.predict([("z", 0)])


def test_a_search_chooses_the_penalty_and_a_pickle_keeps_everything() -> None:
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(MatrixCompletion(), {"penalty": [50, 0.2]}, cv=folds).fit(named(X), Y)
    assert search.best_params_ == {"penalty": 0.2}
    copy = pickle.loads(pickle.dumps(search.best_estimator_))
    assert copy.recommend().to_frame().equals(search.best_estimator_.recommend().to_frame())


def test_folders_are_shared_with_the_command(tmp_path: Path) -> None:
    ratings = tmp_path / "ratings.csv"
    named(X).assign(rating=Y).to_csv(ratings, index=False)
    cogent("complete", ratings, "--lambda", 0.2, "--out", tmp_path / "command")
    model = fitted(named(X), Y, out=tmp_path / "written")
    model.save(tmp_path / "saved")
    assert (tmp_path / "written" / "report.html").exists()
    expected = model.recommend(top=3).to_frame()
    for folder in ("command", "written", "saved"):
        printed = pd.read_csv(io.StringIO(cogent("recommend", tmp_path / folder, "--top", 3)))
        pd.testing.assert_frame_equal(printed, expected, check_dtype=False, atol=1e-4)
        assert MatrixCompletion.load(tmp_path / folder).recommend(top=3).to_frame().equals(expected)
    assert_array_equal(fitted(ratings).u_, model.u_)


def test_validation_entries_choose_the_model() -> None:
    held = np.arange(len(Y)) % 10 == 0
    model = MatrixCompletion().fit(X[~held], Y[~held], validation=(X[held], Y[held]))
    assert model.summary_["validation_rmse"] < 0.2 and model.summary_["entries"] == (~held).sum()


def test_a_warm_start_keeps_the_earlier_penalty(tmp_path: Path) -> None:
    model = fitted(X[50:], Y[50:], warm_start=True, out=tmp_path / "earlier")
    assert MatrixCompletion(warm_start=tmp_path / "earlier").fit(X, Y).penalty_ == 0.2
    assert model.set_params(penalty=None).fit(X, Y).penalty_ == 0.2


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((np.column_stack([X, Y]),), "looks like a list of entries"),
        ((named(X).assign(rating=Y),), "without y, must hold real numbers"),
        ((np.column_stack([X, Y]), Y), "two columns"),
        ((X, Y[1:]), "and y has"),
        (([("a", 1), (None, 2)], [1, 2]), "missing id"),
        ((np.array([[1, 1], [np.nan, 2]]), [1, 2]), "missing id"),
        ((pd.DataFrame([[1, 1], [None, 2]], dtype="Int64"), [1, 2]), "missing id"),
        ((X[:2], [1, np.inf]), "at row 0"),
        ((X[:2], [1, 2j]), "real numbers"),
        ((pd.DataFrame(HOLES, index=[0] * 80),), "distinct"),
        ((np.full((6, 6), np.nan),), "no "),
        (("absent.csv",), "absent.csv"),
    ],
)
def test_bad_entries_are_refused(data: Any, message: str) -> None:
    with pytest.raises(ValueError, match=message):
        fitted(*data)


def test_an_unfitted_model_says_so() -> None:
    with pytest.raises(NotFittedError):
        MatrixCompletion().recommend()


@pytest.mark.filterwarnings("default")
def test_the_imputer_passes_scikit_learns_checks() -> None:
    assert {result["status"] for result in check_estimator(CompletionImputer())} == {"passed"}


def test_the_imputer_fills_holes_in_columns_of_any_scale() -> None:
    scales = 10.0 ** np.linspace(-6, 6, 50)
    table = pd.DataFrame((HOLES + 3) * scales).add_prefix("c").assign(flat=7.0, empty=np.nan)
    table.loc[0, "flat"] = np.nan
    imputer = CompletionImputer().set_output(transform="pandas").fit(table[10:])
    filled = imputer.transform(table)
    assert filled.where(table.notna()).equals(table)
    assert rms(filled.to_numpy()[:10, :50] / scales - 3 - TRUTH[:10]) < 0.2
    assert (filled["flat"] == 7).all() and (filled["empty"] == 0).all()


def test_the_imputer_feeds_a_regression() -> None:
    marked, y = np.nan_to_num(HOLES, nan=-99), TRUTH[:, 0] - TRUTH[:, 1]
    pipeline = make_pipeline(CompletionImputer(missing=-99, standardize=False), Lasso(alpha=0.01))
    assert pipeline.fit(marked[20:], y[20:]).score(marked[:20], y[:20]) > 0.95
