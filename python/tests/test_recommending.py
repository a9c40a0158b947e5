"""Implicit feedback, ranking measures, sampling and features, on simulated data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cogent_solver import MatrixCompletion
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse


@pytest.fixture(scope="module")
def clicks():
    """Training and test clicks of users who prefer the items with their own remainder by 4."""
    generator = np.random.default_rng(0)
    same = np.arange(400)[:, None] % 4 == np.arange(80) % 4
    clicked = generator.random(same.shape) < np.where(same, 0.5, 0.02)
    held = generator.random(same.shape) < 0.15
    return [sparse.csr_matrix(clicked & own, dtype=np.float32) for own in (~held, held)]


@pytest.fixture(scope="module")
def model(clicks):
    return MatrixCompletion(implicit=True).fit(clicks[0])


def test_a_log_a_dense_matrix_and_a_sparse_one_give_one_model(clicks, model):
    users, items = clicks[0].nonzero()
    log = pd.DataFrame({"user": users, "item": items})
    assert_array_equal(MatrixCompletion(implicit=True).fit(clicks[0].toarray()).u_, model.u_)
    assert_array_equal(MatrixCompletion().fit(clicks[0]).u_, model.u_)
    logged = MatrixCompletion().fit(log)
    assert_array_equal(logged.u_, model.u_)
    assert_array_equal(logged.predict(log[["item", "user"]]), model.predict(log))


def test_the_recall_is_that_of_the_lists(clicks, model):
    scores, held = model.evaluate(clicks[1], top=5), clicks[1].toarray()
    hits = np.take_along_axis(held, model.recommend(top=5).items.data, axis=1).sum(axis=1)
    wanted = held.sum(axis=1)
    assert_allclose(scores["recall"], np.mean(hits[wanted > 0] / wanted[wanted > 0]), rtol=1e-6)
    assert scores["recall"] > 2 * scores["baseline"]["recall"]


def test_new_users_and_similar_items_keep_to_their_taste(model):
    model = pickle.loads(pickle.dumps(model))
    new = model.fold_in(pd.DataFrame({"user": "ann", "item": [1, 5, 5, 9, 13]}))
    assert np.all(new.recommend(top=5).items % 4 == 1)
    assert new.recommend(items=[2, 17, 5]).to_frame()["item"].tolist() == [17, 2]
    alike = model.similar([5, 6], top=8).to_frame()
    assert len(alike) == 16 and np.all(alike["similar"] % 4 == alike["item"] % 4)
    with pytest.raises(ValueError, match="no item"):
        model.similar(["nothing"])
    with pytest.raises(ValueError, match="best"):
        model.predict([(1, 1)], return_std=True)


def test_features_predict_for_new_users_with_wider_deviations():
    generator = np.random.default_rng(1)
    kinds = generator.integers(2, size=500)
    users, items = np.nonzero(generator.random((500, 60)) < 0.25)
    y = np.where(kinds[users] == items % 2, 1.0, -1.0) + generator.normal(0, 0.5, len(users))
    X = pd.DataFrame({"user": [f"u{user}" for user in users], "item": items})
    features = pd.DataFrame({"kind": np.array(["a", "b"])[kinds]})
    features["user"] = [f"u{user}" for user in range(500)]
    cold = users % 10 == 0
    model = MatrixCompletion().fit(X[~cold], y[~cold], row_features=features)
    predictions, deviations = model.predict(X, return_std=True)
    assert np.std((predictions - y)[cold]) < 0.6
    assert deviations[cold].min() > np.median(deviations[~cold]) > 0.45
    assert set(model.row_ids_) == set(features["user"])
