import numpy as np
import pytest

from vbport.numerics.skinny_products import times_factors, times_transpose


@pytest.mark.parametrize("count", [0, 3, 4, 5, 6, 7, 12])
@pytest.mark.parametrize("few", [1, 2, 8, 9])
@pytest.mark.parametrize("size", [1, 2048, 4101])
def test_thin_products_are_numpys(count, few, size):
    rng = np.random.default_rng()
    factors = rng.normal(size=(count, size))
    rows, amounts = rng.normal(size=(size, few)).T, rng.normal(size=(count, few)).T
    np.testing.assert_allclose(times_transpose(rows, factors), rows @ factors.T, atol=1e-10)
    np.testing.assert_allclose(times_factors(amounts, factors), amounts @ factors, atol=1e-10)
