"""Slips that would switch a limit off draw a warning or an error, and a breached soft limit is named."""

import numpy as np
import pandas as pd
import pytest

from vbport import Constraints, VBPortfolio
from vbport.errors import DataError, DataWarning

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
