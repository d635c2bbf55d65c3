"""Numbers, dates, kinds and encodings: what is worked out, and what must be asked."""

import numpy as np
import pandas as pd
import pytest

from vbport import DataError, read_returns
from vbport.data.reading.dates.parsing import parse_dates
from vbport.data.reading.files.lines import Lines
from vbport.data.reading.numbers import parse_numbers
from vbport.errors import DataWarning, OptionError


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("$1,234.50", ".", 1234.5),
        ("1.234,5 €", ",", 1234.5),
        ("CHF 1’234.50", ".", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("12,34,567.8", ".", 1234567.8),
        ("($12.50)", ".", -12.5),
        ("−0,5", ",", -0.5),
        ("105.5p", ".", 105.5),
        ("１０．５", ".", 10.5),
        ("3.5-", ".", -3.5),
        ("1,5E-03", ",", 0.0015),
        ("#N/A N/A", ".", np.nan),
    ],
)
def test_spellings_of_a_number(text, decimal, value):
    np.testing.assert_equal(parse_numbers(pd.Series([text]), decimal, False, str).values, [value])


@pytest.mark.parametrize("text", ["1,23", "1.2.3", "12abc", "(5", "--5", "1.5M", "inf"])
def test_a_cell_with_digits_is_never_a_gap(text):
    with pytest.raises(DataError, match=r"^1: "):
        parse_numbers(pd.Series(["1.5", text]), ".", False, str)


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("1960M02", "1960-02-29"),
        ("202402", "2024-02-29"),
        ("2024-Q1", "2024-03-31"),
        ("2024-W02", "2024-01-12"),
        ("1871.1", "1871-10-31"),
        ("45322", "2024-01-31"),
        ("1706659200000", "2024-01-31"),
        ("31. März 2024", "2024-03-31"),
        ("1er février 2024", "2024-02-01"),
        ("31 de enero de 2024", "2024-01-31"),
        ("2024-01-31 23:30:00-08:00", "2024-01-31"),
        ("2024-01-29/2024-02-04", "2024-02-04"),
    ],
)
def test_spellings_of_a_date(text, date):
    assert list(parse_dates([text], None, str).days) == [pd.Timestamp(date)]


def test_day_and_month_are_asked_for_only_when_nothing_tells(save, returns):
    def firsts(months):
        dates = pd.DatetimeIndex(
            pd.date_range("2020-01-01", periods=months, freq="MS").astype(str), name="date"
        )
        frame = returns[:months].set_axis(dates)
        return frame, save(frame.to_csv(date_format="%d/%m/%Y"))

    frame, path = firsts(12)
    with pytest.raises(DataError, match=r"line 2.*month first or day first.*`dayfirst`"):
        read_returns(path)
    same(read_returns(path, dayfirst=True), frame)
    frame, path = firsts(36)
    same(read_returns(path), frame)


def test_midnight_written_in_utc_keeps_its_day(save, returns):
    frame = returns.set_axis(returns.index + pd.Timedelta(weeks=8))  # across the change to summer time
    for zone in ("Europe/London", "Asia/Tokyo"):
        same(read_returns(save(frame.tz_localize(zone).tz_convert("UTC"))), frame)


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_unix_times_around_1970(unit):
    dates = pd.date_range("1968-01-01", periods=60, freq="MS")
    assert list(parse_dates(list(map(str, dates.as_unit(unit).asi8)), None, str).days) == list(dates)


def test_period_numbers_are_not_future_years():
    assert list(parse_dates(list(map(str, range(1900, 2190))), None, str).days) == list(range(1900, 2190))


def test_days_without_a_year_are_not_months(save, prices):
    with pytest.raises(DataError, match="no year"):
        read_returns(save(prices[:40].to_csv(date_format="%d-%b")))


def test_a_mark_that_could_be_either_is_asked_for(save):
    path = save("date;A\n2020-01-01;12,500\n2020-01-02;25,000\n2020-01-03;20,000\n")
    with pytest.raises(DataError, match="`decimal`"):
        read_returns(path)


@pytest.mark.parametrize(
    ("kind", "write"),
    [("returns", lambda r: r), ("percent", lambda r: 100 * r), ("log", np.log1p), ("gross", lambda r: 1 + r)],
)
def test_kinds_when_told(save, returns, kind, write):
    same(read_returns(save(write(returns)), kind=kind), returns)


