"""The records that the stages of reading holdings share: rows, tables and parsed entries."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from vbport.data.reading.tables.cells import Cell, CellGrid

Item = TypeVar("Item")
# Reasons why a row is not used.
HEADER = "a header"
NOTE = "a title or note"
TOTAL = "a total"
TAX_LOT = "a tax lot"
LISTED_TWICE = "listed twice"
REPEATS = (TOTAL, TAX_LOT, LISTED_TWICE)
FORMAT_REMEDY = "Give two columns, with the headers `asset` and `shares`, or `asset` and `weight`."


@dataclass(eq=False)
class ExportRow:
    """A non-empty row of an export. `reason` says why it is not used, and is "" if it is."""

    cells: CellGrid
    number: int
    values: list[Cell]
    texts: list[str]
    follows_blank: bool = False
    reason: str = NOTE
    # Cells beyond the row's end that its table's title supplies, by column.
    implied: dict[int | None, str] = field(default_factory=dict)

    @cached_property
    def filled(self) -> list[str]:
        return [text for text in self.texts if text]

    def text(self, column: int | None) -> str:
        if column is not None and column < len(self.texts):
            return self.texts[column]
        return self.implied.get(column, "")

    def locate(self, column: int | None = None) -> str:
        return self.cells.locate(self.number, column)


@dataclass(eq=False)
class ExportTable:
    """One table of an export. `columns` maps each role, such as "shares", to its columns, the best first."""

    labels: list[str]
    rows: list[ExportRow]
    header: ExportRow | None = None
    title: str = ""
    sheet: str = ""
    # In a file of tagged sections, the tag that starts each of the table's rows.
    tag: str = ""
    columns: dict[str, list[int]] = field(default_factory=dict)
    # Every row that was parsed, totals and others that are set aside included.
    entries: list["PositionRow"] = field(default_factory=list)

    def column(self, role: str) -> int | None:
        """Return the best column for a role, or None."""
        return next(iter(self.columns.get(role, ())), None)

    def label(self, role: str) -> str:
        """Return the header of the best column for a role, or ""."""
        column = self.column(role)
        return "" if column is None else self.labels[column]


@dataclass(eq=False)
class PositionRow:
    """A parsed row of a table of positions: a security or a cash balance."""

    row: ExportRow
    table: ExportTable
    ticker: str = ""
    codes: tuple[str, ...] = ()
    name: str = ""
    # What else the row calls the asset, apart from `ticker`.
    synonyms: tuple[str, ...] = ()
    account: str = ""
    shares: float | None = None
    price: float | None = None
    value: float | None = None
    weight: float | None = None
    weight_has_percent_sign: bool = False
    # The currency that the row is quoted in, and the one that its cell or header states for `value`.
    currency: str = ""
    value_currency: str = ""
    is_cash: bool = False

    @property
    def names(self) -> list[str]:
        """The ticker, the codes and the name that the row has, in that order."""
        return [name for name in (self.ticker, *self.codes, self.name) if name]

    @property
    def key(self) -> str:
        return self.names[0]

    def text(self, role: str) -> str:
        """Return the row's cell for a role, or ""."""
        return self.row.text(self.table.column(role))


def is_close(one: float, other: float, tolerance: float = 1e-6) -> bool:
    """Return whether two numbers are equal within a relative tolerance."""
    return abs(one - other) <= tolerance * max(abs(one), abs(other))


def group_by(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    """Group items by key, in order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())
