import numpy as np

from vbport.search import Weights
from vbport.search.acquisitions.optimize import maximize_acquisition
from vbport.search.spaces.space import SearchSpace


def peak_at(centre):
    return lambda points, _: (-100 * ((points - centre) ** 2).sum(axis=1), -200 * (points - centre))


def test_maximum_over_weights_is_the_projection():
    nothing = np.empty((0, 3))
    peak, generator = peak_at(np.array([0.9, 0.5, -0.2])), np.random.default_rng(0)
    found = maximize_acquisition(peak, Weights(3), generator, near=nothing, avoid=nothing)
    np.testing.assert_allclose(found, [0.7, 0.3, 0.0], atol=1e-4)


def test_maximum_over_a_mixed_space_is_not_repeated():
    space, generator = SearchSpace({"days": (1, 9), "kind": ["a", "b", "c"]}), np.random.default_rng(0)
    wanted = space.to_unit({"days": 7, "kind": "b"})[None]
    first = maximize_acquisition(peak_at(wanted), space, generator, near=wanted[:0], avoid=wanted[:0])
    second = maximize_acquisition(peak_at(wanted), space, generator, near=wanted, avoid=wanted)
    assert space.from_unit(first) == {"days": 7, "kind": "b"}
    assert space.from_unit(second) in ({"days": 6, "kind": "b"}, {"days": 8, "kind": "b"})
