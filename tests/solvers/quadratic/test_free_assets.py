"""The program on the free assets alone, against the whole one."""

import numpy as np
import pandas as pd
import pytest

from tests.samples import market
from vbport import Constraints, VBPortfolio
from vbport.estimators.results import fit_of
from vbport.mandates.bounds import Bounds
from vbport.mandates.cost_terms import BorrowFee, MarketImpact, ProportionalCost
from vbport.mandates.limits import (
    BudgetLimit,
    GrossLeverageLimit,
    LinearLimit,
    TrackingErrorLimit,
    TurnoverLimit,
)
from vbport.mandates.mandate import Mandate
from vbport.mandates.packed import TrackingCap
from vbport.mandates.soft_limits import SoftLimit
from vbport.mandates.term_set import TermSet
from vbport.numerics.risk import LowRankRisk
from vbport.solvers.quadratic.free_assets import reduce_to_free_assets
from vbport.solvers.quadratic.solve import solve_quadratic
from vbport.support.warning import collect_warnings

SIZE = 120


@pytest.mark.parametrize("name", ["group", "gross", "turnover", "cap", "soft", "costs"])
def test_the_weights_are_those_of_the_whole_program(name):
    rng = np.random.default_rng(0)
    risk = LowRankRisk(rng.uniform(0.02, 0.1, SIZE), rng.normal(0.05, 0.1, (3, SIZE)))
    mean = rng.normal(0.05, 0.05, SIZE)
    held = rng.dirichlet(np.full(SIZE, 5.0))
    benchmark = np.full(SIZE, 1 / SIZE)
    is_free = rng.permutation(SIZE) < 30
    bounds = Bounds(np.where(is_free, -0.2, held), np.where(is_free, 0.2, held))
    members = (np.arange(SIZE) % 2).astype(float)
    group = LinearLimit("odd", members, members @ held + 0.3, members @ held + 0.3)
    cap = TrackingCap(1.5 * risk.volatility(held - benchmark), benchmark, risk, 1e-6)
    terms = {
        "group": [group],
        "gross": [GrossLeverageLimit(-np.inf, 1.2)],
        "turnover": [TurnoverLimit(0.3, 0.05)],
        "cap": [TrackingErrorLimit(cap, 1.0)],
        "soft": [SoftLimit(group, 0.01)],
        "costs": [kind(rng.uniform(0, 0.02, SIZE)) for kind in (ProportionalCost, MarketImpact, BorrowFee)],
    }[name]
    terms = TermSet([bounds, BudgetLimit(1.0, 1.0), *terms], held)
    whole = Mandate(pd.RangeIndex(SIZE), np.ones(SIZE, dtype=bool), terms, benchmark, forced_turnover=0.05)
    subproblem = whole._replace(explains_conflicts=False)
    assert reduce_to_free_assets(whole, risk, mean, 3.0) is None
    assert reduce_to_free_assets(subproblem, risk, mean, 3.0).mandate.size == 30
    solution = solve_quadratic(subproblem, mean, risk, 3.0)
    assert solution.converged
    assert solution.weights == pytest.approx(solve_quadratic(whole, mean, risk, 3.0).weights, abs=1e-7)


def test_the_users_terms_see_the_fixed_weights():
    cvxpy = pytest.importorskip("cvxpy")
    returns = market(60, SIZE)
    returns.iloc[:, 1] = np.nan  # an asset that is not investable
    limits = Constraints(custom=lambda w: [cvxpy.norm2(w) <= 0.15, w[0] + w[50] == 0.03])
    with collect_warnings():
        fit = VBPortfolio(constraints=limits, penalty=lambda w: cvxpy.square(w[2] - w[60])).fit(returns)
    _, forecast, mandate = fit_of(fit).task
    is_free = np.arange(mandate.size) < 30
    whole = mandate.with_bounds(np.where(is_free, 0.0, 0.005), np.where(is_free, 1.0, 0.005))
    subproblem = whole._replace(explains_conflicts=False)
    problem = (forecast.mean, forecast.risk, 5.0)
    assert reduce_to_free_assets(subproblem, forecast.risk, forecast.mean, 5.0).mandate.size == 30
    weights = solve_quadratic(subproblem, *problem).weights
    assert weights[0] == pytest.approx(0.025)
    assert weights == pytest.approx(solve_quadratic(whole, *problem).weights, abs=1e-6)
