"""The five variants of constraint-weighted expected improvement (CW-EI), by name.

"acw" is active-constraint weighting, "2s" is two-stage evaluation, and "kb" is kriging-believer batches.
"""

from typing import NamedTuple

from vbport.support.options import check_choice


class ConstrainedMethod(NamedTuple):
    """The features that set one variant of CW-EI apart."""

    banded: bool  # aims at a band just inside the constraint's bound
    two_stage: bool  # evaluates the constraint first, and the objective only if that passes
    batch_size: int


METHODS = {
    "cw-ei": ConstrainedMethod(banded=False, two_stage=False, batch_size=1),
    "acw-ei": ConstrainedMethod(banded=True, two_stage=False, batch_size=1),
    "2s-acw-ei": ConstrainedMethod(banded=True, two_stage=True, batch_size=1),
    "kb-acw-ei": ConstrainedMethod(banded=True, two_stage=False, batch_size=10),
    "2s-kb-acw-ei": ConstrainedMethod(banded=True, two_stage=True, batch_size=10),
}


def parse_method(name: object) -> ConstrainedMethod:
    """Return the method called `name`, in any letter case."""
    if isinstance(name, str):
        name = name.lower()
    return METHODS[check_choice("method", name, METHODS)]
