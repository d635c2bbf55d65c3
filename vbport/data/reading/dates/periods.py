"""The calendar: joining files by date, prices to returns, and compounding to a lower frequency."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.frequency import days_between, usual_step
from vbport.data.reading.bytes.sources import check_shape
from vbport.data.reading.records import Panel, show_date, warn
from vbport.data.spelling import one_spelling
from vbport.errors import DataError

# The range of the usual gap between rows, in days.
_GAPS = {
    "intraday": (0, 0.8),
    "daily": (0.8, 4.5),
    "weekly": (4.5, 10),
    "monthly": (25, 35),
    "quarterly": (80, 100),
    "yearly": (350, 380),
}
_PERIODS = {"daily": "D", "weekly": "W-SUN", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


def usual_gap(index: pd.Index) -> float | None:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    return usual_step(days_between(index))


def name_frequency(index: pd.Index) -> str | None:
    gap = usual_gap(index)
    if gap is None:
        return None
    return next((name for name, (low, high) in _GAPS.items() if low < gap <= high), f"every {gap:.0f} days")


def own_dates(frame: pd.DataFrame) -> pd.Index:
    """The dates of the fullest column. All the rows together can be denser, if assets differ by a day."""
    missing = np.isnan(frame.to_numpy())
    return frame.index[~missing[:, missing.sum(axis=0).argmin()]] if missing.any() else frame.index


def check_frequencies(panels: Sequence[Panel], asked: str | None) -> str | None:
    """The frequency that the panels share, or are to be compounded to."""
    dated = [isinstance(panel.values.index, pd.DatetimeIndex) for panel in panels]
    if not all(dated) and (asked or any(dated)):
        purpose = "be joined to a file with dates" if any(dated) else f"be made {asked} by `frequency`"
        raise DataError(f"{panels[dated.index(False)].name}: it has no dates, so it cannot {purpose}.")
    dates = [own_dates(panel.values) for panel in panels]
    found = {name_frequency(index): panel.name for panel, index in zip(panels, dates, strict=True)}
    found.pop(None, None)
    if asked:
        for panel, index in zip(panels, dates, strict=True):
            if (usual_gap(index) or 0) > _GAPS[asked][1]:
                raise DataError(
                    f"{panel.name}: it is {name_frequency(index)}, so it cannot be made {asked}. "
                    "Ask for a lower `frequency`."
                )
    elif len(found) > 1:
        longest = max(usual_gap(index) or 0 for index in dates)
        common = next((name for name in _PERIODS if longest <= _GAPS[name][1]), "yearly")
        raise DataError(
            f"the frequencies differ: {', '.join(f'{file} is {name}' for name, file in found.items())}. "
            f"Set `frequency` to {common!r} to compound them to a common one."
        )
    return asked or next(iter(found), None)


def name_by_file(panels: list[Panel]) -> list[Panel]:
    """Settle the assets' names across files, each in one spelling."""
    panels = _name_by_stem(panels)
    frames = _spell_alike([panel.values for panel in panels])
    return [replace(panel, values=frame) for panel, frame in zip(panels, frames, strict=True)]


