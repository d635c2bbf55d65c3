"""Parsing row labels of any type as dates, and finding the local time and day of each."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd

from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.dates.parsing import Dates, are_unix_times, parse_dates
from vbport.errors import DataError

TICKS_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


def has_dates(index: pd.Index) -> bool:
    """Return whether the index is of timestamps or periods. `dates_of` also knows numbers that are dates."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def parse_labels(index: pd.Index, name: str) -> pd.Index:
    """Convert dates of any type or text to a DatetimeIndex or PeriodIndex. Other labels are unchanged."""
    if has_dates(index) or index.dtype.kind in "iufb" or len(index) == 0:
        return index
    if isinstance(index, pd.MultiIndex):
        return parse_labels(index.get_level_values(0), name) if index.nlevels == 1 else index
    if isinstance(index, pd.IntervalIndex) and has_dates(index.right):
        return index.right.rename(index.name)  # A return is known at the end of its period.
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        import pyarrow

        return pd.DatetimeIndex(pyarrow.array(index.array).to_pandas(date_as_object=False), name=index.name)
    missing = np.asarray(index.isna())
    labels = index[~missing].tolist()
    dates = _parse_objects(labels, name) if labels else None
    if dates is None:
        return index
    if missing.any():
        raise DataError(f"row {int(missing.argmax())} of the {name} has no date. Date it, or drop it.")
    return dates.rename(index.name)


def _parse_objects(labels: list[object], name: str) -> pd.Index | None:
    """Parse Python objects or text as dates, or return None if most are not dates."""
    first = labels[0]
    if isinstance(first, pd.Period):
        periods = pd.Index(labels)
        if has_dates(periods):
            return periods
    is_iso = isinstance(first, str) and first[4:5] == first[7:8] == "-"
    if is_iso or isinstance(first, datetime.date | np.datetime64):
        try:
            # pandas would take labels in several zones to UTC, and lose their local days.
            if len({_zone_of(label) for label in labels}) == 1:
                return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601"))
        except (ValueError, TypeError):
            pass
    texts = [str(label) for label in labels]
    if 2 * sum(parse_date_parts(text) is not None for text in texts) <= len(texts):
        return None
    try:
        dates = parse_dates(texts, None, lambda row: f"row {row}")
    except DataError:
        example = next((text for text in texts if not parse_date_parts(text)), texts[0])
        raise DataError(
            f"the rows of the {name} have labels such as {example!r}, which cannot be put in order for sure. "
            "Convert them with `pd.to_datetime(index, format=...)`, or read the file with `read_returns`."
        ) from None
    return dates.days if dates.days.is_unique or dates.instants is None else _with_time_zone(dates)


def _zone_of(label: object) -> object:
    """Return the time zone or UTC offset of a label, as text."""
    if isinstance(label, str):
        return label[10:].lstrip(" T0123456789:.")
    return str(getattr(label, "tzinfo", None))


def _with_time_zone(dates: Dates) -> pd.DatetimeIndex:
    """Return the instants in a zone that has their offsets, or else at the offset that keeps most days."""
    clock = pd.DatetimeIndex(dates.clock)
    instants = pd.DatetimeIndex(dates.instants)
    if not dates.has_offsets:
        return clock
    offsets = clock - instants
    instants = instants.tz_localize("UTC")
    _, example_rows = np.unique(offsets, return_index=True)
    examples = [(instants[row].to_pydatetime(), offsets[row]) for row in example_rows]
    for key in sorted(zoneinfo.available_timezones()) if len(examples) > 1 else ():
        zone = zoneinfo.ZoneInfo(key)
        if all(instant.astimezone(zone).utcoffset() == offset for instant, offset in examples):
            zoned = instants.tz_convert(zone)
            if (local_clock(zoned) == clock).all():
                return zoned
    offset = max(offsets.unique(), key=lambda at: (local_days(instants + at) == dates.days).sum())
    return instants.tz_convert(datetime.timezone(offset))


def dates_of(index: pd.Index) -> pd.Index | None:
    """Return the dates that parsed labels stand for, or None. 202401, 20240131 and Unix times are dates."""
    if has_dates(index):
        return index
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or len(index) == 0:
        return None
    try:
        if abs(float(index[0])) + abs(float(index[-1])) < 1800_00:
            return None
        numbers = np.array(index.tolist(), dtype=float)
    except (TypeError, ValueError):
        return None
    if not (_are_months(numbers) or _are_months(numbers // 100) or are_unix_times(numbers)):
        return None
    try:
        dates = parse_dates([f"{number:.0f}" for number in numbers], None, str)
    except DataError:
        return None
    return dates.days if dates.days.is_unique or dates.instants is None else dates.instants


def _are_months(numbers: np.ndarray) -> bool:
    """Return whether every number reads as YYYYMM."""
    months = numbers % 100
    return bool(((numbers > 1800_00) & (numbers < 2200_00) & (months >= 1) & (months <= 12)).all())


def local_clock(dates: pd.Index) -> pd.DatetimeIndex:
    """Return the local date and time, without a zone. A period counts as its last day or instant."""
    if isinstance(dates, pd.PeriodIndex):
        ends = dates.to_timestamp(how="end")
        return ends.normalize() if dates.to_timestamp().is_normalized else ends
    return dates if dates.tz is None else dates.tz_localize(None)


def local_days(dates: pd.Index) -> pd.DatetimeIndex:
    """Return the local calendar day of each date."""
    return local_clock(dates).normalize()
