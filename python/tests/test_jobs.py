"""The jobs that are functions."""

from pathlib import Path
from typing import Any

import cogent_solver as cs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, signal, sparse, special
from support import regression, rms


def noise(*shape: int) -> Any:
    return 0.01 * np.random.default_rng(0).normal(size=shape)


def test_solve_follows_a_path_and_skips_missing_rows() -> None:
    X, y, _ = regression()
    found = cs.solve(X, np.r_[np.nan, y[1:]], penalty=4, intercept=True, path=5, tol=1e-12)
    assert_allclose(found.x, cs.Lasso(alpha=4 / 79, tol=1e-12).fit(X[1:], y[1:]).coef_, atol=1e-6)
    assert found.path is not None and np.all(np.diff(found.path.loss) < 0)
    assert_allclose(found.path.x.toarray()[-1], found.x)
    assert found.path.intercept[-1] == pytest.approx(found.intercept)


def test_solve_with_the_identity_is_the_proximal_map() -> None:
    y = 100 * noise(6, 4)
    left, values, right = np.linalg.svd(y, full_matrices=False)
    found = cs.solve(None, y.ravel(), atoms="nuclear", shape=(6, 4), penalty=1, tol=1e-12)
    assert_allclose(found.x, left * np.maximum(values - 1, 0) @ right, atol=1e-5)
    theta = fft.dct(y.ravel(), norm="ortho")
    found = cs.solve(None, y.ravel(), basis="dct", penalty=1, tol=1e-12)
    assert found.theta is not None
    assert_allclose(found.theta, theta - np.clip(theta, -1, 1), atol=1e-5)


def test_demix_separates_spikes_from_cosines() -> None:
    spikes, cosines = np.zeros((2, 128))
    spikes[[9, 70]], cosines[[5, 31]] = (2, -3), (4, 1)
    wave = fft.idct(cosines, norm="ortho")
    for operator in (None, sparse.eye_array(128)):
        parts = cs.demix(spikes + wave, {"sparse": 5, "dct": 5}, operator=operator).parts
        assert_allclose(parts, [spikes, wave], atol=1e-3)


def test_tensor_takes_holes_lists_and_sparse_arrays(tmp_path: Path) -> None:
    random = np.random.default_rng(0)
    truth = np.einsum("ir,jr,kr->ijk", *(random.normal(size=(n, 2)) for n in (12, 10, 8)))
    seen = random.random(truth.shape) < 0.5
    model = cs.tensor(np.where(seen, truth, np.nan), out=tmp_path)
    assert rms(model.to_array() - truth) < 1e-3
    assert_allclose(model.predict(np.argwhere(~seen)), model.to_array()[~seen])
    assert_array_equal(cs.tensor(np.argwhere(seen), truth[seen]).weights, model.weights)
    assert_array_equal(cs.tensor(sparse.coo_array(truth * seen)).weights, model.weights)
    assert_array_equal(cs.Tensor.load(tmp_path).to_array(), model.to_array())
    with pytest.raises(ValueError, match="an entry of the shape"):
        model.predict([[0, 0, 8]])
    with pytest.raises(ValueError, match="whole numbers"):
        cs.tensor([[0, 0, -1]], [1.0])


def test_spectrum_takes_real_complex_and_dated_samples() -> None:
    times = np.arange(200)
    wave = 2 * np.exp(2j * np.pi * 0.1234 * times)
    for values in (wave, wave.real):
        found = cs.spectrum(values + noise(200))
        assert_allclose([found["frequency"], found["amplitude"]], [[0.1234], [2.0]], rtol=2e-3)
        assert rms(found.fitted - values) < 0.01
    hours = pd.date_range("2024-03-25", periods=200, freq="h", tz="Europe/Paris")
    table = cs.spectrum(pd.Series(wave.real + noise(200), hours)).to_frame()
    assert_allclose(table["frequency"], [24 * 0.1234], rtol=1e-3)


def test_fit_finds_shapes_and_templates() -> None:
    times = np.linspace(0, 10, 300)
    peaks = 3 * np.exp(-((times - 2) ** 2) / 0.18) + np.exp(-((times - 7) ** 2) / 0.5)
    found = cs.fit(peaks + noise(300), times, shape="gaussian")
    assert_allclose([found["mean"], found["sigma"]], [[2.0, 7.0], [0.3, 0.5]], atol=0.01)
    template, record = np.hanning(15) * np.sin(np.arange(15) / 2), noise(300)
    record[100:115] += 2 * template
    assert_allclose(cs.fit(record, templates=template)["time"], [100], atol=0.05)


def test_mixture_finds_two_components() -> None:
    random = np.random.default_rng(0)
    found = cs.mixture(np.r_[random.normal(-3, 1, 700), random.normal(4, 0.5, 300)])
    assert_allclose([found["weight"], found["mean"]], [[0.7, 0.3], [-3.0, 4.0]], atol=0.1)
    assert len(found) == 2 and found.fitted.shape == (1000,)


def test_mixture_labels_tilted_clusters() -> None:
    spread = np.array([[1.0, 0.9], [0.9, 1.0]])
    samples = np.random.default_rng(0).multivariate_normal([0, 0], spread, 600)
    samples[400:] += [4, -4]
    samples[0, 0] = np.nan
    found = cs.mixture(samples)
    assert found.labels.tolist() == [-1] + [0] * 399 + [1] * 200
    assert_allclose(found.covariances, [spread, spread], atol=0.2)
    assert found.probabilities[1:].min() > 0.99
    assert cs.mixture(samples, diagonal=True).summary["covariance"] == "diagonal"


def test_spectrum_and_fit_take_errors_and_give_them() -> None:
    times = np.arange(300.0)
    errors = np.where(times % 3 == 0, 100.0, 1.0)
    scatter = errors * noise(300)
    size = np.std(noise(300))
    tone = cs.spectrum(np.cos(times) + scatter, errors=size * errors)
    peak = cs.fit(1 / (1 + ((times - 100) / 8) ** 2) + scatter, errors=size * errors)
    assert peak.summary["shape"] == "lorentzian"
    for found in (tone, peak):
        assert found.errors is not None and found.errors["amplitude"][0] < size
        assert abs(found["amplitude"][0] - 1) < 4 * found.errors["amplitude"][0]
    with pytest.raises(ValueError, match="2 errors and 300 values"):
        cs.spectrum(times, errors=[1, 1])


def test_sysid_forecasts_the_rest_of_a_record() -> None:
    input = np.random.default_rng(1).normal(size=400)
    output = signal.lfilter([0, 1, 0.5], [1, -1.5, 0.7], input)
    system = cs.sysid(input, output + noise(400), train=300)
    assert system.summary["test_fit"] > 99
    assert system["radius"][0] == pytest.approx(0.7**0.5, abs=0.01)
    assert_allclose(system.simulate(input), system.fitted, atol=1e-8)


@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.int32, np.float32])
def test_localize_finds_a_point_in_each_frame(kind: Any, tmp_path: Path) -> None:
    across, down = (np.diff(special.ndtr((np.arange(25) - at) / 1.3)) for at in (15.3, 8.6))
    frames = np.random.default_rng(0).poisson(10 + 2000 * np.outer(down, across), (2, 24, 24))
    found = cs.localize(frames.astype(kind), pixel_size=100, psf_sigma=130, out=tmp_path)
    assert found["frame"].tolist() == [1, 2]
    assert_allclose([found["x"], found["y"]], [[1530] * 2, [860] * 2], atol=15)
    assert len(pd.read_csv(tmp_path / "localizations.csv")) == 2
