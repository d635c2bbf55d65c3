"""The limits that are not convex, against an enumeration of every choice."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import Case, random_case, simulate
from vbport import Constraints, Costs, VBPortfolio
from vbport.baselines import EqualWeight, Markowitz
from vbport.data.history import check_returns
from vbport.errors import InfeasibleError
from vbport.forecasts.base import solve_mean_variance
from vbport.forecasts.plug_in import PlugInForecast, sample_moments
from vbport.mandates.cost_terms import OrderFee
from vbport.mandates.discrete_limits import CardinalityLimit, MinimumOrder, MinimumPosition
from vbport.objectives import MaxSharpe, MinRisk
from vbport.solvers.discrete.search import solve_discrete


def solver(size, seed, aversion=10.0):
    forecast = PlugInForecast(check_returns(simulate(80, size, seed)), sample_moments)
    return lambda convex: solve_mean_variance(forecast, convex, forecast.mean, forecast.risk, aversion, None)


def with_fee(mandate, fee):
    return mandate.adding(OrderFee(np.full(mandate.size, fee)))


def ranges(mandate, i, fee):
    """Each way of holding one asset, as (low, high, fee)."""
    held, least, order = mandate.holdings[i], mandate.terms.min_position, mandate.terms.min_trade
    sides = [(least, np.inf), (-np.inf, -least)] if least else [(-np.inf, np.inf)]
    moves = [(held + order, np.inf), (-np.inf, held - order)] if order else [(-np.inf, np.inf)]
    ways = [(0.0, 0.0, fee * (held != 0))]
    ways += [(held, held, 0.0)] * bool((fee or order) and held != 0 and abs(held) >= least)
    ways += [(max(a, c), min(b, d), fee) for a, b in sides for c, d in moves]
    ways = [(max(low, mandate.lower[i]), min(high, mandate.upper[i]), paid) for low, high, paid in ways]
    return [way for way in ways if way[0] <= way[1]]


def enumerated(mandate, solve, fee=0.0):
    best = np.inf
    for ways in product(*(ranges(mandate, i, fee) for i in range(mandate.size))):
        lower, upper, fees = np.array(ways).T
        if np.count_nonzero((lower != 0) | (upper != 0)) > (mandate.terms.max_assets or mandate.size):
            continue
        if lower.sum() <= mandate.budget_high + 1e-12 and upper.sum() >= mandate.budget_low - 1e-12:
            try:
                answer = solve(mandate.relaxed().with_bounds(lower, upper)._replace(explains_conflicts=False))
            except InfeasibleError:
                continue
            best = min(best, answer.objective + fees.sum())
    return best


def compare(mandate, solve, fee=0.0):
    exact, mandate = enumerated(mandate, solve, fee), with_fee(mandate, fee) if fee else mandate
    if exact == np.inf:
        with pytest.raises(InfeasibleError, match="conflict|cannot be met"):
            solve_discrete(mandate, solve)
        return
    answer, gap = solve_discrete(mandate, solve)
    mandate.check(answer.weights)
    assert answer.objective == pytest.approx(exact, rel=1e-7, abs=1e-12)
    assert gap == pytest.approx(exact - solve(mandate.relaxed()).objective, abs=1e-9)


def drawn(seed, size):
    """A random mandate with a random choice of the limits, and a fee."""
    rng = np.random.default_rng(seed)
    mandate = random_case(pd.Index([f"A{i}" for i in range(size)]), seed).mandate
    if count := [None, size - 1, size - 2][rng.integers(3)]:
        mandate = mandate.adding(CardinalityLimit(-np.inf, count))
    if position := rng.choice([0, 0.08, 0.2]):
        mandate = mandate.adding(MinimumPosition(position))
    if order := rng.choice([0, 0.05, 0.15]):
        mandate = mandate.adding(MinimumOrder(order))
    return mandate, rng.choice([0, 1e-4, 1e-3])


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_the_limits_and_fees_is_met_exactly(seed):
    mandate, fee = drawn(seed, 4)
    compare(mandate, solver(4, seed), fee)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_large_positions_are_the_best_of_all_subsets(seed):
    returns, solve = simulate(80, 14, seed), solver(14, seed, 40.0)
    fit = Markowitz(risk_aversion=40, constraints=Constraints(max_assets=4, min_position=0.2)).fit(returns)
    plain, values = Case(returns.columns, Constraints()).mandate, []
    for some in (some for count in range(1, 5) for some in combinations(range(14), count)):
        chosen = np.isin(np.arange(14), some)
        values.append(solve(plain.with_bounds(0.2 * chosen, 1.0 * chosen)).objective)
    assert -fit.certainty_equivalent_ == pytest.approx(min(values), rel=1e-9)


@pytest.mark.parametrize("objective", [None, MaxSharpe(), MinRisk(), MinRisk("cvar")])
def test_each_objective_weighs_a_fee_in_its_own_units(objective):
    returns = simulate(120, 5) + 0.01
    held, orders = pd.Series(0.2, returns.columns), []
    for fee in (1e-6, 5000.0):
        strategy = VBPortfolio(objective=objective, cost=Costs(per_order=fee))
        orders.append((strategy.fit(returns, holdings=held, capital=1e5).weights_ != held).sum())
    assert orders == [5, 0]


def test_the_sharpe_ratio_is_net_of_the_fees():
    returns = simulate(120, 5)
    fit = Markowitz(objective=MaxSharpe(), cost=Costs(per_order=30.0)).fit(returns, capital=1e5)
    earned = returns @ fit.weights_ - 3e-4 * np.count_nonzero(fit.weights_)
    assert -fit.objective_ == pytest.approx(earned.mean() / earned.std())


def test_many_assets_meet_every_limit_at_once():
    returns = simulate(200, 120)
    held, limits = (
        pd.Series(1 / 120, returns.columns),
        Constraints(max_assets=40, min_position=0.02, min_order=1500),
    )
    strategy = VBPortfolio(objective=MinRisk(), constraints=limits, cost=Costs(per_order=0.1))
    weights = strategy.fit(returns, holdings=held, capital=1e5).weights_
    kept = weights[weights != 0]
    assert 5 < len(kept) <= 40
    assert kept.min() >= 1 / 120 + 0.015 - 1e-9


@pytest.mark.filterwarnings("ignore:the tracking error is")
def test_a_cap_on_tracking_error_is_met_with_few_assets_or_named():
    def fit(cap):
        limits = Constraints(max_assets=3, max_tracking_error=cap)
        return Markowitz(benchmark="equal", constraints=limits).fit(returns)

    returns = simulate(120, 8)
    closest = Markowitz(objective=MinRisk(), benchmark="equal", constraints=Constraints(max_assets=3))
    least = closest.fit(returns).performance()["tracking_error"]
    assert fit(1.01 * least).performance()["tracking_error"] <= 1.0101 * least
    with pytest.raises(InfeasibleError, match=r"max_tracking_error=.* and max_assets=3"):
        fit(0.9 * least)


@pytest.mark.filterwarnings("ignore:the volatility is")  # It jumps where a position appears.
def test_a_target_volatility_keeps_the_least_position():
    limits = Constraints(min_position=0.1, budget=(0, 1))
    for target in (0.04, 0.06, 0.08):
        weights = Markowitz(constraints=limits, target_volatility=target).fit(simulate(120, 8)).weights_
        assert weights[weights != 0].min() >= 0.1 - 1e-9


def test_equal_weights_keep_the_first_columns():
    weights = EqualWeight(constraints=Constraints(max_assets=3)).fit(simulate(60, 9)).weights_
    assert weights.to_numpy() == pytest.approx([1 / 3] * 3 + [0] * 6)
