"""Every type of date and number, and every library's table, means what a plain one does."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vbport import DataError, read_returns
from vbport.data.dates import dates_of, local_clock, local_days
from vbport.data.frames import label_like, validate_table
from vbport.data.frequency import infer_periods_per_year
from vbport.errors import DataWarning

DAYS = pd.bdate_range("1969-09-01", periods=200, name="date")
RECENT = pd.bdate_range("2021-01-04", periods=200, name="date")
BERLIN = RECENT.tz_localize("Europe/Berlin")
VALUES = np.random.default_rng(0).normal(0, 0.01, (200, 2))
SECONDS = DAYS.as_unit("s").asi8 + 52_200

LABELS = {
    "arrow": pd.Index(RECENT, dtype="timestamp[us][pyarrow]"),
    "arrow with a zone": pd.Index(BERLIN, dtype=pd.ArrowDtype(pa.timestamp("ns", "Europe/Berlin"))),
    "arrow dates": pd.Index(RECENT.date, dtype="date32[pyarrow]"),
    "arrow text": pd.Index(RECENT.astype(str), dtype=pd.ArrowDtype(pa.string())),
    "nullable text": pd.Index(RECENT.strftime("%d %b %Y"), dtype="string"),
    "categories": pd.CategoricalIndex(BERLIN),
    "dates": pd.Index(RECENT.date),
    "periods as objects": RECENT.to_period("D").astype(object),
    "one level": pd.MultiIndex.from_arrays([RECENT]),
    "intervals": pd.IntervalIndex.from_arrays(RECENT - pd.Timedelta(days=1), RECENT),
    "text with offsets": BERLIN.astype(str),
    "objects with offsets": pd.Index([pd.Timestamp(str(day)) for day in BERLIN], dtype=object),
    "digits": RECENT.strftime("%Y%m%d"),
    "nullable numbers": pd.Index(RECENT.strftime("%Y%m%d").astype(int), dtype="Int64"),
    "unix seconds": pd.Index(SECONDS),
    "unix milliseconds": pd.Index(SECONDS * 1000, dtype="int64[pyarrow]"),
}


@pytest.mark.parametrize("kind", LABELS)
def test_every_type_of_date_is_sorted_and_keeps_its_local_day(kind):
    with pytest.warns(DataWarning, match="were sorted"):
        values, rows, _ = validate_table(pd.DataFrame(VALUES, LABELS[kind])[::-1], "returns")
    assert_array_equal(values, VALUES)
    assert list(local_days(dates_of(rows))) == list(DAYS if "unix" in kind else RECENT)
    assert infer_periods_per_year(rows) == 252


@pytest.mark.parametrize("kind", ["arrow", "categories", "nullable text", "text with offsets"])
def test_a_row_without_a_date_is_refused(kind):
    labels = LABELS[kind].where(np.arange(200) != 7)
    with pytest.raises(DataError, match="row 7 of the returns has no date"):
        validate_table(pd.DataFrame(VALUES, labels), "returns")


def test_a_total_among_dates_is_refused():
    with pytest.raises(DataError, match="'Total'"):
        validate_table(pd.DataFrame(VALUES, [*RECENT[1:].astype(str), "Total"]), "returns")


def test_a_month_is_dated_at_its_end_as_in_a_file():
    ends = pd.date_range("2001", periods=200, freq="ME")
    assert list(validate_table(pd.DataFrame(VALUES, ends.strftime("%Y-%m")), "returns").rows) == list(ends)


def test_hours_as_text_keep_both_their_instant_and_their_clock():
    hours = pd.date_range("2021-03-31", periods=200, freq="h", tz="Australia/Sydney")
    rows = validate_table(pd.DataFrame(VALUES, hours.astype(str)), "returns").rows
    assert (rows == hours).all() and (local_clock(rows) == hours.tz_localize(None)).all()


@pytest.mark.parametrize("dtype", ["Float64", "double[pyarrow]", "category", "Sparse[float]", object])
def test_every_type_of_number(dtype):
    plain = pd.DataFrame(VALUES, RECENT).mask(VALUES > 0.02)
    assert_array_equal(validate_table(plain.astype(dtype), "returns").values, plain)


def by_pandas(frame, folder):
    return pd.DataFrame(*validate_table(frame, "returns"))


def by_wide_file(frame, folder):
    frame.to_csv(folder / "wide.csv")
    return read_returns(folder / "wide.csv")


def by_long_file(frame, folder):
    frame.rename_axis(columns="ticker").stack().dropna().rename("return").to_csv(folder / "long.csv")
    return read_returns(folder / "long.csv")


@pytest.mark.parametrize("door", [by_pandas, by_wide_file, by_long_file])
@pytest.mark.parametrize("days", [RECENT, pd.date_range("2001", periods=200, freq="ME", name="date")])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo"])
def test_markets_joined_across_zones_are_matched_by_day(door, days, zone, tmp_path):
    plain = pd.DataFrame(VALUES, days, ["Oak", "Elm"])
    zoned = [plain["Oak"].tz_localize("America/New_York"), plain["Elm"].tz_localize(zone)]
    with pytest.warns(DataWarning, match="matched by local day"):
        found = door(pd.concat(zoned, axis=1, sort=True), tmp_path)
    assert list(found.index) == list(days)
    assert_allclose(found[["Oak", "Elm"]], plain, atol=1e-15)


def test_markets_whose_text_states_their_offsets_are_matched_by_day(tmp_path):
    zones = {"Oak": "America/New_York", "Elm": "Asia/Tokyo"}
    plain = pd.DataFrame(VALUES, RECENT, list(zones))
    parts = [plain[name].set_axis(RECENT.tz_localize(zone).astype(str)) for name, zone in zones.items()]
    joined = pd.concat(parts, axis=1)
    with pytest.warns(DataWarning):
        frame = by_pandas(joined, tmp_path)
    for found in (frame, by_wide_file(joined, tmp_path)):
        assert list(found.index) == list(RECENT)
        assert_allclose(found, plain, atol=1e-15)


def test_intraday_rows_with_gaps_stay_apart():
    frame = pd.DataFrame(VALUES, pd.date_range("2021", periods=200, freq="h", tz="UTC")).mask(VALUES > 0)
    assert validate_table(frame, "returns").rows.equals(frame.index)


@pytest.mark.parametrize("header", ["time", "bar"])
@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize("start", ["1955", "1968", "1971"])
def test_early_unix_times_in_a_file(header, scale, start, tmp_path):
    ends = pd.date_range(start, periods=30, freq="ME")
    times = pd.Index((ends.as_unit("s").asi8 + 52_200) * scale, name=header)
    found = by_wide_file(pd.DataFrame(VALUES[:30], times, ["Oak", "Elm"])[::-1], tmp_path)
    assert list(found.index) == list(ends) and list(found.columns) == ["Oak", "Elm"]


POLARS = pl.DataFrame({"Oak": VALUES[:, 0], "when": RECENT.to_numpy(), "Elm": VALUES[:, 1]})
TABLES = {
    "polars": POLARS,
    "lazy": POLARS.lazy(),
    "dates": POLARS.with_columns(pl.col("when").dt.date()),
    "zoned": POLARS.with_columns(pl.col("when").dt.replace_time_zone("Asia/Tokyo")),
    "text": POLARS.with_columns(pl.col("when").dt.strftime("%Y-%m-%d")),
    "decimal": POLARS.with_columns(pl.col("Oak").cast(pl.Decimal(30, 20))),
    "arrow": POLARS.with_columns(pl.col("when").dt.date()).to_arrow(),
    "arrow batch": POLARS.to_arrow().to_batches()[0],
    "arrow from pandas": pa.Table.from_pandas(pd.DataFrame(VALUES, RECENT, ["Oak", "Elm"])),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_column_of_dates_is_the_index_of_a_polars_or_arrow_table(kind):
    values, rows, assets = validate_table(TABLES[kind], "returns")
    assert_allclose(values, VALUES, atol=1e-15)
    assert list(local_days(rows)) == list(RECENT) and list(assets) == ["Oak", "Elm"]


def test_a_polars_column_goes_with_the_rows_of_the_returns():
    assert list(label_like(POLARS["Oak"], POLARS).index) == list(RECENT)


def test_two_columns_of_dates_are_refused():
    with pytest.raises(DataError, match="dates in the columns 'when', 'paid'"):
        validate_table(POLARS.with_columns(paid=pl.col("when")), "returns")


def test_polars_needs_no_pyarrow():
    code = """
import sys; sys.modules["pyarrow"] = None
import datetime, polars
from vbport.data.frames import validate_table
days = [datetime.datetime(2024, 1, day, tzinfo=datetime.UTC) for day in (2, 3)]
for dates in (days, [day.date() for day in days], ["2024-01-02", "2024-01-03"]):
    table = validate_table(polars.DataFrame({"date": dates, "Oak": [None, 0.01]}), "returns")
    assert list(table.rows.day) == [2, 3] and table.values[1, 0] == 0.01
"""
    subprocess.run([sys.executable, "-c", code], check=True)
