"""Formatting of numbers, dates and table columns, for the HTML reports and the terminal."""

from typing import Any, NamedTuple

import pandas as pd

from vbport.support.text import without_sign_of_zero

_FREQUENCIES = {1: "yearly", 4: "quarterly", 12: "monthly", 52: "weekly", 252: "daily", 365: "daily"}
_PERIOD_NAMES = {1: "year", 4: "quarter", 12: "month", 52: "week", 252: "trading day", 365: "day"}


class TableColumn(NamedTuple):
    """How a table shows one column: its headings, its number format, and which direction is better."""

    title: str
    short: str = ""  # the heading in a terminal
    spec: str = ".1%"  # the format, which is empty for text
    better: int = 0  # 1 if more is better, −1 if less is


ATTRIBUTION = {
    "coefficient": TableColumn("Coefficient", spec=".3f"),
    "std_error": TableColumn("Standard error", spec=".3f"),
    "return": TableColumn("Return a year", spec=".2%"),
    "risk_share": TableColumn("Share of risk"),
}


def format_number(value: Any, spec: str) -> str:
    """Format a number with a real minus sign, and no sign before a rounded zero. A missing one is a dash."""
    if pd.isna(value):
        return "–"
    return without_sign_of_zero(format(float(value), spec)).replace("-", "−")


def format_span(periods: int, periods_per_year: float | None) -> str:
    """Format a number of periods in their own unit: "1 month", "21 trading days", or else "21 periods"."""
    year = periods_per_year or 0
    names = (name for count, name in _PERIOD_NAMES.items() if abs(year / count - 1) < 0.05)
    return format_count(periods, next(names, "period"))


def format_count(count: int, noun: str) -> str:
    """Format a count with its noun: "1 asset" or "1,200 assets"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def format_row_label(label: Any) -> str:
    """Format a row's label: a date, without its time if that is midnight, or else as "row 7"."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return str(label) if isinstance(label, pd.Period) else f"row {label}"


def describe_periods(periods: pd.Index, periods_per_year: float | None) -> str:
    """Describe a span of rows, as in "120 monthly periods (12 a year) from 2010-01 to 2019-12"."""
    kind = _FREQUENCIES.get(int(periods_per_year)) if periods_per_year and periods_per_year % 1 == 0 else None
    count = format_count(len(periods), f"{kind} period" if kind else "period")
    rate = f" ({periods_per_year:g} a year)" if periods_per_year else ""
    return f"{count}{rate} from {format_row_label(periods[0])} to {format_row_label(periods[-1])}"
