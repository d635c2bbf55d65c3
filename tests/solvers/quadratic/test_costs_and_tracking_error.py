"""Impact, fees and the cap on tracking error, mixed with the linear limits."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import Case, random_frictions, simulate
from vbport import Constraints, MCMCPortfolio, VBPortfolio
from vbport.baselines import EGM, EqualWeight, Markowitz, MinVariance
from vbport.estimators.results import fit_of
from vbport.mandates.costs import Costs
from vbport.mandates.packed import TrackingCap
from vbport.numerics.risk import DenseRisk, LowRankRisk
from vbport.solvers.quadratic import market_impact as impact
from vbport.solvers.quadratic.general import solve_general
from vbport.solvers.quadratic.solve import (
    optimality_gap,
    project,
    quadratic_objective,
    solve_many,
    solve_quadratic,
)

# At these tolerances the oracle often stops a digit short, and says so.
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
RETURNS = simulate(120, 8)
MOMENTS = RETURNS.mean().to_numpy(), DenseRisk(RETURNS.cov().to_numpy())
EQUAL = pd.Series(1 / 8, RETURNS.columns)
MARKET = {"volume": 0 * EQUAL + 1e8, "volatility": RETURNS.tail(21).std(), "capital": 1e7}


def problem(seed, rows=200):
    rng = np.random.default_rng(seed)
    returns = simulate(rows, int(rng.choice([1, 2, 5, 12, 30])), seed)
    terms = returns.mean().to_numpy(), DenseRisk(returns.cov().to_numpy()), float(rng.choice([0.5, 5, 50]))
    return random_frictions(returns, seed), *terms


def assert_best(case, weights, *terms):
    expected, value = case.solve_mean_variance(*terms)
    case.mandate.check(np.asarray(weights))
    np.testing.assert_allclose(weights, expected, atol=1e-4)
    ours = quadratic_objective(case.mandate, np.asarray(weights), *terms)
    assert ours == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("seed", range(50))
def test_random_mandates_agree_with_cvxpy_and_do_not_depend_on_the_start(seed):
    case, *terms = problem(seed)
    cold = solve_quadratic(case.mandate, *terms)
    warm = solve_quadratic(case.mandate, *terms, np.random.default_rng(seed).normal(size=len(case.assets)))
    assert cold.converged and warm.converged
    assert_best(case, cold.weights, *terms)
    np.testing.assert_allclose(warm.weights, cold.weights, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(warm.weights == 0, cold.weights == 0)


@pytest.mark.parametrize("seed", range(100, 120))
def test_a_singular_risk_or_no_aversion_reaches_the_same_value(seed):
    case, mean, risk, aversion = problem(seed, rows=4)
    terms = mean, risk, aversion * (seed % 2)
    solution = solve_quadratic(case.mandate, *terms)
    case.mandate.check(solution.weights)
    assert solution.converged
    value = quadratic_objective(case.mandate, solution.weights, *terms)
    assert value == pytest.approx(case.solve_mean_variance(*terms)[1], abs=1e-8)


@pytest.mark.parametrize("seed", range(200, 215))
def test_a_low_rank_risk_gives_the_weights_of_its_dense_matrix(seed):
    case, mean, _, aversion = problem(seed)
    rng, mandate = np.random.default_rng(seed), case.mandate
    risk = LowRankRisk(rng.uniform(2e-4, 4e-4, len(mean)), rng.normal(0, 0.005, (2, len(mean))))
    answers = []
    for kind in (risk, DenseRisk(risk.dense())):
        answers.append(solve_quadratic(mandate.with_risk(kind), mean, kind, aversion))
    assert answers[0].converged
    np.testing.assert_allclose(answers[0].weights, answers[1].weights, rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(300, 315))
def test_the_gap_bounds_what_is_lost_and_projection_agrees_with_cvxpy(seed):
    case, mean, risk, aversion = problem(seed)
    mandate, point = case.mandate, np.random.default_rng(seed).normal(0, 0.3, len(mean))
    best, other = solve_quadratic(mandate, mean, risk, aversion).weights, project(mandate, point, 20.0)
    expected, _ = case.solve(lambda active: cp.sum_squares(active + mandate.benchmark - point) / 40)
    np.testing.assert_allclose(other, expected, atol=1e-4)
    gaps = [
        optimality_gap(mandate, w, aversion * risk.times(w - mandate.benchmark) - mean) for w in (best, other)
    ]
    values = [quadratic_objective(mandate, w, mean, risk, aversion) for w in (best, other)]
    assert gaps[0] < 1e-10
    assert gaps[1] >= values[1] - values[0] - 1e-12


def test_impact_on_independent_assets_has_its_closed_form_down_to_the_smallest_trade():
    free = Constraints(lower=None, upper=None, budget=(None, None))
    mandate = Case(RETURNS.columns, free, cost=Costs(proportional=0.001, impact=1.0), **MARKET).mandate
    trades = np.array([0, 1e-10, -1e-8, 1e-6, -1e-4, 0.01, -0.3, 2.0])
    mean = 0.01 * trades + np.sign(trades) * (0.001 + 1.5 * mandate.terms.impact * np.abs(trades) ** 0.5)
    weights = solve_quadratic(mandate, mean, DenseRisk(0.002 * np.eye(8)), 5.0).weights
    np.testing.assert_allclose(weights, trades, rtol=1e-4, atol=0)
    np.testing.assert_allclose(weights, trades, rtol=0, atol=1e-11)


def test_the_cap_on_a_free_book_scales_the_active_weights_and_counts_the_residual():
    free = Constraints(lower=None, upper=None, budget=(None, None), max_tracking_error=0.03)
    mandate = Case(RETURNS.columns, free, benchmark=EQUAL, covariance=MOMENTS[1].dense()).mandate
    mandate = mandate.with_tracking_cap(mandate.tracking._replace(residual=0.02**2 / 12))
    direction = np.linalg.solve(RETURNS.cov(), RETURNS.mean())
    active = direction * np.sqrt((0.03**2 - 0.02**2) / 12) / MOMENTS[1].volatility(direction)
    for aversion in (0.0, 5.0):
        weights = solve_quadratic(mandate, *MOMENTS, aversion).weights
        np.testing.assert_allclose(weights, EQUAL + active, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("mean", "expected"), [(-0.005, -0.3), (-0.001, 0), (0.005, 0.5), (0.012, 1), (0.02, 1.5)]
)
def test_fees_hold_a_weight_exactly_at_their_corners(mean, expected):
    limits, costs = Constraints(lower=-2, upper=2, budget=(-2, 2)), Costs(borrow=0.024, financing=0.06)
    mandate = Case(pd.Index(["A"]), limits, pd.Series({"A": 0.2}), costs).mandate
    weights = solve_quadratic(mandate, np.array([mean]), DenseRisk(np.array([[0.002]])), 5.0).weights
    assert weights[0] == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_start_at_the_answer_takes_one_round_and_leaves_untraded_assets_alone(monkeypatch):
    costs, rounds, expand = Costs(proportional=0.006, impact=1.0), [], impact._expand
    mandate = Case(RETURNS.columns, Constraints(), EQUAL, costs, **MARKET).mandate
    # The holdings are optimal, but for two assets whose means are further out than a trade costs.
    risk = MOMENTS[1]
    mean = 5.0 * risk.times(EQUAL.to_numpy()) + np.array([0.01, -0.01, 0, 0, 0, 0, 0, 0])
    cold = solve_quadratic(mandate, mean, risk, 5.0).weights
    monkeypatch.setattr(impact, "_expand", lambda *terms: rounds.append(1) or expand(*terms))
    trades = solve_quadratic(mandate, mean, risk, 5.0, cold).weights - 1 / 8
    assert len(rounds) == 1
    assert 0 < np.count_nonzero(trades) == np.count_nonzero(np.abs(trades) > 1e-6) < 8


def test_many_problems_each_agree_with_cvxpy():
    case = random_frictions(RETURNS, 1)
    means = np.random.default_rng(0).normal(MOMENTS[0], 0.003, (3, 8))
    for mean, weights in zip(means, solve_many(case.mandate, means, MOMENTS[1].dense(), 5.0), strict=True):
        assert_best(case, weights, mean, MOMENTS[1], 5.0)


def fit_with_everything(kind, **options):
    """The fit, and its case with the covariance by which that strategy measures the cap."""
    limits = Constraints(lower=-0.2, upper=0.6, budget=(0.9, 1.3), max_gross=1.6, max_tracking_error=0.04)
    held = pd.Series([0.3, -0.1, 0.2, 0.1, 0.0, 0.4, -0.05, 0.15], RETURNS.columns)
    costs = Costs(proportional=0.001, impact=1.0, borrow=0.01, financing=0.01)
    case = Case(RETURNS.columns, limits, held, costs, 2, EQUAL, 0.001, **MARKET)
    fit = kind(**case.options(), **options).fit(RETURNS, **case.market(RETURNS))
    assert fit.converged_
    return fit, case._replace(covariance=fit.covariance_.to_numpy())


def moments_of(fit):
    return fit.expected_returns_.to_numpy(), DenseRisk(fit.covariance_.to_numpy())


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (VBPortfolio, {}),
        (VBPortfolio, {"solver": "nested"}),
        (Markowitz, {"target_volatility": 0.03}),
        (VBPortfolio, {"target_volatility": 0.03}),
        (Markowitz, {}),
    ],
)
def test_strategies_agree_with_cvxpy_at_their_own_moments(kind, options):
    fit, case = fit_with_everything(kind, **options)
    assert_best(case, fit.weights_, *moments_of(fit), fit.risk_aversion_)
    if "target_volatility" in options:
        assert moments_of(fit)[1].volatility(fit.weights_ - EQUAL) * 12**0.5 == pytest.approx(0.03)


def test_the_baselines_without_a_mean_agree_with_cvxpy():
    fit, case = fit_with_everything(MinVariance)
    assert_best(case, fit.weights_, np.full(8, case.cash_return), moments_of(fit)[1], 5.0)
    fit, case = fit_with_everything(EqualWeight)
    alike = DenseRisk(RETURNS.var().mean() * np.eye(8))
    assert_best(case._replace(cash_return=0.0), fit.weights_, np.zeros(8), alike, 5.0)


@pytest.mark.parametrize(
    ("kind", "options"), [(EGM, {}), (MCMCPortfolio, {"draws": 400, "chains": 2, "random_state": 0})]
)
@pytest.mark.filterwarnings("ignore::vbport.errors.ConvergenceWarning")
def test_a_mixture_is_stationary_by_cvxpy(kind, options):
    fit, case = fit_with_everything(kind, **options)
    forecast, active = fit_of(fit).forecast, (fit.weights_ - EQUAL).to_numpy()
    risks = 5 * forecast.covariances @ active
    shares = np.exp(forecast.log_weights + 5 * (0.5 * risks - forecast.means) @ active)
    gradient = shares @ (risks - forecast.means) / shares.sum()
    expected, _ = case.solve(lambda a: gradient @ a + 0.005 * cp.sum_squares(a - active))
    np.testing.assert_allclose(fit.weights_, expected, atol=1e-4)


def test_the_frontier_and_the_intervals_plan_for_frictions():
    fit, case = fit_with_everything(Markowitz)
    for aversion, weights in fit.frontier([0.5, 5, 50]).weights.iterrows():
        assert_best(case, weights, *moments_of(fit), aversion)
    fit, case = fit_with_everything(VBPortfolio)
    free = case._replace(cost=0.0, constraints=replace(case.constraints, max_tracking_error=None))
    ours, plain = (
        strategy.weight_intervals(draws=30, random_state=0)
        for strategy in (fit, VBPortfolio(**free.options()).fit(RETURNS))
    )
    assert (ours["upper"] - ours["lower"]).mean() < 0.5 * (plain["upper"] - plain["lower"]).mean()


def test_a_tracking_cap_starts_from_its_last_multiplier_and_changes_nothing():
    returns = simulate(120, 20)
    cap = TrackingCap(0.005, np.full(20, 0.05), DenseRisk(returns.cov().to_numpy()))
    mandate = (
        Case(returns.columns, Constraints()).mandate.with_tracking_cap(cap)._replace(benchmark=cap.centre)
    )
    mean = returns.mean().to_numpy()
    weights = None
    for aversion in (1.0, 1.0, 1.1, 8.0, 1000.0, 2.0):  # The cap does not bind at the highest.
        weights = solve_quadratic(mandate, mean, cap.risk, aversion, weights).weights
        exact = solve_general(mandate, cap.risk, mean + aversion * cap.risk.times(cap.centre), aversion)
        np.testing.assert_allclose(weights, exact.weights, rtol=0, atol=1e-8)
