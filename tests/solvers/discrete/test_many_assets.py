"""The search among too many assets to branch on, against enumeration, closed forms and its own slow form."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from tests.samples import market
from vbport import Constraints, Costs, ForecastPortfolio, VBPortfolio
from vbport.errors import InfeasibleError
from vbport.forecasts.variational import VariationalForecast
from vbport.objectives import MinRisk
from vbport.solvers.discrete import search
from vbport.solvers.discrete.subproblems import Subproblems

SIZE = 110
RETURNS = market(150, SIZE)


def spy(monkeypatch, owner, name):
    """Return a list that gains an item at each call."""
    calls = []
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(1) or function(*args))
    return calls


def test_the_best_pair_of_trackers_is_found():
    constraints = Constraints(max_assets=2)
    fit = VBPortfolio(objective=MinRisk(), benchmark="equal", constraints=constraints).fit(RETURNS)
    active = np.eye(SIZE) - 1 / SIZE
    covariance = active @ fit.covariance_.to_numpy() @ active
    first, second = np.array(list(combinations(range(SIZE), 2))).T
    a, b, c = covariance[first, first], covariance[second, second], covariance[first, second]
    share = ((b - c) / (a + b - 2 * c)).clip(0, 1)
    best = (share**2 * a + (1 - share) ** 2 * b + 2 * share * (1 - share) * c).min()
    assert best * (1 - 1e-9) <= fit.weights_ @ covariance @ fit.weights_ <= 1.05 * best


def test_a_variational_fit_is_solved_only_to_relax_and_to_size_the_positions(monkeypatch):
    strategy = VBPortfolio(risk_aversion=10, benchmark="equal", constraints=Constraints(max_assets=4))
    solves = spy(monkeypatch, VariationalForecast, "maximise_utility")
    found = strategy.fit(RETURNS).certainty_equivalent_
    gap = strategy.relaxation_gap_
    assert len(solves) == 2
    monkeypatch.setattr(search, "_MODEL_TOLERANCE", -1.0)  # A model that is wrong gives way to the objective.
    assert found >= strategy.fit(RETURNS).certainty_equivalent_ - 0.2 * gap
    assert len(solves) > 20


def test_fees_on_independent_assets_leave_the_orders_that_earn_them_in_few_solves(monkeypatch):
    rng = np.random.default_rng(0)
    size = 300
    variances = rng.uniform(0.01, 0.1, size)
    means = pd.Series(rng.normal(0, 0.01, size) * variances)
    fees = pd.Series(rng.uniform(0, 5e-6, size))
    strategy = ForecastPortfolio(
        mean=means,
        covariance=pd.DataFrame(np.diag(variances)),
        per="year",
        periods_per_year=1,
        risk_aversion=1.0,
        cost=Costs(per_order=fees),
        constraints=Constraints(lower=-1, budget=(None, None)),
    )
    solves = spy(monkeypatch, Subproblems, "solve_within")
    weights = strategy.fit(capital=1.0).weights_
    assert ((weights != 0) == (means**2 / (2 * variances) > fees)).all()
    assert len(solves) < 60


def test_turnover_keeps_large_holdings_without_an_integer_program(monkeypatch):
    monkeypatch.delattr(search, "feasible_support")
    held = pd.Series(0.9 ** np.arange(SIZE), RETURNS.columns)
    held /= held.sum()
    constraints = Constraints(max_assets=10, max_turnover=0.75)
    weights = VBPortfolio(constraints=constraints).fit(RETURNS, holdings=held).weights_
    assert np.count_nonzero(weights) <= 10
    assert (weights - held).abs().sum() <= 0.75 + 1e-8


def test_concentration_with_max_assets_is_met_or_refused_at_once():
    limits = {"concentration": (0.05, 0.4), "upper": 0.1}
    weights = VBPortfolio(constraints=Constraints(max_assets=16, **limits)).fit(RETURNS).weights_
    assert np.sort(weights[weights != 0]) == pytest.approx([0.05] * 12 + [0.1] * 4)
    with pytest.raises(InfeasibleError, match=r"max_assets=15.*at most 0\.95"):
        VBPortfolio(constraints=Constraints(max_assets=15, **limits)).fit(RETURNS)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_assets": 11, "max_turnover": 1.7}, r"max_turnover=1.7 and max_assets=11.*at least 1\.8\."),
        ({"min_position": 0.05, "max_turnover": 0.9}, r"min_position=0.05.*at least 1\."),
        ({"min_position": 0.03, "upper": 0.03}, r"upper=0.03, budget=1 and min_position.*at most 0\.99"),
    ],
)
def test_a_plain_conflict_needs_no_integer_program(limits, message, monkeypatch):
    monkeypatch.delattr(search, "_search")
    with pytest.raises(InfeasibleError, match=message):
        VBPortfolio(constraints=Constraints(**limits)).fit(RETURNS, holdings=np.full(SIZE, 1 / SIZE))