def test_a_header_can_say_that_returns_are_logarithms(save, returns):
    found = read_returns(save(np.log1p(returns).add_suffix("_logret")))
    same(found, returns.add_suffix("_logret"))


@pytest.mark.parametrize(
    "write",
    [
        pytest.param(lambda r: 1 + r, id="gross returns"),
        pytest.param(lambda r: 12 * r, id="wild decimals or quiet percent"),
        pytest.param(lambda r: 1e4 * r, id="basis points"),
        pytest.param(lambda r: 0.3 + 2 * r, id="cash in percent"),
        pytest.param(lambda r: r.cumsum() - r.cumsum().mean(), id="cumulative returns"),
        pytest.param(lambda r: (2 + r.cumsum()).map("{:.2f}%".format), id="yields"),
        pytest.param(lambda r: r.assign(BBB=100 + r.BBB.cumsum()), id="prices beside returns"),
        pytest.param(lambda r: r.assign(BBB=100 * r.BBB, CCC=r.AAA), id="percent beside decimals"),
    ],
)
def test_an_unclear_kind_is_asked_for(save, returns, write):
    with pytest.raises(DataError, match="`kind`"):
        read_returns(save(write(returns)))


def test_wild_decimals_come_with_a_warning(save, returns):
    with pytest.warns(DataWarning, match="very quiet assets in percent"):
        same(read_returns(save(5.5 * returns)), 5.5 * returns)


@pytest.mark.parametrize("names", [["Low", "Mid"], ["Value", "Turnover"], ["Low Vol", "Vol"]])
def test_portfolios_named_like_fields_are_assets(save, returns, names):
    frame = returns.set_axis(names, axis=1)
    same(read_returns(save(frame)), frame)


def test_a_column_is_not_dropped_in_silence(save, prices):
    with pytest.warns(DataWarning, match="left out 'Benchmark'"):
        read_returns(save(prices.set_axis(["Price", "Benchmark"], axis=1)))
    path = save(prices.set_axis(["Bid", "Ask"], axis=1))
    with pytest.raises(DataError, match="`column`"):
        read_returns(path)
    np.testing.assert_allclose(read_returns(path, column="ask")["file"], prices.BBB.pct_change()[1:])


def test_dates_across_the_top(save, returns):
    same(read_returns(save(returns.T)), returns)
    same(read_returns(save(returns.rename(lambda day: f"{day:%Y%m%d}").T)), returns)


def test_years_down_and_months_across(save, returns):
    months = pd.date_range("2020-01-01", periods=60, freq="ME")
    sheet = pd.DataFrame(returns.AAA.to_numpy().reshape(5, 12), range(2020, 2025), months[:12].strftime("%b"))
    found = read_returns(save(sheet.assign(Total=sheet.sum(axis=1)).rename_axis("Year"), "fund.csv"))
    assert list(found.index) == list(months)
    np.testing.assert_allclose(found["fund"], returns.AAA, atol=1e-12)


def test_a_later_table_can_be_chosen(save, returns):
    path = save(f"Value weighted\n{returns.to_csv()}\nEqual weighted\n{(2 * returns).to_csv()}")
    same(read_returns(path), returns)
    same(read_returns(path, table=2), 2 * returns)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_names_survive_their_encoding(save, returns, encoding):
    frame = returns.set_axis(["Nestlé", 'Fund "A", €'], axis=1)
    same(read_returns(save(frame.to_csv().encode(encoding))), frame)


def test_a_doubtful_code_page_is_said_and_can_be_set(save, returns):
    frame = returns.set_axis(["삼성전자", "현대차"], axis=1)
    path = save(frame.to_csv().encode("cp949"))
    with pytest.warns(DataWarning, match="`encoding`"):
        read_returns(path)
    same(read_returns(path, encoding="cp949"), frame)


def test_counting_by_bits_agrees_with_counting_by_line():
    data = bytes(np.random.default_rng(0).choice(list(b"ab,,\n"), 300_001).astype("uint8"))
    lines = Lines.split(data, "")
    assert lines.count(",").tolist() == [line.count(b",") for line in data.splitlines()]


@pytest.mark.parametrize(
    "option",
    [{"kind": "price"}, {"decimal": ";"}, {"frequency": "M"}, {"encoding": "x"}, {"column": 2}, {"table": 0}],
)
def test_bad_options_are_named(save, returns, option):
    with pytest.raises(OptionError, match=f"`{next(iter(option))}`"):
        read_returns(save(returns), **option)
