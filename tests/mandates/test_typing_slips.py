"""Slips that would switch a limit off draw a warning or an error, and a breached soft limit is named."""

import numpy as np
import pandas as pd
import pytest

from vbport import Account, Constraints, Costs, VBPortfolio, read_mandate
from vbport.backtest import walk_forward
from vbport.errors import DataError, DataWarning, InfeasibleError, OptionError

MONTHS = pd.date_range("2015-01-31", periods=60, freq="ME", name="date")
RETURNS = pd.DataFrame(np.random.default_rng(0).normal([0.03, 0, 0], 0.04, (60, 3)), MONTHS, list("ABC"))
HELD = pd.Series(1 / 3, RETURNS.columns)


@pytest.mark.parametrize(
    "limits",
    [{"upper": 10}, {"max_active": 2}, {"max_turnover": 10}, {"active_groups": {"g": (["A"], -2, 2)}}],
)
def test_a_limit_in_percent_draws_a_warning(limits):
    strategy = VBPortfolio(constraints=Constraints(**limits), benchmark="equal")
    with pytest.warns(DataWarning, match="cannot bind a long-only"):
        strategy.fit(RETURNS, holdings=HELD)


def test_wide_bounds_on_a_portfolio_with_short_sales_draw_none(recwarn):
    VBPortfolio(constraints=Constraints(lower=-10, upper=10)).fit(RETURNS)
    assert not recwarn


def test_a_restricted_name_with_a_suffix_is_refused():
    restricted = pd.DataFrame({"B": True, "A US": True}, MONTHS)
    with pytest.raises(DataError, match="'A US' and none for the asset 'A'"):
        VBPortfolio(constraints=Constraints(no_buy=restricted)).fit(RETURNS, holdings=HELD)


def test_the_command_names_a_breached_soft_limit(run, tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    outcome = run("allocate", str(tmp_path / "returns.csv"), "--upper", "0.4", "--soft", "upper=0.001")
    assert "Soft limits are breached: upper[A] is" in " ".join(outcome.err.split())


def test_a_backtest_from_cash_says_that_restricted_assets_are_not_held(run, tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    flags = ["--strategies", "gw", "--window", "48", "--no-buy-list", "A"]
    assert "starts from cash" in run("backtest", tmp_path / "returns.csv", *flags).err


@pytest.mark.parametrize("cost", [0.1, Costs(proportional=0.1), {"A": 0.02, "*": 0.1}])
def test_a_cost_in_percent_draws_a_warning_wherever_it_is_given(cost):
    with pytest.warns(DataWarning, match="of every trade"):
        VBPortfolio(cost=cost).fit(RETURNS, holdings=HELD)
    with pytest.warns(DataWarning, match="of every trade"):
        walk_forward(RETURNS, HELD, window=48, cost=cost)
    with pytest.warns(DataWarning, match="of every trade"):
        Account(dict.fromkeys("ABC", 1.0), cash=1000).orders(HELD, cost=cost)


def test_a_mandate_file_is_checked_for_a_cost_in_percent(tmp_path):
    (tmp_path / "mandate.toml").write_text("format_version = 1\ncost = 0.1\n")
    with pytest.warns(DataWarning, match="For 0.1%, give 0.001"):
        VBPortfolio(**read_mandate(tmp_path / "mandate.toml")).fit(RETURNS)


def test_a_benchmark_that_the_budget_cannot_match_draws_a_warning(recwarn):
    with pytest.warns(DataWarning, match="add up to 50%"):
        VBPortfolio(benchmark=HELD / 2).fit(RETURNS)
    VBPortfolio(benchmark=HELD / 2, constraints=Constraints(budget=(0, 1))).fit(RETURNS)
    VBPortfolio(benchmark={}).fit(RETURNS)
    assert not recwarn


def test_an_asset_with_no_price_is_refused_with_a_remedy():
    with pytest.raises(DataError, match=r"'B', for which the account has no price.*Give `Account` a price"):
        Account({"A": 1.0}, cash=100).orders({"A": 0.5, "B": 0.5})
    with pytest.raises(DataError, match="Give `Account` a price"):
        Account({"A": 1.0}, shares={"B": 1})


def test_an_infeasible_custom_limit_is_named_by_its_position():
    limits = Constraints(custom=lambda w: [w[0] <= 0.9, w[1] >= 2])
    with pytest.raises(InfeasibleError, match=r"your constraint `custom\[1\]`") as caught:
        VBPortfolio(constraints=limits).fit(RETURNS)
    assert "w[" not in str(caught.value)


def test_a_plan_says_that_its_stages_prevent_an_explanation():
    with pytest.raises(OptionError, match="Fit without `stages`"):
        VBPortfolio(stages=[1, 3], cost=0.001).fit(RETURNS, holdings=HELD).explain()


def test_holding_on_errors_is_not_suggested_for_a_misspelt_name():
    with pytest.raises(DataError) as caught:
        walk_forward(RETURNS, VBPortfolio(constraints=Constraints(upper={"AA": 0.5})), window=48)
    assert "on_error" not in str(caught.value)
    with pytest.raises(RuntimeError, match="on_error='hold'"):
        walk_forward(RETURNS, lambda past: {"A": 1 / (len(past) == 48)}, window=48, expanding=True)
