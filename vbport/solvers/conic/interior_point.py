"""The Clarabel backend: an interior-point method for programs with cones or a quadratic objective."""

from typing import Any

import numpy as np
from scipy import sparse

from vbport.numerics.arrays import Floats
from vbport.numerics.conic_program import StandardForm
from vbport.solvers.conic.solution import ConicSolution, SolverError, Status

_SETTINGS: dict[str, Any] = {
    "verbose": False,
    "max_threads": 1,
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11),
    **dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"), 1e-7),
}
# Clarabel's tolerances are relative to the variables, so it may call an unbounded problem solved far out.
_UNBOUNDED = 1e8
# The changes that are tried, in turn, after a stall.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
    {"min_switch_step_length": 1e-3, "min_terminate_step_length": 1e-8},
    {"max_step_fraction": 0.9, "min_terminate_step_length": 1e-8, "static_regularization_constant": 1e-10},
    {"max_step_fraction": 0.6, "tol_gap_abs": 1e-8, "tol_gap_rel": 1e-8, "tol_feas": 1e-9},
)


def solve_with_clarabel(
    form: StandardForm, linear: Floats, quadratic: sparse.csr_array | None = None
) -> ConicSolution:
    """Minimise ½ xᵀ quadratic x + linear · x. Infeasibility is reported only with Clarabel's proof of it."""
    import clarabel

    width = len(linear)
    hessian = sparse.csc_matrix((width, width)) if quadratic is None else sparse.triu(quadratic)
    cones = [clarabel.ZeroConeT(form.equalities), clarabel.NonnegativeConeT(form.inequalities)]
    cones += [clarabel.SecondOrderConeT(size) for size in form.cone_sizes]
    cones += [clarabel.ExponentialConeT()] * form.exponential_cones
    cones += [clarabel.PowerConeT(exponent) for exponent in form.power_exponents]
    problem = (sparse.csc_matrix(hessian), linear, sparse.csc_matrix(-form.matrix), form.offsets, cones)
    for changes in _ATTEMPTS:
        settings = clarabel.DefaultSettings()
        for name, value in (_SETTINGS | changes).items():
            setattr(settings, name, value)
        found = clarabel.DefaultSolver(*problem, settings).solve()
        status = str(found.status)
        if status in ("Solved", "AlmostSolved"):
            variables = np.array(found.x)
            if np.abs(variables).max() > _UNBOUNDED:
                return ConicSolution(Status.UNBOUNDED)
            return ConicSolution(Status.OPTIMAL, variables, np.array(found.z), found.obj_val_dual)
        if status == "PrimalInfeasible":
            return ConicSolution(Status.INFEASIBLE)
        if status == "DualInfeasible":
            return ConicSolution(Status.UNBOUNDED)
    raise SolverError(
        f"the conic solver failed with the status {status}. That is a numerical failure, and not a conflict "
        "of the limits. Check for limits that leave almost no room, and for inputs of very different sizes."
    )
