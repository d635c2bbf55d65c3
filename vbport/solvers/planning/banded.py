"""The fast solver of a plan under bounds, linear limits, a tracking cap, proportional costs and impact.

It is Mehrotra's primal-dual interior-point method. Each trade is split into purchases p and sales q, on
which its costs are smooth, and each linear limit has a variable t for its value:

    w_s − w_{s−1} − p_s + q_s = 0,    A w_s − t_s = 0,    bounds on w, p, q and t.

A cap on tracking error is a row of A too: its gradient, with its curvature added to the risk's.
Eliminating p and q leaves Newton's equations in w, which tie each asset only to itself in the next stage.
Their matrix is banded, so the work grows in proportion to the number of stages.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpbtrf, dpbtrs

from vbport.mandates.cost_terms import MarketImpact
from vbport.mandates.limits import LinearLimit, TrackingErrorLimit
from vbport.mandates.mandate import BOX_TERMS, Mandate
from vbport.mandates.packed import TrackingCap
from vbport.numerics.arrays import Floats
from vbport.solvers.planning.problem import PlanEstimate, PlanProblem

BANDED_TERMS = (*BOX_TERMS, LinearLimit, TrackingErrorLimit, MarketImpact)

_MAX_ITERATIONS = 60
_GAP = 1e-12  # The tolerances are in the problem's unit.
_RESIDUAL = 1e-9
_REGULARISATION = 1e-11  # It bounds how stiffly a trade of 0 ties two stages, which would cost digits.
_FIXED = 1e30  # the curvature that holds a variable whose bounds are equal
_STEP_FRACTION = 0.995  # of the way to the nearest bound


class _PlanStep(NamedTuple):
    """A Newton step in the variables, and in the multipliers of the trades, linear limits and bounds."""

    variables: Floats
    trade_multipliers: Floats
    row_multipliers: Floats
    bound_multipliers: Floats
    slacks: Floats


class _PlanIterate(NamedTuple):
    """The variables, and the multipliers of the trades, linear limits and bounds times the problem's unit."""

    variables: Floats
    multipliers: list[Floats]


class _PlanPath(NamedTuple):
    """The iterates that led to a plan."""

    iterates: list[_PlanIterate]


def solve_banded_plan(problem: PlanProblem, start: Floats | None) -> PlanEstimate | None:
    """Return the plan, or None if the method does not converge, as when the limits conflict.

    If `start` began the last plan under these terms, the method resumes from part of the way to that.
    """
    path = problem.mandate.terms.recall(start, _PlanPath)
    with np.errstate(all="ignore"):
        resumed = None if path is None else _converge(problem, path.iterates)
        return resumed or _converge(problem, [])


def _converge(problem: PlanProblem, earlier: list[_PlanIterate]) -> PlanEstimate | None:
    method = _BandedInteriorPoint(problem)
    iterates = method.resume(earlier)
    for iteration in range(_MAX_ITERATIONS):
        gap, residual = method.evaluate()
        if gap <= _GAP and residual <= _RESIDUAL:
            weights = method.variables[method.weights].reshape(problem.rewards.shape)
            return PlanEstimate(weights, problem.unit * (gap + residual), iteration, _PlanPath(iterates))
        if not (np.isfinite(gap + residual) and method.advance()):
            break
        iterates.append(method.iterate())
    return None


class _SquaredCap:
    """The square of the tracking error over its cap, which may be at most 1 at each stage."""

    def __init__(self, cap: TrackingCap) -> None:
        self.centre = cap.centre
        self.residual = cap.residual / cap.limit**2
        self.hessian = cap.risk.dense() * (2 / cap.limit**2)
        self.band = _as_band(self.hessian)

    def expand(self, plan: Floats) -> tuple[Floats, Floats]:
        """Return its value at each stage, and their gradients in all the plan's weights."""
        active = plan - self.centre
        gradients = active @ self.hessian
        return 0.5 * (active * gradients).sum(axis=1) + self.residual, block_diag(*gradients)


