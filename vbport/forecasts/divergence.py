"""Near and beyond the largest risk aversion at which the saddle point exists."""

import math

import numpy as np

from vbport.errors import DivergenceError
from vbport.forecasts.saddle import Bound, solve_joint
from vbport.inference.meanfield import State
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.quadratic.solve import solve_quadratic

_ROUGH = 1e-5
_MAX_SWEEPS = 300


def safest_weights(bound: Bound, state: State) -> Floats:
    """The feasible weights with the least variance, which are the last for which R stays finite."""
    return least_variance(bound.mandate, bound.risk_aversion, *bound.moments(state))


def least_variance(mandate: Mandate, risk_aversion: float, mean: Floats, risk: Risk) -> Floats:
    overriding = 1e4 * (np.abs(mean).max() + mandate.cost.max()) / risk.diagonal().mean()
    return solve_quadratic(mandate, 0 * mean, risk, max(risk_aversion, float(overriding))).weights


def divergence_error(bound: Bound, untilted: State) -> DivergenceError:
    """The error for a risk aversion that is too high, with one that has been tried and works."""
    return beyond_limit(bound.risk_aversion, _find_limit(bound, untilted))


def beyond_limit(risk_aversion: float, limit: float) -> DivergenceError:
    return DivergenceError(
        f"there is no solution at a risk aversion of {risk_aversion:g}: even for the safest "
        "portfolio allowed, the doubt about its variance feeds on itself. Use a `risk_aversion` of at most "
        f"{limit:g}, allow cash, or give more rows. If the returns are percentages, divide them by 100.",
        limit,
    )


def _find_limit(bound: Bound, untilted: State) -> float:
    field = bound.field
    active = safest_weights(bound, untilted) - bound.mandate.benchmark

    def exists(risk_aversion: float) -> bool:
        sweep = field.settle(untilted, risk_aversion * active, tolerance=_ROUGH, sweeps=_MAX_SWEEPS)
        return not sweep.diverged and sweep.change <= _ROUGH

    # A constant mean would put the limit here, and other regressors only lower it.
    high = min(
        bound.risk_aversion, 1.1 * math.sqrt(field.dof / (4 * active @ field.noise(untilted) @ active))
    )
    while not exists(low := high / 1.25):
        high = low
    while high > 1.005 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if exists(middle) else (low, middle)
    for attempt in range(12):
        limit = round_down(low * (1 - 0.002 * 1.6**attempt))
        saddle = solve_joint(bound._replace(risk_aversion=limit), untilted, None, _MAX_SWEEPS, _ROUGH)
        if saddle is not None and saddle.converged:
            break
    return limit


def round_down(number: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(number)) - 2)
    return float(f"{math.floor(number / unit) * unit:.3g}")
