"""The HiGHS backend, for linear and mixed-integer programs. Every use of HiGHS goes through here."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Floats
from vbport.numerics.conic_program import ConicProgram
from vbport.solvers.conic.solution import ConicSolution, SolverError, Status
from vbport.solvers.conic.standard_output import redirect_standard_output

# The options that are tried, in turn, until HiGHS gives an answer.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "off"},
    {"presolve": "off", "primal_feasibility_tolerance": 1e-9},
)
_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kModelEmpty": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kTimeLimit": Status.STOPPED_EARLY,
    "kSolutionLimit": Status.STOPPED_EARLY,
}


def new_highs(options: Mapping[str, Any]) -> Any:
    """Return an empty, silent `highspy.Highs` with these options."""
    import highspy

    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def run_highs(highs: Any) -> str:
    """Solve the model, and return the name of its status, such as "kOptimal".

    HiGHS keeps the number of threads of its first run, and then refuses any other. Resetting that before
    and after leaves the user's own runs free to choose.
    """
    highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        highs.resetGlobalScheduler(True)
    return str(highs.getModelStatus().name)


def solve_with_highs(
    program: ConicProgram, objective: Affine, fixed_binaries: Floats | None = None, **options: Any
) -> ConicSolution:
    """Minimise a linear objective over a program without cones. `options` go to HiGHS.

    With `fixed_binaries`, an earlier solution, the binary variables keep their values in it.
    """
    is_integer = bool(program.binaries) and fixed_binaries is None
    if not is_integer:
        options = {"primal_feasibility_tolerance": 1e-10, **options}
    model = _model(program, objective, fixed_binaries)
    for attempt in _ATTEMPTS:
        highs = new_highs(options | attempt)
        highs.passModel(model)
        with redirect_standard_output() if is_integer else nullcontext():
            name = run_highs(highs)
        status = _STATUSES.get(name)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return ConicSolution(status)
        if status is Status.OPTIMAL or (status is Status.STOPPED_EARLY and is_integer):
            solution = highs.getSolution()
            return ConicSolution(status, np.array(solution.col_value if solution.value_valid else []))
    raise SolverError(
        f"the linear solver failed with the status {name}, so it is not known whether the limits can be "
        "met. Check for bounds or group coefficients of very different sizes."
    )


def _model(program: ConicProgram, objective: Affine, fixed_binaries: Floats | None) -> Any:
    import highspy

    form = program.standard_form()
    lower = np.full(program.width, -np.inf)
    upper = np.full(program.width, np.inf)
    model = highspy.HighsLp()
    if program.binaries:
        binaries = np.concatenate(program.binaries)
        if fixed_binaries is None:
            lower[binaries] = 0.0
            upper[binaries] = 1.0
            kinds = np.full(program.width, highspy.HighsVarType.kContinuous, dtype=object)
            kinds[binaries] = highspy.HighsVarType.kInteger
            model.integrality_ = kinds.tolist()
        else:
            lower[binaries] = upper[binaries] = fixed_binaries[binaries].round()
    row_upper = np.full(len(form.offsets), np.inf)
    row_upper[: form.equalities] = -form.offsets[: form.equalities]
    model.num_col_ = program.width
    model.num_row_ = len(form.offsets)
    model.col_cost_ = objective.gradient(program.width)
    model.col_lower_ = lower
    model.col_upper_ = upper
    model.row_lower_ = -form.offsets
    model.row_upper_ = row_upper
    model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    model.a_matrix_.start_ = form.matrix.indptr
    model.a_matrix_.index_ = form.matrix.indices
    model.a_matrix_.value_ = form.matrix.data
    return model
