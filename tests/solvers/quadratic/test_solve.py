import cvxpy as cp
import daqp
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

from tests.mandates.cases import Case, random_case, simulate
from vbport import Constraints, InfeasibleError
from vbport.numerics.risk import DenseRisk
from vbport.solvers.mixture import solve_mixture
from vbport.solvers.quadratic.solve import (
    optimality_gap,
    project,
    quadratic_objective,
    solve_many,
    solve_quadratic,
)


def problem(seed, rows=200, **options):
    rng = np.random.default_rng(seed)
    returns = simulate(rows, int(rng.choice([1, 2, 5, 12, 40])), seed)
    case = random_case(returns.columns, seed, **options)
    return (
        case,
        returns.mean().to_numpy(),
        DenseRisk(returns.cov().to_numpy()),
        float(rng.choice([0.5, 5, 50])),
    )


@pytest.mark.parametrize("seed", range(80))
def test_random_mandates_agree_with_cvxpy_from_any_start(seed):
    case, *terms = problem(seed)
    expected, value = case.solve_mean_variance(*terms)
    for start in (None, np.random.default_rng(seed).normal(size=len(expected))):
        solution = solve_quadratic(case.mandate, *terms, start)
        case.mandate.check(solution.weights)
        assert solution.converged
        np.testing.assert_allclose(solution.weights, expected, atol=1e-5)
        assert quadratic_objective(case.mandate, solution.weights, *terms) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize("seed", range(200, 230))
def test_a_singular_covariance_reaches_the_same_value(seed):
    case, *terms = problem(seed, rows=4)
    solution = solve_quadratic(case.mandate, *terms)
    case.mandate.check(solution.weights)
    value = quadratic_objective(case.mandate, solution.weights, *terms)
    assert solution.converged
    assert value == pytest.approx(case.solve_mean_variance(*terms)[1], abs=1e-9)


def test_a_mandate_is_refused_exactly_when_cvxpy_finds_it_infeasible():
    outcomes = []
    for seed in range(300, 336):
        case, *terms = problem(seed, feasible=False)
        outcomes.append(case.solve_mean_variance(*terms) is None)
        if outcomes[-1]:
            with pytest.raises(InfeasibleError):
                solve_quadratic(case.mandate, *terms)
        else:
            case.mandate.check(solve_quadratic(case.mandate, *terms).weights)
    assert 5 < sum(outcomes) < 30


@pytest.mark.parametrize("seed", range(400, 420))
def test_the_gap_bounds_what_is_lost_and_vanishes_at_the_optimum(seed):
    case, mean, covariance, aversion = problem(seed)
    mandate = case.mandate
    best, value = case.solve_mean_variance(mean, covariance, aversion)

    def gap(weights):
        return optimality_gap(
            mandate, weights, aversion * covariance.times(weights - mandate.benchmark) - mean
        )

    other = project(mandate, best + np.random.default_rng(seed).normal(0, 0.1, len(best)))
    assert gap(other) >= quadratic_objective(mandate, other, mean, covariance, aversion) - value - 1e-10
    assert gap(solve_quadratic(mandate, mean, covariance, aversion).weights) < 1e-9


@pytest.mark.parametrize("seed", range(500, 515))
def test_projection_with_costs_agrees_with_cvxpy(seed):
    case = problem(seed)[0]._replace(benchmark=None)
    point, step = np.random.default_rng(seed).normal(0, 0.3, len(case.assets)), 20.0
    expected, _ = case.solve(lambda w: cp.sum_squares(w - point) / (2 * step))
    np.testing.assert_allclose(project(case.mandate, point, step), expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(600, 610))
