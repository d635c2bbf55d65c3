"""The sample statistics of a history that the default prior is built from, corrected for short histories."""

import functools
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import column_gram, matvec
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk

# Half-lives in years. The trend leaves out the last month or so, over which returns tend to reverse.
_VOLATILITY_HALF_LIFE = 0.5
_TREND_HALF_LIFE = 1.0
_REVERSAL_HALF_LIFE = 1 / 12
_MAX_CORRELATION = 0.99  # so that duplicate and inverse columns keep some specific risk
_MIN_VOLATILITY = 1e-3  # as a fraction of the average: less would only cost digits
# A short history is shrunk towards a typical asset, as if by up to this many rows of one.
_PSEUDO_ROWS = 12


class AssetStatistics(NamedTuple):
    """Sample statistics with one entry for each asset.

    They are stored as the rows of one `table` (7 × assets), which is quicker to pass to a kernel.
    """

    mean: Floats
    variance: Floats
    recent_variance: Floats  # exponentially weighted
    trend: Floats  # an exponentially weighted mean that skips the last month: momentum
    correlation: Floats  # with the market, which is the average standardised return
    n_rows: Floats  # the total weight behind `mean`
    trend_rows: Floats  # the total weight behind `trend`

    def one_factor(self) -> tuple[Floats, Floats]:
        """Return each asset's specific variance and its loading, in a one-factor model of the market."""
        return self.variance * (1 - self.correlation**2), self.correlation * np.sqrt(self.variance)


class SampleSummary(NamedTuple):
    """A history's statistics for each asset, and its scatter matrix."""

    n_rows: float  # the rows' total weight
    table: Floats  # of `AssetStatistics`
    scatter: Risk  # about the mean; in the low-rank form its factors are the centred, weighted rows

    @property
    def mean(self) -> Floats:
        return self.table[0]


@kernel
def unpack_table(table: Floats) -> AssetStatistics:
    """Name the rows of `table` (7 × d), as views: `AssetStatistics(*table)`, which Numba cannot compile."""
    return AssetStatistics(table[0], table[1], table[2], table[3], table[4], table[5], table[6])


@functools.lru_cache(maxsize=16)
def decay_weights(rows: int, half_life: float | None) -> Floats:
    """Return exponentially decaying row weights, the last being 1. They are cached: do not write to them."""
    return np.ones(rows) if half_life is None else np.exp2(np.arange(1 - rows, 1) / half_life)


@functools.lru_cache(maxsize=16)
def _weightings(rows: int, half_life: float | None, periods_per_year: float) -> tuple[Floats, float]:
    """Return row weights (3 × rows) for the plain sums, recent variance and trend; and the first's total."""
    years = np.arange(rows - 1, -1, -1) / periods_per_year
    trend = np.exp2(-years / _TREND_HALF_LIFE) - np.exp2(
        -(years + 1 / periods_per_year) / _REVERSAL_HALF_LIFE
    )
    # A yearly history still needs a few rows for a variance.
    recent = np.exp2(-years / max(_VOLATILITY_HALF_LIFE, 4 / periods_per_year))
    weightings = decay_weights(rows, half_life) * np.array([np.ones(rows), recent, trend])
    return weightings, float(weightings[0].sum())


def summarise(
    values: Floats, complete: bool, half_life: float | None, periods_per_year: float, low_rank: bool = False
) -> SampleSummary:
    """Compute the sample statistics of `values` (rows × assets). `complete` says it has no NaN.

    Missing values are imputed from a one-factor model, and the specific variance that this leaves out is
    added back. The imputed values serve the prior alone: the fit itself treats them as missing.
    """
    weightings, count = _weightings(len(values), half_life, periods_per_year)
    if complete:
        return SampleSummary(count, *_table_and_scatter(values, weightings, low_rank))
    observed = ~np.isnan(values)
    imputed, n_rows, variance, correlation = _impute_by_one_factor(values, observed, weightings[0])
    table, scatter = _table_and_scatter(imputed, weightings, low_rank)
    assets = AssetStatistics(*table)
    # The fraction of each asset's weight that is missing, under each weighting.
    missing, recent_missing, trend_missing = 1 - (weightings @ observed) / weightings.sum(axis=1)[:, None]
    specific = variance * (1 - correlation**2)
    scatter = scatter.plus_diagonal(
        count * np.where(observed.all(axis=0), 0.0, np.maximum(missing, 1e-12)) * specific
    )
    inflation = (1 + 2 / n_rows) / (1 + 2 / count)  # for the estimation error of a short history
    assets.variance[:] += missing * specific
    assets.recent_variance[:] = inflation * (assets.recent_variance + recent_missing * specific)
    assets.correlation[:] = correlation
    assets.n_rows[:] = n_rows
    assets.trend_rows[:] *= np.maximum(1 - trend_missing, 1e-6)
    return SampleSummary(count, table, scatter)


