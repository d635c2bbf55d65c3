"""Robust statistics of each column, by which prices are told from returns."""

from dataclasses import dataclass

import numpy as np

# Among decimal returns these are codes for missing values, as in CRSP. In percent they are losses.
CRSP_MISSING_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
MIN_OBSERVATIONS = 24  # values, to judge how one follows another
_SAMPLED_PAIRS = 128  # of neighbouring values, spread over a column, from which its medians are taken


@dataclass(frozen=True)
class ValueStatistics:
    """Statistics of each column's non-zero values. Each field has one entry for each column."""

    counts: np.ndarray
    low: np.ndarray
    high: np.ndarray
    negative_share: np.ndarray  # share
    median: np.ndarray  # median
    size: np.ndarray  # median absolute value
    roughness: np.ndarray  # mean change over mean distance from the median: about 1.4 for returns
    sign_changes: np.ndarray  # share of steps that change the sign
    step: np.ndarray  # median change in absolute value, over `size`: about 0.8 for returns

    @property
    def is_level(self) -> np.ndarray:
        """Whether each column stays near its last value, like a price or an interest rate."""
        positive = (self.step < np.where(self.size < 1, 0.3, 0.5)) | (self.size > 10)
        short_column_limit = np.where(self.size > 1, 0.03, 0.0)
        steady = self.step < np.where(self.counts >= 12, 0.2, short_column_limit)
        # The returns of a cheap share are steady too, as it bounces by one tick.
        keeps_sign = (self.sign_changes < 0.25) | ((self.step < 0.05) & (self.size > 1))
        signed = (steady & keeps_sign) | (self.median > 25)
        return np.where(self.negative_share > 0, signed, positive) & (self.counts > 0)

    @property
    def is_persistent(self) -> np.ndarray:
        """Whether each column is long and strongly autocorrelated, like a price or a cumulative return."""
        return (self.counts >= MIN_OBSERVATIONS) & (self.roughness < 0.72)

    @property
    def is_return(self) -> np.ndarray:
        """Whether each column has negative values and is no level."""
        return (self.negative_share > 0) & ~self.is_level


def column_statistics(values: np.ndarray) -> ValueStatistics:
    """Compute the statistics of a dates × assets array, with medians from a sample of each column."""
    extremes = np.zeros((values.shape[1], 4))
    pairs = np.full((2, values.shape[1], _SAMPLED_PAIRS), np.nan)
    for position, column in enumerate(values.T):
        lowest = column.min()
        negative_count = 0
        if not lowest > 0:
            column = column[np.abs(column) > 0]
            if not lowest > CRSP_MISSING_CODES[0]:
                column = column[~np.isin(column, CRSP_MISSING_CODES)]
            lowest = column.min(initial=np.inf)
            negative_count = int(np.count_nonzero(column < 0))
        if len(column):
            extremes[position] = len(column), lowest, column.max(), negative_count
            stride = -(-len(column) // _SAMPLED_PAIRS)
            first = column[::stride]
            second = column[1::stride]
            pairs[0, position, : len(first)] = first
            pairs[1, position, : len(second)] = second
    counts, low, high, negatives = extremes.T
    size = _row_medians(np.abs(pairs[0]))
    step = _row_medians(np.abs(np.abs(pairs[1]) - np.abs(pairs[0]))) / np.where(size > 0, size, 1)
    flips = (pairs[0] * pairs[1] < 0).sum(axis=1) / np.clip(
        counts - 1, 1, (~np.isnan(pairs[0])).sum(axis=1) + 1
    )
    negative = negatives / np.maximum(counts, 1)
    centre = _row_medians(pairs[0])
    distance = np.nansum(np.abs(pairs - centre[:, None]), axis=(0, 2)) / 2
    roughness = np.nansum(np.abs(pairs[1] - pairs[0]), axis=1) / np.where(distance > 0, distance, np.inf)
    return ValueStatistics(counts, low, high, negative, centre, size, roughness, flips, step)


def _row_medians(rows: np.ndarray) -> np.ndarray:
    """Return each row's median without its NaNs, or 0 for an empty row."""
    counts = np.count_nonzero(~np.isnan(rows), axis=1)
    middle = np.stack([np.maximum(counts - 1, 0) // 2, counts // 2], axis=1)
    return np.asarray(np.nan_to_num(np.take_along_axis(np.sort(rows), middle, axis=1).mean(axis=1)))
