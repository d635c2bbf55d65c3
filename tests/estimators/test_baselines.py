import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from skfolio.moments import LedoitWolf as PeerLedoitWolf
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone
from sklearn.covariance import ledoit_wolf
from sklearn.mixture import GaussianMixture

from tests.mandates.cases import TIGHT, random_case, simulate
from tests.samples import market
from vbport import Constraints
from vbport.baselines import EGM, EqualWeight, LedoitWolf, Markowitz, MinVariance
from vbport.forecasts.plug_in import ledoit_wolf_moments

# The peers are asked for more digits than they can always certify.
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

ALL = [EqualWeight, Markowitz, LedoitWolf, MinVariance, EGM]
RETURNS = simulate(120, 10)


def mean_risk(objective, covariance=None):
    return MeanRisk(
        objective_function=objective,
        risk_aversion=2.5,
        prior_estimator=EmpiricalPrior(covariance_estimator=covariance),
        solver_params={name: value for name, value in TIGHT.items() if name != "solver"},
    )


@pytest.mark.parametrize(
    ("ours", "peer"),
    [
        (EqualWeight(), EqualWeighted()),
        (Markowitz(), mean_risk(ObjectiveFunction.MAXIMIZE_UTILITY)),
        (LedoitWolf(), mean_risk(ObjectiveFunction.MAXIMIZE_UTILITY, PeerLedoitWolf())),
        (MinVariance(), mean_risk(ObjectiveFunction.MINIMIZE_RISK, PeerLedoitWolf())),
    ],
)
def test_weights_agree_with_skfolio(ours, peer):
    np.testing.assert_allclose(ours.fit(RETURNS).weights_, peer.fit(RETURNS).weights_, atol=1e-5)


@pytest.mark.parametrize("shape", [(120, 10), (8, 30), (50, 1)])
def test_shrinkage_agrees_with_scikit_learn_by_both_routes(shape):
    values = simulate(*shape).to_numpy()
    for complete in (True, False):
        ours = ledoit_wolf_moments(values, complete).covariance
        np.testing.assert_allclose(ours, ledoit_wolf(values)[0], atol=1e-14)


@pytest.mark.parametrize("seed", range(12))
def test_mandates_agree_with_cvxpy(seed):
    case, shrunk = random_case(RETURNS.columns, seed), ledoit_wolf(RETURNS)[0]
    for strategy, mean, covariance in (
        (Markowitz, RETURNS.mean(), RETURNS.cov()),
        (LedoitWolf, RETURNS.mean(), shrunk),
        (MinVariance, np.full(10, case.cash_return), shrunk),
    ):
        weights = strategy(**case.options()).fit(RETURNS, holdings=case.holdings).weights_
        np.testing.assert_allclose(weights, case.solve_mean_variance(mean, covariance, 5)[0], atol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_egm_agrees_with_cvxpy_on_the_same_mixture(seed):
    returns = pd.concat([RETURNS.iloc[:90], 2.5 * RETURNS.iloc[90:] - 0.04])
    case = random_case(returns.columns, seed)
    ours = EGM(**case.options()).fit(returns, holdings=case.holdings)
    mixture = ours._fitted.forecast
    regimes = list(zip(mixture.means, mixture.covariances, mixture.log_weights, strict=True))

    def loss(a):
        terms = [log + 12.5 * cp.quad_form(a, covariance) - 5 * mean @ a for mean, covariance, log in regimes]
        return cp.log_sum_exp(cp.hstack(terms)) / 5

    np.testing.assert_allclose(ours.weights_, case.solve(loss)[0], atol=1e-5)


@pytest.mark.filterwarnings("ignore:returns that look appraised")  # A lasting regime is autocorrelated too.
def test_egm_finds_the_regimes_that_scikit_learn_does_at_any_scale():
    returns = pd.concat([RETURNS.iloc[:90], RETURNS.iloc[90:] - 0.3])
    peer = GaussianMixture(2, reg_covar=0, random_state=1).fit(returns)
    for scale in (1, 1e-3):
        mixture = EGM().fit(scale * returns)._fitted.forecast
        order = np.argsort(mixture.log_weights)[np.argsort(peer.weights_)]
        np.testing.assert_allclose(mixture.covariances[order] / scale**2, peer.covariances_, atol=1e-6)


def test_equal_weights_bend_to_the_limits_by_the_shortest_way():
    limits = Constraints(upper={"A0": 0.01}, groups={"pair": (["A1", "A2"], 0.5, None)})
    weights = EqualWeight(constraints=limits).fit(RETURNS).weights_
    np.testing.assert_allclose(weights, [0.01, 0.25, 0.25, *[0.07] * 7])
    few = EqualWeight(constraints=Constraints(max_assets=4, budget=(0, 1))).fit(RETURNS).weights_
    np.testing.assert_allclose(few[few > 0], [0.25] * 4)


def test_equal_weights_with_a_cost_leave_small_drifts_alone():
    held = pd.Series(0.1 + 0.002 * np.array([1, -1] * 5), RETURNS.columns)
    np.testing.assert_array_equal(EqualWeight(cost=0.001).fit(RETURNS, holdings=held).weights_, held)


@pytest.mark.parametrize("strategy", ALL)
def test_a_late_listing_is_estimated_from_its_own_rows(strategy):
    whole = simulate(4000, 4, frequency="D") / 3
    late = whole.assign(A3=whole["A3"].iloc[3000:])
    ours, deviations = strategy().fit(late), whole.std().to_numpy()
    np.testing.assert_allclose(ours.expected_returns_.iloc[:3], whole.mean().iloc[:3])
    np.testing.assert_allclose(
        (ours.covariance_ - whole.cov()) / np.outer(deviations, deviations), 0, atol=0.1
    )
    assert ours.n_observations_.tolist() == [4000, 4000, 4000, 1000]


@pytest.mark.parametrize("strategy", ALL)
def test_scattered_gaps_and_more_assets_than_rows_give_a_valid_covariance(strategy):
    returns = simulate(20, 30)
    returns = returns.mask(np.random.default_rng(0).random(returns.shape) < 0.3)
    ours = clone(strategy(gaps="unobserved")).fit(returns)
    assert np.linalg.eigvalsh(ours.covariance_)[0] > -1e-12
    assert ours.weights_.sum() == pytest.approx(1)


@pytest.mark.parametrize("hair", [1e-16, 1e-13, 2e-12])
def test_a_holding_a_hair_inside_its_bound_can_still_be_sold(hair):
    returns = market(60, 5)
    returns["asset 0"] -= 0.03
    limited = Markowitz(constraints=Constraints(max_turnover=0.1))
    weights = limited.fit(returns, holdings={"asset 0": 1 - hair, "asset 1": hair}).weights_
    assert weights["asset 0"] == pytest.approx(0.95)
