"""The significance of a difference in Sharpe ratios: Ledoit and Wolf's (2008) test, with HAC errors."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from vbport.errors import DataError
from vbport.numerics.arrays import Floats

MIN_PERIODS = 12
_MAX_PERSISTENCE = 0.97  # Andrews and Monahan's cap, which keeps recolouring stable.


def compare_sharpe(
    excess: pd.DataFrame, baseline: Hashable, periods_per_year: float, prob: float
) -> pd.DataFrame:
    """Test each other column of `excess` (periods × strategies) against `baseline`, on the yearly scale.

    The intervals hold all together with probability `prob` (Bonferroni), and `p_adjusted` is Holm's.
    A strategy whose returns never vary has no Sharpe ratio: its row is NaN and it is not counted.
    """
    if len(excess) < MIN_PERIODS:
        raise DataError(
            f"testing Sharpe ratios needs {MIN_PERIODS} periods, and the backtest has {len(excess)}. "
            "Use a shorter `window` or a longer history."
        )
    others = [name for name in excess.columns if name != baseline]
    tests = [sharpe_difference(excess[name].to_numpy(), excess[baseline].to_numpy()) for name in others]
    difference, error, dof = np.array(tests).reshape(-1, 3).T
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = np.where(difference == 0.0, 1.0, 2.0 * stdtr(dof, -np.abs(difference / error)))
    tested = ~np.isnan(p_value)
    p_adjusted = np.full(len(others), np.nan)
    p_adjusted[tested] = _holm(p_value[tested])
    margin = error * stdtrit(dof, 1.0 - (1.0 - prob) / (2 * max(1, tested.sum())))
    annualise = math.sqrt(periods_per_year)
    columns = {
        "difference": difference * annualise,
        "std_error": error * annualise,
        "lower": (difference - margin) * annualise,
        "upper": (difference + margin) * annualise,
        "p_value": p_value,
        "p_adjusted": p_adjusted,
    }
    return pd.DataFrame(columns, index=pd.Index(others, name="strategy"))


def sharpe_difference(first: Floats, second: Floats) -> tuple[float, float, float]:
    """Return the difference of two Sharpe ratios a period, its standard error and its degrees of freedom."""
    if min(first.std(), second.std()) < 1e-14:
        return math.nan, math.nan, math.nan
    first_ratio, first_influence = _sharpe_and_influence(first)
    second_ratio, second_influence = _sharpe_and_influence(second)
    influence = first_influence - second_influence
    if influence.std() < 1e-7:  # One track record twice, to the accuracy of a solver.
        return 0.0, 0.0, math.inf
    variance, dof = _long_run_variance(influence)
    # Four moments were estimated, hence Ledoit and Wolf's n − 4.
    return first_ratio - second_ratio, math.sqrt(variance / (len(first) - 4)), dof


def _holm(p_values: Floats) -> Floats:
    """Return Holm's adjusted p-values. statsmodels has this too, but collects garbage on each call."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1.0)[np.argsort(order)]


def _sharpe_and_influence(returns: Floats) -> tuple[float, Floats]:
    """Return the Sharpe ratio, and each period's first-order effect on it (the delta method)."""
    standard = (returns - returns.mean()) / returns.std()
    ratio = float(returns.mean() / returns.std(ddof=1))
    return ratio, standard - 0.5 * ratio * (standard**2 - 1.0)


def _long_run_variance(series: Floats) -> tuple[float, float]:
    """Return the Newey-West long-run variance after AR(1) prewhitening, and its degrees of freedom."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    persistence = np.clip(series[1:] @ series[:-1] / (series @ series), -_MAX_PERSISTENCE, _MAX_PERSISTENCE)
    innovations = series[1:] - persistence * series[:-1]
    count = len(innovations)
    # Volatility clusters fade slowly, so the bandwidth is wide, and what that costs is allowed for: taking
    # out the mean shrinks the estimate, and the Bartlett weights' squares add up to two thirds of the width.
    lags = int(1.3 * math.sqrt(count))
    share = (lags + 1) / count
    variance = S_hac_simple(innovations, nlags=lags).item() / count / (1.0 - share + share**2 / 3.0)
    return float(variance / (1.0 - persistence) ** 2), 1.5 / share
