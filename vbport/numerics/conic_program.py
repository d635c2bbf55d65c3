"""A conic program: variables, constraints on affine expressions, and convex functions built from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from vbport.numerics.affine import Affine, interleave, stack
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import LowRankRisk, Risk


class StandardForm(NamedTuple):
    """The constraints as `matrix @ x + offsets` ∈ K.

    The rows are, in order: those that equal 0; those that are at least 0; the second-order cones
    {(t, v): ‖v‖ ≤ t}; the exponential cones {(x, y, z): y exp(x / y) ≤ z}; and the power cones
    {(x, y, z): |z| ≤ x^α y^(1 − α)}.
    """

    matrix: sparse.csr_array
    offsets: Floats
    equalities: int
    inequalities: int
    cone_sizes: list[int]  # of the second-order cones
    exponential_cones: int
    power_exponents: list[float]

    @property
    def linear_rows(self) -> int:
        return self.equalities + self.inequalities

    @property
    def cone_starts(self) -> Ints:
        """The row of each second-order cone's t."""
        sizes = np.array(self.cone_sizes, dtype=np.int64)
        return self.linear_rows + sizes.cumsum() - sizes

    @property
    def exponential_starts(self) -> Ints:
        """The row of each exponential cone's x."""
        return self.linear_rows + sum(self.cone_sizes) + 3 * np.arange(self.exponential_cones)

    @property
    def power_starts(self) -> Ints:
        """The row of each power cone's x."""
        count = len(self.power_exponents)
        return len(self.offsets) - 3 * (count - np.arange(count))