def _table_and_scatter(values: Floats, weightings: Floats, low_rank: bool) -> tuple[Floats, Risk]:
    """Return the table of `AssetStatistics` and the scatter matrix of complete `values`."""
    centred = np.empty(values.shape)  # A large array of NumPy's gets huge pages, and one of Numba's does not.
    table = _compute_table(values, weightings, centred)
    if low_rank:
        return table, LowRankRisk(np.zeros(values.shape[1]), centred)
    return table, DenseRisk(column_gram(centred))


def _impute_by_one_factor(values: Floats, observed: Floats, weights: Floats) -> tuple[Floats, ...]:
    """Impute missing values by regression on the market, the average of the observed standardised returns.

    Return the imputed values; and each asset's observed weight, variance and correlation with the market.
    """
    n_rows = np.maximum(weights @ observed, 1e-6)
    centred = np.where(observed, values, 0.0)
    mean = weights @ centred / n_rows
    centred -= mean * observed
    variance = weights @ centred**2 / n_rows
    variance = np.maximum(variance, (_MIN_VOLATILITY * np.sqrt(variance).mean()) ** 2)

    # The market's moments are taken over each asset's own rows.
    market = centred @ variance**-0.5 / np.maximum(observed.sum(axis=1), 1)
    market_mean = (weights * market) @ observed / n_rows
    market_std = np.sqrt(np.maximum((weights * market**2) @ observed / n_rows - market_mean**2, 1e-12))
    correlation = (weights * market) @ centred / (n_rows * np.sqrt(variance) * market_std)

    # Short histories are shrunk towards the typical asset.
    missing = 1 - n_rows / weights.sum()
    pseudo_ratio = _PSEUDO_ROWS * missing / n_rows
    shrinkage = 1 - n_rows / (n_rows + _PSEUDO_ROWS * missing)
    typical = np.exp(n_rows @ np.log(variance) / n_rows.sum())
    # A few calm rows prove nothing, while many may: the floor falls away quickly.
    floor = np.minimum(pseudo_ratio, 1) ** 2 * typical
    variance = np.maximum(typical * (variance / typical) ** (1 / (1 + pseudo_ratio)), floor)
    correlation += shrinkage * (correlation.mean() - correlation)
    correlation = np.clip(correlation, -_MAX_CORRELATION, _MAX_CORRELATION)

    overall_std = np.sqrt(weights @ market**2 / weights.sum())
    beta = correlation * np.sqrt(variance) / ((1 - shrinkage) * market_std + shrinkage * overall_std)
    imputed = np.where(observed, values, np.multiply.outer(market, beta) + (mean - beta * market_mean))
    return imputed, n_rows, variance, correlation


@kernel
def _compute_table(values: Floats, weightings: Floats, centred: Floats) -> Floats:
    """Compute the table of `AssetStatistics` from `values` (n × d) and `_weightings`, and fill in `centred`.

    A centred row is √w (y − mean), under the plain weights w. With R their correlation matrix, the
    correlations with the average standardised return are R1 / √(1ᵀR1).
    """
    rows, size = values.shape
    table = np.zeros((7, size))
    assets = unpack_table(table)
    mean = assets.mean
    variance = assets.variance
    recent_variance = assets.recent_variance
    trend = assets.trend
    count = recent_count = trend_count = 0.0
    for t in range(rows):
        count += weightings[0, t]
        recent_count += weightings[1, t]
        trend_count += weightings[2, t]
    for t in range(rows):
        mean_weight = weightings[0, t] / count
        trend_weight = weightings[2, t] / trend_count
        for j in range(size):
            mean[j] += mean_weight * values[t, j]
            trend[j] += trend_weight * values[t, j]
    for t in range(rows):
        root_weight = np.sqrt(weightings[0, t])
        recent_weight = weightings[1, t] / recent_count
        for j in range(size):
            deviation = values[t, j] - mean[j]
            centred[t, j] = root_weight * deviation
            variance[j] += weightings[0, t] * deviation * deviation
            recent_variance[j] += recent_weight * deviation * deviation

    scales = np.empty(size)
    floor = 1e-150  # on the volatility
    for j in range(size):
        floor += _MIN_VOLATILITY * np.sqrt(variance[j] / count) / size
    for j in range(size):
        variance[j] = max(variance[j] / count, floor**2)
        recent_variance[j] = max(recent_variance[j], floor**2)
        assets.n_rows[j] = count
        assets.trend_rows[j] = trend_count
        scales[j] = 1.0 / np.sqrt(count * variance[j])

    market = matvec(centred, scales)
    market_cross = np.zeros(size)
    market_variance = 0.0  # 1ᵀR1
    for t in range(rows):
        for j in range(size):
            market_cross[j] += market[t] * centred[t, j]
    for j in range(size):
        market_variance += market_cross[j] * scales[j]
    if market_variance > 1e-6 * size:  # Otherwise the columns cancel, and there is no common factor.
        for j in range(size):
            correlation = market_cross[j] * scales[j] / np.sqrt(market_variance)
            assets.correlation[j] = min(max(correlation, -_MAX_CORRELATION), _MAX_CORRELATION)
    return table
