"""The returns of trend-following strategies, the "experts" of the variational paper's real-data study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.dates import dates_of, local_days
from vbport.data.frames import validate_table
from vbport.data.frequency import infer_periods_per_year
from vbport.data.history import check_table_values
from vbport.data.quality import describe_panel
from vbport.errors import DataError, DataWarning, OptionError
from vbport.support.options import check_number
from vbport.support.warning import warn

HALF_LIVES = (2, 4, 8, 16, 32, 64, 128, 256)
_MIN_DAYS_A_YEAR = 180  # for the returns to count as daily
_WARM_UP_DAYS = 20  # No position is taken on a volatility estimated from fewer returns.


def trend_experts(
    returns: Any,
    *,
    half_lives: Sequence[float] = HALF_LIVES,
    volatility_half_life: float = 60.0,
    target_volatility: float = 0.15,
) -> pd.DataFrame:
    """Return the monthly returns (months × experts) of trend followers on daily `returns` (days × assets).

    Each expert holds in every asset the exponential moving average, at its half-life in days, of that
    asset's volatility-scaled returns up to the day before. Positions are sized so that, on returns with
    no trend, each would have about `target_volatility` a year; the expert earns their average, before costs.
    """
    table = validate_table(returns, "returns")
    values, rows, assets = table
    days = dates_of(rows)
    days_a_year = infer_periods_per_year(rows) or 0.0
    if days is None or len(days) <= _WARM_UP_DAYS or not _MIN_DAYS_A_YEAR <= days_a_year <= 366:
        raise DataError(
            f"trend experts need more than {_WARM_UP_DAYS} daily returns with dates. Give a dated frame."
        )
    check_table_values(table, days_a_year, check_scale=True)
    for message in describe_panel(*table):
        warn(message, DataWarning)
    half_lives = [check_number("half_lives", half_life, above=0) for half_life in half_lives]
    if not half_lives:
        raise OptionError("`half_lives` is empty. Give at least one, in days.")
    volatility_half_life = check_number("volatility_half_life", volatility_half_life, above=0)
    daily_target = check_number("target_volatility", target_volatility, above=0) / np.sqrt(days_a_year)

    daily = pd.DataFrame(values, days if isinstance(days, pd.DatetimeIndex) else local_days(days), assets)
    variance = (daily**2).ewm(halflife=volatility_half_life, min_periods=_WARM_UP_DAYS).mean()
    volatility = np.sqrt(variance).shift()
    volatility = volatility.where(volatility > 0)
    scaled = (daily.fillna(0.0) / volatility).fillna(0.0)
    asset_counts = volatility.notna().sum(axis=1).clip(lower=1)
    experts = {}
    for half_life in half_lives:
        decay = 0.5 ** (1.0 / half_life)
        # On white noise of unit variance the average has variance (1 − decay) / (1 + decay).
        trend = scaled.ewm(alpha=1.0 - decay, adjust=False).mean() * np.sqrt((1.0 + decay) / (1.0 - decay))
        earned = (trend.shift() * scaled).sum(axis=1)
        experts[f"trend {half_life:g}"] = daily_target * earned / asset_counts
    return (1.0 + pd.DataFrame(experts)).resample("ME").prod(min_count=1) - 1.0
