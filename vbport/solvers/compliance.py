"""The smallest widening that makes a mandate feasible, for a backtest that markets have pushed out of it.

The limits on trades come first, then the budget, and then all the others. Within each of these tiers the
total violation is minimised, and spread evenly where there is a choice. An asset that may not be sold short
is never sold short to meet another limit.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.bounds import Bounds
from vbport.mandates.cost_terms import Cost
from vbport.mandates.limits import BudgetLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import Limit, ScalarLimit
from vbport.numerics.affine import stack
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import independent
from vbport.solvers.feasibility import minimise_quantity
from vbport.solvers.quadratic.general import solve_general

_EVENNESS = 1e-2  # the weight of the squared violations, beside their total
_PULL_TO_HOLDINGS = 1e-8  # It makes the weights unique, and is too small to add to a violation.


class _TotalViolation(Cost):
    """Σ v + ε Σ v², over the violations v of some limits, each in units of weight."""

    def __init__(self, limits: Sequence[Limit]) -> None:
        self.limits = limits

    def value(self, weights: Floats, holdings: Floats) -> float:
        violations = np.concatenate(
            [limit.violations(weights, holdings) / limit.scale for limit in self.limits]
        )
        return float(violations.sum() + _EVENNESS * violations @ violations)

    def add_to(self, program: PortfolioProgram) -> None:
        violations = stack([limit.violation_expressions(program) / limit.scale for limit in self.limits])
        program.add_cost(violations.sum() + _EVENNESS * program.sum_squares(violations))


def widened_mandates(mandate: Mandate) -> Iterator[Mandate]:
    """Yield ever wider mandates: first for the convex limits, and then for those that are not convex too."""
    widened, weights = _widen_convex_limits(mandate)
    yield widened
    discrete = [limit for limit in widened.limits if not limit.is_convex]
    if not discrete:
        return
    kept = [term for term in widened.terms.all if term not in discrete]
    # A minimum order is a limit on trades, and holding still always meets it.
    for limit in sorted(discrete, key=lambda limit: not limit.limits_trades):
        kept.append(_widen_discrete_limit(limit, widened.with_terms(kept)))
    yield widened.with_terms(kept)
    others = [term for term in widened.terms.all if term not in discrete]
    position_limits = [limit for limit in discrete if not limit.limits_trades]
    yield widened.with_terms(
        [*others, *(limit.widened_to(weights, mandate.holdings) for limit in position_limits)]
    )


def _widen_convex_limits(mandate: Mandate) -> tuple[Mandate, Floats]:
    """Return the mandate with its convex limits widened, and weights that meet those."""
    holdings = mandate.holdings
    convex = [limit for limit in mandate.limits if limit.is_convex and not limit.is_open]
    on_trades = [limit for limit in convex if limit.limits_trades]
    budgets: list[Limit] = [limit for limit in convex if isinstance(limit, BudgetLimit)]
    others = [limit for limit in convex if limit not in on_trades and limit not in budgets]
    floor = np.where(mandate.lower >= 0, np.minimum(holdings, 0.0), -np.inf)
    no_new_shorts = Bounds(floor, np.full(mandate.size, np.inf))
    weights = holdings
    kept: list[Limit] = []
    for tier in (on_trades, budgets, others):
        if any(limit.violations(weights, holdings).any() for limit in tier):
            problem = mandate.with_terms([no_new_shorts, *kept, _TotalViolation(tier)])
            risk = independent(mandate.size, _PULL_TO_HOLDINGS)
            weights = solve_general(problem, risk, _PULL_TO_HOLDINGS * holdings, 1.0).weights
        kept += tier
        kept = [limit.widened_to(weights, holdings) for limit in kept]
    return mandate.with_terms([*kept, *(term for term in mandate.terms.all if term not in convex)]), weights


def _widen_discrete_limit(limit: Limit, mandate: Mandate) -> Limit:
    """Return the limit, widened to the best that the mandate's limits allow, or else to the holdings."""
    if limit.limits_trades:
        return limit
    weights = mandate.holdings
    if isinstance(limit, ScalarLimit):
        try:
            weights = minimise_quantity(mandate, limit)
        except InfeasibleError:
            weights = mandate.holdings
    return limit.widened_to(weights, mandate.holdings)
