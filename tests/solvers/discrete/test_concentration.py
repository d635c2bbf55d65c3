"""The concentration limit, against an enumeration of which assets are large."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from tests.mandates.cases import simulate
from vbport import Constraints, InfeasibleError, VBPortfolio
from vbport.baselines import Markowitz
from vbport.objectives import MaxSharpe, MinRisk, RiskParity

UCITS = Constraints(upper=0.1, concentration=(0.05, 0.4))


def large_total(weights, threshold):
    return weights[weights > threshold + 1e-9].sum()


def enumerated(strategy, returns, counts):
    limits = strategy.constraints
    threshold, total = limits.concentration
    best = np.inf
    for large in (list(some) for count in counts for some in combinations(returns, count)):
        upper = {"*": threshold} | dict.fromkeys(large, limits.upper)
        groups = {"large": (large, None, total)} if large else None
        lower = {"*": limits.lower} | dict.fromkeys(large, 0.0)
        convex = replace(limits, lower=lower, upper=upper, groups=groups, concentration=None)
        try:
            best = min(
                best, strategy.__sklearn_clone__().set_params(constraints=convex).fit(returns).objective_
            )
        except InfeasibleError:
            continue
    return best


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("objective", "others"),
    [
        (None, {}),
        (None, {"lower": -0.1}),
        (None, {"max_assets": 6}),
        (None, {"min_position": 0.08}),
        (MinRisk(), {}),
        (MaxSharpe(), {}),
        (MinRisk("cvar"), {}),
    ],
)
def test_it_finds_the_best_of_all_choices(objective, others, seed):
    returns = simulate(80, 7, seed) + 0.005
    limits = Constraints(upper=0.3, concentration=(0.13, 0.55), **others)
    fit = Markowitz(objective=objective, constraints=limits).fit(returns)
    assert large_total(fit.weights_, 0.13) <= 0.55 + 1e-8
    assert fit.objective_ == pytest.approx(enumerated(fit, returns, range(5)), rel=1e-7)


def test_the_ucits_rule_on_sixteen_assets_is_the_best_of_all_choices():
    """Sixteen assets can be fully invested only with four at 10% and the others at 5%."""
    returns = simulate(120, 16)
    fit = Markowitz(constraints=UCITS, risk_aversion=10).fit(returns)
    assert fit.objective_ == pytest.approx(enumerated(fit, returns, [4]), rel=1e-7)
    assert large_total(fit.weights_, 0.05) <= 0.4 + 1e-8


@pytest.mark.filterwarnings("ignore:the limits forbid exact")
@pytest.mark.parametrize("objective", [None, MaxSharpe(), RiskParity()])
def test_many_assets_meet_the_ucits_rule(objective):
    weights = VBPortfolio(objective=objective, constraints=UCITS).fit(simulate(120, 60)).weights_
    assert weights.max() <= 0.1 + 1e-9
    assert large_total(weights, 0.05) <= 0.4 + 1e-8


def test_too_few_assets_are_a_conflict():
    with pytest.raises(InfeasibleError, match=r"concentration=\(0.05, 0.4\).*at least 0.5\b"):
        VBPortfolio(constraints=UCITS).fit(simulate(120, 15))
