import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from vbport.backtest import walk_forward


def run(rows, weights, **options):
    """Hold constant target weights over `rows`, after a window of two quiet periods."""
    returns = pd.DataFrame([[0.01, -0.01], [-0.01, 0.01], *rows], columns=["A", "B"])
    return walk_forward(returns, {"s": lambda past: weights}, window=2, periods_per_year=12, **options)


def test_a_ledger_worked_by_hand():
    result = run([[0.1, -0.1], [0.2, 0.0], [-0.1, 0.1]], [0.5, 0.5], rebalance=2, cost=0.01)
    # Buying costs 1%. The halves become 0.55 and 0.45, then 0.66 and 0.45: 0.21 / 1.11 must be traded back.
    traded = 0.21 / 1.11
    assert_allclose(result.returns["s"], [-0.01, 0.11, -0.01 * traded], atol=1e-15)
    assert_allclose(result.turnover["s"], [1, traded])
    assert_allclose(result.costs["s"], [0.01, 0.01 * traded])
    assert list(result.weights["s"].index) == [2, 4]
    assert result.summary().loc["s", "wealth"] == pytest.approx(0.99 * (1.11 - 0.0021))


@pytest.mark.parametrize(
    "weights", [[0.3, 0.2, 0, 0.1, 0], [1.0, -0.6, 0.9, 0.2, -0.1], [0.5, -0.5, 0, 0, 0]]
)
def test_the_ledger_agrees_with_an_account_kept_in_money(monthly, weights):
    cash_returns = pd.Series(np.linspace(0.0, 0.004, 90), monthly.index)
    costs = pd.Series([0.001, 0.002, 0.003, 0.004, 0.005], monthly.columns)
    result = walk_forward(
        monthly, {"s": lambda past: weights}, window=20, rebalance=4, cost=costs[::-1], risk_free=cash_returns
    )
    positions, cash, wealth = np.zeros(5), 1.0, []
    for period in range(20, 90):
        if period % 4 == 0:
            total = positions.sum() + cash
            total -= costs.to_numpy() @ np.abs(np.multiply(weights, total) - positions)
            positions, cash = np.multiply(weights, total), total * (1 - sum(weights))
        positions = positions * (1 + monthly.to_numpy()[period])
        cash *= 1 + cash_returns.iloc[period]
        wealth.append(positions.sum() + cash)
    assert_allclose(result.wealth()["s"], wealth, rtol=1e-12)


def test_cash_compounds_to_the_yearly_rate():
    result = run([[0.02, -0.03]] * 12, [0, 0], risk_free=0.05)
    assert result.wealth()["s"].iloc[-1] == pytest.approx(1.05)


@pytest.mark.parametrize(("weights", "crash"), [([3, -2], [-0.3, 0.2]), ([1 / 3, 2 / 3], [-1, -1])])
def test_a_portfolio_that_is_wiped_out_stops_at_zero(weights, crash):
    result = run([[0.01, 0.01], crash, [0.3, 0.1], [0.3, 0.1]], weights, rebalance=3, cost=0)
    assert_allclose(result.returns["s"], [0.01, -1, 0, 0])
    assert_allclose(result.weights["s"], [weights, [0, 0]])
    summary = result.summary().loc["s"]
    assert (summary["wealth"], summary["annual_return"], summary["max_drawdown"]) == (0, -1, 1)
    assert result.notes == ["strategy 's' was wiped out in row 3, and stays at zero."]


@pytest.mark.parametrize("expanding", [False, True])
def test_agreement_with_skfolio_at_zero_cost(monthly, expanding):
    selection = pytest.importorskip("skfolio.model_selection")
    from skfolio import MultiPeriodPortfolio
    from skfolio.optimization import MeanRisk

    if "weight_drift" not in inspect.getsource(MultiPeriodPortfolio):
        pytest.skip("this skfolio does not let weights drift")
    folds = selection.WalkForward(test_size=7, train_size=36, reduce_test=True, expand_train=expanding)
    theirs = selection.cross_val_predict(
        MeanRisk(), monthly, cv=folds, portfolio_params={"weight_drift": True}
    )
    ours = walk_forward(monthly, {"s": MeanRisk()}, window=36, rebalance=7, cost=0, expanding=expanding)
    assert_allclose(ours.returns["s"], theirs.returns, atol=1e-9)
    assert_allclose(ours.weights["s"], [portfolio.weights for portfolio in theirs], atol=1e-8)
