"""The best ratio of a return after costs to a volatility, found along the mean-variance frontier.

With e the return and v the variance at risk tolerance t = 1 / λ, the ratio rises with t while t e < v, and
falls after. While the same limits bind, t e − v is linear in t, so secants end on its root. Where the scale
is free it is 0 over a stretch, and aiming a hair above 0 finds the far end: the largest position.
"""

import math
from typing import NamedTuple

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.cost_terms import MarketImpact
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.quadratic.solve import solve_quadratic
from vbport.solvers.scenarios.returns import riskless_lead

_HAIR = 1e-8
_REACH = 1e7  # How far from its first guess the tolerance is sought, either way.
_MAX_SOLVES = 100


class Point(NamedTuple):
    weights: Floats
    gap: float  # in return
    converged: bool
    tolerance: float
    gain: float
    variance: float

    @property
    def ratio(self) -> float:
        return self.gain / math.sqrt(self.variance) if self.variance > 0 else 0.0

    @property
    def overshoot(self) -> float:
        return self.tolerance * self.gain - (1 + _HAIR) * self.variance


class Ratio:
    """(The return over cash or the benchmark, after costs) / (the volatility or tracking error)."""

    def __init__(self, mandate: Mandate, mean: Floats, risk: Risk) -> None:
        self.excess, self.risk, self.solves = mean - mandate.cash_return, risk, 0
        self.lead = 0.0 if mandate.residual is None else float(np.mean(riskless_lead(mandate)))
        self.mandate = mandate._replace(cash_return=0.0) if mandate.cash_return else mandate
        self.usual_variance = float(risk.diagonal().mean())

    def at(self, tolerance: float, start: Floats | None) -> Point:
        self.solves += 1
        return self.measure(
            solve_quadratic(self.mandate, self.excess, self.risk, 1 / tolerance, start), tolerance
        )

    def measure(self, solution: tuple[Floats, float, bool], tolerance: float = 0.0) -> Point:
        mandate, weights = self.mandate, solution[0]
        active = weights - mandate.benchmark
        if np.abs(active).max() < 1e-13:
            active[:] = 0.0
        gain = float(active @ self.excess) + self.lead - mandate.side_cost(weights)
        variance = max(float(active @ self.risk.times(active)), 0.0)
        return Point(
            *solution, tolerance, gain, variance + (mandate.residual.variance if mandate.residual else 0)
        )

    def maximise(self, start: Floats | None) -> Point | None:
        """None if no portfolio has a gain."""
        guess = 0.3 * self.usual_variance / (float(np.abs(self.excess).mean()) or 1.0) or 1.0
        point, below, above = self.at(guess, start), list[Point](), list[Point]()
        while self.solves < _MAX_SOLVES:
            if point.gain > 0 and abs(point.overshoot) < 0.5 * _HAIR * point.variance:
                return point
            (above if point.overshoot > 0 else below).append(point)
            low, high = below[-1].tolerance if below else 0.0, above[-1].tolerance if above else math.inf
            if low > high * (1 - _HAIR):
                return above[-1]
            if high < guess / _REACH:
                return self._without_impact(point)
            if low > guess * _REACH or (not above and np.abs(point.weights).max() > 1e4):
                return self._without_end(point)
            point = self.at(self._propose(below, above, low, high), point.weights)
        return (above or below)[-1]._replace(converged=False)

    def _propose(self, below: list[Point], above: list[Point], low: float, high: float) -> float:
        """A secant if it is safe, and otherwise a stride or a bisection."""
        if not (below and above):
            side = above or below
            guess = _secant(side[-2:])
            if len(side) == 1 and side[0].gain > 0 and abs(side[0].overshoot) > 0.01 * side[0].variance:
                guess = side[0].variance / side[0].gain
            if above:
                return guess if high / 1000 < guess < high else high / 8
            return min(guess, 30 * low) if guess > low else 8 * low
        if self.solves < 10 or self.solves % 2:
            if low < (guess := _secant(above[-2:])) < high:
                return guess
            # From the flat stretch, a secant would only creep.
            if -below[-1].overshoot > 2 * _HAIR * below[-1].variance:
                guess = _secant([below[-1], above[-1]])
        else:
            guess = math.nan
        return guess if low < guess < high else math.sqrt(low * high)

    def _without_impact(self, point: Point) -> Point | None:
        """The ratio rises as the risk vanishes. If impact is why, the size is set as if there were none."""
        has_impact = self.mandate.terms.impact is not None
        if point.gain > 1e-6 * float(np.abs(self.excess).max()) or not has_impact:
            raise InfeasibleError(
                "the best ratio is infinite: some mix of the assets has a return and no risk, as happens "
                "with more assets than rows. Use a shrunk covariance, as VBPortfolio's is, or more rows."
            )
        lighter = self.mandate.without(MarketImpact)
        other = Ratio(lighter, self.excess, self.risk)
        other.lead = self.lead
        return None if (free := other.maximise(None)) is None else self.at(free.tolerance, free.weights)

    def _without_end(self, point: Point) -> Point | None:
        if point.gain <= 0:
            return None
        if np.abs(point.weights).max() > 1e4:
            raise InfeasibleError(
                "the best ratio has no largest portfolio: it never falls as the positions grow. Set finite "
                "`lower` and `upper` bounds, `max_gross`, or `target_volatility`."
            )
        return point


def _secant(points: list[Point]) -> float:
    if len(points) < 2 or not (rise := points[1].overshoot - points[0].overshoot):
        return math.nan
    return points[1].tolerance - points[1].overshoot * (points[1].tolerance - points[0].tolerance) / rise
