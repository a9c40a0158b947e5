import io
import pickle
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from cogent_solver import OSCAR, AtomicRegressor, ElasticNet, GroupLasso, Lasso, MultiTaskLasso
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support import cogent, regression

ESTIMATORS = [Lasso, GroupLasso, MultiTaskLasso, OSCAR, AtomicRegressor, ElasticNet]


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_scikit_learns_checks_pass(kind: Any) -> None:
    results = check_estimator(kind())
    assert {result["status"] for result in results} == {"passed"}


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_search_over_a_pipeline_finds_the_penalty_and_pickles(kind: Any) -> None:
    X, y, _ = regression()
    pipeline = make_pipeline(StandardScaler(), kind())
    name = f"{kind.__name__.lower()}__alpha"
    search = GridSearchCV(pipeline, {name: [10, 0.01, 1]}, cv=3).fit(X, y)
    assert search.best_params_ == {name: 0.01} and search.best_score_ > 0.99
    assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csr_array, sparse.coo_matrix])
def test_the_lasso_is_scikit_learns(form: Any, positive: bool) -> None:
    X, y, _ = regression()
    weights = np.random.default_rng(1).uniform(0, 3, len(y))
    ours = Lasso(alpha=0.05, positive=positive, tol=1e-12).fit(form(X), y, weights)
    theirs = linear_model.Lasso(alpha=0.05, positive=positive, tol=1e-14).fit(X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-5)
    assert ours.alpha_ == pytest.approx(0.05) and ours.summary_["gap_kind"] == "certified"


def test_the_multi_task_lasso_is_scikit_learns() -> None:
    X, y, _ = regression()
    Y = np.column_stack([y, 1 - 2 * y, X[:, 7]])
    ours = MultiTaskLasso(alpha=0.1, tol=1e-12).fit(X, Y)
    theirs = linear_model.MultiTaskLasso(alpha=0.1, tol=1e-14).fit(X, Y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)


def test_cross_validation_and_a_bound_each_replace_alpha() -> None:
    X, y, truth = regression()
    chosen = Lasso(alpha=None, folds=4).fit(X, y)
    assert_allclose(chosen.coef_, truth, atol=0.06)
    assert np.isclose(chosen.validation_[:, 0], chosen.alpha_).any()
    assert np.abs(Lasso(tau=4).fit(X, y).coef_).sum() == pytest.approx(4)


def test_every_spelling_of_groups_gives_one_model() -> None:
    X, y, _ = regression(cols=12)
    table = pd.DataFrame(X, columns=list("abcdefghijkl"))
    by_size = GroupLasso(alpha=0.5, groups=4).fit(X, y)
    assert list(by_size.group_norms_) == ["0"] and np.all(by_size.coef_[:4] != 0)
    named = {"first": list("abcd"), "second": list("efgh"), "third": [8, 9, 10, 11]}
    spellings: list[Any] = [np.repeat([7, 8, 9], 4), list("xxxxyyyyzzzz"), named]
    for groups in [*spellings, np.arange(12).reshape(3, 4)]:
        assert_allclose(GroupLasso(alpha=0.5, groups=groups).fit(table, y).coef_, by_size.coef_)
    rules: list[Any] = ["sqrt-size", [2, 2, 2]]
    for rule in rules:
        weighted = GroupLasso(alpha=0.25, groups=4, group_weights=rule).fit(X, y)
        assert_allclose(weighted.coef_, by_size.coef_, atol=1e-6)


def test_the_other_norms_have_their_structure() -> None:
    X, y, _ = regression(cols=12)
    flat = GroupLasso(alpha=5, groups=4, norm="linf").fit(X, y).coef_
    assert_allclose(np.abs(flat[:4]), abs(flat[0]))
    thin = GroupLasso(alpha=0.3, groups=6, l1_ratio=0.9).fit(X, y).coef_
    assert_array_equal(np.flatnonzero(thin), range(4))
    nested = AtomicRegressor(alpha=0.3, atoms="hierarchy", groups=[(9, 0)]).fit(X, y).coef_
    assert_array_equal(np.flatnonzero(nested), [0, 1, 2, 3, 9])


def test_a_warm_start_begins_at_the_last_fit() -> None:
    X, y, _ = regression()
    model = Lasso(alpha=0.01, warm_start=True)
    cold = model.fit(X, y).n_iter_
    assert model.fit(X, y).n_iter_ < cold
    assert model.fit(X[:, :5], y).coef_.shape == (5,)


@pytest.mark.parametrize("order", ["C", "F"])
def test_python_makes_no_copy_of_a_dense_matrix(order: Any) -> None:
    X, y, _ = regression(2000, 500)
    X = np.asarray(X, order=order)
    X.setflags(write=False)
    tracemalloc.start()
    model = Lasso().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 10
    assert_allclose(Lasso().fit(X[::-1, ::-1], y[::-1]).coef_[::-1], model.coef_, atol=1e-6)


def test_folders_are_shared_with_the_command(tmp_path: Path) -> None:
    X, y, _ = regression(cols=5)
    table = pd.DataFrame(X, columns=list("abcde"))
    table.assign(y=y).to_csv(tmp_path / "train.csv", index=False)
    table[list("edcba")].to_csv(tmp_path / "new.csv", index=False)
    model = Lasso(alpha=0.1, out=tmp_path / "written").fit(table, y)
    pickle.loads(pickle.dumps(model)).save(tmp_path / "saved")
    for folder in ("written", "saved"):
        printed = pd.read_csv(
            io.StringIO(cogent("predict", tmp_path / folder, tmp_path / "new.csv"))
        )
        assert_allclose(printed["prediction"], model.predict(table))
    flags = ["--target", "y", "--intercept", "--lambda", 8, "--out", tmp_path / "solved"]
    cogent("solve", tmp_path / "train.csv", *flags)
    assert_allclose(Lasso.load(tmp_path / "solved").predict(table), model.predict(table))


def test_a_limit_gives_a_convergence_warning() -> None:
    X, y, _ = regression()
    with pytest.warns(ConvergenceWarning, match="iteration_limit"):
        Lasso(alpha=1e-4, max_iter=1, options={"block": 1}).fit(X, y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Lasso(alpha=-1), "alpha must be"),
        (Lasso(alpha=None, folds=1), "^folds must be from 2"),
        (Lasso(max_iter=0), "block and max_iter must be at least 1"),
        (Lasso(tau=1, noise=1), "only one of tau, alpha and noise"),
        (Lasso(options={"penalty": 3}), "as the parameter alpha"),
        (Lasso(options={"algorithm": "newton"}), "invalid value 'newton' for 'algorithm'"),
        (GroupLasso(groups=[1, 2]), "2 labels, and there are 24"),
        (GroupLasso(groups=[[0, 99]]), "from 0 to 23"),
        (GroupLasso(groups=[[-1]]), "index or name"),
        (GroupLasso(groups=12, group_weights=[1]), "2 groups, and 1 group_weights"),
    ],
)
def test_bad_parameters_are_named(model: Any, message: str) -> None:
    with pytest.raises(ValueError, match=message):
        model.fit(*regression()[:2])
