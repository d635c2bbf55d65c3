"""Separable piecewise quadratic functions, and their convex envelopes and majorisers."""

from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Bools, Floats, Ints

# A segment is no shorter than this, so that a solver can tell its two ends apart.
MIN_SEGMENT = 1e-9
_MAX_TANGENT_STEPS = 100


class PiecewiseQuadratic(NamedTuple):
    """A continuous function of each variable: intercept + slope × x + curvature × x² / 2 on each segment.

    Each array is variables × segments. A segment runs from its start to the next one's. The first starts at
    −∞, and a variable with fewer segments is padded with copies of its last that start at +∞.
    """

    starts: Floats
    intercepts: Floats
    slopes: Floats
    curvatures: Floats

    @classmethod
    def from_slopes(cls, starts: Floats, slopes: Floats, x: Floats, values: Floats) -> "PiecewiseQuadratic":
        """Return the piecewise linear function with these slopes that has these `values` at `x`."""
        knots = np.where(np.isfinite(starts), starts, 0.0)
        intercepts = -(np.diff(slopes, axis=1, prepend=0.0) * knots).cumsum(axis=1)
        function = cls(starts, intercepts, slopes, np.zeros(slopes.shape))
        shifts = values - function.values(x)
        return function._replace(intercepts=intercepts + shifts[:, None]).simplified()

    @property
    def ends(self) -> Floats:
        return np.column_stack((self.starts[:, 1:], np.full(len(self.starts), np.inf)))

    @property
    def is_concave_knot(self) -> Bools:
        """Whether the derivative falls at the start of each segment."""
        knots = np.where(np.isfinite(self.starts), self.starts, 0.0)[:, 1:]
        jumps = np.diff(self.slopes, axis=1) + np.diff(self.curvatures, axis=1) * knots
        rounding = 1e-12 * np.abs(self.slopes).max(initial=0.0)
        return np.column_stack((np.zeros(len(knots), dtype=bool), jumps < -rounding))

    def segment_of(self, x: Floats) -> Ints:
        """Return the segment of each variable. A knot belongs to the segment on its right."""
        return np.asarray(np.count_nonzero(self.starts <= x[:, None], axis=1) - 1)

    def values(self, x: Floats) -> Floats:
        chosen = (np.arange(len(x)), self.segment_of(x))
        return self.intercepts[chosen] + x * (self.slopes[chosen] + 0.5 * self.curvatures[chosen] * x)

    def take(self, variables: Ints | Bools) -> "PiecewiseQuadratic":
        return PiecewiseQuadratic(*(array[variables] for array in self))

    def scaled(self, factor: float) -> "PiecewiseQuadratic":
        return PiecewiseQuadratic(self.starts, *(factor * array for array in self[1:]))

    def plus_quadratic(self, curvatures: Floats, centres: Floats) -> "PiecewiseQuadratic":
        """Return the function plus curvature × (x − centre)² / 2."""
        return PiecewiseQuadratic(
            self.starts,
            self.intercepts + (0.5 * curvatures * centres**2)[:, None],
            self.slopes - (curvatures * centres)[:, None],
            self.curvatures + curvatures[:, None],
        )

    def plus_absolute(self, rates: Floats, centres: Floats) -> "PiecewiseQuadratic":
        """Return the function plus rate × |x − centre|."""
        if not rates.any():
            return self
        split = self._with_starts(np.sort(np.column_stack((self.starts, centres)), axis=1))
        signed_rates = np.where(split.starts < centres[:, None], -1.0, 1.0) * rates[:, None]
        intercepts = split.intercepts - signed_rates * centres[:, None]
        return split._replace(intercepts=intercepts, slopes=split.slopes + signed_rates).simplified()

    def within(self, lower: Floats, upper: Floats) -> "PiecewiseQuadratic":
        """Return the function without the segments beyond these bounds, where the outer ones continue."""
        is_kept = (self.ends > lower[:, None] + MIN_SEGMENT) & (self.starts < upper[:, None] - MIN_SEGMENT)
        is_fixed = np.flatnonzero(~is_kept.any(axis=1))
        is_kept[is_fixed, self.segment_of(lower)[is_fixed]] = True
        return self._keeping(is_kept)

    def simplified(self) -> "PiecewiseQuadratic":
        """Return the function without segments that are too short, or that continue the one before."""
        function = self._keeping(self.ends > self.starts + MIN_SEGMENT)
        is_new = np.isfinite(function.starts)
        differs = np.diff(function.curvatures, axis=1) != 0
        differs |= np.abs(np.diff(function.slopes, axis=1)) > 1e-13 * np.abs(function.slopes[:, 1:])
        is_new[:, 1:] &= differs
        is_new[:, 0] = True
        return function._keeping(is_new)

    def majoriser(self, x: Floats) -> "PiecewiseQuadratic":
        """Return a convex function that is nowhere below this piecewise linear one, and equals it around `x`.

        Away from `x`, a slope that would break convexity is replaced by the one before it.
        """
        offsets = np.arange(self.starts.shape[1]) - self.segment_of(x)[:, None]
        rising = np.maximum.accumulate(np.where(offsets >= 0, self.slopes, -np.inf), axis=1)
        falling = np.minimum.accumulate(np.where(offsets <= 0, self.slopes, np.inf)[:, ::-1], axis=1)[:, ::-1]
        return self.from_slopes(self.starts, np.where(offsets >= 0, rising, falling), x, self.values(x))

    def convex_envelope(self, lower: Floats, upper: Floats) -> "PiecewiseQuadratic":
        """Return the greatest convex function below this one between finite bounds.

        It is the function itself, but for a common tangent across each concave knot.
        """
        function = self.within(lower, upper)
        variables, knots = function.is_concave_knot.nonzero()
        if not len(variables):
            return function
        tangents = _common_tangents(function.take(variables), knots, lower[variables], upper[variables])
        # Each variable's tangents, in as many columns as any has.
        columns = np.arange(len(variables)) - np.searchsorted(variables, variables)
        table = np.full((4, len(lower), columns.max() + 1), np.inf)
        table[:, variables, columns] = tangents
        lefts, rights, _, _ = table
        envelope = function._with_starts(np.sort(np.column_stack((function.starts, lefts, rights)), axis=1))
        for left, right, intercept, slope in table.transpose(2, 0, 1)[..., None]:
            is_replaced = (left <= envelope.starts) & (envelope.starts < right)
            envelope = PiecewiseQuadratic(
                envelope.starts,
                np.where(is_replaced, intercept, envelope.intercepts),
                np.where(is_replaced, slope, envelope.slopes),
                np.where(is_replaced, 0.0, envelope.curvatures),
            )
        return envelope.simplified().within(lower, upper)

    def _with_starts(self, starts: Floats) -> "PiecewiseQuadratic":
        """Return the same function on finer segments."""
        segments = np.count_nonzero(self.starts[:, None, :] <= starts[:, :, None], axis=2) - 1
        rows = np.arange(len(starts))[:, None]
        return PiecewiseQuadratic(starts, *(array[rows, segments] for array in self[1:]))

    def _keeping(self, is_kept: Bools) -> "PiecewiseQuadratic":
        """Return the function in which the kept segments stretch over the others."""
        counts = np.count_nonzero(is_kept, axis=1)[:, None]
        rows = np.arange(len(counts))[:, None]
        columns = np.arange(counts.max())
        segments = np.argsort(~is_kept, axis=1, kind="stable")[rows, np.minimum(columns, counts - 1)]
        starts = np.where(columns < counts, self.starts[rows, segments], np.inf)
        starts[:, 0] = -np.inf
        return PiecewiseQuadratic(starts, *(array[rows, segments] for array in self[1:]))


