"""Flows, bands and taxes in a backtest, against a ledger in money and shares that is written out here."""

import copy
import json
import os

import cvxpy
import numpy as np
import pandas as pd
import pytest

from vbport import Account, Constraints, Taxes
from vbport.backtest import walk_forward
from vbport.backtest.account_history import money_weighted_return
from vbport.backtest.account_ledger import trades_for_flow
from vbport.baselines import EqualWeight, MinVariance
from vbport.errors import DataWarning, OptionError, VbportWarning

MIX = {"mix": {"A": 0.6, "B": 0.4}}


class PlainAccount:
    """Cash, and for each asset a list of lots [shares, basis, date]."""

    def __init__(self, cash, size, taxes):
        self.cash = cash
        self.lots = [[] for _ in range(size)]
        self.prices = np.full(size, 100.0)
        self.taxes = taxes
        self.gains = {"short": 0.0, "long": 0.0}
        self.carried = 0.0
        self.bought_on = {}
        self.lost_on = {}
        self.date = None

    def values(self):
        return np.array([sum(lot[0] for lot in lots) for lots in self.lots]) * self.prices

    def wealth(self):
        return self.cash + self.values().sum()

    def term(self, lot):
        return "long" if (self.date - lot[2]).days > self.taxes.long_after_days else "short"

    def rate(self, term):
        return self.taxes.long_term if term == "long" else self.taxes.short_term

    def is_recent(self, dates, asset):
        days = self.taxes.wash_days
        return days > 0 and asset in dates and (self.date - dates[asset]).days <= days

    def is_wash(self, asset, lot):
        return lot[1] > self.prices[asset] * (1 + 1e-12) and self.is_recent(self.bought_on, asset)

    def in_order(self, asset):
        lots = self.lots[asset]
        price = self.prices[asset]
        if self.taxes.method == "average" and lots:
            average = sum(lot[0] * lot[1] for lot in lots) / sum(lot[0] for lot in lots)
            for lot in lots:
                lot[1] = average
        if self.taxes.method != "least-tax":
            return lots
        return sorted(
            lots, key=lambda lot: (self.is_wash(asset, lot), self.rate(self.term(lot)) * (1 - lot[1] / price))
        )

    def saleable(self, asset):
        value = 0.0
        for lot in self.in_order(asset):
            if self.is_wash(asset, lot):
                break
            value += lot[0] * self.prices[asset]
        return value

    def sell(self, asset, money, is_order=False):
        shares = money / self.prices[asset]
        for lot in self.in_order(asset):
            sold = min(lot[0], shares)
            gain = sold * (self.prices[asset] - lot[1])
            self.gains[self.term(lot)] += gain
            if is_order and gain < -1e-7:
                self.lost_on[asset] = self.date
            lot[0] -= sold
            shares -= sold
        self.lots[asset] = [lot for lot in self.lots[asset] if lot[0] > 1e-9]
        self.cash += money

    def buy(self, asset, money):
        self.lots[asset].append([money / self.prices[asset], self.prices[asset], self.date])
        self.bought_on[asset] = self.date
        self.cash -= money

    def sell_fraction(self, fraction):
        for asset, value in enumerate(self.values()):
            self.sell(asset, fraction * value)

    def settle(self):
        loss = self.carried + sum(-gain for gain in self.gains.values() if gain < 0)
        tax = 0.0
        for term in sorted(self.gains, key=self.rate, reverse=True):
            gain = max(self.gains[term], 0.0)
            tax += self.rate(term) * max(gain - loss, 0.0)
            loss = max(loss - gain, 0.0)
        self.carried = loss
        self.gains = {"short": 0.0, "long": 0.0}
        return tax


