import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, Matern

from vbport.search.surrogates import matern
from vbport.search.surrogates.gaussian_process import (
    GPPosterior,
    GPSurrogate,
    Hyperparameters,
    NegativeLogPosterior,
)

FIXED = Hyperparameters(np.array([0.3, 0.8, 2.0]), 1.7, 0.4, 1e-3)


def bumpy(points):
    return 50 + 7 * np.sin(5 * points[:, 0]) + 3 * points[:, 1] ** 2


@pytest.fixture
def points():
    return np.random.default_rng(0).random((40, 3))


def peer(points, values):
    kernel = FIXED.amplitude * Matern(FIXED.lengthscales, nu=2.5) + FIXED.trend * DotProduct(1.0)
    model = GaussianProcessRegressor(kernel, alpha=FIXED.noise, optimizer=None, normalize_y=True)
    return model.fit(points - 0.5, values)


def test_predictions_match_scikit_learn(points):
    known, new = points[:30], points[30:]
    ours = GPPosterior(known, bumpy(known), FIXED).predict(new)
    mean, sd = peer(known, bumpy(known)).predict(new - 0.5, return_std=True)
    np.testing.assert_allclose(ours.mean, mean, rtol=1e-10)
    np.testing.assert_allclose(ours.sd, sd, rtol=1e-8)


def test_likelihood_matches_scikit_learn(points):
    values, centred = bumpy(points), points - 0.5
    targets = (values - values.mean()) / values.std()
    data = centred, FIXED.to_kernel(centred.T.copy()), targets
    ours = matern.negative_log_likelihood(*data, FIXED.noise, np.empty(6))
    assert -ours == pytest.approx(peer(points, values).log_marginal_likelihood(), rel=1e-10)


def test_gradients_of_the_prediction(points, assert_gradient):
    model = GPPosterior(points[:30], bumpy(points[:30]), FIXED)
    assert_gradient(lambda at: model.predict(at, True)[::2], points[30:])
    assert_gradient(lambda at: model.predict(at, True)[1::2], points[30:])


def test_gradient_of_the_hyperparameters(points, assert_gradient):
    logs = np.random.default_rng(1).normal(-1.0, 1.0, (4, 6))
    assert_gradient(NegativeLogPosterior(points, bumpy(points) - 50), logs)


def test_fit_finds_the_noise_and_the_idle_variable():
    generator = np.random.default_rng(2)
    points = generator.random((250, 3))
    model = GPSurrogate().fit(points, bumpy(points) + 0.5 * generator.standard_normal(250))
    assert model.noise_sd == pytest.approx(0.5, rel=0.15)
    assert model.hyperparameters.lengthscales[2] > 5 * model.hyperparameters.lengthscales[0]
    assert np.std(model.predict(points).mean - bumpy(points)) < 0.2


def test_the_kriging_believer_keeps_the_mean_and_removes_the_uncertainty(points):
    model = GPPosterior(points[:10], bumpy(points[:10]), FIXED)
    before, after = model.predict(points[10:]), model.kriging_believer(points[10:12]).predict(points[10:])
    np.testing.assert_allclose(after.mean, before.mean, rtol=1e-10)
    assert (after.sd[:2] < model.noise_sd).all() and (before.sd[:2] > 3 * model.noise_sd).all()


@pytest.mark.parametrize("level", [0.0, 3.0, 1e200])
def test_constant_values_at_repeated_points(level):
    at = (
        GPSurrogate().fit(np.full((8, 2), 0.3), np.full(8, level)).predict(np.array([[0.3, 0.3], [0.9, 0.1]]))
    )
    np.testing.assert_allclose(at.mean, level)
    assert (at.sd > 0).all() and np.isfinite(at.sd).all()
