"""Widening an infeasible mandate: the limits on trades first, then the budget, then the others."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import Case, random_case
from vbport import Constraints
from vbport.numerics.risk import independent
from vbport.solvers.compliance import widened_mandates
from vbport.solvers.quadratic.solve import solve_quadratic

ASSETS = pd.Index(list("ABCD"))


def nearest_to_equal(held, **limits):
    mandate = Case(ASSETS, Constraints(**limits), pd.Series(held, ASSETS)).mandate
    return solve_quadratic(next(widened_mandates(mandate)), np.zeros(4), independent(4), 1.0).weights


@pytest.mark.parametrize(
    ("held", "limits", "expected"),
    [
        # All the turnover goes to the breach.
        ([0.7, 0.1, 0.1, 0.1], {"upper": 0.3, "max_turnover": 0.3}, [0.55, 0.15, 0.15, 0.15]),
        # The budget comes before a bound, whose breach is spread evenly.
        ([1, 0, 0, 0], {"upper": 0.2}, [0.25] * 4),
        # A limit on trades comes before the budget.
        ([0.1, 0.1, 0.1, 0.1], {"max_turnover": 0.2}, [0.15] * 4),
        ([0.5, 0.3, 0.1, 0.1], {"upper": 0.3, "no_sell": ["A"]}, [0.5, 1 / 6, 1 / 6, 1 / 6]),
        # Nothing is sold short to offset a position that may not be sold.
        ([0.5, 0.5, 0, 0], {"groups": {"x": (["A", "B"], 0, 0.2)}, "no_sell": ["A"]}, [0.5, 0, 0.25, 0.25]),
    ],
)
def test_cases_worked_by_hand(held, limits, expected):
    np.testing.assert_allclose(nearest_to_equal(held, **limits), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_the_total_violation_is_cvxpys_minimum(seed):
    assets = pd.Index([f"A{i}" for i in range(8)])
    rng = np.random.default_rng(seed)
    held = pd.Series(rng.dirichlet(np.ones(8)), assets)
    groups = {f"g{i}": (list(rng.choice(assets, 3, replace=False)), 0.3, 0.4) for i in range(3)}
    limits = Constraints(upper=0.15, groups=groups, max_turnover=rng.uniform(0, 0.3))
    mandate = Case(assets, limits, held).mandate
    weights = solve_quadratic(
        next(widened_mandates(mandate)), rng.normal(size=8), independent(8), 1.0
    ).weights
    w = cp.Variable(8)
    totals = [assets.isin(members) * 1.0 @ w for members, _, _ in groups.values()]
    violation = cp.sum(cp.pos(w - 0.15)) + sum(cp.pos(0.3 - total) + cp.pos(total - 0.4) for total in totals)
    kept = [w >= 0, cp.sum(w) == 1, cp.norm1(w - held.to_numpy()) <= limits.max_turnover]
    minimum = cp.Problem(cp.Minimize(violation), kept).solve()
    w.value = weights
    assert all(limit.violation().max() < 1e-8 for limit in kept)
    assert violation.value == pytest.approx(minimum, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_any_random_mandate_can_be_solved_once_it_is_widened(seed):
    assets = pd.Index([f"A{i}" for i in range(8)])
    case = random_case(assets, seed, feasible=False)
    groups = {name: (members, *sorted(ends)) for name, (members, *ends) in case.constraints.groups.items()}
    case = case._replace(constraints=replace(case.constraints, groups=groups))
    widened = next(widened_mandates(case.mandate))
    solution = solve_quadratic(widened, np.linspace(0, 0.01, 8), independent(8, 0.002), 5.0)
    assert solution.converged
    widened.check(solution.weights)
