import numpy as np
import pytest

from vbport.numerics.affine import Affine, interleave, stack

RNG = np.random.default_rng(0)
POINT = RNG.normal(size=4)
VECTOR = RNG.normal(size=4)
MATRIX = RNG.normal(size=(3, 4))


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: 2.0 - x / 4.0 + VECTOR * x,
        lambda x: VECTOR - (x + 1.0).sum(),
        lambda x: (x - VECTOR).sum() * VECTOR + x,
        lambda x: MATRIX @ (x + x.sum()) - VECTOR @ x,
        lambda x: (3.0 * x + VECTOR)[1:] - x[:-1],
        lambda x: (x - VECTOR)[np.array([3, 0])] + x[np.array([True, False, True, False])],
    ],
)
def test_an_expression_has_the_value_that_numpy_gives(formula):
    expression = formula(Affine.of_variables(np.arange(4)))
    np.testing.assert_allclose(expression.evaluate(POINT), formula(POINT))
    np.testing.assert_allclose(expression.matrix(4) @ POINT + expression.offsets, formula(POINT))


def test_vectors_are_joined_and_padded():
    x = Affine.of_variables(np.arange(4))
    a, b = POINT[:2]
    assert stack([x[:2], Affine.constant(5.0)]).evaluate(POINT).tolist() == [a, b, 5]
    assert interleave([x[:2], x[:2] + 1.0]).evaluate(POINT).tolist() == [a, a + 1, b, b + 1]
    assert x[:2].placed_at(np.array([False, True, True])).evaluate(POINT).tolist() == [0, a, b]
