import numpy as np
import pytest
from scipy import stats

from vbport.risk.coverage import christoffersen, kupiec


@pytest.mark.parametrize("hits", [0, 3, 10, 250])
def test_kupiec_is_the_likelihood_ratio_of_the_counts(hits):
    expected = stats.power_divergence([hits, 250 - hits], [2.5, 247.5], lambda_="log-likelihood")
    assert kupiec(np.arange(250) < hits, 0.01) == pytest.approx(tuple(expected))


def test_christoffersen_is_the_likelihood_ratio_of_the_transitions():
    breaches = np.random.default_rng(0).random(2000) < 0.1
    table = stats.contingency.crosstab(breaches[:-1], breaches[1:]).count
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert christoffersen(breaches) == pytest.approx((expected.statistic, expected.pvalue))


def test_a_cluster_fails_only_the_test_of_independence():
    breaches = np.arange(1000) // 10 == 50
    assert kupiec(breaches, 0.01).p_value == pytest.approx(1) and christoffersen(breaches).p_value < 1e-10


def test_no_breaches_are_independent_and_no_periods_give_no_verdict():
    assert christoffersen(np.zeros(100, bool)) == (0, 1)
    assert np.isnan([*kupiec(np.zeros(0, bool), 0.05), *christoffersen(np.ones(1, bool))]).all()
