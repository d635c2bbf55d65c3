"""What the bindings refuse. `test_uncompiled.py` holds their two forms to one answer."""

import ctypes

import numpy as np
import pytest

from vbport.errors import VbportError
from vbport.numerics import lapack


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
