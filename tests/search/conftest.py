from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize


@pytest.fixture(scope="session")
def assert_gradient():
    """Check a function from points to (values, gradients) against central differences."""

    def check(function, points, *, step=1e-6, tolerance=1e-5):
        shifts = step * np.eye(points.shape[1])
        slopes = [(function(points + one)[0] - function(points - one)[0]) / (2 * step) for one in shifts]
        gradients = function(points)[1]
        atol = tolerance * np.abs(gradients).max()
        np.testing.assert_allclose(gradients, np.transpose(slopes), rtol=tolerance, atol=atol)

    return check


@pytest.fixture(scope="session")
def market():
    """Five normal assets, whose least CVaR a convex solver finds."""
    mean, volatility = np.array([0.04, 0.06, 0.08, 0.10, 0.14]), np.array([0.08, 0.12, 0.2, 0.18, 0.3])
    covariance = np.outer(volatility, volatility) * (0.3 + 0.7 * np.eye(5))

    def risk(weights):
        return 2.665 * np.sqrt(weights @ covariance @ weights) - mean @ weights

    def optimum(floor, *, invested=False):
        limits = [
            {"type": "ineq", "fun": lambda weights: mean @ weights - floor},
            {"type": "eq" if invested else "ineq", "fun": lambda weights: 1 - weights.sum()},
        ]
        return minimize(risk, np.full(5, 0.2), bounds=[(0, 1)] * 5, constraints=limits, tol=1e-12).fun

    return SimpleNamespace(risk=risk, gain=lambda weights: mean @ weights, optimum=optimum, mean=mean)
