"""Fees on shorts and on a loan. Each is linear but for one corner, so linear mandates can stand in."""

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.box import COST
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.solvers.feasibility import feasible_point
from vbport.solvers.quadratic.active_set import Result
from vbport.solvers.quadratic.linear_mandate import solve_proportional

_ROUNDING = 1e-12


def solve_with_fees(mandate: Mandate, risk: Risk, reward: Floats, start: Floats | None) -> Result:
    """Minimise ½ wᵀΣw − reward·w + proportional costs + fees, under the linear limits."""
    linear, costs = mandate._replace(costs=None, tracking=None), mandate.costs
    if costs is None or not (costs.financing or costs.borrow.any()):
        return solve_proportional(linear, risk, reward, 1.0, start, polish=True)
    if not costs.financing or mandate.budget_high <= 1:
        return _solve_with_shorts(linear, costs.borrow, risk, reward, start)
    if mandate.budget_low >= 1:
        return _solve_with_shorts(linear, costs.borrow, risk, reward - costs.financing, start)
    # No fee, and a fee on the whole book, both understate it. Either is right where its answer agrees.
    has_loan = start is not None and bool(start.sum() > 1 + _ROUNDING)
    for is_charged in (has_loan, not has_loan):
        result = _solve_with_shorts(linear, costs.borrow, risk, reward - is_charged * costs.financing, start)
        loan = result.weights.sum() - 1
        if (loan if is_charged else -loan) >= -_ROUNDING:
            return result
    fully_invested = linear._replace(budget_low=1.0, budget_high=1.0)
    return _solve_with_shorts(fully_invested, costs.borrow, risk, reward, start)


def _solve_with_shorts(
    mandate: Mandate, borrow: Floats, risk: Risk, reward: Floats, start: Floats | None
) -> Result:
    """An asset that may have either sign becomes two: its long part, and a short part that pays the fee.

    Holding both only adds to costs, turnover and leverage, so the best answer never does.
    """
    size, reward = mandate.size, reward + borrow * (mandate.upper <= 0)
    split = np.flatnonzero((borrow > 0) & (mandate.lower < 0) & (mandate.upper > 0))
    if not len(split):
        return solve_proportional(mandate, risk, reward, 1.0, start, polish=True)
    assets, groups = np.concatenate((np.arange(size), split)), mandate.groups
    parts = mandate._replace(
        box=np.vstack([_in_parts(mandate.box[:COST], split), mandate.cost[assets]]),
        benchmark=np.zeros(len(assets)),
        groups=None if groups is None else groups._replace(coefficients=groups.coefficients.take(assets, 1)),
        bands=(),
        is_trial=True,
    )
    reward = np.concatenate((reward, reward[split] + borrow[split]))
    start = None if start is None else _in_parts(start, split)
    try:
        result = solve_proportional(parts, _repeated(risk, assets), reward, 1.0, start, polish=True)
    except InfeasibleError:
        if not mandate.is_trial:
            feasible_point(mandate)  # Names the conflict in the user's own assets.
        raise
    return result._replace(weights=np.bincount(assets, result.weights).astype(np.float64, copy=False))


def _in_parts(weights: Floats, split: Ints) -> Floats:
    """Along the last axis, the `split` assets keep their long parts, and their short parts follow."""
    size = weights.shape[-1]
    parts = np.empty((*weights.shape[:-1], size + len(split)))
    parts[..., :size] = weights
    parts[..., split] = np.maximum(weights[..., split], 0.0)
    parts[..., size:] = np.minimum(weights[..., split], 0.0)
    return parts


def _repeated(risk: Risk, assets: Ints) -> Risk:
    if isinstance(risk, LowRankRisk):
        # Each part has specific risk of its own, which is the same so long as one of the two is 0.
        return LowRankRisk(risk.specific[assets], risk.factors.take(assets, 1), risk.signs)
    return DenseRisk(risk.dense().take(assets, 0).take(assets, 1))
