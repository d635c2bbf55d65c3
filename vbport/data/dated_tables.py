"""Options by asset that are given as tables of dates × assets, and the row of each that is in force.

A row is known on its date and stands until the next. A benchmark's weights drift with prices meanwhile.
"""

import hashlib
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from vbport.data.alignment import latest_rows
from vbport.data.columnar import as_pandas
from vbport.data.dated_series import DatedSeries, NamedSeries
from vbport.data.dates import dates_of, local_clock
from vbport.data.frames import NumericTable, describe_row, validate_table
from vbport.data.frequency import LONGEST_HOLIDAY
from vbport.data.labels import OTHERS, AssetLabels, AssetValues
from vbport.data.market_calendar import MarketCalendar
from vbport.errors import DataError, DataWarning, OptionError
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.support.option_table import OPTIONS, OptionSection, option_names
from vbport.support.options import check_number, list_names, suggest
from vbport.support.warning import collect_warnings, warn

MASK_OPTIONS = ("no_buy", "no_sell")
GROUP_OPTIONS = ("groups", "active_groups")
_COST_OPTIONS = ("cost", *option_names(OptionSection.COSTS))
# The value of an asset that has no column, where the table has no column "*" either. The other options
# need a value for every asset that can be held.
_DEFAULTS = {
    "lower": 0.0,
    "upper": 1.0,
    "max_active": math.inf,
    "benchmark": 0.0,
    "no_buy": 0.0,
    "no_sell": 0.0,
}
# The infinity that means no limit.
_OPEN_ENDS = {"lower": -math.inf, "upper": math.inf, "max_active": math.inf}
# A table is stale once its last row is older than this many of its longest steps.
_STALE_STEPS = 3
_TOTAL_TOLERANCE = 0.01  # on the sum of a benchmark's weights
_MIN_GROWTH = 1e-12  # after a total loss, so that growth can be divided by


class TableKey(NamedTuple):
    """The option that a table is given for, and for the members of a group its name."""

    option: str
    group: Hashable = None

    @property
    def name(self) -> str:
        return f"{self.option}[{self.group!r}]" if self.option in GROUP_OPTIONS else self.option


class DatedTable:
    """A validated, unchangeable copy of a table of dates × assets. Two are equal if their contents are."""

    def __init__(self, table: NumericTable) -> None:
        table.values.flags.writeable = False
        self.table = table

    @classmethod
    def read(cls, key: TableKey, data: Any) -> "DatedTable":
        """Validate a table from pandas, Polars or Arrow against the range of its option."""
        table = data.table if isinstance(data, DatedTable) else _as_numeric_table(key, data)
        _check_cells(key, table)
        return data if isinstance(data, DatedTable) else cls(table)

    @property
    def columns(self) -> pd.Index:
        return self.table.columns

    def to_frame(self) -> pd.DataFrame:
        """Return the table as a new DataFrame, with 1 and 0 for True and False."""
        return pd.DataFrame(*self.table, copy=True)

    @cached_property
    def digest(self) -> str:
        """A hash of the labels and the values, which is the same in every process."""
        values, rows, columns = self.table
        if isinstance(rows, pd.DatetimeIndex):
            labels = [str(rows.tz), rows.as_unit("us").asi8.tolist()]
        else:
            labels = list(map(str, rows))
        digest = hashlib.sha256(repr([labels, list(map(str, columns))]).encode())
        digest.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DatedTable) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __repr__(self) -> str:
        """Return its size and its digest. Stored fingerprints hash this, so it must not change."""
        dates, assets = self.table.values.shape
        return f"<table of {dates} dates by {assets} assets, {self.digest}>"


def _as_numeric_table(key: TableKey, data: Any) -> NumericTable:
    """Return the table as floats, oldest row first, without the rows that have no value."""
    name = f"values of `{key.name}`"
    frame = as_pandas(data, name)
    if key.option in MASK_OPTIONS + GROUP_OPTIONS:
        try:
            frame = frame.astype(float)
        except (TypeError, ValueError):
            raise DataError(
                f"`{key.name}` is not a table of numbers, or of True and False. Give one with the dates as "
                "its index, and a column for each asset."
            ) from None
    values, rows, columns = validate_table(frame, name, by_day=False)
    if not rows.is_unique:
        raise DataError(f"`{key.name}` has repeated row labels. Keep one row for each date.")
    has_values = ~np.isnan(values).all(axis=1)
    if not has_values.any():
        raise DataError(f"`{key.name}` is a table with no values. Give at least one row.")
    if key.option in MASK_OPTIONS or has_values.all():
        return NumericTable(values, rows, columns)
    return NumericTable(values[has_values], rows[has_values], columns)


