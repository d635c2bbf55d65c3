import itertools
import re
import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import Case, simulate
from vbport import Constraints, InfeasibleError
from vbport.baselines import Markowitz
from vbport.solvers.conic import highs
from vbport.solvers.conic.highs import run_highs
from vbport.solvers.conic.solution import SolverError
from vbport.solvers.feasibility import feasible_point, feasible_portfolio, feasible_support

RETURNS = simulate(120, 5)
ASSETS = RETURNS.columns
INDEX = pd.Series([0.5, 0.2, 0.1, 0.1, 0.1], ASSETS)
EQUAL = pd.Series(0.2, ASSETS)
SPARE = {"spare": (["A1", "A2"], 0, 0.9)}


def fit(holdings=EQUAL, **limits):
    strategy = Markowitz(constraints=Constraints(**limits), benchmark=INDEX)
    return strategy.fit(RETURNS, holdings=holdings, volumes=0 * RETURNS + 1e6, capital=1e6)


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"upper": 0.3, "max_tracking_error": 0.01}, ["upper=0.3", "max_tracking_error=0.01"]),
        ({"max_turnover": 0.1, "max_tracking_error": 0.01}, ["max_turnover=0.1", "max_tracking_error=0.01"]),
        (
            {"max_participation": 0.05, "max_tracking_error": 0.01},
            ["max_participation=0.05", "max_tracking_error=0.01"],
        ),
        ({"max_active": 0.05, "max_turnover": 0.1}, ["max_active=0.05", "max_turnover=0.1"]),
        ({"max_active": 0.05, "budget": 1.5}, ["max_active=0.05", "budget=1.5"]),
        ({"max_active": 0.1, "upper": 0.4, "budget": 1.35}, ["upper=0.4", "max_active=0.1", "budget=1.35"]),
        ({"holdings": None, "max_participation": 0.1}, ["max_participation=0.1", "budget=1"]),
    ],
)
def test_a_conflict_names_the_cap_and_the_bands(limits, named):
    with pytest.raises(InfeasibleError) as caught:
        fit(groups=SPARE, **limits)
    assert re.split(", | and ", re.search(r"conflict: (.*?)\. ", str(caught.value))[1]) == named


def test_the_least_tracking_error_that_is_named_is_right_and_can_be_met():
    with pytest.raises(InfeasibleError) as caught:
        fit(upper=0.3, max_tracking_error=0.01)
    named = float(re.search(r"in reach is (\S+) a year", str(caught.value))[1])
    case = Case(ASSETS, Constraints(upper=0.3), benchmark=INDEX)
    least = case.solve(lambda a: cp.quad_form(a, 12 * RETURNS.cov().to_numpy()))[1] ** 0.5
    assert least <= named <= least + 1e-6
    for cap in (named, least):
        assert fit(upper=0.3, max_tracking_error=cap).converged_


def is_feasible_by_enumeration(mandate):
    def stretches(low, high, held):
        signs = [(low, -mandate.terms.min_position), (0, 0), (mandate.terms.min_position, high)]
        trades = [
            (low, held - mandate.terms.min_trade),
            (held, held),
            (held + mandate.terms.min_trade, high),
            (0, 0),
        ]
        both = {(max(a, c, low), min(b, d, high)) for (a, b), (c, d) in itertools.product(signs, trades)}
        return [(a, b) for a, b in both if a <= b]

    return any(
        sum(a for a, _ in choice) <= 1 <= sum(b for _, b in choice)
        and sum(stretch != (0, 0) for stretch in choice) <= mandate.terms.max_assets
        for choice in itertools.product(*map(stretches, mandate.lower, mandate.upper, mandate.holdings))
    )


def test_least_sizes_are_met_exactly_when_enumeration_can():
    outcomes = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        limits = Constraints(
            lower=rng.choice([0, -0.4]),
            upper=rng.uniform(0.3, 0.6),
            max_assets=int(rng.integers(2, 5)),
            min_position=rng.uniform(0, 0.35),
            min_order=rng.uniform(0, 0.3),
        )
        held = pd.Series(rng.dirichlet(np.ones(4)), ASSETS[:4])
        mandate, target = Case(ASSETS[:4], limits, held, capital=1.0).mandate, rng.normal(0.25, 0.3, 4)
        outcomes.append(is_feasible_by_enumeration(mandate))
        if outcomes[-1]:
            mandate.check(feasible_portfolio(mandate, target))
            assert 0 < feasible_support(mandate, np.abs(target)).sum() <= mandate.terms.max_assets
        else:
            with pytest.raises(InfeasibleError):
                feasible_portfolio(mandate._replace(explains_conflicts=False), target)
    assert 0 < sum(outcomes) < 30


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"upper": 0.45, "min_position": 0.4}, "upper=0.45, budget=1 and min_position=0.4"),
        ({"upper": {"A0": 0.19, "*": 1}, "min_order": 0.3, "max_turnover": 0.3}, "and min_order (0.3 of"),
    ],
)
def test_a_conflict_names_the_least_sizes(limits, words):
    mandate = Case(ASSETS, Constraints(**limits), EQUAL, capital=1.0).mandate
    for find in (feasible_support, feasible_portfolio):
        with pytest.raises(InfeasibleError, match=re.escape(words)):
            find(mandate, np.ones(5))


@pytest.mark.parametrize("status", ["kSolveError", "kModelError", "kIterationLimit", "kUnknown"])
def test_a_failure_of_highs_is_tried_again_and_never_taken_for_a_conflict(monkeypatch, status):
    mandate = Case(ASSETS, Constraints(groups=SPARE)).mandate
    once = iter([status])
    monkeypatch.setattr(highs, "run_highs", lambda model: next(once, None) or run_highs(model))
    mandate.check(feasible_point(mandate))
    monkeypatch.setattr(highs, "run_highs", lambda _: status)
    with pytest.raises(SolverError, match=status) as caught:
        feasible_point(mandate)
    assert not isinstance(caught.value, InfeasibleError)


def test_a_failure_while_explaining_a_conflict_clears_no_limit(monkeypatch):
    mandate = Case(ASSETS, Constraints(upper=0.3, groups={"first": (["A0"], 0.5, 1)})).mandate
    calls = itertools.count()
    monkeypatch.setattr(highs, "run_highs", lambda model: "kSolveError" if next(calls) else run_highs(model))
    with pytest.raises(InfeasibleError, match=r"upper=0\.3.*'first'"):
        feasible_point(mandate)


def test_the_program_for_many_assets_takes_little_memory(monkeypatch):
    assets = pd.Index([f"A{i}" for i in range(20_000)])
    limits = Constraints(max_gross=2, max_turnover=1, max_assets=50, min_position=0.01, min_order=0.01)
    mandate = Case(assets, limits, pd.Series(1 / 20_000, assets), capital=1.0).mandate._replace(
        explains_conflicts=False
    )
    monkeypatch.setattr(highs, "run_highs", lambda _: "kInfeasible")
    tracemalloc.start()
    with pytest.raises(InfeasibleError):
        feasible_portfolio(mandate, np.zeros(20_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 8 * 20_000**2  # a tenth of one dense matrix
