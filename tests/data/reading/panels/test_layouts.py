"""Which columns are read, and for which assets."""

import numpy as np
import pandas as pd
import pytest

from vbport import DataError, read_returns
from vbport.data.reading import vocabulary
from vbport.errors import DataWarning


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, atol=1e-9)


@pytest.fixture
def fields(prices):
    return pd.concat({"Close": prices, "High": prices + 1, "Volume": 1000 + 0 * prices}, axis=1)


@pytest.mark.parametrize("names", [["Price", "Ticker"], [None, None]])
@pytest.mark.parametrize("kept", [["Close"], ["High", "Close", "Volume"]])
def test_a_field_merged_across_tickers(fields, returns, tmp_path, names, kept):
    path = tmp_path / "book.xlsx"
    fields[kept].rename_axis(columns=names).to_excel(path)
    same(read_returns(path), returns[1:])
    same(read_returns(path, column="Close"), returns[1:])


@pytest.mark.parametrize("between", ["", "Currency,USD,,USD,,USD,\n"])
def test_a_merged_field_saved_as_text(save, fields, returns, between):
    header = f"Price,Close,,High,,Volume,\n{between}Ticker,AAA,BBB,AAA,BBB,AAA,BBB\n"
    same(read_returns(save(header + fields.to_csv(header=False))), returns[1:])


@pytest.mark.parametrize("order", [["ticker", "date"], ["date", "ticker"]])
def test_a_ticker_or_date_merged_down_a_long_table(prices, returns, tmp_path, order):
    long = prices.reset_index().melt("date", var_name="ticker", value_name="close")
    long.set_index(order).sort_index().to_excel(tmp_path / "book.xlsx")
    same(read_returns(tmp_path / "book.xlsx"), returns[1:])


def test_column_picks_one_ticker_of_several_with_fields(save, fields, returns):
    for frame in (fields, fields.swaplevel(axis=1), fields.set_axis(fields.columns.map("_".join), axis=1)):
        same(read_returns(save(frame), column="BBB"), returns[["BBB"]][1:])
    with pytest.raises(DataError, match="Did you mean 'BBB'"):
        read_returns(save(fields), column="BBBB")


def bars(prices, header):
    """A close that drops by a dividend, beside the adjusted close."""
    close = prices.AAA.where(prices.index < "2020-02-12", 0.98 * prices.AAA)
    return pd.DataFrame({"Open": close.shift().bfill(), "Close": close, header: prices.AAA, "Volume": 900})


@pytest.mark.parametrize(
    "header",
    [
        "Adj. Closing Price",
        "Dividend Adjusted Close",
        "splitAdjClose",
        "Close (adj.)",
        "Chiusura agg.**",
        "Cierre ajus.",
        "Ber. Schluss",
        "Berichtigter Kurs (EUR)",
    ],
)
def test_an_adjusted_close_is_known_by_its_stem(save, prices, returns, header):
    same(read_returns(save(bars(prices, header), "AAA.csv")), returns[["AAA"]][1:])


@pytest.mark.parametrize("names", [["spy_close", "agg_close"], ["SPY Adj Close", "TLT Adj Close"]])
def test_a_stem_does_not_make_an_asset_a_field(save, prices, returns, names):
    same(read_returns(save(prices.set_axis(names, axis=1))), returns[1:].set_axis(names, axis=1))


@pytest.mark.parametrize("header", ["Close (not adjusted)", "Unadjusted Close", "Price (inflation adjusted)"])
def test_other_adjustments_are_not_taken_for_it(header):
    assert vocabulary.role(header) != "adjusted"


@pytest.mark.parametrize("is_long", [False, True])
def test_an_unknown_column_that_tracks_the_close_is_reported(save, prices, returns, is_long):
    table = bars(prices, "Upravená")
    if is_long:
        table = pd.concat([table.assign(Ticker="AAA"), (2 * table).assign(Ticker="BBB")]).sort_index()
    path = save(table, "AAA.csv")
    with pytest.warns(DataWarning, match="set `column` to 'Upravená'"):
        read_returns(path)
    same(read_returns(path, column="Upravená")[["AAA"]], returns[["AAA"]][1:])


@pytest.mark.parametrize("header", ["Return (YTD)", "YTD Return", "Return (1Y)", "Cumulative return"])
def test_a_running_return_is_not_preferred_to_the_price(save, prices, returns, header):
    table = pd.DataFrame({"NAV": prices.AAA, header: prices.AAA / 100 - 1})
    same(read_returns(save(table, "AAA.csv")), returns[["AAA"]][1:])


def test_the_size_of_a_fund_is_no_asset(save, prices, returns):
    table = {"NAV": prices.AAA, "Units Issued": 5000, "Net Assets": 5000 * prices.AAA, "Peers": prices.BBB}
    same(read_returns(save(pd.DataFrame(table | {"Gauge": prices.BBB}), "AAA.csv")), returns[["AAA"]][1:])


def test_the_numbered_header_of_a_bare_array_is_no_row_of_returns(returns, save):
    found = read_returns(save(pd.DataFrame(returns.to_numpy()).to_csv(index=False)))
    np.testing.assert_allclose(found, returns)


def test_counts_and_running_totals_under_unknown_headers_get_a_warning(prices, returns, save):
    counted = prices.assign(TxCnt=np.random.default_rng(0).lognormal(10, 0.5, len(prices)).round())
    for frame, name in ((counted, "TxCnt"), (returns.assign(YTD=returns["AAA"].cumsum()), "YTD")):
        with pytest.warns(DataWarning, match=f"counts or running totals: '{name}'\\."):
            read_returns(save(frame))
