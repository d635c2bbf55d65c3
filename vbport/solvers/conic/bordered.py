"""Symmetric linear systems that are sparse apart from a dense border, solved on BLAS.

A factor model or a set of scenarios ties every asset to hundreds of rows, which a sparse factorisation
handles slowly. With one side of that tie as the border, the rest falls into small independent parts:

    [ K  Uᵀ ]
    [ U  B  ]     K is factorised as a sparse matrix, and the Schur complement B − U K⁻¹ Uᵀ as a dense one.

A "node" is a row and its column, and two nodes are neighbours if they share an entry.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dsytrf, dsytrs
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from vbport.numerics.arrays import Bools, Floats, Ints

DENSE_DEGREE = 16  # A node with more neighbours than this is dense.
_MAX_PART = 100  # the most nodes in one part of K that may touch the border


class Entries(NamedTuple):
    """Entries off the diagonal of a symmetric matrix. Each stands for itself and its mirror image."""

    rows: Ints
    columns: Ints
    values: Floats

    def where(self, chosen: Bools) -> "Entries":
        return Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def without(self, nodes: Bools) -> "Entries":
        return self.where(~(nodes[self.rows] | nodes[self.columns]))

    def degrees(self, size: int) -> Ints:
        """Return each node's number of neighbours."""
        return np.bincount(self.rows, minlength=size) + np.bincount(self.columns, minlength=size)

    def parts(self, size: int) -> Ints:
        """Return the number of each node's connected component."""
        graph = sparse.coo_array((np.ones(len(self.rows)), (self.rows, self.columns)), (size, size))
        return np.asarray(connected_components(graph, directed=False)[1])


def join(*parts: Entries) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def choose_border(
    constant: Entries, varying: Entries, is_variable: Bools, has_diagonal: Bools
) -> Bools | None:
    """Return a small border that leaves K in small parts, or None if there is none.

    It is the dense constraints or the dense variables, with any nodes that are still dense without those.
    """
    size = len(is_variable)
    is_dense = constant.degrees(size) + varying.degrees(size) > DENSE_DEGREE
    sides = sorted((is_dense & ~is_variable, is_dense & is_variable), key=np.count_nonzero)
    for side in sides:
        if np.count_nonzero(side) > 1.5 * np.count_nonzero(sides[0]) + 300:
            break
        inner = join(constant.without(side), varying.without(side))
        border = side | (inner.degrees(size) > DENSE_DEGREE)
        inner = inner.without(border)
        border |= ~has_diagonal & (inner.degrees(size) == 0)  # These would make K singular.
        if np.bincount(inner.parts(size), is_dense & ~border).max() <= _MAX_PART:
            return border
    return None


class _DenseBlock:
    """A dense part of U. A plan has one for each stage."""

    def __init__(self, border: Ints, inner: Ints, matrix: Floats) -> None:
        self.border = border  # its rows, counted from the first of the border
        self.inner = inner  # its columns
        self.matrix = matrix
        self._share(np.zeros(len(inner), bool))

    def weighted_gram(self, weights: sparse.csr_array) -> Floats:
        """Return matrix @ weights @ matrixᵀ, or only its upper triangle for a diagonal of one sign."""
        diagonal = weights.diagonal()
        sign = np.sign(diagonal.sum())
        # A weight of the other sign is rounding error, where the true one is almost 0.
        if weights.nnz > len(diagonal) or (sign * diagonal).min() < -1e-16 * np.abs(diagonal).max():
            return np.asarray(self.matrix @ (weights @ self.matrix.T))
        # All the rows of one cone have the same weight, so their Gram matrix need only be scaled.
        values, counts = np.unique(diagonal, return_counts=True)
        common = values[counts.argmax()]
        is_shared = (diagonal == common) & (counts.max() > DENSE_DEGREE)
        if (is_shared != self._is_shared).any():
            self._share(is_shared)
        scaled = self._others * np.sqrt(np.abs(diagonal[~is_shared]))
        gram = _upper_gram(scaled, sign)
        if is_shared.any():
            gram += common * self._shared_gram
        return gram

    def _share(self, is_shared: Bools) -> None:
        self._is_shared = is_shared
        self._others = self.matrix.compress(~is_shared, axis=1)
        self._shared_gram = _upper_gram(self.matrix.compress(is_shared, axis=1), 1.0)


