"""Describing the rows of an export that were not used, for warnings and the summary."""

import numpy as np

from vbport.data.reading.holdings.records import ExportRow, group_by


def describe_rows(rows: list[ExportRow], limit: int = 5) -> str:
    """Return the place and the first cells of up to `limit` rows."""

    def one(row: ExportRow) -> str:
        return f"{row.cells.place(row.number)} {', '.join(row.filled[:4])[:60]!r}"

    return "; ".join(map(one, rows[:limit])) + (f" and {len(rows) - limit} more" if len(rows) > limit else "")


def list_by_reason(unused: list[ExportRow]) -> list[str]:
    """Return a line of the summary for each reason that rows were set aside."""
    groups = group_by(unused, lambda row: row.reason)
    lines = []
    for rows in groups:
        where = _line_ranges(rows) if len(rows) > 1 else describe_rows(rows)
        lines.append(f"  set aside, {rows[0].reason}: {where}")
    return lines


def _line_ranges(rows: list[ExportRow]) -> str:
    """Return the rows' line numbers as ranges: "lines 3-5, 9"."""
    parts = []
    for group in group_by(rows, lambda row: id(row.cells)):
        cells = group[0].cells
        lines = np.array([cells.line(row.number) for row in group])
        runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1)
        spans = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
        sheet = cells.origin.name.partition(", sheet ")[2]
        noun = "lines" if len(lines) > 1 else "line"
        parts.append(f"{noun} {spans}" + (f" of {sheet}" if sheet else ""))
    return "; ".join(parts)
