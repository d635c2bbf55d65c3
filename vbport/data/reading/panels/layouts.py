"""Converting a table of any layout (wide, long, or one asset's fields) to a panel of dates × assets."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.parsing import Dates
from vbport.data.reading.dates.resampling import last_filled_rows
from vbport.data.reading.messages import warn
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.panel import FilePanel
from vbport.data.reading.panels.adjusted_close import warn_of_adjusted_close
from vbport.data.reading.panels.column_headers import (
    ColumnHeader,
    choose_value_columns,
    fill_merged_fields,
    is_never_an_asset,
    main_labels,
    parse_headers,
)
from vbport.data.reading.panels.dividends import describe_dividends, is_dividend_column
from vbport.data.reading.panels.pivot import pivot_to_panel
from vbport.data.reading.panels.row_dates import read_dates
from vbport.data.reading.panels.single_asset import select_ohlc_close, stack_monthly_calendar
from vbport.data.reading.panels.traded_value import best_by_asset, traded_value
from vbport.data.reading.panels.unit_labels import stated_unit
from vbport.data.reading.tables.data_rows import (
    DataRows,
    classify_columns,
    find_identifier,
    is_vendor_key,
    parse_data_rows,
)
from vbport.data.reading.tables.detection import TableRegion
from vbport.errors import DataError
from vbport.support.options import list_names
from vbport.support.warning import collect_warnings


@dataclass(frozen=True)
class _TableLayout:
    """What each column of a table holds, and which columns are to be read."""

    data: DataRows
    dates: Dates
    # The columns by content, as `classify_columns` groups them.
    columns: dict[str, list[int]]
    # For a long table: the column that names the assets, and the asset of each row.
    identifier: tuple[int, pd.Index] | None
    headers: list[ColumnHeader]
    chosen: list[ColumnHeader]
    decimal: str
    has_prices: bool
    # Where a column says which field each row holds: the fields, and the one whose rows were kept.
    row_fields: list[str]
    row_field: str
    # Whether each column is an asset, and all of them are read.
    is_wide: bool

    def pivot(self, headers: list[ColumnHeader]) -> FilePanel:
        """Return these columns as a panel of dates × assets."""
        return pivot_to_panel(self.data, self.dates, headers, self.identifier, self.decimal)


def read_panel(region: TableRegion, options: ReadOptions) -> FilePanel:
    """Choose a table's date, asset and value columns, and return its numbers as a panel."""
    region = fill_merged_fields(region)
    layout = _detect_layout(region, options)
    if options.volumes == "beside prices" or (options.volumes and layout.has_prices):
        return traded_value(layout.headers, layout.chosen, layout.pivot, region.cells.origin.name)
    panel = _pivot_chosen(layout)
    if not options.column and not options.plain:
        assets = layout.identifier[1] if layout.identifier else None
        warn_of_adjusted_close(layout.data, layout.headers, layout.chosen, assets, layout.decimal)
    notes = (*_describe_layout(layout), *panel.notes)
    panel = replace(panel, notes=notes, unit_hint=panel.unit_hint or stated_unit(region, layout.chosen))
    if not options.plain:
        panel = _note_dividends(panel, layout)
    if layout.is_wide:
        panel = select_ohlc_close(stack_monthly_calendar(panel))
    if options.last_closes:
        panel = replace(panel, last_closes=_last_closes(panel, layout, region, options))
    return _note_empty_assets(panel)


def _detect_layout(region: TableRegion, options: ReadOptions) -> _TableLayout:
    """Parse a table's rows, and find its dates, its assets and the columns to read."""
    data = parse_data_rows(region, main_labels(region), options.decimal)
    data, row_fields, row_field = _select_field_rows(data, options.column)
    wanted = None if row_fields else options.column
    dates, calendar_columns = read_dates(data, options.dayfirst, local=options.frequency is not None)
    columns = classify_columns(data, calendar_columns)
    identifier = find_identifier(data, dates.days, columns) if region.date_column else None
    numeric = [c for c in columns["numbers"] if not _is_label_column(data, c, identifier)]
    if region.date_column is None:
        _check_has_no_labels(data, columns)
    is_long = identifier is not None
    headers = parse_headers(data.region, numeric, wanted, is_long, data.has_negatives) if numeric else []
    if options.volumes == "any" and is_long and len(headers) == 1:
        wanted = headers[0].field
    roles = {vocabulary.role(header.field) for header in headers}
    has_volume_field = options.volumes and "volume" in roles and len(headers) > 1
    plain = options.plain and not has_volume_field
    chosen = _choose_columns(data, headers, wanted, is_long, plain) if headers else []
    if not chosen:
        raise DataError(f"{data.locate(0, region.width - 1)}: no column holds prices or returns.")
    decimal = data.decimal_mark([header.column for header in chosen], numeric)
    has_prices = "adjusted" in roles or "close" in roles or bool(row_fields)
    is_wide = not is_long and not wanted and not any(header.field for header in chosen)
    return _TableLayout(
        data, dates, columns, identifier, headers, chosen, decimal, has_prices, row_fields, row_field, is_wide
    )