class _BandedInteriorPoint:
    """The iterate of the method. Its variables are one vector: w, p, q and t, each stage after stage."""

    def __init__(self, problem: PlanProblem) -> None:
        mandate = problem.mandate
        unit = problem.unit
        self.unit = unit
        stages, self.size = problem.rewards.shape
        count = stages * self.size
        self.weights = slice(0, count)
        self.purchases = slice(count, 2 * count)
        self.sales = slice(2 * count, 3 * count)
        self.trades = slice(count, 3 * count)
        self.values = slice(3 * count, None)

        self.holdings = mandate.holdings
        self.shares = problem.shares[:, None]
        self.hessian = problem.risk.dense() * (problem.aversion / unit)
        self.band = self.shares[:, :, None] * _as_band(self.hessian)
        self.rewards = (self.shares * problem.rewards).ravel() / unit
        # The first stage's costs are per period of that stage, and every trade has the same rates.
        rate_unit = unit / problem.shares[0]
        impact = mandate.terms.impact
        self.cost = np.tile(mandate.cost / rate_unit, 2 * stages)
        self.impact = np.zeros(2 * count) if impact is None else np.tile(impact / rate_unit, 2 * stages)

        coefficients, low, high = _linear_rows(mandate)
        self.linear_rows = block_diag(*[coefficients] * stages)
        self.caps = [
            _SquaredCap(limit.cap) for limit in mandate.limits if isinstance(limit, TrackingErrorLimit)
        ]
        self.capped = stages * len(self.caps)  # The last rows, values and bounds are theirs, cap after cap.
        lower, upper = _variable_bounds(problem)
        lower = np.concatenate((lower, np.tile(low, stages), np.full(self.capped, -np.inf)))
        upper = np.concatenate((upper, np.tile(high, stages), np.ones(self.capped)))
        self._start(lower, upper)
        self.trade_multipliers = np.zeros(count)
        self.row_multipliers = np.zeros(len(self.linear_rows) + self.capped)

    def _start(self, lower: Floats, upper: Floats) -> None:
        """List the finite bounds, and start strictly inside them with equal complementarity."""
        self.is_free = upper - lower > 1e-13
        self.fixing = np.where(self.is_free, 0.0, _FIXED)
        has_lower = np.flatnonzero(self.is_free & np.isfinite(lower))
        has_upper = np.flatnonzero(self.is_free & np.isfinite(upper))
        self.bounded = np.append(has_lower, has_upper)
        self.signs = np.append(np.ones(len(has_lower)), -np.ones(len(has_upper)))
        self.ends = np.append(lower[has_lower], upper[has_upper])
        margin = np.minimum(1 / self.size, (upper - lower) / 2)
        self.variables = np.clip(0.0, lower + margin, upper - margin)
        self.slacks = self.signs * (self.variables[self.bounded] - self.ends)
        self.bound_multipliers = 1 / (self.size * self.slacks)

    def iterate(self) -> _PlanIterate:
        """Return a copy of the iterate."""
        multipliers = (self.trade_multipliers, self.row_multipliers, self.bound_multipliers)
        return _PlanIterate(self.variables.copy(), [self.unit * each for each in multipliers])

    def resume(self, earlier: list[_PlanIterate]) -> list[_PlanIterate]:
        """Move to the last of a similar problem's iterates that suits this one, and return those up to it.

        An iterate suits if it is inside the bounds, and its residual here is no more than its gap.
        """
        if not earlier:
            return []
        first = self.iterate()
        for count in range(len(earlier), 0, -1):
            iterate = earlier[count - 1]
            if list(map(len, iterate.multipliers)) != list(map(len, first.multipliers)):
                break
            self._move_to(iterate)
            gap, residual = self.evaluate()
            if (self.slacks > 0).all() and residual <= gap:
                return earlier[:count]
        self._move_to(first)
        return []

    def _move_to(self, iterate: _PlanIterate) -> None:
        self.variables = np.where(self.is_free, iterate.variables, self.variables)
        self.slacks = self.signs * (self.variables[self.bounded] - self.ends)
        multipliers = (each / self.unit for each in iterate.multipliers)
        self.trade_multipliers, self.row_multipliers, self.bound_multipliers = multipliers

    def evaluate(self) -> tuple[float, float]:
        """Compute the optimality conditions, and return the duality gap and their largest residual."""
        variables = self.variables
        weights = variables[self.weights]
        self.roots = np.sqrt(np.maximum(variables[self.trades], 1e-30))
        risk_gradient = (self.shares * (weights.reshape(-1, self.size) @ self.hessian)).ravel()
        expansions = [cap.expand(weights.reshape(-1, self.size)) for cap in self.caps]
        row_values = np.concatenate([self.linear_rows @ weights, *(values for values, _ in expansions)])
        self.rows = np.vstack([self.linear_rows, *(rows for _, rows in expansions)])
        gradient = np.empty(len(variables))
        gradient[self.weights] = risk_gradient - self.rewards - self.row_multipliers @ self.rows
        gradient[self.weights] -= self._less_next(self.trade_multipliers)
        gradient[self.trades] = self.cost + 1.5 * self.impact * self.roots
        gradient[self.purchases] += self.trade_multipliers
        gradient[self.sales] -= self.trade_multipliers
        gradient[self.values] = self.row_multipliers
        self.gradient = gradient  # of the Lagrangian, without the bounds
        self.trade_errors = self._less_previous(weights) - variables[self.purchases] + variables[self.sales]
        self.trade_errors[: self.size] -= self.holdings
        self.row_errors = row_values - variables[self.values]
        stationarity = self.is_free * (gradient - self._by_variable(self.signs * self.bound_multipliers))
        residual = np.abs(np.concatenate((stationarity, self.trade_errors, self.row_errors))).max()
        return float(self.slacks @ self.bound_multipliers), float(residual)

    def advance(self) -> bool:
        """Take a predictor-corrector step. Return False if Newton's equations are singular."""
        if not self._factorise():
            return False
        gap = self.slacks @ self.bound_multipliers
        predictor = self._newton_step(np.zeros(len(self.slacks)))
        length = self._longest_step(predictor)
        predicted_slacks = self.slacks + length * predictor.slacks
        predicted_gap = predicted_slacks @ (self.bound_multipliers + length * predictor.bound_multipliers)
        target = max((predicted_gap / gap) ** 3 * gap, 0.1 * _GAP) / len(self.slacks)
        step = self._newton_step(target - predictor.slacks * predictor.bound_multipliers)
        length = _STEP_FRACTION * self._longest_step(step)
        self.variables += length * step.variables
        self.slacks += length * step.slacks
        self.trade_multipliers += length * step.trade_multipliers
        self.row_multipliers += length * step.row_multipliers
        self.bound_multipliers += length * step.bound_multipliers
        return True

    def _factorise(self) -> bool:
        """Factorise the banded equations in w, and invert their Schur complement in the linear limits."""
        size = self.size
        curvatures = self._by_variable(self.bound_multipliers / self.slacks) + self.fixing
        curvatures[self.trades] += 0.75 * self.impact / self.roots
        self.inverse_curvatures = 1 / curvatures
        flexibility = self.inverse_curvatures[self.purchases] + self.inverse_curvatures[self.sales]
        self.stiffness = 1 / (flexibility + _REGULARISATION)
        band = self.band.copy()
        cap_multipliers = self.bound_multipliers[len(self.slacks) - self.capped :].reshape(-1, len(band))
        for cap, multipliers in zip(self.caps, cap_multipliers, strict=True):
            band += multipliers[:, None, None] * cap.band
        band = band.reshape(-1, size + 1)
        band[:, 0] += curvatures[self.weights] + self.stiffness
        band[:-size, 0] += self.stiffness[size:]
        band[:-size, size] = -self.stiffness[size:]
        self.factor, failure = dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failure:
            return False
        self.solved_rows = self._solve(self.rows.T)
        schur = self.rows @ self.solved_rows + np.diag(self.inverse_curvatures[self.values])
        schur.flat[:: len(schur) + 1] *= 1 + 1e-13  # Linear limits may repeat one another.
        try:
            self.inverse_schur = np.linalg.inv(schur)
        except np.linalg.LinAlgError:
            return False
        return True

    def _newton_step(self, targets: Floats) -> _PlanStep:
        """Return the step towards these products of each bound's slack and multiplier."""
        forces = self._by_variable(self.signs * targets / self.slacks) - self.gradient
        step = forces * self.inverse_curvatures  # as if the multipliers stayed
        trades = step[self.purchases] - step[self.sales] - self.trade_errors
        weights = self._solve(forces[self.weights] + self._less_next(self.stiffness * trades))
        row_step = self.inverse_schur @ (step[self.values] - self.row_errors - self.rows @ weights)
        weights += self.solved_rows @ row_step
        trade_step = self.stiffness * (trades - self._less_previous(weights))
        step[self.weights] = weights
        step[self.purchases] -= trade_step * self.inverse_curvatures[self.purchases]
        step[self.sales] += trade_step * self.inverse_curvatures[self.sales]
        step[self.values] -= row_step * self.inverse_curvatures[self.values]
        slacks = self.signs * step[self.bounded]
        bound_step = (targets - self.bound_multipliers * slacks) / self.slacks - self.bound_multipliers
        return _PlanStep(step, trade_step, row_step, bound_step, slacks)

    def _longest_step(self, step: _PlanStep) -> float:
        """Return the length, at most 1, at which a slack or a bound's multiplier reaches 0."""
        slack_rate = (step.slacks / self.slacks).min(initial=-1.0)
        multiplier_rate = (step.bound_multipliers / self.bound_multipliers).min(initial=-1.0)
        return float(-1 / min(slack_rate, multiplier_rate))

    def _solve(self, right_sides: Floats) -> Floats:
        return np.asarray(dpbtrs(self.factor, right_sides, lower=1)[0])

    def _by_variable(self, by_bound: Floats) -> Floats:
        """Add up a value of each bound over the bounds of each variable."""
        return np.bincount(self.bounded, by_bound, len(self.variables)).astype(np.float64, copy=False)

    def _less_previous(self, values: Floats) -> Floats:
        """Return each stage's values less those of the stage before."""
        differences = values.copy()
        differences[self.size :] -= values[: -self.size]
        return differences

    def _less_next(self, values: Floats) -> Floats:
        """Return each stage's values less those of the stage after: the transpose of `_less_previous`."""
        differences = values.copy()
        differences[: -self.size] -= values[self.size :]
        return differences


