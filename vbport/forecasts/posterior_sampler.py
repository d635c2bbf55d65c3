"""The interface for drawing from a posterior, and its implementation for the variational fit.

No draw is tilted by the utility, and the means are conditioned on the views.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.random import Generator

from vbport.forecasts.variational import VariationalForecast
from vbport.inference.draws import (
    Draws,
    draw_coefficients,
    draw_covariances,
    draw_noise,
    draw_variance_ratios,
    mean_distribution,
)
from vbport.inference.posterior import VariationalPosterior, fit_posterior
from vbport.models.regression import with_drift
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk, Risk

_FLOATS_PER_BATCH = 2**21
_CHAINS = 4
_DRAWS_PER_CHAIN = 500


class PosteriorSampler(Protocol):
    """A source of posterior draws over the investable assets.

    The noise is Gaussian given its covariance: heavy tails are for the caller to add.
    """

    @property
    def coefficient_mean(self) -> Floats:
        """The posterior mean of the coefficients of the regression in standard form."""

    def moments(self, count: int, generator: Generator) -> Iterator[tuple[Floats, Floats]]:
        """Yield up to `count` means and noise covariances, in batches. A known one comes once a batch."""

    def returns(self, count: int, generator: Generator) -> tuple[Floats, Floats]:
        """Draw expected returns, and noise to add to them: each count × assets."""

    def portfolio(self, weights: Floats, count: int, generator: Generator) -> tuple[Floats, Floats]:
        """Return about `count` draws of the portfolio's expected return and noise variance."""

    def chain_shape(self, draws: int | None) -> tuple[int, int]:
        """Return the number of chains, and of draws in each, that `chains` gives."""

    def chains(self, draws: int | None, generator: Generator) -> Draws:
        """Return draws of the means, covariances and coefficients, arranged in chains."""


def batch_length(size: int) -> int:
    """Return how many covariance matrices of `size` assets to handle at once."""
    return max(1, _FLOATS_PER_BATCH // size**2)


def add_drift_draws(means: Floats, drift: Risk | None, generator: Generator) -> Floats:
    """Turn draws of the past mean (draws × assets) into draws of the future mean, with the same average."""
    if drift is None:
        return means
    draws = generator.standard_normal(means.shape) @ np.linalg.cholesky(drift.dense()).T
    return np.asarray(means + draws - draws.mean(axis=0))


class VariationalSampler:
    """A `PosteriorSampler` of independent draws from the variational posterior."""

    def __init__(self, forecast: VariationalForecast) -> None:
        self.forecast = forecast

    @cached_property
    def posterior(self) -> VariationalPosterior:
        """The posterior, with the same correction for short histories as the weights had."""
        forecast = self.forecast
        if not np.isnan(forecast.problem.residuals).any():
            return forecast.posterior
        return fit_posterior(forecast.problem, forecast.completion._replace(statistics=forecast.statistics))

    @property
    def coefficient_mean(self) -> Floats:
        if self.forecast.low_rank:
            posterior = self.forecast.low_rank.posterior
            return (posterior.mean - posterior.problem.prior_mean)[None]
        return self.forecast.posterior.coefficients

    @cached_property
    def _mean_distribution(self) -> tuple[Floats, Floats]:
        """The mean of the expected returns, and a root R of their covariance RᵀR, given the views."""
        mean, root = mean_distribution(self.forecast.problem, self.posterior)
        views = self.forecast.views
        drift = self.forecast.regression.drift
        if views is None and drift is None:
            return mean, root
        mean_covariance = with_drift(DenseRisk(root.T @ root), drift)
        if views is not None:
            mean, downdate = views.condition(mean, mean_covariance)
            mean_covariance = mean_covariance.less(downdate)
        values, vectors = np.linalg.eigh(mean_covariance.dense())
        return mean, (vectors * np.sqrt(np.maximum(values, 0.0))).T

    def _draw_means(self, count: int, generator: Generator) -> Floats:
        mean, root = self._mean_distribution
        return mean + generator.standard_normal((count, len(mean))) @ root

    def moments(self, count: int, generator: Generator) -> Iterator[tuple[Floats, Floats]]:
        stride = batch_length(len(self.posterior.noise))
        for first in range(0, count, stride):
            length = min(stride, count - first)
            yield self._draw_means(length, generator), draw_covariances(self.posterior, length, generator)

    def returns(self, count: int, generator: Generator) -> tuple[Floats, Floats]:
        if self.forecast.low_rank:
            return self.forecast.low_rank.returns(count, generator)
        return self._draw_means(count, generator), draw_noise(self.posterior, count, generator)

    def portfolio(self, weights: Floats, count: int, generator: Generator) -> tuple[Floats, Floats]:
        if self.forecast.low_rank:
            return self.forecast.low_rank.portfolio(weights, count, generator)
        mean, root = self._mean_distribution
        errors = generator.standard_normal((count + 1) // 2) * np.linalg.norm(root @ weights)
        ratios = draw_variance_ratios(self.posterior, 2 * len(errors), generator)
        means = mean @ weights + np.append(errors, -errors)  # antithetic pairs
        return means, ratios * (weights @ self.posterior.noise @ weights)

    def chain_shape(self, draws: int | None) -> tuple[int, int]:
        return _CHAINS, draws or _DRAWS_PER_CHAIN

    def chains(self, draws: int | None, generator: Generator) -> Draws:
        """Return independent draws, split into chains because ArviZ's diagnostics expect several."""
        chains, draws = self.chain_shape(draws)
        problem = self.forecast.problem
        views = self.forecast.views
        coefficients = draw_coefficients(self.posterior, chains * draws, generator)
        means = problem.prior_forecast + problem.regressor @ coefficients
        means = add_drift_draws(means, self.forecast.regression.drift, generator)
        if views is not None:
            means = views.condition_draws(means, generator)
        parts = means, draw_covariances(self.posterior, chains * draws, generator), coefficients
        return Draws(*(part.reshape(min(chains, len(part)), -1, *part.shape[1:]) for part in parts))
