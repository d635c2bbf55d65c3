"""Local search from the incumbent, by swaps: a position or an order leaves, another enters, or both.

A quadratic surrogate estimates the effect of every swap at once, with the other weights adjusting to it, and
only the most promising are solved.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from vbport.mandates.limits import TrackingErrorLimit
from vbport.mandates.mandate import BOX_TERMS, Mandate
from vbport.mandates.terms import ScalarLimit
from vbport.numerics.arrays import Bools, Floats, Ints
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
_PENALTY = 1e5  # on leaving a binding limit, relative to an average asset's curvature
_TOLERANCE = 1e-9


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
        at_breakpoint = (weights == mandate.holdings) & (mandate.cost > 0)
        self.is_free = (weights > lower + _TOLERANCE) & (weights < upper - _TOLERANCE) & ~at_breakpoint
        self.free = np.flatnonzero(self.is_free)
        self.binding_rows = _binding_rows(mandate, weights)
        self.slopes, tracking_multiplier = self._lagrangian_gradient(surrogate.gradient(weights))
        self.risk_weight = surrogate.risk_weight + tracking_multiplier
        diagonal = self.risk_weight * surrogate.variances + surrogate.distance_weight
        typical = max(float(diagonal.mean()), 1e-6 * float(np.abs(self.slopes).max()), 1e-100)
        self.ridge = surrogate.distance_weight + 1e-7 * typical
        self.penalty = _PENALTY * typical
        free_rows = self._hessian_rows(self.free)
        self.inverse_hessian = np.linalg.inv(free_rows[:, self.free])
        self.response = self.inverse_hessian @ free_rows
        diagonal = diagonal + self.penalty * (self.binding_rows**2).sum(axis=0)
        self.curvature = np.maximum(
            diagonal - np.einsum("fi,fi->i", free_rows, self.response), 1e-7 * typical
        )

    def _lagrangian_gradient(self, gradient: Floats) -> tuple[Floats, float]:
        """Return the gradient with the binding limits' terms, and any tracking cap's multiplier."""
        mandate = self.bounds.mandate
        rows = self.binding_rows
        cap = mandate.tracking
        if cap is not None and cap.error(self.weights) > cap.limit * (1 - 1e-5):
            rows = np.vstack([rows, cap.risk.times(self.weights - cap.centre)])
        with_costs = gradient + self.cost_rates * np.sign(self.weights - mandate.holdings)
        multipliers = np.linalg.lstsq(rows[:, self.free].T, -with_costs[self.free], rcond=None)[0]
        tracking_multiplier = max(multipliers[len(self.binding_rows) :].sum(), 0.0)
        return np.asarray(gradient + multipliers @ rows), tracking_multiplier

    def _hessian_rows(self, assets: Ints) -> Floats:
        """Return these rows of the surrogate's Hessian, with a quadratic penalty for the binding limits."""
        rows = self.risk_weight * self.surrogate.covariance_rows(assets)
        rows[np.arange(len(assets)), assets] += self.ridge
        return np.asarray(rows + self.penalty * self.binding_rows[:, assets].T @ self.binding_rows)

    def improving_moves(self) -> tuple[Ints, Floats]:
        """Return the assets whose move alone is expected to help, the best first, and where each goes."""
        weights = self.weights
        leaving, destinations, leaving_changes = self._leaving_moves(None)
        entering, low, high, rates, fixed_costs = self._entering_moves()
        slope = self.slopes[entering] + rates
        curvature = self.curvature[entering]
        steps = np.clip(-slope / curvature, low - weights[entering], high - weights[entering])
        entering_changes = fixed_costs + steps * (slope + 0.5 * curvature * steps)
        entering_changes[np.abs(steps) < _TOLERANCE] = np.inf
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
        entering, low, high, rates, fixed_costs = self._entering_moves()
        slope, curvature = self._entering_derivatives(leaving, destinations, entering)
        steps = np.clip(-(slope + rates) / curvature, low - weights[entering], high - weights[entering])
        # The change in the objective, leaving × entering. In the last row none leaves, and in the
        # last column none enters.
        changes = leaving_changes[:, None] + fixed_costs + steps * (slope + rates + 0.5 * curvature * steps)
        positions_closed = (weights[leaving] != 0).astype(int) - (destinations != 0).astype(int)
        vacancies = self.bounds.max_assets - np.count_nonzero(weights) + np.append(positions_closed, 0)
        positions_opened = (weights[entering] == 0).astype(int)
        is_same_asset = np.append(leaving, -1)[:, None] == entering
        changes[(vacancies[:, None] < positions_opened) | is_same_asset | (np.abs(steps) < _TOLERANCE)] = (
            np.inf
        )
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
        """Return the proportional costs and fees of these assets, in the surrogate's units."""
        trades = np.abs(weights - self.bounds.mandate.holdings[assets])
        fees = np.where(trades > 0, self.surrogate.cost_weight * self.bounds.fees[assets], 0.0)
        return self.cost_rates[assets] * trades + fees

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
        curvature[is_free] = 1 / self.inverse_hessian[indices, indices]
        costs = self._costs(assets, destinations) - self._costs(assets, weights[assets])
        changes = costs + steps * (self.slopes[assets] + 0.5 * curvature * steps)
        ranking = np.argsort(changes, kind="stable")[:count]
        return assets[ranking], destinations[ranking], changes[ranking]

    def _entering_moves(self) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """Return fixed assets, an interval that each can enter, and its costs' slope and intercept there."""
        bounds = self.bounds
        weights = self.weights
        intervals, assets = np.nonzero(bounds.exists[INTERVALS] & self.is_fixed)
        segments = intervals + INTERVALS.start
        is_sale = (segments == LONG_SOLD) | (segments == SHORT_SOLD)
        rates = self.cost_rates[assets] * np.where(is_sale, -1.0, 1.0)
        trades = (weights - bounds.mandate.holdings)[assets]
        intercepts = rates * trades + self.surrogate.cost_weight * bounds.fees[assets]
        fixed_costs = intercepts - self._costs(assets, weights[assets])
        return assets, bounds.low[segments, assets], bounds.high[segments, assets], rates, fixed_costs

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


def _binding_rows(mandate: Mandate, weights: Floats) -> Floats:
    """Return the gradients of the limits that bind at `weights`, a row each. A new trade counts as a buy."""
    holdings = mandate.holdings
    rows = []
    for limit in mandate.limits:
        # A cap on tracking error is allowed for with its curvature, in `_Neighbourhood`.
        if not isinstance(limit, ScalarLimit) or not limit.is_convex or isinstance(limit, TrackingErrorLimit):
            continue
        value = limit.value(weights, holdings)
        if min(abs(value - limit.low), abs(value - limit.high)) < 1e-7:
            row = limit.gradient(weights, holdings)
            rows.append(row / (np.abs(row).max() or 1.0))
    return np.array(rows).reshape(-1, mandate.size)
