from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import simulate
from vbport import Account, Constraints, Costs
from vbport.baselines import LedoitWolf
from vbport.errors import ConvergenceWarning, OptionError
from vbport.solvers.conic import highs


@pytest.mark.parametrize("rate", ["0", "0.001"])
def test_cash_that_pays_to_the_cent_buys_every_share(rate):
    rng = np.random.default_rng(0)
    for cents, count in zip(
        rng.integers(100, 90_000, 40).tolist(), rng.integers(1, 900, 40).tolist(), strict=True
    ):
        price = Decimal(cents) / 100
        account = Account({"A": float(price)}, cash=float(price * count * (1 + Decimal(rate))))
        trades = account.orders({"A": 1.0}, cost=float(rate))
        assert (trades.orders["A"], trades.cash) == (count, 0)


def test_a_cent_too_little_buys_one_share_less():
    assert Account({"A": 412.35}, cash=1237.04).orders({"A": 1.0}).orders["A"] == 2


def test_a_failure_of_the_integer_program_is_said_and_still_rounds_well(monkeypatch):
    monkeypatch.setattr(highs, "run_highs", lambda _: "kSolveError")
    with pytest.warns(ConvergenceWarning, match="rounds the orders failed"):
        trades = Account({"A": 100, "B": 100}, cash=1000).orders({"A": 0.58, "B": 0.42})
    assert trades.orders.to_dict() == {"A": 6, "B": 4}


def test_fees_and_the_least_order_worked_by_hand():
    account = Account({"A": 10, "B": 10, "C": 10, "D": 1}, shares={"A": 50, "B": 40, "C": 9, "D": 3}, cash=7)
    trades = account.orders(
        {"A": 0.45, "B": 0.55}, cost=Costs(per_order=5), constraints=Constraints(min_order=80)
    )
    # A's 50 is too small an order, and D is worth less than its fee. C brings 85, and 7 + 85 − 5 buys 8 B.
    assert trades.orders.to_dict() == {"C": -9, "B": 8}
    assert (trades.cost, trades.cash) == (10, 7)


@pytest.mark.parametrize("seed", range(40))
def test_no_order_is_under_the_least_and_fees_never_overspend(seed):
    rng = np.random.default_rng(seed)
    prices = pd.Series(np.exp(rng.uniform(1, 5, 8)).round(2))
    shares = (rng.dirichlet(np.ones(8)) * 5000 / prices).round()
    account, targets = Account(prices, shares=shares, cash=100 * rng.random()), rng.dirichlet(np.ones(8))
    costs = Costs(proportional=0.002, per_order=4)
    trades = account.orders(pd.Series(targets), cost=costs, constraints=Constraints(min_order=200))
    values = trades.orders * prices[trades.orders.index]
    assert ((values.abs() >= 200) | (shares[values.index] + trades.orders == 0)).all()
    assert trades.cost == pytest.approx(0.002 * values.abs().sum() + 4 * len(values))
    assert trades.cash == pytest.approx(account.cash - values.sum() - trades.cost) and trades.cash >= 0
    assert (shares.add(trades.orders, fill_value=0) >= 0).all()


def test_a_fit_charges_its_orders_the_square_root_law():
    returns = simulate(120, 4)
    volumes = pd.DataFrame([[1e6, 2e6, 4e6, 8e6]] * 120, returns.index, returns.columns)
    account, costs = Account(pd.Series(10.0, returns.columns), cash=500_000), Costs(impact=0.5)
    fit = LedoitWolf(cost=costs, horizon=12).fit(returns, volumes=volumes, capital=account.wealth)
    trades = fit.orders(account)
    value = trades.table["value"].abs()
    expected = 0.5 * returns.iloc[-21:].std() * value * np.sqrt(value / volumes.iloc[0])
    assert trades.cost == pytest.approx(expected.sum()) and 0 <= trades.cash < 0.1 * trades.cost
    with pytest.raises(OptionError, match="needs volumes"):
        account.orders(fit.weights_, cost=costs)


def test_orders_keep_the_limit_on_active_weights():
    returns = simulate(120, 4)
    fit = LedoitWolf(constraints=Constraints(max_active=0.05), benchmark="equal", risk_aversion=0.1).fit(
        returns
    )
    after = fit.orders(Account(pd.Series([70.0, 7, 11, 3], returns.columns), cash=10_000)).table[
        "weight_after"
    ]
    assert fit.weights_.max() == pytest.approx(0.3) and (after - 0.25).abs().max() <= 0.05 + 1e-4
