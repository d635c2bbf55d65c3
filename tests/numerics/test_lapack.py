"""The bindings, called from Python and from compiled code."""

import ctypes

import numpy as np
import pytest

from vbport.errors import VbportError
from vbport.numerics import lapack


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_product_and_a_factor_are_numpys(is_compiled, monkeypatch):
    monkeypatch.setattr("vbport.numerics.uncompiled._seconds_left", 0.0)
    multiply = lapack.multiply if is_compiled else lapack.multiply.py_func
    cholesky = lapack.cholesky if is_compiled else lapack.cholesky.py_func
    rows = np.random.default_rng(0).normal(size=(9, 4))
    matrix = multiply(rows, rows, True, False)
    np.testing.assert_allclose(matrix, rows.T @ rows)
    assert not cholesky(-matrix)
    assert cholesky(matrix)
    np.testing.assert_allclose(np.tril(matrix), np.linalg.cholesky(rows.T @ rows))


def test_a_lapack_with_64_bit_integers_is_refused():
    def report_version(*numbers):
        for number, value in zip(numbers, (3, 12, 0), strict=True):
            ctypes.cast(number, ctypes.POINTER(ctypes.c_int64))[0] = value

    with pytest.raises(VbportError, match="64-bit integers"):
        lapack._check_integer_width(report_version)


@pytest.mark.parametrize("matrix", [np.eye(4)[::2, ::2], np.eye(2, dtype=np.float32)])
def test_an_array_that_fortran_would_misread_is_refused(matrix):
    with pytest.raises(TypeError, match="C-contiguous"):
        lapack.cholesky.py_func(matrix)
