"""Intercepting other code's warnings in one thread, without touching any other thread's."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from vbport.errors import DataWarning
from vbport.support.third_party_warnings import intercept_warnings
from vbport.support.warning import collect_warnings, warn


def messages(found):
    return [str(warning) for warning in found]


@pytest.mark.parametrize("action", ["error", "ignore", "default", "once"])
def test_every_warning_is_intercepted_whatever_the_filters_say(action):
    warnings.simplefilter(action)
    with collect_warnings() as outer, intercept_warnings() as intercepted:
        for _ in range(2):
            warnings.warn("theirs", FutureWarning, stacklevel=1)
        warn("ours", DataWarning)
    assert messages(intercepted) == ["theirs", "theirs", "ours"]
    assert outer == []


def test_the_innermost_context_gets_the_warning():
    with intercept_warnings() as outer:
        with intercept_warnings() as inner:
            warnings.warn("inner", stacklevel=1)
        warnings.warn("outer", stacklevel=1)
    assert (messages(outer), messages(inner)) == (["outer"], ["inner"])


def test_filters_that_are_set_inside_apply():
    with intercept_warnings() as intercepted, warnings.catch_warnings(action="ignore"):
        warn("silenced", DataWarning)
    assert intercepted == []


def test_another_threads_warnings_are_filtered_and_shown_as_usual(recwarn):
    warnings.filterwarnings("ignore", "ignored")
    warnings.filterwarnings("error", "raised")
    with intercept_warnings() as intercepted, ThreadPoolExecutor(1) as pool:
        errors = [pool.submit(warnings.warn, text).exception() for text in ("shown", "ignored", "raised")]
    assert [str(each.message) for each in recwarn] == ["shown"]
    assert [type(error) for error in errors] == [type(None), type(None), UserWarning]
    assert intercepted == []


def test_contexts_that_overlap_in_two_threads_restore_everything():
    """The first to enter leaves first, which is the order that breaks `warnings.catch_warnings`."""
    before = list(warnings.filters), warnings.showwarning
    second_has_entered = threading.Event()
    first_has_left = threading.Event()

    def second():
        with intercept_warnings() as intercepted:
            second_has_entered.set()
            assert first_has_left.wait(60)
            warnings.warn("second", stacklevel=1)
        return intercepted

    with ThreadPoolExecutor(1) as pool:
        with intercept_warnings() as first:
            future = pool.submit(second)
            assert second_has_entered.wait(60)
            warnings.warn("first", stacklevel=1)
        first_has_left.set()
        assert (messages(first), messages(future.result())) == (["first"], ["second"])
    assert (warnings.filters, warnings.showwarning) == before


def test_an_error_restores_everything():
    before = list(warnings.filters), warnings.showwarning
    with pytest.raises(KeyError), intercept_warnings():
        raise KeyError
    assert (warnings.filters, warnings.showwarning) == before


def test_the_filters_can_be_pickled_as_scikit_learn_does_for_its_workers():
    with intercept_warnings():
        assert pickle.loads(pickle.dumps(warnings.filters[0])) == warnings.filters[0]
