"""What a solver of the quadratic problem returns, and the errors for a problem that has no answer."""

from typing import NamedTuple

import numpy as np

from vbport.errors import DataError, InfeasibleError
from vbport.numerics.arrays import Floats
from vbport.solvers.quadratic.box import UNBOUNDED

# A solver has converged if its gap is at most this fraction of its scale.
RELATIVE_GAP = 1e-8


class QuadraticResult(NamedTuple):
    """The weights that minimise (λ/2) wᵀΣw − reward·w + costs, with a certificate."""

    weights: Floats
    gap: float  # a bound on how far the objective is above its minimum
    scale: float  # the size of the gradient's terms, against which the gap is judged
    multipliers: Floats = np.empty(0)  # of the limits, from the solvers that need them again


def check_bounded(weights: Floats, gap: float = 0.0) -> None:
    """Raise if a solver's weights grew without bound, or are not finite."""
    gross = np.abs(weights).sum(axis=-1).max(initial=0.0)
    if gross >= UNBOUNDED:
        raise unbounded_error()
    if not np.isfinite(gross + gap):
        raise not_finite_error()


def unbounded_error() -> InfeasibleError:
    return InfeasibleError(
        "the best portfolio is infinitely large: some mix of the assets has a return and no risk, as "
        "happens with more assets than rows. Set finite `lower` and `upper` bounds, or `max_gross`."
    )


def not_finite_error() -> DataError:
    return DataError("the expected returns or covariances are not finite. Check the scale of the returns.")
