"""Branch and bound over the limits that are not convex. It is exact if it ends within its budget."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Bools, Floats
from vbport.solvers.discrete.semicontinuous import Answer, Pieces, Solved, Trials


class _Node(NamedTuple):
    lower: Floats
    upper: Floats
    counted: Bools  # Assets that take up one of `max_assets`, whatever their weight.
    paying: Bools  # Assets that pay their fee, whatever their trade.
    parent: Answer
    is_solved: bool = False  # The parent's answer is this node's too.


def branch_and_bound(trials: Trials[Solved], relaxed: Solved, solves: int) -> None:
    """Depth first, keeping the largest positions and orders first."""
    mandate, pieces, last = trials.mandate, trials.pieces, trials.count + solves
    nothing = np.zeros(mandate.size, dtype=bool)
    stack = [_Node(mandate.lower, mandate.upper, nothing, nothing, relaxed, True)]
    while stack and trials.count < last:
        node = stack.pop()
        if node.parent.objective >= trials.to_beat or (tight := _tighten(pieces, node)) is None:
            continue
        answer = tight.parent if tight.is_solved else trials.attempt(tight.lower, tight.upper, tight.paying)
        if answer is not None and answer.objective < trials.to_beat:
            stack.extend(_children(pieces, tight._replace(parent=answer, is_solved=False)))


def _tighten(pieces: Pieces, node: _Node) -> _Node | None:
    """Draw what follows from the bounds. None if they hold too many assets."""
    lower, upper, held = node.lower, node.upper, pieces.mandate.holdings
    counted, paying, is_solved = node.counted | (lower > 0) | (upper < 0), node.paying, node.is_solved
    if (count := np.count_nonzero(counted)) > pieces.most:
        return None
    if count == pieces.most:
        lower, upper = lower * 1.0, upper * 1.0
        lower[~counted] = upper[~counted] = 0.0
        is_solved = is_solved and not node.parent.weights[~counted].any()
    if (due := ((lower > held) | (upper < held)) & (pieces.fees > 0) & ~paying).any():
        paying, is_solved = paying | due, False
    return _Node(lower, upper, counted, paying, node.parent, is_solved)


def _children(pieces: Pieces, node: _Node) -> Iterator[_Node]:
    """Two nodes that between them keep every allowed portfolio. The likelier comes last."""
    weights, held = node.parent.weights, pieces.mandate.holdings
    if np.count_nonzero((weights != 0) | node.counted) > pieces.most and not pieces.allow(weights):
        asset = np.where(node.counted, -1.0, np.abs(weights)).argmax()
        yield _bounded(node, asset, 0.0, 0.0)
        yield node._replace(counted=_with(node.counted, asset), is_solved=True)
    elif (unpaid := pieces.charged(weights) & ~node.paying).any():
        asset = np.where(unpaid, np.abs(weights - held), -1.0).argmax()
        if pieces.exists[1, asset]:
            yield _bounded(node, asset, held[asset], held[asset])
        yield node._replace(paying=_with(node.paying, asset))
    else:
        below, above = pieces.neighbours(weights)
        asset = np.minimum(weights - below, above - weights).argmax()
        weight, under, over = weights[asset], below[asset], above[asset]
        sides = [(-np.inf, under), (over, np.inf)] if under != over else []
        for low, high in sides if over - weight < weight - under else reversed(sides):
            if low < np.inf and high > -np.inf:
                yield _bounded(node, asset, low, high)


def _bounded(node: _Node, asset: np.intp, low: float, high: float) -> _Node:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[asset], upper[asset] = max(lower[asset], low), min(upper[asset], high)
    return node._replace(lower=lower, upper=upper)


def _with(assets: Bools, asset: np.intp) -> Bools:
    more = assets.copy()
    more[asset] = True
    return more
