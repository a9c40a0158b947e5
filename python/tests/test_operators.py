"""Operators that are known only by their products. The data is simulated."""

import cogent_solver as cs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import regression, rms


def test_a_linear_operator_gives_its_matrixs_solution():
    X, y, _ = regression()
    for options in [dict(penalty=2, intercept=True), dict(tau=4, atoms="oscar"), dict()]:
        whole, free = (cs.solve(form, y, tol=1e-10, **options) for form in (X, aslinearoperator(X)))
        assert free.summary["gap_kind"] == "certified"
        assert_allclose(free.x, whole.x, atol=1e-5)


def test_a_transform_too_large_to_form_is_inverted():
    size, random = 1 << 16, np.random.default_rng(0)
    kept, x = random.choice(size, size // 16, replace=False), np.zeros(size)
    x[random.choice(size, 40, replace=False)] = random.choice([-1, 1], 40)

    def back(r):
        return fft.idct(np.bincount(kept, r, size), norm="ortho")

    phi = LinearOperator((len(kept), size), lambda x: fft.dct(x, norm="ortho")[kept], back)
    assert np.abs(cs.solve(phi, phi @ x, tau=40).x - x).max() < 1e-4
    parts = cs.demix(phi @ x, {"sparse": 40, "haar": 0}, operator=phi).parts
    assert rms(parts[0] - x) < 1e-5


def test_an_operators_own_exception_comes_back_and_its_faults_are_named():
    X, y, _ = regression()
    calls = iter(range(20))
    with pytest.raises(StopIteration):
        cs.solve(
            LinearOperator(X.shape, lambda x: X @ x + 0 * next(calls), X.T.dot, dtype=float), y
        )
    with pytest.raises(NotImplementedError):
        cs.solve(LinearOperator(X.shape, X.dot), y)
    for operator, options, message in [
        (LinearOperator(X.shape, X.dot, (2 * X).T.dot), {}, "not its transpose"),
        (aslinearoperator(X * 1j), {}, "real numbers"),
        (aslinearoperator(X), {"local_workers": 1}, "sent to workers"),
    ]:
        with pytest.raises(ValueError, match=message):
            cs.solve(operator, y, **options)
