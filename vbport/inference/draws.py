"""Containers for posterior draws, and independent draws from the variational posterior."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vbport.inference.posterior import VariationalPosterior
from vbport.inference.problem import RegressionProblem
from vbport.numerics.arrays import Floats


class SamplingSchedule(NamedTuple):
    """The number and the length of MCMC chains."""

    chains: int = 4
    draws: int = 2000  # kept from each chain
    warmup: int = 250
    thin: int = 1

    @property
    def sweeps(self) -> int:
        """The total number of sweeps, over all chains and with the warm-up."""
        return self.chains * (self.warmup + self.draws * self.thin)


class Draws(NamedTuple):
    """Posterior draws, indexed by chain and then by draw. A known covariance has length 1 on both axes."""

    means: Floats  # of next period's returns
    covariances: Floats  # of the noise
    coefficients: Floats | None = None  # the problem's B


def mean_distribution(problem: RegressionProblem, posterior: VariationalPosterior) -> tuple[Floats, Floats]:
    """Return the posterior mean of next period's expected returns, and a root R of their covariance RᵀR."""
    variances = (problem.regressor @ posterior.rotation) ** 2 @ posterior.variances
    mean = problem.prior_forecast + problem.regressor @ posterior.coefficients
    return mean, np.sqrt(variances)[:, None] * posterior.loadings


def draw_coefficients(posterior: VariationalPosterior, count: int, generator: Generator) -> Floats:
    """Draw `count` coefficient matrices from q(B): count × regressors × assets."""
    entries = generator.standard_normal((count, *posterior.variances.shape)) * np.sqrt(posterior.variances)
    return posterior.coefficients + posterior.rotation @ entries @ posterior.loadings


def draw_covariances(posterior: VariationalPosterior, count: int, generator: Generator) -> Floats:
    """Draw `count` inverse Wishart noise covariances, by Bartlett's decomposition. A known one comes once."""
    if posterior.dof == math.inf:
        return posterior.noise[None]
    size = len(posterior.noise)
    diagonal = np.sqrt(generator.chisquare(posterior.dof - np.arange(size), (count, size)))
    scaled = posterior.loadings * np.sqrt(posterior.dof * posterior.axis_variances)[:, None]
    # Forward substitution, for all the draws at once.
    roots = np.empty((count, size, size))
    for row in range(size):
        known = generator.standard_normal((count, 1, row)) @ roots[:, :row]
        roots[:, row] = (scaled[row] - known[:, 0]) / diagonal[:, row, None]
    return roots.transpose(0, 2, 1) @ roots


def draw_variance_ratios(posterior: VariationalPosterior, count: int, generator: Generator) -> Floats:
    """Draw ratios of any one portfolio's noise variance to its variance under `posterior.noise`."""
    if posterior.dof == math.inf:
        return np.ones(count)
    return posterior.dof / generator.chisquare(posterior.dof - len(posterior.noise) + 1, count)


def draw_noise(posterior: VariationalPosterior, count: int, generator: Generator) -> Floats:
    """Draw noise (count × assets) with its covariance integrated out, which makes it Student-t."""
    variances = np.outer(draw_variance_ratios(posterior, count, generator), posterior.axis_variances)
    return (generator.standard_normal(variances.shape) * np.sqrt(variances)) @ posterior.loadings


def to_student_t(noise: Floats, tail_dof: float, generator: Generator) -> Floats:
    """Scale each row of Gaussian noise in place, so that it is Student-t with the same covariance."""
    if tail_dof < math.inf:
        noise *= np.sqrt((tail_dof - 2) / generator.chisquare(tail_dof, (*noise.shape[:-1], 1)))
    return noise
