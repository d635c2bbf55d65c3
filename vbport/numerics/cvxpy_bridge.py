"""Copying CVXPY's constraints into a `ConicProgram`, by way of CVXPY's own reduction to cones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from vbport.errors import OptionError
from vbport.numerics.affine import Affine, stack
from vbport.numerics.conic_program import ConicProgram


class CompiledConstraints:
    """CVXPY constraints as rows b − A x in cones. `shared` are the vectors that a program supplies."""

    def __init__(self, subject: str, constraints: Sequence[Any], shared: Sequence[Any]) -> None:
        import cvxpy

        # The objective only makes sure that each shared variable has its columns.
        objective = cvxpy.Minimize(sum(cvxpy.sum(variable) for variable in shared))
        problem = cvxpy.Problem(objective, list(constraints))
        if problem.is_mixed_integer():
            raise OptionError(
                f"{subject} has integer variables, so it is not convex. Use `max_assets` or the like."
            )
        data, _, _ = problem.get_problem_data(cvxpy.CLARABEL, ignore_dpp=True)
        self.cones = data["dims"]
        if self.cones.psd or getattr(self.cones, "pnd", None):
            raise OptionError(
                f"{subject} needs a semidefinite or an n-dimensional power cone, which vbport does not take. "
                "Restate it with norms, quadratic forms, powers, exponentials or logarithms."
            )
        self.matrix = sparse.coo_array(data["A"])
        self.offsets = np.asarray(data["b"], dtype=np.float64)
        if not (np.isfinite(self.matrix.data).all() and np.isfinite(self.offsets).all()):
            raise OptionError(f"{subject} holds a number that is missing or infinite. Give finite numbers.")
        first_columns = data["param_prob"].var_id_to_col
        self.shared_columns = np.concatenate(
            [first_columns[variable.id] + np.arange(variable.size) for variable in shared]
        )

    @property
    def is_linear(self) -> bool:
        return not (self.cones.soc or self.cones.exp or self.cones.p3d)

    def add_to(self, program: ConicProgram, shared: Sequence[Affine]) -> None:
        """Add the constraints. Each of `shared` is a vector of the program's own variables."""
        columns = np.full(self.matrix.shape[1], -1)
        columns[self.shared_columns] = stack(shared).columns
        is_own = columns < 0
        columns[is_own] = program.add_variables(int(is_own.sum())).columns
        entry_rows = self.matrix.row.astype(np.int64)
        rows = Affine(entry_rows, columns[self.matrix.col], -self.matrix.data, self.offsets)
        cones = self.cones
        program.require_cones(rows, cones.zero, cones.nonneg, cones.soc, cones.exp, cones.p3d)
