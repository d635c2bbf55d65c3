"""The quadratic problem under linear limits and proportional costs, by the solver that suits it."""

import numpy as np

from vbport.errors import DataError, InfeasibleError
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, for_kernel
from vbport.numerics.risk import LowRankRisk, Risk
from vbport.solvers.quadratic.active_set import Result, solve_general
from vbport.solvers.quadratic.box import UNBOUNDED, solve_box
from vbport.solvers.quadratic.low_rank import solve_low_rank

# A gap this small, beside the terms of the gradient, is convergence.
RELATIVE_GAP = 1e-8
_NO_PRICES = np.empty(0)


def solve_proportional(
    mandate: Mandate, risk: Risk, reward: Floats, aversion: float, start: Floats | None, polish: bool = False
) -> Result:
    """Minimise (λ/2) wᵀΣw − reward·w + proportional costs. `polish` refines even a start that would pass."""
    if isinstance(risk, LowRankRisk):
        return solve_low_rank(mandate, risk, reward, aversion, start)
    if not mandate.is_box:
        return solve_general(mandate, risk, reward, aversion, start, polish=polish)
    weights = np.zeros(len(reward)) if start is None else np.array(start, dtype=np.float64)
    low, high = mandate.budget_low, mandate.budget_high
    gap, scale = solve_box(
        for_kernel(risk.dense()), reward, aversion, mandate.box, low, high, weights, start is not None
    )
    return Result(weights, gap, scale, _NO_PRICES)


def refuse_runaway(weights: Floats, gap: float) -> None:
    gross = np.abs(weights).sum(axis=-1).max(initial=0.0)
    if gross >= UNBOUNDED:
        raise InfeasibleError(
            "the best portfolio is infinitely large: some mix of the assets has a return and no risk, as "
            "happens with more assets than rows. Set finite `lower` and `upper` bounds, or `max_gross`."
        )
    if not np.isfinite(gross + gap):
        raise DataError("the expected returns or covariances are not finite. Check the scale of the returns.")
