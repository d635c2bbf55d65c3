"""A backtest goes on when markets put its limits out of reach, and lists each limit that it passed."""

import json

import cvxpy
import joblib
import numpy as np
import pandas as pd
import pytest

from vbport import Constraints, Costs, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight, Markowitz, MinVariance
from vbport.errors import InfeasibleError
from vbport.objectives import MinRisk

pytestmark = pytest.mark.filterwarnings("ignore::vbport.errors.VbportWarning")
SLOW = Constraints(upper=0.25, max_turnover=0.1)


@pytest.fixture
def takeover(monthly):
    monthly.iloc[58, 0] = 1.5
    return monthly


def held_before(returns, weights, date):
    """The weights of the previous rebalance, drifted up to this one."""
    previous = weights.index[weights.index < date][-1]
    growth = (1 + returns.loc[previous:date].iloc[:-1]).prod()
    values = weights.loc[previous] * growth
    return values / (values.sum() + 1 - weights.loc[previous].sum())


def test_a_holding_past_its_cap_is_sold_as_fast_as_turnover_allows(takeover, routes):
    result = walk_forward(takeover, routes(EqualWeight(constraints=SLOW)), window=48, rebalance=6)
    weights = result.weights["bare"]
    passed = weights.index[weights["A"] > 0.25 + 1e-6]
    assert len(passed) >= 2 and weights.iloc[-1].max() <= 0.25 + 1e-8
    for date in passed:
        assert weights.loc[date, "A"] == pytest.approx(
            held_before(takeover, weights, date)["A"] - 0.05, abs=1e-6
        )
    assert (result.turnover.iloc[1:] <= 0.1 + 1e-7).all(axis=None)
    assert list(result.breaches) == ["strategy", "date", "limit", "value", "bound"]
    for name in result.weights:
        rows = result.breaches[result.breaches["strategy"] == name]
        assert list(rows["date"]) == list(passed)
        assert set(rows["limit"]) == {"upper[A]"} and set(rows["bound"]) == {0.25}
        assert rows["value"].to_numpy() == pytest.approx(weights.loc[passed, "A"], abs=1e-6)
    assert sum("'bare'" in note for note in result.notes) == 2


def test_a_conflict_at_the_first_rebalance_is_an_error(monthly, routes):
    strategies = routes(MinVariance(constraints=Constraints(upper=0.1)))
    del strategies["search"]  # scikit-learn raises its own error.
    for strategy in strategies.values():
        with pytest.raises(InfeasibleError, match="2014-01-31"):
            walk_forward(monthly, [strategy], window=48)


def test_later_blocks_relax_too_in_any_number_of_jobs(monthly):
    monthly.iloc[55:, 4] = np.nan
    strategy = {"s": MinVariance(constraints=Constraints(upper=0.22))}
    result = walk_forward(monthly, strategy, window=24, rebalance=1)
    assert result.weights["s"].iloc[32:, :4].to_numpy() == pytest.approx(0.25, abs=1e-6)
    assert len(result.breaches) == 4 * 34
    with joblib.parallel_config(backend="threading"):
        parallel = walk_forward(monthly, strategy, window=24, rebalance=1, n_jobs=2)
    pd.testing.assert_frame_equal(parallel.breaches, result.breaches)


def test_holdings_outside_the_limits_trade_back_after_a_failed_first_rebalance(monthly):
    strategy = {"s": EqualWeight(constraints=SLOW)}
    held = {"A": 0.4, "B": 0.15, "C": 0.15, "D": 0.15, "E": 0.15}
    result = walk_forward(monthly, strategy, window=48, holdings=held, on_error="hold")
    assert len(result.failures) == 1
    assert result.breaches.iloc[0].tolist() == ["s", monthly.index[48], "upper[A]", 0.4, 0.25]
    assert result.weights["s"].iloc[-1].max() <= 0.25 + 1e-8


def test_a_delay_lists_exactly_the_turnover_that_passed_its_limit(monthly):
    strategy = {"s": Markowitz(constraints=Constraints(max_turnover=0.05))}
    result = walk_forward(monthly, strategy, window=24, delay=1)
    turnover = result.turnover["s"].iloc[1:]
    passed = turnover[turnover > 0.05 + 1e-7]
    assert len(passed) and list(result.breaches["date"]) == list(passed.index)
    assert result.breaches["value"].to_numpy() == pytest.approx(passed)
    assert f"max_turnover at {len(passed)}" in result.notes[0]


def test_a_delayed_sale_of_what_may_not_be_sold_is_listed(monthly):
    strategy = {"s": MinVariance(constraints=Constraints(no_sell=["E"]))}
    result = walk_forward(monthly, strategy, window=48, delay=1, holdings={"A": 0.5, "E": 0.5})
    weights = result.weights["s"]
    trades = {
        date: weights.loc[date, "E"] - held_before(monthly, weights, date)["E"] for date in weights.index[1:]
    }
    listed = result.breaches.set_index("date")["value"].drop(weights.index[0], errors="ignore")
    assert len(listed) and listed.to_dict() == pytest.approx({d: t for d, t in trades.items() if t < -1e-7})


