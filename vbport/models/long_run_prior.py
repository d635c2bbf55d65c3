"""The long-run prior on expected returns: centred on equilibrium and today's rate on cash, with no trend.

Its figures are Sharpe ratios a year, and C is the assets' correlation matrix. The mean has a permanent part,
which the history informs, with a covariance in proportion to C²; and a drift, which the history does not
inform, with a covariance in proportion to C. docs/long-run.md gives the reasons.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vbport.data.history import History
from vbport.errors import DataWarning
from vbport.models.equilibrium import market_mean
from vbport.models.leveraged_funds import score_leveraged_funds
from vbport.models.low_rank_prior import score_leveraged_funds_low_rank
from vbport.models.sample_statistics import AssetStatistics, SampleSummary
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.support.options import list_names
from vbport.support.warning import warn

_SHARPE = 0.3  # of the average asset
_SHARPE_STD = 0.15  # of the permanent part, and also of the drift
_MAX_PORTFOLIO_SHARPE = 1.0  # so that assets which hedge each other do not imply a riskless profit
_BILL_VOLATILITY = 0.01  # A year. An asset that is calmer than this is taken for Treasury bills.
_MIN_BILL_RATE = 0.0025  # A year. Less than this is as good as a rate of 0.
_JITTER = 1e-6  # the share of the permanent variance that is diagonal, which keeps it positive definite
_RANK = 16  # of C², with more assets than rows
_POWER_ITERATIONS = 4
_MAX_PARITY_STEPS = 200


class LongRunPrior(NamedTuple):
    """The long-run prior's beliefs about the expected returns of d assets, per period."""

    past_mean: Floats  # the prior mean in the rows of the history
    shift: Floats  # what today's rate on cash adds to that in the future
    mean_cov: Risk  # the covariance of the permanent part
    drift: Risk  # the covariance of the future mean about the permanent part


def long_run_prior(
    history: History,
    sample: SampleSummary,
    noise: Risk,
    periods_per_year: float,
    cash_return: float,
    market: Any,
) -> LongRunPrior:
    """Compute the prior, given the `noise` covariance and today's return on cash, both per period."""
    volatility = np.sqrt(noise.diagonal())
    root_year = math.sqrt(periods_per_year)
    is_bill = volatility * root_year < _BILL_VOLATILITY
    past_cash = cash_return
    if is_bill.any():
        calmest = int(volatility.argmin())
        past_cash = float(sample.mean[calmest])
        cash_return = cash_return or _recent_bill_return(history, calmest, periods_per_year)
    if market is None:
        is_ordinary = ~is_bill & (_fund_scores(sample) < 0.5)
        premium = volatility * _equilibrium_sharpe(noise, is_ordinary) / root_year
    else:
        premium = market_mean(market, history, noise, 0.0)
    # What bills earned is the past rate on cash, and no evidence of a Sharpe ratio.
    past_mean = np.where(is_bill, sample.mean, past_cash + premium)
    variance = _SHARPE_STD**2 / periods_per_year
    return LongRunPrior(
        past_mean=past_mean,
        shift=cash_return + premium - past_mean,
        mean_cov=_squared_correlation(noise).scaled(variance),
        drift=noise.scaled(variance),
    )


def _recent_bill_return(history: History, bill: int, periods_per_year: float) -> float:
    """Return a bill's mean return in its last quarter, as the rate on cash where none was given."""
    returns = history.values[:, bill]
    recent = float(returns[~np.isnan(returns)][-math.ceil(periods_per_year / 4) :].mean())
    if recent * periods_per_year < _MIN_BILL_RATE:
        return 0.0
    name = list_names(history.assets[history.investable][[bill]])
    warn(
        f"`risk_free` is 0, but {name}, which is as calm as cash, has lately earned more. The long-run prior "
        "builds expected returns on that asset's last quarter. Give today's rate as `risk_free`.",
        DataWarning,
    )
    return recent


def _fund_scores(sample: SampleSummary) -> Floats:
    """Score each asset from 0 to 1 as an inverse or leveraged fund."""
    if isinstance(sample.scatter, LowRankRisk):
        return score_leveraged_funds_low_rank(AssetStatistics(*sample.table), sample.scatter)
    return np.asarray(score_leveraged_funds(sample.table, sample.scatter.dense()))


def _equilibrium_sharpe(noise: Risk, is_ordinary: Bools) -> Floats:
    """Return the average of the Sharpe ratios at which equal weights, and risk parity, would be optimal.

    Both portfolios hold the ordinary assets alone. Any other, such as an inverse fund, gets the Sharpe ratio
    that follows from its correlation with them.
    """
    held = is_ordinary if is_ordinary.any() else np.ones(len(is_ordinary), bool)
    volatility = np.sqrt(noise.diagonal())
    sharpe = np.zeros(len(held))
    for weights in (held.astype(float), _risk_parity(noise, held)):
        correlation = noise.times(weights) / (volatility * noise.volatility(weights))
        portfolio_sharpe = min(_SHARPE / np.abs(correlation[held]).mean(), _MAX_PORTFOLIO_SHARPE)
        sharpe += portfolio_sharpe * correlation / 2
    return sharpe


def _risk_parity(noise: Risk, held: Bools) -> Floats:
    """Return positions in the `held` assets with equal risk contributions, to about four digits.

    Each step moves every position halfway, in logarithms, to where its own contribution would be 1.
    """
    variances = noise.diagonal()
    positions = held / np.sqrt(variances)
    for _ in range(_MAX_PARITY_STEPS):
        positions *= math.sqrt(held.sum()) / noise.volatility(positions)
        others = noise.times(positions) - variances * positions
        ratios = (2 / (np.sqrt(others**2 + 4 * variances) + others))[held] / positions[held]
        if np.abs(ratios - 1).max() < 1e-6:
            break
        positions[held] *= np.sqrt(ratios)
    return np.asarray(positions)


def _squared_correlation(noise: Risk) -> Risk:
    """Return diag(σ) C² diag(σ), with C² scaled so that its diagonal averages 1.

    For a low-rank covariance C² keeps its leading eigenvectors alone, which squaring makes dominant.
    """
    variances = noise.diagonal()
    volatility = np.sqrt(variances)
    if isinstance(noise, LowRankRisk):
        root = _leading_correlation_rows(noise, volatility)
    else:
        root = noise.dense() / np.outer(volatility, volatility)
    root = root * volatility / math.sqrt((root**2).sum() / len(variances))
    squared = LowRankRisk(_JITTER * variances, root)
    return squared if isinstance(noise, LowRankRisk) else DenseRisk(squared.dense())


def _leading_correlation_rows(noise: Risk, volatility: Floats) -> Floats:
    """Return QᵀC (rank × d), where Q spans the leading eigenvectors of C, found by subspace iteration."""
    scales = 1 / volatility[:, None]
    image = np.random.default_rng(0).standard_normal((len(volatility), _RANK))
    for _ in range(_POWER_ITERATIONS):
        image = scales * noise.times(scales * np.linalg.qr(image)[0])
    return np.ascontiguousarray(image.T)
