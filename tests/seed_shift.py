"""Shifting every seed, to find the tests that assume something of their random data.

With `VBPORT_SEED_SHIFT=n`, `np.random.default_rng(seed)` gives another stream for each n, in the tests and in
vbport alike. Equal seeds still give equal streams. Other processes are not shifted.
"""

import os
import sys
from pathlib import Path

import numpy as np

TESTS = Path(__file__).parent
# These compare with recorded answers and printed output, which belong to their seeds.
EXEMPT = (TESTS / "release", TESTS / "test_docs.py")
SHIFT = int(os.environ.get("VBPORT_SEED_SHIFT", "0"))
unshifted_rng = np.random.default_rng


def is_exempt(path):
    return any(Path(path).is_relative_to(each) for each in EXEMPT)


def shifted_rng(seed=None):
    """Return `default_rng(seed)` on another stream, if the seed is a whole number or a list of them."""
    is_seed = isinstance(seed, int | np.integer | list | tuple)
    if is_seed and not is_exempt(sys._getframe(1).f_code.co_filename):
        seed = np.random.SeedSequence(seed, spawn_key=(SHIFT,))
    return unshifted_rng(seed)
