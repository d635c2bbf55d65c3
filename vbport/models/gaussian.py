"""The Gaussian models with a constant mean: with an unknown covariance, and with a known one."""

import math
from typing import Any

import numpy as np

from vbport.data.covariances import FactorRisk, resolve_risk, warn_of_scale
from vbport.data.history import History
from vbport.errors import OptionError
from vbport.models.base import Model, WishartModel, default_regression
from vbport.models.equilibrium import market_mean
from vbport.models.prior import Prior, resolve_covariance, resolve_mean
from vbport.models.regression import INTERCEPT, Regression, RegressorBlock
from vbport.models.sample_statistics import decay_weights
from vbport.models.selection import add_standardised
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk


class GaussianWishart(WishartModel):
    """A model of independent Gaussian returns whose mean and covariance are both unknown.

    Parameters
    ----------
    prior : "default", "long-run", "empirical" or a Prior
        The default follows the recent trend, for about a year ahead. "long-run" is centred on equilibrium
        and today's `risk_free`, with no trend, for a mix that is held for years.
    half_life : float, optional
        The age, in periods, at which a row counts half. By default all rows count alike.
    tail_dof : float above 2, optional
        Take past returns to be Student-t with these degrees of freedom, so that outliers count less.
    market : {asset: capitalisation or weight}, optional
        Centre the prior mean on the equilibrium returns, at which the market's weights are optimal.

    Examples
    --------
    >>> fit = VBPortfolio(GaussianWishart(half_life=60, tail_dof=6)).fit(returns)
    >>> fit = VBPortfolio(GaussianWishart(prior="long-run"), risk_free=0.03).fit(returns)
    """

    def __init__(
        self,
        prior: str | Prior = "default",
        *,
        half_life: float | None = None,
        tail_dof: float | None = None,
        market: Any = None,
    ) -> None:
        self.prior = prior
        self.half_life = half_life
        self.tail_dof = tail_dof
        self.market = market

    def _regress(
        self, history: History, horizon: int, cash_return: float, exogenous: RegressorBlock | None
    ) -> Regression:
        return self._linear_regression(history, cash_return, exogenous)


class GaussianGaussian(Model):
    """A model of independent returns with a known covariance and an unknown mean. Its decision is exact.

    Parameters
    ----------
    covariance : assets × assets or a FactorRisk, per period
    mean, mean_cov : optional
        The Gaussian prior on the mean, per period. Either one that is left out comes from the default prior.
    half_life, market : as for GaussianWishart

    Examples
    --------
    >>> fit = VBPortfolio(GaussianGaussian(returns.cov())).fit(returns)
    """

    def __init__(
        self,
        covariance: Any,
        mean: Any = None,
        mean_cov: Any = None,
        *,
        half_life: float | None = None,
        market: Any = None,
    ) -> None:
        self.covariance = covariance
        self.mean = mean
        self.mean_cov = mean_cov
        self.market = market
        self.half_life = half_life

    def _regress(
        self, history: History, horizon: int, cash_return: float, exogenous: RegressorBlock | None
    ) -> Regression:
        half_life = self._half_life()
        rows = len(history.values)
        if self.market is not None and self.mean is not None:
            raise OptionError("`market` and `mean` both set the prior mean. Give one of them.")
        covariance = _as_matrix("covariance", self.covariance, history)
        warn_of_scale(covariance.diagonal(), history, "Check that it is a covariance of decimals, a period.")
        if (self.mean is None and self.market is None) or self.mean_cov is None:
            default = default_regression(history, half_life, cash_return)
            mean = default.coef_mean
            mean_cov = default.col_risk
        if self.mean is not None:
            mean = resolve_mean("`mean`", self.mean, history)[None]
        if self.market is not None:
            mean = market_mean(self.market, history, DenseRisk(covariance), cash_return)[None]
        if self.mean_cov is not None:
            mean_cov = DenseRisk(_as_matrix("mean_cov", self.mean_cov, history))
        weights = decay_weights(rows, half_life)
        ones = np.ones((rows, 1))
        regression = Regression(
            responses=history.values,
            row_weights=weights,
            terms=INTERCEPT,
            design=ones,
            regressor=ones[0],
            coef_mean=mean,
            row_root=ones[:1],
            col_risk=mean_cov,
            dof=math.inf,
            scatter_risk=DenseRisk(covariance),
        )
        return regression if exogenous is None else add_standardised(regression, exogenous, "predictor_scale")


def _as_matrix(name: str, given: Any, history: History) -> Floats:
    """Return a given matrix or `FactorRisk` as a dense matrix over the investable assets."""
    if isinstance(given, FactorRisk):
        return resolve_risk(name, given, history.assets, history.investable).dense()
    return resolve_covariance(f"`{name}`", given, history)[0]
