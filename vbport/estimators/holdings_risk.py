"""The risk forecast of a portfolio that is already held, and was not fitted to the returns."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.frames import validate_table
from vbport.data.history import History, check_returns
from vbport.data.labels import AssetLabels, is_table
from vbport.data.market_data import MarketSnapshot
from vbport.errors import DataError
from vbport.estimators.base import ByAsset, fit_step
from vbport.estimators.baselines import Markowitz
from vbport.estimators.dated_options import BENCHMARK, value_on_date
from vbport.estimators.inputs import take_snapshot
from vbport.estimators.portfolio import VBPortfolio
from vbport.estimators.records import FitInputs
from vbport.estimators.risk_figures import RiskFigures, check_tail_and_periods, measure_risk
from vbport.forecasts.base import Forecast
from vbport.forecasts.index_tracking import replicate_index
from vbport.mandates.builder import MandateBuilder, MandateSpec, resolve_weights
from vbport.mandates.constraints import Constraints
from vbport.numerics.arrays import Bools, Floats
from vbport.risk.forecast import RiskForecast
from vbport.risk.positions import Positions
from vbport.support.options import list_names
from vbport.support.warning import collect_warnings

_MAX_LEVERAGE = 10  # Weights that add up to more are in another unit.


def forecast_risk(
    returns: Any,
    weights: ByAsset,
    *,
    tail: float = 0.05,
    periods: int = 1,
    periods_per_year: float | None = None,
    risk_free: float | pd.Series = 0.0,
    benchmark: ByAsset | pd.DataFrame | str | None = None,
    benchmark_returns: Any = None,
    gaps: str = "closed",
    check_scale: bool = True,
) -> pd.Series:
    """Forecast a portfolio's expected_return, volatility, value_at_risk and cvar over the next `periods`.

    Losses are positive. For weights that were fitted to these returns, use the strategy's own
    `risk_forecast`, which allows for their optimism.

    Parameters
    ----------
    returns : periods × assets, simple returns as decimals
    weights : {asset: fraction of wealth}, negative for a short. The rest is cash, which earns `risk_free`.
    tail : the probability that the loss passes the value at risk
    benchmark, benchmark_returns : weights, which may be dated, or "equal"; or an index's returns. Either adds
        tracking_error.
    risk_free, periods_per_year, gaps, check_scale : as for VBPortfolio

    Examples
    --------
    >>> risk = forecast_risk(returns, {"Large cap": 0.6, "Treasuries": 0.4}, periods=3)
    >>> loss = 100_000 * risk["value_at_risk"]  # in money, passed in one quarter of twenty
    """
    figures = measure_holdings_risk(
        returns,
        weights,
        tail=tail,
        periods=periods,
        periods_per_year=periods_per_year,
        risk_free=risk_free,
        benchmark=benchmark,
        benchmark_returns=benchmark_returns,
        gaps=gaps,
        check_scale=check_scale,
    )
    return figures.to_series()


def measure_holdings_risk(
    returns: Any,
    weights: ByAsset,
    *,
    tail: float = 0.05,
    periods: int = 1,
    periods_per_year: float | None = None,
    risk_free: Any = 0.0,
    benchmark: ByAsset | pd.DataFrame | str | None = None,
    benchmark_returns: Any = None,
    gaps: str = "closed",
    check_scale: bool = True,
) -> RiskFigures:
    """Compute the figures of `forecast_risk`, and whether they are calibrated."""
    tail, periods = check_tail_and_periods(tail, periods)
    if is_table(benchmark):
        benchmark = _latest_benchmark(benchmark, returns, periods_per_year, gaps, check_scale)
    portfolio = _read_portfolio(returns, weights, benchmark, periods_per_year, gaps, check_scale)
    history = portfolio.history
    given = {"risk_free": risk_free}
    if benchmark_returns is not None:
        given["benchmark_returns"] = benchmark_returns
    market = take_snapshot(history, returns, given, check_scale)
    forecast = _default_forecast(history, market.cash_return, periods)
    limits = None if benchmark is None else Constraints(budget=float(portfolio.weights.sum()))
    spec = MandateSpec(limits, benchmark=benchmark)
    builder = MandateBuilder(spec, history.assets, history.investable, history.periods_per_year)
    mandate = builder.plain
    if benchmark_returns is not None:
        index = market.series["benchmark_returns"]
        mandate = builder.against_index(mandate, *replicate_index(history, index, forecast))
    mean_covariance = forecast.mean_covariance if periods > 1 else None
    active = None
    if mandate.has_benchmark:
        positions = Positions(portfolio.weights - mandate.benchmark, mandate.residual)
        active = positions.risk_forecast(history, forecast.risk, 0.0)
        active = active.with_uncertain_mean(mean_covariance, positions.exposures)
    total = _risk_forecast(history, portfolio.weights, market.cash_return, forecast)
    total = total.with_uncertain_mean(mean_covariance, portfolio.weights)
    riskless_excess = float(portfolio.riskless_weights @ (portfolio.riskless_returns - market.cash_return))
    return measure_risk(total._replace(mean=total.mean + riskless_excess), active, tail, periods)


def risk_shares(
    returns: Any,
    weights: ByAsset,
    *,
    periods_per_year: float | None = None,
    gaps: str = "closed",
    check_scale: bool = True,
) -> pd.Series:
    """Return each asset's share of the variance. They add up to 1, or are all 0; a hedge's is negative."""
    portfolio = _read_portfolio(returns, weights, None, periods_per_year, gaps, check_scale)
    history = portfolio.history
    risk = _default_forecast(history, 0.0, 1).risk
    contributions = np.zeros(len(history.assets))
    contributions[history.investable] = portfolio.weights * risk.times(portfolio.weights)
    # Adding 0.0 turns -0.0 into 0.0.
    return pd.Series(contributions / (contributions.sum() or 1.0) + 0.0, history.assets, name="risk_share")


def holdings_risk_forecast(history: History, weights: Floats, cash_return: float) -> RiskForecast:
    """Return the risk forecast of weights over the investable assets, with no allowance for optimism."""
    return _risk_forecast(history, weights, cash_return, _default_forecast(history, cash_return, 1))


def _risk_forecast(history: History, weights: Floats, cash_return: float, forecast: Forecast) -> RiskForecast:
    mean = cash_return + float(weights @ (forecast.mean - cash_return))
    return Positions(weights).risk_forecast(history, forecast.risk, mean)


def _default_forecast(history: History, cash_return: float, horizon: int) -> Forecast:
    """Fit the default model, or the sample moments if the frequency that its prior needs is unknown."""
    strategy = VBPortfolio() if history.periods_per_year else Markowitz()
    return fit_step(strategy).spec.learn(FitInputs(MarketSnapshot(history, cash_return, {})), horizon)


class _HeldPortfolio(NamedTuple):
    """A portfolio's risky positions with their history, and its positions that have a constant return."""

    history: History  # in which only the assets that are held or tracked are investable
    weights: Floats  # over those
    riskless_weights: Floats
    riskless_returns: Floats


