"""The values that each weight may take under the limits that are not convex, and trials among them."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from vbport.errors import DivergenceError, InfeasibleError
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats

_SLACK = 1e-10
_STRICTLY = 1e-9  # An answer replaces another only if it is better by this share, so that ties stay put.


class Answer(Protocol):
    @property
    def weights(self) -> Floats: ...
    @property
    def objective(self) -> float: ...


Solved = TypeVar("Solved", bound=Answer)


class Pieces:
    """A weight is 0, is left as it is held, or lies in an interval: long or short, bought or sold.

    `low` and `high` have a row for each of these six and a column an asset. An empty piece has low > high.
    """

    def __init__(self, mandate: Mandate) -> None:
        self.mandate, self.most = mandate, mandate.terms.max_assets or mandate.size
        self.fees = np.zeros(mandate.size) if mandate.terms.per_order is None else mandate.terms.per_order
        held, least, order = mandate.holdings, mandate.terms.min_position, mandate.terms.min_trade
        zero, far = np.zeros(mandate.size), np.full(mandate.size, np.inf)
        stay = np.where(np.abs(held) >= least - _SLACK, held, np.nan)
        low = [zero, stay, np.maximum(held + order, least), zero + least, held + order, -far]
        high = [zero, stay, far, held - order, zero - least, np.minimum(held - order, -least)]
        self.low, self.high = np.maximum(low, mandate.lower), np.minimum(high, mandate.upper)
        self.high[2:] = np.where(self.low - self.high < _SLACK, np.maximum(self.low, self.high), self.high)[
            2:
        ]
        self.exists = self.low <= self.high
        self.low[~self.exists], self.high[~self.exists] = np.inf, -np.inf
        self.has_gaps = bool(least or order)

    def neighbours(self, weights: Floats) -> tuple[Floats, Floats]:
        """The nearest allowed value on each side, infinite if there is none. Both are an allowed weight."""
        if not self.has_gaps:
            return weights, weights
        inside = self._contain(weights).any(axis=0)
        below = np.where(self.high < weights, self.high, -np.inf).max(axis=0)
        above = np.where(self.low > weights, self.low, np.inf).min(axis=0)
        return np.where(inside, weights, below), np.where(inside, weights, above)

    def allow(self, weights: Floats) -> bool:
        if np.count_nonzero(weights) > self.most:
            return False
        return not self.has_gaps or bool(self._contain(weights).any(axis=0).all())

    def charged(self, weights: Floats) -> Bools:
        """The orders that pay a fee."""
        return np.asarray((weights != self.mandate.holdings) & (self.fees > 0))

    def around(self, weights: Floats) -> tuple[Floats, Floats]:
        """The widest bounds about allowed `weights` that keep them allowed, and add no holding or fee."""
        mandate = self.mandate
        held, least, order = mandate.holdings, mandate.terms.min_position, mandate.terms.min_trade
        lower, upper = mandate.lower, mandate.upper
        for centre, distance in ((0.0, least), (held, order)):
            if distance:
                lower = np.where(weights > centre, np.maximum(lower, centre + distance), lower)
                upper = np.where(weights < centre, np.minimum(upper, centre - distance), upper)
        pinned = (weights == 0) & ((np.abs(held) < order) | (least > 0 or self.most < mandate.size))
        pinned |= (weights == held) & ((self.fees > 0) | (order > 0))
        return np.where(pinned, weights, np.minimum(lower, upper)), np.where(pinned, weights, upper)

    def _contain(self, weights: Floats) -> Bools:
        inside: Bools = (self.low - _SLACK <= weights) & (weights <= self.high + _SLACK)
        inside[:2] &= self.low[:2] == weights
        return inside


class Trials(Generic[Solved]):
    """Solves the convex problem inside given bounds, and keeps the best answer that meets the whole mandate.

    Fees reach the objective as a cost that is already decided, so that each weighs them in its own units.
    """

    def __init__(self, mandate: Mandate, solve: Callable[[Mandate], Solved]) -> None:
        self.mandate, self.pieces, self.solve = mandate, Pieces(mandate), solve
        self.convex = mandate.relaxed()._replace(explains_conflicts=False)
        self.best: Solved | None = None
        self.to_beat, self.count = np.inf, 0
        self.seen: list[tuple[Floats, float, float]] = []  # weights, objective and fees of each answer
        self._settled: set[int] = set()

    def attempt(self, lower: Floats, upper: Floats, paying: Bools | None = None) -> Solved | None:
        """The answer within these bounds, with the fees of the `paying` assets. None if there is none."""
        self.count += 1
        mandate, fees = self.convex, 0.0 if paying is None else float(self.pieces.fees @ paying)
        if (
            (lower > upper).any()
            or lower.sum() > mandate.budget_high + 1e-12
            or upper.sum() < mandate.budget_low - 1e-12
        ):
            return None
        try:
            answer = self.solve(
                mandate.with_bounds(lower, upper)._replace(forced_cost=mandate.forced_cost + fees)
            )
        except (InfeasibleError, DivergenceError):
            return None
        self.note(answer, fees)
        return answer

    def among(self, allowed: Bools) -> Solved | None:
        """The answer if only the `allowed` assets may be held."""
        return self.attempt(*bounds_among(self.mandate, allowed))

    def settle(self, weights: Floats) -> bool:
        """Try the holdings and orders of allowed `weights`, at their best sizes. False if tried before."""
        (lower, upper), paying = self.pieces.around(weights), self.pieces.charged(weights)
        if (key := hash((lower + 0.0).tobytes() + (upper + 0.0).tobytes())) in self._settled:
            return False
        self._settled.add(key)
        answer = self.attempt(lower, upper, paying)
        if answer is not None and (self.pieces.charged(answer.weights) != paying).any():
            self.settle(answer.weights)
        return True

    def note(self, answer: Solved, fees: float = 0.0) -> None:
        weights, objective, pieces = answer.weights, answer.objective, self.pieces
        self.seen.append((weights, objective, fees))
        is_better = self.best is None or objective < self.to_beat
        if is_better and pieces.allow(weights) and float(pieces.fees @ pieces.charged(weights)) == fees:
            self.best, self.to_beat = answer, strictly_below(objective)


def bounds_among(mandate: Mandate, allowed: Bools) -> tuple[Floats, Floats]:
    """Bounds that hold the other assets at 0. They cross for one that must be held."""
    lower, upper = mandate.lower, mandate.upper
    return np.where(allowed, lower, np.maximum(lower, 0.0)), np.where(allowed, upper, np.minimum(upper, 0.0))


def strictly_below(objective: float) -> float:
    return objective - _STRICTLY * abs(objective) if np.isfinite(objective) else objective
