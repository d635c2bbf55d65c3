"""Array type aliases, and the memory layout that compiled kernels take."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def for_kernel(array: Floats) -> Floats:
    """Return `array` as writeable, C-contiguous float64, copying it only if needed.

    Any other layout, or a read-only array, would compile the kernels again.
    """
    if array.flags.carray and array.dtype == np.float64:
        return array
    return np.array(array, np.float64, order="C")
