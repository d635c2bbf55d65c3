"""The quadratic program with borrow fees and financing costs, reduced to programs without them.

Each of these costs is linear on either side of one breakpoint.
"""

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.bounds import Bounds
from vbport.mandates.mandate import Mandate
from vbport.mandates.term_set import TermSet
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.solvers.feasibility import feasible_point
from vbport.solvers.quadratic.linear_mandate import LINEAR_TERMS, solve_subproblem
from vbport.solvers.quadratic.result import QuadraticResult

_ROUNDING = 1e-12


def solve_with_holding_costs(
    mandate: Mandate, risk: Risk, reward: Floats, start: Floats | None
) -> QuadraticResult:
    """Minimise ½ wᵀΣw − reward·w + proportional and holding costs, under the linear limits."""
    linear = mandate.only(LINEAR_TERMS)
    borrow = mandate.terms.borrow
    financing = mandate.terms.financing
    if not financing or mandate.budget_high <= 1:
        return _solve_with_borrow_fees(linear, borrow, risk, reward, start)
    if mandate.budget_low >= 1:
        return _solve_with_borrow_fees(linear, borrow, risk, reward - financing, start)
    # Charging nothing, and charging Σw − 1 whatever its sign, both understate the cost. Either is exact
    # if the sign of the loan in its solution is the one assumed.
    has_loan = start is not None and bool(start.sum() > 1 + _ROUNDING)
    for is_charged in (has_loan, not has_loan):
        net_reward = reward - financing if is_charged else reward
        result = _solve_with_borrow_fees(linear, borrow, risk, net_reward, start)
        loan = result.weights.sum() - 1
        is_consistent = loan >= -_ROUNDING if is_charged else loan <= _ROUNDING
        if is_consistent:
            return result
    return _solve_with_borrow_fees(linear.with_budget(1.0, 1.0), borrow, risk, reward, start)


def _solve_with_borrow_fees(
    mandate: Mandate, borrow: Floats | None, risk: Risk, reward: Floats, start: Floats | None
) -> QuadraticResult:
    """Solve with borrow fees, by splitting each asset that may have either sign into a long and a short part.

    Holding both only adds to costs, turnover and leverage, so the optimum never does.
    """
    if borrow is None:
        return solve_subproblem(mandate, risk, reward, start)
    reward = reward + np.where(mandate.upper <= 0, borrow, 0.0)
    split = np.flatnonzero((borrow > 0) & (mandate.lower < 0) & (mandate.upper > 0))
    if not len(split):
        return solve_subproblem(mandate, risk, reward, start)
    assets = np.concatenate((np.arange(mandate.size), split))
    bounds = Bounds(_long_then_short(mandate.lower, split), _long_then_short(mandate.upper, split))
    others = [term.take(assets) for term in mandate.terms.all if not isinstance(term, Bounds)]
    terms = TermSet([bounds, *others], _long_then_short(mandate.holdings, split))
    doubled = mandate._replace(terms=terms, benchmark=np.zeros(len(assets)), explains_conflicts=False)
    reward = np.concatenate((reward, reward[split] + borrow[split]))
    start = None if start is None else _long_then_short(start, split)
    try:
        result = solve_subproblem(doubled, _repeat_assets(risk, assets), reward, start)
    except InfeasibleError:
        if mandate.explains_conflicts:
            feasible_point(mandate)  # It names the conflict in the user's own assets.
        raise
    return result._replace(weights=np.bincount(assets, result.weights).astype(np.float64, copy=False))


def _long_then_short(weights: Floats, split: Ints) -> Floats:
    """Return the weights with the long parts of the `split` assets in place, and their short parts after."""
    parts = np.concatenate((weights, np.minimum(weights[split], 0.0)))
    parts[split] = np.maximum(weights[split], 0.0)
    return parts


def _repeat_assets(risk: Risk, assets: Ints) -> Risk:
    """Return the covariance of `assets`, in which an asset may appear twice."""
    if isinstance(risk, LowRankRisk):
        # Each part has specific risk of its own, which is the same so long as one of the two is 0.
        return LowRankRisk(risk.specific[assets], risk.factors.take(assets, 1), risk.signs)
    return DenseRisk(risk.dense().take(assets, 0).take(assets, 1))
