"""Operations on dated frames: checking frequencies, joining by date, prices to returns, and resampling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.frequency import days_between, usual_step
from vbport.data.reading.files.sources import BYTES_PER_NUMBER, check_memory, check_shape
from vbport.data.reading.messages import show_date, warn
from vbport.data.reading.panel import FilePanel
from vbport.data.spelling import canonical_spellings
from vbport.errors import DataError

# The range of the usual gap between rows, in days.
_SPACING_DAYS = {
    "intraday": (0, 0.8),
    "daily": (0.8, 4.5),
    "weekly": (4.5, 10),
    "monthly": (25, 35),
    "quarterly": (80, 100),
    "yearly": (350, 380),
}
_PERIOD_CODES = {"daily": "D", "weekly": "W-SUN", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


def typical_spacing(index: pd.Index) -> float | None:
    """Return the typical number of days between rows, or None without two dates."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    return usual_step(days_between(index))


def frequency_name(index: pd.Index) -> str | None:
    """Return "daily", "weekly" and so on for an index, or None without two dates."""
    gap = typical_spacing(index)
    if gap is None:
        return None
    return next(
        (name for name, (low, high) in _SPACING_DAYS.items() if low < gap <= high), f"every {gap:.0f} days"
    )


def _fullest_column_dates(frame: pd.DataFrame) -> pd.Index:
    """Return the dates of the fullest column. The index can be denser, if assets differ by a day."""
    missing = np.isnan(frame.to_numpy())
    return frame.index[~missing[:, missing.sum(axis=0).argmin()]] if missing.any() else frame.index


def check_frequencies(panels: Sequence[FilePanel], requested: str | None) -> str | None:
    """Return the frequency that the panels share, or are to be compounded to. Refuse a mismatch."""
    dated = [isinstance(panel.values.index, pd.DatetimeIndex) for panel in panels]
    if not all(dated) and (requested or any(dated)):
        purpose = "be joined to a file with dates" if any(dated) else f"be made {requested} by `frequency`"
        raise DataError(f"{panels[dated.index(False)].name}: it has no dates, so it cannot {purpose}.")
    dates = [_fullest_column_dates(panel.values) for panel in panels]
    found = {frequency_name(index): panel.name for panel, index in zip(panels, dates, strict=True)}
    found.pop(None, None)
    if requested:
        for panel, index in zip(panels, dates, strict=True):
            if (typical_spacing(index) or 0) > _SPACING_DAYS[requested][1]:
                raise DataError(
                    f"{panel.name}: it is {frequency_name(index)}, so it cannot be made {requested}. "
                    "Ask for a lower `frequency`."
                )
    elif len(found) > 1:
        longest = max(typical_spacing(index) or 0 for index in dates)
        common = next((name for name in _PERIOD_CODES if longest <= _SPACING_DAYS[name][1]), "yearly")
        raise DataError(
            f"the frequencies differ: {', '.join(f'{file} is {name}' for name, file in found.items())}. "
            f"Set `frequency` to {common!r} to compound them to a common one."
        )
    return requested or next(iter(found), None)


def unify_asset_names(panels: list[FilePanel]) -> list[FilePanel]:
    """Give each asset one name across files: one Unicode spelling, or its file's if headers are alike."""
    panels = _name_by_file(panels)
    frames = _unify_spellings([panel.values for panel in panels])
    return [replace(panel, values=frame) for panel, frame in zip(panels, frames, strict=True)]


