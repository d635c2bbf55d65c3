import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vbport import Constraints, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight, Markowitz
from vbport.errors import DataError, DataWarning, OptionError
from vbport.mandates.costs import Costs

SPREADS = np.array([0.001, 0.002, 0.003, 0.004, 0.005])
COSTS = Costs(
    proportional=dict(zip("ABCDE", SPREADS, strict=True)),
    impact=0.8,
    borrow={"*": 0.03, "B": 0.1},
    financing=0.02,
    per_order=900.0,
)
BORROW = np.array([0.03, 0.1, 0.03, 0.03, 0.03])


def levered(past):
    scores = np.asarray(past)[-3:].sum(axis=0)
    return 0.26 + 3 * (scores - scores.mean())


def account_in_money(returns, volumes, cash_rate, capital, delay):
    """Yield each period's closing wealth, and the five costs as fractions of its opening wealth."""
    positions, cash = np.zeros(5), capital
    for t in range(24, len(returns)):
        opening, paid = positions.sum() + cash, np.zeros(3)
        if t - delay >= 24 and (t - delay - 24) % 2 == 0:
            orders = levered(returns[: t - delay]) * opening - positions
            orders[np.abs(orders) < 900] = 0
            sigma, volume = returns[t - 21 : t].std(axis=0, ddof=1), volumes[t - 21 : t].mean(axis=0)
            moved = 0.8 * sigma * np.sqrt(np.abs(orders) / volume)
            paid = np.array(
                [SPREADS @ np.abs(orders), moved @ np.abs(orders), 900 * np.count_nonzero(orders)]
            )
            kept = 1 - paid.sum() / opening
            positions, cash = (positions + orders) * kept, (cash - orders.sum()) * kept
        fees = np.array([BORROW @ np.maximum(-positions, 0), 0.02 * max(-cash, 0)]) / 12
        costs = np.append(paid / opening, fees / (positions.sum() + cash))
        positions, cash = positions * (1 + returns[t]), cash * (1 + cash_rate) - fees.sum()
        yield positions.sum() + cash, *costs


@pytest.mark.parametrize("delay", [0, 1, 2, 5])
@pytest.mark.parametrize("keeps_accounts", [False, True])
def test_the_ledger_agrees_with_an_account_kept_in_money(monthly, volumes, delay, keeps_accounts):
    told = []
    strategy = (lambda past, capital: told.append(capital) or levered(past)) if keeps_accounts else levered
    options = {"window": 24, "rebalance": 2, "cost": COSTS, "capital": 3e5, "delay": delay, "risk_free": 0.03}
    result = walk_forward(monthly, {"s": strategy}, volumes=volumes.iloc[:, ::-1], **options)
    plain = np.array(list(account_in_money(monthly.values, volumes.values, 1.03 ** (1 / 12) - 1, 3e5, delay)))
    assert_allclose(3e5 * result.wealth()["s"], plain[:, 0], rtol=1e-10)
    by_kind = result.costs_by_kind["s"]
    assert_allclose(by_kind, np.add.reduceat(plain[:, 1:], range(delay, 66, 2)), atol=1e-12)
    assert (by_kind.sum() > 0).all()
    assert by_kind.index.equals(monthly.index[24 + delay :: 2])
    assert_allclose(result.cost_summary().loc["s"], np.append(plain[:, 1:].sum(0), plain[:, 1:].sum()) / 5.5)
    assert_allclose(told, np.append(3e5, plain[1::2, 0])[: len(by_kind) * keeps_accounts], rtol=1e-10)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_agreement_with_the_simulator_of_cvxportfolio(monthly, volumes, tmp_path):
    """It takes costs from cash, where we shrink every position, so each period starts from our wealth."""
    import cvxportfolio as cvx

    costs = Costs(proportional=0.002, impact=0.8, borrow=0.05)
    strategies = {"s": lambda past: levered(past) + np.array([-1, 0.25, 0.25, 0.25, 0.25])}
    ours = walk_forward(monthly, strategies, window=78, rebalance=1, cost=costs, volumes=volumes, capital=3e5)
    sigma, volume = monthly.rolling(21).std().shift(), volumes.rolling(21).mean().shift()
    # Its fees are in percent, and compound over the calendar days up to the next date.
    days = monthly.index.to_series().diff().shift(-1).ffill().dt.days
    yearly = 100 * ((1 + 0.05 / 12) ** (365.24 / days) - 1)
    simulator = cvx.MarketSimulator(
        returns=monthly.assign(USDOLLAR=0.0),
        volumes=volume.bfill(),  # It charges by the volume of the period itself.
        costs=[
            cvx.TransactionCost(a=0.002, b=0.8, sigma=sigma),
            cvx.HoldingCost(yearly),
        ],
        base_location=tmp_path,
    )
    weights = ours.weights["s"].assign(USDOLLAR=1 - ours.weights["s"].sum(axis=1))
    policy, wealth = cvx.FixedWeights(weights), 3e5 * ours.wealth()["s"]
    positions = pd.Series([0, 0, 0, 0, 0, 3e5], weights.columns)
    for today, tomorrow in zip(weights.index[:4], weights.index[1:5], strict=True):
        theirs = simulator.backtest(policy, today, tomorrow, h=positions)
        paid, fees = (
            theirs.costs[name].iloc[0] / positions.sum() for name in ("TransactionCost", "HoldingCost")
        )
        by_kind, closing = ours.costs_by_kind["s"].loc[today], theirs.h.iloc[-1].copy()
        assert_allclose(
            [by_kind["proportional"] + by_kind["impact"], by_kind["borrow"]], [paid, fees], atol=1e-12
        )
        assert fees > 0
        closing["USDOLLAR"] += paid * positions.sum()
        positions = closing * (1 - paid)
        assert positions.sum() == pytest.approx(wealth[today], rel=1e-10)


