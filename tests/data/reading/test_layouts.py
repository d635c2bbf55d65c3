"""Which columns are read, and for which assets."""

import pandas as pd
import pytest
from python_calamine import CalamineSheet

from vbport import DataError, read_returns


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


def test_a_merged_field_saved_as_text(save, fields, returns):
    header = "Price,Close,,High,,Volume,\nTicker,AAA,BBB,AAA,BBB,AAA,BBB\n"
    same(read_returns(save(header + fields.to_csv(header=False))), returns[1:])


@pytest.mark.skipif(not hasattr(CalamineSheet, "merged_cell_ranges"), reason="calamine is too old")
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
