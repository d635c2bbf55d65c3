"""The exact minimum CVaR, where a portfolio's return is linear in its weights, by `MinRisk`'s solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.columnar import as_pandas
from vbport.errors import InfeasibleError
from vbport.mandates.bounds import Bounds
from vbport.mandates.limits import BudgetLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.term_set import TermSet
from vbport.numerics.arrays import Floats
from vbport.search.constrained.constraint_range import ConstraintRange
from vbport.search.portfolios.risk import check_tail, tail_risk
from vbport.search.portfolios.scenarios import read_scenarios
from vbport.search.results import labelled
from vbport.search.spaces.weights import Budget, Weights
from vbport.solvers.scenarios.returns import scenario_returns, with_return_floor
from vbport.solvers.scenarios.tail_risk import Tail, minimise_tail
from vbport.support.options import check_number


@dataclass(frozen=True, eq=False)
class LinearCVaRResult:
    """The portfolio of minimum CVaR. The fields are named as those of `minimize_cvar`'s result."""

    best_x: Any  # the weights: a Series if the scenarios were a DataFrame, else an array
    best_value: float  # their CVaR
    best_constraint: float  # their expected return
    var: float


def minimize_linear_cvar(
    scenarios: Any,
    min_return: float | None,
    *,
    tail: float = 0.05,
    lower: Any = 0.0,
    upper: Any = 1.0,
    budget: Budget = (0.0, 1.0),
) -> LinearCVaRResult:
    """Find the weights of minimum CVaR whose mean return is at least `min_return`. None means no floor.

    `scenarios` holds equally likely returns (scenarios × instruments), and `tail` is the share of worst
    outcomes. `lower`, `upper` and `budget` are as in `minimize_cvar`.

    Examples
    --------
    >>> best = minimize_linear_cvar(returns, 0.003, budget=1)  # the floor is a month's, as the rows are
    >>> weights, cvar = best.best_x, best.best_value
    """
    scenarios = as_pandas(scenarios, "scenarios")
    returns, _, columns = read_scenarios(scenarios)
    tail, means = check_tail(tail, len(returns)), returns.mean(axis=0)
    assets = columns if isinstance(scenarios, pd.DataFrame) else len(columns)
    space = Weights(assets, lower=lower, upper=upper, budget=budget)
    scale, nothing = float(np.abs(returns).mean()) or 1.0, np.zeros(space.size)
    terms = TermSet([Bounds(space.lower, space.upper), BudgetLimit(*space.budget)], nothing)
    mandate = Mandate(pd.RangeIndex(space.size), np.ones(space.size, bool), terms, nothing)
    if min_return is not None:
        floor, highest = check_number("min_return", min_return), _highest_return(means, space)
        if floor > highest + 1e-12 * scale:
            wanted, best = ConstraintRange(floor, np.inf).format_violation(highest)
            raise InfeasibleError(
                f"no portfolio has an expected return {wanted}. The best return is {best}. "
                "Lower `min_return`, or loosen the bounds."
            )
        mandate = with_return_floor(mandate, means, min(floor, highest))
    worst = Tail(max(tail * len(returns), 1.0))
    weights = minimise_tail(scenario_returns(returns, mandate), worst, None).weights + 0.0
    var, cvar = tail_risk(returns @ weights, tail)
    return LinearCVaRResult(labelled(weights, space), cvar, float(means @ weights), var)


def _highest_return(means: Floats, space: Weights) -> float:
    """Fill the best assets first, with as much as gains, within the budget."""
    order = np.argsort(-means)
    room = space.widths[order]
    spent = np.clip(space.lower.sum() + room[means[order] > 0].sum(), *space.budget) - space.lower.sum()
    return float(means @ space.lower + means[order] @ np.clip(spent - (room.cumsum() - room), 0.0, room))
