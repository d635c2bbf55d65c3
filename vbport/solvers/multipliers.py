"""Lagrange multipliers at an optimum, as each term's marginal utility by asset.

At an optimum w*, the objective's marginal utilities g are balanced by those of the costs and the limits. To
find each term's part, every term gets its own copy of the weights, tied to w by equalities, in the problem

    maximise  g · w − costs(w) − (ε/2) ‖w − w*‖²  inside the limits.

Its solution is w*, and the multipliers of a term's equalities are that term's marginal utilities.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vbport.mandates.mandate import Mandate
from vbport.mandates.terms import Term
from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Floats
from vbport.numerics.conic_program import ConicProgram
from vbport.solvers.conic.polish import polish
from vbport.solvers.conic.solution import SolverError, Status
from vbport.solvers.conic.solve import solve_conic

_MIN_UNIT = 1e-4  # of marginal utility per period, by which the problem is scaled


class TermMarginals(NamedTuple):
    """Marginal utilities by asset. With the objective's own they add up to 0, if the weights are optimal."""

    terms: Floats  # terms × assets
    bounds: Floats  # of all the limits on single weights together


def term_marginals(
    mandate: Mandate, terms: Sequence[Term], weights: Floats, marginal_utilities: Floats
) -> TermMarginals:
    """Split minus the `marginal_utilities` among the convex `terms` and the mandate's bounds."""
    size = mandate.size
    unit = max(float((np.abs(marginal_utilities) + mandate.cost).max()), _MIN_UNIT)
    program = ConicProgram()
    shared = program.add_variables(size)
    copies = [program.add_variables(size) for _ in terms]
    for copy in copies:  # These are the program's first equalities.
        program.require_zero(shared - copy)
    program.require_between(mandate.lower, shared, mandate.upper)
    objective = -(marginal_utilities / unit + weights) @ shared
    for term, copy in zip(terms, copies, strict=True):
        objective = objective + _include(program, mandate.with_terms([term]), copy) / unit
    form = program.standard_form()
    linear = objective.gradient(program.width)
    quadratic = sparse.diags_array(shared.sum().gradient(program.width), format="csr")
    solution = solve_conic(form, linear, quadratic)
    if solution.status is not Status.OPTIMAL:
        raise SolverError("the solver found no multipliers for the limits, which leave almost no room.")
    if not solution.is_precise:
        solution = polish(form, linear, quadratic, solution) or solution
    by_term = unit * solution.multipliers[: len(terms) * size].reshape(len(terms), size)
    by_term[np.abs(by_term) < 1e-12 * unit] = 0.0
    unexplained = unit * (weights - solution.variables[:size])
    return TermMarginals(by_term, -(marginal_utilities + by_term.sum(axis=0) + unexplained))


def _include(program: ConicProgram, mandate: Mandate, weights: Affine) -> Affine:
    """Copy the mandate's own program into `program`, on these variables for the weights. Return its cost."""
    own = mandate.program()
    columns = np.concatenate((weights.columns, program.add_variables(own.width - mandate.size).columns))
    form = own.standard_form()
    entries = form.matrix.tocoo()
    rows = Affine(entries.row.astype(np.int64), columns[entries.col], entries.data, form.offsets)
    program.require_cones(
        rows,
        form.equalities,
        form.inequalities,
        form.cone_sizes,
        form.exponential_cones,
        form.power_exponents,
    )
    return Affine(own.cost.rows, columns[own.cost.columns], own.cost.values, own.cost.offsets)