def _spell_alike(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    kept = one_spelling(name for frame in frames for name in frame.columns.tolist()) if frames[1:] else {}
    return [frame.rename(columns=kept) for frame in frames] if kept else frames


def _name_by_stem(panels: list[Panel]) -> list[Panel]:
    """Where each file has one column, with the same header and for the same dates, the header is no name."""
    headers = {tuple(panel.values.columns) for panel in panels}
    if len(panels) < 2 or len(headers) > 1 or len(headers.pop()) > 1:
        return panels
    first, second = (panel.values.iloc[:, 0] for panel in panels[:2])
    differences = (first - second).dropna()
    if not (differences != 0).sum() > max(1, len(differences) / 2):
        return panels
    return [replace(panel, values=panel.values.set_axis([panel.stem], axis=1)) for panel in panels]


def join(frames: Sequence[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Named frames on the union of their dates. An asset may be in several, if they agree where they meet."""
    if len(frames) == 1:
        return frames[0][1]
    spelled = _spell_alike([frame for _, frame in frames])
    frames = [(name, frame) for (name, _), frame in zip(frames, spelled, strict=True)]
    index = frames[0][1].index.append([frame.index for _, frame in frames[1:]]).unique().sort_values()
    assets = pd.Index(list(dict.fromkeys(asset for _, frame in frames for asset in frame.columns)))
    check_shape("the joined files", len(index), len(assets))
    values = np.full((len(index), len(assets)), np.nan, order="F")
    for name, frame in frames:
        at = np.ix_(index.get_indexer(frame.index), assets.get_indexer(frame.columns))
        old, new = values[at], frame.to_numpy()
        for row, column in np.argwhere(np.abs(old - new) > 1e-9 * np.abs(old) + 1e-15)[:1]:
            asset, date = frame.columns[column], frame.index[row]
            other = next(n for n, f in frames if asset in f.columns and date in f.index)
            raise DataError(
                f"{name}: {asset!r} on {show_date(date)} is {new[row, column]:.10g}, but "
                f"{old[row, column]:.10g} in {other}. Leave one file out, or rename one of the columns."
            )
        values[at] = np.where(np.isnan(old), new, old)
    return pd.DataFrame(values, index, assets, copy=False)


def price_returns(prices: pd.DataFrame) -> pd.DataFrame:
    """Each price over the asset's last one. A date without a price has no return, and the next spans it."""
    values = prices.to_numpy()
    returns = np.empty_like(values[1:], order="F")
    np.divide(values[1:], values[:-1], out=returns)
    for position in np.flatnonzero(np.isnan(returns.min(axis=0, initial=0))):
        rows = np.flatnonzero(~np.isnan(values[:, position]))
        returns[rows[1:] - 1, position] = values[rows[1:], position] / values[rows[:-1], position]
    returns -= 1
    return drop_empty_rows(pd.DataFrame(returns, prices.index[1:], prices.columns, copy=False))


def drop_empty_rows(frame: pd.DataFrame, only_ends: bool = False) -> pd.DataFrame:
    values = frame.to_numpy()
    if values.size and not np.isnan(values[:, 0]).any():
        return frame
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(filled) and (only_ends or filled[-1] - filled[0] + 1 == len(filled)):
        return frame.iloc[filled[0] : filled[-1] + 1]
    return frame.iloc[filled]


def compound(returns: pd.DataFrame, frequency: str) -> pd.DataFrame:
    """Returns over calendar periods, dated at their ends. A period with no return stays missing."""
    return (1 + returns).groupby(_period_ends(returns.index, frequency)).prod(min_count=1) - 1


def describe_ends(dates: pd.DatetimeIndex, frequency: str) -> str:
    """Say so if the first or the last period is only partly covered by returns on these dates."""
    gap = usual_gap(dates) or 0
    if not 0.8 < gap <= _GAPS[frequency][0]:
        return ""
    first, last = dates[[0, -1]].to_period(_PERIODS[frequency])
    # Weekends and holidays leave a few days of a whole period uncovered.
    slack = pd.Timedelta(days=gap + (2 if frequency == "weekly" else 3))
    short = {"first": dates[0] - first.start_time >= slack, "last": last.end_time - dates[-1] >= slack}
    ends = [end for end, is_short in short.items() if is_short]
    return f"only part of the {' and of the '.join(ends)} period" if ends else ""


def last_values(numbers: pd.DataFrame, frequency: str) -> pd.DataFrame:
    return numbers.groupby(_period_ends(numbers.index, frequency)).last()


def _period_ends(dates: pd.DatetimeIndex, frequency: str) -> pd.DatetimeIndex:
    """A week ends on Friday, unless there is trading at weekends."""
    ends = dates.to_period(_PERIODS[frequency]).asfreq("D").to_timestamp().as_unit(dates.unit)
    if frequency == "weekly" and (dates.day_of_week < 5).all():
        ends -= pd.Timedelta(days=2)
    return ends.rename("date")


def align(returns: pd.DataFrame, frequency: str | None, *, compounds: bool = True) -> pd.DataFrame:
    """One row a period, where assets date the same week or month differently."""
    if frequency not in _PERIODS or frequency == "daily":
        return returns
    periods = returns.index.to_period(_PERIODS[frequency])
    if periods.is_unique:
        return returns
    crowded = (returns.notna().groupby(periods).sum() > 1).any(axis=1)
    if crowded.any() and not compounds:
        return returns
    if crowded.any():
        warn(
            f"the data is {frequency}, but has several rows in {crowded.idxmax()}. Each counts as a period. "
            f"Set `frequency` to {frequency!r} to compound them."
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
