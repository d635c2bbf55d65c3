"""A search's subproblems by column generation, against the whole programs."""

from unittest.mock import Mock

import numpy as np
import pytest

from tests.samples import market
from vbport import Constraints, VBPortfolio
from vbport.errors import InfeasibleError
from vbport.estimators.results import fit_of
from vbport.mandates.cost_terms import ProportionalCost
from vbport.objectives.measures import scenario_measure
from vbport.solvers.column_generation import generate_columns
from vbport.solvers.quadratic import solve
from vbport.solvers.scenarios import returns, tail_risk

SIZE = 120


def spy_on_columns(monkeypatch, module):
    """Return a list that collects what column generation returns in this module."""
    answers = []

    def record(*arguments):
        answers.append(generate_columns(*arguments))
        return answers[-1]

    monkeypatch.setattr(module, "generate_columns", Mock(side_effect=record))
    return answers


def subproblem(**options):
    """Return a forecast, a mandate with one weight fixed and one required, and a poor start."""
    _, forecast, mandate = fit_of(VBPortfolio(**options).fit(market(130, SIZE))).task
    lower = np.zeros(SIZE)
    upper = np.ones(SIZE)
    lower[[20, 21]] = 0.02
    upper[20] = 0.02
    return forecast, mandate.with_bounds(lower, upper), np.where(np.arange(SIZE) < 10, 0.1, 0.0)


@pytest.mark.parametrize("name", ["cvar", "mad", "max_drawdown"])
def test_a_scenario_measure_reaches_the_optimum_of_all_the_assets(name, monkeypatch):
    forecast, mandate, start = subproblem()
    mandate = mandate.adding(ProportionalCost(np.linspace(0, 1e-3, SIZE)))
    measure = scenario_measure(name, 0.1, len(forecast.scenarios))
    whole = returns.scenario_returns(forecast.scenarios, mandate)
    expected = measure.minimise(whole, None)
    monkeypatch.setattr(returns, "_MIN_LARGE_SIDE", 100)
    answers = spy_on_columns(monkeypatch, tail_risk)
    found = measure.minimise(whole._replace(mandate=whole.mandate._replace(explains_conflicts=False)), start)
    assert answers[-1][0] is found
    assert found.objective == pytest.approx(expected.objective, rel=1e-8, abs=1e-12)


def test_a_penalty_reaches_the_optimum_of_all_the_assets(monkeypatch):
    cvxpy = pytest.importorskip("cvxpy")
    forecast, mandate, start = subproblem(penalty=lambda w: 0.01 * cvxpy.sum_squares(w))
    monkeypatch.setattr(solve, "_MIN_ASSETS_TO_GENERATE_COLUMNS", 100)
    problem = (forecast.mean, forecast.risk, 1.0)
    answers = spy_on_columns(monkeypatch, solve)
    found = solve.solve_quadratic(mandate._replace(explains_conflicts=False), *problem, start)
    assert answers[-1].weights is found.weights
    assert found.weights == pytest.approx(solve.solve_quadratic(mandate, *problem).weights, abs=1e-6)


def test_a_curved_limit_that_needs_more_assets_is_refused_with_its_least_breach():
    cvxpy = pytest.importorskip("cvxpy")
    limits = Constraints(custom=lambda w: [cvxpy.sum_squares(w) <= 0.05], min_position=0.1)
    # Ten equal weights come nearest, and their squares add up to 0.1.
    with pytest.raises(InfeasibleError, match=r"min_position=0.1 .* breached by 0\.05\b"):
        VBPortfolio(constraints=limits).fit(market(130, 70))