def orders_for_flow(gaps, flow):
    """Raise a level, by bisection, until the gaps above it add up to the flow."""
    gaps = np.sign(flow) * gaps
    amount = min(abs(flow), gaps.sum())
    low, high = 0.0, np.abs(gaps).max()
    for _ in range(100):
        level = (low + high) / 2
        low, high = (level, high) if np.maximum(gaps - level, 0).sum() > amount else (low, level)
    return np.sign(flow) * np.maximum(gaps - level, 0)


def plain_backtest(returns, targets, every, capital, flows, band, taxes, cost, cash_return):
    """Return the balances, the taxes paid and the balance after selling everything. Row 0 is not tested."""
    account = PlainAccount(capital, returns.shape[1], taxes)
    account.date = returns.index[0]
    waiting = 0.0
    arrived = 0.0
    balances, paid = [], []
    for row in range(1, len(returns)):
        if (row - 1) % every == 0:
            wealth = account.wealth()
            orders = targets[row - 1] * wealth - account.values()
            drifts = account.values() / (wealth - arrived) - targets[row - 1]
            arrived = 0.0
            is_within = row > 1 and band is not None and np.abs(drifts).max() <= band
            if is_within:
                orders = orders_for_flow(orders, waiting)
            net = orders.sum()
            for asset in range(len(orders)):
                orders[asset] = max(orders[asset], -account.saleable(asset))
                if account.is_recent(account.lost_on, asset):
                    orders[asset] = min(orders[asset], 0.0)
            purchases = orders[orders > 0].sum()
            if purchases and orders.sum() > net:
                orders[orders > 0] *= max(1 - (orders.sum() - net) / purchases, 0.0)
            for asset, order in enumerate(orders):
                if order > 1e-6:
                    account.buy(asset, order)
                elif order < -1e-6:
                    account.sell(asset, -order, is_order=True)
            waiting = waiting - orders.sum() if is_within else 0.0
            fee = cost * np.abs(orders).sum()
            cash = account.cash
            account.sell_fraction(fee / wealth)
            account.cash = cash * (1 - fee / wealth)
            assert account.wealth() == pytest.approx(wealth - fee)
        account.date = returns.index[row]
        account.prices = account.prices * (1 + returns.iloc[row].to_numpy())
        account.cash *= 1 + cash_return
        is_last = row == len(returns) - 1
        if is_last:
            sold = copy.deepcopy(account)
            sold.sell_fraction(1.0)
            after_sale = sold.cash + flows[row] - sold.settle()
        tax = account.settle() if is_last or account.date.month == 12 else 0.0
        shortfall = tax - flows[row] - max(account.cash, 0.0)
        waiting += flows[row] - tax
        arrived += flows[row] - tax
        if shortfall > 0 and not is_last and row % every:
            account.sell_fraction(shortfall / (1 - cost) / account.values().sum())
            account.cash -= cost * shortfall / (1 - cost)
            waiting += shortfall
            arrived += shortfall
        account.cash += flows[row] - tax
        balances.append(account.wealth())
        paid.append(tax)
    return balances, paid, after_sale


@pytest.mark.parametrize("seed", range(int(os.environ.get("VBPORT_LEDGERS", 24))))
def test_balances_and_tax_agree_to_the_cent_with_a_plain_ledger(seed):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2015-03-31", periods=50, freq="ME")
    returns = pd.DataFrame(rng.normal(0.008, 0.06, (50, 4)), dates, list("ABCD"))
    targets = rng.dirichlet(np.full(4, rng.choice([1, 100])), 50) * rng.choice([1, 0.9])
    targets[:, 3] *= rng.random(50) < rng.choice([0.7, 1])
    flows = rng.normal(rng.choice([-500, 2000]), 3000, 50) * (rng.random(50) < 0.7)
    taxes = Taxes(method=["fifo", "least-tax", "average"][seed % 3], wash_days=int(rng.choice([0, 45, 100])))
    every = int(rng.choice([1, 2, 5]))
    band = rng.choice([None, 0.08])
    cost = rng.choice([0.0, 0.003])
    result = walk_forward(
        returns,
        {"s": pd.DataFrame(targets, dates, returns.columns)},
        rebalance=every,
        capital=1e6,
        flows=pd.Series(flows, dates).iloc[1:],
        band=band,
        taxes=taxes,
        cost=cost,
        risk_free=pd.Series(0.002, dates),
    )
    balances, paid, after_sale = plain_backtest(returns, targets, every, 1e6, flows, band, taxes, cost, 0.002)
    assert result.balance()["s"].to_numpy() == pytest.approx(balances, abs=0.005, rel=0)
    assert result.account.tax["s"].to_numpy() == pytest.approx(paid, abs=0.005, rel=0)
    assert result.summary().loc["s", "balance_after_sale"] == pytest.approx(after_sale, abs=0.005, rel=0)


