"""The maximum Sharpe ratio, and what is held where nothing beats cash."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from tests.combinations.recorded import recorded_case
from tests.objectives.fits import CASH, RETURNS, fit
from tests.samples import market, monthly
from vbport import Constraints, Costs, InfeasibleError, VBPortfolio
from vbport.baselines import Markowitz
from vbport.errors import DataWarning
from vbport.objectives import (
    MaxSharpe,
    MinRisk,
)


class TestSharpe:
    tangent = np.linalg.solve(RETURNS.cov(), RETURNS.mean())

    def test_a_free_scale_gives_the_largest_position(self):
        for limits, largest in (
            (Constraints(lower=-9, upper=9, budget=(0, 1.5)), 1.5 / self.tangent.sum()),
            (Constraints(lower=-0.1, upper=0.1, budget=(0, 1)), 0.1 / np.abs(self.tangent).max()),
        ):
            np.testing.assert_allclose(
                fit(MaxSharpe(), constraints=limits).weights_, largest * self.tangent, atol=1e-6
            )

    def test_a_target_scales_it(self):
        found = fit(
            MaxSharpe(), constraints=Constraints(lower=-9, upper=9, budget=(0, 5)), target_volatility=0.05
        )
        assert found.performance()["volatility"] == pytest.approx(0.05) and found.risk_aversion_ == 5
        assert found.objective_ == pytest.approx(-np.sqrt(self.tangent @ RETURNS.mean()))

    def test_no_portfolio_beats_cash(self):
        with pytest.warns(DataWarning, match="no portfolio beats cash") as caught:
            found = fit(MaxSharpe(), risk_free=0.5)
        assert len(caught) == 1
        np.testing.assert_allclose(found.weights_, fit(MinRisk()).weights_, atol=1e-9)
        with pytest.warns(DataWarning, match="no portfolio beats cash"):
            assert not fit(MaxSharpe(), risk_free=0.5, constraints=CASH).weights_.any()

    def test_a_ratio_without_end_is_refused(self):
        with pytest.raises(InfeasibleError, match="a return and no risk"):
            fit(MaxSharpe(), market(5, 12), constraints=Constraints(lower=-1))
        with pytest.raises(InfeasibleError, match="no largest portfolio"):
            fit(MaxSharpe(), constraints=Constraints(lower=-np.inf, upper=np.inf, budget=0))

    def test_three_assets_are_the_best_three(self):
        best = min(fit(MaxSharpe(), RETURNS[list(three)]).objective_ for three in combinations(RETURNS, 3))
        assert fit(MaxSharpe(), constraints=Constraints(max_assets=3)).objective_ == pytest.approx(best)

    def test_it_is_the_top_of_its_frontier(self):
        frontier = fit(MaxSharpe()).frontier()
        assert frontier.points["sharpe"].max() == pytest.approx(frontier.chosen["sharpe"])
        assert frontier.points["volatility"].nunique() > 10


@pytest.mark.parametrize(
    "options", [{"constraints": Constraints(max_assets=3)}, {"cost": Costs(per_order=50.0)}]
)
def test_where_nothing_beats_cash_a_discrete_search_gives_the_minimum_variance(options):
    rng = np.random.default_rng(0)
    returns = monthly(
        rng.normal(-0.05, 0.03, (60, 1)) + rng.normal(0, 1, (60, 8)) * np.linspace(0.02, 0.09, 8)
    )
    with pytest.warns(DataWarning, match="no portfolio beats cash"):
        found = Markowitz(objective=MaxSharpe(), risk_free=0.04, **options).fit(returns, capital=1e5)
    expected = Markowitz(objective=MinRisk(), **options).fit(returns, capital=1e5)
    np.testing.assert_allclose(found.weights_, expected.weights_, atol=1e-9)
    if "constraints" in options:
        assert -found.objective_ * 12**0.5 == pytest.approx(found.performance()["sharpe"])


MARKET_NEUTRAL = [
    "views",
    "max_sharpe",
    "short_positions",
    "market_neutral",
    "bounds_and_budget",
    "max_gross",
    "proportional_cost",
    "borrow",
]


@pytest.mark.parametrize("order", [1, -1])
def test_a_ratio_near_zero_still_gives_the_largest_position(order):
    case = recorded_case(654, only=[*MARKET_NEUTRAL, "model", "risk_aversion", "upper"])
    case.options["horizon"] = 4
    weights = case.strategy().fit(case.returns.iloc[4:64, ::order]).weights_
    np.testing.assert_allclose(weights.sort_index(), [-0.18187368, 0.18187368, 0, 0, 0], atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*no portfolio beats cash")
@pytest.mark.parametrize("order", [1, -1])
def test_a_market_neutral_fallback_is_exactly_cash(order):
    case = recorded_case(654, only=MARKET_NEUTRAL)
    strategy = case.strategy().set_params(horizon=4)
    fits = [
        clone(strategy).fit(case.returns.iloc[max(end - 60, 0) : end, ::order]) for end in range(12, 72, 4)
    ]
    fallbacks = [each.weights_ for each in fits if each.weights_.abs().max() < 1e-6]
    assert fallbacks
    assert not np.any(fallbacks)


@pytest.mark.filterwarnings("ignore:no portfolio beats cash", "ignore:`cost` is 0.5")
@pytest.mark.parametrize("cost", [0.001, 0.5])
def test_a_negligible_holding_does_not_make_the_ratio_infinite(cost):
    dust = pd.Series(1e-12, RETURNS.columns)
    options = {"constraints": CASH, "cost": cost}
    expected = fit(MaxSharpe(), holdings=0 * dust, **options).weights_
    np.testing.assert_allclose(fit(MaxSharpe(), holdings=dust, **options).weights_, expected, atol=1e-6)


def test_a_penalty_that_vanishes_with_the_position_does_not_make_the_ratio_infinite():
    cvxpy = pytest.importorskip("cvxpy")
    options = {"objective": MaxSharpe(), "constraints": Constraints(budget=(0, 1))}
    returns = market(75, 6) + 0.01
    plain = VBPortfolio(**options).fit(returns).weights_
    penalised = VBPortfolio(penalty=lambda w: 0.1 * cvxpy.sum_squares(w), **options).fit(returns).weights_
    assert 0 < (penalised**2).sum() < (plain**2).sum()
