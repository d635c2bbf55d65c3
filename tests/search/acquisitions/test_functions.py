import numpy as np
import pytest

from vbport.search.acquisitions import functions as acquisition
from vbport.search.surrogates.gaussian_process import GPPosterior, Hyperparameters, NegatedSurrogate


@pytest.mark.parametrize(
    "make",
    [
        lambda model: acquisition.log_expected_improvement(model, 0.5),
        lambda model: acquisition.log_expected_improvement(NegatedSurrogate(model), -30.0),
        lambda model: acquisition.log_probability_between(model, 0.9, 1.1),
        lambda model: acquisition.sum_of(
            acquisition.log_expected_improvement(model, 1.0),
            acquisition.scaled(acquisition.log_probability_between(model, 1.0, np.inf), 4.0),
        ),
    ],
)
def test_gradients(make, assert_gradient):
    points = np.random.default_rng(0).random((20, 2))
    model = GPPosterior(points[:8], points[:8].sum(axis=1), Hyperparameters(np.full(2, 0.3), 1.0, 0.1, 1e-4))
    assert_gradient(lambda at: make(model)(at, True), points[8:])
