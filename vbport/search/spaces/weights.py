"""The search space of portfolio weights: bounds on each weight, and a budget range for their sum."""

from collections import Counter
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainc

from vbport.data.labels import AssetLabels
from vbport.errors import InfeasibleError, OptionError
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel
from vbport.search.spaces.dimensions import NumericRange
from vbport.search.spaces.quasi_newton import FeasibleRegion
from vbport.search.spaces.space import Box
from vbport.support.options import check_count, check_number, list_names

Budget = float | tuple[float, float]

_ROUNDING = 1e-12


class Weights(Box):
    """A search space of portfolio weights, to pass wherever a search takes `bounds`.

    `assets` holds their names, or is a count. `lower` and `upper` are a number or {asset: number}, where an
    asset left out has the key "*", or else 0 and 1. `budget` is the sum of the weights: a number, or a range
    (low, high).

    Examples
    --------
    >>> bounds = Weights(["A", "B", "C"], upper={"*": 0.6, "C": 0.2})
    """

    budget: tuple[float, float]

    def __init__(self, assets: Any, *, lower: Any = 0.0, upper: Any = 1.0, budget: Budget = 1.0) -> None:
        self.assets = _parse_assets(assets)
        self.budget = _parse_budget(budget)
        by_name = AssetLabels(pd.Index(self.assets, tupleize_cols=False))
        floors = by_name.broadcast_finite("lower", lower, 0.0)
        caps = by_name.broadcast_finite("upper", upper, 1.0)
        _check_feasible(self.assets, floors, caps, self.budget)
        pairs = zip(self.assets, floors.tolist(), caps.tolist(), strict=True)
        labels = None if isinstance(assets, Integral) else self.assets
        super().__init__({str(asset): NumericRange(low, high) for asset, low, high in pairs}, labels)
        # The budget as a range for widths · point.
        self._min_total = self.budget[0] - floors.sum()
        self._max_total = self.budget[1] - floors.sum()

    def project(self, points: Floats) -> Floats:
        """Return the Euclidean projection of each point onto the bounds and the budget."""
        projected = np.array(points, float, order="C")
        _project_onto_budget(projected, self.widths, self._min_total, self._max_total)
        return projected

    def from_uniform(self, uniform: Floats) -> Floats:
        """Transform uniform points of the cube into portfolios whose amount invested is uniform too."""
        # Exponential shares are uniform on the simplex. Their total is a gamma variable, independent of
        # them, whose quantile decides how much is invested. Points uniform by volume would all be almost
        # fully invested, and the surrogate would never learn the effect of holding cash.
        shares = -np.log1p(-uniform) + 1e-300
        totals = shares.sum(axis=1, keepdims=True)
        minimum = max(self._min_total, 0.0)
        maximum = min(self._max_total, self.widths.sum())
        invested = minimum + (maximum - minimum) * gammainc(self.size, totals)
        shares /= np.maximum(shares @ self.widths, 1e-300)[:, None]
        return self.project(shares * invested)

    def feasible_region(self, starts: Floats, *, fixed: Iterable[str] = ()) -> FeasibleRegion:
        """Return the constraints on a local optimisation: the bounds and the budget."""
        pinned = [name for name, width in zip(self.dimensions, self.widths, strict=True) if width == 0]
        box = super().feasible_region(starts, fixed=[*fixed, *pinned])
        return FeasibleRegion(box.lower, box.upper, self.widths, self._min_total, self._max_total)

    def _vector(self, point: Floats) -> Floats:
        """Return the weights at `point`, corrected for rounding at the bounds and the budget."""
        weights = super()._vector(self.project(point[None])[0])
        for bound in (self.lower, self.upper):  # A weight within rounding of a bound is set to it.
            weights = np.where(np.abs(weights - bound) < 1e-15, bound, weights)
        # Rounding must not carry the sum over a cap, in whatever order the black box adds it up.
        margin = np.count_nonzero(weights) * np.finfo(float).eps * np.abs(weights).sum()
        excess = weights.sum() + margin - self.budget[1]
        most_slack = np.argmax(weights - self.lower)
        if self.budget[0] < self.budget[1] and excess > 0 and np.count_nonzero(weights) > 1:
            weights[most_slack] = max(weights[most_slack] - excess, self.lower[most_slack])
        return weights