def _check_cells(key: TableKey, table: NumericTable) -> None:
    """Raise for the first cell that the option cannot take."""
    values = table.values
    if key.option in MASK_OPTIONS:
        is_invalid = (values != 0) & (values != 1)
        if is_invalid.any():
            row, column = np.argwhere(is_invalid)[0]
            raise DataError(
                f"`{key.name}` is {values[row, column]:g} for {table.locate(row, column)}. Give True or "
                "False in every cell."
            )
        return
    allowed = {"at_least": 0} if key.option == "market" else OPTIONS[key.option].range
    given = np.where(values == _OPEN_ENDS.get(key.option, np.nan), np.nan, values)
    if np.isnan(given).all():
        return
    for position in (np.nanargmin(given), np.nanargmax(given)):
        row, column = divmod(int(position), given.shape[1])
        try:
            check_number(key.name, given.item(row, column), **allowed)
        except OptionError as error:
            raise OptionError(f"for {table.locate(row, column)}, {error}") from None


class KnownRow(NamedTuple):
    """The row of a table that is in force on some date, over the assets of the returns."""

    key: TableKey
    digest: str  # of the whole table
    date: Any  # the row's own
    values: AssetValues  # with a stand-in for each that is missing
    is_missing: Bools

    def require(self, needed: Bools) -> AssetValues:
        """Return the values, or raise if one of the `needed` assets has none."""
        lacking = self.is_missing & needed
        if lacking.any():
            raise DataError(
                f"`{self.key.name}` has no value for {list_names(self.values.assets[lacking])} in its row "
                f"{describe_row(self.date).removeprefix('in row ')}. Give one for each asset that can be "
                f'held: carry earlier values forward with `ffill()`, or add a column "{OTHERS}" for those '
                "that have none."
            )
        return self.values


@dataclass(frozen=True)
class TableSeries(DatedSeries):
    """A table over the assets of the returns. A fit gets the `KnownRow` in force."""

    key: TableKey
    digest: str
    dates: pd.Index  # of the rows of `values`
    assets: pd.Index
    values: Floats  # dates × assets
    others: Floats | None  # the column "*"
    is_missing: Bools  # dates × assets
    in_force: Ints  # the position in `dates` as each row of returns starts, and after the last; −1 for none

    def known(self, first: int | None, stop: int) -> KnownRow | None:
        row = self.in_force[stop]
        if row < 0:
            return None
        others = math.nan if self.others is None else self.others[row]
        values = AssetValues(self.assets, self.values[row], None if math.isnan(others) else float(others))
        return KnownRow(self.key, self.digest, self.dates[row], values, self.is_missing[row])

    def cut(self, first: int, stop: int) -> Self:
        in_force = self.in_force[first : stop + 1]
        skipped = max(in_force.min(), 0)
        kept = self.take(slice(skipped, in_force.max() + 1))
        return replace(kept, in_force=in_force - skipped)

    def take(self, rows: slice | Ints) -> Self:
        """Return these rows of the table, with `in_force` unchanged."""
        return replace(
            self,
            dates=self.dates[rows],
            values=self.values[rows],
            others=None if self.others is None else self.others[rows],
            is_missing=self.is_missing[rows],
        )


def read_tables(tables: Mapping[TableKey, Any], calendar: MarketCalendar) -> NamedSeries:
    """Read a strategy's tables of dates × assets. The first fit must know a row of each."""
    return NamedSeries({key: read_table(key, data, calendar) for key, data in tables.items()})


