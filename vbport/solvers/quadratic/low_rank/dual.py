"""Newton's method on the dual, whose variables are the factor exposures and the limits' prices.

Given those, the assets are independent, and each weight is its aim clipped to a stretch. The dual is
concave and piecewise quadratic, so a full step on the right face ends on the exact answer.
"""

import math

import numpy as np

from vbport.numerics.arrays import Floats, Ints
from vbport.solvers.quadratic.low_rank.curvature import Curvature
from vbport.solvers.quadratic.low_rank.problem import BUDGET, GROSS, Problem
from vbport.solvers.quadratic.low_rank.stretches import AT_CORNER, best_length, face_of, place

_MAX_STEPS = 500
_EXACT = 1e-13
_SLACK = 1e-9  # An error that steps no longer reduce is accepted up to this.
_RUNAWAY = 1e9  # Prices this many times the ordinary mean that the limits conflict.
_USUAL_DAMPING, _WARM_DAMPING, _LEAST_DAMPING = 1e-4, 1e-12, 1e-14


class Dual:
    """For the problem with D raised to `stiffness` by a pull towards `centre`, and G's prices held fixed.

    The aims and exposures are only ever shifted, never computed afresh. Their rounding then acts as a tiny
    change in the reward, where otherwise a small stiffness would magnify it into noise in the weights.
    """

    def __init__(self, problem: Problem, centre: Floats, prices: Floats, stiffness: Floats) -> None:
        self.problem, self.centre, self.prices, self.stiffness = problem, centre, prices.copy(), stiffness
        self.curvature, self.exposures = Curvature(problem, stiffness), problem.exposures(centre)
        slopes = problem.charges(self.exposures, prices) + problem.mandate.cost * problem.trading
        self.aims = centre - (slopes + (problem.specific * centre - problem.reward)) / stiffness
        self.weights, self.face = np.empty(len(centre)), np.empty(len(centre), np.int64)
        self._place()

    def maximise(self, warm: bool) -> bool:
        """Whether it reached the top. If `warm`, the first step supposes that the centre's face is right."""
        if warm and self.error > _EXACT:
            self._step_on_face_of_centre()
        elif self.problem.is_long_only and self.levels[BUDGET] > self.problem.high[BUDGET]:
            self._price_the_budget()
        damping = min(_USUAL_DAMPING + self.error, 1.0)
        for _ in range(_MAX_STEPS):
            error, face = self.error, self.face.copy()
            ordinary = self.problem.unit * max(1.0, self.levels[GROSS])
            if not (error > _EXACT and np.abs(self.prices[self.problem.limits]).max() < _RUNAWAY * ordinary):
                break
            # Limits that conflict by a rounding error would otherwise send their prices far away.
            damping = _USUAL_DAMPING if error <= _SLACK else damping
            length = self._step(face, self.mismatch, self.levels, damping)
            damping *= 0.01 if length > 0.9 else 10.0 if length < 0.1 else 1.0
            damping = min(max(damping, _LEAST_DAMPING), 1.0)
            if 0.5 * error < self.error <= _SLACK and (face == self.face).all():
                break
        return self.error <= _SLACK

    def _step_on_face_of_centre(self) -> None:
        """A start brings no prices, so its aims are wrong. Its face, if right, gives them in one step."""
        problem, face = self.problem, face_of(self.centre, self.problem.edges)
        stretches = face, np.arange(len(face))
        move = np.where(face == AT_CORNER, 0.0, self.aims[stretches] - self.centre)
        rise = [problem.trading[stretches].dot(move), problem.levering[stretches].dot(move)]
        levels = problem.levels(self.centre)
        damping = min(_WARM_DAMPING + problem.misses(levels, self.prices).max(), 1.0)
        levels += np.concatenate((rise, problem.rows.dot(move)))
        self._step(face, problem.exposures(move), levels, damping)

    def _price_the_budget(self) -> None:
        """With no price on it most assets are bought, and each would cost a column of the Gram matrix."""
        change = np.zeros(len(self.prices))
        change[BUDGET] = (self.aims * self.stiffness).max()
        self._go(np.zeros(len(self.exposures)), change)

    def _place(self) -> None:
        problem = self.problem
        place(self.aims, problem.edges, self.weights, self.face)
        self.mismatch = problem.exposures(self.weights) - self.exposures
        self.levels = problem.levels(self.weights)
        slope = math.sqrt(self.mismatch.dot(self.mismatch) * problem.stiffest)
        miss = problem.misses(self.levels, self.prices).max() / max(1.0, self.levels[GROSS])
        self.error = max(float(miss), slope / problem.slope_scale(self.weights))

    def _step(self, face: Ints, mismatch: Floats, levels: Floats, damping: float) -> float:
        """Go towards the top of this face's quadratic while the dual rises. Return the share of the way."""
        problem, limits = self.problem, self.problem.limits
        response, prices = self.curvature.respond(face, mismatch), self.prices[limits]
        # A limit with no free asset has no curvature, so its price needs damping.
        hessian = response.levels[limits, limits]
        hessian = hessian + np.diag(1e-13 * hessian.diagonal() + damping / problem.unit)
        expected = (levels - response.exposures.dot(mismatch))[limits]
        change = np.zeros(len(self.prices))
        change[limits] = _reprice(hessian, expected - problem.low, expected - problem.high, prices)
        return self._go(response.correction - change.dot(response.exposures), change)

    def _go(self, move: Floats, change: Floats) -> float:
        """Move the exposures and change the prices, by the share of these that raises the dual most."""
        problem, limits = self.problem, self.problem.limits
        shifts = problem.charges(-move, -change) / self.stiffness
        ascent = float(self.mismatch.dot(move)) + self._gain(change[limits])
        length = 0.0
        if ascent > 0:
            length = best_length(self.aims, problem.edges, shifts, self.stiffness, ascent, move.dot(move))
            self.aims += length * shifts
            self.exposures += length * move
            self.prices += length * change
            self._place()
        return length

    def _gain(self, change: Floats) -> float:
        """The limits' part of the dual's slope. A price that changes sign is charged by the chord."""
        problem, moving = self.problem, change != 0
        old, new = self.prices[problem.limits], self.prices[problem.limits] + change
        ends = np.where(np.where(new == 0, old, new) > 0, problem.high, problem.low)
        crossing = old * new < 0
        toll = np.abs(old[crossing]).dot((problem.high - problem.low)[crossing])
        return float((self.levels[problem.limits] - ends)[moving].dot(change[moving]) + toll)


