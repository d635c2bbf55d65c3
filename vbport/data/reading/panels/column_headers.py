"""Interpreting header rows: the asset and the field (close, volume...) of each column, and which to read."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.numbers import is_number
from vbport.data.reading.tables.detection import TableRegion
from vbport.errors import DataError
from vbport.support.options import list_names, suggest

_UNIT = re.compile(r"\(.*\)|\[.*\]|[-–%$€£]|in \S+|percent|index", re.IGNORECASE)
_MAX_HEADER_LEVELS = 6  # rows of a header that may have merged cells
_VOLUME = re.compile(r"(?<![a-z])volumen?(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class ColumnHeader:
    """A column's position, asset and field.

    A column of a wide table has only an asset; one of a long table, or of one ticker's, only a field.
    """

    column: int
    asset: str = ""
    field: str = ""


def fill_merged_fields(region: TableRegion) -> TableRegion:
    """Repeat a field's name over all the tickers below it, where it is only above the first."""
    date_position = region.date_column.column if region.date_column else 0
    header = list(region.header)
    for (position, row), (_, below) in combinations(list(enumerate(region.header))[-_MAX_HEADER_LEVELS:], 2):
        columns = [c for c in range(date_position + 1, region.width) if row[c] or below[c]]
        if all(row[c] for c in columns) or not _are_field_names([row[c] for c in columns], lambda: False):
            continue
        filled = _fill_right(row, date_position)
        pairs = {(filled[c], below[c]) for c in columns if filled[c] and _is_name(below[c])}
        if len(pairs) == len(columns):
            header[position] = [
                filled[c] if c > date_position and below[c] else row[c] for c in range(region.width)
            ]
    return replace(region, header=header)


def main_labels(region: TableRegion) -> list[str]:
    """Return one label for each column, from the header row most likely to name them."""
    columns = [c for c in range(region.width) if region.date_column is None or c != region.date_column.column]
    return _best_header_row(region, region.header, columns) or [""] * region.width


def _best_header_row(region: TableRegion, rows: list[list[str]], columns: Sequence[int]) -> list[str] | None:
    """Return the header row with the most distinct names over `columns`, or None if it is empty."""

    def score(position: int) -> tuple[float, ...]:
        row = rows[position]
        date_position = row[region.date_column.column] if region.date_column else ""
        labels = {row[c] for c in columns if row[c] and not _UNIT.fullmatch(row[c])}
        names = [label for label in labels if not is_number(label) and not parse_date_parts(label)]
        role = vocabulary.role(date_position)
        is_labelled = role in (*vocabulary.CALENDAR_ROLES, *vocabulary.IDENTIFIER_ROLES)
        # Of equals, the top row has the names, and units and codes follow. But titles precede a labelled row.
        return (
            len(labels if is_labelled else names),
            role in vocabulary.CALENDAR_ROLES,
            is_labelled,
            not date_position,
            position if date_position and not is_labelled else -position,
        )

    best = 0 if len(rows) == 1 else max(range(len(rows)), key=score, default=None)
    return None if best is None or not any(rows[best][c] for c in columns) else rows[best]


def parse_headers(
    region: TableRegion,
    columns: Sequence[int],
    wanted: str | None,
    is_long: bool,
    has_negatives: Callable[[int], bool],
) -> list[ColumnHeader]:
    """Return the asset and the field of each column, in a table of assets, of fields, or of both.

    `columns` are those that hold numbers, and `has_negatives` says whether one has negative numbers.
    """
    date_position = region.date_column.column if region.date_column else 0
    field_rows = [
        row
        for row in region.header
        if (is_long or vocabulary.role(row[date_position]) != "ticker")
        and _are_field_names([row[c] for c in columns], lambda: all(map(has_negatives, columns)))
    ]
    if wanted and len(region.header) > 1:
        usual = parse_headers(region, columns, None, is_long, has_negatives)
        if any(heading.field and _labels_match(heading.asset, wanted) for heading in usual):
            return usual
        named = [row for row in region.header if sum(_labels_match(row[c], wanted) for c in columns) > 1]
        field_rows = (
            named
            or [r for r in field_rows if any(_labels_match(r[c], wanted) for c in columns)]
            or field_rows
        )
    if field_rows:
        fields = max(field_rows[::-1], key=lambda row: sum(bool(vocabulary.role(row[c])) for c in columns))
        others = [row for row in region.header if row not in field_rows]
        assets = {} if is_long else _assets_by_column(region, others, fields, columns)
        return [ColumnHeader(c, assets.get(c, ""), fields[c]) for c in columns]
    labels = _best_header_row(region, region.header, columns) or [""] * region.width
    if is_long:
        return [ColumnHeader(c, "", labels[c]) for c in columns]
    return _split_compound_headers(labels, columns) or [ColumnHeader(c, labels[c]) for c in columns]


def _labels_match(label: str, wanted: str) -> bool:
    """Return whether two labels are equal but for case, accents and punctuation."""
    return label == wanted or (vocabulary.match_key(label) == vocabulary.match_key(wanted) != "")


