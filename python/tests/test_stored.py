"""Estimators that releases have pickled, on simulated data. Never write the files again."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

STORED = Path(__file__).resolve().parents[2] / "tests/stored"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(("folder", "count"), [("v1-pickles", 7), ("v3", 2)])
def test_each_gives_what_it_gave_and_can_be_fitted_again(folder, count):
    stored = pickle.loads((STORED / folder / "estimators.pickle").read_bytes())
    assert len(stored) == count
    for estimator, method, data, result in stored:
        assert_allclose(getattr(estimator, method)(data[0]), result, atol=1e-5)
        assert getattr(clone(estimator).fit(*data), method)(data[0]).shape == result.shape
