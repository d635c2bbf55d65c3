"""The quadratic problem with groups, gross leverage or turnover, through the QP library DAQP.

Costs, turnover and leverage are linear in a weight between its corners: its bounds, its holding and zero.
So each round hands DAQP a small smooth problem, whose variables are moves along those stretches for a
working set of assets. Its multipliers price every other move, and the best of those join the next round.
From a start on the right face, one round on the free assets is enough.
"""

from typing import NamedTuple

import daqp
import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats, for_kernel
from vbport.numerics.risk import Risk, independent
from vbport.solvers.feasibility import feasible_point
from vbport.solvers.quadratic.box import UNBOUNDED, solve_box
from vbport.solvers.quadratic.proximal import prox_step, separable_gap, snap
from vbport.solvers.quadratic.result import QuadraticResult

_MAX_ROUNDS = 300
# Moves of each kind that join a round. DAQP's time is cubic in them, so many small rounds are quickest.
_FIRST_ENTRANTS, _MOST_ENTRANTS = 12, 24
_FEW_ASSETS = 120  # Up to here, one problem in all the assets is quicker than setting up a linear programme.
_RELATIVE_GAP = 1e-11
_SLACK = 1e-9  # How far a point may pass a limit and still count as feasible.
_SMALLEST_RIDGE = 1e-12
_DAQP_SETTINGS = {"dual_tol": 1e-14, "zero_tol": 1e-16, "eps_prox": 0, "iter_limit": 50_000}

# Arrays over moves have a row for buying and a row for selling.
_DIRECTIONS = np.array([[1.0], [-1.0]])
# The limits are, in order, turnover, leverage, the budget and the groups.
_TURNOVER, _GROSS, _BUDGET = range(3)


class _Position(NamedTuple):
    """A portfolio, and the moves that lead from it. Arrays of shape (2, assets) describe the moves."""

    weights: Floats
    gradient: Floats
    levels: Floats  # The value of each limited quantity.
    room: Floats  # The distance to the next corner.
    trading: Floats  # The change in turnover for a unit of the move: ±1.
    levering: Floats  # The same for leverage.
    free: Bools  # Assets that are not at a corner.