def test_every_route_plans_with_the_volume_and_wealth_of_the_ledger(monthly, volumes, routes):
    costs = Costs(proportional=0.001, impact=1.0)
    options = {"cost": costs, "constraints": Constraints(max_participation=0.5), "horizon": 11}
    result = walk_forward(
        monthly,
        routes(Markowitz(**options)),
        window=57,
        rebalance=11,
        cost=costs,
        volumes=volumes,
        capital=4e6,
    )
    weights = result.weights["bare"]
    for name in result.weights:
        assert_allclose(result.weights[name], weights, atol=1e-6)
    grown = weights.iloc[0] * (1 + monthly.iloc[57:68]).prod()
    wealth, held = 4e6 * result.wealth()["bare"].iloc[10], grown / grown.sum()
    by_hand = Markowitz(**options).fit(monthly.iloc[11:68], holdings=held, volumes=volumes, capital=wealth)
    assert_allclose(weights.iloc[1], by_hand.weights_, atol=1e-6)
    assert not np.allclose(weights.iloc[1], held, atol=1e-4)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("changed", ["returns", "volumes", "members"])
def test_the_future_never_moves_a_trade(monthly, volumes, changed, delay):
    costs = Costs(proportional=0.001, impact=1.0)
    inputs = {"returns": monthly, "volumes": volumes, "members": monthly.notna()}
    options = {"window": 48, "rebalance": 6, "cost": costs, "capital": 1e6, "delay": delay}
    strategies = {"planner": VBPortfolio(cost=costs), "equal": EqualWeight()}
    before = walk_forward(strategies=strategies, **inputs, **options)
    altered = inputs[changed].copy()
    altered.iloc[66 + delay :, :2] = False if changed == "members" else altered.iloc[66 + delay :, :2] * 0.3
    after = walk_forward(strategies=strategies, **inputs | {changed: altered}, **options)
    for name in strategies:
        assert_array_equal(after.weights[name].iloc[:4], before.weights[name].iloc[:4])
        assert_array_equal(after.costs_by_kind[name].iloc[:4], before.costs_by_kind[name].iloc[:4])
        assert (after.costs[name].iloc[4:] != before.costs[name].iloc[4:]).any()


@pytest.mark.parametrize("delay", [1, 3])
def test_a_delayed_planner_starts_from_the_orders_that_it_has_placed(monthly, delay):
    strategy = Markowitz(constraints=Constraints(max_turnover=0.02))
    result = walk_forward(monthly, {"s": strategy}, window=60, rebalance=1, delay=delay, risk_free=0.02)
    assert_allclose(result.returns["s"].iloc[:delay], 1.02 ** (1 / 12) - 1)
    assert result.weights["s"].diff().abs().sum(axis=1).max() == pytest.approx(0.02, abs=1e-7)


