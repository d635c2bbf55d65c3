"""The least of a measure of risk that is piecewise linear: the mean of the worst losses, or drawdowns.

By Rockafellar and Uryasev, the mean of the worst k losses is the least of edge + Σ max(loss − edge, 0) / k.
A drawdown is the largest loss over the spans that end at its date. Only the scenarios and spans that have
been in or near the tail are put to the solver. Leaving others out can only lower the measure, so weights
whose tail has none of those are optimal.
"""

import math
from typing import NamedTuple, NoReturn

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.box import LOWER, UPPER
from vbport.numerics.arrays import Floats, Ints
from vbport.solvers.feasibility import feasible_point
from vbport.solvers.hinges import DualSimplex, Hinges, InteriorPoint, Optimum
from vbport.solvers.programme import FAR, Programme
from vbport.solvers.quadratic.proximal import snap
from vbport.solvers.scenarios.returns import Minimum, Outcomes

# How near to a bound, to zero or to its holding each solver leaves a weight that belongs there.
_SIMPLEX_BLUR, _INTERIOR_BLUR = 1e-11, 1e-6


class Tail(NamedTuple):
    """The mean of the worst `size` losses, which need not be whole. One on the edge then counts in part."""

    size: float
    of_drawdowns: bool = False  # Of summed returns, from a starting level of 0.
    from_zero: bool = False  # The edge is 0, so that the measure is the sum of all losses over `size`.

    def losses(self, earned: Floats) -> tuple[Floats, Ints]:
        """Each date's loss, and the first date of the span that it is over."""
        if not self.of_drawdowns:
            return -earned, np.arange(len(earned))
        levels = np.append(0.0, earned.cumsum())
        peaks = np.maximum.accumulate(levels)
        return (peaks - levels)[1:], np.maximum.accumulate(np.arange(len(levels)) * (levels == peaks))[1:]

    def edge(self, losses: Floats) -> float:
        place = max(len(losses) - 1 - math.floor(self.size + 1e-9), 0)
        return 0.0 if self.from_zero else float(np.partition(losses, place)[place])

    def value(self, earned: Floats) -> float:
        losses = self.losses(earned)[0]
        edge = self.edge(losses)
        return edge + float(np.maximum(losses - edge, 0.0).sum()) / self.size


def minimise_tail(outcomes: Outcomes, tail: Tail, start: Floats | None) -> Minimum:
    return minimise_with_odds(outcomes, tail, start)[0]


def minimise_with_odds(outcomes: Outcomes, tail: Tail, start: Floats | None) -> tuple[Minimum, Floats]:
    """Also the probabilities, of some of the scenarios, under which no weights expect a lower loss."""
    mandate = outcomes.mandate
    search = _Search(outcomes, tail)
    found = search.run(np.full(mandate.size, 1 / mandate.size) if start is None else start)
    if found is None:
        _refuse(outcomes)
    (variables, bound, odds), blur = found
    weights = variables[: mandate.size]
    if np.abs(weights).max() > 0.99 * FAR:
        raise InfeasibleError(
            "the best portfolio is infinitely large: some mix of the assets gains even in its worst "
            "scenarios, as happens with few rows. Set finite `lower` and `upper` bounds, or `max_gross`."
        )
    weights = _sharpen(search, weights, blur)
    value = tail.value(outcomes.at(weights))
    gap = max(value - search.unit * bound, 0.0)
    return Minimum(weights, gap, gap <= 1e-6 * max(search.unit, abs(value)), value, search.rounds), odds


def _sharpen(search: "_Search", weights: Floats, blur: float) -> Floats:
    """Put weights exactly on their corners. Where that breaks a limit, solve again for the others."""
    outcomes = search.outcomes
    mandate = outcomes.mandate
    for distance in (blur, blur / 100):
        sharp = weights.copy()
        snap(sharp, mandate.box, distance)
        if not any(mandate.breaches(sharp, 1e-10)):
            return sharp
        box, pinned = mandate.box.copy(), (sharp != weights)
        box[LOWER, pinned] = box[UPPER, pinned] = sharp[pinned]
        narrow = _Search(outcomes._replace(mandate=mandate._replace(box=box)), search.tail, search.spans)
        if (found := narrow.run(sharp)) is not None:
            snap(sharp := found[0].variables[: mandate.size], box, _SIMPLEX_BLUR)
            if not any(mandate.breaches(sharp := np.where(pinned, box[LOWER], sharp))):
                return sharp
    snap(weights, mandate.box, _SIMPLEX_BLUR)
    if any(mandate.breaches(weights)):
        _refuse(outcomes)
    return weights