def _common_tangents(function: PiecewiseQuadratic, knots: Ints, lower: Floats, upper: Floats) -> Floats:
    """Return, for each row, the line that supports the function on both sides of the start of `knots`.

    The result has the rows: the left and the right point of contact, the intercept and the slope. Newton's
    method sets the slope to that of the chord between the points of contact, inside a bracket.
    """
    starts = function.starts.clip(lower[:, None], upper[:, None])
    ends = function.ends.clip(lower[:, None], upper[:, None])
    _, intercepts, slopes, curvatures = function
    is_left = np.arange(starts.shape[1]) < knots[:, None]
    rows = np.arange(len(knots))
    divisors = np.maximum(curvatures, 1e-100)

    def contacts(slope: Floats) -> list[tuple[Floats, Floats]]:
        """Return, on each side, the minimiser and the minimum of the function less slope × x."""
        excess = slopes - slope[:, None]
        points = (-excess / divisors).clip(starts, ends)
        values = intercepts + points * (excess + 0.5 * curvatures * points)
        best = (np.where(side, values, np.inf).argmin(axis=1) for side in (is_left, ~is_left))
        return [(points[rows, segment], values[rows, segment]) for segment in best]

    low = (slopes + curvatures * starts).min(axis=1)
    high = (slopes + curvatures * ends).max(axis=1)
    tolerance = 1e-14 * (np.abs(low) + np.abs(high))
    slope = 0.5 * (slopes[rows, knots - 1] + slopes[rows, knots]) + (curvatures * starts)[rows, knots]
    for _ in range(_MAX_TANGENT_STEPS):
        (left, left_value), (right, right_value) = contacts(slope)
        difference = right_value - left_value
        is_open = np.abs(difference) > tolerance * np.maximum(right - left, 1e-2)
        if not is_open.any():
            break
        low = np.where(difference > 0, slope, low)
        high = np.where(difference < 0, slope, high)
        with np.errstate(divide="ignore", invalid="ignore"):
            chord = slope + difference / (right - left)
        trial = np.where((low < chord) & (chord < high), chord, 0.5 * (low + high))
        slope = np.where(is_open, trial, slope)
    return np.array([left, right, np.minimum(left_value, right_value), slope])