def _are_field_names(labels: list[str], all_have_negatives: Callable[[], bool]) -> bool:
    """Return whether labels name fields, such as Open and Close, rather than assets."""
    labels = [label for label in labels if label]
    known = vocabulary.known_fields(labels)
    certain = [label for label in known if not vocabulary.could_be_ticker(label)]
    values = [label for label in known if vocabulary.role(label) in vocabulary.VALUE_ROLES]
    if any(vocabulary.role(label) in ("adjusted", "close") for label in certain):
        return True
    # Beside "Net Assets" or "Distribution", NAV is no ticker.
    has_size = any(vocabulary.role(label) == "other" and " " in label for label in certain) or any(
        vocabulary.is_dividend(label) and not vocabulary.could_be_ticker(label) for label in labels
    )
    if has_size and len(labels) <= 10 and any(vocabulary.role(label) == "close" for label in known):
        return True
    # Returns under "Low, Mid, High" are those of portfolios.
    if (
        known
        and not any(vocabulary.role(label) in ("return", "log") for label in known)
        and all_have_negatives()
    ):
        return False
    if not values:
        return len(known) >= max(2 if certain else 3, 0.75 * len(labels))
    # "Value" is also a factor, beside "Size" and "Momentum".
    if all(vocabulary.role(label) == "value" for label in values) or not certain:
        return len(known) > len(labels) / 2
    return len(known) >= len(labels) / 2


def _assets_by_column(
    region: TableRegion, rows: list[list[str]], fields: list[str], columns: Sequence[int]
) -> dict[int, str]:
    """Return the asset of each column, from a row that may name it only at the first of its fields."""
    repeats = max(Counter(fields[c] for c in columns).values())
    date_position = region.date_column.column if region.date_column else 0
    by_label = sorted(rows, key=lambda row: vocabulary.role(row[date_position]) not in ("ticker", "name"))
    for row in by_label:
        filled = _fill_right(row, date_position)
        names = {filled[c] for c in columns}
        pairs = {(filled[c], fields[c]) for c in columns}
        # Unlabelled, a row below the fields has their units.
        is_above = region.header.index(row) < region.header.index(fields)
        is_labelled = vocabulary.role(row[date_position]) in (*vocabulary.IDENTIFIER_ROLES, "date")
        is_label = is_labelled or (is_above and not row[date_position])
        is_name = all(map(_is_name, names))
        if is_name and len(pairs) == len(columns) and (repeats > 1 or (is_label and len(names) == 1)):
            return {c: filled[c] for c in columns}
    if repeats == 1 and region.cells.origin.is_part:
        titles = [
            row[date_position]
            for row in rows
            if row[date_position] and not vocabulary.role(row[date_position])
        ]
        return dict.fromkeys(columns, titles[0]) if titles else {}
    return {}


def _is_name(label: str) -> bool:
    """Return whether a label could name an asset, being no unit or date."""
    return bool(label) and not _UNIT.fullmatch(label) and not parse_date_parts(label)


def _fill_right(row: list[str], date_position: int) -> list[str]:
    """Forward-fill a header row's empty cells, starting afresh after the date column."""
    filled = []
    last = ""
    for column, label in enumerate(row):
        last = "" if column == date_position else label or last
        filled.append(last)
    return filled


def _split_compound_headers(labels: list[str], columns: Sequence[int]) -> list[ColumnHeader] | None:
    """Split headers such as `AAPL.Close`, if most columns are of assets with a price or return and more."""
    attempts = {c: vocabulary.split_label(labels[c]) for c in columns}
    splits = {c: split for c, split in attempts.items() if split}
    fields = Counter(asset for asset, _ in splits.values())
    valued = {asset for asset, field in splits.values() if vocabulary.role(field) in vocabulary.VALUE_ROLES}
    if sum(fields[asset] for asset in valued if fields[asset] > 1) < len(columns) / 2:
        return None
    return [ColumnHeader(c, *splits.get(c, (labels[c], ""))) for c in columns]


def choose_value_columns(
    headings: list[ColumnHeader], wanted: str | None, is_long: bool, name: str
) -> list[ColumnHeader]:
    """Return the one column of each asset that holds its prices or returns, or the `wanted` columns."""
    if wanted:
        labels = [heading.field or heading.asset or str(heading.column + 1) for heading in headings]
        if matches := _headers_matching(headings, labels, wanted):
            return matches
        assets = [heading.asset for heading in headings]
        headings = _headers_matching(headings, assets, wanted)
        if not headings:
            known = list(dict.fromkeys(filter(None, labels + assets)))
            raise DataError(
                f"{name}: `column` is {wanted!r}, but the columns of numbers are {list_names(known, 12)}."
                + suggest(wanted, known)
            )
    by_asset: dict[str, list[ColumnHeader]] = {}
    for heading in headings:
        by_asset.setdefault(heading.asset, []).append(heading)
    return [_preferred_field(fields, is_long, name) for fields in by_asset.values()]


def _headers_matching(headings: list[ColumnHeader], labels: list[str], wanted: str) -> list[ColumnHeader]:
    """Return the columns labelled `wanted`: exactly, or else but for case and punctuation."""
    pairs = list(zip(headings, labels, strict=True))
    return [h for h, label in pairs if label == wanted] or [
        h for h, label in pairs if _labels_match(label, wanted)
    ]


def is_never_an_asset(label: str) -> bool:
    """Return whether a wide table's column, with no negative number, is a volume or part of a date."""
    if vocabulary.could_be_ticker(label):
        return False
    roles = ("volume", "date", "year", "month", "day", "time")
    return bool(_VOLUME.search(label)) or vocabulary.role(label) in roles


def _preferred_field(fields: list[ColumnHeader], is_long: bool, name: str) -> ColumnHeader:
    """Return the best of one asset's fields, such as its adjusted close. Refuse a tie."""
    roles = [vocabulary.role(heading.field) for heading in fields]
    if is_long:
        order = vocabulary.VALUE_ROLES
    elif "bar" in roles:
        order = ("adjusted", "close", "value", "return", "log")
    else:
        order = ("adjusted", "return", "log", "close", "value")
    for role in order:
        found = [heading for heading, its_role in zip(fields, roles, strict=True) if its_role == role]
        best = min((vocabulary.rank(heading.field) for heading in found), default=0)
        found = [heading for heading in found if vocabulary.rank(heading.field) == best]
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
