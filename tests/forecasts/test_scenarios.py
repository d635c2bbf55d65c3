import numpy as np
import pytest
from scipy import linalg, stats

from tests.samples import market
from vbport import VBPortfolio
from vbport.baselines import Markowitz
from vbport.forecasts.scenarios import moment_matched_scenarios
from vbport.numerics.risk import DenseRisk, LowRankRisk


def belief(size, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(0.005, 0.002, size), LowRankRisk(
        rng.uniform(4e-4, 2e-3, size), rng.normal(0.02, 0.01, (2, size))
    )


def with_gaps(rows):
    rows[:40, 0] = rows[:15, 3] = rows[50, 1:3] = np.nan
    return rows


HISTORIES = {
    "tall": lambda: market(80, 12).to_numpy(),
    "gaps": lambda: with_gaps(market(80, 12).to_numpy().copy()),
    "none": lambda: None,
    "wide": lambda: market(9, 12).to_numpy(),
}


@pytest.mark.parametrize("kind", HISTORIES)
def test_moments_match_whatever_the_order_of_the_columns(kind):
    rows, (mean, risk) = HISTORIES[kind](), belief(12)
    scenarios, order = moment_matched_scenarios(rows, mean, risk), np.random.default_rng(1).permutation(12)
    np.testing.assert_allclose(scenarios.mean(axis=0), mean, atol=1e-14)
    np.testing.assert_allclose(scenarios.var(axis=0, ddof=1), risk.diagonal(), rtol=1e-12)
    if kind != "wide":
        np.testing.assert_allclose(np.cov(scenarios.T), risk.dense(), atol=1e-14)
    shuffled = moment_matched_scenarios(
        None if rows is None else rows[:, order], mean[order], DenseRisk(risk.block(order))
    )
    np.testing.assert_allclose(shuffled, scenarios[:, order], atol=1e-10)


def test_the_move_is_the_optimal_transport_of_the_scores():
    rows, (mean, risk) = market(80, 6).to_numpy(), belief(6)
    spreads = np.sqrt(risk.diagonal())
    root, wanted = linalg.sqrtm(np.corrcoef(rows.T)), risk.dense() / np.outer(spreads, spreads)
    transport = linalg.inv(root) @ linalg.sqrtm(root @ wanted @ root) @ linalg.inv(root)
    expected = mean + stats.zscore(rows, ddof=1) @ transport * spreads
    np.testing.assert_allclose(moment_matched_scenarios(rows, mean, risk), expected, atol=1e-12)


def test_a_crash_stays_on_its_date_and_markowitz_keeps_the_history():
    returns = market(120, 6)
    returns.iloc[70] -= 0.4
    scenarios = VBPortfolio().fit(returns).scenarios_
    assert scenarios.mean(axis=1).idxmin() == returns.index[70]
    assert stats.kurtosis(scenarios.mean(axis=1)) > 0.8 * stats.kurtosis(returns.mean(axis=1))
    assert Markowitz().fit(returns).scenarios_.equals(returns)


def test_a_young_asset_keeps_its_own_returns_and_gains_no_false_tail():
    rows = market(400, 6).to_numpy()
    young = rows.copy()
    young[:320, 0] = np.nan
    scenarios = moment_matched_scenarios(young, rows.mean(axis=0), DenseRisk(np.cov(rows.T)))[:, 0]
    assert np.corrcoef(scenarios[320:], rows[320:, 0])[0, 1] > 0.98
    assert 0.7 < scenarios[:320].std() / scenarios[320:].std() < 1.3


@pytest.mark.parametrize("has_rows", [True, False])
def test_many_assets_need_no_dense_matrix_and_keep_the_market_s_risk(has_rows, monkeypatch):
    (mean, risk), rng = belief(1100), np.random.default_rng(2)
    rows = rng.normal(size=(100, 2)) @ risk.factors + rng.normal(size=(100, 1100)) * np.sqrt(risk.specific)
    monkeypatch.delattr(LowRankRisk, "dense")
    monkeypatch.setattr("vbport.forecasts.scenarios._GAUSSIAN_ROWS", 200)
    scenarios = moment_matched_scenarios(rows if has_rows else None, mean, risk)
    for weights, error in ((np.ones(1100), 0.01), (1.0 * (np.arange(1100) < 20), 0.05)):
        assert (scenarios @ weights).std(ddof=1) == pytest.approx(risk.volatility(weights), rel=error)


def test_twin_columns_and_a_singular_risk():
    rows = market(50, 4).to_numpy()[:, [0, 1, 2, 3, 0]]
    np.testing.assert_allclose(
        moment_matched_scenarios(rows, rows.mean(axis=0), DenseRisk(np.cov(rows.T))), rows, atol=1e-12
    )
    single = LowRankRisk(np.zeros(3), np.array([[0.01, 0.02, 0.0]]))
    np.testing.assert_allclose(
        np.cov(moment_matched_scenarios(None, np.zeros(3), single).T), single.dense(), atol=1e-15
    )
