"""What the header rows say of each column: whose it is, and which field it holds."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from vbport.data.reading import words
from vbport.data.reading.dates.cell import split_stamp
from vbport.data.reading.numbers import is_number
from vbport.data.reading.tables.finding import Grid
from vbport.errors import DataError
from vbport.support.options import list_names, suggest

_UNIT = re.compile(r"\(.*\)|\[.*\]|[-–%$€£]|in \S+|percent|index", re.IGNORECASE)
_MOST_LEVELS = 6  # rows of a header that may have merged cells
_VOLUME = re.compile(r"(?<![a-z])volumen?(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """A column of a wide table has only an asset; one of a long table, or of one ticker's, only a field."""

    column: int
    asset: str = ""
    field: str = ""


def spread_fields(grid: Grid) -> Grid:
    """A field that is merged across the tickers below it stands only above the first."""
    corner = grid.key.column if grid.key else 0
    header = list(grid.header)
    for (position, row), (_, below) in combinations(list(enumerate(grid.header))[-_MOST_LEVELS:], 2):
        columns = [c for c in range(corner + 1, grid.width) if row[c] or below[c]]
        if all(row[c] for c in columns) or not _holds_fields([row[c] for c in columns], lambda: False):
            continue
        filled = _fill_right(row, corner)
        pairs = {(filled[c], below[c]) for c in columns if filled[c] and _is_name(below[c])}
        if len(pairs) == len(columns):
            header[position] = [filled[c] if c > corner and below[c] else row[c] for c in range(grid.width)]
    return replace(grid, header=header)


def main_labels(grid: Grid) -> list[str]:
    """One label for each column, from the header row most likely to name them."""
    columns = [c for c in range(grid.width) if grid.key is None or c != grid.key.column]
    return _best_row(grid, grid.header, columns) or [""] * grid.width


def _best_row(grid: Grid, rows: list[list[str]], columns: Sequence[int]) -> list[str] | None:
    def score(position: int) -> tuple[float, ...]:
        row = rows[position]
        corner = row[grid.key.column] if grid.key else ""
        labels = {row[c] for c in columns if row[c] and not _UNIT.fullmatch(row[c])}
        names = [label for label in labels if not is_number(label) and not split_stamp(label)]
        role = words.role(corner)
        is_labelled = role in (*words.CALENDAR_ROLES, *words.IDENTIFIER_ROLES)
        # Of equals, the top row has the names, and units and codes follow. But titles precede a labelled row.
        return (
            len(labels if is_labelled else names),
            role in words.CALENDAR_ROLES,
            is_labelled,
            not corner,
            position if corner and not is_labelled else -position,
        )

    best = 0 if len(rows) == 1 else max(range(len(rows)), key=score, default=None)
    return None if best is None or not any(rows[best][c] for c in columns) else rows[best]


def read_headings(
    grid: Grid, columns: Sequence[int], wanted: str | None, is_long: bool, falls: Callable[[int], bool]
) -> list[Heading]:
    """Tell a table of assets from one of fields, or of both.

    `columns` are those that hold numbers, and `falls` says whether one has negative numbers.
    """
    corner = grid.key.column if grid.key else 0
    field_rows = [
        row
        for row in grid.header
        if (is_long or words.role(row[corner]) != "ticker")
        and _holds_fields([row[c] for c in columns], lambda: all(map(falls, columns)))
    ]
    if wanted and len(grid.header) > 1:
        usual = read_headings(grid, columns, None, is_long, falls)
        if any(heading.field and _same(heading.asset, wanted) for heading in usual):
            return usual
        named = [row for row in grid.header if sum(_same(row[c], wanted) for c in columns) > 1]
        field_rows = (
            named or [r for r in field_rows if any(_same(r[c], wanted) for c in columns)] or field_rows
        )
    if field_rows:
        fields = max(field_rows[::-1], key=lambda row: sum(bool(words.role(row[c])) for c in columns))
        others = [row for row in grid.header if row not in field_rows]
        assets = {} if is_long else _assets_over(grid, others, fields, columns)
        return [Heading(c, assets.get(c, ""), fields[c]) for c in columns]
    labels = _best_row(grid, grid.header, columns) or [""] * grid.width
    if is_long:
        return [Heading(c, "", labels[c]) for c in columns]
    return _split_headings(labels, columns) or [Heading(c, labels[c]) for c in columns]


def _same(label: str, wanted: str) -> bool:
    return label == wanted or (words.squeeze(label) == words.squeeze(wanted) != "")


def _holds_fields(labels: list[str], all_fall: Callable[[], bool]) -> bool:
    labels = [label for label in labels if label]
    known = words.known_fields(labels)
    certain = [label for label in known if not words.could_be_ticker(label)]
    values = [label for label in known if words.role(label) in words.VALUE_ROLES]
    if any(words.role(label) in ("adjusted", "close") for label in certain):
        return True
    # Beside "Net Assets", NAV is no ticker.
    has_size = any(words.role(label) == "other" and " " in label for label in certain)
    if has_size and len(labels) <= 10 and any(words.role(label) == "close" for label in known):
        return True
    # Returns under "Low, Mid, High" are those of portfolios.
    if known and not any(words.role(label) in ("return", "log") for label in known) and all_fall():
        return False
    if not values:
        return len(known) >= max(2 if certain else 3, 0.75 * len(labels))
    # "Value" is also a factor, beside "Size" and "Momentum".
    if all(words.role(label) == "value" for label in values) or not certain:
        return len(known) > len(labels) / 2
    return len(known) >= len(labels) / 2