def test_many_problems_equal_one_at_a_time(seed):
    case, mean, covariance, aversion = problem(seed)
    rng, covariance = np.random.default_rng(seed), covariance.dense()
    means, covariances = rng.normal(mean, 0.003, (4, len(mean))), covariance * rng.uniform(1, 2, (4, 1, 1))
    for stack in (covariances, covariance):
        pairs = zip(means, map(DenseRisk, np.broadcast_to(stack, covariances.shape)), strict=True)
        expected = [solve_quadratic(case.mandate, *pair, aversion).weights for pair in pairs]
        np.testing.assert_allclose(solve_many(case.mandate, means, stack, aversion), expected, atol=1e-8)


def test_open_bounds_give_the_closed_form():
    returns = simulate(200, 8)
    free = Case(returns.columns, Constraints(lower=None, upper=None, budget=(None, None)), cash_return=0.002)
    weights = solve_quadratic(
        free.mandate, returns.mean().to_numpy(), DenseRisk(returns.cov().to_numpy()), 3.0
    ).weights
    np.testing.assert_allclose(weights, np.linalg.solve(3 * returns.cov(), returns.mean() - 0.002), atol=1e-9)


@pytest.mark.parametrize("groups", [None, {"first": (["A0"], -1, 1)}])
def test_a_riskless_gain_without_bounds_is_refused(groups):
    returns = simulate(5, 12)
    case = Case(returns.columns, Constraints(lower=None, upper=None, groups=groups))
    with pytest.raises(InfeasibleError, match="infinitely large"):
        solve_quadratic(case.mandate, returns.mean().to_numpy(), DenseRisk(returns.cov().to_numpy()), 5.0)


@pytest.mark.filterwarnings("ignore:`cost` is")
def test_high_costs_leave_the_holdings_exactly_alone():
    returns = simulate(200, 6)
    held = pd.Series(np.random.default_rng(0).dirichlet(np.ones(6)), returns.columns)
    for limits in (Constraints(), Constraints(max_turnover=0.5)):
        mandate = Case(returns.columns, limits, held, cost=0.2).mandate
        weights = solve_quadratic(
            mandate, returns.mean().to_numpy(), DenseRisk(returns.cov().to_numpy()), 5.0
        ).weights
        np.testing.assert_array_equal(weights, held)


def test_a_mixture_of_many_draws_is_stationary_and_counts_its_components():
    returns, rng = simulate(200, 6), np.random.default_rng(0)
    means = rng.normal(returns.mean(), 0.01, (500, 6))
    covariances = returns.cov().to_numpy() * rng.uniform(0.3, 3, (500, 1, 1))
    mandate = Case(returns.columns, Constraints(lower=None, upper=None, budget=(None, None))).mandate

    def exponents(w):
        return -8 * means @ w + 32 * covariances @ w @ w

    solution = solve_mixture(mandate, means, covariances, np.zeros(500), 8.0)
    at_best = exponents(solution.weights)
    assert solution.objective == pytest.approx((logsumexp(at_best) - np.log(500)) / 8)
    for nudge in 1e-5 * np.eye(6):
        ahead, behind = (logsumexp(exponents(solution.weights + sign * nudge)) for sign in (1, -1))
        assert abs(ahead - behind) < 1e-12
    assert solution.effective_components == pytest.approx(
        np.exp(2 * logsumexp(at_best) - logsumexp(2 * at_best))
    )


def test_a_binding_turnover_limit_on_many_assets_takes_few_rounds(monkeypatch):
    returns, rounds, solve = simulate(600, 250), [], daqp.solve
    monkeypatch.setattr(daqp, "solve", lambda *terms, **options: rounds.append(1) or solve(*terms, **options))
    limits = Constraints(upper=4 / 250, max_turnover=0.5)
    case = Case(returns.columns, limits, pd.Series(1 / 250, returns.columns), cost=0.0001)
    terms = returns.mean().to_numpy(), DenseRisk(returns.cov().to_numpy()), 5.0
    weights = solve_quadratic(case.mandate, *terms).weights
    np.testing.assert_allclose(weights, case.solve_mean_variance(*terms)[0], atol=1e-5)
    assert len(rounds) <= 10