class BorderedMatrix:
    """A symmetric matrix, of which the diagonal and the `varying` entries change between factorisations."""

    def __init__(self, constant: Entries, varying: Entries, border: Bools) -> None:
        self.size = len(border)
        self.inner_size = self.size - int(np.count_nonzero(border))
        self.order = np.argsort(border, kind="stable")  # Within this class, the border comes last.
        self.places = np.argsort(self.order)
        constant = self._in_lower_triangle(constant)
        is_coupling = (constant.rows >= self.inner_size) & (constant.columns < self.inner_size)
        is_dense = np.bincount(constant.columns, is_coupling, self.size) > DENSE_DEGREE
        is_in_block = is_coupling & is_dense[constant.columns]
        self.blocks = self._dense_blocks(constant.where(is_in_block))
        scattered = constant.where(~is_in_block)
        self.scattered_values = scattered.values
        entries = join(scattered, self._in_lower_triangle(varying))
        self._lay_out(entries)
        self._plan_probes(entries, is_dense)

    def factorise(self, diagonal: Floats, varying_values: Floats) -> None:
        """Factorise the matrix with these values. Raise RuntimeError if it is singular."""
        values = np.concatenate((self.scattered_values, varying_values, diagonal[self.order]))
        for part, sources in zip((self.inner, self.coupling, self.corner), self.sources, strict=True):
            part.data[:] = values[sources]
        self.inner_factor = splu(self.inner.T, relax=1, panel_size=1)
        schur = self.corner.toarray()
        self._subtract_coupling(schur)
        self.schur_factor, self.pivots, failure = dsytrf(
            schur.T, lower=True, lwork=64 * len(schur), overwrite_a=True
        )
        if failure:
            raise RuntimeError("the Schur complement is singular")

    def solve(self, right_side: Floats) -> Floats:
        inner, border = np.split(right_side[self.order], [self.inner_size])
        border = border - self._to_border(self.inner_factor.solve(inner))
        border = dsytrs(self.schur_factor, self.pivots, border, lower=True)[0]
        inner = self.inner_factor.solve(inner - self._to_inner(border))
        return np.concatenate((inner, border))[self.places]

    def times(self, vector: Floats) -> Floats:
        inner, border = np.split(vector[self.order], [self.inner_size])
        products = (
            self.inner @ inner + self._to_inner(border),
            self._to_border(inner) + self.corner @ border,
        )
        return np.concatenate(products)[self.places]

    def _to_border(self, inner: Floats) -> Floats:
        """Return U @ inner."""
        product = self.coupling @ inner
        for block in self.blocks:
            product[block.border] += block.matrix @ inner[block.inner]
        return np.asarray(product)

    def _to_inner(self, border: Floats) -> Floats:
        """Return Uᵀ @ border."""
        product = self.transposed_coupling @ border
        for block in self.blocks:
            product[block.inner] += border[block.border] @ block.matrix
        return np.asarray(product)

    def _subtract_coupling(self, schur: Floats) -> None:
        """Subtract U K⁻¹ Uᵀ from the upper triangle, where U is the sum of `coupling` and the blocks."""
        solved = self.inner_factor.solve(self.probes)
        rows, columns, probes = self.inverse_pattern
        inverse = sparse.csr_array((solved[rows, probes], (rows, columns)), (self.inner_size,) * 2)
        scattered = self.coupling @ inverse
        product = (scattered @ self.transposed_coupling).tocoo()
        schur[product.row, product.col] -= product.data
        for number, block in enumerate(self.blocks):
            across = scattered[:, block.inner]
            touched = np.flatnonzero(np.diff(across.indptr))
            _subtract_with_mirror(schur, touched, block.border, across[touched].toarray() @ block.matrix.T)
            own_rows = inverse[block.inner]
            own = block.weighted_gram(own_rows[:, block.inner])
            schur[_grid(block.border, block.border)] -= own
            for other in self.blocks[:number]:
                between = own_rows[:, other.inner]
                if between.nnz:
                    product = block.matrix @ (between @ other.matrix.T)
                    _subtract_with_mirror(schur, block.border, other.border, product)

    def _plan_probes(self, entries: Entries, is_dense: Bools) -> None:
        """Choose the few right sides that reveal K⁻¹ at all the nodes that touch the border.

        Parts of K do not interact, so one right side probes a node of every part.
        """
        count = self.inner_size
        touches = is_dense[:count].copy()
        touches[entries.columns[(entries.rows >= count) & (entries.columns < count)]] = True
        nodes = np.flatnonzero(touches)
        parts = entries.where(entries.rows < count).parts(count)[nodes]
        by_part = np.argsort(parts, kind="stable")
        nodes = nodes[by_part]
        parts = parts[by_part]
        probes = np.arange(len(nodes)) - np.searchsorted(parts, parts)
        self.probes = np.zeros((count, probes.max(initial=0) + 1), order="F")
        self.probes[nodes, probes] = 1.0
        members = sparse.csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), parts)), (len(nodes), count))
        pairs = (members @ members.T).tocoo()
        self.inverse_pattern = (nodes[pairs.row], nodes[pairs.col], probes[pairs.col])

    def _dense_blocks(self, entries: Entries) -> list[_DenseBlock]:
        """Return these entries of U as dense matrices, each over its own columns."""
        rows = entries.rows - self.inner_size
        is_dense = np.bincount(entries.columns, minlength=self.inner_size) > 0
        nodes = np.flatnonzero(is_dense)
        whole = np.zeros((self.size - self.inner_size, len(nodes)))
        whole[rows, (is_dense.cumsum() - 1)[entries.columns]] = entries.values
        pattern = whole != 0
        blocks = []
        while pattern.any():
            # A block is the columns that share a row with the fullest column. Blocks may share rows.
            fullest = pattern[:, pattern.sum(axis=0).argmax()]
            columns = np.flatnonzero(pattern[fullest].any(axis=0))
            border = np.flatnonzero(pattern[:, columns].any(axis=1))
            blocks.append(_DenseBlock(border, nodes[columns], whole[border].take(columns, axis=1)))
            pattern[:, columns] = False
        return blocks

    def _in_lower_triangle(self, entries: Entries) -> Entries:
        rows = self.places[entries.rows]
        columns = self.places[entries.columns]
        return Entries(np.maximum(rows, columns), np.minimum(rows, columns), entries.values)

    def _lay_out(self, entries: Entries) -> None:
        """Make the sparse matrices K, U and B, with the place of each of their values among all."""
        count = self.inner_size
        nodes = np.arange(self.size)
        numbers = np.arange(len(entries.rows))
        rows = np.concatenate((entries.rows, entries.columns, nodes))
        columns = np.concatenate((entries.columns, entries.rows, nodes))
        sources = np.concatenate((numbers, numbers, len(numbers) + nodes))
        whole = sparse.csr_array((sources + 1.0, (rows, columns)), (self.size, self.size))
        self.inner = whole[:count, :count]
        self.coupling = whole[count:, :count]  # U without its dense blocks
        self.transposed_coupling = self.coupling.T  # It shares the values.
        self.corner = whole[count:, count:]
        self.sources = [part.data.astype(np.int64) - 1 for part in (self.inner, self.coupling, self.corner)]


def _upper_gram(matrix: Floats, factor: float) -> Floats:
    """Return the upper triangle of factor × matrix @ matrixᵀ."""
    if not matrix.size:
        return np.zeros((len(matrix), len(matrix)))
    return np.asarray(dsyrk(factor, matrix.T, trans=True, lower=True).T)


def _subtract_with_mirror(matrix: Floats, rows: Ints, columns: Ints, values: Floats) -> None:
    matrix[_grid(rows, columns)] -= values
    matrix[_grid(columns, rows)] -= values.T


def _grid(rows: Ints, columns: Ints) -> tuple[slice, slice] | tuple[Ints, ...]:
    """Return the index of a submatrix: slices if these ascending numbers have no gaps, which is quicker."""
    if all(len(numbers) and numbers[-1] - numbers[0] == len(numbers) - 1 for numbers in (rows, columns)):
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    return np.ix_(rows, columns)