def _assets_over(
    grid: Grid, rows: list[list[str]], fields: list[str], columns: Sequence[int]
) -> dict[int, str]:
    """The asset of each column, from a row that may name it only at the first of its fields."""
    repeats = max(Counter(fields[c] for c in columns).values())
    corner = grid.key.column if grid.key else 0
    by_label = sorted(rows, key=lambda row: words.role(row[corner]) not in ("ticker", "name"))
    for row in by_label:
        filled = _fill_right(row, corner)
        names = {filled[c] for c in columns}
        pairs = {(filled[c], fields[c]) for c in columns}
        # Unlabelled, a row below the fields has their units.
        is_above = grid.header.index(row) < grid.header.index(fields)
        is_labelled = words.role(row[corner]) in (*words.IDENTIFIER_ROLES, "date")
        is_label = is_labelled or (is_above and not row[corner])
        is_name = all(map(_is_name, names))
        if is_name and len(pairs) == len(columns) and (repeats > 1 or (is_label and len(names) == 1)):
            return {c: filled[c] for c in columns}
    if repeats == 1 and grid.cells.origin.is_part:
        titles = [row[corner] for row in rows if row[corner] and not words.role(row[corner])]
        return dict.fromkeys(columns, titles[0]) if titles else {}
    return {}


def _is_name(label: str) -> bool:
    return bool(label) and not _UNIT.fullmatch(label) and not split_stamp(label)


def _fill_right(row: list[str], corner: int) -> list[str]:
    filled, last = [], ""
    for column, label in enumerate(row):
        last = "" if column == corner else label or last
        filled.append(last)
    return filled


def _split_headings(labels: list[str], columns: Sequence[int]) -> list[Heading] | None:
    """Headers such as `AAPL.Close`, where some asset has a price or return and another field too."""
    attempts = {c: words.split_label(labels[c]) for c in columns}
    splits = {c: split for c, split in attempts.items() if split}
    fields = Counter(asset for asset, _ in splits.values())
    valued = {asset for asset, field in splits.values() if words.role(field) in words.VALUE_ROLES}
    if sum(fields[asset] for asset in valued if fields[asset] > 1) < len(columns) / 2:
        return None
    return [Heading(c, *splits.get(c, (labels[c], ""))) for c in columns]


def choose(headings: list[Heading], wanted: str | None, is_long: bool, name: str) -> list[Heading]:
    """The one column of each asset that holds its prices or returns."""
    if wanted:
        labels = [heading.field or heading.asset or str(heading.column + 1) for heading in headings]
        if matches := _matching(headings, labels, wanted):
            return matches
        assets = [heading.asset for heading in headings]
        headings = _matching(headings, assets, wanted)
        if not headings:
            known = list(dict.fromkeys(filter(None, labels + assets)))
            raise DataError(
                f"{name}: `column` is {wanted!r}, but the columns of numbers are {list_names(known, 12)}."
                + suggest(wanted, known)
            )
    by_asset: dict[str, list[Heading]] = {}
    for heading in headings:
        by_asset.setdefault(heading.asset, []).append(heading)
    return [_preferred(fields, is_long, name) for fields in by_asset.values()]


def _matching(headings: list[Heading], labels: list[str], wanted: str) -> list[Heading]:
    pairs = list(zip(headings, labels, strict=True))
    return [h for h, label in pairs if label == wanted] or [h for h, label in pairs if _same(label, wanted)]


def is_never_an_asset(label: str) -> bool:
    """For a column of a wide table that has no negative number."""
    if words.could_be_ticker(label):
        return False
    roles = ("volume", "date", "year", "month", "day", "time")
    return bool(_VOLUME.search(label)) or words.role(label) in roles


def _preferred(fields: list[Heading], is_long: bool, name: str) -> Heading:
    roles = [words.role(heading.field) for heading in fields]
    if is_long:
        order = words.VALUE_ROLES
    elif "bar" in roles:
        order = ("adjusted", "close", "value", "return", "log")
    else:
        order = ("adjusted", "return", "log", "close", "value")
    for role in order:
        found = [heading for heading, its_role in zip(fields, roles, strict=True) if its_role == role]
        best = min((words.rank(heading.field) for heading in found), default=0)
        found = [heading for heading in found if words.rank(heading.field) == best]
        if len(found) == 1:
            return found[0]
        if found:
            break
    unknown = [h for h, role in zip(fields, roles, strict=True) if role is None or role == "period"]
    if len(unknown) == 1 and "bar" not in roles and not set(roles) & set(order):
        return unknown[0]
    labels = [heading.field or str(heading.column + 1) for heading in fields]
    raise DataError(
        f"{name}: it is not clear which of {list_names(labels, 12)} holds the prices or returns. "
        "Set `column` to one of them; if they are different assets, give each its own name."
    )
