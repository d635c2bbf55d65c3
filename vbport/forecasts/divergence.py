"""The largest risk aversion at which the saddle point exists, and the error for one beyond it."""

import math

import numpy as np

from vbport.errors import DivergenceError
from vbport.forecasts.saddle import VariationalObjective, solve_joint
from vbport.inference.meanfield import State
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.quadratic.solve import solve_quadratic

_TOLERANCE = 1e-5
_MAX_SWEEPS = 300


def least_risky_weights(objective: VariationalObjective, state: State) -> Floats:
    """Return the feasible weights of minimum variance, which are the last for which R stays finite."""
    return minimum_variance_weights(objective.mandate, objective.risk_aversion, *objective.moments(state))


def minimum_variance_weights(mandate: Mandate, risk_aversion: float, mean: Floats, risk: Risk) -> Floats:
    """Return the minimum-variance weights, by a risk aversion so high that costs hardly count."""
    dominant_aversion = 1e4 * (np.abs(mean).max() + mandate.cost.max()) / risk.diagonal().mean()
    return solve_quadratic(mandate, 0 * mean, risk, max(risk_aversion, float(dominant_aversion))).weights


def divergence_error(objective: VariationalObjective, untilted: State) -> DivergenceError:
    """Return the error for a risk aversion that is too high, after searching for the largest that works."""
    return risk_aversion_error(objective.risk_aversion, _max_risk_aversion(objective, untilted))


def risk_aversion_error(risk_aversion: float, limit: float) -> DivergenceError:
    """Return the `DivergenceError` that refuses `risk_aversion` and recommends `limit`."""
    return DivergenceError(
        f"there is no solution at a risk aversion of {risk_aversion:g}: even for the safest "
        "portfolio allowed, the uncertainty about its variance makes the expected utility diverge. Use a "
        f"`risk_aversion` of at most {limit:g}, allow cash, or give more rows. If the returns are "
        "percentages, divide them by 100.",
        limit,
    )


def _max_risk_aversion(objective: VariationalObjective, untilted: State) -> float:
    """Find by bisection a risk aversion just below the largest at which the saddle point exists."""
    mean_field = objective.mean_field
    active = least_risky_weights(objective, untilted) - objective.mandate.benchmark

    def exists(risk_aversion: float) -> bool:
        sweep = mean_field.solve_fixed_point(
            untilted, risk_aversion * active, tolerance=_TOLERANCE, sweeps=_MAX_SWEEPS
        )
        return not sweep.diverged and sweep.change <= _TOLERANCE

    # A constant mean would put the limit here, and other regressors only lower it.
    constant_mean_limit = math.sqrt(mean_field.dof / (4 * active @ mean_field.noise(untilted) @ active))
    high = min(objective.risk_aversion, 1.1 * constant_mean_limit)
    low = high / 1.25
    while not exists(low):
        high = low
        low = high / 1.25
    while high > 1.005 * low:
        middle = math.sqrt(low * high)
        if exists(middle):
            low = middle
        else:
            high = middle
    # Back off until the whole solver converges, and not only the fixed point.
    for attempt in range(12):
        limit = round_down(low * (1 - 0.002 * 1.6**attempt))
        saddle = solve_joint(objective._replace(risk_aversion=limit), untilted, None, _MAX_SWEEPS, _TOLERANCE)
        if saddle is not None and saddle.converged:
            break
    return limit


def round_down(number: float) -> float:
    """Round a positive number down to three significant digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 2)
    return float(f"{math.floor(number / unit) * unit:.3g}")