def solve_by_active_set(
    mandate: Mandate,
    risk: Risk,
    reward: Floats,
    aversion: float,
    start: Floats | None,
    always_step: bool = False,
) -> QuadraticResult:
    """Minimise (λ/2) wᵀΣw − reward·w + trading costs. With `always_step`, take at least one round."""
    problem = _Problem(mandate, risk, reward, aversion)
    position = problem.enter(start)
    prices = problem.guess_prices(position)
    tried = np.zeros((2, mandate.size), dtype=bool)
    entrants, ridge = 0 if start is not None and position.free.any() else _FIRST_ENTRANTS, _SMALLEST_RIDGE
    for _ in range(_MAX_ROUNDS + mandate.size // 2):
        gap, scale = problem.gap(position, prices), problem.scale(position.weights)
        unfinished, always_step = always_step or gap > _RELATIVE_GAP * scale, False
        if not (unfinished and position.levels[_GROSS] < UNBOUNDED and ridge < 1e4):
            break
        slopes = problem.slopes(position, prices)
        moves = tried | _steepest(slopes, ~tried, position, entrants)
        entrants = _MOST_ENTRANTS if entrants else _FIRST_ENTRANTS
        stepped = problem.step(position, moves, ridge)
        if stepped is None:
            ridge *= 1e3
            continue
        # A degenerate corner has many multipliers. Keeping the moves that led nowhere stops a cycle.
        stalled = np.abs(stepped[0].weights - position.weights).max() < 1e-9
        tried = moves if stalled else np.zeros_like(moves)
        position, prices = stepped
        ridge = max(ridge / 10, _SMALLEST_RIDGE)
    else:
        gap = problem.gap(position, prices)
    return QuadraticResult(
        position.weights, gap if position.levels[_GROSS] < UNBOUNDED else np.inf, scale, prices
    )


def active_set_gap(mandate: Mandate, weights: Floats, gradient: Floats) -> float:
    """Bound the Frank-Wolfe gap by weak duality, at the multipliers of a long projected-gradient step."""
    curvature = 1e-2 * float((np.abs(gradient) + mandate.cost).max())
    if not curvature > 0:
        return curvature
    terms = (mandate, independent(mandate.size), curvature * weights - gradient, curvature)
    problem = _Problem(*terms)
    return problem.gap(problem.survey(weights), solve_by_active_set(*terms, weights).multipliers)


def _steepest(slopes: Floats, eligible: Bools, position: _Position, count: int) -> Bools:
    """The `count` eligible moves off a corner with the lowest slopes, of each kind.

    Moves are of a kind if they have the same direction and effect on turnover and leverage. Those that seem
    to climb are taken too: where a limit has no free asset, its price is loose, and only shifts whole kinds.
    """
    chosen = eligible & (position.room > 0) & ~position.free
    candidates = np.flatnonzero(chosen)
    kinds = (4 * _DIRECTIONS + 2 * position.trading + position.levering).ravel()[candidates]
    order = np.lexsort((slopes.ravel()[candidates], kinds))
    ranks = np.arange(len(order)) - kinds[order].searchsorted(kinds[order])
    chosen.flat[candidates[order[ranks >= count]]] = False
    return chosen


class _Problem:
    def __init__(self, mandate: Mandate, risk: Risk, reward: Floats, aversion: float) -> None:
        # A holding a hair from a bound would make a stretch too short to cross.
        mandate = mandate._replace(terms=mandate.terms.with_holdings(mandate.holdings))
        for corner in (np.zeros(mandate.size), mandate.lower, mandate.upper):
            np.copyto(mandate.holdings, corner, where=np.abs(mandate.holdings - corner) < 1e-11)
        self.mandate, self.risk, self.reward, self.aversion = mandate, risk, reward, aversion
        groups = mandate.terms.linear_rows
        count = 0 if groups is None else len(groups.low)
        self.rows = np.ones((1 + count, mandate.size))
        self.low, self.high = np.full(3 + count, -np.inf), np.empty(3 + count)
        self.low[_BUDGET] = mandate.budget_low
        self.high[:3] = (
            mandate.terms.max_turnover - mandate.forced_turnover,
            mandate.terms.max_gross,
            mandate.budget_high,
        )
        if groups is not None:
            self.rows[1:] = groups.coefficients
            self.low[3:] = groups.low
            self.high[3:] = groups.high
        self.limited = (np.isfinite(self.low) | np.isfinite(self.high)).nonzero()[0]
        self.ends = _DIRECTIONS * mandate.box[1::-1]  # The upper bound, and minus the lower.
        self.holding_is_corner = (mandate.cost > 0) | (mandate.terms.max_turnover < np.inf)
        self.pull = float((np.abs(reward) + mandate.cost).max())
        self.stiffest = aversion * float(risk.diagonal().max())

    def scale(self, weights: Floats) -> float:
        radius = max(1.0, float(np.abs(weights).max()))
        return radius * (self.pull + self.stiffest * radius) + 1e-200

    def survey(self, weights: Floats) -> _Position:
        mandate = self.mandate
        signed, traded = _DIRECTIONS * weights, _DIRECTIONS * (weights - mandate.holdings)
        room = self.ends - signed
        corner = (room <= 0).any(axis=0) | (self.holding_is_corner & (traded[0] == 0))
        np.minimum(room, -traded, out=room, where=(traded < 0) & self.holding_is_corner)
        if mandate.terms.max_gross < np.inf:
            np.minimum(room, -signed, out=room, where=signed < 0)
            corner |= weights == 0
        levels = np.empty(len(self.low))
        levels[_TURNOVER], levels[_GROSS] = np.abs(traded[0]).sum(), np.abs(weights).sum()
        levels[_BUDGET:] = self.rows.dot(weights)
        gradient = self.aversion * self.risk.times(weights) - self.reward
        trading, levering = np.where(traded < 0, -1.0, 1.0), np.where(signed < 0, -1.0, 1.0)
        return _Position(weights, gradient, levels, room, trading, levering, ~corner)

    def breach(self, position: _Position) -> float:
        worst = np.maximum(self.low - position.levels, position.levels - self.high).max()
        return float(worst / max(1.0, position.levels[_GROSS]))

    def enter(self, start: Floats | None) -> _Position:
        """A feasible position: the start or a cheap guess, repaired if need be, or else any."""
        mandate, budget = self.mandate, (self.mandate.budget_low, self.mandate.budget_high)
        if start is None and mandate.terms.max_turnover == np.inf:
            start = np.zeros(mandate.size)
            covariance = for_kernel(self.risk.dense())
            solve_box(covariance, self.reward, self.aversion, mandate.box, *budget, start, False)
            if np.abs(start).sum() > min(2 * mandate.terms.max_gross, 1e3):
                start = mandate.holdings
        position = self._repair(mandate.holdings if start is None else start)
        if position is None and mandate.size <= _FEW_ASSETS:
            # Few assets are at a corner of the smallest book, so it can be repaired in any direction.
            smallest, zeros = np.empty(mandate.size), np.zeros(mandate.size)
            prox_step(zeros, zeros, zeros + 1, mandate.box, *budget, 0.0, smallest)
            position = self._repair(smallest)
        return self.survey(feasible_point(mandate)) if position is None else position

    def _repair(self, guess: Floats) -> _Position | None:
        weights = np.array(guess, dtype=np.float64)
        snap(weights, self.mandate.box, 1e-12)
        position = self.survey(weights)
        if self.breach(position) <= _SLACK:
            return position
        slopes = self.slopes(position, self.guess_prices(position))
        repaired = self.step(position, _steepest(slopes, position.room > 0, position, _MOST_ENTRANTS), 1e-6)
        return None if repaired is None else repaired[0]

    def guess_prices(self, position: _Position) -> Floats:
        """The multipliers if only the budget binds."""
        mandate, prices = self.mandate, np.zeros(len(self.low))
        steps = np.full(mandate.size, 1.0 / self.scale(position.weights))
        budget, unused = (mandate.budget_low, mandate.budget_high), np.empty(mandate.size)
        prices[_BUDGET] = prox_step(
            position.weights, position.gradient, steps, mandate.box, *budget, 0.0, unused
        )
        return prices

    def slopes(self, position: _Position, prices: Floats) -> Floats:
        """The Lagrangian's slope along each move."""
        smooth = position.gradient + prices[_BUDGET:].dot(self.rows)
        rates = self.mandate.cost + prices[_TURNOVER]
        return _DIRECTIONS * smooth + rates * position.trading + prices[_GROSS] * position.levering

    def gap(self, position: _Position, prices: Floats) -> float:
        smooth = position.gradient + prices[_BUDGET:].dot(self.rows)
        unused = (np.where(prices > 0, self.high, self.low) - position.levels)[prices != 0]
        own = separable_gap(position.weights, smooth, self.mandate.box, prices[_TURNOVER], prices[_GROSS])
        return own + float(np.abs(unused * prices[prices != 0]).sum())

    def step(self, position: _Position, moves: Bools, ridge: float) -> tuple[_Position, Floats] | None:
        """The best position along `moves` and the free assets, and its prices. None if DAQP fails."""
        free = position.free
        moves = moves & ~free & (position.room > 0)
        moves[0] |= free  # One variable, of either sign, serves a free asset.
        side, asset = moves.nonzero()
        count, sign, prices = len(asset), _DIRECTIONS[side, 0], np.zeros(len(self.low))
        if count == 0:
            return (position, prices) if self.breach(position) <= _SLACK else None
        rows = np.empty((len(self.low), count))
        rows[_TURNOVER], rows[_GROSS] = position.trading[moves], position.levering[moves]
        rows[_BUDGET:] = self.rows[:, asset] * sign
        hessian = self.risk.block(asset) * np.multiply.outer(self.aversion * sign, sign)
        diagonal = hessian.diagonal()
        unit = float(diagonal.max()) + 1e-6 * self.pull + 1e-200
        # Buying and selling one asset cancel, and so need a real ridge. It only shortens the step.
        ridges = ridge * (unit + self.pull) + 1e-2 * unit * (moves[0] & moves[1])[asset]
        np.fill_diagonal(hessian, diagonal + ridges)
        slopes = sign * position.gradient[asset] + self.mandate.cost[asset] * rows[_TURNOVER]
        below, above = self.low - position.levels, self.high - position.levels
        limited = self.limited[rows[self.limited].any(axis=1)]
        least = np.concatenate((np.where(free, -position.room[1], 0.0)[asset], below[limited]))
        most = np.concatenate((position.room[moves], above[limited]))
        answer = _call_daqp(hessian / unit, slopes / unit, rows[limited], least, most)
        if answer is None:
            return None
        weights = position.weights + np.bincount(asset, sign * answer[0], len(free))
        snap(weights, self.mandate.box, 1e-12)
        reached = self.survey(weights)
        if not self.breach(reached) <= _SLACK:
            return None
        prices[limited] = unit * answer[1]
        prices[np.isinf(np.where(prices > 0, self.high, self.low))] = 0.0
        return reached, prices


def _call_daqp(
    hessian: Floats, slopes: Floats, rows: Floats, least: Floats, most: Floats
) -> tuple[Floats, Floats] | None:
    """The minimiser and the rows' multipliers. `least` and `most` bound the variables, then the rows."""
    count, sense = len(slopes), np.zeros(len(most), dtype=np.intc)
    limits = np.minimum(most, 1e30), np.maximum(least, -1e30)
    problem = (np.ascontiguousarray(hessian), slopes, rows, *limits, sense)
    # Limits that imply one another, such as sectors that make up the budget, can differ by rounding.
    for tolerance in (1e-12, 1e-9):
        step, _, flag, info = daqp.solve(*problem, primal_tol=tolerance, **_DAQP_SETTINGS)
        if flag > 0:
            break
    else:
        return None
    multipliers = np.asarray(info["lam"])
    at_bounds = np.where(multipliers > 0, most, least)[:count]
    return np.where(multipliers[:count] == 0, step, at_bounds), multipliers[count:]
