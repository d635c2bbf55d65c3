"""Orders with deposits, bands, fractional shares and tax."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.accounts.plain_ledger import PlainLedger
from vbport import Account, Constraints, Costs, Currencies, DataError, InfeasibleError, Taxes
from vbport.errors import DataWarning, OptionError
from vbport.support.warning import collect_warnings

PRICES = {"A": 50.0, "B": 20.0, "C": 10.0}
ACCOUNT = Account(PRICES, shares={"A": 120, "B": 150, "C": 100})  # 60%, 30% and 10% of 10,000
TARGET = {"A": 0.4, "B": 0.35, "C": 0.25}
NO_SELL = Constraints(no_sell=True)


def lots_of(*rows):
    return pd.DataFrame(rows, columns=["asset", "shares", "basis", "acquired"])


def test_a_deposit_goes_to_the_most_underweight():
    assert ACCOUNT.orders(TARGET, deposit=500, constraints=NO_SELL).orders.to_dict() == {"C": 50}
    # B lacks 1,200 and C 2,000 of 12,000, and each is left 600 short.
    assert ACCOUNT.orders(TARGET, deposit=2000, constraints=NO_SELL).orders.to_dict() == {"C": 140, "B": 30}


def test_a_deposit_is_not_spread_into_orders_that_are_too_small():
    limits = Constraints(no_sell=True, min_order=1500)
    assert ACCOUNT.orders(TARGET, deposit=2000, constraints=limits).orders.to_dict() == {"C": 200}


def test_a_withdrawal_comes_from_the_most_overweight():
    trades = ACCOUNT.orders(TARGET, deposit=-1000, constraints=Constraints(no_buy=True))
    assert trades.orders.to_dict() == {"A": -20}
    assert trades.cash == 0


@pytest.mark.parametrize("seed", range(8))
def test_restricted_orders_have_the_least_squared_distance(seed):
    rng = np.random.default_rng(seed)
    names = list("ABCDEF")
    account = Account(
        dict.fromkeys(names, 10.0), shares=dict(zip(names, rng.uniform(50, 150, 6), strict=True))
    )
    target = pd.Series(rng.dirichlet(np.full(6, 3.0)), names)
    deposit = rng.uniform(0, 2000)
    held = account.weights.to_numpy() * account.wealth / (account.wealth + deposit)
    limits = Constraints(no_sell=["A", "B"], no_buy=["B", "C"])
    w = cp.Variable(6, nonneg=True)
    rules = [w[:2] >= held[:2], w[1:3] <= held[1:3], cp.sum(w) == 1]
    cp.Problem(cp.Minimize(1e4 * cp.sum_squares(w - target.to_numpy())), rules).solve(solver=cp.CLARABEL)
    table = account.orders(target, deposit=deposit, constraints=limits, fractional=True).table
    assert table["weight_after"][names].to_numpy() == pytest.approx(w.value, abs=1e-5)


def test_inside_the_band_only_the_flow_trades():
    near = {"A": 0.57, "B": 0.31, "C": 0.12}
    assert ACCOUNT.orders(near, band=0.05).orders.empty
    assert ACCOUNT.orders(near, band=0.05, deposit=100).orders.to_dict() == {"C": 10}
    assert ACCOUNT.orders(near, band=0.05, deposit=-200).orders.to_dict() == {"A": -4}
    assert ACCOUNT.orders(near, band=0.02).orders.to_dict() == {"A": -6, "C": 20, "B": 5}


def test_an_exit_sells_its_fraction_or_names_it():
    account = Account(PRICES, shares={"A": 10.2512345, "B": 5})
    trades = account.orders({"B": 1.0}, fractional=["A"])
    assert trades.orders.to_dict() == {"A": -10.2512345, "B": 25}
    assert trades.table.loc["A", "shares_after"] == 0
    with pytest.warns(DataWarning, match="0.251234 of 'A'|0.251235 of 'A'"):
        assert account.orders({"B": 1.0}).orders["A"] == -10


@pytest.mark.parametrize(
    ("options", "maximum"),
    [
        ({"deposit": -9950, "cost": 0.01}, "9,900.00"),
        ({"deposit": -5000, "constraints": Constraints(no_sell=["A"])}, "4,000.00"),
        ({"deposit": -1, "constraints": NO_SELL}, "0.00"),
        ({"deposit": -20_000}, "10,000.00"),
    ],
)
def test_a_withdrawal_that_cannot_be_met_says_how_much_can(options, maximum):
    with pytest.raises(InfeasibleError, match=f" {maximum}"):
        ACCOUNT.orders(TARGET, **options)


def test_a_limit_that_no_sell_puts_out_of_reach_is_named():
    with pytest.warns(DataWarning, match="upper=0.45"):
        trades = ACCOUNT.orders(TARGET, deposit=500, constraints=Constraints(no_sell=True, upper=0.45))
    assert trades.orders.to_dict() == {"C": 50}


@pytest.mark.parametrize("method", ["fifo", "least-tax", "average"])
def test_a_life_of_trades_and_flows_agrees_with_a_plain_ledger(method):
    rng = np.random.default_rng(1)
    names = list("ABCD")
    taxes = Taxes(method=method, wash_days=int(rng.choice([0, 30])) if method == "fifo" else 30)
    ledger = PlainLedger(taxes)
    prices = pd.Series([8.0, 45.0, 310.0, 97.0], names)
    cash = 20_000.0
    day = 18_000
    for _ in range(25):
        day += int(rng.integers(1, 90))
        prices *= np.exp(rng.normal(0, 0.1, 4))
        rows = [
            (name, lot.shares, lot.basis, pd.Timestamp(lot.acquired, unit="D"))
            for name in names
            for lot in ledger.lots[name]
        ]
        for name in names:  # An export shows only the purchases that are still held.
            ledger.purchases[name] = [lot.acquired for lot in ledger.lots[name]]
        sellable = {name: ledger.sellable(name, prices[name], day) for name in names}
        deposit = rng.choice([0, 3000, -0.1 * sum(sellable[name] * prices[name] for name in names)])
        one_way = [{}, {"no_buy": True}, {"no_sell": deposit >= 0}][rng.integers(3)]
        with collect_warnings():
            trades = Account(prices, cash=cash, lots=lots_of(*rows)).orders(
                dict(zip(names, rng.dirichlet(np.ones(4)), strict=True)),
                cost=Costs(proportional=0.001, per_order=1.0),
                constraints=Constraints(**one_way),
                deposit=deposit,
                band=[None, 0.3][rng.integers(2)],
                fractional=[False, True, ["C"]][rng.integers(3)],
                taxes=taxes,
                date=pd.Timestamp(day, unit="D"),
            )
        cash += deposit
        tax = 0.0
        for name, order in trades.orders.items():
            cash -= order * prices[name] + 0.001 * abs(order) * prices[name] + 1.0
            assert not one_way.get("no_buy" if order > 0 else "no_sell")
            if order > 0:
                ledger.buy(name, order, prices[name], day)
            else:
                assert -order <= sellable[name] + 1e-6
                tax += ledger.sell(name, -order, prices[name], day)[1]
        assert trades.tax == pytest.approx(tax, abs=0.005)
        assert trades.tax_is_complete
        assert trades.cash == pytest.approx(cash, abs=0.005)
        assert trades.cash >= 0
        for name, shares in trades.table["shares_after"].items():
            assert shares == pytest.approx(ledger.held(name), abs=1e-6)


@pytest.mark.parametrize(("method", "tax"), [("fifo", 40.0), ("least-tax", -18.5), ("average", 15.0)])
def test_each_method_by_hand(method, tax):
    lots = lots_of(("A", 10, 10, "2020-01-02"), ("A", 10, 60, "2025-01-02"))
    account = Account(PRICES, lots=lots)
    trades = account.orders({"A": 0.75, "C": 0.25}, taxes=Taxes(method=method), date="2025-03-14")
    assert trades.lots["shares"].tolist() == [5]
    assert trades.tax == pytest.approx(tax)


def test_shares_with_no_lot_make_the_tax_incomplete():
    lots = lots_of(("A", 4, 10, "2020-01-02"), ("A", 6, 30, None))
    account = Account(PRICES, lots=lots)
    with pytest.warns(DataWarning, match="incomplete.*'A'"):
        trades = account.orders({"C": 1.0}, taxes=Taxes(), date="2025-03-14")
    assert not trades.tax_is_complete
    assert trades.tax == pytest.approx(32)
    assert trades.lots["shares"].tolist() == [4, 6]
    flat = Taxes(short_term=0.25, long_term=0.25, method="average")  # Here the date makes no difference.
    assert account.orders({"C": 1.0}, taxes=flat, date="2025-03-14").tax == pytest.approx(70)


def test_nothing_about_a_lot_is_guessed():
    account = Account(PRICES, lots=lots_of(("A", 4, 10, "2020-01-02")))
    with pytest.raises(OptionError, match="Give `date`"):
        account.orders({"C": 1.0}, taxes=Taxes())
    with pytest.raises(DataError, match="after the date of the trade"):
        account.orders({"C": 1.0}, taxes=Taxes(), date="2019-01-02")
    with pytest.raises(DataError, match="not a date"):
        Account(PRICES, lots=lots_of(("A", 4, 10, "03/04/2020")))
    with pytest.raises(DataError, match="more shares than the account"):
        Account(PRICES, shares={"A": 3}, lots=lots_of(("A", 4, 10, "2020-01-02")))


def test_undated_prices_are_converted_on_the_date_of_the_trade():
    rates = pd.DataFrame({"USD": [1.25, 2.0]}, pd.to_datetime(["2025-03-13", "2025-05-09"]))
    account = Account({"A": 50}, cash=400, currencies=Currencies(base="EUR", assets="USD", rates=rates))
    assert account.orders({"A": 1}, date="2025-03-14").orders["A"] == 400 * 1.25 / 50
