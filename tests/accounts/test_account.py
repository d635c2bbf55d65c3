import warnings
from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd
import pytest

from vbport import Account, Constraints, DataError
from vbport.errors import DataWarning


def test_a_trade_list_worked_by_hand():
    account = Account({"A": 100, "B": 30, "C": 7}, shares={"A": 8, "C": 10}, cash=130)
    assert account.weights.to_dict() == pytest.approx({"A": 0.8, "C": 0.07})
    trades = account.orders({"A": 0.5, "B": 0.5}, cost=0.01)
    # The sales bring 370 less 3.70. With the cash that is 496.30, and 16 of B at 30.30 take 484.80.
    assert list(trades.orders.items()) == [("A", -3), ("C", -10), ("B", 16)]
    assert (trades.cash, trades.cost) == pytest.approx((11.5, 8.5))


@pytest.mark.filterwarnings("ignore:orders in whole shares leave a fraction")
@pytest.mark.parametrize("seed", range(60))
def test_orders_are_whole_near_the_targets_and_never_overspend(seed):
    rng = np.random.default_rng(seed)
    size, shorts = int(rng.integers(1, 15)), seed % 4 == 0
    prices = pd.Series(np.exp(rng.uniform(0, 7, size)).round(2))
    wealth = 10 ** rng.uniform(2, 7)
    shares = (rng.dirichlet(np.ones(size)) * wealth / prices * (rng.random(size) < 0.6)).round(seed % 3)
    targets = rng.dirichlet(np.ones(size) / 2).round(2) - shorts * 0.1 * rng.random(size)
    targets[0] += rng.choice([1, 1, 0.8]) - targets.sum() if shorts else 0
    targets = pd.Series(targets / max(targets.sum(), 1))
    rate, account = (
        rng.choice([0, 0.001, 0.02]),
        Account(prices, shares=shares, cash=wealth * rng.random() ** 4),
    )
    trades = account.orders(targets, cost=rate)
    values = [order * Fraction(prices[asset]) for asset, order in trades.orders.items()]
    left = Fraction(account.cash) - sum(value + Fraction(rate) * abs(value) for value in values)
    assert trades.orders.dtype == np.int64
    assert trades.cash >= 0
    assert trades.cash == pytest.approx(float(left), abs=1e-6)
    after = shares.add(trades.orders, fill_value=0)
    assert shorts or (after >= 0).all()
    allowance = prices + trades.cost + 2 * rate * prices.sum() + (seed % 3 > 0) * prices.sum()
    assert ((after * prices - targets * account.wealth).abs() <= allowance + 1e-6).all()


@pytest.mark.parametrize("seed", range(10))
def test_no_other_affordable_rounding_is_nearer(seed):
    rng = np.random.default_rng(seed)
    prices, targets = pd.Series(rng.uniform(20, 400, 7)), pd.Series(rng.dirichlet(np.ones(7)))
    options = (np.floor(targets * 5000 / prices).to_numpy() + np.array([*product((0, 1), repeat=7)])) * [
        prices
    ]
    options = options[options.sum(axis=1) <= 5000]
    distances = np.abs(options - targets.to_numpy() * 5000).sum(axis=1) + 5000 - options.sum(axis=1)
    trades = Account(prices, cash=5000).orders(targets)
    distance = (trades.table["value"] - targets * 5000).abs().sum() + trades.cash
    assert distance == pytest.approx(distances.min(), rel=5e-3)


def test_staying_put_makes_no_orders():
    account = Account({"A": 33.33, "B": 0.07, "C": 911.1}, shares={"A": 7, "B": 1001.5, "C": -1}, cash=1000)
    assert account.orders(account.weights, cost=0.01).orders.empty
    assert Account({"A": 1.0}, cash=5).orders({"A": 0.0}).cash == 5


def test_only_the_planned_loan_is_taken():
    trades = Account({"A": 7.0, "B": 13.0}, cash=10_000).orders({"A": 0.9, "B": 0.6}, cost=0.01)
    assert -5000 <= trades.cash < -4980


def test_sales_pay_off_a_loan_and_their_own_cost():
    trades = Account({"A": 1.0}, shares={"A": 1500}, cash=-500).orders({"A": 1.0}, cost=0.02)
    assert trades.orders["A"] == -np.ceil(500 / 0.98)


def test_rounding_takes_the_side_that_keeps_the_limits():
    account, targets = Account({"A": 102, "B": 10, "C": 1}, cash=1000), {"A": 0.3, "B": 0.309, "C": 0.3}
    assert account.orders(targets).orders["A"] == 3
    for limits in ({"upper": {"A": 0.3}}, {"groups": {"first": (["A"], None, 0.3)}}):
        assert account.orders(targets, constraints=Constraints(budget=(0, 1), **limits)).orders["A"] == 2


def test_a_limit_that_no_rounding_keeps_is_reported():
    limits = Constraints(groups={"first": (["A"], 0.49, 0.51)})
    with pytest.warns(DataWarning, match="in whole shares, group 'first'"):
        Account({"A": 400, "B": 1}, cash=1000).orders({"A": 0.5, "B": 0.5}, constraints=limits)


def test_a_table_gives_the_last_prices_and_a_stale_one_is_reported():
    dates = pd.date_range("2024-01-01", periods=3)
    account = Account(pd.DataFrame({"A": [1, 2, 4], "B": [5, 10, np.nan]}, dates), cash=100)
    with warnings.catch_warnings(action="error"):
        assert account.orders({"A": 1}).orders["A"] == 25
    with pytest.warns(DataWarning, match="'B'.*2024-01-02"):
        assert account.orders({"B": 1}).orders["B"] == 10


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Account({"AAPL": 1}, shares={"APPL": 1}), "Did you mean 'AAPL'"),
        (lambda: Account({"A": 1}), "nothing to invest"),
        (lambda: Account({"A": 0}, shares={"A": 1}, cash=1), "price of 'A' is 0"),
        (lambda: Account({"A": 1}, shares={"A": np.nan}), "'A'"),
        (lambda: Account({"A": 1, "B": np.nan}, cash=9).orders({"B": 1}), "price of 'B' is nan"),
        (lambda: Account({"A": 1}, cash=9).orders({"B": 1}), "'B'"),
        (lambda: Account({"A": 1e-20}, cash=9).orders({"A": 1}), "Check the prices"),
    ],
)
def test_bad_accounts_are_refused(attempt, words):
    with pytest.raises(DataError, match=words):
        attempt()
