"""An active-set solver for the quadratic program with groups, gross leverage or turnover, built on DAQP.

Costs, turnover and leverage are linear in a weight between its breakpoints: its bounds, its holding and zero.
So each iteration hands DAQP a small smooth program, whose variables are moves along those segments for a
working set of assets. Its multipliers give the reduced cost of every other move, and the best of those join
the next working set. From a start with the optimal active set, one iteration on the free assets is enough.
"""

from typing import NamedTuple

import daqp
import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats, for_kernel
from vbport.numerics.risk import Risk, independent
from vbport.solvers.feasibility import feasible_point
from vbport.solvers.quadratic.box import UNBOUNDED, solve_box
from vbport.solvers.quadratic.proximal import proximal_step, separable_gap, snap
from vbport.solvers.quadratic.result import QuadraticResult

_MAX_ITERATIONS = 300
# Moves of each kind that enter the working set. DAQP's time is cubic in them, so small sets are quickest.
_FIRST_ENTERING = 12
_MAX_ENTERING = 24
_FEW_ASSETS = 120  # Up to here, one problem in all the assets is quicker than setting up a linear program.
_RELATIVE_GAP = 1e-11
_FEASIBILITY_TOLERANCE = 1e-9
_ROUNDING = 1e-12  # A solution that violates a limit by more than this is refined.
_MIN_RIDGE = 1e-12
_DAQP_SETTINGS = {"dual_tol": 1e-14, "zero_tol": 1e-16, "eps_prox": 0, "iter_limit": 50_000}

# Arrays over moves have a row for buying and a row for selling.
_DIRECTIONS = np.array([[1.0], [-1.0]])
# The limits are, in order, turnover, gross leverage, the budget and the groups.
_TURNOVER, _GROSS, _BUDGET = range(3)


class _Iterate(NamedTuple):
    """A portfolio, and the moves that lead from it. Arrays of shape (2, assets) describe the moves."""

    weights: Floats
    gradient: Floats
    limit_values: Floats  # the value of each limited quantity
    max_move: Floats  # the distance to the next breakpoint
    turnover_slope: Floats  # the change in turnover for a unit of the move: ±1
    gross_slope: Floats  # the same for gross leverage
    free: Bools  # the assets that are not at a breakpoint


