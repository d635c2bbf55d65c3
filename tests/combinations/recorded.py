"""Single cases of the random combinations, kept because each once showed a fault."""

from unittest import mock

import numpy as np

from tests.combinations.features import draw


def recorded_case(number, only=None):
    """Return the case with this number. It names one market and mandate, so shifted seeds leave it alone."""
    with mock.patch.object(np.random, "default_rng", lambda seed: np.random.Generator(np.random.PCG64(seed))):
        return draw(number, only)
