"""The risk-aware score of a trial: its performance, less a variance penalty that grows during the search.

It is the adaptive weighted Lagrangian of the paper on risk-aware tuning.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats, Ints
from vbport.search.spaces.space import SearchSpace
from vbport.search.studies.evaluation import finite_numbers
from vbport.search.tuning.parzen import ParzenEstimator
from vbport.search.tuning.variance import Observations, estimate_variances
from vbport.support.options import check_choice, check_number

TOP_FRACTION = 0.15
LARGEST_VALUE = 1e100  # Beyond it, sums of squares overflow.


class Scores(NamedTuple):
    """Each trial's score and its parts: score = mean ∓ λ × importance² × variance / sd(means)."""

    variance: Floats
    importance: Floats
    score: Floats


@dataclass(frozen=True)
class RiskAwareScorer:
    """The rule that scores trials. Scores keep the units and the direction of the black box."""

    direction: str = "maximize"
    risk_aware: bool = True
    risk_weight: float = 1.0
    clip: float = 0.2
    target: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_choice("direction", self.direction, ("maximize", "minimize"))
        check_number("risk_weight", self.risk_weight, at_least=0)
        check_number("clip", self.clip, at_least=0, below=1)
        if self.target is not None:
            object.__setattr__(self, "target", _check_target(self.target))

    @property
    def sign(self) -> float:
        """1 when maximising and −1 when minimising, so that sign × score is to be maximised."""
        return 1.0 if self.direction == "maximize" else -1.0

    def score(self, space: SearchSpace, observations: Observations, multiplier: float) -> Scores:
        """Score every trial, with `multiplier` as λ."""
        means = observations.means
        variance = estimate_variances(space, observations)
        if not self.risk_aware:
            return Scores(variance, np.ones(len(means)), means)
        spread = means.std() or math.sqrt(variance.mean()) or 1.0
        penalty = self.sign * self.risk_weight * multiplier * variance / spread
        # The weights need the best trials by score, and the score needs the weights: rank once without them.
        best = top_quantile(self.sign * (means - penalty))
        importance = importance_weights(space, observations.points, self._on_target(means), best, self.clip)
        return Scores(variance, importance, means - importance**2 * penalty)

    def _on_target(self, means: Floats) -> Ints:
        """Return the trials within `target`, or the nearest to it. Without a target, return the best."""
        if self.target is None:
            return top_quantile(self.sign * means)
        distance = np.abs(means - np.clip(means, *self.target))
        return np.flatnonzero(distance == 0) if distance.min() == 0 else top_quantile(-distance)


def penalty_schedule(step: int, budget: int) -> float:
    """Return the penalty's multiplier λ at `step`: a cosine ramp from 0 to 1 over `budget` trials."""
    return (1 - math.cos(math.pi * min(step / budget, 1.0))) / 2


def top_quantile(values: Floats) -> Ints:
    """Return the indices of the largest 15% of `values`, the largest first."""
    return np.argsort(-values, kind="stable")[: math.ceil(TOP_FRACTION * len(values))]


def importance_weights(
    space: SearchSpace, points: Floats, on_target: Ints, best: Ints, clip: float
) -> Floats:
    """Return the clipped ratio g/q at each point, of the densities of the `on_target` and `best` points."""
    log_g = ParzenEstimator(space, points[on_target]).log_density(points)
    log_q = ParzenEstimator(space, points[best]).log_density(points)
    return np.exp(np.clip(log_g - log_q, math.log1p(-clip), math.log1p(clip)))


def summarize_values(returned: Any) -> tuple[float, float, int]:
    """Return the mean, variance and count of a black box's numbers, or raise ValueError if unusable."""
    values = finite_numbers(returned)
    largest = np.abs(values).max()
    if largest > LARGEST_VALUE:
        raise ValueError(f"it returned a number of size {largest:.0e}, too large to score")
    variance = float(values.var(ddof=1)) if len(values) > 1 else 0.0
    return float(values.mean()), variance, len(values)


def _check_target(target: Any) -> tuple[float, float]:
    """Return the user's `target` as two floats, or raise OptionError."""
    ends = tuple(target) if isinstance(target, tuple | list | np.ndarray) else ()
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or not ends[0] < ends[1]:
        raise OptionError(
            f"`target` is {target!r}. Give (low, high) with low below high; an end may be infinite."
        )
    return float(ends[0]), float(ends[1])
