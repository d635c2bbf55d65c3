"""Branch and bound over the limits that are not convex. It is exact if it ends within its limit on solves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Bools, Floats
from vbport.solvers.discrete.semicontinuous import UNTRADED, SemicontinuousBounds
from vbport.solvers.discrete.subproblems import SolutionT, Subproblems, SubproblemSolution


class _BranchNode(NamedTuple):
    """A node of the search tree: a convex subproblem, and the discrete choices that led to it."""

    lower: Floats
    upper: Floats
    counted: Bools  # assets that count towards `max_assets`, whatever their weight
    pays_fee: Bools  # assets that pay their fee, whatever their trade
    parent: SubproblemSolution
    is_solved: bool = False  # The parent's solution is this node's too.


def branch_and_bound(subproblems: Subproblems[SolutionT], relaxed: SolutionT, max_solves: int) -> None:
    """Improve the incumbent by a depth-first search, which keeps the largest positions and orders first."""
    mandate = subproblems.mandate
    bounds = subproblems.bounds
    last_solve = subproblems.count + max_solves
    no_assets = np.zeros(mandate.size, dtype=bool)
    stack = [_BranchNode(mandate.lower, mandate.upper, no_assets, no_assets, relaxed, is_solved=True)]
    while stack and subproblems.count < last_solve:
        popped = stack.pop()
        if popped.parent.objective >= subproblems.cutoff:
            continue
        node = _propagate(bounds, popped)
        if node is None:
            continue
        solution = (
            node.parent if node.is_solved else subproblems.solve_within(node.lower, node.upper, node.pays_fee)
        )
        if solution is not None and solution.objective < subproblems.cutoff:
            stack.extend(_branch(bounds, node._replace(parent=solution, is_solved=False)))


def _propagate(bounds: SemicontinuousBounds, node: _BranchNode) -> _BranchNode | None:
    """Return the node with the holdings and fees that its bounds imply. None if it holds too many assets."""
    lower, upper, counted, pays_fee, parent, is_solved = node
    counted = counted | (lower > 0) | (upper < 0)
    count = np.count_nonzero(counted)
    if count > bounds.max_assets:
        return None
    if count == bounds.max_assets:
        lower = np.where(counted, lower, 0.0)
        upper = np.where(counted, upper, 0.0)
        is_solved = is_solved and not parent.weights[~counted].any()
    held = bounds.mandate.holdings
    newly_due = ((lower > held) | (upper < held)) & (bounds.fees > 0) & ~pays_fee
    if newly_due.any():
        pays_fee = pays_fee | newly_due
        is_solved = False
    return _BranchNode(lower, upper, counted, pays_fee, parent, is_solved)


def _branch(bounds: SemicontinuousBounds, node: _BranchNode) -> Iterator[_BranchNode]:
    """Yield child nodes that between them keep every feasible portfolio. The more promising comes last."""
    weights = node.parent.weights
    held = bounds.mandate.holdings
    if np.count_nonzero((weights != 0) | node.counted) > bounds.max_assets and not bounds.is_feasible(
        weights
    ):
        asset = np.where(node.counted, -1.0, np.abs(weights)).argmax()
        yield _with_bounds(node, asset, 0.0, 0.0)
        yield node._replace(counted=_including(node.counted, asset), is_solved=True)
        return
    unpaid = bounds.pays_fee(weights) & ~node.pays_fee
    if unpaid.any():
        asset = np.where(unpaid, np.abs(weights - held), -1.0).argmax()
        if bounds.exists[UNTRADED, asset]:
            yield _with_bounds(node, asset, held[asset], held[asset])
        yield node._replace(pays_fee=_including(node.pays_fee, asset))
        return
    below, above = bounds.nearest_feasible(weights)
    asset = np.minimum(weights - below, above - weights).argmax()
    if below[asset] == above[asset]:
        return
    sides = [(-np.inf, below[asset]), (above[asset], np.inf)]
    is_nearer_above = above[asset] - weights[asset] < weights[asset] - below[asset]
    for low, high in sides if is_nearer_above else reversed(sides):
        if low < np.inf and high > -np.inf:
            yield _with_bounds(node, asset, low, high)


def _with_bounds(node: _BranchNode, asset: np.intp, low: float, high: float) -> _BranchNode:
    """Return the node with one asset's bounds narrowed to [low, high]."""
    lower = node.lower.copy()
    upper = node.upper.copy()
    lower[asset] = max(lower[asset], low)
    upper[asset] = min(upper[asset], high)
    return node._replace(lower=lower, upper=upper)


def _including(mask: Bools, asset: np.intp) -> Bools:
    extended = mask.copy()
    extended[asset] = True
    return extended
