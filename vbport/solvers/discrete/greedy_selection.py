"""First answers under the limits that are not convex, by dropping small positions and orders in stages."""

import numpy as np

from vbport.numerics.arrays import Bools, Floats
from vbport.solvers.discrete.semicontinuous import Solved, Trials, strictly_below

_SWAP_SOLVES = 80
_ENTRANTS_A_SWAP = 3


def drop_holdings(trials: Trials[Solved], answer: Solved) -> Solved | None:
    """Meet `max_assets` alone, by dropping the smallest positions."""
    most, required = trials.pieces.most, _required(trials)
    while (held := np.count_nonzero(answer.weights)) > most:
        ranking = np.argsort(-np.where(required, np.inf, np.abs(answer.weights)), kind="stable")
        allowed = np.zeros(len(required), dtype=bool)
        allowed[ranking[: most + 2 * (held - most) // 3]] = True
        if (smaller := trials.among(allowed)) is None:
            return None
        answer = smaller
    return answer


def swap_holdings(trials: Trials[Solved], best: Solved) -> Solved:
    """Improve on an answer under `max_assets` alone. It needs no model of the objective."""
    last = trials.count + _SWAP_SOLVES
    while (better := _first_better_swap(trials, best, last)) is not None:
        best = better
    return best


def _first_better_swap(trials: Trials[Solved], best: Solved, last: int) -> Solved | None:
    """Bar one holding, smallest first, and try in its place the assets that the solver then turns to."""
    held, enough = best.weights != 0, strictly_below(best.objective)
    positions = np.flatnonzero(held & ~_required(trials))
    for leaving in positions[np.argsort(np.abs(best.weights[positions]))]:
        if trials.count >= last:
            break
        others = np.arange(len(held)) != leaving
        opened = trials.among(others)
        if opened is None or opened.objective >= enough:
            continue
        newcomers = np.where(held, 0.0, np.abs(opened.weights))
        for entering in np.argsort(-newcomers)[: min(_ENTRANTS_A_SWAP, int(np.count_nonzero(newcomers)))]:
            allowed = held & (others | (held.sum() < trials.pieces.most))
            allowed[entering] = True
            if (trial := trials.among(allowed)) is not None and trial.objective < enough:
                return trial
    return None


def _required(trials: Trials[Solved]) -> Bools:
    return (trials.mandate.lower > 0) | (trials.mandate.upper < 0)


def drop_orders(trials: Trials[Solved], weights: Floats, lower: Floats, upper: Floats) -> None:
    """From the best `weights` within these bounds, try ever fewer orders, until their fees no longer pay."""
    pieces, held, lost = trials.pieces, trials.mandate.holdings, 0
    while lost < 3:
        before = trials.to_beat
        if (rounded := _close_gaps(trials, weights, lower, upper)) is not None:
            trials.settle(rounded)
        lost = lost + 1 if trials.best is not None and trials.to_beat == before else 0
        orders = np.flatnonzero(
            pieces.charged(weights) & pieces.exists[1] & (lower <= held) & (held <= upper)
        )
        if not len(orders):
            return
        worth = (weights - held)[orders] ** 2 / pieces.fees[orders]
        dropped = np.isin(
            np.arange(len(held)), orders[np.argsort(worth, kind="stable")[: 1 + len(orders) // 5]]
        )
        lower, upper = np.where(dropped, held, lower), np.where(dropped, held, upper)
        if (answer := trials.attempt(lower, upper)) is None:
            return
        weights = answer.weights


def _close_gaps(trials: Trials[Solved], weights: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Move each weight that is too small a position or order to its nearer side, the clearest cases first."""
    for _ in range(2 * len(weights) + 2):
        below, above = trials.pieces.neighbours(weights)
        if not len(stray := np.flatnonzero(below != above)):
            return weights if trials.pieces.allow(weights) else None
        down = np.where(below >= lower, weights - below, np.inf)[stray]
        up = np.where(above <= upper, above - weights, np.inf)[stray]
        if np.isinf(nearer := np.minimum(down, up)).any():
            return None
        ranking, falls = np.argsort(nearer / np.maximum(down, up), kind="stable"), down <= up
        third, first = ranking[: 1 + len(stray) // 3], ranking[:1]
        for chosen, sides in ((third, falls), (first, falls), (first, ~falls)):
            falling, rising = stray[chosen[sides[chosen]]], stray[chosen[~sides[chosen]]]
            low, high = lower.copy(), upper.copy()
            high[falling], low[rising] = below[falling], above[rising]
            if np.isfinite([*below[falling], *above[rising]]).all() and (answer := trials.attempt(low, high)):
                weights, lower, upper = answer.weights, low, high
                break
        else:
            return None
    return None