def test_flows_and_tax_leave_the_returns_time_weighted(monthly):
    plain = walk_forward(monthly, MIX, window=24, rebalance=6, cost=0, capital=1e5)
    assert plain.balance().to_numpy() == pytest.approx(1e5 * plain.wealth().to_numpy())
    retired = walk_forward(
        monthly, MIX, window=24, rebalance=6, cost=0, capital=1e5, flows=-6000, taxes=Taxes()
    )
    pd.testing.assert_frame_equal(retired.returns, plain.returns)


def test_a_steady_return_is_also_the_money_weighted_return(monthly):
    options = {"window": 30, "capital": 1000, "flows": 1200, "risk_free": pd.Series(0.005, monthly.index)}
    summary = walk_forward(monthly, {"cash": {"A": 0.0}}, **options).summary().iloc[0]
    assert summary["final_balance"] == pytest.approx(1000 * 1.005**60 + 100 * (1.005**60 - 1) / 0.005)
    assert summary["money_weighted_return"] == pytest.approx(1.005**12 - 1)
    assert money_weighted_return(100, np.array([100.0, 0.0]), 0.9**2 * 100 + 90, 1) == pytest.approx(-0.1)
    assert money_weighted_return(100, np.zeros(5), 0.0, 1) == -1


def test_an_account_that_runs_out_stays_at_zero(monthly):
    with pytest.warns(VbportWarning, match="'cash' ran out of money on 2013-01-31"):
        result = walk_forward(monthly, {"cash": {"A": 0.0}}, window=30, capital=650, flows=-1200)
    assert result.account.flows["cash"].tolist() == pytest.approx([-100] * 6 + [-50] + [0] * 53)
    assert not result.balance().iloc[6:].any(axis=None)
    assert result.summary().loc["cash", "money_weighted_return"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("flow", [0.07, -0.07])
def test_a_flow_is_traded_to_the_nearest_weights(flow):
    gaps = np.random.default_rng(0).normal(0, 0.04, 8)
    gaps += (flow - gaps.sum()) / 8
    trades = cvxpy.Variable(8)
    limits = [cvxpy.sum(trades) == flow, np.sign(flow) * trades >= 0]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(100 * (trades - gaps))), limits).solve(cvxpy.CLARABEL)
    assert trades_for_flow(gaps, flow) == pytest.approx(trades.value, abs=1e-6)


def test_a_band_that_leaves_a_weight_past_its_cap_is_listed(monthly):
    strategy = {"s": EqualWeight(constraints=Constraints(upper=0.21))}
    result = walk_forward(monthly, strategy, window=24, band=0.03)
    assert (result.turnover["s"] == 0).any()
    assert len(result.breaches) == (result.weights["s"] > 0.21).sum(axis=None) > 0


def test_a_total_loss_offsets_gains(monthly):
    monthly.loc[:, "A"] = 0.0
    monthly.iloc[80, 0] = -1.0
    monthly.iloc[81:, 0] = np.nan
    monthly.iloc[78:, 1] = [3.0] + [0.0] * 11
    options = {"window": 78, "rebalance": 99, "cost": 0, "capital": 1000, "check_scale": False}
    with pytest.warns(DataWarning):
        summary = walk_forward(monthly, MIX, taxes=Taxes(short_term=0.5), **options).summary().iloc[0]
    assert summary["balance_after_sale"] == pytest.approx(1600 - 0.5 * (1200 - 600))


