"""Archives, workbooks and Parquet; and tables that are not returns."""

import sys

import numpy as np
import pandas as pd
import pytest

from vbport import DataError, read_holdings, read_returns
from vbport.data.reading.holdings.plain_lists import read_amounts
from vbport.data.reading.returns import read_numbers, read_table
from vbport.errors import MissingExtraError


@pytest.mark.parametrize("suffix", ["csv.gz", "csv.bz2", "csv.xz", "zip", "xlsx", "parquet"])
def test_formats(prices, returns, tmp_path, suffix):
    path = tmp_path / f"prices.{suffix}"
    {"xlsx": prices.to_excel, "parquet": prices.to_parquet}.get(suffix, prices.to_csv)(path)
    table = read_table(path)
    pd.testing.assert_frame_equal(table.prices, prices)
    pd.testing.assert_frame_equal(table.returns, returns[1:])


def test_parquet_in_long_form_and_with_two_header_levels(prices, returns, tmp_path):
    path = tmp_path / "prices.parquet"
    fields = pd.concat({"Close": prices, "Volume": 1000 + 0 * prices}, axis=1)
    long = prices.tz_localize("Asia/Tokyo").reset_index().melt("date", var_name="symbol", value_name="close")
    for frame in (fields, long, long.astype({"symbol": "category"}).set_index(["symbol", "date"])):
        frame.to_parquet(path)
        pd.testing.assert_frame_equal(read_returns(path), returns[1:])


def test_the_sheet_with_the_data_is_found(prices, returns, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Prices in euros", "As of 2020"]}).to_excel(book, sheet_name="About")
        prices.to_excel(book, sheet_name="Data", startrow=3, startcol=2)
    pd.testing.assert_frame_equal(read_returns(path), returns[1:])


def test_a_sheet_for_each_asset(prices, returns, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        for name in prices:
            prices[name].to_frame("Close").to_excel(book, sheet_name=name)
    with pytest.raises(DataError, match="'AAA', 'BBB'. Set `sheet`"):
        read_returns(path)
    with pytest.raises(DataError, match="Did you mean 'BBB'"):
        read_returns(path, sheet="BB")
    pd.testing.assert_frame_equal(read_returns(path, sheet="*"), returns[1:])
    np.testing.assert_allclose(read_returns(path, sheet="bbb"), returns[["BBB"]][1:])


def test_a_missing_extra_is_named(prices, tmp_path, monkeypatch):
    prices.to_excel(tmp_path / "book.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(MissingExtraError, match=r"\[excel\]"):
        read_returns(tmp_path / "book.xlsx")


def test_the_summary_is_one_line_on_standard_error(save, prices, capsys):
    path = save(prices[::-1].to_csv(sep=";", decimal=","))
    read_returns(path, quiet=True)
    assert capsys.readouterr() == ("", "")
    read_returns(path)
    facts = "2 assets, 59 returns, daily, 2020-01-02 to 2020-03-24; semicolons; decimal comma; newest first"
    assert capsys.readouterr() == ("", f"{path}: read as prices; {facts}\n")


def test_plain_numbers_stand_as_they_are(save):
    path = save(
        "Datum;Price;Volume;Yield\n31.01.2020;-1,5;300;4,5%\n28.02.2020;0;;4,25%\n31.03.2020;2;7;4%\n"
    )
    found = read_numbers(path)
    assert list(found.columns) == ["Price", "Volume", "Yield"]
    np.testing.assert_allclose(found, [[-1.5, 300, 0.045], [0, np.nan, 0.0425], [2, 7, 0.04]])
    np.testing.assert_allclose(read_numbers(path, frequency="quarterly"), [[2, 7, 0.04]])


@pytest.mark.parametrize(
    "content",
    [
        "asset,shares\nNestlé,1200.5\n0700,-3\nNA,0\n",
        "Nestlé,1200.5\n0700,-3\nNA,0",
        "My account\n\nTitel;Stück\nNestlé;1.200,5\n0700;-3\nNA;0\nSumme;1.197,5\n".encode("cp1252"),
        "Quantity\tSymbol\n1,200.5\tNestlé\n(3)\t0700\n0\tNA\n".encode("utf-16"),
        "Symbol,Description,Price,Quantity\nNestlé,Food,90,1200.5\n0700,Games,300,-3\nNA,Bank,9,0\n",
    ],
)
def test_holdings(save, content):
    for found in (read_holdings(save(content)).shares, read_amounts(save(content))):
        assert found.to_dict() == {"Nestlé": 1200.5, "0700": -3, "NA": 0}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("asset,shares\nAA,n/a\nBB,2\n", "line 2, column 2: the amount is not a number"),
        ("asset,shares\nAA,\nBB,2\n", "line 2, column 2: the amount is not a number"),
        ("AA,1O\nBB,2\n", "line 1, column 2: '1O' is not a number"),
        ("asset,shares\nAA,1\n,2\n", "line 3, column 1: the row names no asset"),
        ("asset;shares\nAA;1.200\n", "`decimal`"),
        ("a,b,c\nAA,1,2\n", "not clear"),
        ("asset,shares\n", "no row has an asset and a number"),
    ],
)
@pytest.mark.parametrize("read", [read_holdings, read_amounts])
def test_bad_holdings(save, content, message, read):
    with pytest.raises(DataError, match=message):
        read(save(content))


def test_a_price_is_not_added_to_itself(save):
    with pytest.raises(DataError, match="line 3, column 1: the asset is listed twice"):
        read_amounts(save("asset,price\nAA,1\nAA,2\n"))
