"""A fit records its warnings and still issues them. Its inner refits drop theirs."""

import pickle
import warnings

import pytest

from tests.samples import market
from vbport import Constraints, VBPortfolio
from vbport.errors import DataWarning, InfeasibleError
from vbport.estimators.results import fit_of
from vbport.objectives import MaxUtility

RETURNS = market(120, 4)
WITH_A_CONSTANT = RETURNS.assign(flat=0.0)


class Remarking(MaxUtility):
    """An objective that warns on every solve."""

    solves = 0

    def _warning(self, *arguments):
        Remarking.solves += 1
        return "a remark."


def described(found):
    return [(type(warning), str(warning)) for warning in found]


def test_a_fit_records_the_warnings_that_it_issues_at_the_users_line():
    with pytest.warns(DataWarning) as issued:
        strategy = VBPortfolio(objective=Remarking()).fit(WITH_A_CONSTANT)
    recorded = described(fit_of(strategy).warnings)
    assert recorded == described(each.message for each in issued)
    assert "'flat'" in recorded[0][1] and recorded[1:] == [(DataWarning, "a remark.")]
    assert {each.filename for each in issued} == {__file__}


def test_the_record_ignores_the_filters_survives_pickling_and_starts_afresh():
    with warnings.catch_warnings(action="ignore"):
        strategy = VBPortfolio().fit(WITH_A_CONSTANT)
    (warning,) = fit_of(pickle.loads(pickle.dumps(strategy))).warnings
    assert "'flat'" in str(warning)
    assert fit_of(strategy.fit(RETURNS)).warnings == ()


def test_a_fit_that_raises_has_issued_its_warnings():
    with pytest.warns(DataWarning, match="'flat'") as issued, pytest.raises(InfeasibleError):
        VBPortfolio(constraints=Constraints(upper=0.2)).fit(WITH_A_CONSTANT)
    assert issued[0].filename == __file__


def test_the_warnings_of_inner_refits_are_dropped(monkeypatch):
    monkeypatch.setattr(Remarking, "solves", 0)
    with pytest.warns(DataWarning) as issued:
        strategy = VBPortfolio(objective=Remarking(), calibrate=True).fit(RETURNS)
        strategy.risk_forecast()
    assert Remarking.solves > 8
    assert len(issued) == len(fit_of(strategy).warnings) == 1
