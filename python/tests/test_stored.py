"""Estimators that the first release pickled, on simulated data. Never write the file again."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

STORED = Path(__file__).resolve().parents[2] / "tests/stored/v1-pickles/estimators.pickle"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_each_gives_what_it_gave_and_can_be_fitted_again():
    stored = pickle.loads(STORED.read_bytes())
    assert len(stored) == 7
    for estimator, method, data, result in stored:
        assert_allclose(getattr(estimator, method)(data[0]), result, atol=1e-5)
        assert getattr(clone(estimator).fit(*data), method)(data[0]).shape == result.shape
