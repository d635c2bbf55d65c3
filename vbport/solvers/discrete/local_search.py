"""Local search from the incumbent, by swaps: a position or an order leaves, another enters, or both.

A quadratic surrogate estimates the effect of every swap at once, with the other weights adjusting to it, and
only the most promising are solved.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from vbport.mandates.limits import TrackingErrorLimit
from vbport.mandates.mandate import BOX_TERMS, Mandate
from vbport.mandates.soft_limits import SoftLinearLimit
from vbport.mandates.terms import ScalarLimit
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.solvers.discrete.custom_expansion import expand_custom_terms
from vbport.solvers.discrete.nonlinear_costs import NonlinearCosts
from vbport.solvers.discrete.semicontinuous import (
    INTERVALS,
    LONG_SOLD,
    POINTS,
    SHORT_SOLD,
    UNTRADED,
    SemicontinuousBounds,
)
from vbport.solvers.discrete.subproblems import SolutionT, Subproblems
from vbport.solvers.discrete.surrogate import QuadraticSurrogate

_PATIENCE = 12  # swaps that are solved in vain before the search ends
_MAX_PROPOSALS = 20 * _PATIENCE
_MAX_LEAVING = 120
_MIN_BATCH = 4
_SECANT_STEPS = 6
_PENALTY = 1e5  # on leaving a binding limit, relative to an average asset's curvature
_TOLERANCE = 1e-9
_BINDING = 1e-7  # the distance from a limit at which it binds


def ranks_swaps_well(mandate: Mandate) -> bool:
    """Whether local search needs no help under a quadratic objective.

    Its estimates suppose that the same limits bind after a swap. With linear limits or shorts, few do.
    """
    return mandate.terms.consists_of((*BOX_TERMS, TrackingErrorLimit)) and bool(mandate.lower.min() >= 0)


def local_search(subproblems: Subproblems[SolutionT], surrogate: QuadraticSurrogate, max_solves: int) -> None:
    """Improve the incumbent by swaps, until none of the most promising helps or the solves run out."""
    last_solve = subproblems.count + max_solves
    batch_size = subproblems.mandate.size
    while subproblems.incumbent is not None and subproblems.count < last_solve:
        incumbent = subproblems.incumbent
        surrogate.fit(subproblems.history, incumbent.weights, incumbent.objective)
        neighbourhood = _Neighbourhood(subproblems.bounds, surrogate, incumbent.weights)
        batch_size = _make_batch_of_moves(subproblems, neighbourhood, 2 * batch_size)
        if subproblems.incumbent is not incumbent:
            continue
        # The filter solves each proposal, and passes over those that were solved before.
        for _ in islice(filter(subproblems.reoptimise, neighbourhood.proposals()), _PATIENCE):
            if subproblems.incumbent is not incumbent:
                break
        else:
            return


def _make_batch_of_moves(
    subproblems: Subproblems[SolutionT], neighbourhood: "_Neighbourhood", size: int
) -> int:
    """Make up to `size` moves at once, and fewer until that helps. Return the number that was last tried.

    Among many assets, hundreds of orders may each be worth adding or dropping, almost whatever the rest do.
    """
    incumbent = subproblems.incumbent
    assets, destinations = neighbourhood.improving_moves()
    size = min(size, len(assets) // 2)
    while size >= _MIN_BATCH:
        proposal = neighbourhood.weights.copy()
        proposal[assets[:size]] = destinations[:size]
        if subproblems.bounds.is_feasible(proposal):
            subproblems.reoptimise(proposal)
        if subproblems.incumbent is not incumbent:
            break
        size //= 3
    return max(size, _MIN_BATCH)


class _EnteringMoves(NamedTuple):
    """Steps of fixed assets into intervals. Each costs intercept + rate × step + curvature × step² / 2."""

    assets: Ints
    min_steps: Floats
    max_steps: Floats
    intercepts: Floats
    rates: Floats
    curvatures: Floats

    def best(self, slopes: Floats, curvatures: Floats) -> tuple[Floats, Floats]:
        """Return the best steps and the objective's changes, given its derivatives without these costs."""
        slopes = slopes + self.rates
        curvatures = curvatures + self.curvatures
        steps = np.clip(-slopes / curvatures, self.min_steps, self.max_steps)
        changes = self.intercepts + steps * (slopes + 0.5 * curvatures * steps)
        return steps, np.where(np.abs(steps) < _TOLERANCE, np.inf, changes)


