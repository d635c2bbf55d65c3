"""Issuing, collecting and recording vbport's own warnings."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from vbport.errors import DataWarning
from vbport.support.warning import collect_warnings, record_warnings, reissue, warn


def messages(found):
    return [str(warning) for warning in found]


def test_a_collector_keeps_warnings_from_the_user_and_from_outer_contexts():
    with record_warnings() as outer, collect_warnings() as inner:
        warn("short history", DataWarning)  # The suite's filter would raise it.
    assert (messages(inner), outer) == (["short history"], [])


def test_recorded_warnings_also_reach_the_user_or_an_outer_collector():
    with pytest.warns(DataWarning, match="first") as shown, record_warnings() as recorded:
        warn("first", DataWarning)
    assert messages(recorded) == ["first"]
    assert shown[0].filename == __file__
    with collect_warnings() as outer, record_warnings() as inner:
        warn("second", DataWarning)
    assert messages(outer) == messages(inner) == ["second"]


def test_collected_warnings_can_be_issued_later():
    with collect_warnings() as collected:
        warn("later", DataWarning)
    with pytest.warns(DataWarning, match="later"):
        reissue(collected)


def test_a_collector_ends_with_an_error():
    with pytest.raises(KeyError), collect_warnings():
        raise KeyError
    with pytest.warns(DataWarning):
        warn("shown", DataWarning)


def test_a_collector_leaves_other_threads_alone():
    filters = list(warnings.filters)
    with collect_warnings() as collected, ThreadPoolExecutor(1) as pool:
        error = pool.submit(warn, "elsewhere", DataWarning).exception()
        assert warnings.filters == filters
    assert isinstance(error, DataWarning)
    assert collected == []
