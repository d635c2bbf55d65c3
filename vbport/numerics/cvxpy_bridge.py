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
        """Add the constraints. Each entry of `shared` is one of the program's variables, or a constant."""
        given = stack(shared)
        width = self.matrix.shape[1]
        is_own = np.ones(width, dtype=bool)
        is_own[self.shared_columns] = False
        columns = np.full(width, -1)  # It stays −1 for a constant.
        columns[self.shared_columns[given.rows]] = given.columns
        columns[is_own] = program.add_variables(int(is_own.sum())).columns
        constants = np.zeros(width)
        constants[self.shared_columns] = given.offsets
        entry_columns = columns[self.matrix.col]
        varies = entry_columns >= 0
        rows = Affine(
            self.matrix.row[varies].astype(np.int64),
            entry_columns[varies],
            -self.matrix.data[varies],
            self.offsets - self.matrix @ constants,
        )
        cones = self.cones
        rows, cone_sizes = _drop_zeros_from_norms(rows, cones.zero + cones.nonneg, cones.soc)
        program.require_cones(rows, cones.zero, cones.nonneg, cone_sizes, cones.exp, cones.p3d)


def _drop_zeros_from_norms(rows: Affine, first: int, sizes: list[int]) -> tuple[Affine, list[int]]:
    """Return the rows without the zeros in second-order cones, which start at row `first`, and their sizes.

    Where most weights are fixed at 0, so are most entries of a norm. Each cone keeps its first two rows.
    """
    owners = np.repeat(np.arange(len(sizes)), sizes)
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    is_nonzero = (np.bincount(rows.rows, minlength=len(rows)) > 0) | (rows.offsets != 0)
    in_cones = slice(first, first + len(owners))
    is_kept = np.ones(len(rows), dtype=bool)
    is_kept[in_cones] = is_nonzero[in_cones] | (places < 2)
    return rows[is_kept], np.bincount(owners[is_kept[in_cones]]).tolist()
