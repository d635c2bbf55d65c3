import numpy as np
import pytest
from scipy.optimize import minimize

from vbport.search.spaces.quasi_newton import FeasibleRegion, multistart_bfgs


@pytest.mark.parametrize(("minimum", "maximum"), [(1.0, 1.0), (0.0, 1.0), (-np.inf, np.inf)])
def test_bfgs_stays_feasible_and_matches_slsqp(minimum, maximum):
    generator = np.random.default_rng(1)
    root, centre = generator.standard_normal((9, 6)), generator.normal(0.3, 0.5, 6)

    def bowl(points):
        assert (points >= 0).all() and (points <= 1).all()
        assert (points.sum(axis=1) >= minimum - 1e-12).all() and (points.sum(axis=1) <= maximum + 1e-12).all()
        residuals = (points - centre) @ root.T
        return np.cosh(residuals).sum(axis=1), np.sinh(residuals) @ root

    starts = generator.dirichlet(np.ones(6), 3)
    region = FeasibleRegion(np.zeros((3, 6)), np.ones((3, 6)), np.ones(6), minimum, maximum)
    _, values = multistart_bfgs(bowl, starts, region, steps=100, tolerance=1e-10, first_step=0.1)
    inside = {"type": "ineq", "fun": lambda x: [x.sum() - max(minimum, -9), min(maximum, 9) - x.sum()]}
    expected = minimize(
        lambda x: np.cosh(root @ (x - centre)).sum(),
        starts[0],
        bounds=[(0, 1)] * 6,
        constraints=inside,
        tol=1e-12,
    )
    np.testing.assert_allclose(values, expected.fun, rtol=1e-7)
