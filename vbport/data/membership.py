"""Index membership as a dated input: which assets belong at each row, from a mask or from spells."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.alignment import find_columns, latest_rows
from vbport.data.columnar import as_pandas
from vbport.data.dated_series import MaskSeries
from vbport.data.dates import dates_of, local_days, parse_labels
from vbport.data.frames import describe_row, label_like
from vbport.data.labels import AssetLabels
from vbport.data.market_calendar import MarketCalendar
from vbport.errors import DataError
from vbport.support.options import list_names

_START_HEADERS = {"start", "start_date"}
_END_HEADERS = {"end", "end_date"}
_MAX_SPELL_COLUMNS = 10  # A wider table is a mask, even if two assets have those names.


class _MembershipSpells(NamedTuple):
    """Three columns, with a row for each stretch of time in which an asset was a member."""

    names: pd.Series
    starts: pd.Series
    ends: pd.Series


def read_membership(members: Any, calendar: MarketCalendar) -> MaskSeries:
    """Read dates × assets of True and False, or a table of spells. The first fit must know the members."""
    first_needed = (calendar.first_tested or len(calendar.rows)) - 1
    spells = _as_spells(members)
    if spells is None:
        return _from_mask(members, calendar, first_needed)
    return _from_spells(spells, calendar, first_needed)


def _as_spells(members: Any) -> _MembershipSpells | None:
    """Return the spells, or None if the table has no start and end columns. The names may be its index."""
    headers = list(getattr(members, "column_names", getattr(members, "columns", ())))
    starts = [header for header in headers if str(header).casefold() in _START_HEADERS]
    ends = [header for header in headers if str(header).casefold() in _END_HEADERS]
    if not starts or not ends or len(headers) > _MAX_SPELL_COLUMNS:
        return None
    if not isinstance(members, pd.DataFrame):
        import narwhals as nw

        members = pd.DataFrame(nw.from_native(members).to_dict(as_series=False))
    others = members.drop(columns=[starts[0], ends[0]])
    names = others.iloc[:, 0] if others.shape[1] else members.index.to_series()
    return _MembershipSpells(names, members[starts[0]], members[ends[0]])


def _from_spells(spells: _MembershipSpells, calendar: MarketCalendar, first_needed: int) -> MaskSeries:
    """Build the mask. An asset is a member from a spell's start until before its end; either may be open."""
    names = spells.names
    assets = calendar.assets
    dates = dates_of(calendar.rows)
    if dates is None:
        raise DataError("spells of membership need returns with dates. Give `members` as a mask instead.")
    joined = _read_days(spells.starts, "1700-01-01")
    left = _read_days(spells.ends, "2200-01-01")
    backwards = left < joined
    if backwards.any():
        raise DataError(
            f"a spell of {list_names(names[backwards])} ends before it starts. Correct its dates."
        )
    days = local_days(dates)
    firsts = days.searchsorted(joined)
    stops = days.searchsorted(left)
    spelled = AssetLabels(assets).respell("`members`", names.tolist())
    columns = assets.get_indexer(pd.Index(spelled, tupleize_cols=False))
    is_asset = columns >= 0
    if not is_asset.any():
        raise DataError(
            f"the spells in `members` name none of the assets, but {list_names(names.unique())}. Put the "
            f"assets' names in their first column: {list_names(assets)}."
        )
    mask = np.zeros((len(days), len(assets)), dtype=np.bool_)
    for column, first, stop in zip(columns[is_asset], firsts[is_asset], stops[is_asset], strict=True):
        mask[first:stop, column] = True
    is_absent = ~is_asset & (stops > np.maximum(firsts, first_needed))
    return MaskSeries(mask, list(names[is_absent].unique()))


def _read_days(cells: pd.Series, default: str) -> pd.DatetimeIndex:
    """Return the local day of each cell, and the day `default` for an empty one."""
    given = (cells.notna() & (cells.astype(str).str.strip() != "")).to_numpy()
    days = np.full(len(cells), np.datetime64(default, "us"))
    if given.any():
        dates = dates_of(parse_labels(pd.Index(cells[given]), "members"))
        if dates is None:
            raise DataError(
                f"the column {cells.name!r} of `members` holds {list_names(cells[given], 3)}. Give dates, "
                "and leave the end of an open spell empty."
            )
        days[given] = local_days(dates).as_unit("us").to_numpy()
    return pd.DatetimeIndex(days)


def _from_mask(members: Any, calendar: MarketCalendar, first_needed: int) -> MaskSeries:
    """Align a mask, each row of which stands from its date until the next."""
    remedy = "Give True or False for each date and asset, or spells with the columns ticker, start and end."
    members = label_like(as_pandas(members, "members"), calendar.returns)
    try:
        flags = members.astype(float) if hasattr(members, "astype") else np.array(members, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"`members` is not a table of True and False. {remedy}") from None
    table = calendar.read_table(flags, "members")
    invalid = (table.values != 0) & (table.values != 1)
    if invalid.any():
        row, column = np.argwhere(invalid)[0]
        raise DataError(
            f"`members` is {table.values[row, column]:g} for {table.locate(row, column)}. {remedy}"
        )
    every_asset = np.ones(len(calendar.assets), dtype=bool)
    columns = find_columns(table.columns, calendar.assets, every_asset, "members")
    latest = latest_rows(table.rows, calendar.rows, "members")
    if latest[first_needed] < 0:
        raise DataError(
            f"the members are first known {describe_row(table.rows[0])}, but the first rebalance needs them "
            f"{describe_row(calendar.rows[first_needed])}. Start them earlier, or start the returns later."
        )
    is_member = table.values == 1
    is_absent = is_member[np.unique(latest[first_needed:])].any(axis=0)
    is_absent[columns] = False
    mask = is_member[:, columns][latest]
    mask[latest < 0] = False
    return MaskSeries(mask, table.columns[is_absent].tolist())
