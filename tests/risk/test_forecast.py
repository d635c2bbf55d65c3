import numpy as np
import pytest
from scipy import integrate, signal, stats

from vbport.risk.forecast import RiskForecast, forecast_series
from vbport.risk.tail_shape import TailShape
from vbport.risk.volatility import initial_filter


def garch(rows, rng):
    """Daily returns whose volatility clusters and rises on falls, with the true volatility of each."""
    returns, variances = np.empty(rows), np.ones(rows + 1)
    for t, shock in enumerate(rng.standard_t(7, rows) * np.sqrt(5 / 7)):
        returns[t] = shock * np.sqrt(variances[t])
        variances[t + 1] = 0.02 + (0.03 + 0.09 * (shock < 0)) * returns[t] ** 2 + 0.905 * variances[t]
    return 0.01 * returns, 0.01 * np.sqrt(variances[:-1])


def test_the_level_is_a_mix_of_moving_averages():
    shocks, variance_filter = 2 * np.random.default_rng(0).standard_normal(300), initial_filter(252)
    squares = np.minimum(shocks**2, 25)
    news = [squares, squares, squares, 2 * squares * (shocks < 0)]
    expected = 1.0
    for share, half_life, series in zip(variance_filter.shares, (5, 25, 125, 5), news, strict=True):
        keep = 0.5 ** (1 / half_life)
        expected = expected + share * signal.lfilter([0, 1 - keep], [1, -keep], series - 1)
    np.testing.assert_allclose(variance_filter.run(shocks)[0], expected)


@pytest.mark.parametrize("periods", [1, 2, 21])
def test_the_level_ahead_is_the_mean_of_simulated_paths(periods):
    rng, variance_filter = np.random.default_rng(0), initial_filter(252).run(np.full(10, -1.5))[1]
    averages, total = np.tile(variance_filter.averages, (100_000, 1)), 0.0
    for _ in range(periods):
        variances = 1 + (averages - 1) @ variance_filter.shares
        shocks, total = np.sqrt(variances) * rng.standard_normal(len(variances)), total + variances.mean()
        news = shocks[:, None] ** 2 * np.column_stack([np.ones((len(shocks), 3)), 2 * (shocks < 0)])
        averages += variance_filter.rates * (news - averages)
    assert variance_filter.mean_variance(periods) == pytest.approx(total / periods, rel=0.01)


def test_the_typical_shape_has_its_quantiles_and_integrates_to_its_cvar():
    typical = TailShape(np.zeros(2))

    def losses(tail):
        return typical.losses(tail, periods=10**9)

    assert [losses(0.01)[0], losses(0.05)[0]] == pytest.approx([2.75, 1.62], abs=0.01)
    for tail in (0.01, 0.5):
        area = integrate.quad(lambda chance: losses(chance)[0], 0, tail)[0]
        assert losses(tail)[1] == pytest.approx(area / tail, rel=1e-5)


@pytest.mark.parametrize("law", [stats.norm(), stats.t(4, scale=0.5**0.5), stats.expon(-1)])
def test_a_long_sample_gives_its_own_tail(law):
    shape = TailShape(law.ppf((np.arange(200_000) + 0.5) / 200_000))
    for tail in (0.01, 0.05):
        edge = law.ppf(tail)
        expected = -edge, -law.expect(ub=edge, conditional=True)
        assert shape.losses(tail) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("tail", [0.002, 0.03, 0.2, 0.5])
@pytest.mark.parametrize("rows", [30, 61])
def test_the_cvar_is_the_mean_of_the_values_at_risk_beyond(rows, tail):
    shape = TailShape(np.sort(np.random.default_rng(0).standard_t(3, rows)))
    steps = (np.arange(4000) + 0.5) / 4000  # of the fourth root of the chance, which tames the far tail
    edges = np.array([shape.losses(tail * step**4)[0] for step in steps])
    assert shape.losses(tail)[1] == pytest.approx(np.mean(edges * 4 * steps**3), rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("periods", [1, 12])
def test_rarer_losses_are_larger(periods, seed):
    forecast = forecast_series(0.04 * np.random.default_rng(seed).standard_t(3, 60), 0.005, 12)
    figures = [forecast.measure(tail, periods) for tail in np.geomspace(0.5, 1e-4, 200)]
    edges, beyond = np.array([[each["value_at_risk"], each["cvar"]] for each in figures]).T
    assert (np.diff(edges) > 0).all() and (np.diff(beyond) > 0).all() and (beyond > edges).all()


def test_several_periods_compound():
    draws = (1 + np.random.default_rng(0).normal(0.01, 0.06, (200_000, 24))).prod(axis=1) - 1
    edge = np.quantile(draws, 0.05)
    expected = [draws.mean(), draws.std(), -edge, -draws[draws < edge].mean()]
    assert list(RiskForecast(0.01, 0.06).measure(0.05, 24).values()) == pytest.approx(expected, rel=0.025)


def test_smoothed_returns_risk_more_over_several_periods():
    smoothed = signal.lfilter([0.01], [1, -0.5], np.random.default_rng(0).standard_normal(20_000))
    forecast = forecast_series(smoothed, 0.0, 12)
    ratio = forecast.horizon_volatility(12) / np.sqrt(forecast.variance(12))
    assert ratio == pytest.approx(
        np.convolve(smoothed, np.ones(12), "valid").std() / smoothed.std(), rel=0.06
    )


def test_forecasts_of_clustered_returns_come_true():
    returns, truth = garch(40_504, np.random.default_rng(0))
    starts = range(504, len(returns), 20)
    rolled = [forecast_series(returns[t - 504 : t], 0.0, 252).roll(returns[t : t + 20]) for t in starts]
    _, volatility, losses = (np.concatenate(part) for part in zip(*rolled, strict=True))
    assert (returns[504:] / volatility).std() == pytest.approx(1, abs=0.05)
    assert (returns[504:, None] < -losses).mean(axis=0) == pytest.approx([0.01, 0.05], rel=0.25)
    flat = np.repeat([returns[t - 504 : t].std() for t in starts], 20)
    assert np.log(volatility / truth[504:]).var() < 0.5 * np.log(flat / truth[504:]).var()


def test_rolling_starts_at_the_forecast_and_never_sees_ahead():
    returns = garch(320, np.random.default_rng(0))[0]
    forecast, later = forecast_series(returns[:300], 0.001, 252, in_sample_bias=1.5), returns[300:]
    crashed = np.where(np.arange(20) < 10, later, -0.1)
    calm, wild = forecast.roll(later), forecast.roll(crashed)
    assert calm.volatility[0] == pytest.approx(forecast.measure(0.01)["volatility"])
    assert calm.value_at_risk[0] == pytest.approx(
        [forecast.measure(t)["value_at_risk"] for t in (0.01, 0.05)]
    )
    np.testing.assert_array_equal(calm.value_at_risk[:11], wild.value_at_risk[:11])
    assert (wild.volatility[11:] > calm.volatility[11:]).all()


def test_rolling_does_not_count_the_in_sample_bias_twice():
    past, later = 0.01 * np.random.default_rng(0).standard_normal((2, 5000))
    assert forecast_series(past, 0.0, 252, in_sample_bias=3).roll(
        3 * later
    ).volatility.mean() == pytest.approx(0.03, 0.05)
