import moocore
import numpy as np
import pytest

from vbport.search.acquisitions.hypervolume import log_expected_hypervolume_improvement, nondominated_cells
from vbport.search.surrogates.gaussian_process import GPPosterior, Hyperparameters, Prediction


class Normal:
    def __init__(self, mean, sd):
        self.prediction = Prediction(np.array([mean]), np.array([sd]), np.empty((0, 1)), np.empty((0, 1)))

    def predict(self, points, gradient=False):
        return self.prediction


def log_ehvi(front, means, sds):
    cells = nondominated_cells(front, np.ones(front.shape[1]))
    return log_expected_hypervolume_improvement(list(map(Normal, means, sds)), cells)(None, False)[0][0]


def gain(front, value):
    reference = np.ones(len(value))
    return moocore.hypervolume([*front, value], ref=reference) - moocore.hypervolume(
        [*front, reference], ref=reference
    )


def curved_front(objectives, count):
    directions = np.abs(np.random.default_rng(0).standard_normal((count, objectives)))
    return 0.9 * directions / np.linalg.norm(directions, axis=1, keepdims=True)


@pytest.mark.parametrize("objectives", [2, 3])
def test_matches_monte_carlo(objectives):
    front = curved_front(objectives, 9)
    means, sds = np.array([0.6, 0.5, 0.7])[:objectives], np.array([0.2, 0.4, 0.1])[:objectives]
    gains = [gain(front, draw) for draw in np.random.default_rng(1).normal(means, sds, (20_000, objectives))]
    error = np.std(gains) / np.sqrt(len(gains))
    assert error < 0.03 * np.mean(gains)
    assert np.exp(log_ehvi(front, means, sds)) == pytest.approx(np.mean(gains), abs=3 * error)


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("count", [0, 1, 6, 40])
def test_a_certain_value_gains_its_own_volume(objectives, count):
    generator = np.random.default_rng(count)
    # Rounding makes ties, and some points are dominated or lie beyond the reference.
    front = generator.uniform(0.1, 1.2, (count, objectives)).round(1)
    for value in generator.uniform(-0.2, 0.8, (30, objectives)):
        assert np.exp(log_ehvi(front, value, [1e-9] * objectives)) == pytest.approx(
            gain(front, value), abs=1e-9
        )


def test_cells_grow_linearly():
    assert len(nondominated_cells(curved_front(2, 50), np.ones(2)).lower) == 51
    assert len(nondominated_cells(curved_front(3, 50), np.ones(3)).lower) <= 101


def test_hopeless_values_are_still_ranked():
    logs = [log_ehvi(curved_front(2, 5), [mean, mean], [1e-3, 1e-3]) for mean in (0.95, 2.0, 50.0)]
    assert np.isfinite(logs).all() and logs[0] > logs[1] > logs[2]


@pytest.mark.parametrize("objectives", [2, 3])
def test_gradient(objectives, assert_gradient):
    generator, front = np.random.default_rng(2), curved_front(objectives, 9)
    points, fixed = generator.random((9, 4)), Hyperparameters(np.full(4, 0.7), 1.0, 0.1, 1e-4)
    models = [GPPosterior(points, column, fixed) for column in front.T]
    acquisition = log_expected_hypervolume_improvement(models, nondominated_cells(front, np.ones(objectives)))
    assert_gradient(lambda at: acquisition(at, True), generator.random((12, 4)))
