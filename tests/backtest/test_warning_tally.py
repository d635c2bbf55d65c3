"""The warnings of a backtest's fits are counted, and reported once."""

import warnings

import joblib
import pytest

from vbport import VBPortfolio
from vbport.backtest import walk_forward
from vbport.errors import DataWarning

SCHEDULE = {"window": 20, "rebalance": 1}


@pytest.mark.parametrize(("backend", "n_jobs"), [("sequential", 1), ("threading", 2), ("loky", 2)])
def test_our_warnings_and_other_libraries_become_notes_in_any_worker(monthly, backend, n_jobs):
    def theirs(past):
        if past.index[-1].month == 6:
            warnings.warn(f"a year of {past.index[-1].year}", FutureWarning, stacklevel=1)
        return past.std() / past.std().sum()

    def ours(past):
        return VBPortfolio().fit(past.assign(flat=0.0)).weights_.drop("flat")

    with pytest.warns((FutureWarning, DataWarning)) as issued, joblib.parallel_config(backend=backend):
        before = list(warnings.filters), warnings.showwarning
        result = walk_forward(monthly, {"theirs": theirs, "ours": ours}, n_jobs=n_jobs, **SCHEDULE)
        assert warnings.showwarning is before[1]
        assert n_jobs > 1 or warnings.filters == before[0]  # Starting workers imports code that adds filters.
    assert [each.category for each in issued] == [FutureWarning, DataWarning]
    assert [str(each.message) for each in issued] == result.notes
    assert result.notes[0] == "strategy 'theirs', in 5 of 70 fits, first on 2012-07-31: a year of 2012"
    assert result.notes[1].startswith("strategy 'ours', in 70 of 70 fits")


def test_a_backtest_within_a_strategy_is_counted_apart(monthly):
    def noisy(past):
        warnings.warn("noise", FutureWarning, stacklevel=1)
        return past.std() / past.std().sum()

    def nested(past):
        return walk_forward(past, {"inner": noisy}, window=14, rebalance=2).weights["inner"].iloc[-1]

    with pytest.warns(FutureWarning):
        (note,) = walk_forward(monthly, {"outer": nested}, window=20, rebalance=35).notes
    assert note.startswith("strategy 'outer', in 2 of 2 fits") and "'inner', in 3 of 3 fits" in note


def test_a_strategy_can_silence_its_own_warnings(monthly):
    def quiet(past):
        with warnings.catch_warnings(action="ignore"):
            return VBPortfolio().fit(past.assign(flat=0.0)).weights_.drop("flat")

    assert walk_forward(monthly, quiet, window=20, rebalance=35).notes == []