def solve_by_active_set(
    mandate: Mandate,
    risk: Risk,
    reward: Floats,
    aversion: float,
    start: Floats | None,
    always_step: bool = False,
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + proportional costs. With `always_step`, iterate at least once."""
    problem = _ActiveSetProblem(mandate, risk, reward, aversion)
    iterate = problem.feasible_start(start)
    multipliers = problem.guess_multipliers(iterate)
    tried = np.zeros((2, mandate.size), dtype=bool)
    entering = 0 if start is not None and iterate.free.any() else _FIRST_ENTERING
    ridge = _MIN_RIDGE
    for _ in range(_MAX_ITERATIONS + mandate.size // 2):
        gap = problem.gap(iterate, multipliers)
        scale = problem.scale(iterate.weights)
        needs_step = always_step or gap > _RELATIVE_GAP * scale
        always_step = False
        if not (needs_step and iterate.limit_values[_GROSS] < UNBOUNDED and ridge < 1e4):
            break
        reduced_costs = problem.reduced_costs(iterate, multipliers)
        moves = tried | _entering_moves(reduced_costs, ~tried, iterate, entering)
        entering = _MAX_ENTERING if entering else _FIRST_ENTERING
        stepped = problem.step(iterate, moves, ridge)
        if stepped is None:
            ridge *= 1e3
            continue
        previous = iterate
        iterate, multipliers = stepped
        # A degenerate vertex has many multipliers. Keeping the moves that led nowhere stops a cycle.
        has_stalled = np.abs(iterate.weights - previous.weights).max() < 1e-9
        tried = moves if has_stalled else np.zeros_like(moves)
        ridge = max(ridge / 10, _MIN_RIDGE)
    else:
        gap = problem.gap(iterate, multipliers)
    if not iterate.limit_values[_GROSS] < UNBOUNDED:
        return QuadraticResult(iterate.weights, np.inf, scale, multipliers)
    if problem.violation(iterate) > _ROUNDING:
        # Moves that cancel, such as an asset's long and short parts, make DAQP's Hessian nearly singular and
        # cost it digits. A step in the free assets alone recovers them.
        stepped = problem.step(iterate, np.zeros_like(tried), _MIN_RIDGE)
        if stepped is not None:
            refined, _ = stepped
            refined_gap = problem.gap(refined, multipliers)
            if refined_gap <= gap + _RELATIVE_GAP * scale:
                return QuadraticResult(refined.weights, refined_gap, scale, multipliers)
    return QuadraticResult(iterate.weights, gap, scale, multipliers)


def active_set_gap(mandate: Mandate, weights: Floats, gradient: Floats) -> float:
    """Bound the Frank-Wolfe gap by weak duality, at the multipliers of a long proximal gradient step."""
    curvature = 1e-2 * float((np.abs(gradient) + mandate.cost).max())
    if not curvature > 0:
        return curvature
    identity = independent(mandate.size)
    reward = curvature * weights - gradient
    problem = _ActiveSetProblem(mandate, identity, reward, curvature)
    step = solve_by_active_set(mandate, identity, reward, curvature, weights)
    return problem.gap(problem.evaluate(weights), step.multipliers)


def _entering_moves(reduced_costs: Floats, eligible: Bools, iterate: _Iterate, count: int) -> Bools:
    """Return the `count` eligible moves off a breakpoint with the lowest reduced costs, of each kind.

    Moves are of a kind if they have the same direction and effect on turnover and leverage. Positive reduced
    costs are taken too: a limit with no free asset has no unique multiplier, which shifts whole kinds.
    """
    chosen = eligible & (iterate.max_move > 0) & ~iterate.free
    candidates = np.flatnonzero(chosen)
    kinds = (4 * _DIRECTIONS + 2 * iterate.turnover_slope + iterate.gross_slope).ravel()[candidates]
    order = np.lexsort((reduced_costs.ravel()[candidates], kinds))
    ranks = np.arange(len(order)) - kinds[order].searchsorted(kinds[order])
    chosen.flat[candidates[order[ranks >= count]]] = False
    return chosen


class _ActiveSetProblem:
    """The quadratic program, with its limits as low ≤ (turnover, gross leverage, rows @ w) ≤ high."""

    def __init__(self, mandate: Mandate, risk: Risk, reward: Floats, aversion: float) -> None:
        # A holding within rounding of another breakpoint would make a segment too short to cross.
        mandate = mandate._replace(terms=mandate.terms.with_holdings(mandate.holdings))
        for point in (np.zeros(mandate.size), mandate.lower, mandate.upper):
            np.copyto(mandate.holdings, point, where=np.abs(mandate.holdings - point) < 1e-11)
        self.mandate = mandate
        self.risk = risk
        self.reward = reward
        self.aversion = aversion
        groups = mandate.terms.linear_rows
        count = 0 if groups is None else len(groups.low)
        self.rows = np.ones((1 + count, mandate.size))
        self.low = np.full(3 + count, -np.inf)
        self.high = np.empty(3 + count)
        self.low[_BUDGET] = mandate.budget_low
        self.high[_TURNOVER] = mandate.terms.max_turnover - mandate.forced_turnover
        self.high[_GROSS] = mandate.terms.max_gross
        self.high[_BUDGET] = mandate.budget_high
        if groups is not None:
            self.rows[1:] = groups.coefficients
            self.low[3:] = groups.low
            self.high[3:] = groups.high
        self.finite_limits = (np.isfinite(self.low) | np.isfinite(self.high)).nonzero()[0]
        self.signed_bounds = _DIRECTIONS * mandate.box[1::-1]  # the upper bound, and minus the lower
        self.holding_is_breakpoint = (mandate.cost > 0) | (mandate.terms.max_turnover < np.inf)
        self.linear_scale = float((np.abs(reward) + mandate.cost).max())
        self.max_curvature = aversion * float(risk.diagonal().max())

    def scale(self, weights: Floats) -> float:
        """Return the size of the objective's terms, against which a gap is judged."""
        radius = max(1.0, float(np.abs(weights).max()))
        return radius * (self.linear_scale + self.max_curvature * radius) + 1e-200

    def evaluate(self, weights: Floats) -> _Iterate:
        """Return the gradient, the limits' values and the possible moves at these weights."""
        mandate = self.mandate
        signed = _DIRECTIONS * weights
        traded = _DIRECTIONS * (weights - mandate.holdings)
        max_move = self.signed_bounds - signed
        at_breakpoint = (max_move <= 0).any(axis=0) | (self.holding_is_breakpoint & (traded[0] == 0))
        np.minimum(max_move, -traded, out=max_move, where=(traded < 0) & self.holding_is_breakpoint)
        if mandate.terms.max_gross < np.inf:
            np.minimum(max_move, -signed, out=max_move, where=signed < 0)
            at_breakpoint |= weights == 0
        limit_values = np.empty(len(self.low))
        limit_values[_TURNOVER] = np.abs(traded[0]).sum()
        limit_values[_GROSS] = np.abs(weights).sum()
        limit_values[_BUDGET:] = self.rows.dot(weights)
        gradient = self.aversion * self.risk.times(weights) - self.reward
        turnover_slope = np.where(traded < 0, -1.0, 1.0)
        gross_slope = np.where(signed < 0, -1.0, 1.0)
        return _Iterate(
            weights, gradient, limit_values, max_move, turnover_slope, gross_slope, ~at_breakpoint
        )

    def violation(self, iterate: _Iterate) -> float:
        """Return the largest violation of a limit, relative to the gross leverage."""
        values = iterate.limit_values
        violation = np.maximum(self.low - values, values - self.high).max()
        return float(violation / max(1.0, values[_GROSS]))

    def is_feasible(self, iterate: _Iterate) -> bool:
        return self.violation(iterate) <= _FEASIBILITY_TOLERANCE

    def feasible_start(self, start: Floats | None) -> _Iterate:
        """Return a feasible iterate: the start or a cheap guess, repaired if need be, or else any."""
        mandate = self.mandate
        budget = (mandate.budget_low, mandate.budget_high)
        if start is None and mandate.terms.max_turnover == np.inf:
            start = np.zeros(mandate.size)
            covariance = for_kernel(self.risk.dense())
            solve_box(covariance, self.reward, self.aversion, mandate.box, *budget, start, False)
            if np.abs(start).sum() > min(2 * mandate.terms.max_gross, 1e3):
                start = mandate.holdings
        iterate = self._repair(mandate.holdings if start is None else start)
        if iterate is None and mandate.size <= _FEW_ASSETS:
            # The portfolio of minimum norm has few assets at a breakpoint, so it can move in any direction.
            minimum_norm = np.empty(mandate.size)
            zeros = np.zeros(mandate.size)
            proximal_step(zeros, zeros, zeros + 1, mandate.box, *budget, 0.0, minimum_norm)
            iterate = self._repair(minimum_norm)
        return self.evaluate(feasible_point(mandate)) if iterate is None else iterate

    def _repair(self, guess: Floats) -> _Iterate | None:
        """Return the guess if it is feasible, or else a feasible iterate one step away, or else None."""
        weights = np.array(guess, dtype=np.float64)
        snap(weights, self.mandate.box, 1e-12)
        iterate = self.evaluate(weights)
        if self.is_feasible(iterate):
            return iterate
        reduced_costs = self.reduced_costs(iterate, self.guess_multipliers(iterate))
        moves = _entering_moves(reduced_costs, iterate.max_move > 0, iterate, _MAX_ENTERING)
        repaired = self.step(iterate, moves, 1e-6)
        return None if repaired is None else repaired[0]

    def guess_multipliers(self, iterate: _Iterate) -> Floats:
        """Return the multipliers, supposing that only the budget binds."""
        mandate = self.mandate
        multipliers = np.zeros(len(self.low))
        step_sizes = np.full(mandate.size, 1.0 / self.scale(iterate.weights))
        budget = (mandate.budget_low, mandate.budget_high)
        unused = np.empty(mandate.size)
        multipliers[_BUDGET] = proximal_step(
            iterate.weights, iterate.gradient, step_sizes, mandate.box, *budget, 0.0, unused
        )
        return multipliers

    def reduced_costs(self, iterate: _Iterate, multipliers: Floats) -> Floats:
        """Return the Lagrangian's slope along each move."""
        smooth = iterate.gradient + multipliers[_BUDGET:].dot(self.rows)
        rates = self.mandate.cost + multipliers[_TURNOVER]
        return (
            _DIRECTIONS * smooth + rates * iterate.turnover_slope + multipliers[_GROSS] * iterate.gross_slope
        )

    def gap(self, iterate: _Iterate, multipliers: Floats) -> float:
        """Return a bound on the Frank-Wolfe gap, by weak duality at these multipliers."""
        smooth = iterate.gradient + multipliers[_BUDGET:].dot(self.rows)
        is_binding = multipliers != 0
        slacks = (np.where(multipliers > 0, self.high, self.low) - iterate.limit_values)[is_binding]
        separable = separable_gap(
            iterate.weights, smooth, self.mandate.box, multipliers[_TURNOVER], multipliers[_GROSS]
        )
        return separable + float(np.abs(slacks * multipliers[is_binding]).sum())

    def step(self, iterate: _Iterate, moves: Bools, ridge: float) -> tuple[_Iterate, Floats] | None:
        """Return the optimum over `moves` and the free assets, and its multipliers. None if DAQP fails."""
        free = iterate.free
        moves = moves & ~free & (iterate.max_move > 0)
        moves[0] |= free  # One variable, of either sign, serves a free asset.
        sides, assets = moves.nonzero()
        multipliers = np.zeros(len(self.low))
        if len(assets) == 0:
            return (iterate, multipliers) if self.is_feasible(iterate) else None
        signs = _DIRECTIONS[sides, 0]
        rows = np.empty((len(self.low), len(assets)))
        rows[_TURNOVER] = iterate.turnover_slope[moves]
        rows[_GROSS] = iterate.gross_slope[moves]
        rows[_BUDGET:] = self.rows[:, assets] * signs
        hessian = self.risk.block(assets) * np.multiply.outer(self.aversion * signs, signs)
        diagonal = hessian.diagonal()
        unit = float(diagonal.max()) + 1e-6 * self.linear_scale + 1e-200
        # Buying and selling one asset cancel, and so need a real ridge. It only shortens the step.
        has_both_moves = (moves[0] & moves[1])[assets]
        ridges = ridge * (unit + self.linear_scale) + np.where(has_both_moves, 1e-2 * unit, 0.0)
        np.fill_diagonal(hessian, diagonal + ridges)
        slopes = signs * iterate.gradient[assets] + self.mandate.cost[assets] * rows[_TURNOVER]
        limits = self.finite_limits[rows[self.finite_limits].any(axis=1)]
        min_move = np.where(free, -iterate.max_move[1], 0.0)[assets]
        lower = np.concatenate((min_move, (self.low - iterate.limit_values)[limits]))
        upper = np.concatenate((iterate.max_move[moves], (self.high - iterate.limit_values)[limits]))
        solution = _solve_with_daqp(hessian / unit, slopes / unit, rows[limits], lower, upper)
        if solution is None:
            return None
        lengths, row_multipliers = solution
        weights = iterate.weights + np.bincount(assets, signs * lengths, len(free))
        snap(weights, self.mandate.box, 1e-12)
        reached = self.evaluate(weights)
        if not self.is_feasible(reached):
            return None
        multipliers[limits] = unit * row_multipliers
        multipliers[np.isinf(np.where(multipliers > 0, self.high, self.low))] = 0.0
        return reached, multipliers


def _solve_with_daqp(
    hessian: Floats, slopes: Floats, rows: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats] | None:
    """Return the minimiser of ½ xᵀHx + slopes·x and the rows' multipliers, or None if DAQP fails.

    `lower` and `upper` bound the variables, and then the rows.
    """
    count = len(slopes)
    sense = np.zeros(len(upper), dtype=np.intc)
    finite_upper = np.minimum(upper, 1e30)
    finite_lower = np.maximum(lower, -1e30)
    problem = (np.ascontiguousarray(hessian), slopes, rows, finite_upper, finite_lower, sense)
    # Limits that imply one another, such as sectors that make up the budget, can differ by rounding.
    for tolerance in (1e-12, 1e-9):
        step, _, flag, info = daqp.solve(*problem, primal_tol=tolerance, **_DAQP_SETTINGS)
        if flag > 0:
            break
    else:
        return None
    multipliers = np.asarray(info["lam"])
    at_bounds = np.where(multipliers > 0, upper, lower)[:count]
    return np.where(multipliers[:count] == 0, step, at_bounds), multipliers[count:]
