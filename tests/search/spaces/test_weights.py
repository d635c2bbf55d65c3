import cvxpy
import numpy as np
import pytest

from vbport.errors import DataError, InfeasibleError, OptionError
from vbport.search import Weights
from vbport.search.spaces.space import parse_bounds

SPACES = {
    "invested": {},
    "cash": {"budget": (0, 1)},
    "capped": {"upper": 0.3, "lower": {"a": 0.1}},
    "short": {"lower": -0.5, "budget": (0.2, 0.9)},
    "pinned": {"lower": {"b": 0.2}, "upper": {"b": 0.2}},
    "one point": {"upper": 0.25},
}


@pytest.mark.parametrize("options", SPACES.values(), ids=SPACES)
def test_every_point_is_a_feasible_portfolio(options):
    space, generator = Weights(list("abcd"), **options), np.random.default_rng(0)
    points = np.vstack(
        [space.latin_hypercube(10, 0), space.sample(50, generator), generator.normal(0.5, 2, (50, 4))]
    )
    weights = np.array([space.to_argument(space.from_unit(point)) for point in points])
    assert (weights >= space.lower).all() and (weights <= space.upper).all()
    np.testing.assert_allclose(np.clip(weights.sum(axis=1), *space.budget), weights.sum(axis=1), atol=1e-14)
    if space.budget[0] < space.budget[1]:
        assert weights.sum(axis=1).max() <= space.budget[1]


def test_snapping_is_the_projection():
    space = Weights(list("abcd"), upper={"a": 0.2, "b": 0.6})
    points = np.random.default_rng(1).normal(0.5, 1.0, (5, 4))
    nearest = cvxpy.Variable(points.shape)
    limits = [nearest >= 0, nearest <= 1, nearest @ space.widths == 1]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(nearest - points)), limits).solve(solver="CLARABEL")
    np.testing.assert_allclose(space.project(points), nearest.value, atol=1e-5)


def test_the_amount_invested_is_spread_evenly():
    sums = Weights(20, budget=(0, 1)).sample(2000, np.random.default_rng(0)).sum(axis=1)
    np.testing.assert_allclose(np.quantile(sums, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.04)


@pytest.mark.parametrize(
    ("assets", "options", "error", "words"),
    [
        (8, {"upper": 0.1}, InfeasibleError, "add up to 0.8"),
        (3, {"lower": 0.5}, InfeasibleError, "add up to 1.5"),
        (3, {"budget": (1, 0)}, OptionError, "reversed"),
        (["gold", "oil"], {"upper": {"gild": 0.1}}, DataError, "Did you mean 'gold'"),
        (["gold", "gold"], {}, OptionError, "more than once"),
        ("gold", {}, OptionError, "list of their names"),
        (0, {}, OptionError, "at least 1"),
    ],
)
def test_bad_weights(assets, options, error, words):
    with pytest.raises(error, match=words):
        Weights(assets, **options)


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ([], "one pair"),
        ((0, 1), "one pair"),
        ([(1, 0)], "reversed"),
        ([(0, np.inf)], "finite"),
        ({"a": (2, 2)}, "'a'"),
    ],
)
def test_bad_bounds(bounds, words):
    with pytest.raises(OptionError, match=words):
        parse_bounds(bounds)