def test_an_account_brings_its_lots_and_its_value(monthly):
    lots = pd.DataFrame({"asset": ["C"], "shares": [100], "basis": [20.0], "acquired": ["2001-01-02"]})
    account = Account({"C": 50.0}, shares={"C": 100}, cash=1000, lots=lots)
    result = walk_forward(monthly, MIX, window=48, rebalance=99, cost=0, holdings=account, taxes=Taxes())
    assert result.settings.capital == 6000
    assert result.account.tax.loc["2014-12-31", "mix"] == pytest.approx(0.2 * 3000)


def test_a_strategy_that_plans_for_tax_pays_less_by_every_route(monthly, routes):
    taxes = Taxes(method="least-tax", wash_days=30)
    strategies = routes(MinVariance(taxes=taxes)) | {"unplanned": MinVariance()}
    result = walk_forward(monthly, strategies, window=24, rebalance=12, capital=1e5, flows=1e3, taxes=taxes)
    paid = result.summary()["tax_paid"]
    assert paid.drop("unplanned").to_numpy() == pytest.approx(paid["bare"], abs=1)
    assert paid["bare"] < paid["unplanned"]


def test_flows_outside_the_backtest_are_named(monthly):
    flows = {"2010-06-30": 500.0, "2016-01-15": 70.0, "2016-01-20": 30.0}
    with pytest.warns(DataWarning, match="1 of the 3 flows are left out, 500.00 in all"):
        paid = walk_forward(monthly, MIX, window=24, capital=1e3, flows=flows).account.flows["mix"]
    assert paid[paid != 0].to_dict() == {pd.Timestamp("2016-01-31"): 100}


@pytest.mark.parametrize(
    ("strategy", "options", "words"),
    [
        (MIX, {"flows": 100, "capital": None}, "Give `capital`"),
        (MIX, {"flows": [100, 200]}, "amount of money a year"),
        (MIX, {"band": 5}, "`band`"),
        (MIX, {"taxes": 0.2}, "vbport.Taxes"),
        (MIX, {"taxes": Taxes(), "holdings": {"A": 1.0}}, "only weights"),
        ({"A": 1.5, "B": -0.5}, {"taxes": Taxes()}, "long positions only"),
        (MinVariance(taxes=Taxes()), {}, "the backtest pays none"),
        (MinVariance(taxes=Taxes()), {"taxes": Taxes(), "delay": 3}, "shorter than the time between"),
    ],
)
def test_bad_options_are_refused(monthly, strategy, options, words):
    with pytest.raises(OptionError, match=words):
        walk_forward(monthly, strategy, **{"window": 24, "capital": 1e3} | options)


def test_the_command_shows_money_and_months(monthly, tmp_path, run):
    monthly.to_csv(tmp_path / "returns.csv")
    flags = "--strategies equal --mix A=0.6,B=0.4 --window 24 --capital 1e5 --flows 12000"
    flags += " --band 0.05 --short-term 0.37 --long-term 0.15"
    command = ["backtest", tmp_path / "returns.csv", *flags.split()]
    options = {"window": 24, "capital": 1e5, "flows": 12_000, "band": 0.05, "taxes": Taxes(long_term=0.15)}
    expected = walk_forward(monthly, {"equal": EqualWeight(), **MIX}, **options).summary()
    text = run(*command).out
    assert f"ended richest, with {expected['final_balance'].max():,.0f}" in " ".join(text.split())
    assert "66 months" in text and "period" not in text
    summary = json.loads(run(*command, "--format", "json").out)["summary"]
    assert summary["equal"]["tax_paid"] == pytest.approx(expected.loc["equal", "tax_paid"])
