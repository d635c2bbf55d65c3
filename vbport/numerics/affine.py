"""Affine expressions in the variables of an optimisation problem."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from vbport.numerics.arrays import Bools, Floats, Ints

Operand: TypeAlias = "Affine | Floats | float"


class Affine:
    """A vector of affine functions, A x + b, of a program's variables x.

    It combines like a NumPy vector: `+`, `-`, `*` and `/` by constants, `matrix @ expression`, indexing and
    `sum()`. A scalar is a vector of length 1, and broadcasts. A is kept as (row, column, value) triples, in
    which repeats add up, because building with SciPy's sparse matrices takes longer than a small solve.
    """

    __slots__ = ("columns", "offsets", "rows", "values")
    __array_ufunc__ = None  # NumPy then leaves `array + expression` to this class.

    def __init__(self, rows: Ints, columns: Ints, values: Floats, offsets: Floats) -> None:
        self.rows = rows
        self.columns = columns
        self.values = values
        self.offsets = offsets

    @classmethod
    def of_variables(cls, columns: Ints) -> "Affine":
        """The variables with these numbers."""
        count = len(columns)
        return cls(np.arange(count), columns, np.ones(count), np.zeros(count))

    @classmethod
    def constant(cls, values: Floats | float) -> "Affine":
        no_entries = np.zeros(0, np.int64)
        return cls(no_entries, no_entries, np.zeros(0), np.array(values, dtype=np.float64, ndmin=1))

    def __len__(self) -> int:
        return len(self.offsets)

    def __add__(self, other: Operand) -> "Affine":
        if not isinstance(other, Affine):
            offsets = self.offsets + other
            left = self._broadcast(len(offsets))
            return Affine(left.rows, left.columns, left.values, offsets)
        offsets = self.offsets + other.offsets
        left = self._broadcast(len(offsets))
        right = other._broadcast(len(offsets))
        return Affine(
            np.concatenate((left.rows, right.rows)),
            np.concatenate((left.columns, right.columns)),
            np.concatenate((left.values, right.values)),
            offsets,
        )

    __radd__ = __add__

    def __neg__(self) -> "Affine":
        return Affine(self.rows, self.columns, -self.values, -self.offsets)

    def __sub__(self, other: Operand) -> "Affine":
        return self + (-other)

    def __rsub__(self, other: Floats | float) -> "Affine":
        return -self + other

    def __mul__(self, factors: Floats | float) -> "Affine":
        offsets = self.offsets * factors
        whole = self._broadcast(len(offsets))
        by_entry = factors[whole.rows] if isinstance(factors, np.ndarray) else factors
        return Affine(whole.rows, whole.columns, whole.values * by_entry, offsets)

    __rmul__ = __mul__

    def __truediv__(self, divisors: Floats | float) -> "Affine":
        return self * (1.0 / divisors)

    def __rmatmul__(self, matrix: Floats) -> "Affine":
        matrix = np.atleast_2d(matrix)
        products = matrix[:, self.rows] * self.values
        rows, entries = products.nonzero()
        return Affine(rows, self.columns[entries], products[rows, entries], matrix @ self.offsets)

    def __getitem__(self, chosen: Ints | Bools | slice) -> "Affine":
        """Return the chosen entries, none of which may be chosen twice."""
        offsets = self.offsets[chosen]
        new_rows = np.full(len(self), -1)
        new_rows[chosen] = np.arange(len(offsets))
        rows = new_rows[self.rows]
        kept = rows >= 0
        return Affine(rows[kept], self.columns[kept], self.values[kept], offsets)

    def placed_at(self, chosen: Bools) -> "Affine":
        """Return a longer vector, with these entries where `chosen` is True and 0 elsewhere."""
        offsets = np.zeros(len(chosen))
        offsets[chosen] = self.offsets
        return Affine(np.flatnonzero(chosen)[self.rows], self.columns, self.values, offsets)

    def renumbered(self, first: int) -> "Affine":
        """Return the same functions, in a program where these variables are numbered from `first`."""
        return Affine(self.rows, self.columns + first, self.values, self.offsets)

    def sum(self) -> "Affine":
        return Affine(np.zeros_like(self.rows), self.columns, self.values, self.offsets.sum(keepdims=True))

    def evaluate(self, variables: Floats) -> Floats:
        """Return A x + b."""
        return np.bincount(self.rows, self.values * variables[self.columns], len(self)) + self.offsets

    def gradient(self, width: int) -> Floats:
        """Return the coefficients of a scalar expression on each of `width` variables."""
        return np.bincount(self.columns, self.values, width).astype(np.float64, copy=False)

    def matrix(self, width: int) -> sparse.csr_array:
        """Return A, with a column for each of `width` variables."""
        return sparse.csr_array((self.values, (self.rows, self.columns)), shape=(len(self), width))

    def _broadcast(self, length: int) -> "Affine":
        if length == len(self):
            return self
        rows = np.repeat(np.arange(length), len(self.rows))
        offsets = np.repeat(self.offsets, length)
        return Affine(rows, np.tile(self.columns, length), np.tile(self.values, length), offsets)


def stack(parts: Sequence[Affine]) -> Affine:
    """Join vectors of expressions end to end."""
    if not parts:
        return Affine.constant(np.zeros(0))
    rows = []
    first_row = 0
    for part in parts:
        rows.append(part.rows + first_row)
        first_row += len(part)
    return Affine(
        np.concatenate(rows),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.offsets for part in parts]),
    )


def interleave(parts: Sequence[Affine]) -> Affine:
    """Join vectors of equal length, taking the first entry of each, then the second of each, and so on."""
    order = np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1).T.ravel()
    return stack(parts)[order]
