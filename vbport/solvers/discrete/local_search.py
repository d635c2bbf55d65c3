"""Improving an answer by exchanges: a position or an order is dropped, another is made, or both.

A quadratic surrogate prices every exchange at once, with the other weights adjusting to it, and only the
most promising are solved.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from vbport.mandates.limits import TrackingErrorLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.terms import ScalarLimit
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.solvers.discrete.semicontinuous import Pieces, Solved, Trials
from vbport.solvers.discrete.surrogate import Surrogate

_PATIENCE = 12  # exchanges that are solved in vain before the search ends
_MOST_LEAVERS = 120
_STIFFNESS = 1e5  # of a limit that binds, beside an average asset's curvature
_TOUCHING = 1e-9


def exchange(trials: Trials[Solved], surrogate: Surrogate, solves: int) -> None:
    last, tried = trials.count + solves, None
    while (best := trials.best) is not tried and best is not None and trials.count < last:
        tried = best
        surrogate.fit(trials.seen, best.weights, best.objective)
        proposals = _Neighbourhood(trials.pieces, surrogate, best.weights).proposals()
        for _ in islice(filter(trials.settle, proposals), _PATIENCE):
            if trials.best is not best:
                break


class _Neighbourhood:
    """The surrogate about `weights`, where the free ones adjust and the limits that bind go on binding."""

    def __init__(self, pieces: Pieces, surrogate: Surrogate, weights: Floats) -> None:
        self.pieces, self.surrogate, self.weights = pieces, surrogate, weights
        mandate, (lower, upper) = pieces.mandate, pieces.around(weights)
        self.rates, self.pinned = surrogate.thrift * mandate.cost, lower == upper
        at_kink = (weights == mandate.holdings) & (mandate.cost > 0)
        self.is_free = (weights > lower + _TOUCHING) & (weights < upper - _TOUCHING) & ~at_kink
        self.free = free = np.flatnonzero(self.is_free)
        self.limits, self.aversion = _binding(mandate, weights), surrogate.aversion
        self.slopes = self._priced(surrogate.gradient(weights))
        own = self.aversion * surrogate.variances + surrogate.pull
        typical = max(float(own.mean()), 1e-6 * float(np.abs(self.slopes).max()), 1e-100)
        self.pull, self.stiffness = surrogate.pull + 1e-7 * typical, _STIFFNESS * typical
        coupling = self._curvatures(free)
        self.give = np.linalg.inv(coupling[:, free])
        self.response = self.give @ coupling  # free × assets: the fall in each for a rise in any other
        own = own + self.stiffness * (self.limits**2).sum(axis=0)
        self.curvature = np.maximum(own - np.einsum("fi,fi->i", coupling, self.response), 1e-7 * typical)

    def _priced(self, gradient: Floats) -> Floats:
        """The gradient less the binding limits' multipliers. A tracking cap's adds to the aversion."""
        mandate, rows = self.pieces.mandate, self.limits
        cap = mandate.tracking
        if cap is not None and cap.error(self.weights) > cap.limit * (1 - 1e-5):
            rows = np.vstack([rows, cap.risk.times(self.weights - cap.centre)])
        whole = gradient + self.rates * np.sign(self.weights - mandate.holdings)
        prices = np.linalg.lstsq(rows[:, self.free].T, -whole[self.free], rcond=None)[0]
        self.aversion += max(prices[len(self.limits) :].sum(), 0.0)
        return np.asarray(gradient + prices @ rows)

    def _curvatures(self, assets: Ints) -> Floats:
        rows = self.aversion * self.surrogate.covariances(assets)
        rows[np.arange(len(assets)), assets] += self.pull
        return np.asarray(rows + self.stiffness * self.limits[:, assets].T @ self.limits)

    def proposals(self) -> Iterator[Floats]:
        """Allowed weights that differ in one or two assets, the most promising first."""
        pieces, weights = self.pieces, self.weights
        leavers, ends, alone = self._departures()
        entrants, low, high, rates, fixed = self._entries()
        slope, curvature = self._after(leavers, ends, entrants)
        steps = np.clip(-(slope + rates) / curvature, low - weights[entrants], high - weights[entrants])
        changes = alone[:, None] + fixed + steps * (slope + rates + 0.5 * curvature * steps)
        # The last row has no leaver, and the last column no entrant.
        room = (
            pieces.most - np.count_nonzero(weights) + np.append((weights[leavers] != 0) * 1 - (ends != 0), 0)
        )
        barred = (room[:, None] < (weights[entrants] == 0)) | (np.append(leavers, -1)[:, None] == entrants)
        changes[barred | (np.abs(steps) < _TOUCHING)] = np.inf
        changes = np.column_stack([changes, np.where(room < 0, np.inf, alone)])
        changes[-1, -1] = np.inf
        best = np.argpartition(changes.ravel(), min(20 * _PATIENCE, changes.size - 1))[: 20 * _PATIENCE]
        for place in best[np.lexsort((best, changes.flat[best]))]:
            row, column = divmod(int(place), changes.shape[1])
            if not changes[row, column] < np.inf:
                return
            proposal = weights.copy()
            if row < len(leavers):
                proposal[leavers[row]] = ends[row]
            if column < len(entrants):
                proposal[entrants[column]] += steps[row, column]
            if pieces.allow(proposal):
                yield proposal

    def _costs(self, assets: Ints, weights: Floats) -> Floats:
        trades = np.abs(weights - self.pieces.mandate.holdings[assets])
        return self.rates[assets] * trades + self.surrogate.thrift * self.pieces.fees[assets] * (trades > 0)

    def _departures(self) -> tuple[Ints, Floats, Floats]:
        """Assets that can go to 0 or back to their holding, where to, and what that alone would cost."""
        pieces, weights, held = self.pieces, self.weights, self.pieces.mandate.holdings
        matters = (pieces.fees > 0) | (pieces.mandate.terms.min_trade > 0)
        possible = pieces.exists[:2] & (pieces.low[:2] != weights)
        possible[1] &= matters & (held != 0)
        kinds, assets = np.nonzero(possible)
        ends = pieces.low[kinds, assets]
        steps, curvature = ends - weights[assets], self.curvature[assets]
        is_free, places = self._among_free(assets)
        curvature[is_free] = 1 / self.give[places, places]
        costs = self._costs(assets, ends) - self._costs(assets, weights[assets])
        alone = costs + steps * (self.slopes[assets] + 0.5 * curvature * steps)
        kept = np.argsort(alone, kind="stable")[:_MOST_LEAVERS]
        return assets[kept], ends[kept], np.append(alone[kept], 0.0)

    def _entries(self) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """Pinned assets, an interval that each can move into, and the slope and level of its costs there."""
        pieces, weights, held = self.pieces, self.weights, self.pieces.mandate.holdings
        kinds, assets = np.nonzero(pieces.exists[2:] & self.pinned)
        rates = self.rates[assets] * np.where(kinds % 2, -1.0, 1.0)
        fixed = rates * (weights - held)[assets] + self.surrogate.thrift * pieces.fees[assets]
        low, high = pieces.low[kinds + 2, assets], pieces.high[kinds + 2, assets]
        return assets, low, high, rates, fixed - self._costs(assets, weights[assets])

    def _after(self, leavers: Ints, ends: Floats, entrants: Ints) -> tuple[Floats, Floats]:
        """Each entrant's slope and curvature once each leaver has gone, and last if none has."""
        steps, (is_free, places) = (ends - self.weights[leavers])[:, None], self._among_free(leavers)
        slope = np.tile(self.slopes[entrants], (len(leavers) + 1, 1))
        curvature = np.tile(self.curvature[entrants], (len(leavers) + 1, 1))
        response = self.response[:, entrants]
        resistance = response[places] / self.give[places, places][:, None]
        slope[:-1][is_free] += steps[is_free] * resistance
        curvature[:-1][is_free] += response[places] * resistance
        coupling = self._curvatures(leavers[~is_free])
        slope[:-1][~is_free] += steps[~is_free] * (coupling[:, entrants] - coupling[:, self.free] @ response)
        return slope, curvature

    def _among_free(self, assets: Ints) -> tuple[Bools, Ints]:
        is_free = self.is_free[assets]
        return is_free, np.searchsorted(self.free, assets[is_free])


def _binding(mandate: Mandate, weights: Floats) -> Floats:
    """The coefficients of the linear limits that `weights` touch, a row each. A new trade counts as a buy."""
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
