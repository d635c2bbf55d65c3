"""Moving a backend's weights exactly onto their bounds, zero or their holdings, where they nearly are."""

from collections.abc import Callable

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import independent
from vbport.solvers.conic.solution import SolverError
from vbport.solvers.quadratic.linear_mandate import LINEAR_TERMS, solve_subproblem
from vbport.solvers.quadratic.proximal import snap

# How far from its exact value each method leaves a weight that belongs at a bound, at zero or untraded.
VERTEX_ERROR = 1e-11
_PRECISE_INTERIOR_ERROR = 1e-8
INTERIOR_ERROR = 1e-6


def snap_to_bounds(
    mandate: Mandate, weights: Floats, error: float, solve: Callable[[Mandate], Floats | None]
) -> Floats:
    """Return the weights, with those within `error` of a bound, zero or their holding set exactly to it.

    Where that breaks a limit, those weights are fixed and `solve` finds the others again.
    """
    for distance in (error, error / 100):
        snapped = _snapped(mandate, weights, distance)
        if not any(mandate.breaches(snapped, 1e-10)):
            return snapped
        is_fixed = snapped != weights
        lower = np.where(is_fixed, snapped, mandate.lower)
        upper = np.where(is_fixed, snapped, mandate.upper)
        narrowed = mandate.with_bounds(lower, upper)._replace(explains_conflicts=False)
        try:
            others = solve(narrowed)
        except SolverError:
            continue
        if others is not None:
            snapped = np.where(is_fixed, snapped, _snapped(narrowed, others, VERTEX_ERROR))
            if not any(mandate.breaches(snapped)):
                return snapped
    snapped = _snapped(mandate, weights, VERTEX_ERROR)
    breaches = "; ".join(mandate.breaches(snapped))
    if breaches:
        raise SolverError(
            f"the solver's answer is not accurate enough: {breaches}. That is a numerical failure, and not a "
            "conflict of the limits. Check for limits that leave almost no room."
        )
    return snapped


def snap_precise(mandate: Mandate, weights: Floats) -> Floats:
    """Snap the weights of a precise solution. They move so little that a projection restores the limits."""

    def nearest(narrowed: Mandate) -> Floats | None:
        linear = narrowed.without_costs().only(LINEAR_TERMS)
        try:
            return solve_subproblem(linear, independent(len(weights)), weights, weights).weights
        except InfeasibleError:
            return None

    return snap_to_bounds(mandate, weights, _PRECISE_INTERIOR_ERROR, nearest)


def _snapped(mandate: Mandate, weights: Floats, distance: float) -> Floats:
    snapped = weights.copy()
    snap(snapped, mandate.box, distance)
    return snapped
