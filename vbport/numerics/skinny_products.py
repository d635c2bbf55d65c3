"""Matrix products of a skinny matrix (a few rows) with k × d factors.

BLAS spends most of such a product repacking the factors, which these kernels read in place.
"""

import numpy as np

from vbport.numerics.arrays import Floats, for_kernel
from vbport.numerics.jit import kernel

_MAX_ROWS = 8
_TILE = 2048  # assets at a time, so that the few rows stay in the cache


def times_transpose(rows: Floats, factors: Floats) -> Floats:
    """Return rows @ factorsᵀ (m × k), for `rows` of m × d."""
    if _is_skinny(rows, factors):
        return _times_transpose(for_kernel(rows), factors)
    return rows @ factors.T


def times_factors(rows: Floats, factors: Floats) -> Floats:
    """Return rows @ factors (m × d), for `rows` of m × k."""
    if _is_skinny(rows, factors):
        return _times_factors(for_kernel(rows), factors)
    return rows @ factors


def _is_skinny(rows: Floats, factors: Floats) -> bool:
    """Whether the kernels apply, and are faster than BLAS."""
    return 1 < len(rows) <= _MAX_ROWS and len(factors) >= 4 and factors.flags.carray


@kernel
def _times_transpose(rows: Floats, factors: Floats) -> Floats:
    """Compute rows @ factorsᵀ, four factors at a time. The last four may overlap the four before."""
    rank, size = factors.shape
    product = np.empty((len(rows), rank))
    for top in range(0, rank, 4):
        k = min(top, rank - 4)
        product[:, k : k + 4] = 0.0
        for first in range(0, size, _TILE):
            tile = slice(first, first + _TILE)
            a = factors[k, tile]
            b = factors[k + 1, tile]
            c = factors[k + 2, tile]
            d = factors[k + 3, tile]
            for r in range(len(rows)):
                row = rows[r, tile]
                dot_a = dot_b = dot_c = dot_d = 0.0
                for i in range(len(row)):
                    dot_a += row[i] * a[i]
                    dot_b += row[i] * b[i]
                    dot_c += row[i] * c[i]
                    dot_d += row[i] * d[i]
                for step, total in enumerate((dot_a, dot_b, dot_c, dot_d)):
                    product[r, k + step] += total
    return product


@kernel
def _times_factors(rows: Floats, factors: Floats) -> Floats:
    """Compute rows @ factors, four factors at a time. The last four may overlap the four before."""
    rank, size = factors.shape
    product = np.zeros((len(rows), size))
    for top in range(0, rank, 4):
        k = min(top, rank - 4)
        for first in range(0, size, _TILE):
            tile = slice(first, first + _TILE)
            a = factors[k, tile]
            b = factors[k + 1, tile]
            c = factors[k + 2, tile]
            d = factors[k + 3, tile]
            for r in range(len(rows)):
                output = product[r, tile]
                # A factor before `top` has been added already.
                weight_a = rows[r, k] if k >= top else 0.0
                weight_b = rows[r, k + 1] if k + 1 >= top else 0.0
                weight_c = rows[r, k + 2] if k + 2 >= top else 0.0
                weight_d = rows[r, k + 3]
                for i in range(len(output)):
                    output[i] += weight_a * a[i] + weight_b * b[i] + weight_c * c[i] + weight_d * d[i]
    return product
