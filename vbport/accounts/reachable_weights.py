"""The weights nearest to a target that an account can reach, where some assets may not be bought or sold."""

from typing import NamedTuple

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.bounds import Bounds
from vbport.mandates.conflicts import check_bounds
from vbport.mandates.limits import BudgetLimit
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.solvers.quadratic.solve import project

_ROUNDING = 1e-12


class OrderRange(NamedTuple):
    """The hard limits on each order, in shares: minimum ≤ 0 ≤ maximum. An infinite end is no limit."""

    minimum: Floats
    maximum: Floats

    def one_way(self, flow: float) -> "OrderRange":
        """Return the range in which only a deposit buys, and only a withdrawal sells."""
        zeros = np.zeros(len(self.minimum))
        return OrderRange(self.minimum if flow < 0 else zeros, self.maximum if flow > 0 else zeros)


def reachable_weights(
    mandate: Mandate, targets: Floats, total: float, allowed: OrderRange, share_weights: Floats
) -> Floats:
    """Return the weights of least squared distance from `targets` that orders in the range can reach.

    They add up to `total`, or as nearly as the range allows. The mandate's other limits are kept if they can
    be. `share_weights` is the weight of one share of each asset.
    """
    holdings = mandate.holdings
    lowest = holdings + allowed.minimum * share_weights
    highest = holdings + allowed.maximum * share_weights
    is_reachable = (targets >= lowest - _ROUNDING) & (targets <= highest + _ROUNDING)
    if is_reachable.all() and abs(targets.sum() - total) <= _ROUNDING:
        return targets
    # No position changes its sign, and none grows that the target does not have.
    lower = np.where(targets >= 0, np.minimum(holdings, 0.0), -np.inf)
    upper = np.where(targets > 0, np.inf, np.maximum(holdings, 0.0))

    def nearest(limits: Mandate) -> Floats:
        low = np.maximum(lower, limits.lower).clip(lowest, highest)
        high = np.maximum(np.minimum(upper, limits.upper).clip(lowest, highest), low)
        budget = min(max(total, low.sum()), high.sum())
        if budget > max(total, 1.0) + _ROUNDING and limits.limits:
            raise InfeasibleError("the bounds need more money than there is.")
        bounded = limits.with_bounds(low, high).with_budget(budget, budget)
        check_bounds(bounded)
        return project(bounded, targets)

    convex = mandate.relaxed().without_costs().without(BudgetLimit)._replace(explains_conflicts=False)
    for limits in (convex, convex.only((Bounds,))):
        try:
            return nearest(limits)
        except InfeasibleError:
            continue  # The orders will warn of each limit that they pass.
    return nearest(convex.with_terms(()))
