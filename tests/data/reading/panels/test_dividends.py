"""Dividends beside a close, and the last unadjusted close beside an adjusted one."""

import numpy as np
import pandas as pd
import pytest

from vbport import read_returns
from vbport.data.reading.returns import read_table
from vbport.errors import DataWarning

PAID = np.where(np.arange(60) % 21 == 20, 0.21, 0.0)


def long_table(**fields):
    return pd.DataFrame({name: frame.stack() for name, frame in fields.items()}).rename_axis(
        ["date", "ticker"]
    )


@pytest.mark.parametrize(
    ("price", "payment"),
    [
        ("Close", "Dividends"),
        ("NAV", "Distribution"),
        ("Schlusskurs", "Ausschüttung"),
        ("close", "divCash"),
        ("基準価額", "分配金"),
        ("Income Fund", "Dividend"),
    ],
)
@pytest.mark.parametrize("none", [0.0, np.nan])
def test_dividends_that_are_not_counted_are_named(save, prices, price, payment, none):
    table = pd.DataFrame({price: prices["AAA"].round(2), payment: np.where(PAID > 0, PAID, none)})
    with pytest.warns(DataWarning, match=f"dividends are not counted: .* 2 payments under '{payment}'"):
        found = read_returns(save(table))
    assert found.to_numpy().ravel() == pytest.approx(table[price].pct_change().iloc[1:])


def test_many_files_and_assets_give_one_warning(save, prices):
    paid = prices * 0 + PAID[:, None]
    paths = [
        save(long_table(close=prices.add_prefix(k), dividend=paid.add_prefix(k)), f"{k}.csv") for k in "xy"
    ]
    with pytest.warns(DataWarning, match="x.csv has 4 payments.*y.csv has 4 payments") as caught:
        read_returns(paths)
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_no_warning_where_nothing_is_left_out(save, prices, capsys):
    close = prices["AAA"].round(2)
    adjusted = close * np.where(np.arange(60) < 41, 0.99791, 1)
    read_returns(save(pd.DataFrame({"Close": close, "Adj Close": adjusted, "Dividends": PAID})))
    read_returns(save(pd.DataFrame({"Close": close, "Dividends": 0.0, "Dividend Yield": 0.02})))
    assert read_returns(save(prices.set_axis(["Growth", "Dividend"], axis=1))).shape[1] == 2
    assert "dividends" not in capsys.readouterr().err
    read_returns(save(pd.DataFrame({"Close": adjusted, "Dividends": PAID})))
    assert "the close looks adjusted" in capsys.readouterr().err


@pytest.mark.parametrize("layout", ["files", "long", "two headers", "rows of fields", "years in files"])
def test_the_last_close_is_the_unadjusted_one(save, prices, layout):
    prices.iloc[-3:, 1] = np.nan
    fields = {"Close": prices, "Adj Close": prices * [0.5, 0.8]}
    wide = pd.concat(fields, axis=1)
    if layout == "files":
        source = [save(wide.xs(asset, axis=1, level=1), f"{asset}.csv") for asset in prices]
    elif layout == "years in files":
        source = [save(wide.iloc[30:], "new.csv"), save(wide.iloc[:30], "old.csv")]
    elif layout == "rows of fields":
        source = save(pd.concat(fields, names=["field"]).swaplevel())
    else:
        source = save(long_table(**fields).iloc[::-1] if layout == "long" else wide)
    table = read_table(source)
    last = prices.ffill().iloc[-1]
    assert table.last_closes.to_dict() == pytest.approx(last.to_dict())
    assert table.prices.ffill().iloc[-1].to_dict() == pytest.approx((last * [0.5, 0.8]).to_dict())


def test_without_an_adjusted_close_it_is_the_last_price(save, prices, returns):
    assert read_table(save(prices)).last_closes.tolist() == pytest.approx(prices.iloc[-1].tolist())
    assert read_table(save(returns)).last_closes is None
