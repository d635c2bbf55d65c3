"""The distribution of log returns given those of some assets, under a multivariate Student-t."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import Risk

PROB = 0.9  # of an interval
_DOF = 5.0
# Correlations rise in a crisis. Of the residual variance of an asset that follows the shock closely, this
# share is taken to be common to all such assets.
_CONTAGION = 0.3


class LogReturns(NamedTuple):
    """The mean and covariance of d log returns over some periods. The covariance is diag(s) risk diag(s)."""

    mean: Floats
    risk: Risk
    scales: Floats  # s

    @classmethod
    def over(cls, periods: int, mean: Floats, risk: Risk, mean_covariance: Risk | None) -> "LogReturns":
        """Return the moments over `periods`, from those of simple returns in one."""
        growth = np.maximum(1 + mean, 1e-12)
        log_mean = periods * (np.log(growth) - np.log1p(risk.diagonal() / growth**2) / 2)
        if mean_covariance is not None and periods > 1:
            risk = risk.plus(mean_covariance.scaled(periods - 1))
        return cls(log_mean, risk, math.sqrt(periods) / growth)

    def variances(self) -> Floats:
        return self.risk.diagonal() * self.scales**2

    def times(self, exposures: Floats) -> Floats:
        """Return the covariance times a vector."""
        return self.scales * self.risk.times(self.scales * exposures)

    def columns(self, assets: Ints) -> Floats:
        """Return these assets' columns of the covariance."""
        picks = np.zeros((len(self.mean), len(assets)))
        picks[assets, np.arange(len(assets))] = self.scales[assets]
        return self.scales[:, None] * self.risk.times(picks)


class ConditionalReturns:
    """Log returns given the `outcomes` of the k assets `given`.

    At a squared Mahalanobis distance δ², the others are Student-t with ν + k degrees of freedom, the usual
    conditional mean, and a scale matrix of (ν − 2 + δ²) / (ν + k) times the conditional covariance. So a
    large shock widens every interval. With `in_crisis` the residuals are also more correlated, which leaves
    each asset's interval as it is, and widens a portfolio's.
    """

    def __init__(
        self, returns: LogReturns, given: Ints, outcomes: Floats, *, in_crisis: bool = False
    ) -> None:
        self.returns = returns
        self.given = given
        self.cross = returns.columns(given)
        precision = np.linalg.pinv(self.cross[given], hermitian=True)
        self.betas = self.cross @ precision
        surprise = outcomes - returns.mean[given]
        self.mean = returns.mean + self.betas @ surprise
        self.mean[given] = outcomes
        dof = _DOF + len(given)
        scale = math.sqrt((_DOF - 2 + surprise @ precision @ surprise) / dof)
        self.reach = scale * float(stdtrit(dof, (1 + PROB) / 2))  # in conditional standard deviations
        total = returns.variances()
        explained = (self.betas * self.cross).sum(axis=1)
        self.residual_std = np.sqrt(np.maximum(total - explained, 0.0))
        self.residual_std[given] = 0.0
        # Each residual's correlation with the common one, in the direction in which the shock moves it.
        self.contagion = np.zeros(len(total))
        if in_crisis:
            r_squared = np.clip(explained / np.maximum(total, 1e-300), 0.0, 1.0)
            self.contagion = np.sign(self.mean - returns.mean) * np.sqrt(_CONTAGION * r_squared)

    def half_widths(self) -> Floats:
        """Return half the width of each asset's interval."""
        return self.reach * self.residual_std

    def likeliest_move(self, exposures: Floats) -> Floats:
        """Return the likeliest move of the log returns that takes their weighted sum to its upper bound."""
        kept = np.sqrt(1 - self.contagion**2)
        kept[self.given] = 0.0
        own = kept * exposures
        common = self.contagion * self.residual_std
        covariances = kept * (self.returns.times(own) - self.betas @ (own @ self.cross))
        covariances += common * (common @ exposures)
        variance = float(exposures @ covariances)
        if not variance > 0:
            return np.zeros(len(exposures))
        return np.asarray(self.reach * covariances / math.sqrt(variance))
