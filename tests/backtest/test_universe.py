import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vbport import Constraints, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight, LedoitWolf
from vbport.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::vbport.errors.DataWarning")


@pytest.mark.parametrize(("min_history", "joins"), [(None, 54), (6, 36)])
def test_a_late_listing_joins_once_it_has_a_history(monthly, spy, min_history, joins):
    monthly.iloc[:30, 0] = np.nan
    result = walk_forward(
        monthly, {"spy": spy, "ours": EqualWeight()}, window=24, rebalance=1, min_history=min_history
    )
    for weights in result.weights.values():
        assert_allclose(weights["A"], np.where(np.arange(24, 90) >= joins, 0.2, 0))
    pd.testing.assert_frame_equal(spy.windows[joins - 24], monthly.iloc[30:joins])


def test_our_strategies_keep_the_long_histories_beside_a_short_one(monthly):
    monthly.iloc[:30, 0] = np.nan
    result = walk_forward(monthly, {"vb": VBPortfolio()}, window=40, rebalance=50, min_history=10)
    cold = VBPortfolio().fit(monthly.iloc[:40])
    assert list(cold.n_observations_) == [10, 40, 40, 40, 40]
    assert_allclose(result.weights["vb"].iloc[0], cold.weights_, atol=1e-6)


def test_a_delisted_asset_is_bought_until_it_stops_and_sold_at_its_last_price(monthly):
    monthly.iloc[31:, 0] = np.nan

    def first_column(past):
        return {past.columns[0]: 1.0}

    with pytest.warns(DataWarning, match="'A' stopped trading"):
        result = walk_forward(monthly, {"s": first_column}, window=24, rebalance=3, cost=0.01)
    assert list(result.weights["s"]["A"].iloc[:4]) == [1, 1, 1, 0]
    expected = [monthly.iloc[30, 0], 0, 0, 0.98 * (1 + monthly.iloc[33, 1]) - 1]
    assert_allclose(result.returns["s"].iloc[6:10], expected, atol=1e-15)


def test_a_holiday_is_not_a_sale_and_no_return_is_counted_twice(spy):
    days = pd.bdate_range("2020", periods=60)
    prices = pd.DataFrame({"A": np.exp(np.random.default_rng(2).normal(0, 0.01, 60).cumsum())}, days)
    returns = prices.drop(days[38:42]).pct_change().reindex(days)
    with pytest.warns(DataWarning, match="4 empty cells.*closed markets"):
        result = walk_forward(returns, {"s": spy}, window=20, rebalance=5, cost=0)
    assert result.universe.all(axis=None)
    assert result.wealth()["s"].iloc[-1] == pytest.approx(prices["A"].iloc[-1] / prices["A"].iloc[19])


def test_a_long_pause_takes_an_asset_out_until_it_trades_again(monthly, spy):
    monthly.iloc[40:45, 0] = np.nan
    result = walk_forward(monthly, spy, window=24, rebalance=1, max_gap=2)
    assert list(np.flatnonzero(~result.universe["A"]) + 24) == [43, 44, 45]


def test_with_nothing_to_hold_the_portfolio_is_cash(monthly, spy):
    monthly.iloc[40:42] = np.nan
    with pytest.warns(DataWarning, match="no asset could be held at 2 of the 66 rebalances"):
        result = walk_forward(monthly, {"s": spy}, window=24, rebalance=1, cost=0, risk_free=0.1)
    assert_allclose(result.returns["s"].iloc[17:19], 1.1 ** (1 / 12) - 1)
    with pytest.raises(DataError, match="no asset can be held"):
        walk_forward(monthly * np.nan, spy, window=24)


@pytest.mark.parametrize("change", ["other returns", "delisting", "listing", "no more rows"])
def test_changing_the_future_never_changes_a_past_weight(monthly, change):
    monthly.iloc[:10, 3] = monthly.iloc[:70, 4] = monthly.iloc[33, 1] = np.nan
    outside = pd.DataFrame({"yield": np.random.default_rng(3).normal(size=90)}, monthly.index)
    strategies = {
        "vb": VBPortfolio(),
        "planning": VBPortfolio(cost=0.002),
        "function": lambda past: past.mean().rank() / past.mean().rank().sum(),
    }

    def weights(returns, predictors, cash):
        options = {"window": 24, "rebalance": 3, "min_history": 12, "risk_free": cash}
        result = walk_forward(returns, strategies, predictors=predictors, **options)
        return np.hstack([frame.loc[: monthly.index[60]] for frame in result.weights.values()])

    cash = pd.Series(0.001, monthly.index)
    before = weights(monthly, outside, cash)
    outside.iloc[60:], cash.iloc[60:] = 9.0, 0.01
    if change == "other returns":
        monthly.iloc[60:] *= -3
    elif change == "delisting":
        monthly.iloc[60:, 0] = np.nan
    elif change == "listing":
        monthly.iloc[60:, 4] = 0.1
    else:
        monthly = monthly.iloc[:61]
    assert_array_equal(weights(monthly, outside, cash), before)


@pytest.mark.parametrize("name", ["us20_listings_daily", "g20_daily_gaps", "crypto14_daily"])
@pytest.mark.parametrize("min_history", [None, 60])
def test_ragged_real_panels_run_to_the_end(panel, name, min_history):
    returns = panel(name)
    strategies = {"vb": VBPortfolio(), "lw": LedoitWolf(), "ew": EqualWeight()}
    result = walk_forward(returns, strategies, window=252, rebalance=42, min_history=min_history)
    assert result.returns.index[-1] == returns.index[-1]
    assert np.isfinite(result.summary()).all(axis=None)
    has_traded = returns.notna().cummax().shift(fill_value=False).loc[result.universe.index]
    assert not (result.universe & ~has_traded).any(axis=None)
    for weights in result.weights.values():
        assert_allclose(weights.where(result.universe, 0).sum(axis=1), 1, atol=1e-8)
        assert not weights.where(~result.universe, 0).any(axis=None)


def test_a_forced_sale_too_large_for_the_turnover_limit_is_left_out_of_it(monthly):
    monthly.iloc[50:, 0] = np.nan
    strategy = EqualWeight(constraints=Constraints(max_turnover=0.05))
    result = walk_forward(monthly, {"s": strategy}, window=24, rebalance=6)
    assert result.weights["s"]["A"].iloc[-1] == 0
    assert_allclose(result.weights["s"].sum(axis=1), 1)
    assert (result.turnover["s"].iloc[1:] > 0.05 + 1e-8).sum() == 1
    assert any("max_turnover=0.05" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore::vbport.errors.VbportWarning")
@pytest.mark.parametrize("takes_holdings", [False, True])
def test_a_delisted_asset_is_sold_even_if_the_strategy_fails(monthly, takes_holdings):
    def only_once(past):
        return np.full(5, 0.2) if past.index[0] == monthly.index[0] else None

    monthly.iloc[50:, 0] = np.nan
    strategy = (lambda past, holdings: only_once(past)) if takes_holdings else only_once
    result = walk_forward(monthly, {"s": strategy}, window=24, rebalance=6, cost=0, on_error="hold")
    positions = 0.2 * (1 + monthly.iloc[24:].fillna(0)).prod()
    assert result.wealth()["s"].iloc[-1] == pytest.approx(positions.sum())
    last = result.weights["s"].iloc[-1]
    assert last["A"] == 0 and last.sum() < 0.95 and np.count_nonzero(result.turnover["s"]) == 2
