"""Flags that take a file by asset take one of dates × assets too."""

import pandas as pd
import pytest

from tests.cli.conftest import CAPS, NAMES, PRICES

SIZES = pd.Series(CAPS) / 1000


@pytest.mark.parametrize(
    ("flags", "values"),
    [
        ("--benchmark", SIZES),
        ("--market", 1e9 * SIZES),
        ("--objective risk-parity --budgets", SIZES),
        ("--holdings held.csv --cost", SIZES / 100),
        ("--benchmark equal --max-active", SIZES / 10),
    ],
)
def test_a_flag_takes_the_row_of_the_last_date(ask, flags, values):
    dates = PRICES.index[-1] + pd.to_timedelta([-90, 0, 30], unit="D")
    rows = [values.to_numpy()[::-1], values.to_numpy(), values.to_numpy()[::-1]]
    pd.DataFrame(rows, dates.rename("date"), NAMES).to_csv("dated.csv")
    values.rename("weight").rename_axis("asset").to_csv("plain.csv")
    expected = ask(f"allocate prices.csv {flags} plain.csv")["weights"]
    assert ask(f"allocate prices.csv {flags} dated.csv")["weights"] == pytest.approx(expected, abs=1e-8)


def test_a_restricted_list_may_be_a_dated_mask(ask):
    mask = pd.DataFrame({"AAA": [False, True], "BBB": [True, False]}, PRICES.index[[0, -2]])
    mask.to_csv("mask.csv")
    weights = ask("allocate prices.csv --upper 0.25 --no-buy-list mask.csv")["weights"]
    assert weights == pytest.approx(dict.fromkeys(NAMES, 0.25) | {"AAA": 0.0}, abs=1e-8)


def test_orders_take_the_costs_and_the_lists_of_today(ask):
    dates = pd.to_datetime(["2000-01-01", "2001-01-01", "2200-01-01"]).rename("date")
    pd.DataFrame({"AAA": [1, 0, 1], "BBB": [0, 1, 0], "OTHER": 1}, dates).to_csv("mask.csv")
    pd.DataFrame({"*": [0.5, 0.01, 0.5]}, dates).to_csv("spreads.csv")
    command = "rebalance prices.csv --cash 1e4 --target AAA=0.5,BBB=0.5"
    expected = ask(f"{command} --no-buy-list BBB --cost 0.01")
    found = ask(f"{command} --no-buy-list mask.csv --cost spreads.csv")
    assert (found["orders"], found["cost"]) == (expected["orders"], expected["cost"])