def read_table(key: TableKey, data: Any, calendar: MarketCalendar) -> TableSeries:
    """Validate one table, and align it with the rows and the assets of the calendar."""
    dated = DatedTable.read(key, data)
    table = dated.table
    in_force, first_stop = _align_rows(key, table.rows, calendar)
    _warn_if_stale(key, table.rows, calendar.rows)
    columns = _TableColumns.match(key, table.columns, calendar)
    values = np.where(columns.positions >= 0, table.values[:, columns.positions], np.nan)
    others = None
    if columns.others is not None:
        others = table.values[:, columns.others]
        values = np.where(np.isnan(values), others[:, None], values)
    if key.option == "benchmark":
        values = _benchmark_weights(table, values, columns.extra, np.unique(in_force[first_stop:]))
    elif others is None:
        _fill_absent_columns(key, table, values, columns.positions < 0)
    is_missing = np.isnan(values)
    if is_missing.any():
        values = _with_stand_ins(key, values)
    if key.option in MASK_OPTIONS + GROUP_OPTIONS + ("benchmark",):
        others = None  # These say nothing of an asset that has no returns.
    series = TableSeries(key, dated.digest, table.rows, calendar.assets, values, others, is_missing, in_force)
    if key.option == "benchmark" and len(calendar.rows):
        return _drifting(series, calendar, first_stop)
    return series


def read_starting_row(key: TableKey, data: Any, calendar: MarketCalendar) -> tuple[Floats, Floats]:
    """Return the row of dated weights that the first fit knows: as it is given, and drifted to that date."""
    table = _as_numeric_table(key, data)
    in_force, first_stop = _align_rows(key, table.rows, calendar)
    row = in_force[first_stop]
    is_held = np.nan_to_num(table.values[row]) != 0
    held = dict(zip(table.columns[is_held], table.values[row, is_held], strict=True))
    weights = AssetLabels(calendar.assets).broadcast_finite(key.name, held, 0.0)[None]
    only_row = np.where(in_force >= row, 0, -1)
    series = TableSeries(
        key, "", table.rows[[row]], calendar.assets, weights, None, np.isnan(weights), only_row
    )
    return weights[0], _drifting(series, calendar, first_stop).values[0]


def _align_rows(key: TableKey, dates: pd.Index, calendar: MarketCalendar) -> tuple[Ints, int]:
    """Return `TableSeries.in_force` and the row after the first fit, which must know one of the `dates`."""
    in_force = _rows_in_force(key, dates, calendar.rows)
    first_stop = calendar.first_tested or len(calendar.rows)
    if in_force[first_stop] < 0:
        user = "the first rebalance" if calendar.is_backtest else "the fit"
        raise DataError(
            f"`{key.name}` is first known {describe_row(dates[0])}, but {user} needs it "
            f"{describe_row(calendar.rows[first_stop - 1])}. Give it an earlier row, or start later."
        )
    return in_force, first_stop


def _rows_in_force(key: TableKey, dates: pd.Index, rows: pd.Index) -> Ints:
    """Return `TableSeries.in_force`. With no history, the last row is in force."""
    if not len(rows):
        return np.array([len(dates) - 1])
    if _are_row_numbers(dates) and _are_row_numbers(rows):
        return np.append(-1, dates.searchsorted(rows, side="right") - 1)
    return np.append(-1, latest_rows(dates, rows, f"values of `{key.name}`"))


