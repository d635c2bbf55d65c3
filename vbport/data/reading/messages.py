"""Formatting dates and counts for the readers' messages, and issuing their warnings."""

import pandas as pd

from vbport.errors import DataWarning
from vbport.support import warning


def show_date(label: object) -> str:
    """Format a row's label for a message: a date, a time, or a period number."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return f"period {label}"


def count_noun(number: int, noun: str) -> str:
    """Return a number with its noun in the right form: "1 row", "2 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def warn(message: str) -> None:
    """Issue a DataWarning."""
    warning.warn(message, DataWarning)
