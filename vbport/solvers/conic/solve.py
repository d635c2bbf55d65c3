"""Solving a conic program by the interior-point backend that suits its size."""

import numpy as np
from scipy import sparse

from vbport.numerics.arrays import Floats
from vbport.numerics.conic_program import StandardForm
from vbport.solvers.conic.bordered import DENSE_DEGREE
from vbport.solvers.conic.dense_interior_point import solve_dense
from vbport.solvers.conic.interior_point import solve_with_clarabel
from vbport.solvers.conic.solution import ConicSolution, WarmStart

_MIN_DENSE_ENTRIES = 30_000  # With fewer in its dense block, a program is quicker in Clarabel.


def solve_conic(
    form: StandardForm,
    linear: Floats,
    quadratic: sparse.csr_array | None = None,
    start: WarmStart | None = None,
) -> ConicSolution:
    """Minimise ½ xᵀ quadratic x + linear · x. Clarabel takes whatever the dense method does not settle."""
    if quadratic is None:
        quadratic = sparse.csr_array((len(linear), len(linear)))
    solution = solve_dense(form, linear, quadratic, start) if _suits_dense_method(form, quadratic) else None
    return solution or solve_with_clarabel(form, linear, quadratic)


def _suits_dense_method(form: StandardForm, quadratic: sparse.csr_array) -> bool:
    if form.exponential_cones or form.power_exponents or not (form.inequalities or form.cone_sizes):
        return False
    row_sizes = np.append(np.diff(form.matrix.indptr), np.diff(quadratic.indptr))
    dense_rows = row_sizes[row_sizes > DENSE_DEGREE]
    return len(dense_rows) > DENSE_DEGREE and int(dense_rows.sum()) >= _MIN_DENSE_ENTRIES