def _as_band(matrix: Floats) -> Floats:
    """Return B (size × size + 1), where B[j, k] is matrix[j + k, j], or 0 beyond the matrix."""
    size = len(matrix)
    return np.append(np.triu(matrix), np.zeros(size)).reshape(size, size + 1)


def _linear_rows(mandate: Mandate) -> tuple[Floats, Floats, Floats]:
    """Return A, low and high of the budget and the linear limits. Open ones are left out."""
    rows = [(np.ones(mandate.size), mandate.budget_low, mandate.budget_high), *mandate.terms.rows]
    coefficients, low, high = (np.array(part) for part in zip(*rows, strict=True))
    is_limited = np.isfinite(low) | np.isfinite(high)
    return coefficients[is_limited], low[is_limited], high[is_limited]


def _variable_bounds(problem: PlanProblem) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds of w, p and q. Those on the first trade are among w's."""
    holdings = problem.mandate.holdings
    unlimited = np.full(len(holdings), np.inf)
    purchases = [unlimited, *(mandate.upper - holdings for mandate in problem.trade_mandates)]
    sales = [unlimited, *(holdings - mandate.lower for mandate in problem.trade_mandates)]
    lower = [mandate.lower for mandate in problem.stage_mandates]
    upper = [mandate.upper for mandate in problem.stage_mandates]
    no_trades = np.zeros(2 * problem.rewards.size)
    return np.concatenate([*lower, no_trades]), np.concatenate([*upper, *purchases, *sales])
