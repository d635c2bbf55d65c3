"""The default model as diagonal plus low rank, against the dense path."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from vbport import Constraints, VBPortfolio, View
from vbport.baselines import LedoitWolf, Markowitz, MinVariance
from vbport.errors import DivergenceError
from vbport.estimators.results import fit_of
from vbport.models import GaussianWishart, low_rank_prior
from vbport.models.default_prior import default_prior
from vbport.models.leveraged_funds import score_leveraged_funds
from vbport.models.low_rank_prior import score_leveraged_funds_low_rank
from vbport.models.sample_statistics import AssetStatistics, summarise
from vbport.numerics import woodbury
from vbport.numerics.risk import LowRankRisk


def stocks(rows=150, size=400, seed=0):
    """With an inverse fund, a leveraged one and one like cash."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((rows, 3)) @ rng.normal([[0.009], [0], [0]], 0.003, (3, size)) + 4e-4
    values += rng.uniform(0.008, 0.02, size) * rng.standard_normal((rows, size))
    values[:, :3] = 0.02 * values[:, :3] + values[:, [10, 11, 12]] * [-1, 3, 0]
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=rows))


def listed_late(returns):
    returns = returns.copy()
    for i, start in enumerate(np.linspace(5, len(returns) - 5, 30).astype(int)):
        returns.iloc[:start, 1 + 7 * i] = np.nan
    return returns


def with_holes(returns):
    holes = np.random.default_rng(1).random(returns.shape) < 0.02
    return returns.mask(holes & (np.arange(returns.shape[1]) % 20 == 5))


@pytest.fixture
def both(monkeypatch):
    def fit(kind, returns, **options):
        low_rank = kind(**options).fit(returns)
        with monkeypatch.context() as patch:
            patch.setattr(woodbury, "_MIN_ASSETS", 10**9)
            dense = kind(**options).fit(returns)
        assert isinstance(fit_of(low_rank).decision.risk, LowRankRisk)
        assert not isinstance(fit_of(dense).decision.risk, LowRankRisk)
        assert_allclose(low_rank.weights_, dense.weights_, rtol=0, atol=1e-5)
        for name in ("expected_returns_", "covariance_"):
            assert_allclose(getattr(low_rank, name), getattr(dense, name), rtol=0, atol=2e-5 / 252)
        return low_rank, dense

    return fit


VIEWS = [View(20, 0.3), View(21, 0.05, versus=22, confidence=1)]


@pytest.mark.parametrize(
    ("returns", "options"),
    [
        (stocks(), {}),
        (stocks(), {"views": VIEWS, "benchmark": "equal", "risk_free": 0.03}),
        (stocks(), {"model": GaussianWishart(market=np.arange(400.0)), "constraints": Constraints(lower=-1)}),
        (listed_late(stocks()), {"model": GaussianWishart(half_life=60)}),
        (with_holes(stocks()), {"gaps": "unobserved"}),
    ],
)
@pytest.mark.filterwarnings("ignore:an absolute view moves")
def test_the_fit_is_that_of_the_dense_path(both, returns, options):
    low_rank, dense = both(VBPortfolio, returns, **options)
    assert low_rank.prior_.dof == dense.prior_.dof
    assert_allclose(low_rank.prior_.col_cov, dense.prior_.col_cov)
    assert_allclose(low_rank.noise_covariance_, dense.noise_covariance_, rtol=0, atol=2e-5 / 252)
    assert_allclose(low_rank.coefficients_, dense.coefficients_, rtol=0, atol=2e-5 / 252)
    assert_allclose(
        [low_rank.evidence_, low_rank.objective_], [dense.evidence_, dense.objective_], rtol=0, atol=0.01
    )
    assert low_rank.certainty_equivalent_ == pytest.approx(dense.certainty_equivalent_, abs=2e-5 / 252)


@pytest.mark.parametrize("kind", [LedoitWolf, MinVariance, Markowitz])
def test_the_baselines_are_those_of_the_dense_path(both, kind):
    both(kind, stocks())


@pytest.mark.filterwarnings("ignore:an absolute view moves")
def test_draws_have_the_moments_of_the_dense_path(both):
    low_rank, dense = both(VBPortfolio, stocks(), views=VIEWS)
    risks = [fit.predictive_risk(random_state=0) for fit in (low_rank, dense)]
    assert_allclose(*risks, rtol=1e-3)
    assert (low_rank.sample_returns(4000) @ low_rank.weights_).std() == pytest.approx(
        risks[1]["volatility"], rel=0.07
    )
    ours, theirs = (
        fit._posterior_sampler.returns(4000, np.random.default_rng(0))[0] for fit in (low_rank, dense)
    )
    assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.1)
    assert_allclose(ours[:, 21] - ours[:, 22], 0.05 / 252, rtol=1e-4)


def test_too_high_a_risk_aversion_names_one_that_works(both):
    returns = stocks(size=403).iloc[:, 3:]
    with pytest.raises(DivergenceError) as error:
        VBPortfolio(risk_aversion=1e6).fit(returns)
    limit = error.value.max_risk_aversion
    assert VBPortfolio(risk_aversion=limit).fit(returns).converged_
    with pytest.raises(DivergenceError):
        VBPortfolio(risk_aversion=1.05 * limit).fit(returns)
    both(VBPortfolio, returns, risk_aversion=0.8 * limit)


@pytest.mark.parametrize(("rows", "size"), [(10, 60), (30, 40), (30, 90), (30, 300)])
@pytest.mark.parametrize("n_sectors", [1, 4, 12])
def test_the_bound_on_the_trace_never_changes_the_degrees_of_freedom(rows, size, n_sectors, monkeypatch):
    rng = np.random.default_rng(0)
    sectors = rng.standard_normal((rows, n_sectors))[:, np.arange(size) % n_sectors]
    values = 0.01 * (sectors + 0.3 * rng.standard_normal((rows, size)))
    expected = default_prior(summarise(values, True, None, 252), 252, 0.0).dof
    if size >= 10 * rows:
        monkeypatch.delattr(low_rank_prior, "weighted_gram")  # The bound alone must settle it.
    assert default_prior(summarise(values, True, None, 252, low_rank=True), 252, 0.0).dof == expected


def test_the_sketch_finds_the_leveraged_funds_that_all_pairs_do():
    values = stocks(250).to_numpy(copy=True)
    values[:, 100:200] = np.linspace(-3, 3, 100) * (values[:, 200:300] + 0.25 * values[:, 300:])
    low_rank, dense = (summarise(values, True, None, 252, low_rank) for low_rank in (True, False))
    expected = score_leveraged_funds(dense.table, dense.scatter.dense())
    assert np.count_nonzero((expected > 0) & (expected < 1)) > 10
    assert_allclose(
        score_leveraged_funds_low_rank(AssetStatistics(*low_rank.table), low_rank.scatter),
        expected,
        atol=1e-9,
    )


@pytest.mark.filterwarnings("ignore:an absolute view moves")
def test_no_square_matrix_of_the_assets_is_made():
    returns = listed_late(stocks(40, 3000))
    VBPortfolio().fit(listed_late(stocks(40)))  # Compiling takes memory too.
    tracemalloc.start()
    fit = VBPortfolio(views=VIEWS).fit(returns)
    fit.summary(), fit.predictive_risk(), fit.sample_returns(10), fit.evidence_, fit.certainty_equivalent_
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 2