def test_a_dropped_order_is_listed(monthly):
    strategy = {"s": EqualWeight(constraints=Constraints(upper=0.2))}
    result = walk_forward(monthly, strategy, window=24, rebalance=1, cost=Costs(per_order=10), capital=1000)
    weights = result.weights["s"].stack()
    passed = weights[weights > 0.2 + 1e-7]
    is_budget = result.breaches["limit"] == "budget"
    assert len(passed) and result.breaches["value"][~is_budget].tolist() == pytest.approx(passed.tolist())
    totals = result.weights["s"].sum(axis=1)
    assert list(result.breaches["date"][is_budget]) == list(totals.index[(totals - 1).abs() > 1e-6])


def test_targets_out_of_reach_are_listed(monthly):
    monthly.iloc[50:] = 3 * monthly.iloc[50:] - 0.06
    strategies = {
        "risk": Markowitz(target_volatility=0.125),
        "return": Markowitz(objective=MinRisk(target_return=0.02)),
    }
    result = walk_forward(monthly, strategies, window=36, start=monthly.index[48], rebalance=12)
    last = result.breaches.groupby("limit").last()
    past = monthly.loc[: result.turnover.index[-1]].iloc[-37:-1]
    lowest = np.sqrt(12 * MinVariance().fit(past).weights_.pipe(lambda w: w @ past.cov() @ w))
    assert last.loc["target_volatility", "value"] == pytest.approx(lowest, rel=0.05)
    assert last.loc["target_return", "value"] == pytest.approx(12 * past.mean().max(), abs=1e-6)
    assert last["bound"].to_dict() == {"target_volatility": 0.125, "target_return": 0.02}


def test_a_soft_limit_that_is_passed_is_listed(monthly):
    strategy = {"s": Markowitz(constraints=Constraints(upper=0.3, soft={"upper": 1e-4}))}
    result = walk_forward(monthly, strategy, window=48, rebalance=24)
    assert len(result.breaches) == (result.weights["s"] > 0.3 + 1e-7).sum(axis=None) > 0


def test_limits_that_were_kept_list_nothing(monthly):
    result = walk_forward(monthly, [VBPortfolio(constraints=SLOW), EqualWeight()], window=48, cost=0)
    assert result.breaches.empty and list(result.breaches) == ["strategy", "date", "limit", "value", "bound"]


def test_restricted_lists_hold_by_every_route(monthly, routes):
    strategy = MinVariance(constraints=Constraints(no_buy=["A"], no_sell=["E"]))
    result = walk_forward(monthly, routes(strategy), window=48, rebalance=12, holdings={"A": 0.1, "E": 0.9})
    for weights in result.weights.values():
        assert weights["A"].iloc[0] <= 0.1 and weights["E"].iloc[0] == pytest.approx(0.9)
        for date in weights.index[1:]:
            trades = weights.loc[date] - held_before(monthly, weights, date)
            assert trades["A"] <= 1e-8 and trades["E"] >= -1e-8
    from_cash = walk_forward(monthly, routes(strategy), window=48, rebalance=24)
    assert all((weights["A"] == 0).all() for weights in from_cash.weights.values())


def test_custom_terms_get_holdings_and_dates_by_every_route(monthly, routes):
    def small_steps(w, holdings, date):
        return [w[0] <= holdings[0] + (0.05 if date.year < 2015 else 0.1)]

    def sticky(w, holdings):
        return 1e4 * cvxpy.sum_squares(w - holdings)

    limited = routes(MinVariance(constraints=Constraints(custom=small_steps)))
    for weights in walk_forward(monthly, limited, window=48, rebalance=24).weights.values():
        held = held_before(monthly, weights, weights.index[1])
        assert weights["A"].tolist() == pytest.approx([0.05, held["A"] + 0.1], abs=1e-6)
    result = walk_forward(
        monthly, routes(MinVariance(penalty=sticky)), window=48, rebalance=24, holdings={"E": 1}
    )
    assert (result.turnover < 1e-3).all(axis=None)


def test_the_page_and_the_command_list_the_breaches(takeover, tmp_path, run):
    takeover.to_csv(tmp_path / "returns.csv")
    command = (
        f"backtest {tmp_path}/returns.csv --strategies equal --upper 0.25 --max-turnover 0.1 --window 48"
    )
    text = run(*command.split(), "--report", tmp_path / "page.html").out
    assert "upper[A]" in text and "upper[A]" in (tmp_path / "page.html").read_text("utf-8")
    listed = json.loads(run(*command.split(), "--format", "json").out)["breaches"]
    expected = walk_forward(takeover, {"equal": EqualWeight(constraints=SLOW)}, window=48).breaches
    assert [row["value"] for row in listed] == pytest.approx(expected["value"].tolist())