def _read_portfolio(
    returns: Any, weights: Any, benchmark: Any, periods_per_year: float | None, gaps: str, check_scale: bool
) -> _HeldPortfolio:
    """Validate the weights and their returns. Columns that are neither held nor tracked draw no warning."""
    values, rows, assets = validate_table(returns, "returns")
    labels = AssetLabels(assets)
    held = resolve_weights("weights", weights, labels)
    if check_scale and abs(held.sum()) > _MAX_LEVERAGE:
        raise DataError(
            f"the positions in `weights` add up to {np.abs(held).sum():,.6g} times wealth. Give weights as "
            "decimals, not percentages, shares or money. If they really are weights, pass check_scale=False."
        )
    read = partial(check_returns, periods_per_year=periods_per_year, gaps=gaps, check_scale=check_scale)
    with collect_warnings():
        investable = read(returns).investable
    riskless = _find_constant(values) & ~investable
    unmeasurable = (held != 0) & ~investable & ~riskless
    if unmeasurable.any():
        raise DataError(
            f"the portfolio holds {list_names(assets[unmeasurable])}, with no current returns to judge it "
            "by. Give its returns up to the last date, pass gaps='unobserved', or leave it out of the "
            "weights."
        )
    used = (held != 0) | _find_tracked(benchmark, labels)
    used &= investable
    if not used.any():  # A history needs an asset, even for a portfolio of cash.
        used[investable.argmax()] = True
    own = read(pd.DataFrame(values[:, used], rows, assets[used]))
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    history = History(own.values, own.index, assets, used, counts, own.periods_per_year, own.complete)
    return _HeldPortfolio(history, held[used], held[riskless], np.fmax.reduce(values[:, riskless], axis=0))


def _latest_benchmark(
    table: Any, returns: Any, periods_per_year: float | None, gaps: str, check_scale: bool
) -> Any:
    """Return the weights of a dated benchmark at the end of the returns."""
    with collect_warnings():
        history = check_returns(
            returns, periods_per_year=periods_per_year, gaps=gaps, check_scale=check_scale
        )
    market = take_snapshot(history, returns, {"tables": {BENCHMARK: table}}, check_scale)
    return value_on_date(market, BENCHMARK, table)


def _find_tracked(benchmark: Any, labels: AssetLabels) -> Bools:
    """Return which assets the benchmark holds: all of them for "equal", and none without a benchmark."""
    if benchmark is None or isinstance(benchmark, str):
        return np.full(len(labels.assets), benchmark is not None)
    return np.asarray(resolve_weights("benchmark", benchmark, labels) != 0)


def _find_constant(values: Floats) -> Bools:
    """Return which columns have at least two returns, all the same."""
    ranges = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)
    return np.asarray((ranges < 1e-9) & (np.count_nonzero(~np.isnan(values), axis=0) > 1))