def _are_row_numbers(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iu" and labels.is_monotonic_increasing and dates_of(labels) is None


def _times(labels: pd.Index) -> Floats | None:
    """Return dates as days on the local clock, or row numbers as they are; None for other labels."""
    dates = dates_of(labels)
    if dates is not None:
        return np.asarray((local_clock(dates) - pd.Timestamp(0)) / pd.Timedelta(days=1))
    return labels.to_numpy(dtype=float) if _are_row_numbers(labels) else None


def _warn_if_stale(key: TableKey, dates: pd.Index, rows: pd.Index) -> None:
    """Warn if a table that was kept up ends long before the returns do."""
    times = _times(dates)
    if times is None or len(dates) < 3 or not len(rows):
        return
    ends = _times(rows)
    assert ends is not None
    if ends[-1] - times[-1] > max(_STALE_STEPS * np.diff(times).max(), LONGEST_HOLIDAY):
        warn(
            f"`{key.name}` ends {describe_row(dates[-1])}, and its last row is still in force "
            f"{describe_row(rows[-1])}. Bring it up to date; if that row does still stand, repeat it on the "
            "last date.",
            DataWarning,
        )


class _TableColumns(NamedTuple):
    """How the columns of a table match the assets."""

    positions: Ints  # of each asset's column, or −1
    others: int | None  # of the column "*"
    extra: Bools  # which columns name no asset

    @classmethod
    def match(cls, key: TableKey, columns: pd.Index, calendar: MarketCalendar) -> "_TableColumns":
        """Match the columns by name. Some must be assets, unless there is a column "*"."""
        assets = calendar.assets
        spelled = pd.Index(AssetLabels(assets).respell(f"`{key.name}`", columns), tupleize_cols=False)
        positions = spelled.get_indexer(assets)
        extra = ~spelled.isin(assets)
        others = None
        if OTHERS not in assets and OTHERS in spelled:
            others = spelled.tolist().index(OTHERS)
            extra[others] = False
        if calendar.hidden_assets is not None and key.option != "benchmark":
            extra &= ~spelled.isin(calendar.hidden_assets)
        if extra.all():
            raise DataError(
                f"the columns of `{key.name}` name none of the assets, but {list_names(columns)}. Give a "
                f"table of dates × assets, named as in the returns: {list_names(assets)}."
            )
        # An extra column can be a misspelling only if some asset has none, and then takes a default.
        has_default = others is not None or key.option in (*_DEFAULTS, *GROUP_OPTIONS)
        if extra.any() and (positions < 0).any() and has_default and key.option != "benchmark":
            if key.option in MASK_OPTIONS:
                _refuse_other_spellings(key, columns[extra], assets[positions < 0])
            warn(
                f"`{key.name}` has columns for {list_names(columns[extra])}, which are not among the assets, "
                f"and were left out.{suggest(columns[extra][0], assets[positions < 0])}",
                DataWarning,
            )
        return cls(positions, others, extra)


def _refuse_other_spellings(key: TableKey, columns: pd.Index, assets: pd.Index) -> None:
    """Refuse a restricted name that is an asset's but for case or a suffix, as "WMT US" is for "WMT"."""
    by_stem = {_stem(asset): asset for asset in assets}
    for column in columns:
        if _stem(column) in by_stem:
            asset = by_stem[_stem(column)]
            raise DataError(
                f"`{key.name}` has a column for {column!r} and none for the asset {asset!r}, which would be "
                f"left unrestricted. Rename the column, or if they differ, add a column for {asset!r}."
            )


def _stem(name: object) -> str:
    """Return a name in lower case, up to its first space or dot."""
    return str(name).strip().casefold().replace(".", " ").partition(" ")[0]


def _fill_absent_columns(key: TableKey, table: NumericTable, values: Floats, is_absent: Bools) -> None:
    """Give the assets that have no column the option's default, in place, if it has one."""
    if key.option in GROUP_OPTIONS:
        # An asset that a list of members leaves out is no member, but a beta that is left out is not 0.
        lists_members = ((table.values == 0) | (table.values == 1) | np.isnan(table.values)).all(axis=1)
        values[np.ix_(lists_members, is_absent)] = 0.0
    elif key.option in _DEFAULTS:
        values[:, is_absent] = _DEFAULTS[key.option]


def _with_stand_ins(key: TableKey, values: Floats) -> Floats:
    """Return the values with a number in each empty cell, for assets that cannot be held on that date.

    Such an asset may still have to be sold: at its last known cost, or else at the highest of the date.
    """
    if key.option not in _COST_OPTIONS:
        return np.where(np.isnan(values), _DEFAULTS.get(key.option, 0.0), values)
    filled = pd.DataFrame(values).ffill().to_numpy()
    highest = np.nan_to_num(filled).max(axis=1, keepdims=True)
    return np.where(np.isnan(filled), highest, filled)


def _benchmark_weights(table: NumericTable, values: Floats, extra: Bools, used: Ints) -> Floats:
    """Return the weights, with 0 for an empty cell, and scaled up for members that have no returns.

    `used` are the positions of the rows that some fit needs.
    """
    weights = np.nan_to_num(values)
    outside = np.nan_to_num(table.values[:, extra])
    kept = weights.sum(axis=1)
    totals = kept + outside.sum(axis=1)
    is_partial = np.isnan(table.values[used]).any(axis=1) & (totals[used] < 1 - _TOTAL_TOLERANCE)
    if is_partial.any():
        row = used[is_partial.argmax()]
        warn(
            f"`benchmark` has empty cells, which count as 0, and its weights add up to {totals[row]:.1%} "
            f"{describe_row(table.rows[row])}. Give every member's weight in each row; if the rest is cash, "
            "write the zeros.",
            DataWarning,
        )
    if not outside[used].any():
        return weights
    gross_outside = np.abs(outside[used]).sum(axis=1)
    shares = gross_outside / np.maximum(gross_outside + np.abs(weights[used]).sum(axis=1), _MIN_GROWTH)
    worst = table.rows[used[shares.argmax()]]
    finding = (
        f"the benchmark holds {list_names(table.columns[extra][outside[used].any(axis=0)])}, which are not "
        f"among the assets, and are {shares.max():.1%} of it {describe_row(worst)}."
    )
    if shares.max() > 0.5:
        raise DataError(f"{finding} Give their returns, or the index's own as `benchmark_returns`.")
    warn(f"{finding} It is tracked through its other assets, scaled up to the same total.", DataWarning)
    scale = np.divide(totals, kept, out=np.ones(len(kept)), where=totals * kept > 0)
    return np.asarray(weights * scale[:, None])


def _drifting(series: TableSeries, calendar: MarketCalendar, first_stop: int) -> TableSeries:
    """Return dated weights with one row for each row of returns from `first_stop` − 1 on, drifted to it.

    With g each asset's growth since the row's date, w becomes w g / (1 + Σ w (g − 1)).
    """
    stops = np.arange(first_stop, len(calendar.rows) + 1)
    sources = series.in_force[stops]
    starts = _drift_starts(series, calendar.rows, sources)
    oldest = int(starts.min())
    factors = np.maximum(1 + np.nan_to_num(_returns_on_rows(calendar)[oldest:]), _MIN_GROWTH)
    index = np.cumprod(np.vstack([np.ones(len(calendar.assets)), factors]), axis=0)
    growth = index[stops - oldest] / index[starts - oldest]
    rows = series.take(sources)
    wealth = 1 + (rows.values * (growth - 1)).sum(axis=1, keepdims=True)
    in_force = np.append(np.full(first_stop, -1), np.arange(len(stops)))
    return replace(rows, values=rows.values * growth / np.maximum(wealth, _MIN_GROWTH), in_force=in_force)


def _drift_starts(series: TableSeries, rows: pd.Index, sources: Ints) -> Ints:
    """Return the first row of returns that moves each of the table's rows `sources`.

    A date between two rows of returns counts as the nearer.
    """
    times = _times(series.dates)
    ends = _times(rows)
    if times is None or ends is None:  # Other labels are matched one for one, so nothing drifts.
        return np.arange(len(rows) - len(sources), len(rows)) + 1
    first_known = series.in_force.searchsorted(sources)
    first_step = ends[1] - ends[0]
    edges = np.append(ends[0] - first_step, ends)
    dated = times[sources]
    if dated[0] < edges[0] - first_step:
        warn(
            f"the row of `{series.key.name}` in force was given {describe_row(series.dates[sources[0]])}, "
            f"before the first return, {describe_row(rows[0])}, so it drifts with prices only from then. "
            "Give a later row, or earlier returns.",
            DataWarning,
        )
    is_nearer_start = dated - edges[first_known - 1] < edges[first_known] - dated
    return np.where(is_nearer_start, first_known - 1, first_known)


def _returns_on_rows(calendar: MarketCalendar) -> Floats:
    """Return the returns as the calendar's rows × assets."""
    with collect_warnings():  # They were given when the returns were first read.
        values, rows, _ = validate_table(calendar.returns, "returns")
    if len(rows) == len(calendar.rows):
        return values
    return np.asarray(values[rows.isin(calendar.rows)])  # A history leaves out empty rows at its ends.
