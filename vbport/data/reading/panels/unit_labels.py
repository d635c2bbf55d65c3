"""Detecting the unit that a table's titles and headers state: percent, basis points, log returns..."""

import re
from collections.abc import Iterator

from vbport.data.reading import vocabulary
from vbport.data.reading.numbers import is_missing
from vbport.data.reading.panels.column_headers import ColumnHeader
from vbport.data.reading.tables.detection import TableRegion

# A unit after a number, as in "60% equity" or "fee of 20 bps", is not the table's.
_PERCENT = re.compile(r"(?<![\d\s])\s*%|^%|\b(percent|per cent|pct|prozent|pourcent)", re.IGNORECASE)
# In capitals, BP and BPS are tickers.
_BASIS_POINTS = re.compile(
    r"""(?:^|(?<![\d\s])\s+|[_(\[])
    (?:[Bb]ps|(?i:in[ _]bps?|basis[ _-]?p(?:oints?|unkten?|unten)|points\ de\ base|puntos\ b[aá]sicos
    |punti\ base))(?![^\W_])|[(\[]bp[)\]]""",
    re.VERBOSE,
)
_LOG = re.compile(r"(?<![a-z])(log|ln|logarithmic)[ _.-]?(ret|rend)", re.IGNORECASE)
_PROFITS = re.compile(r"(?<![a-z])(p ?[&/] ?l|pnl|profits?)(?![a-z])", re.IGNORECASE)


def stated_unit(region: TableRegion, chosen: list[ColumnHeader]) -> str | None:
    """Return the unit that the text around the chosen columns suggests, for `FilePanel.unit_hint`."""
    roles = {vocabulary.role(header.field) for header in chosen}
    if roles <= {"adjusted", "close", "bar"}:
        return "prices"
    titles = [*region.titles, *(row[0] for row in region.header if all(map(is_missing, row[1:])))]

    def in_columns(pattern: re.Pattern[str]) -> Iterator[bool]:
        return (any(pattern.search(row[header.column]) for row in region.header) for header in chosen)

    def is_said(pattern: re.Pattern[str]) -> bool:
        return all(in_columns(pattern)) or any(map(pattern.search, titles))

    is_log = roles == {"log"} or is_said(_LOG)
    is_percent = is_said(_PERCENT)
    is_basis_points = is_said(_BASIS_POINTS)
    if is_basis_points and not (is_log or is_percent):
        return "basis points"
    if any(in_columns(_BASIS_POINTS)) or (is_log and is_basis_points):
        return "mixed units"
    if is_log:
        return "log"
    if is_percent and not region.cells.origin.may_show_percent:
        return "percent"
    if not is_percent and all(in_columns(_PROFITS)):
        return "profits"
    return "returns" if roles == {"return"} else None
