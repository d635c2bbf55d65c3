"""Random combinations of features give no raw error, breach or false refusal, in any order of the columns.

The default run is quick. VBPORT_COMBINATIONS=COUNT or COUNT,FIRST_SEED asks for another:

    VBPORT_COMBINATIONS=2000,5000 python -m pytest tests/combinations

Every seed must pass. `features.py` says how to add a feature.
"""

import os

import pytest

from tests.combinations.checks import faults
from tests.combinations.features import draw
from tests.combinations.recorded import recorded_case


def requested_seeds():
    count, _, first = os.environ.get("VBPORT_COMBINATIONS", "40").partition(",")
    start = int(first or 0)
    return range(start, start + int(count))


def kinds(found):
    return {fault.partition(":")[0] for fault in found}


def smallest_failing_case(seed, found):
    """Return the seed's case, less each feature without which it shows the same kind of fault."""
    case = draw(seed)
    for name in reversed(case.features):
        smaller = draw(seed, only=set(case.features) - {name})
        if kinds(faults(smaller)) & kinds(found):
            case = smaller
    return case


def report(seed, found):
    case = smallest_failing_case(seed, found)
    return "\n".join([*faults(case), f"To reproduce: draw({seed}, only={case.features})", str(case)])


@pytest.mark.parametrize("seed", requested_seeds())
def test_a_random_combination_shows_no_fault(seed):
    found = faults(draw(seed))
    assert not found, report(seed, found)


def test_a_plan_under_a_tracking_cap_that_is_only_just_feasible():
    assert not faults(recorded_case(1195))
