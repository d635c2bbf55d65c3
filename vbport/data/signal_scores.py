"""Signals as a dated input: reading scores by date and asset, and standardising them across assets."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.alignment import latest_values
from vbport.data.columnar import as_pandas
from vbport.data.covariances import drop_assets
from vbport.data.dated_series import ConstantValue, DatedSeries, LatestTable, NamedSeries
from vbport.data.dates import has_dates
from vbport.data.frames import NumericTable, validate_table
from vbport.data.history import History
from vbport.data.labels import AssetLabels
from vbport.data.market_calendar import MarketCalendar
from vbport.errors import DataError, DataWarning, OptionError
from vbport.numerics.arrays import Floats, Ints
from vbport.support.options import list_names
from vbport.support.warning import warn

UNNAMED_SIGNAL = "signal"
_WILD_DISTANCE = 20  # times the upper quartile, over assets, of the mean distance from the median


def read_signals(signals: Any, calendar: MarketCalendar) -> DatedSeries:
    """Read scores as a table of dates × assets or as {asset: score}; or {name: either}."""
    if isinstance(signals, Mapping) and not signals:
        raise OptionError("`signals` is empty. Give a table of dates × assets, or {name: such a table}.")
    if not isinstance(signals, Mapping) or all(map(_is_score, signals.values())):
        return _read_scores(UNNAMED_SIGNAL, signals, calendar)
    return NamedSeries({name: _read_scores(name, scores, calendar) for name, scores in signals.items()})


def _read_scores(name: Hashable, scores: Any, calendar: MarketCalendar) -> DatedSeries:
    """Read one signal. Its snapshot has an entry for every asset, with NaN where there is no score."""
    title = _title(name)
    scores = as_pandas(scores, "scores")
    if _is_undated(scores):
        if calendar.is_backtest:
            warn(
                f"the {title} have no dates and are used at every rebalance, which flatters them if they "
                "were made later. Give a table of dates × assets.",
                DataWarning,
            )
        row = AssetLabels(calendar.assets).broadcast(
            title, drop_assets(scores, calendar.hidden_assets), np.nan
        )
        _warn_of_wild_columns(row[None], calendar, title)
        return ConstantValue(pd.Series(row, calendar.assets))
    has_history = len(calendar.rows) > 0
    table = calendar.read_table(scores, title) if has_history else validate_table(scores, title)
    table = _with_asset_columns(table, calendar, title)
    _warn_of_wild_columns(table.values, calendar, title)
    if not has_history:
        return _last_row(table)
    series = LatestTable.align(table, calendar.rows, title)
    # One row dated after the last return holds today's scores. To a backtest it is the future.
    is_plain_fit = not calendar.is_backtest and "signals" not in calendar.validated
    if is_plain_fit and len(table.rows) == 1 and series.published[-1] == 0:
        return _last_row(table)
    return series


def _is_score(value: Any) -> bool:
    """Return whether a value is one score, which may be missing."""
    return isinstance(value, Real) or value is None or value is pd.NA


def _warn_of_wild_columns(scores: Floats, calendar: MarketCalendar, title: str) -> None:
    """Warn of assets whose scores (rows × assets) lie so far out that they flatten the others' z-scores."""
    if "signals" in calendar.validated:
        return
    scores = scores[:, calendar.investable]
    seen = np.isfinite(scores)
    counts = seen.sum(axis=1)
    # Among a few scores of one date, any ratio of distances can come by chance.
    usable = counts >= (3 if len(scores) >= 12 else 6)
    if not usable.any():
        return
    seen = seen[usable]
    counts = counts[usable]
    scores = np.where(seen, scores[usable], np.nan)
    medians = np.sort(scores, axis=1)[np.arange(len(scores)), (counts - 1) // 2]
    distances = np.nansum(np.abs(scores - medians[:, None]), axis=0) / np.maximum(seen.sum(axis=0), 1)
    usual = np.quantile(distances[seen.any(axis=0)], 0.75, method="lower")
    wild = np.flatnonzero(distances > _WILD_DISTANCE * usual)
    if usual > 0 and len(wild):
        wild = wild[np.argsort(-distances[wild])]
        warn(
            f"the {title} for {list_names(calendar.assets[calendar.investable][wild])} lie up to "
            f"{distances.max() / usual:,.0f} times as far from the median as the others', which then count "
            "for little. Check their unit, or give ranks: scores.rank(axis=1).",
            DataWarning,
        )


def _title(name: Hashable) -> str:
    return f"scores of {name!r}"


def _is_undated(scores: Any) -> bool:
    """Return whether the scores are one row by asset, and not a table."""
    if isinstance(scores, pd.Series):
        return not has_dates(scores.index)
    return isinstance(scores, Mapping) or np.ndim(scores) == 1


def _last_row(table: NumericTable) -> ConstantValue:
    row = table.values[-1] if len(table.values) else np.nan
    return ConstantValue(pd.Series(row, table.columns))


def _with_asset_columns(table: NumericTable, calendar: MarketCalendar, title: str) -> NumericTable:
    """Return the table with a column for each asset. An unknown name is an error; a missing one, NaN."""
    values, rows, columns = table
    assets = calendar.assets
    if columns.equals(assets) or (isinstance(columns, pd.RangeIndex) and len(columns) == len(assets)):
        return NumericTable(values, rows, assets)
    if calendar.hidden_assets is not None:
        shown = ~columns.isin(calendar.hidden_assets)
        values = values[:, shown]
        columns = columns[shown]
    positions = AssetLabels(assets).locate(f"the table of {title}", columns)
    lacking = calendar.investable.copy()
    lacking[positions] = False
    if lacking.any():
        warn(
            f"the {title} have no column for {list_names(assets[lacking])}, whose scores were taken as "
            "neutral. Give a column for each asset, with NaN where there is no score.",
            DataWarning,
        )
    by_asset = np.full((len(rows), len(assets)), np.nan)
    by_asset[:, positions] = values
    return NumericTable(by_asset, rows, assets)


def standard_scores(name: Hashable, known: pd.DataFrame | pd.Series, history: History) -> Floats:
    """Return the z-scores (rows × investable assets) that were in force at the end of each row.

    `known` is one signal of a snapshot. Each row has mean 0 and variance 1 across the assets, with 0 for a
    missing or stale score. Scores without dates fill the last row. With no history, that is the only row.
    """
    title = _title(name)
    scores = np.full((max(len(history.index), 1), len(history.assets)), np.nan)
    if isinstance(known, pd.Series):
        scores[-1] = known.to_numpy()
    elif len(known):
        scores[:] = _fresh_scores(NumericTable(known.to_numpy(), known.index, known.columns), history, title)
    scores = scores[:, history.investable]
    if np.isinf(scores).any():
        assets = history.assets[history.investable][np.isinf(scores).any(axis=0)]
        raise DataError(f"the {title} are infinite for {list_names(assets)}. Mark a missing score with NaN.")
    standard = _standardise(scores)
    if not standard[-1].any():
        warn(
            f"the {title} move nothing: at the last date of the returns they are missing, stale or all "
            "alike. Date the latest scores no later than that, and give those of at least two assets.",
            DataWarning,
        )
    return standard


def _fresh_scores(table: NumericTable, history: History, title: str) -> Floats:
    """Return the latest scores at each row, or NaN once they are 1.5 times as old as the usual update."""
    values, sources = latest_values(table, history.index, title)
    rows = np.arange(len(values))[:, None]
    updated = np.diff(sources, axis=0, prepend=-1) != 0
    ages = rows - np.maximum.accumulate(np.where(updated, rows, 0), axis=0)
    replaced = updated[1:] & (sources[:-1] >= 0)
    interval = _usual_interval(ages[:-1][replaced] + 1, history)
    return np.where(ages < interval + interval // 2, values, np.nan)


def _usual_interval(intervals: Ints, history: History) -> int:
    """Return the median number of rows between updates, or a month's if there were no updates."""
    if len(intervals):
        return int(np.median(intervals))
    return max(round((history.periods_per_year or 12) / 12), 1)


def _standardise(scores: Floats) -> Floats:
    """Return each row's z-scores, with 0 for a missing score and for a row that does not vary."""
    seen = ~np.isnan(scores)
    counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    filled = np.where(seen, scores, 0.0)
    filled /= np.maximum(np.abs(filled).max(axis=1, keepdims=True), 1e-300)  # The squares must not overflow.
    centred = (filled - filled.sum(axis=1, keepdims=True) / counts) * seen
    deviations = np.sqrt((centred**2).sum(axis=1, keepdims=True) / counts)
    return np.asarray(centred / np.where(deviations > 1e-13, deviations, np.inf))