@pytest.mark.parametrize("delay", [0, 2])
def test_no_order_is_below_the_least_size_when_it_is_made(monthly, delay):
    class Heedless(EqualWeight):
        def fit(self, returns):
            self.weights_ = np.full(5, 0.2)

    strategy = Heedless(constraints=Constraints(min_order=150.0))
    result = walk_forward(monthly, {"s": strategy}, window=48, rebalance=3, capital=1e4, delay=delay, cost=0)
    weights, wealth = result.weights["s"], 1e4 * result.wealth()["s"].shift(fill_value=1.0)
    growth = (1 + monthly).cumprod().shift().loc[weights.index]
    shares = weights.mul(wealth[weights.index], axis=0) / growth
    orders = (shares.diff() * growth).abs().to_numpy()[1:]
    assert orders[orders > 1e-6].min() >= 150 - 1e-3
    assert (orders <= 1e-6).any()


def test_an_order_for_less_than_its_fee_is_dropped(monthly):
    mix = {"A": 0.99, "B": 0.004, "C": 0.006}
    result = walk_forward(monthly, {"s": mix}, window=89, cost=Costs(per_order=5.0), capital=1000)
    assert_allclose(result.weights["s"].iloc[0], [0.99, 0, 0.006, 0, 0])
    assert result.costs["s"].iloc[0] == pytest.approx(0.01)


def test_costs_that_were_not_planned_for_get_a_note(monthly):
    strategies = {"blind": Markowitz(), "planning": Markowitz(cost=0.01), "equal": EqualWeight()}
    (note,) = walk_forward(monthly, strategies, window=12, rebalance=1, cost=0.01).notes
    assert all(words in note for words in ("'blind'", "--plan-costs", "`cost=`"))
    assert walk_forward(monthly, strategies, window=12, rebalance=1, cost=1e-5).notes == []


@pytest.mark.parametrize(
    ("strategy", "options", "message"),
    [
        (EqualWeight(), {"cost": Costs(impact=1), "capital": 1e6}, "`impact`, in `cost`.* `volumes`"),
        (EqualWeight(), {"cost": Costs(per_order=1)}, "`per_order`.* `capital`"),
        (EqualWeight(cost=Costs(impact=1)), {"on_error": "hold"}, "`impact`, in strategy.* `capital`"),
        (EqualWeight(), {"capital": 0}, "capital"),
        (EqualWeight(), {"delay": -1}, "delay"),
    ],
)
def test_what_frictions_need_is_asked_for_before_any_fit(monthly, strategy, options, message):
    with pytest.raises(OptionError, match=message):
        walk_forward(monthly, strategy, window=24, **options)


def test_a_delay_must_leave_time_to_trade(monthly):
    with pytest.raises(DataError, match="no time to trade"):
        walk_forward(monthly, EqualWeight(), window=80, delay=10)


def test_warnings_about_volumes_are_given_once(monthly, volumes, routes):
    volumes["C"], costs = 0.0, Costs(impact=1.0)
    options = {"window": 80, "rebalance": 5, "cost": costs, "volumes": volumes}
    with pytest.warns(DataWarning, match="volume of 'C' is missing or zero") as caught:
        walk_forward(monthly, routes(EqualWeight(cost=costs)), capital=1e5, **options)
    assert len(caught) == 1
    with pytest.warns(DataWarning) as caught:
        walk_forward(monthly, EqualWeight(), capital=1e7, **options)
    assert "more than a period's whole volume" in str(caught[1].message)


def test_the_settings_name_every_friction(monthly, volumes):
    options = {"cost": COSTS, "volumes": volumes, "capital": 3e5, "delay": 1}
    assert walk_forward(monthly, levered, window=80, **options).settings.describe() == (
        "Rolling window of 80 months, rebalanced every 3 months with a delay of 1 month, paying 10 to 50 "
        "basis points of each trade, market impact with a coefficient of 0.8, 900 an order, 3 to 10% a year "
        "on shorts and a margin of 2% a year on loans, from a capital of 300,000."
    )
