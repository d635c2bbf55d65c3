"""What passes between the steps of reading."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vbport.errors import DataWarning, OptionError
from vbport.support import warning
from vbport.support.options import check_choice, check_count

KINDS = ("prices", "returns", "percent", "log", "gross")
FREQUENCIES = ("daily", "weekly", "monthly", "quarterly", "yearly")


@dataclass(frozen=True)
class Options:
    """What the user has settled. None leaves it to the file."""

    kind: str | None = None
    column: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    table: int | None = None
    encoding: str | None = None
    frequency: str | None = None
    # Whether the columns are measurements of any sort, so that a volume is as welcome as a price.
    plain: bool = False
    # To read the money traded: "beside prices", or "any" to take a table with no prices as it stands too.
    volumes: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("kind", KINDS), ("decimal", (".", ",")), ("frequency", FREQUENCIES)):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        for name in ("column", "sheet", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise OptionError(f"`{name}` is {getattr(self, name)!r}. Give its name, as text.")
        if self.dayfirst not in (None, True, False):
            raise OptionError(f"`dayfirst` is {self.dayfirst!r}. Give True or False.")
        if self.table is not None:
            check_count("table", self.table)
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise OptionError(
                f"`encoding` is {self.encoding!r}, which is unknown. Give a name such as 'cp1250'."
            ) from None


@dataclass(frozen=True)
class Panel:
    """The numbers of one table as it states them: dates (sorted, each once) × assets."""

    name: str
    values: pd.DataFrame
    # The file, line and column of a row and a column of `values`.
    locate: Callable[[int, int], str] = lambda row, column: ""
    notes: tuple[str, ...] = ()
    # "money" for currency signs, or what the headers suggest: "prices", "returns", "percent", "log",
    # "basis points", "mixed units" or "profits".
    hint: str | None = None
    # The assets whose cells carry a percent sign.
    percent_signs: frozenset[str] = frozenset()
    # The name for an asset that the table does not name.
    stem: str = ""
    kind: str | None = None


def show_date(label: object) -> str:
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return f"period {label}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def warn(message: str) -> None:
    warning.warn(message, DataWarning)