def _unify_spellings(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Rename columns so that each name has one Unicode spelling in all the frames."""
    kept = (
        canonical_spellings(name for frame in frames for name in frame.columns.tolist()) if frames[1:] else {}
    )
    return [frame.rename(columns=kept) for frame in frames] if kept else frames


def _name_by_file(panels: list[FilePanel]) -> list[FilePanel]:
    """Name each asset after its file, if each has one column, with one header but different values."""
    headers = {tuple(panel.values.columns) for panel in panels}
    if len(panels) < 2 or len(headers) > 1 or len(headers.pop()) > 1:
        return panels
    first, second = (panel.values.iloc[:, 0] for panel in panels[:2])
    differences = (first - second).dropna()
    if not (differences != 0).sum() > max(1, len(differences) / 2):
        return panels
    return [replace(panel, values=panel.values.set_axis([panel.stem], axis=1)) for panel in panels]


def join_by_date(frames: Sequence[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Join named frames on the union of their dates. Where they overlap, they must agree."""
    if len(frames) == 1:
        return frames[0][1]
    spelled = _unify_spellings([frame for _, frame in frames])
    frames = [(name, frame) for (name, _), frame in zip(frames, spelled, strict=True)]
    index = frames[0][1].index.append([frame.index for _, frame in frames[1:]]).unique().sort_values()
    assets = pd.Index(list(dict.fromkeys(asset for _, frame in frames for asset in frame.columns)))
    check_shape("the joined files", len(index), len(assets))
    check_memory("the joined files", len(index) * len(assets) * BYTES_PER_NUMBER // 2)
    values = np.full((len(index), len(assets)), np.nan, order="F")
    for name, frame in frames:
        at = np.ix_(index.get_indexer(frame.index), assets.get_indexer(frame.columns))
        old = values[at]
        new = frame.to_numpy()
        for row, column in np.argwhere(np.abs(old - new) > 1e-9 * np.abs(old) + 1e-15)[:1]:
            asset = frame.columns[column]
            date = frame.index[row]
            other = next(n for n, f in frames if asset in f.columns and date in f.index)
            raise DataError(
                f"{name}: {asset!r} on {show_date(date)} is {new[row, column]:.10g}, but "
                f"{old[row, column]:.10g} in {other}. Leave one file out, or rename one of the columns."
            )
        values[at] = np.where(np.isnan(old), new, old)
    return pd.DataFrame(values, index, assets, copy=False)


def prices_to_returns(prices: pd.DataFrame) -> pd.DataFrame:
    """Return simple returns from prices. A date without a price has no return, and the next one spans it."""
    values = prices.to_numpy()
    returns = np.empty_like(values[1:], order="F")
    np.divide(values[1:], values[:-1], out=returns)
    for position in np.flatnonzero(np.isnan(returns.min(axis=0, initial=0))):
        rows = np.flatnonzero(~np.isnan(values[:, position]))
        returns[rows[1:] - 1, position] = values[rows[1:], position] / values[rows[:-1], position]
    returns -= 1
    return drop_empty_rows(pd.DataFrame(returns, prices.index[1:], prices.columns, copy=False))


def drop_empty_rows(frame: pd.DataFrame, only_ends: bool = False) -> pd.DataFrame:
    """Drop the rows that are all NaN, or with `only_ends` just the leading and trailing ones."""
    values = frame.to_numpy()
    if values.size and not np.isnan(values[:, 0]).any():
        return frame
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(filled) and (only_ends or filled[-1] - filled[0] + 1 == len(filled)):
        return frame.iloc[filled[0] : filled[-1] + 1]
    return frame.iloc[filled]


def last_filled_rows(frame: pd.DataFrame) -> np.ndarray:
    """Return the position of each column's last value, or of the last row for an empty column."""
    values = frame.to_numpy()
    rows = np.full(values.shape[1], len(values) - 1)
    for column in np.flatnonzero(np.isnan(values[-1])):
        rows[column] -= np.argmax(~np.isnan(values[::-1, column]))
    return rows


def compound(returns: pd.DataFrame, frequency: str) -> pd.DataFrame:
    """Compound returns over calendar periods, dated at their ends. A period with no return stays missing."""
    return (1 + returns).groupby(_period_ends(returns.index, frequency)).prod(min_count=1) - 1


def describe_partial_periods(dates: pd.DatetimeIndex, frequency: str) -> str:
    """Return a note if returns on these dates cover only part of the first or the last period, or else ""."""
    gap = typical_spacing(dates) or 0
    if not 0.8 < gap <= _SPACING_DAYS[frequency][0]:
        return ""
    first, last = dates[[0, -1]].to_period(_PERIOD_CODES[frequency])
    # Weekends and holidays leave a few days of a whole period uncovered.
    slack = pd.Timedelta(days=gap + (2 if frequency == "weekly" else 3))
    short = {"first": dates[0] - first.start_time >= slack, "last": last.end_time - dates[-1] >= slack}
    ends = [end for end, is_short in short.items() if is_short]
    return f"only part of the {' and of the '.join(ends)} period" if ends else ""


def last_values(numbers: pd.DataFrame, frequency: str) -> pd.DataFrame:
    """Return the last value in each calendar period, dated at its end."""
    return numbers.groupby(_period_ends(numbers.index, frequency)).last()


def _period_ends(dates: pd.DatetimeIndex, frequency: str) -> pd.DatetimeIndex:
    """Return the end of each date's period. A week ends on Friday, unless there is trading at weekends."""
    ends = dates.to_period(_PERIOD_CODES[frequency]).asfreq("D").to_timestamp().as_unit(dates.unit)
    if frequency == "weekly" and (dates.day_of_week < 5).all():
        ends -= pd.Timedelta(days=2)
    return ends.rename("date")


def align_periods(returns: pd.DataFrame, frequency: str | None, *, compounds: bool = True) -> pd.DataFrame:
    """Merge rows into one a period, where assets date the same week or month differently."""
    if frequency not in _PERIOD_CODES or frequency == "daily":
        return returns
    periods = returns.index.to_period(_PERIOD_CODES[frequency])
    if periods.is_unique:
        return returns
    has_several_rows = (returns.notna().groupby(periods).sum() > 1).any(axis=1)
    if has_several_rows.any() and not compounds:
        return returns
    if has_several_rows.any():
        warn(
            f"the data is {frequency}, but has several rows in {has_several_rows.idxmax()}. "
            f"Each counts as a period. Set `frequency` to {frequency!r} to compound them."
        )
        return returns
    dates = returns.index.to_series().groupby(periods)
    spread = (dates.max() - dates.min()).max()
    if spread > pd.Timedelta(days=3 if frequency == "weekly" else 7):
        warn(
            f"the {frequency} series are dated up to {spread.days} days apart, and were matched by calendar "
            "period. Check that a value dated at the start of a period is the one for its end."
        )
    return returns.groupby(periods).first().set_axis(pd.DatetimeIndex(dates.max(), name="date"))
