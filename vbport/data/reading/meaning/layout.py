"""A table of any layout to a panel of dates × assets."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.reading import words
from vbport.data.reading.dates.column import Dates
from vbport.data.reading.meaning.adjusted import warn_of_adjusted_close
from vbport.data.reading.meaning.filling import fill_panel
from vbport.data.reading.meaning.headers import (
    Heading,
    choose,
    is_never_an_asset,
    main_labels,
    read_headings,
    spread_fields,
)
from vbport.data.reading.meaning.hints import hint_from
from vbport.data.reading.meaning.shapes import close_of_unnamed_bars, unfold_months
from vbport.data.reading.meaning.timeline import read_dates
from vbport.data.reading.meaning.volumes import money_traded
from vbport.data.reading.records import Options, Panel, warn
from vbport.data.reading.tables.body import Body, find_identifier, is_serial_number, load_body, sort_columns
from vbport.data.reading.tables.finding import Grid
from vbport.errors import DataError
from vbport.support.options import list_names


def read_panel(grid: Grid, options: Options) -> Panel:
    origin, grid = grid.cells.origin, spread_fields(grid)
    whole = load_body(grid, main_labels(grid), options.decimal)
    body, wanted = _one_field(whole, options.column)
    dates, calendar_columns = read_dates(body, options.dayfirst, local=options.frequency is not None)
    columns = sort_columns(body, calendar_columns)
    identifier = find_identifier(body, dates.days, columns) if grid.key else None
    numeric = [c for c in columns["numbers"] if not _is_label(body, c, identifier)]
    if grid.key is None:
        _check_has_no_labels(body, columns)
    is_long = identifier is not None
    headings = read_headings(body.grid, numeric, wanted, is_long, body.falls) if numeric else []
    if options.volumes == "any" and is_long and len(headings) == 1:
        wanted = headings[0].field
    has_fields = options.volumes and any(words.role(heading.field) == "volume" for heading in headings)
    plain = options.plain and not (has_fields and len(headings) > 1)
    chosen = _choose_columns(body, headings, wanted, is_long, plain) if headings else []
    if not chosen:
        raise DataError(f"{body.locate(0, grid.width - 1)}: no column holds prices or returns.")
    decimal = body.decimal_mark([heading.column for heading in chosen], numeric)
    has_prices = any(words.role(h.field) in ("adjusted", "close") for h in headings) or body is not whole
    if options.volumes == "beside prices" or (options.volumes and has_prices):
        return money_traded(
            headings,
            chosen,
            lambda some: fill_panel(body, dates, some, identifier, decimal),
            origin.name,
        )
    try:
        panel = fill_panel(body, dates, chosen, identifier, decimal)
    except DataError as error:
        if identifier is None and _mixes_assets(body, dates, chosen[0].column):
            raise DataError(
                f"{error} But nearly every date comes more than once, as if the rows were of several assets. "
                "If so, add a column `ticker` that names the asset of each row."
            ) from None
        raise
    if not options.column and not options.plain:
        warn_of_adjusted_close(body, headings, chosen, identifier[1] if identifier else None, decimal)
    notes = [*origin.notes, *body.grid.notes, dates.note, "decimal comma" if decimal == "," else ""]
    if fields := list(dict.fromkeys(heading.field for heading in chosen if heading.field)):
        by = f" by {body.labels[identifier[0]]!r}" if identifier else ""
        notes.insert(0, f"column {list_names(fields)}{by}")
    is_wide = not identifier and not fields and not wanted
    if is_wide:
        notes.append(_describe_unused(body, columns, chosen))
    hint = panel.hint or hint_from(grid, chosen)
    panel = replace(panel, notes=(*filter(None, notes), *panel.notes), hint=hint)
    return _note_empty_assets(close_of_unnamed_bars(unfold_months(panel)) if is_wide else panel)


def _mixes_assets(body: Body, dates: Dates, column: int) -> bool:
    moments = dates.days if dates.instants is None else dates.instants
    values = body.frame[column].groupby(pd.factorize(moments)[0]).nunique()
    return len(values) > 1 and bool((values > 1).mean() >= 0.8)


def _one_field(body: Body, wanted: str | None) -> tuple[Body, str | None]:
    """Where a column says whether each row is a close or a volume, keep the rows of one such field."""
    for column, dtype in enumerate(body.frame.dtypes.iloc[: min(body.grid.width, 12)]):
        names = [] if dtype.kind in "fiu" else list(filter(None, body.distinct_texts(column)))
        if not 1 < len(names) < 30 or words.known_fields(names) != names:
            continue
        if not all(map(words.could_be_ticker, names)):
            fields = [Heading(column, field=name) for name in names]
            field = choose(fields, wanted, True, body.grid.cells.origin.name)[0].field
            body = body.only(np.asarray(body.texts(column) == field))
            grid = replace(body.grid, notes=(*body.grid.notes, f"rows of {field!r}"))
            return replace(body, grid=grid, frame=body.frame.replace({column: {field: ""}})), None
    return body, wanted


def _choose_columns(
    body: Body, headings: list[Heading], wanted: str | None, is_long: bool, plain: bool
) -> list[Heading]:
    name = body.grid.cells.origin.name
    if wanted or is_long:
        return choose(headings, wanted, is_long, name)
    roles = [words.role(heading.field) for heading in headings]
    if plain and "bar" not in roles and len({body.labels[h.column] for h in headings}) == len(headings):
        return [Heading(h.column, body.labels[h.column]) for h in headings]
    if not any(heading.field for heading in headings):
        return [h for h in headings if not is_never_an_asset(h.asset) or body.falls(h.column)]
    chosen = choose(headings, None, False, name)
    # With nothing like a volume beside it, a "Price" may be one of several assets.
    unknown = [h.field for h, role in zip(headings, roles, strict=True) if not role and h not in chosen]
    if unknown and not {"bar", "volume", "other"} & set(roles):
        warn(
            f"{name}: read {chosen[0].field!r} as one asset's values, and left out {list_names(unknown)}. "
            f"If they are assets too, give {chosen[0].field!r} its asset's name."
        )
    return chosen


def _is_label(body: Body, column: int, identifier: tuple[int, pd.Index] | None) -> bool:
    """Numbers that measure nothing: an identifier, or a count of the rows."""
    label = body.labels[column]
    role = words.role(label)
    if identifier and (column == identifier[0] or role in (*words.IDENTIFIER_ROLES, "date", "year", "month")):
        return True
    if not words.could_be_ticker(label) and is_serial_number(body, column):
        return True
    if (label and role not in ("period", "code")) or words.could_be_ticker(label):
        return False
    values = pd.to_numeric(body.frame[column], errors="coerce").to_numpy(dtype=float)
    is_count = (np.abs(np.diff(values)) == 1).all() or (
        role == "period" and 0 < values.min() <= values.max() <= 53
    )
    is_leading = body.grid.key is not None and column < body.grid.key.column
    return bool((values == values.round()).all() and (is_leading or is_count))


def _check_has_no_labels(body: Body, columns: dict[str, list[int]]) -> None:
    """Rows are numbered only when nothing labels them: labels that cannot be read may be in any order."""
    labels = columns["unreadable"] + columns["text"]
    if 0 in columns["empty"] and any(map(str.isalpha, body.distinct_texts(0))):
        labels.append(0)
    if 0 in columns["numbers"] and not body.labels[0] and any(body.labels):
        labels.append(0)
    for column in sorted(labels):
        raise DataError(
            f"{body.locate(0, column)}: {body.texts(column)[0][:60]!r} is not a date or a period number, and "
            "no other column has them. Give each row a date, such as 2024-01-31."
        )


def _describe_unused(body: Body, columns: dict[str, list[int]], chosen: list[Heading]) -> str:
    for column in columns["unreadable"]:
        if len(body.distinct_texts(column)) == 1:
            continue
        row = int(np.argmax(body.texts(column) != ""))
        text = body.texts(column)[row]
        warn(f"{body.locate(row, column)}: left out the column, as {text!r} is not a number.")
    unused = {c for group in columns.values() for c in group} - {heading.column for heading in chosen}
    labels = [body.labels[column] for column in sorted(unused) if body.labels[column]]
    return f"left out {list_names(labels, 4)}" if labels else ""


def _note_empty_assets(panel: Panel) -> Panel:
    empty = np.isnan(np.fmax.reduce(panel.values.to_numpy(), axis=0))
    if empty.all():
        raise DataError(f"{panel.locate(0, 0)}: the column has no numbers. Set `column` to another.")
    if not empty.any():
        return panel
    return replace(panel, notes=(*panel.notes, f"no values for {list_names(panel.values.columns[empty], 4)}"))