def _refuse(outcomes: Outcomes) -> NoReturn:
    feasible_point(outcomes.mandate)
    raise InfeasibleError(
        "the solver found no portfolio inside the limits, which leave almost no room. Loosen the tightest."
    )


class _Search:
    """A span from `first` to `last` is known by the number last × (scenarios + 1) + first."""

    def __init__(self, outcomes: Outcomes, tail: Tail, spans: Ints | None = None) -> None:
        self.outcomes, self.tail, self.unit, self.rounds = outcomes, tail, outcomes.unit, 0
        self.spans = np.zeros(0, np.int64) if spans is None else spans
        slopes, base, mandate = outcomes
        self.programme = programme = Programme(mandate, self.unit)
        edge, live = programme.add_variables(1), np.flatnonzero((mandate.lower != 0) | (mandate.upper != 0))
        if tail.from_zero or tail.of_drawdowns:
            programme.require("zero" if tail.from_zero else "positive", edge, [1.0])
        self.price = np.zeros(programme.width)
        self.price[edge] = 1.0
        self.columns = np.concatenate([live, programme.spend, edge])
        # A scenario's loss: the coefficients of the weights and of `spend`, and a constant.
        self.terms = np.c_[slopes[:, live] / -self.unit, np.ones(len(base)), base / -self.unit]
        if tail.of_drawdowns:
            self.terms = np.vstack([np.zeros(len(live) + 2), self.terms.cumsum(axis=0)])

    def run(self, guess: Floats) -> tuple[Optimum, float] | None:
        """The optimum, in units of `unit`, and the blur in its weights."""
        tail, count = self.tail, len(self.outcomes.base)
        self.spans = np.union1d(self.spans, self._near_tail(guess)[0])
        if self.programme.is_linear:
            shared = count if tail.of_drawdowns and tail.size > 1 else 0
            if found := self._generate(DualSimplex(self.programme, self.price, 1 / tail.size, shared)):
                return found, _SIMPLEX_BLUR
            feasible_point(self.outcomes.mandate)
        if tail.of_drawdowns:
            found = self._recur()
        else:
            found = self._generate(InteriorPoint(self.programme, self.price, 1 / tail.size))
        return None if found is None else (found, _INTERIOR_BLUR)

    def _recur(self) -> Optimum | None:
        """An interior point starts afresh each round, so it takes every date at once, each from the last."""
        programme, terms = self.programme, np.diff(self.terms, axis=0)
        count, self.rounds = len(terms), self.rounds + 1
        falls, ones = programme.add_variables(count + 1), np.ones(count)
        programme.require("positive", falls[:, None], [1.0])
        columns = np.c_[np.tile(self.columns[:-1], (count, 1)), falls[1:], falls[:-1]]
        programme.require("positive", columns, np.c_[-terms[:, :-1], ones, -ones], -terms[:, -1])
        hinges = InteriorPoint(programme, np.append(self.price, np.zeros(count + 1)), 1 / self.tail.size)
        hinges.add(
            falls[1:], np.c_[falls[1:], np.full(count, self.columns[-1])], np.c_[ones, -ones], 0 * ones
        )
        return hinges.solve()

    def _generate(self, hinges: Hinges) -> Optimum | None:
        new = self.spans
        while True:
            last, first = np.divmod(new, len(self.outcomes.base) + 1)
            terms = self.terms[last + 1] - self.terms[first] if self.tail.of_drawdowns else self.terms[last]
            hinges.add(last, self.columns, np.c_[terms[:, :-1], -np.ones(len(new))], terms[:, -1])
            self.rounds += 1
            if (optimum := hinges.solve()) is None:
                return None
            weights = optimum.variables[self.programme.weights]
            spans, losses = self._near_tail(weights)
            absent = ~np.isin(spans, self.spans)
            if not (losses[absent] > self.unit * (optimum.variables[self.columns[-1]] + 1e-10)).any():
                return optimum
            new = spans[absent]
            self.spans = np.append(self.spans, new)

    def _near_tail(self, weights: Floats) -> tuple[Ints, Floats]:
        """The spans of the worst losses at these weights, with some to spare, and those losses."""
        tail = self.tail
        losses, firsts = tail.losses(self.outcomes.at(weights))
        order = np.argsort(-losses)
        if tail.from_zero:
            dates = order
        elif tail.of_drawdowns:
            # The worst dates are mostly of one fall, so the troughs of the next few join them.
            troughs = order[np.sort(np.unique(firsts[order], return_index=True)[1])]
            dates = np.union1d(order[: int(1.2 * tail.size) + 3], troughs[:10])
        else:
            dates = order[: int(1.5 * tail.size) + 60]
        return dates * (len(losses) + 1) + firsts[dates], losses[dates]