class _Neighbourhood:
    """The swaps from `weights`, valued by the surrogate with the free weights optimised again.

    `slopes` and `curvature` are each asset's reduced gradient and reduced curvature, with the free assets
    eliminated. `response` (free × assets) is the fall in each free weight for a rise in any other.
    """

    def __init__(self, bounds: SemicontinuousBounds, surrogate: QuadraticSurrogate, weights: Floats) -> None:
        mandate = bounds.mandate
        self.bounds = bounds
        self.surrogate = surrogate
        self.weights = weights
        self.cost_rates = surrogate.cost_weight * mandate.cost
        lower, upper = bounds.convex_bounds_around(weights)
        self.is_fixed = lower == upper
        self.nonlinear_costs = NonlinearCosts(mandate, surrogate.cost_weight)
        self.cost_slopes, cost_curvatures, at_knot = self.nonlinear_costs.expand(weights)
        at_breakpoint = at_knot | ((weights == mandate.holdings) & (mandate.cost > 0))
        self.is_free = (weights > lower + _TOLERANCE) & (weights < upper - _TOLERANCE) & ~at_breakpoint
        self.free = np.flatnonzero(self.is_free)
        self.cost_curvatures = np.where(self.is_free, cost_curvatures, 0.0)
        custom = expand_custom_terms(mandate, weights, surrogate.relaxed, _BINDING)
        self.binding_rows = np.vstack([custom.binding_rows, _binding_rows(mandate, weights)])
        penalty_slopes = custom.penalty_slopes + _soft_limit_slopes(mandate, weights)
        self.slopes, multipliers = self._lagrangian_gradient(
            surrogate.gradient(weights) + surrogate.cost_weight * penalty_slopes
        )
        tracking_multiplier = max(multipliers[len(self.binding_rows) :].sum(), 0.0)
        self.risk_weight = surrogate.risk_weight + tracking_multiplier
        limit_curvature = max(float(multipliers[: len(custom.binding_rows)] @ custom.row_curvatures), 0.0)
        custom_curvature = surrogate.cost_weight * custom.penalty_curvature + limit_curvature
        shared_curvature = surrogate.distance_weight + custom_curvature
        diagonal = self.risk_weight * surrogate.variances + shared_curvature
        typical = max(float(diagonal.mean()), 1e-6 * float(np.abs(self.slopes).max()), 1e-100)
        self.ridge = shared_curvature + 1e-7 * typical
        self.penalty = _PENALTY * typical
        free_rows = self._hessian_rows(self.free)
        self.inverse_hessian = np.linalg.inv(free_rows[:, self.free])
        self.response = self.inverse_hessian @ free_rows
        diagonal = diagonal + self.penalty * (self.binding_rows**2).sum(axis=0)
        self.curvature = np.maximum(
            diagonal - np.einsum("fi,fi->i", free_rows, self.response), 1e-7 * typical
        )
        self.entering = self._entering_moves()

    def _lagrangian_gradient(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Return the gradient with the binding limits' terms, and their multipliers. A cap's comes last."""
        mandate = self.bounds.mandate
        rows = self.binding_rows
        cap = mandate.tracking
        if cap is not None and cap.error(self.weights) > cap.limit * (1 - 1e-5):
            rows = np.vstack([rows, cap.risk.times(self.weights - cap.centre)])
        with_costs = gradient + self.cost_slopes + self.cost_rates * np.sign(self.weights - mandate.holdings)
        multipliers = np.linalg.lstsq(rows[:, self.free].T, -with_costs[self.free], rcond=None)[0]
        return np.asarray(gradient + multipliers @ rows), multipliers

    def _hessian_rows(self, assets: Ints) -> Floats:
        """Return these rows of the surrogate's Hessian, with a quadratic penalty for the binding limits."""
        rows = self.risk_weight * self.surrogate.covariance_rows(assets)
        rows[np.arange(len(assets)), assets] += self.ridge + self.cost_curvatures[assets]
        return np.asarray(rows + self.penalty * self.binding_rows[:, assets].T @ self.binding_rows)

    def improving_moves(self) -> tuple[Ints, Floats]:
        """Return the assets whose move alone is expected to help, the best first, and where each goes."""
        weights = self.weights
        leaving, destinations, leaving_changes = self._leaving_moves(None)
        entering = self.entering.assets
        steps, entering_changes = self.entering.best(self.slopes[entering], self.curvature[entering])
        if np.count_nonzero(weights) >= self.bounds.max_assets:
            entering_changes[weights[entering] == 0] = np.inf
            leaving_changes[weights[leaving] == 0] = np.inf
        changes = np.append(leaving_changes, entering_changes)
        ranking = np.argsort(changes, kind="stable")[: np.count_nonzero(changes < 0)]
        assets = np.append(leaving, entering)
        _, first_of_asset = np.unique(assets[ranking], return_index=True)
        ranking = ranking[np.sort(first_of_asset)]
        return assets[ranking], np.append(destinations, weights[entering] + steps)[ranking]

    def proposals(self) -> Iterator[Floats]:
        """Yield feasible weights that differ in one or two assets, the most promising first."""
        weights = self.weights
        leaving, destinations, leaving_changes = self._leaving_moves(_MAX_LEAVING)
        leaving_changes = np.append(leaving_changes, 0.0)
        entering = self.entering.assets
        steps, entering_changes = self.entering.best(
            *self._entering_derivatives(leaving, destinations, entering)
        )
        # The change in the objective, leaving × entering. In the last row none leaves, and in the
        # last column none enters.
        changes = leaving_changes[:, None] + entering_changes
        positions_closed = (weights[leaving] != 0).astype(int) - (destinations != 0).astype(int)
        vacancies = self.bounds.max_assets - np.count_nonzero(weights) + np.append(positions_closed, 0)
        positions_opened = (weights[entering] == 0).astype(int)
        is_same_asset = np.append(leaving, -1)[:, None] == entering
        changes[(vacancies[:, None] < positions_opened) | is_same_asset] = np.inf
        changes = np.column_stack([changes, np.where(vacancies < 0, np.inf, leaving_changes)])
        changes[-1, -1] = np.inf
        best = np.argpartition(changes.ravel(), min(_MAX_PROPOSALS, changes.size - 1))[:_MAX_PROPOSALS]
        for index in best[np.lexsort((best, changes.flat[best]))]:
            row, column = divmod(int(index), changes.shape[1])
            if not changes[row, column] < np.inf:
                return
            proposal = weights.copy()
            if row < len(leaving):
                proposal[leaving[row]] = destinations[row]
            if column < len(entering):
                proposal[entering[column]] += steps[row, column]
            if self.bounds.is_feasible(proposal):
                yield proposal

    def _costs(self, assets: Ints, weights: Floats) -> Floats:
        """Return the costs and fees of these assets, in the surrogate's units."""
        trades = np.abs(weights - self.bounds.mandate.holdings[assets])
        fees = np.where(trades > 0, self.surrogate.cost_weight * self.bounds.fees[assets], 0.0)
        return self.cost_rates[assets] * trades + fees + self.nonlinear_costs.values(assets, weights)

    def _leaving_moves(self, count: int | None) -> tuple[Ints, Floats, Floats]:
        """Return the assets that can go to 0 or back to their holding, where to, and the objective's change.

        These are the `count` most promising, or all of them.
        """
        bounds = self.bounds
        weights = self.weights
        order_is_discrete = (bounds.fees > 0) | (bounds.mandate.terms.min_trade > 0)
        possible = bounds.exists[POINTS] & (bounds.low[POINTS] != weights)
        possible[UNTRADED] &= order_is_discrete & (bounds.mandate.holdings != 0)
        segments, assets = np.nonzero(possible)
        destinations = bounds.low[segments, assets]
        steps = destinations - weights[assets]
        curvature = self.curvature[assets]
        is_free, indices = self._locate_in_free(assets)
        curvature[is_free] = (
            1 / self.inverse_hessian[indices, indices] - self.cost_curvatures[assets[is_free]]
        )
        costs = self._costs(assets, destinations) - self._costs(assets, weights[assets])
        changes = costs + steps * (self.slopes[assets] + 0.5 * curvature * steps)
        ranking = np.argsort(changes, kind="stable")[:count]
        return assets[ranking], destinations[ranking], changes[ranking]

    def _entering_moves(self) -> _EnteringMoves:
        """Return each interval that a fixed asset can enter."""
        bounds = self.bounds
        intervals, assets = np.nonzero(bounds.exists[INTERVALS] & self.is_fixed)
        segments = intervals + INTERVALS.start
        weights = self.weights[assets]
        is_sale = (segments == LONG_SOLD) | (segments == SHORT_SOLD)
        rates = self.cost_rates[assets] * np.where(is_sale, -1.0, 1.0)
        trades = weights - bounds.mandate.holdings[assets]
        intercepts = rates * trades + self.surrogate.cost_weight * bounds.fees[assets]
        intercepts += self.nonlinear_costs.values(assets, weights) - self._costs(assets, weights)
        min_steps = bounds.low[segments, assets] - weights
        max_steps = bounds.high[segments, assets] - weights
        moves = _EnteringMoves(assets, min_steps, max_steps, intercepts, rates, np.zeros(len(assets)))
        return self._with_nonlinear_costs(moves) if self.nonlinear_costs.terms else moves

    def _with_nonlinear_costs(self, moves: _EnteringMoves) -> _EnteringMoves:
        """Add a quadratic for each nonlinear cost, which touches it at the asset's best step alone."""
        costs = self.nonlinear_costs
        assets = moves.assets
        weights = self.weights[assets]
        directions = np.where(moves.max_steps > 0, 1.0, -1.0)
        first_slopes = costs.slopes(assets, weights, directions)
        moves = moves._replace(rates=moves.rates + first_slopes)
        for _ in range(_SECANT_STEPS):
            steps, _ = moves.best(self.slopes[assets], self.curvature[assets])
            rises = directions * (costs.slopes(assets, weights + steps, directions) - first_slopes)
            moves = moves._replace(curvatures=np.maximum(rises, 0.0) / np.maximum(np.abs(steps), _TOLERANCE))
        exact = costs.values(assets, weights + steps) - costs.values(assets, weights)
        quadratic = steps * (first_slopes + 0.5 * moves.curvatures * steps)
        return moves._replace(intercepts=moves.intercepts + exact - quadratic)

    def _entering_derivatives(
        self, leaving: Ints, destinations: Floats, entering: Ints
    ) -> tuple[Floats, Floats]:
        """Return each entering asset's slope and curvature after each leaving move, and last after none."""
        steps = (destinations - self.weights[leaving])[:, None]
        is_free, indices = self._locate_in_free(leaving)
        slope = np.tile(self.slopes[entering], (len(leaving) + 1, 1))
        curvature = np.tile(self.curvature[entering], (len(leaving) + 1, 1))
        response = self.response[:, entering]
        free_coupling = response[indices] / self.inverse_hessian[indices, indices][:, None]
        slope[:-1][is_free] += steps[is_free] * free_coupling
        curvature[:-1][is_free] += response[indices] * free_coupling
        rows = self._hessian_rows(leaving[~is_free])
        slope[:-1][~is_free] += steps[~is_free] * (rows[:, entering] - rows[:, self.free] @ response)
        return slope, curvature

    def _locate_in_free(self, assets: Ints) -> tuple[Bools, Ints]:
        """Return which of these assets are free, and the indices of those in `free`."""
        is_free = self.is_free[assets]
        return is_free, np.searchsorted(self.free, assets[is_free])


def _soft_limit_slopes(mandate: Mandate, weights: Floats) -> Floats:
    """Return the gradient of the cost of the soft linear limits that `weights` breaches."""
    slopes = np.zeros(mandate.size)
    for soft in mandate.soft_limits:
        if isinstance(soft, SoftLinearLimit):
            limit = soft.limit
            value = limit.value(weights, mandate.holdings)
            excess = value - min(max(value, limit.low), limit.high)
            if abs(excess) >= _BINDING:
                slopes += np.sign(excess) * soft.rate * limit.coefficients
    return slopes


def _binding_rows(mandate: Mandate, weights: Floats) -> Floats:
    """Return the gradients of the limits that bind at `weights`, a row each. A new trade counts as a buy."""
    holdings = mandate.holdings
    rows = []
    for limit in (*mandate.limits, *(soft.limit for soft in mandate.soft_limits)):
        # A cap on tracking error is allowed for with its curvature, in `_Neighbourhood`.
        if not isinstance(limit, ScalarLimit) or not limit.is_convex or isinstance(limit, TrackingErrorLimit):
            continue
        value = limit.value(weights, holdings)
        if min(abs(value - limit.low), abs(value - limit.high)) < _BINDING:
            row = limit.gradient(weights, holdings)
            rows.append(row / (np.abs(row).max() or 1.0))
    return np.array(rows).reshape(-1, mandate.size)
