"""The closed form for monotone missing values must reach the fixed point of the general iteration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.samples import market
from vbport import VBPortfolio
from vbport.inference import late_listings
from vbport.inference.latent import _LatentVariableFit
from vbport.inference.monotone import MonotoneSample, ProfileLikelihood
from vbport.models import GaussianWishart

STARTS = {
    "one": {3: 100},
    "on one day": {0: 60, 4: 60, 9: 60},
    "three rows": {2: 147, 5: 10},
    "most, in several blocks": dict(zip(range(1, 24), range(2, 140, 6), strict=True)),
}


def listed_late(starts, size=24):
    returns = market(150, size)
    for asset, start in starts.items():
        returns.iloc[:start, asset] = np.nan
    return returns


def problem_of(returns, **options):
    return (
        VBPortfolio(GaussianWishart(**options), gaps="unobserved")
        .fit(returns)
        ._fitted.decision.forecast.problem
    )


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(late_listings, "_MIN_ASSETS", 1)


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("half_life", [None, 40])
@pytest.mark.parametrize("pattern", STARTS)
def test_it_matches_the_general_iteration(pattern, half_life):
    problem = problem_of(listed_late(STARTS[pattern]), half_life=half_life)
    fast = late_listings.complete_late_listings(problem, 1e-11)
    general = _LatentVariableFit(problem).fit(1e-12)
    assert general.converged
    assert_allclose(fast.noise, general.noise, rtol=0, atol=1e-9 * general.noise.max())
    assert_allclose(fast.residuals, general.residuals, rtol=0, atol=1e-9)
    for ours, theirs in zip(fast.statistics, general.statistics, strict=True):
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


@pytest.mark.usefixtures("any_size")
def test_a_hole_or_heavy_tails_are_left_to_the_general_iteration():
    returns = listed_late(STARTS["one"])
    assert late_listings.complete_late_listings(problem_of(returns, tail_dof=5), 1e-8) is None
    returns.iloc[120, 0] = np.nan
    assert late_listings.complete_late_listings(problem_of(returns), 1e-8) is None


def test_a_large_fit_has_the_same_weights_and_evidence_either_way(monkeypatch):
    returns = market(200, 170)
    for asset in range(0, 170, 5):
        returns.iloc[: asset + 5, asset] = np.nan
    with monkeypatch.context() as patch:
        patch.delattr(_LatentVariableFit, "fit")
        fast = VBPortfolio().fit(returns)
        evidence = fast.evidence_
    monkeypatch.setattr(late_listings, "_MIN_ASSETS", 1000)
    general = VBPortfolio().fit(returns)
    assert_allclose(fast.weights_, general.weights_, atol=1e-6)
    assert evidence == pytest.approx(general.evidence_, abs=1e-3)


def test_the_profile_likelihood_matches_separate_regressions():
    rng = np.random.default_rng(0)
    counts = np.array([40, 40, 40, 38, 31, 31, 30, 12, 9])
    values = rng.standard_normal((40, 9))
    values[:, 0] = 1.0
    values[np.arange(40)[:, None] >= counts] = 0.0
    scatter = np.diag(np.append(0.0, rng.uniform(1, 2, 8)))
    dof = 10.0

    def log_likelihood(mean):
        total = 0.0
        for j in range(1, 9):
            centred = (values - mean)[: counts[j], 1 : j + 1]
            gram = scatter[1 : j + 1, 1 : j + 1] + centred.T @ centred
            total += (dof + counts[j]) / 2 * np.log(np.linalg.inv(gram)[-1, -1])
        return total

    mean = np.append(1.0, rng.normal(0, 0.3, 8))
    slopes = [(log_likelihood(mean + step) - log_likelihood(mean - step)) / 2e-6 for step in 1e-6 * np.eye(9)]
    likelihood = ProfileLikelihood(MonotoneSample(values, np.ones(40), counts), scatter, dof)
    assert_allclose(likelihood.gradient(mean)[1:], slopes[1:], atol=1e-5)
