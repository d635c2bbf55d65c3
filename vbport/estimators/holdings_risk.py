"""The risk of a portfolio that someone already holds."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.frames import label_like, unlabel
from vbport.data.history import History, check_returns
from vbport.data.labels import Labels
from vbport.errors import DataError, DataWarning
from vbport.estimators.base import ByAsset, fit_step
from vbport.estimators.baselines import Markowitz
from vbport.estimators.calibration import check_question, describe_risk
from vbport.estimators.portfolio import VBPortfolio
from vbport.estimators.records import Inputs
from vbport.estimators.step import period_return
from vbport.forecasts.base import Forecast
from vbport.forecasts.index import align_index, replicate_index
from vbport.mandates.builder import MandateBuilder, MandateSpec, resolve_weights
from vbport.numerics.arrays import Bools, Floats
from vbport.risk.forecast import RiskForecast
from vbport.risk.positions import Positions
from vbport.support.options import list_names


def forecast_risk(
    returns: Any,
    weights: ByAsset,
    *,
    tail: float = 0.05,
    periods: int = 1,
    periods_per_year: float | None = None,
    risk_free: float = 0.0,
    benchmark: ByAsset | str | None = None,
    benchmark_returns: Any = None,
    gaps: str = "closed",
    check_scale: bool = True,
) -> pd.Series:
    """A portfolio's expected_return, volatility, value_at_risk and cvar over the next `periods`.

    Losses are positive. For weights that were fitted to these returns, use the strategy's own
    `risk_forecast`, which allows for their optimism.

    Parameters
    ----------
    returns : periods × assets, simple returns as decimals
    weights : {asset: fraction of wealth}, negative for a short. The rest is cash, which earns `risk_free`.
    tail : the probability that the loss passes the value at risk
    benchmark, benchmark_returns : weights or "equal", or an index's returns. Either adds tracking_error.
    periods_per_year, gaps, check_scale : as for VBPortfolio

    Examples
    --------
    >>> risk = forecast_risk(returns, {"Large cap": 0.6, "Treasuries": 0.4}, periods=3)
    >>> loss = 100_000 * risk["value_at_risk"]  # in money, passed in one quarter of twenty
    """
    tail, periods = check_question(tail, periods)
    book = _open(returns, weights, benchmark, risk_free, periods_per_year, gaps, check_scale)
    history, forecast = book.history, _believe(book.history, book.cash_return, periods)
    charter = MandateBuilder(
        MandateSpec(benchmark=benchmark), history.assets, history.investable, history.periods_per_year
    )
    mandate, active = charter.plain, None
    if benchmark_returns is not None:
        index = align_index(label_like(benchmark_returns, returns), history.index, check_scale=check_scale)
        mandate = charter.against_index(mandate, *replicate_index(history, index, forecast))
    if mandate.has_benchmark:
        positions = Positions(book.weights - mandate.benchmark, mandate.residual)
        active = positions.outlook(history, forecast.risk, 0.0)
    whole = _outlook(history, book.weights, book.cash_return, forecast)
    return describe_risk(whole._replace(mean=whole.mean + book.sure_excess), active, tail, periods)


def risk_shares(
    returns: Any,
    weights: ByAsset,
    *,
    periods_per_year: float | None = None,
    gaps: str = "closed",
    check_scale: bool = True,
) -> pd.Series:
    """Each asset's share of the variance. They add up to 1, or are all 0; a hedge's is negative."""
    book = _open(returns, weights, None, 0.0, periods_per_year, gaps, check_scale)
    parts, history = np.zeros(len(book.history.assets)), book.history
    parts[history.investable] = book.weights * _believe(history, 0.0, 1).risk.times(book.weights)
    return pd.Series(parts / (parts.sum() or 1.0) + 0.0, history.assets, name="risk_share")


def held_outlook(history: History, weights: Floats, cash_return: float) -> RiskForecast:
    """The outlook of weights over the history's investable assets, with no allowance for optimism."""
    return _outlook(history, weights, cash_return, _believe(history, cash_return, 1))


def _outlook(history: History, weights: Floats, cash_return: float, forecast: Forecast) -> RiskForecast:
    mean = cash_return + float(weights @ (forecast.mean - cash_return))
    return Positions(weights).outlook(history, forecast.risk, mean)


def _believe(history: History, cash_return: float, horizon: int) -> Forecast:
    """The default model, or the sample's moments where its prior lacks the frequency that it needs."""
    strategy = VBPortfolio() if history.periods_per_year else Markowitz()
    return fit_step(strategy).recipe.learn(Inputs(history, cash_return), horizon)


class _Book(NamedTuple):
    history: History  # in which only the assets that matter are investable
    weights: Floats  # over those
    cash_return: float
    sure_excess: float  # what positions with a constant return earn above cash


def _open(
    returns: Any,
    weights: Any,
    benchmark: Any,
    risk_free: float,
    frequency: float | None,
    gaps: str,
    check: bool,
) -> _Book:
    """Columns that are neither held nor tracked play no part, and draw no warning."""
    values, rows, assets = unlabel(returns, "returns")
    labels, read = (
        Labels(assets),
        partial(check_returns, periods_per_year=frequency, gaps=gaps, check_scale=check),
    )
    held = resolve_weights("weights", weights, labels)
    if check and (gross := np.abs(held).sum()) > 10 and abs(held.sum()) > 10:
        raise DataError(
            f"the positions in `weights` add up to {gross:,.6g} times wealth. Give weights as decimals, not "
            "percentages, shares or money. If they really are weights, pass check_scale=False."
        )
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        current = read(returns).investable
    constant = _is_constant(values) & ~current
    if (lost := (held != 0) & ~current & ~constant).any():
        raise DataError(
            f"the portfolio holds {list_names(assets[lost])}, with no current returns to judge it by. "
            "Give its returns up to the last date, pass gaps='unobserved', or leave it out of the weights."
        )
    used = held != 0
    if benchmark is not None:
        used |= True if isinstance(benchmark, str) else resolve_weights("benchmark", benchmark, labels) != 0
    used = used & current if (used & current).any() else current & (current.cumsum() == 1)
    own = read(pd.DataFrame(values[:, used], rows, assets[used]))
    counts = (values == values).sum(axis=0)
    history = History(own.values, own.index, assets, used, counts, own.periods_per_year, own.complete)
    cash_return = period_return(risk_free, history)
    sure = held[constant] @ (np.fmax.reduce(values[:, constant], axis=0) - cash_return)
    return _Book(history, held[used], cash_return, float(sure))


def _is_constant(values: Floats) -> Bools:
    spans = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)
    return np.asarray((spans < 1e-9) & ((values == values).sum(axis=0) > 1))
