"""BLAS and LAPACK routines for compiled kernels, on C-contiguous float64 arrays.

Numba's own `np.linalg` copies its arguments, has no symmetric or triangular routines and is slow to
compile. These call SciPy's library by symbol name, which Numba can cache where it cannot cache a pointer.
Fortran sees each array transposed, so our lower triangle is its upper one.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel

_UPPER, _LEFT, _PLAIN, _TRANSPOSED, _VECTORS = (ord(letter) for letter in "ULNTV")


def _routine(library: str, name: str, kinds: str) -> Any:
    """Bind a Fortran routine. `kinds` has one letter for each argument: char, int, double or array.

    The binding takes a tuple and passes each scalar by reference. For LAPACK it adds and returns `info`.
    """
    symbol = f"vbport_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    scalars = {"c": types.uint8, "i": types.int32, "d": types.float64}
    pointer = ir.IntType(8).as_pointer()

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = []
        for kind, numba_type, value in zip(
            kinds, signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True
        ):
            if kind == "a":
                addresses.append(context.make_array(numba_type)(context, builder, value).data)
            else:
                scalar = context.cast(builder, value, numba_type, scalars[kind])
                addresses.append(cgutils.alloca_once_value(builder, scalar))
        info = cgutils.alloca_once_value(builder, ir.Constant(ir.IntType(32), 0))
        if library == "lapack":
            addresses.append(info)
        prototype = ir.FunctionType(ir.VoidType(), [pointer] * len(addresses))
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(function, [builder.bitcast(address, pointer) for address in addresses])
        return builder.load(info)

    @intrinsic
    def call(typing_context: Any, arguments: Any) -> Any:
        if all(
            kind != "a" or argument.layout == "C" for kind, argument in zip(kinds, arguments, strict=True)
        ):
            return types.int32(arguments), generate
        return None

    return call


_dgemm = _routine("blas", "dgemm", "cciiidaiaidai")
_dgemv = _routine("blas", "dgemv", "ciidaiaidai")
_dsyrk = _routine("blas", "dsyrk", "cciidaidai")
_dtrsm = _routine("blas", "dtrsm", "cccciidaiai")
_dpotrf = _routine("lapack", "dpotrf", "ciai")
_dpotri = _routine("lapack", "dpotri", "ciai")
_dsyevd = _routine("lapack", "dsyevd", "cciaiaaiai")
_dsytrd = _routine("lapack", "dsytrd", "ciaiaaaai")


@kernel
def multiply(left: Floats, right: Floats, transpose_left: bool, transpose_right: bool) -> Floats:
    """Return the matrix product (m × n) of m × k and k × n, which are the shapes after any transposing."""
    rows = left.shape[1] if transpose_left else left.shape[0]
    inner = left.shape[0] if transpose_left else left.shape[1]
    columns = right.shape[0] if transpose_right else right.shape[1]
    product = np.empty((rows, columns))
    # Fortran sees the transposes, so it computes productᵀ = rightᵀ leftᵀ.
    first = _TRANSPOSED if transpose_right else _PLAIN
    second = _TRANSPOSED if transpose_left else _PLAIN
    right_step = max(right.shape[1], 1)
    left_step = max(left.shape[1], 1)
    step = max(columns, 1)
    _dgemm((first, second, columns, rows, inner, 1.0, right, right_step, left, left_step, 0.0, product, step))
    return product


@kernel
def mirror_lower(matrix: Floats) -> None:
    """Copy the lower triangle of an n × n matrix over the upper one."""
    size = len(matrix)
    tile = 16
    for top in range(0, size, tile):
        for i in range(top + 1, size):
            for j in range(top, min(top + tile, i)):
                matrix[j, i] = matrix[i, j]


@kernel
def column_gram(matrix: Floats) -> Floats:
    """Return the Gram matrix AᵀA (n × n), for A of m × n."""
    rows, size = matrix.shape
    gram = np.empty((size, size))
    _dsyrk((_UPPER, _PLAIN, size, rows, 1.0, matrix, max(size, 1), 0.0, gram, max(size, 1)))
    mirror_lower(gram)
    return gram


@kernel
def cholesky(matrix: Floats) -> bool:
    """Overwrite the lower triangle of A (n × n) with its Cholesky factor L, and leave the upper one.

    Return False if A is not positive definite.
    """
    size = len(matrix)
    return _dpotrf((_UPPER, size, matrix, max(size, 1))) == 0 and (size == 0 or np.isfinite(matrix[-1, -1]))


@kernel
def invert_from_cholesky(factor: Floats) -> None:
    """Overwrite the Cholesky factor L (n × n) with the inverse (LLᵀ)⁻¹, in both triangles."""
    _dpotri((_UPPER, len(factor), factor, max(len(factor), 1)))
    mirror_lower(factor)


@kernel
def solve_rows(factor: Floats, rows: Floats, transpose: bool) -> None:
    """Solve a triangular system for each row r of `rows` (m × n), in place.

    r becomes L⁻¹r, or L⁻ᵀr if `transpose`, where L is the lower triangle of `factor` (n × n).
    """
    count, size = rows.shape
    form = _PLAIN if transpose else _TRANSPOSED
    _dtrsm((_LEFT, _UPPER, form, _PLAIN, size, count, 1.0, factor, max(size, 1), rows, max(size, 1)))


@kernel
def cholesky_solve(factor: Floats, vector: Floats) -> Floats:
    """Return the solution x of LLᵀx = v, for the Cholesky factor L (n × n) and v (n)."""
    size = len(vector)
    solution = np.empty(size)
    for i in range(size):
        known = 0.0
        for j in range(i):
            known += factor[i, j] * solution[j]
        solution[i] = (vector[i] - known) / factor[i, i]
    for i in range(size - 1, -1, -1):
        value = solution[i] / factor[i, i]
        solution[i] = value
        for j in range(i):
            solution[j] -= factor[i, j] * value
    return solution


@kernel
def matvec(matrix: Floats, vector: Floats) -> Floats:
    """Return the matrix-vector product Av (m), for A (m × n) and v (n)."""
    rows, size = matrix.shape
    product = np.zeros(rows)
    _dgemv((_TRANSPOSED, size, rows, 1.0, matrix, max(size, 1), vector, 1, 1.0, product, 1))
    return product


@kernel
def dot(left: Floats, right: Floats) -> float:
    """Return the inner product uᵀv of two vectors of one length."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def eigen_rows(matrix: Floats) -> Floats:
    """Overwrite a symmetric A (n × n) with its eigenvectors Q, one a row, so that A = Qᵀ diag(s) Q.

    Return the ascending eigenvalues s (n), which are NaN if LAPACK fails.
    """
    size = len(matrix)
    values = np.empty(size)
    work = np.empty(1 + 38 * size + 2 * size * size)
    indices = np.empty(3 + 5 * size, np.int32)
    step = max(size, 1)
    failed = _dsyevd((_VECTORS, _UPPER, size, matrix, step, values, work, len(work), indices, len(indices)))
    if failed:
        values[:] = np.nan
    return values


@kernel
def tridiagonalise(matrix: Floats) -> tuple[Floats, Floats]:
    """Reduce A to a tridiagonal QᵀAQ, Q orthogonal. Return its diagonal and off-diagonal (n, ending in 0).

    A is symmetric, n × n, and read from its lower triangle, which is destroyed.
    """
    size = len(matrix)
    diagonal = np.empty(size)
    off_diagonal = np.zeros(size)
    reflectors = np.empty(size)
    work = np.empty(32 * size)
    _dsytrd((_UPPER, size, matrix, size, diagonal, off_diagonal, reflectors, work, len(work)))
    return diagonal, off_diagonal
