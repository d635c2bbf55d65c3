"""The program on the free assets alone, against the whole one."""

import numpy as np
import pandas as pd
import pytest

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
