"""Classifiers, other losses and robust PCA, on simulated data."""

import io

import cogent_solver as cs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.utils.estimator_checks import check_estimator
from support import cogent, regression

CLASSIFIERS = [cs.SparseLogisticRegression, cs.GroupLogisticRegression]


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_scikit_learns_checks_pass(kind):
    assert {result["status"] for result in check_estimator(kind())} == {"passed"}


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_logistic_regression_is_liblinears(form):
    X, y, _ = regression()
    labels = np.where(y + X[:, 9] * 3 > np.median(y), "yes", "no")
    ours = cs.SparseLogisticRegression(alpha=0.02, fit_intercept=False, tol=1e-10)
    theirs = linear_model.LogisticRegression(
        l1_ratio=1, C=50 / len(y), solver="liblinear", fit_intercept=False, tol=1e-10, max_iter=9999
    )
    assert_allclose(ours.fit(form(X), labels).coef_, theirs.fit(X, labels).coef_, atol=1e-4)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-4)
    assert ours.summary_["gap_kind"] == "certified"


@pytest.mark.parametrize("classes", [["no", "yes"], [3, 10, 200]])
def test_a_classifier_is_saved_with_its_classes(tmp_path, classes):
    X, y, _ = regression()
    labels = np.array(classes)[y.argsort().argsort() * len(classes) // len(y)]
    model = cs.SparseLogisticRegression(alpha=None).fit(X, labels)
    assert model.score(X, labels) > 0.75
    model.save(tmp_path / "m")
    assert_array_equal(type(model).load(tmp_path / "m").predict(X), model.predict(X))
    np.save(tmp_path / "X.npy", X)
    printed = pd.read_csv(io.StringIO(cogent("predict", tmp_path / "m", tmp_path / "X.npy")))
    assert_allclose(printed.filter(like="score").squeeze(axis=1), model.decision_function(X))
    with pytest.raises(ValueError, match="holds a classifier"):
        cs.Lasso.load(tmp_path / "m")


def test_the_elastic_net_and_poisson_regression_are_scikit_learns(tmp_path):
    X, y, _ = regression()
    ours = cs.ElasticNet(alpha=0.2, l1_ratio=0.3, tol=1e-12).fit(X, y)
    theirs = linear_model.ElasticNet(alpha=0.2, l1_ratio=0.3, tol=1e-14).fit(X, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    counts = np.random.default_rng(2).poisson(np.exp(y / y.std()))
    ours = cs.Lasso(alpha=0, ridge=0.1, loss="poisson").fit(X, counts)
    theirs = linear_model.PoissonRegressor(alpha=0.1, tol=1e-10, max_iter=9999).fit(X, counts)
    ours.save(tmp_path / "m")
    assert_allclose(cs.Lasso.load(tmp_path / "m").predict(X), theirs.predict(X), rtol=1e-4)


def test_unpenalized_columns_alone_are_fitted_by_least_squares():
    X, y, _ = regression()
    frame = pd.DataFrame(X).add_prefix("x")
    expected = linear_model.LinearRegression().fit(X[:, [2, 5]], y)
    for data, columns in [(X, [2, 5]), (frame, ["x2", 5])]:
        model = cs.Lasso(alpha=1e6, unpenalized=columns).fit(data, y)
        assert_array_equal(np.flatnonzero(model.coef_), [2, 5])
        assert_allclose(model.coef_[[2, 5]], expected.coef_)
        assert_allclose(model.intercept_, expected.intercept_)


def test_cross_validation_settles_only_what_is_left_open():
    X, y, _ = regression()
    assert cs.solve(X, y + 50).intercept > 40
    assert cs.solve(X, y + 50, intercept=False).intercept == 0
    assert cs.Lasso(alpha=None, fit_intercept=False).fit(X, y + 50).intercept_ == 0


def test_a_matrix_comes_apart_with_no_bounds():
    random = np.random.default_rng(3)
    low = random.normal(size=(60, 2)) @ random.normal(size=(2, 90))
    y = low + 9 * (random.random(low.shape) < 0.03)
    assert_allclose(cs.demix(y).parts[0], low, atol=1e-4)
    assert_allclose(cs.demix(y, {"sparse": None, "low-rank": None}).parts[1], low, atol=1e-4)
