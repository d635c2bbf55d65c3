"""Telling the user which rows were set aside."""

import numpy as np

from vbport.data.reading.holdings.records import Row, grouped


def describe(rows: list[Row], limit: int = 5) -> str:
    def one(row: Row) -> str:
        return f"{row.cells.place(row.number)} {', '.join(row.filled[:4])[:60]!r}"

    return "; ".join(map(one, rows[:limit])) + (f" and {len(rows) - limit} more" if len(rows) > limit else "")


def list_by_reason(unused: list[Row]) -> list[str]:
    groups = grouped(unused, lambda row: row.reason)
    lines = []
    for rows in groups:
        where = _ranges(rows) if len(rows) > 1 else describe(rows)
        lines.append(f"  set aside, {rows[0].reason}: {where}")
    return lines


def _ranges(rows: list[Row]) -> str:
    """Every row by its number: lines 3-5, 9."""
    parts = []
    for group in grouped(rows, lambda row: id(row.cells)):
        cells = group[0].cells
        lines = np.array([cells.line(row.number) for row in group])
        runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1)
        spans = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
        sheet = cells.origin.name.partition(", sheet ")[2]
        noun = "lines" if len(lines) > 1 else "line"
        parts.append(f"{noun} {spans}" + (f" of {sheet}" if sheet else ""))
    return "; ".join(parts)
