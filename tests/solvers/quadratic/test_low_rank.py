import tracemalloc

import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import Case, random_case, simulate
from vbport import Constraints, DataError, InfeasibleError
from vbport.numerics.risk import DenseRisk, LowRankRisk
from vbport.solvers.quadratic.low_rank import solve_low_rank
from vbport.solvers.quadratic.low_rank.hessian import DualHessian
from vbport.solvers.quadratic.solve import optimality_gap, project, quadratic_objective, solve_quadratic


def model(size, count, seed):
    rng, returns = np.random.default_rng(seed), simulate(count + 1, size, seed)
    factors = (returns - returns.mean()).to_numpy() / np.sqrt(count)
    return (
        returns.columns,
        rng.normal(0.007, 0.004, size),
        LowRankRisk(rng.uniform(1e-4, 2e-3, size), factors),
    )


def learn(risk, share, rng):
    """Take away this share of the variance of a few portfolios."""
    views = rng.normal(size=(min(3, len(risk.specific)), len(risk.specific)))
    covariances = risk.times(views.T)
    return risk.less(np.linalg.solve(np.linalg.cholesky(views @ covariances / share), covariances.T))


DEFINITE = {
    "factors": lambda risk, rng: risk,
    "no factors": lambda risk, rng: LowRankRisk(risk.specific, risk.factors[:0]),
    "weak views": lambda risk, rng: learn(risk, 0.02, rng),
    "strong views": lambda risk, rng: learn(risk, 0.99, rng),
}
SINGULAR = {
    "no diagonal": lambda risk, rng: LowRankRisk(0 * risk.specific, risk.factors),
    "some diagonal": lambda risk, rng: LowRankRisk(risk.specific * (risk.specific > 1e-3), risk.factors),
    "tiny diagonal": lambda risk, rng: LowRankRisk(risk.specific ** rng.uniform(1, 4), risk.factors),
    "no risk": lambda risk, rng: risk.scaled(0.0),
}


def problem(seed, kind="factors", **options):
    rng = np.random.default_rng(seed)
    assets, mean, risk = model(int(rng.choice([1, 2, 5, 12, 40, 90])), int(rng.choice([1, 4, 20, 60])), seed)
    mandate = random_case(assets, seed, **options).mandate
    return mandate, mean, (DEFINITE | SINGULAR)[kind](risk, rng), float(rng.choice([0.5, 5, 50, 5000]))


def solve_densely(mandate, mean, risk, aversion):
    return solve_quadratic(mandate, mean, DenseRisk(risk.dense()), aversion).weights


@pytest.mark.parametrize("kind", DEFINITE)
def test_the_weights_and_their_corners_are_the_dense_solvers_from_any_start(kind):
    for seed in range(24):
        mandate, *terms = problem(seed, kind)
        expected = solve_densely(mandate, *terms)
        for start in (None, expected, np.random.default_rng(seed).normal(size=mandate.size)):
            weights, _, converged = solve_quadratic(mandate, *terms, start)
            assert converged
            np.testing.assert_allclose(weights, expected, rtol=0, atol=1e-9)
            for corner in (0.0, mandate.lower, mandate.upper, mandate.holdings):
                at_corner = expected == corner
                np.testing.assert_array_equal(weights[at_corner], expected[at_corner])


@pytest.mark.parametrize("kind", [*SINGULAR, "no aversion"])
def test_a_singular_problem_reaches_the_same_value(kind):
    for seed in range(100, 120):
        mandate, mean, risk, aversion = problem(seed, kind if kind in SINGULAR else "weak views")
        terms = mean, risk, aversion if kind in SINGULAR else 0.0
        weights, _, converged = solve_quadratic(mandate, *terms)
        mandate.check(weights)
        assert converged
        expected = quadratic_objective(mandate, solve_densely(mandate, *terms), *terms)
        assert quadratic_objective(mandate, weights, *terms) == pytest.approx(expected, abs=1e-10)


def test_a_conflict_is_named_as_the_dense_solvers_name_it():
    def outcome(solve, seed):
        try:
            solve(*problem(seed, feasible=False))
        except InfeasibleError as error:
            return str(error)
        return None

    outcomes = [outcome(solve_quadratic, seed) for seed in range(300, 320)]
    assert outcomes == [outcome(solve_densely, seed) for seed in range(300, 320)]
    assert 2 < outcomes.count(None) < 18


