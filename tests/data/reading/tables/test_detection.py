"""Finding the table among later tables, and above rows of averages."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from vbport import DataError, read_returns

CASES = Path(__file__).parents[1] / "cases"
YEARS = "Year,A,B\n" + "".join(
    f"{2005 + i},{(-1) ** i * 0.051},{0.012 * (i % 3) - 0.011:.3f}\n" for i in range(16)
)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(("months", "notes"), [(668, 5), (1180, 2), (400, 9), (30, 1)])
def test_many_tables_of_the_same_months(save, separator, months, notes):
    dates = pd.period_range("1926-07", periods=months, freq="M").strftime("%Y%m")
    years = dates.str[:4].unique()
    random = np.random.default_rng(0)
    lines = ["Made from the 201902 edition of an invented database.", ""]
    lines += ["A note on the method, with a comma.", ""] * notes + ["A gap is -99.99 or -999.", "", ""]
    tables = []
    for number, labels in enumerate([dates, dates, years, years, dates, dates, dates, years]):
        tables.append(random.normal(1, 5, (len(labels), 3)).round(2))
        lines += [f"  Returns, kind {'abcdefgh'[number]}", separator.join(["", "Lo", "Med", "Hi"])]
        for label, row in zip(labels, tables[-1], strict=True):
            lines.append(separator.join([f"{label:>6}", *(f"{value:7.2f}" for value in row)]))
        lines += ["", ""]
    path = save("\n".join([*lines, "Copyright 2019 Nobody"]))
    first = read_returns(path)
    assert first.to_numpy() == pytest.approx(tables[0] / 100)
    assert (first.index[0], list(first)) == (pd.Timestamp("1926-07-31"), ["Lo", "Med", "Hi"])
    assert read_returns(path, table=3, kind="percent").to_numpy() == pytest.approx(tables[2] / 100)


@pytest.mark.parametrize(
    "label",
    ["2005-2020", "2005–20", "2005 to 2020", "Since 2005", "Avg 10", "2010s", "2005/2020", "Mean 2005-2020"],
)
@pytest.mark.parametrize("between", ["", "\n", "\nAverages\n"])
def test_averages_below_a_table_are_no_data(save, label, between):
    assert read_returns(save(f"{YEARS}{between}{label},0.01,0.02\n")).equals(read_returns(save(YEARS)))


def test_a_range_of_dates_is_a_footer_and_a_mistyped_date_is_not(save, returns):
    assert len(read_returns(save(returns.to_csv() + "\n2020-01-01 - 2020-03-24,0.01,0.02\n"))) == 60
    with pytest.raises(DataError, match="'2020-0325' is not a date"):
        read_returns(save(returns.to_csv() + "2020-0325,0.01,0.02\n"))


def test_no_row_below_a_heading_of_averages_is_data(save):
    assert len(read_returns(save(f"{YEARS}\nArithmetic averages\n2010-11,0.01,0.02\n"))) == 16


def test_a_workbook_with_averages_below():
    found = read_returns(CASES / "yearly_averages_below.xlsx", column="Stocks")
    assert found.shape == (16, 1)
    assert found.index[[0, -1]].tolist() == [pd.Timestamp("2005-12-31"), pd.Timestamp("2020-12-31")]
    assert found.iloc[-1, 0] == pytest.approx(-0.1701)
