"""Rows whose dates are in several columns, across the top, or on a Sunday."""

import numpy as np
import pandas as pd
import pytest

from vbport import DataError, read_returns
from vbport.data.reading.returns import read_numbers


def check(found, returns, dates):
    assert list(found.columns) == list(returns.columns)
    assert list(found.index) == list(dates)
    np.testing.assert_allclose(found, returns, atol=1e-12)


@pytest.mark.parametrize("assets", [["AAA"], ["AAA", "BBB"]])
@pytest.mark.parametrize(
    ("header", "cell"), [("Quarter", "{}"), ("Quarter", "Q{}"), ("Trimestre", "T{}"), ("Period", "Q0{}")]
)
def test_year_and_quarter(save, returns, assets, header, cell):
    dates = pd.date_range("2005-01-01", periods=60, freq="QE")
    labels = pd.MultiIndex.from_arrays([dates.year, dates.quarter.map(cell.format)], names=["Year", header])
    for index in (labels, labels.swaplevel()):
        check(read_returns(save(returns[assets].set_axis(index))), returns[assets], dates)


@pytest.mark.parametrize("rows", [20, 60])
def test_year_and_week(save, returns, rows):
    dates = pd.date_range("2020-03-06", periods=rows, freq="W-FRI")
    labels = pd.MultiIndex.from_frame(dates.isocalendar()[["year", "week"]])
    check(read_returns(save(returns[:rows].set_axis(labels))), returns[:rows], dates)


def test_a_total_among_quarters_is_refused(save):
    with pytest.raises(DataError, match="line 4, column 2.*'All' is not the number of a quarter"):
        read_returns(save("Year,Quarter,A\n2020,Q3,0.011\n2020,Q4,-0.021\n2020,All,-0.01\n2021,Q1,0.031\n"))


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%Y%m%d"])
@pytest.mark.parametrize("names", [["From", "To"], ["Start Date", "End Date"], ["periodStart", "periodEnd"]])
def test_a_return_is_dated_at_the_end_of_its_period(save, returns, names, pattern):
    dates = pd.date_range("2015-01-01", periods=61, freq="ME")
    labels = pd.MultiIndex.from_arrays(
        [dates[:-1].strftime(pattern), dates[1:].strftime(pattern)], names=names
    )
    for index in (labels, labels.swaplevel()):
        check(read_returns(save(returns.set_axis(index))), returns, dates[1:])


def test_start_and_end_as_spreadsheet_dates_above_a_total(save, returns):
    dates = pd.date_range("2015-01-01", periods=21, freq="ME")
    days = (dates - pd.Timestamp("1899-12-30")).days
    table = returns[:20].set_axis(pd.MultiIndex.from_arrays([days[:-1], days[1:]], names=["From", "To"]))
    check(read_returns(save(table.to_csv() + "Total,,0.1,0.2\n")), returns[:20], dates[1:])


@pytest.mark.parametrize(("header", "after"), [("Settlement Date", "Volume"), ("label", "changeOverTime")])
def test_a_second_column_of_dates_does_not_split_an_asset(save, prices, returns, header, after):
    table = {"Close": prices.AAA, header: prices.index.shift(2, "B"), "Vol.": 500, after: 1 + prices.BBB}
    check(read_returns(save(pd.DataFrame(table), "AAA.csv")), returns[["AAA"]][1:], returns.index[1:])


def test_series_under_their_own_date_headers_stand_side_by_side(save, prices, returns):
    table = pd.concat([prices[name].rename_axis(f"{name} date").reset_index() for name in prices], axis=1)
    check(read_returns(save(table.to_csv(index=False))), returns[1:], returns.index[1:])


def test_series_named_above_their_dates_stand_side_by_side(save, prices, returns):
    table = pd.concat([prices[name].reset_index() for name in prices], axis=1)
    found = read_returns(save("AAA,,BBB,\n" + table.to_csv(index=False, header=False)))
    np.testing.assert_allclose(found, returns[1:], atol=1e-12)


def test_years_across_the_top_below_a_dated_note(save, prices, returns):
    table = prices.set_axis(range(1960, 2020)).T.rename_axis("Code")
    table.insert(0, "Indicator", "Index")
    found = read_returns(save("Source,A bank,\n\nLast Updated Date,2020-06-30,\n\n" + table.to_csv()))
    check(found, returns[1:], pd.date_range("1961-01-01", periods=59, freq="YE"))


def test_a_time_written_with_dots(save, prices, returns):
    path = save(prices.to_csv(date_format="%d/%m/%Y 17.30.00"))
    check(read_returns(path), returns[1:], returns.index[1:])


FRIDAYS = pd.date_range("2021-01-08", periods=60, freq="W-FRI")


@pytest.mark.parametrize("days", [-5, 2], ids=["opening", "closing"])
def test_a_week_dated_on_a_sunday_is_matched_by_its_moves(save, returns, capsys, days):
    returns["BBB"] = returns.AAA + returns.BBB / 2
    prices = (1 + returns).cumprod().set_axis(FRIDAYS)
    paths = [save(prices[["AAA"]], "a.csv"), save(prices[["BBB"]].shift(days, "D"), "b.csv")]
    check(read_returns(paths), returns[1:], FRIDAYS[1:].shift(max(days, 0), "D"))
    assert ("Sundays open the weeks of 'BBB'" in capsys.readouterr().err) == (days < 0)
    np.testing.assert_allclose(read_returns(paths, frequency="weekly"), returns[1:], atol=1e-12)
    np.testing.assert_allclose(read_numbers(paths), prices)


def test_a_sunday_that_could_open_or_close_the_week_is_refused(save, returns):
    weekly = returns.set_axis(FRIDAYS)
    sundays = save(weekly[["BBB"]].shift(2, "D"), "b.csv")
    with pytest.raises(DataError, match="b.csv: the weeks of 'BBB' are dated on Sundays"):
        read_returns([save(weekly[["AAA"]], "a.csv"), sundays])
    check(read_returns([save(weekly[["AAA"]].shift(2, "D")), sundays]), returns, FRIDAYS.shift(2, "D"))