def _pivot_chosen(layout: _TableLayout) -> FilePanel:
    """Return the chosen columns as a panel, with a better remedy if a long table lacks its tickers."""
    try:
        return layout.pivot(layout.chosen)
    except DataError as error:
        if layout.identifier is None and _mixes_assets(layout.data, layout.dates, layout.chosen[0].column):
            raise DataError(
                f"{error} But nearly every date comes more than once, as if the rows were of several assets. "
                "If so, add a column `ticker` that names the asset of each row."
            ) from None
        raise


def _note_dividends(panel: FilePanel, layout: _TableLayout) -> FilePanel:
    """Record the dividends that are listed beside the chosen prices, and not counted."""
    if layout.row_fields:
        fields = list(filter(vocabulary.is_dividend, layout.row_fields))
        is_close = vocabulary.role(layout.row_field) == "close"
        payments = f"rows of {list_names(fields)}" if fields and is_close else ""
        is_adjusted = False
    else:
        payments, is_adjusted = describe_dividends(
            layout.data, layout.dates.days, layout.headers, layout.chosen, layout.decimal
        )
    if not payments:
        return panel
    if is_adjusted:
        return replace(panel, notes=(*panel.notes, "dividends not added, as the close looks adjusted"))
    return replace(panel, notes=(*panel.notes, "dividends not added"), uncounted_dividends=payments)


def _last_closes(
    panel: FilePanel, layout: _TableLayout, region: TableRegion, options: ReadOptions
) -> np.ndarray | None:
    """Return each asset's unadjusted close on the date of its last value, if another field was read."""
    last_dates = panel.values.index[last_filled_rows(panel.values)]
    try:
        # The file's warnings have been issued once already.
        with collect_warnings():
            closes = _pivot_closes(layout, region, options, last_dates)
    except DataError:
        return None
    if closes is None:
        return None
    values = closes.values.reindex(index=last_dates.unique(), columns=panel.values.columns).to_numpy()
    found = values[last_dates.unique().get_indexer(last_dates), np.arange(len(last_dates))]
    return np.where(found > 0, found, np.nan)


def _pivot_closes(
    layout: _TableLayout, region: TableRegion, options: ReadOptions, dates: pd.Index
) -> FilePanel | None:
    """Return the unadjusted closes, on these dates at least; None if they were read already or are absent."""
    if layout.row_fields:
        fields = [field for field in layout.row_fields if vocabulary.role(field) == "close"]
        if not fields or layout.row_field in fields:
            return None
        other = _detect_layout(region, replace(options, column=min(fields, key=vocabulary.rank)))
        return other.pivot(other.chosen)
    closes = best_by_asset(layout.headers, "close")
    if not any(h.asset in closes and vocabulary.role(h.field) != "close" for h in layout.chosen):
        return None
    headers = [closes[h.asset] for h in layout.chosen if h.asset in closes]
    if layout.dates.instants is not None:
        return layout.pivot(headers)
    kept = np.asarray(layout.dates.days.isin(dates))
    identifier = layout.identifier and (layout.identifier[0], layout.identifier[1][kept])
    days = Dates(layout.dates.days[kept])
    return pivot_to_panel(layout.data.select_rows(kept), days, headers, identifier, layout.decimal)


def _describe_layout(layout: _TableLayout) -> list[str]:
    """Return the summary's notes on the columns that were read and the conventions that were found."""
    data = layout.data
    notes = []
    if fields := list(dict.fromkeys(header.field for header in layout.chosen if header.field)):
        by = f" by {data.labels[layout.identifier[0]]!r}" if layout.identifier else ""
        notes.append(f"column {list_names(fields)}{by}")
    notes += [*data.region.cells.origin.notes, *data.region.notes, layout.dates.note]
    if layout.decimal == ",":
        notes.append("decimal comma")
    if layout.is_wide:
        notes.append(_describe_unused(data, layout.columns, layout.chosen))
    return list(filter(None, notes))


def _mixes_assets(data: DataRows, dates: Dates, column: int) -> bool:
    """Return whether most dates have several values, as in a long table that lacks its tickers."""
    moments = dates.days if dates.instants is None else dates.instants
    values = data.frame[column].groupby(pd.factorize(moments)[0]).nunique()
    return len(values) > 1 and bool((values > 1).mean() >= 0.8)