@pytest.mark.parametrize("aversion", [0.0, 5.0])
@pytest.mark.parametrize("grouped", [False, True])
def test_a_riskless_return_with_open_bounds_is_refused(aversion, grouped):
    assets, mean, risk = model(30, 5, 0)
    limits = Constraints(lower=None, upper=None, groups={"some": (assets[:9], 0, 0.5)} if grouped else None)
    mandate, singular = Case(assets, limits).mandate, LowRankRisk(np.zeros(30), risk.factors)
    with pytest.raises(InfeasibleError, match="infinitely large"):
        solve_quadratic(mandate, mean, singular, aversion)
    least = solve_quadratic(mandate, 0 * mean, singular, 5.0)
    assert least.converged
    assert singular.volatility(least.weights) < 1e-10


@pytest.mark.parametrize("part", range(3))
def test_numbers_that_are_not_finite_are_refused(part):
    assets, mean, risk = model(30, 5, 0)
    (mean, risk.specific, risk.factors[2])[part][4] = np.nan
    with pytest.raises(DataError, match="not finite"):
        solve_quadratic(Case(assets, Constraints()).mandate, mean, risk, 5.0)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_of_the_objective_do_not_matter(unit):
    assets, mean, risk = model(60, 8, 1)
    mandate = Case(assets, Constraints(lower=-0.1, max_gross=1.6)).mandate
    weights = solve_quadratic(mandate, unit * mean, risk.scaled(unit), 5.0).weights
    np.testing.assert_allclose(weights, solve_densely(mandate, mean, risk, 5.0), atol=1e-9)


def test_holdings_that_miss_the_budget_by_rounding_may_stay_untraded():
    assets, mean, risk = model(60, 8, 1)
    mandate = Case(assets, Constraints(max_turnover=0.0), pd.Series(1 / 60, assets)).mandate
    mandate = mandate.with_budget(1 + 3e-11, 1 + 3e-11)
    for start in (None, mandate.holdings):
        solution = solve_quadratic(mandate, mean, risk, 5.0, start)
        assert solution.converged
        np.testing.assert_allclose(solution.weights, mandate.holdings, atol=1e-9)


def market(size):
    """130/30 with sectors that make up the budget, a limit on turnover, and costs."""
    assets, mean, risk = model(size, 30, 2)
    held = pd.Series(np.random.default_rng(2).dirichlet(np.ones(size)), assets)
    sectors = {k: (assets[k::10], 0.09, 0.11) for k in range(10)}
    limits = Constraints(lower=-0.01, upper=0.02, groups=sectors, max_gross=1.6, max_turnover=0.9)
    return Case(assets, limits, held, 0.001).mandate, mean, risk


def test_a_large_mandate_agrees_with_the_dense_solver():
    mandate, mean, risk = market(400)
    weights = solve_quadratic(mandate, mean, risk, 50.0).weights
    np.testing.assert_allclose(weights, solve_densely(mandate, mean, risk, 50.0), rtol=0, atol=1e-9)


def test_a_start_on_the_right_face_needs_one_factorisation_or_two(monkeypatch):
    mandate, mean, risk = market(2000)
    start, calls, reduce = solve_quadratic(mandate, mean, risk, 50.0).weights, [], DualHessian.reduce
    monkeypatch.setattr(DualHessian, "reduce", lambda *arguments: calls.append(1) or reduce(*arguments))
    assert solve_quadratic(mandate, mean, risk, 50.0 + 1e-6, start).converged
    assert 1 <= len(calls) <= 2


def test_twenty_thousand_assets_take_little_memory_and_give_a_true_gap():
    mandate, mean, risk = market(20_000)
    solve_quadratic(*market(100), 5.0)  # Compiling is not counted.
    tracemalloc.start()
    weights, gap, scale, _ = solve_low_rank(mandate, risk, mean, 50.0, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    mandate.check(weights)
    assert peak < 30e6
    assert gap < 1e-10 * scale
    assert optimality_gap(mandate, weights, 50 * risk.times(weights) - mean) < 1e-10 * scale
    np.testing.assert_allclose(project(mandate, weights), weights, atol=1e-12)


def test_every_asset_free_matches_the_closed_form():
    assets, mean, risk = model(1500, 20, 3)
    mandate = Case(assets, Constraints(lower=None, upper=None)).mandate
    tangent, least = np.linalg.solve(5 * risk.dense(), np.column_stack([mean, np.ones(1500)])).T
    expected = tangent + (1 - tangent.sum()) * least / least.sum()
    np.testing.assert_allclose(solve_quadratic(mandate, mean, risk, 5.0).weights, expected, atol=1e-9)
