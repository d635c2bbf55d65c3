import numpy as np
import pytest

from vbport.search.acquisitions.functions import upper_confidence_bound
from vbport.search.surrogates.neural_network import NegativeELBO, fit_bayesian_network


@pytest.fixture
def data():
    points = 0.4 * np.random.default_rng(0).random((40, 2))
    values = np.sin(8 * points[:, 0]) + 3 * points[:, 1]
    return points, (values - values.mean()) / values.std()


def differences(function, at, step=1e-5):
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]) / (
        2 * step
    )


def test_gradient_of_the_bound(data):
    generator = np.random.default_rng(1)
    bound = NegativeELBO(*data, generator)
    vector = bound.start + generator.standard_normal(len(bound.start))
    np.testing.assert_allclose(
        bound(vector)[1], differences(lambda v: bound(v)[0], vector), rtol=1e-4, atol=1e-4
    )


def test_gradient_of_the_confidence_bound(data):
    bound, point = (
        upper_confidence_bound(fit_bayesian_network(*data, np.random.default_rng(1)), 2.0),
        np.array([0.3, 0.6]),
    )
    expected = differences(lambda x: bound(x[None], False)[0][0], point)
    np.testing.assert_allclose(bound(point[None], True)[1][0], expected, rtol=1e-4)


def test_moments_match_networks_drawn_from_the_posterior(data):
    generator = np.random.default_rng(1)
    network, point = fit_bayesian_network(*data, generator), np.array([[0.3, 0.6]])
    hidden = generator.normal(network.weight_mean, np.sqrt(network.weight_variance), (20_000, 3, 48))
    output = generator.multivariate_normal(network.output_mean, network.output_covariance, 20_000)
    draws = np.sum(np.maximum(np.append(point - 0.5, 0.5) @ hidden, 0) * output, axis=1)
    mean, sd, *_ = network.predict(point)
    assert draws.mean() == pytest.approx(mean[0], abs=0.03 * sd[0])
    assert draws.std() == pytest.approx(sd[0], rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_it_fits_the_data_and_is_less_certain_away_from_them(data, seed):
    network = fit_bayesian_network(*data, np.random.default_rng(seed))
    assert np.std(network.predict(data[0]).mean - data[1]) < 0.15
    sd = network.predict(np.outer([0.2, 0.5, 0.75, 1.0], [1, 1])).sd
    assert (np.diff(sd) > 0).all()
    assert sd[-1] > 10 * sd[0]
