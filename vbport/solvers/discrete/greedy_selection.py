"""Greedy selection of assets and orders, which gives the discrete search its first feasible solutions."""

import numpy as np

from vbport.numerics.arrays import Bools, Floats
from vbport.solvers.discrete.semicontinuous import UNTRADED
from vbport.solvers.discrete.subproblems import SolutionT, Subproblems, has_curved_limit, improvement_cutoff

_MAX_SWAP_SOLVES = 80
_CANDIDATES_PER_SWAP = 3
_EMPHASES_ON_HOLDINGS = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0, 1e6)
_MAX_TO_ROUND_SINGLY = 60
_SHORTLIST = 40  # assets beyond `max_assets`
_PATIENCE = 3  # rounds of dropping orders that may fail to improve the incumbent


def drop_holdings(subproblems: Subproblems[SolutionT], solution: SolutionT) -> SolutionT | None:
    """Meet `max_assets` alone, by dropping the smallest positions in stages. None if that is infeasible."""
    max_assets = subproblems.bounds.max_assets
    while (count := int(np.count_nonzero(solution.weights))) > max_assets:
        smaller = _keep_largest(subproblems, solution.weights, max_assets + 2 * (count - max_assets) // 3)
        if smaller is None:
            return None
        solution = smaller
    return solution


def _keep_largest(subproblems: Subproblems[SolutionT], weights: Floats, count: int) -> SolutionT | None:
    """Solve on the `count` largest positions. Selling uses up turnover, so holdings count too if need be."""
    mandate = subproblems.mandate
    required = _required_assets(subproblems)
    held = np.abs(mandate.holdings)
    for emphasis in _EMPHASES_ON_HOLDINGS if mandate.terms.max_turnover < np.inf else (0.0,):
        ranking = np.argsort(-np.where(required, np.inf, np.abs(weights) + emphasis * held), kind="stable")
        solution = subproblems.solve_on_support(np.isin(np.arange(mandate.size), ranking[:count]))
        if solution is not None:
            return solution
    return None


def swap_holdings(subproblems: Subproblems[SolutionT], best: SolutionT, relaxed: SolutionT) -> SolutionT:
    """Improve a solution under `max_assets` alone, by swapping assets. It needs no model of the objective."""
    last_solve = subproblems.count + _MAX_SWAP_SOLVES
    shortlist = _shortlist(relaxed.weights, subproblems.bounds.max_assets)
    while (better := _first_improving_swap(subproblems, best, shortlist, last_solve)) is not None:
        best = better
    return best


def _shortlist(relaxed: Floats, max_assets: int) -> Bools:
    """Return the assets that a swap may bring in: the relaxation's largest, if it holds many to spare."""
    size = len(relaxed)
    spare = int(np.count_nonzero(relaxed)) - max_assets
    if size < 2 * (max_assets + _SHORTLIST) or spare < _SHORTLIST // 4:
        return np.ones(size, dtype=bool)
    largest = np.argsort(-np.abs(relaxed), kind="stable")[: max_assets + min(spare, _SHORTLIST)]
    return np.isin(np.arange(size), largest)


def _first_improving_swap(
    subproblems: Subproblems[SolutionT], best: SolutionT, shortlist: Bools, last_solve: int
) -> SolutionT | None:
    """Exclude one holding, smallest first, and try in its place the assets that the relaxation then buys."""
    held = best.weights != 0
    cutoff = improvement_cutoff(best.objective)
    is_full = held.sum() >= subproblems.bounds.max_assets
    positions = np.flatnonzero(held & ~_required_assets(subproblems))
    for leaving in positions[np.argsort(np.abs(best.weights[positions]))]:
        if subproblems.count >= last_solve:
            break
        others = np.arange(len(held)) != leaving
        relaxed = subproblems.solve_on_support(others & (shortlist | held))
        if relaxed is None or relaxed.objective >= cutoff:
            continue
        new_sizes = np.where(held, 0.0, np.abs(relaxed.weights))
        candidates = min(_CANDIDATES_PER_SWAP, int(np.count_nonzero(new_sizes)))
        for entering in np.argsort(-new_sizes)[:candidates]:
            support = held & others if is_full else held.copy()
            support[entering] = True
            swapped = subproblems.solve_on_support(support)
            if swapped is not None and swapped.objective < cutoff:
                return swapped
    return None


def _required_assets(subproblems: Subproblems[SolutionT]) -> Bools:
    """Return the assets whose bounds exclude 0."""
    return (subproblems.mandate.lower > 0) | (subproblems.mandate.upper < 0)


def drop_orders(subproblems: Subproblems[SolutionT], weights: Floats, lower: Floats, upper: Floats) -> None:
    """Try ever fewer orders, from the optimal `weights` within these bounds, until that stops helping."""
    bounds = subproblems.bounds
    held = subproblems.mandate.holdings
    failures = 0
    while failures < _PATIENCE:
        previous_cutoff = subproblems.cutoff
        rounded = _round_to_minimum_sizes(subproblems, weights, lower, upper)
        if rounded is not None:
            subproblems.reoptimise(rounded)
        has_failed = subproblems.incumbent is not None and subproblems.cutoff == previous_cutoff
        failures = failures + 1 if has_failed else 0
        may_stay_untraded = bounds.exists[UNTRADED] & (lower <= held) & (held <= upper)
        orders = np.flatnonzero(bounds.pays_fee(weights) & may_stay_untraded)
        if not len(orders):
            return
        benefit_per_fee = (weights - held)[orders] ** 2 / bounds.fees[orders]
        weakest = orders[np.argsort(benefit_per_fee, kind="stable")[: 1 + len(orders) // 5]]
        dropped = np.isin(np.arange(len(held)), weakest)
        lower = np.where(dropped, held, lower)
        upper = np.where(dropped, held, upper)
        solution = subproblems.solve_within(lower, upper)
        # It pays no fees yet, so it bounds the objective with these orders or fewer.
        if solution is None or solution.objective >= subproblems.cutoff:
            return
        weights = solution.weights


def _round_to_minimum_sizes(
    subproblems: Subproblems[SolutionT], weights: Floats, lower: Floats, upper: Floats
) -> Floats | None:
    """Round each position or order that is too small to its nearer feasible side, the clearest cases first.

    The others are optimised again after each stage. Return None if no feasible weights are reached.
    """
    for _ in range(2 * len(weights) + 2):
        below, above = subproblems.bounds.nearest_feasible(weights)
        infeasible = np.flatnonzero(below != above)
        if not len(infeasible):
            return weights if subproblems.bounds.is_feasible(weights) else None
        distance_down = np.where(below >= lower, weights - below, np.inf)[infeasible]
        distance_up = np.where(above <= upper, above - weights, np.inf)[infeasible]
        nearer = np.minimum(distance_down, distance_up)
        if np.isinf(nearer).any():
            return None
        ranking = np.argsort(nearer / np.maximum(distance_down, distance_up), kind="stable")
        is_nearer_below = distance_down <= distance_up
        third = ranking[: 1 + len(infeasible) // 3]
        first = ranking[:1]
        stages = [(third, is_nearer_below)]
        # A curved limit that a third cannot keep is better met from the weights that come nearest to it.
        if not has_curved_limit(subproblems.mandate) or len(infeasible) <= _MAX_TO_ROUND_SINGLY:
            stages += [(first, is_nearer_below), (first, ~is_nearer_below)]
        for chosen, rounds_down in stages:
            falling = infeasible[chosen[rounds_down[chosen]]]
            rising = infeasible[chosen[~rounds_down[chosen]]]
            if not np.isfinite([*below[falling], *above[rising]]).all():
                continue
            new_lower = lower.copy()
            new_upper = upper.copy()
            new_lower[rising] = above[rising]
            new_upper[falling] = below[falling]
            solution = subproblems.solve_within(new_lower, new_upper)
            if solution is not None:
                weights = solution.weights
                lower = new_lower
                upper = new_upper
                break
        else:
            return None
    return None
