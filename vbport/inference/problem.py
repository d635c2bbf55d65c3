"""The Bayesian multivariate regression that every model reduces to, and its sufficient statistics.

In shapes there are n rows, k regressors and d assets.
"""

import math
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats


class RegressionProblem(NamedTuple):
    """A Bayesian regression in standard form, as arrays: residuals = design @ B + noise.

    A priori the rows of B are independent N(0, col_cov), and the noise precision is Wishart(dof, scatter⁻¹).
    An infinite `dof` means that the noise covariance is known, and is `scatter`. With a finite `tail_dof` κ,
    the noise covariance of each past row is divided by its own Gamma(κ/2, rate (κ − 2)/2) variable, which
    makes the row Student-t with the same covariance.
    """

    design: Floats  # X (n × k)
    residuals: Floats  # Y (n × d): returns less their prior mean, NaN where missing
    row_weights: Floats  # n: the power to which each row's likelihood is raised
    regressor: Floats  # x (k): the design's row for the next period
    prior_forecast: Floats  # d: the prior mean of the next period's returns
    col_cov: Floats  # d × d
    dof: float
    scatter: Floats  # d × d
    tail_dof: float = math.inf
    # 2 × d. Set where the design is a column of ones and col_cov = diag(parts[0]) + parts[1] parts[1]ᵀ.
    mean_cov_parts: Floats | None = None
    noise_guess: Floats | None = None  # a noise covariance from which coordinate ascent may start

    @property
    def noise_is_known(self) -> bool:
        return self.dof == math.inf

    @property
    def has_latent_rows(self) -> bool:
        """Whether rows have latent variables of their own: Student-t scales or missing values."""
        return self.tail_dof < math.inf or bool(np.isnan(self.residuals).any())


class SufficientStatistics(NamedTuple):
    """The regression's weighted sums over the rows; with missing values or heavy tails, the expected sums."""

    n_rows: float  # the rows' total weight
    gram: Floats  # XᵀX (k × k)
    cross: Floats  # XᵀY (k × d)
    response_gram: Floats  # YᵀY (d × d)
    latent_elbo: float = 0.0  # what the rows' latent variables add to the ELBO


class Completion(NamedTuple):
    """The expected complete data of a regression, once the rows' latent variables are fitted."""

    statistics: SufficientStatistics
    residuals: Floats  # with each missing value at its conditional mean
    precisions: Floats  # each row's weight, times its expected Student-t scale
    noise: Floats | None  # the noise covariance, if it was fitted on the way
    converged: bool = True


def sufficient_statistics(
    design: Floats, residuals: Floats, weights: Floats, n_rows: float
) -> SufficientStatistics:
    """Compute the sufficient statistics of complete rows, each counted `weights` times."""
    if (weights != 1).any():
        roots = np.sqrt(weights)[:, None]
        design = design * roots
        residuals = residuals * roots
    return SufficientStatistics(n_rows, design.T @ design, design.T @ residuals, residuals.T @ residuals)