def _reprice(hessian: Floats, over_low: Floats, over_high: Floats, prices: Floats) -> Floats:
    """The change in prices that, lowering the levels by hessian @ change, meets every limit.

    A price ends positive only at its limit's high end, and negative only at the low end. This is an
    active-set method, in which `sides` holds those signs.
    """
    change, sides, two_sided = np.zeros(len(prices)), np.sign(prices), over_low == over_high
    sides[two_sided] = 1.0
    for _ in range(10 * len(prices)):
        active = np.flatnonzero(sides)
        excess = np.where(sides > 0, over_high, over_low) - hessian.dot(change)
        step = np.linalg.solve(hessian[active][:, active], excess[active])
        reached = (prices + change)[active]
        crossing = np.flatnonzero((sides[active] * (reached + step) < 0) & ~two_sided[active])
        if len(crossing):
            lengths = -reached[crossing] / step[crossing]
            blocker = active[crossing[lengths.argmin()]]
            change[active] += lengths.min() * step
            change[blocker], sides[blocker] = -prices[blocker], 0.0
            continue
        change[active] += step
        fall = hessian.dot(change)
        breaches = np.where(sides == 0, np.maximum(over_high - fall, fall - over_low), 0.0)
        worst = breaches.argmax()
        if not breaches[worst] > 0.1 * _EXACT:
            break
        sides[worst] = 1.0 if over_high[worst] > fall[worst] else -1.0
    return change