def _select_field_rows(data: DataRows, wanted: str | None) -> tuple[DataRows, list[str], str]:
    """Keep the rows of one field, where a column says whether each row is a close or a volume.

    Also return all the fields in that column, and the one that was kept.
    """
    for column, dtype in enumerate(data.frame.dtypes.iloc[: min(data.region.width, 12)]):
        names = [] if dtype.kind in "fiu" else list(filter(None, data.distinct_texts(column)))
        if not 1 < len(names) < 30 or vocabulary.known_fields(names) != names:
            continue
        if not all(map(vocabulary.could_be_ticker, names)):
            fields = [ColumnHeader(column, field=name) for name in names]
            field = choose_value_columns(fields, wanted, True, data.region.cells.origin.name)[0].field
            data = data.select_rows(np.asarray(data.texts(column) == field))
            region = replace(data.region, notes=(*data.region.notes, f"rows of {field!r}"))
            return replace(data, region=region, frame=data.frame.replace({column: {field: ""}})), names, field
    return data, [], ""


def _choose_columns(
    data: DataRows, headers: list[ColumnHeader], wanted: str | None, is_long: bool, plain: bool
) -> list[ColumnHeader]:
    """Return the columns to read: the wanted ones, each asset's best field, or a wide table's assets."""
    name = data.region.cells.origin.name
    if wanted or is_long:
        return choose_value_columns(headers, wanted, is_long, name)
    roles = [vocabulary.role(header.field) for header in headers]
    if plain and "bar" not in roles and len({data.labels[h.column] for h in headers}) == len(headers):
        return [ColumnHeader(h.column, data.labels[h.column]) for h in headers]
    if not any(header.field for header in headers):
        assets = [h for h in headers if not is_never_an_asset(h.asset) or data.has_negatives(h.column)]
        return [header for header in assets if not is_dividend_column(data, header)] or assets
    chosen = choose_value_columns(headers, None, False, name)
    # With nothing like a volume beside it, a "Price" may be one of several assets.
    unknown = [h.field for h, role in zip(headers, roles, strict=True) if not role and h not in chosen]
    unknown = [label for label in unknown if not vocabulary.is_dividend(label)]
    if unknown and not {"bar", "volume", "other"} & set(roles):
        warn(
            f"{name}: read {chosen[0].field!r} as one asset's values, and left out {list_names(unknown)}. "
            f"If they are assets too, give {chosen[0].field!r} its asset's name."
        )
    return chosen


def _is_label_column(data: DataRows, column: int, identifier: tuple[int, pd.Index] | None) -> bool:
    """Return whether a numeric column is an identifier or a row counter, and so no measurement."""
    label = data.labels[column]
    role = vocabulary.role(label)
    label_roles = (*vocabulary.IDENTIFIER_ROLES, "date", "year", "month")
    if identifier and (column == identifier[0] or role in label_roles):
        return True
    if not vocabulary.could_be_ticker(label) and is_vendor_key(data, column):
        return True
    if (label and role not in ("period", "code")) or vocabulary.could_be_ticker(label):
        return False
    values = pd.to_numeric(data.frame[column], errors="coerce").to_numpy(dtype=float)
    is_period_number = role == "period" and 0 < values.min() <= values.max() <= 53
    is_count = is_period_number or (np.abs(np.diff(values)) == 1).all()
    is_leading = data.region.date_column is not None and column < data.region.date_column.column
    return bool((values == values.round()).all() and (is_leading or is_count))


def _check_has_no_labels(data: DataRows, columns: dict[str, list[int]]) -> None:
    """Refuse an undated table whose rows have labels that cannot be parsed, as they may be in any order."""
    labels = columns["unreadable"] + columns["text"]
    if 0 in columns["empty"] and any(map(str.isalpha, data.distinct_texts(0))):
        labels.append(0)
    if 0 in columns["numbers"] and not data.labels[0] and any(data.labels):
        labels.append(0)
    for column in sorted(labels):
        raise DataError(
            f"{data.locate(0, column)}: {data.texts(column)[0][:60]!r} is not a date or a period number, and "
            "no other column has them. Give each row a date, such as 2024-01-31."
        )


def _describe_unused(data: DataRows, columns: dict[str, list[int]], chosen: list[ColumnHeader]) -> str:
    """Return a note of the columns that were left out, and warn of those with malformed numbers."""
    for column in columns["unreadable"]:
        if len(data.distinct_texts(column)) == 1:
            continue
        row = int(np.argmax(data.texts(column) != ""))
        text = data.texts(column)[row]
        warn(f"{data.locate(row, column)}: left out the column, as {text!r} is not a number.")
    unused = {c for group in columns.values() for c in group} - {header.column for header in chosen}
    labels = [data.labels[column] for column in sorted(unused) if data.labels[column]]
    return f"left out {list_names(labels, 4)}" if labels else ""


def _note_empty_assets(panel: FilePanel) -> FilePanel:
    """Add a note of the assets without values. Refuse a panel that has none at all."""
    empty = np.isnan(np.fmax.reduce(panel.values.to_numpy(), axis=0))
    if empty.all():
        raise DataError(f"{panel.locate(0, 0)}: the column has no numbers. Set `column` to another.")
    if not empty.any():
        return panel
    return replace(panel, notes=(*panel.notes, f"no values for {list_names(panel.values.columns[empty], 4)}"))
