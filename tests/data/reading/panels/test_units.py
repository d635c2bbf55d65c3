"""Quiet percent, basis points and money: numbers that could pass for something else."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from vbport import DataError, read_returns
from vbport.errors import DataWarning


@pytest.fixture
def monthly(returns):
    return returns.set_axis(pd.date_range("2015-01-31", periods=60, freq="ME"))


@pytest.mark.parametrize("deviation", [0.16, 0.26])
def test_quiet_monthly_percent_is_asked_about(save, monthly, deviation):
    path = save((100 * deviation * monthly).round(4))
    with pytest.raises(DataError, match="`kind`"):
        read_returns(path)
    np.testing.assert_allclose(read_returns(path, kind="percent"), deviation * monthly, atol=1e-6)


def test_percent_in_a_workbook_header_counts_unless_cells_are_formatted_so(monthly, tmp_path):
    path = tmp_path / "book.xlsx"
    (20 * monthly).add_suffix(" (%)").to_excel(path)
    np.testing.assert_allclose(read_returns(path), 0.2 * monthly)
    monthly.add_suffix(" (%)").to_excel(path)
    book = openpyxl.load_workbook(path)
    for cell in (*book.active["B"], *book.active["C"]):
        cell.number_format = "0.00%"
    book.save(path)
    np.testing.assert_allclose(read_returns(path), monthly)


@pytest.mark.parametrize("values", [[21.5, 12.1, 3.2, 18.0, 29.4, 11.7, 2.4], [12.3, 18.9, 10.8, 7.4, 15.2]])
def test_a_run_of_good_years_is_no_price(save, values):
    years = pd.Series(values, pd.RangeIndex(2010, 2010 + len(values), name="Year"))
    with pytest.raises(DataError, match="`kind`"):
        read_returns(save(years.to_frame("Fund")))
    np.testing.assert_allclose(read_returns(save(years.to_frame("Return")))["file"], years / 100)


def test_a_few_yearly_prices_are_prices(save):
    found = read_returns(save("Year,Fund\n2010,20\n2011,22\n2012,19.8\n2013,23.76\n"))
    np.testing.assert_allclose(found["Fund"], [0.1, -0.1, 0.2])


@pytest.mark.parametrize(
    ("title", "suffix"), [("Returns in basis points\n", ""), ("", " (bps)"), ("", "_bps")]
)
def test_basis_points(save, returns, capsys, title, suffix):
    found = read_returns(save(title + (1e4 * returns).add_suffix(suffix).to_csv()))
    np.testing.assert_allclose(found, returns)
    assert "read as returns in basis points" in capsys.readouterr().err


def test_a_mention_of_basis_points_is_not_always_the_unit(save, returns):
    percent = 100 * returns.set_axis(["BP", "BPS"], axis=1)
    np.testing.assert_allclose(read_returns(save("Net of a fee of 20 bps\n" + percent.to_csv())), returns)
    for content in ("Fees are in bps\n" + percent.to_csv(), percent.assign(C_bps=100 * percent.BP)):
        with pytest.raises(DataError, match="basis points.*`kind`"):
            read_returns(save(content))


def test_wild_percent_comes_with_a_warning(save, returns):
    with pytest.warns(DataWarning, match="basis points"):
        read_returns(save(1200 * returns))


def test_money_won_and_lost_is_no_return(save, monthly):
    for frame in ((1000 * monthly).map("${:.2f}".format), (1000 * monthly).add_suffix(" P&L")):
        with pytest.raises(DataError, match="amounts of money"):
            read_returns(save(frame))
