"""Independent draws from the untilted variational posterior."""

import math

import numpy as np

from vbport.arrays import Floats
from vbport.inference.posterior import Posterior
from vbport.inference.problem import Problem


def mean_root(problem: Problem, posterior: Posterior) -> tuple[Floats, Floats]:
    """Next period's mean is the first plus standard normals times the second."""
    doubts = (problem.regressor @ posterior.rotation) ** 2 @ posterior.variances
    centre = problem.prior_forecast + problem.regressor @ posterior.coefficients
    return centre, np.sqrt(doubts)[:, None] * posterior.loadings


def draw_noise(posterior: Posterior, count: int, generator: np.random.Generator) -> Floats:
    """Gaussian noise with its covariance integrated out, which makes it Student-t."""
    size = len(posterior.noise)
    noise = (
        generator.standard_normal((count, size)) * np.sqrt(posterior.axis_variances)
    ) @ posterior.loadings
    if posterior.dof < math.inf:
        noise *= np.sqrt(posterior.dof / generator.chisquare(posterior.dof - size + 1, (count, 1)))
    return noise


def thicken_tails(noise: Floats, tail_dof: float, generator: np.random.Generator) -> Floats:
    """Give each row of Gaussian noise its own scale, which leaves the covariance as it is."""
    if tail_dof < math.inf:
        noise *= np.sqrt((tail_dof - 2) / generator.chisquare(tail_dof, (*noise.shape[:-1], 1)))
    return noise