class ConicProgram:
    """The variables and constraints of an optimisation problem. A backend is given the objective.

    `absolute`, `positive_part`, `norm`, `sum_squares` and `power_three_halves` return an epigraph variable:
    an expression that is at least the function. It may be bounded from above or minimised, and no more.
    """

    def __init__(self) -> None:
        self.width = 0  # the number of variables
        self.binaries: list[Ints] = []  # the numbers of the variables that are 0 or 1
        self.inequality_count = 0
        self._equalities: list[Affine] = []
        self._inequalities: list[Affine] = []
        self._cones: list[Affine] = []
        self._cone_sizes: list[int] = []
        self._exponential_cones: list[Affine] = []
        self._power_cones: list[Affine] = []
        self._power_exponents: list[float] = []

    @property
    def is_linear(self) -> bool:
        return not any(map(len, [*self._cones, *self._exponential_cones, *self._power_cones]))

    def add_variables(self, count: int) -> Affine:
        first = self.width
        self.width += count
        return Affine.of_variables(np.arange(first, self.width))

    def add_binaries(self, count: int) -> Affine:
        variables = self.add_variables(count)
        self.binaries.append(variables.columns)
        return variables

    def include(self, other: "ConicProgram") -> int:
        """Add another program's variables and constraints, and return its first variable's new number."""
        first = self.width
        self.width += other.width
        self.binaries += [columns + first for columns in other.binaries]
        self.inequality_count += other.inequality_count
        self._equalities += [rows.renumbered(first) for rows in other._equalities]
        self._inequalities += [rows.renumbered(first) for rows in other._inequalities]
        self._cones += [rows.renumbered(first) for rows in other._cones]
        self._cone_sizes = [*self._cone_sizes, *other._cone_sizes]
        self._exponential_cones += [rows.renumbered(first) for rows in other._exponential_cones]
        self._power_cones += [rows.renumbered(first) for rows in other._power_cones]
        self._power_exponents = [*self._power_exponents, *other._power_exponents]
        return first

    def require_zero(self, expression: Affine) -> None:
        self._equalities.append(expression)

    def require_nonnegative(self, expression: Affine) -> None:
        self._inequalities.append(expression)
        self.inequality_count += len(expression)

    def require_second_order_cones(self, rows: Affine, sizes: Sequence[int]) -> None:
        """Require ‖v‖ ≤ t of each consecutive block (t, v) of the rows."""
        self._cones.append(rows)
        self._cone_sizes = [*self._cone_sizes, *sizes]

    def require_exponential_cones(self, rows: Affine) -> None:
        """Require y exp(x / y) ≤ z of each consecutive triple (x, y, z) of the rows."""
        self._exponential_cones.append(rows)

    def require_power_cones(self, rows: Affine, exponents: Sequence[float]) -> None:
        """Require |z| ≤ x^α y^(1 − α) of each consecutive triple (x, y, z) of the rows, with its α."""
        self._power_cones.append(rows)
        self._power_exponents = [*self._power_exponents, *exponents]

    def require_cones(
        self,
        rows: Affine,
        equalities: int,
        inequalities: int,
        cone_sizes: Sequence[int],
        exponential_cones: int,
        power_exponents: Sequence[float],
    ) -> None:
        """Require rows that come in the standard order of cones, which is that of the arguments."""
        ends = np.cumsum([equalities, inequalities, sum(cone_sizes), 3 * exponential_cones])
        self.require_zero(rows[: ends[0]])
        self.require_nonnegative(rows[ends[0] : ends[1]])
        self.require_second_order_cones(rows[ends[1] : ends[2]], cone_sizes)
        self.require_exponential_cones(rows[ends[2] : ends[3]])
        self.require_power_cones(rows[ends[3] :], power_exponents)

    def require_between(self, low: Floats | float, expression: Affine, high: Floats | float) -> None:
        """Require low ≤ expression ≤ high. An infinite end adds no row."""
        lows = np.zeros(len(expression)) + low
        highs = np.zeros(len(expression)) + high
        is_fixed = lows == highs
        if is_fixed.any():
            self.require_zero(expression[is_fixed] - lows[is_fixed])
        has_low = np.isfinite(lows) & ~is_fixed
        if has_low.any():
            self.require_nonnegative(expression[has_low] - lows[has_low])
        has_high = np.isfinite(highs) & ~is_fixed
        if has_high.any():
            self.require_nonnegative(highs[has_high] - expression[has_high])

    def absolute(self, expression: Affine) -> Affine:
        """Return |x|, entry by entry."""
        bound = self.add_variables(len(expression))
        self.require_nonnegative(bound - expression)
        self.require_nonnegative(bound + expression)
        return bound

    def positive_part(self, expression: Affine) -> Affine:
        """Return max(x, 0), entry by entry."""
        bound = self.add_variables(len(expression))
        self.require_nonnegative(bound)
        self.require_nonnegative(bound - expression)
        return bound

    def norm(self, expression: Affine) -> Affine:
        """Return the Euclidean norm √Σx²."""
        bound = self.add_variables(1)
        self._add_cones(stack([bound, expression]), 1 + len(expression))
        return bound

    def sum_squares(self, expression: Affine) -> Affine:
        """Return Σx², which is at most t where ‖(t − 1, 2x)‖ ≤ t + 1."""
        bound = self.add_variables(1)
        self._add_cones(stack([bound + 1.0, bound - 1.0, 2.0 * expression]), 2 + len(expression))
        return bound

    def power_three_halves(self, expression: Affine) -> Affine:
        """Return x^1.5, entry by entry, for x ≥ 0. It is at most t where x² ≤ t r and r² ≤ x for some r.

        Interior-point methods stall far less often on these second-order cones than on a power cone.
        """
        bound = self.add_variables(len(expression))
        root = self.add_variables(len(expression))
        self._add_cones(interleave([bound + root, bound - root, 2.0 * expression]), 3)
        self._add_cones(interleave([expression + 1.0, expression - 1.0, 2.0 * root]), 3)
        return bound

    def risk_factors(self, risk: Risk, exposures: Affine) -> Affine:
        """Return a vector whose sum of squares is the variance exposuresᵀ Σ exposures."""
        if not isinstance(risk, LowRankRisk):
            variances, axes = np.linalg.eigh(risk.dense())
            kept = variances > 1e-14 * variances[-1]
            return (axes[:, kept] * np.sqrt(variances[kept])).T @ exposures
        specific = np.sqrt(risk.specific)
        added = risk.factors[risk.signs > 0]
        removed = risk.factors[risk.signs < 0]
        factors = stack([specific * exposures, added @ exposures])
        if not len(removed):
            return factors
        # Variables for the exposures to the removed factors keep the correction sparse.
        removed_exposures = self.add_variables(len(removed))
        self.require_zero(removed @ exposures - removed_exposures)
        root = sparse.vstack([sparse.diags_array(specific), sparse.csr_array(added)], format="csr")
        return factors - _downdate(root, removed) @ removed_exposures

    def standard_form(self) -> StandardForm:
        cones = [*self._cones, *self._exponential_cones, *self._power_cones]
        rows = stack([*self._equalities, *self._inequalities, *cones])
        return StandardForm(
            rows.matrix(self.width),
            rows.offsets,
            equalities=sum(map(len, self._equalities)),
            inequalities=self.inequality_count,
            cone_sizes=self._cone_sizes,
            exponential_cones=sum(map(len, self._exponential_cones)) // 3,
            power_exponents=self._power_exponents,
        )

    def _add_cones(self, rows: Affine, size: int) -> None:
        self.require_second_order_cones(rows, [size] * (len(rows) // size))


def _downdate(root: sparse.csr_array, removed: Floats) -> Floats:
    """Return the C for which root − C removed is a square root of rootᵀ root − removedᵀ removed.

    With removed = K root, it is C = Kᵀ φ(K Kᵀ), where φ(s) = 1 / (1 + √(1 − s)).
    """
    loadings = np.array([lsqr(root.T, row, atol=1e-14, btol=1e-14, conlim=0)[0] for row in removed])
    eigenvalues, axes = np.linalg.eigh(loadings @ loadings.T)
    phi = 1 / (1 + np.sqrt(np.maximum(1 - eigenvalues, 0.0)))
    return np.asarray(loadings.T @ (axes * phi) @ axes.T)
