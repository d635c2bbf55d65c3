"""BLAS and LAPACK routines for kernels, on C-contiguous float64 arrays.

Numba's own `np.linalg` copies its arguments, has no symmetric or triangular routines and is slow to
compile. These call SciPy's library by symbol name, which Numba can cache where it cannot cache a pointer.
Fortran sees each array transposed, so our lower triangle is its upper one.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, lower_builtin, type_callable

from vbport.errors import VbportError
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel

_UPPER, _LEFT, _PLAIN, _TRANSPOSED, _VECTORS = (ord(letter) for letter in "ULNTV")
_C_SCALARS: dict[str, Any] = {"c": ctypes.c_uint8, "i": ctypes.c_int32, "d": ctypes.c_double}
_NUMBA_SCALARS = {"c": types.uint8, "i": types.int32, "d": types.float64}


def _address(library: str, name: str) -> int:
    """Return the address of a routine in SciPy's "blas" or "lapack"."""
    return int(get_cython_function_address(f"scipy.linalg.cython_{library}", name))


def _foreign_function(address: int, count: int) -> Callable[..., None]:
    """Return the routine at `address`, which takes `count` pointers, as a Python function."""
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


def _check_integer_width(report_version: Callable[..., None]) -> None:
    """Raise an error unless LAPACK's integers have 32 bits. With 64, our calls would corrupt memory.

    `report_version` is its routine `ilaver`, which writes three integers. Each is given room for two.
    """
    untouched = -1
    numbers = [(ctypes.c_int32 * 2)(untouched, untouched) for _ in range(3)]
    report_version(*numbers)
    if any(number[1] != untouched for number in numbers):
        raise VbportError(
            "this build of SciPy calls BLAS and LAPACK with 64-bit integers (ILP64), and vbport needs 32-bit "
            "ones. Install SciPy's standard build, from PyPI or conda-forge."
        )


def _routine(library: str, name: str, kinds: str) -> Callable[[tuple[Any, ...]], int]:
    """Bind a Fortran routine. `kinds` has one letter for each argument: char, int, double or array.

    The binding takes a tuple and passes each scalar by reference. For LAPACK it adds and returns `info`.
    An uncompiled kernel calls it through ctypes, and a compiled one directly.
    """
    address = _address(library, name)
    has_info = library == "lapack"
    fortran = _foreign_function(address, len(kinds) + 1 if has_info else len(kinds))

    def call(arguments: tuple[Any, ...]) -> int:
        references = [_reference(kind, value) for kind, value in zip(kinds, arguments, strict=True)]
        info = ctypes.c_int32(0)
        if has_info:
            references.append(ctypes.byref(info))
        fortran(*references)
        return info.value

    symbol = f"vbport_{name}"
    binding.add_symbol(symbol, address)
    _register_compiled_call(call, symbol, kinds, has_info)
    return call


def _reference(kind: str, value: Any) -> Any:
    """Return a ctypes pointer to one argument of a routine."""
    if kind != "a":
        return ctypes.byref(_C_SCALARS[kind](value))
    if not value.flags.c_contiguous or value.dtype not in (np.float64, np.int32):
        raise TypeError("BLAS and LAPACK take C-contiguous arrays of float64. Use `for_kernel`.")
    return ctypes.c_void_p(value.ctypes.data)


def _register_compiled_call(call: Callable[..., int], symbol: str, kinds: str, has_info: bool) -> None:
    """Make Numba compile `call` to a direct call of the routine named `symbol`."""
    pointer = ir.IntType(8).as_pointer()

    @type_callable(call)
    def infer_type(typing_context: Any) -> Any:
        def result_type(arguments: Any) -> Any:
            arrays = [argument for kind, argument in zip(kinds, arguments, strict=True) if kind == "a"]
            return types.int32 if all(array.layout == "C" for array in arrays) else None

        return result_type

    @lower_builtin(call, types.BaseTuple)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = []
        for kind, numba_type, value in zip(
            kinds, signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True
        ):
            if kind == "a":
                addresses.append(context.make_array(numba_type)(context, builder, value).data)
            else:
                scalar = context.cast(builder, value, numba_type, _NUMBA_SCALARS[kind])
                addresses.append(cgutils.alloca_once_value(builder, scalar))
        info = cgutils.alloca_once_value(builder, ir.Constant(ir.IntType(32), 0))
        if has_info:
            addresses.append(info)
        prototype = ir.FunctionType(ir.VoidType(), [pointer] * len(addresses))
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(function, [builder.bitcast(address, pointer) for address in addresses])
        return builder.load(info)


_check_integer_width(_foreign_function(_address("lapack", "ilaver"), 3))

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
