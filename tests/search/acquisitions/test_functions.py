import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import log_ndtr
from scipy.stats import norm

from vbport.search import Weights
from vbport.search.acquisitions import functions as acquisition
from vbport.search.acquisitions import normal_tails
from vbport.search.acquisitions.optimize import maximize_acquisition
from vbport.search.spaces.quasi_newton import FeasibleRegion, multistart_bfgs
from vbport.search.spaces.space import Space
from vbport.search.surrogates.gaussian_process import GPPosterior, Hyperparameters, NegatedSurrogate

STANDARD = np.zeros(1), np.ones(1), np.empty((0, 1)), np.empty((0, 1))


@pytest.mark.parametrize("best", [-300.0, -25.1, -24.9, -5.0, 0.0, 4.0])
def test_improvement_matches_its_integral_far_into_the_tail(best):
    relative, _ = quad(lambda t: np.exp(log_ndtr(t) - log_ndtr(best)), best - 40 / max(1, -best), best)
    expected = log_ndtr(best) + np.log(relative)
    assert normal_tails.log_improvement(*STANDARD, best)[0][0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("low", "high"), [(-1.0, 0.5), (-np.inf, -30.0), (30.0, np.inf), (8.0, 8.1)])
def test_interval_probability(low, high):
    expected = np.log(norm.sf(low) - norm.sf(high) if low > 0 else norm.cdf(high) - norm.cdf(low))
    assert normal_tails.log_interval(*STANDARD, low, high)[0][0] == pytest.approx(expected, abs=1e-7)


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


@pytest.mark.parametrize(("minimum", "maximum"), [(1.0, 1.0), (0.0, 1.0), (-np.inf, np.inf)])
def test_descent_stays_feasible_and_matches_slsqp(minimum, maximum):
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


def peak_at(centre):
    return lambda points, _: (-100 * ((points - centre) ** 2).sum(axis=1), -200 * (points - centre))


def test_maximum_over_weights_is_the_projection():
    nothing = np.empty((0, 3))
    peak, generator = peak_at(np.array([0.9, 0.5, -0.2])), np.random.default_rng(0)
    found = maximize_acquisition(peak, Weights(3), generator, near=nothing, avoid=nothing)
    np.testing.assert_allclose(found, [0.7, 0.3, 0.0], atol=1e-4)


def test_maximum_over_a_mixed_space_is_not_repeated():
    space, generator = Space({"days": (1, 9), "kind": ["a", "b", "c"]}), np.random.default_rng(0)
    wanted = space.to_unit({"days": 7, "kind": "b"})[None]
    first = maximize_acquisition(peak_at(wanted), space, generator, near=wanted[:0], avoid=wanted[:0])
    second = maximize_acquisition(peak_at(wanted), space, generator, near=wanted, avoid=wanted)
    assert space.from_unit(first) == {"days": 7, "kind": "b"}
    assert space.from_unit(second) in ({"days": 6, "kind": "b"}, {"days": 8, "kind": "b"})
