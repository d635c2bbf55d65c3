"""Expected utility under a cap on tracking error."""

import numpy as np
import pytest

from tests.combinations.recorded import recorded_case
from tests.samples import market
from vbport import Constraints, VBPortfolio, View


@pytest.mark.parametrize("views", [None, [View("asset 1", 0.2)]])
def test_a_cap_on_tracking_error_holds_under_the_tilted_covariance(views):
    limits = Constraints(max_tracking_error=0.03)
    found = VBPortfolio(benchmark="equal", constraints=limits, views=views).fit(market(40, 6, seed=1))
    active = found.weights_ - 1 / 6
    assert np.sqrt(12 * active @ found.covariance_ @ active) == pytest.approx(0.03, rel=1e-6)
    assert 12 * active @ found.scenarios_.cov() @ active < 0.03**2


def test_a_tilt_that_lowers_the_tracking_error_does_not_loosen_the_cap():
    case = recorded_case(4800, only=["model", "cash_or_leverage", "benchmark", "max_tracking_error"])
    strategy = case.strategy()
    error = strategy.fit(case.returns).performance()["tracking_error"]
    cap = strategy.constraints.max_tracking_error
    assert cap * (1 - 1e-4) < error <= cap