@kernel
def _project_onto_budget(points: Floats, widths: Floats, minimum: float, maximum: float) -> None:
    """Project each row, in place, onto the unit cube with minimum ≤ widths · point ≤ maximum.

    The projection is clip(point − shift × widths, 0, 1), for the shift nearest 0 that meets the range.
    `points` is rows × size, and `widths` has `size` entries.
    """
    size = len(widths)
    for row in range(len(points)):
        point = points[row]
        shift = 0.0
        bracket_low = -np.inf
        bracket_high = np.inf
        target = 0.0
        for iteration in range(200):
            total = 0.0
            slope = 0.0
            for i in range(size):
                moved = point[i] - shift * widths[i]
                total += widths[i] * min(max(moved, 0.0), 1.0)
                if 0.0 < moved < 1.0:
                    slope += widths[i] * widths[i]
            if iteration == 0:
                target = min(max(total, minimum), maximum)
            if abs(total - target) <= 4e-16 * max(1.0, abs(target)):
                break
            if total > target:
                bracket_low = shift
            else:
                bracket_high = shift
            # Newton's step on a piecewise linear function, kept inside the bracket.
            newton = shift + (total - target) / slope
            if newton == shift:
                break
            if bracket_low < newton < bracket_high:
                shift = newton
            elif bracket_high - bracket_low < np.inf:
                shift = 0.5 * (bracket_low + bracket_high)
            else:
                shift = 2.0 * shift + (1.0 if total > target else -1.0)
        for i in range(size):
            point[i] = min(max(point[i] - shift * widths[i], 0.0), 1.0) if widths[i] > 0.0 else 0.0


def _parse_assets(assets: Any) -> list[Any]:
    """Return the assets' names, given a list of distinct names or a count."""
    if isinstance(assets, Integral):
        return list(range(check_count("assets", assets)))
    names = [] if isinstance(assets, str) or not isinstance(assets, Iterable) else list(assets)
    if not names:
        raise OptionError(f"`assets` is {assets!r}. Give a list of their names, or their number.")
    if repeated := [name for name, count in Counter(map(str, names)).items() if count > 1]:
        raise OptionError(f"`assets` holds {list_names(repeated)} more than once. Give each name once.")
    return names


def _parse_budget(budget: Any) -> tuple[float, float]:
    """Return the range of the weights' sum, given a number or (low, high)."""
    is_range = isinstance(budget, tuple | list) and len(budget) == 2
    low, high = budget if is_range else (budget, budget)
    low = check_number("budget", low)
    high = check_number("budget", high)
    if low > high:
        raise OptionError(f"`budget` is {budget!r}, which is reversed. Give (low, high).")
    return low, high


def _check_feasible(assets: list[Any], floors: Floats, caps: Floats, budget: tuple[float, float]) -> None:
    """Raise InfeasibleError if no weights meet both the bounds and the budget."""
    if crossed := [asset for asset, low, high in zip(assets, floors, caps, strict=True) if low > high]:
        raise InfeasibleError(f"`lower` is above `upper` for {list_names(crossed)}. Change one of them.")
    if caps.sum() < budget[0] - _ROUNDING:
        raise InfeasibleError(
            f"the upper bounds add up to {caps.sum():.4g}, below the budget of {budget[0]:.4g}. "
            f"Raise `upper`, or allow cash with budget=(0, {budget[1]:g})."
        )
    if floors.sum() > budget[1] + _ROUNDING:
        raise InfeasibleError(
            f"the lower bounds add up to {floors.sum():.4g}, above the budget of {budget[1]:.4g}. "
            "Reduce `lower`, or raise `budget`."
        )
