from itertools import combinations

import numpy as np
import pytest

from tests.mandates.cases import simulate
from vbport import Constraints
from vbport.baselines import Markowitz


def utility(returns, **limits):
    portfolio = Markowitz(risk_aversion=20, constraints=Constraints(**limits)).fit(returns)
    weights = portfolio.weights_
    return weights @ returns.mean() - 10 * weights @ returns.cov() @ weights, portfolio


def test_the_best_subset_is_found_and_the_gap_is_what_the_limit_costs():
    for seed in range(8):
        returns, lower = simulate(120, 8, seed), -0.5 * (seed % 2)
        found, portfolio = utility(returns, lower=lower, max_assets=3)
        best = max(utility(returns[list(some)], lower=lower)[0] for some in combinations(returns, 3))
        assert np.count_nonzero(portfolio.weights_) <= 3
        assert portfolio.relaxation_gap_ == pytest.approx(utility(returns, lower=lower)[0] - found, abs=1e-12)
        assert found == pytest.approx(best, abs=1e-12)


def test_assets_are_found_for_groups_that_the_largest_positions_would_miss():
    returns = simulate(120, 9)
    unloved = utility(returns)[1].weights_.nsmallest(2).index
    groups = {name: ([name], 0.01, None) for name in unloved}
    weights = utility(returns, groups=groups, max_assets=3)[1].weights_
    assert np.count_nonzero(weights) == 3
    assert (weights[unloved] >= 0.01 - 1e-9).all()


def test_a_limit_that_does_not_bind_costs_nothing():
    assert utility(simulate(120, 5), max_assets=5)[1].relaxation_gap_ == 0
