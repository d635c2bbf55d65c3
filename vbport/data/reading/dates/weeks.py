"""Aligning weekly series dated on Sundays, which start the week in some sources and end it in others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.reading.dates.resampling import frequency_name, join_by_date
from vbport.data.reading.summary import FileSummary
from vbport.errors import DataError
from vbport.support.options import list_names

_SUNDAY = 6
_TO_FRIDAY = pd.Timedelta(days=5)
_SIGNIFICANT = 4  # standard errors of a correlation


def align_weeks(
    frame: pd.DataFrame, files: tuple[FileSummary, ...], levels: bool = False
) -> tuple[pd.DataFrame, tuple[FileSummary, ...]]:
    """Move the Sundays that start their weeks to Fridays, and note it in the files' summaries.

    `frame` holds returns, or prices if `levels`.
    """
    if not (frame.index.day_of_week == _SUNDAY).any():
        return frame, files
    on_sundays = {asset for asset in frame if _is_on_sundays(frame[asset].dropna().index)}
    others = frame.drop(columns=list(on_sundays)).dropna(how="all")
    if not on_sundays or others.empty:
        return frame, files
    reference = _weekly_mean_ranks(others, levels)
    opening: list[str] = []
    noted = []
    for file in files:
        assets = [asset for asset in file.assets if asset in on_sundays and asset not in opening]
        if assets and _sundays_start_weeks(file.name, frame[assets].dropna(how="all"), reference, levels):
            opening += assets
            file = replace(file, notes=(f"Sundays open the weeks of {list_names(assets, 3)}", *file.notes))
        noted.append(file)
    if not opening:
        return frame, files
    moved = frame[opening].dropna(how="all")
    parts = [frame.drop(columns=opening).dropna(how="all"), moved.set_axis(_sundays_to_fridays(moved.index))]
    return join_by_date([("", part) for part in parts])[frame.columns], tuple(noted)


def _is_on_sundays(dates: pd.DatetimeIndex) -> bool:
    """Return whether dates are weekly, and nearly all Sundays."""
    return frequency_name(dates) == "weekly" and (dates.day_of_week == _SUNDAY).mean() > 0.8


def _sundays_to_fridays(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return dates.where(dates.day_of_week != _SUNDAY, dates + _TO_FRIDAY)


def _weekly_mean_ranks(frame: pd.DataFrame, levels: bool) -> pd.Series:
    """Return the assets' mean rank in each week from Monday to Sunday. Ranks resist outliers."""
    weeks = frame.groupby(frame.index.to_period("W-SUN"))
    return (weeks.last().diff() if levels else weeks.sum(min_count=1)).rank(pct=True).mean(axis=1)


def _sundays_start_weeks(name: str, frame: pd.DataFrame, reference: pd.Series, levels: bool) -> bool:
    """Return whether Sundays start the weeks, by which alignment correlates with the other series.

    Assets move together in the same week, and hardly at all a week apart.
    """
    fridays = _sundays_to_fridays(frame.index)
    closing = _correlation_z_score(_weekly_mean_ranks(frame, levels), reference)
    opening = _correlation_z_score(_weekly_mean_ranks(frame.set_axis(fridays), levels), reference)
    if max(closing, opening) < max(_SIGNIFICANT, 2 * min(closing, opening)) or not fridays.is_unique:
        raise DataError(
            f"{name}: the weeks of {list_names(frame.columns, 3)} are dated on Sundays, which could open or "
            "close them, and the other series do not show which. Date each week on its Friday, or give daily "
            "data and set `frequency` to 'weekly'."
        )
    return opening > closing


def _correlation_z_score(moves: pd.Series, reference: pd.Series) -> float:
    """Return the absolute correlation of two series, in standard errors."""
    both = pd.concat([moves, reference], axis=1).dropna().to_numpy()
    if len(both) < 3 or not np.ptp(both, axis=0).all():
        return 0.0
    return float(abs(np.corrcoef(both.T)[0, 1]) * np.sqrt(len(both)))
