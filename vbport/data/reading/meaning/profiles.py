"""The figures by which a column of prices differs from one of returns."""

from dataclasses import dataclass

import numpy as np

# Among decimal returns these are reasons for a gap, as in CRSP. In percent they are losses.
REASON_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
ENOUGH = 24  # values, to judge how one follows another
_PAIRS = 128  # of neighbouring values, spread over a column, from which its medians are taken


@dataclass(frozen=True)
class Profile:
    """Figures for each column, of its values other than zero."""

    counts: np.ndarray
    low: np.ndarray
    high: np.ndarray
    negative: np.ndarray  # share
    centre: np.ndarray  # median
    size: np.ndarray  # median absolute value
    roughness: np.ndarray  # mean change over mean distance from the centre: about 1.4 for returns
    flips: np.ndarray  # share of steps that change the sign
    step: np.ndarray  # median change in absolute value, over `size`: about 0.8 for returns

    @property
    def is_level(self) -> np.ndarray:
        """Like a price or an interest rate, which stays near its last value."""
        positive = (self.step < np.where(self.size < 1, 0.3, 0.5)) | (self.size > 10)
        short_column_limit = np.where(self.size > 1, 0.03, 0.0)
        steady = self.step < np.where(self.counts >= 12, 0.2, short_column_limit)
        # The returns of a cheap share are steady too, as it bounces by one tick.
        keeps_sign = (self.flips < 0.25) | ((self.step < 0.05) & (self.size > 1))
        signed = (steady & keeps_sign) | (self.centre > 25)
        return np.where(self.negative > 0, signed, positive) & (self.counts > 0)

    @property
    def wanders(self) -> np.ndarray:
        """Like a price, a yield or a cumulative return. It takes a long column to tell."""
        return (self.counts >= ENOUGH) & (self.roughness < 0.72)

    @property
    def is_return(self) -> np.ndarray:
        return (self.negative > 0) & ~self.is_level


def profile_columns(values: np.ndarray) -> Profile:
    figures = np.zeros((values.shape[1], 4))
    pairs = np.full((2, values.shape[1], _PAIRS), np.nan)
    for position, column in enumerate(values.T):
        lowest, falls = column.min(), 0
        if not lowest > 0:
            column = column[np.abs(column) > 0]
            if not lowest > REASON_CODES[0]:
                column = column[~np.isin(column, REASON_CODES)]
            lowest, falls = column.min(initial=np.inf), int(np.count_nonzero(column < 0))
        if len(column):
            figures[position] = len(column), lowest, column.max(), falls
            stride = -(-len(column) // _PAIRS)
            first, second = column[::stride], column[1::stride]
            pairs[0, position, : len(first)], pairs[1, position, : len(second)] = first, second
    counts, low, high, negatives = figures.T
    size = _medians(np.abs(pairs[0]))
    step = _medians(np.abs(np.abs(pairs[1]) - np.abs(pairs[0]))) / np.where(size > 0, size, 1)
    flips = (pairs[0] * pairs[1] < 0).sum(axis=1) / np.clip(
        counts - 1, 1, (~np.isnan(pairs[0])).sum(axis=1) + 1
    )
    negative = negatives / np.maximum(counts, 1)
    centre = _medians(pairs[0])
    distance = np.nansum(np.abs(pairs - centre[:, None]), axis=(0, 2)) / 2
    roughness = np.nansum(np.abs(pairs[1] - pairs[0]), axis=1) / np.where(distance > 0, distance, np.inf)
    return Profile(counts, low, high, negative, centre, size, roughness, flips, step)


def _medians(rows: np.ndarray) -> np.ndarray:
    counts = np.count_nonzero(~np.isnan(rows), axis=1)
    middle = np.stack([np.maximum(counts - 1, 0) // 2, counts // 2], axis=1)
    return np.asarray(np.nan_to_num(np.take_along_axis(np.sort(rows), middle, axis=1).mean(axis=1)))
