"""vbport's regression written out for NumPyro's NUTS, which shares no code with the Gibbs sampler."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

from vbport.models.regression import Regression

numpyro.enable_x64()


def make_sampler(regression: Regression, *, warmup: int, draws: int) -> MCMC:
    """Its draws hold `expected_return` and `covariance`. Missing cells and scales are integrated out."""
    size, kappa = len(regression.scatter), regression.tail_dof
    col_root = np.linalg.cholesky(regression.col_cov)
    precision_root = np.linalg.cholesky(np.linalg.inv(regression.scatter))
    missing = np.isnan(regression.responses)

    def model() -> None:
        # Both parameters are standardised by their prior, which is the form that suits NUTS.
        standard = distributions.Normal().expand((regression.row_root.shape[1], size))
        coefficients = regression.coef_mean + regression.row_root @ numpyro.sample("z", standard) @ col_root.T
        bartlett = numpyro.sample("root", distributions.WishartCholesky(regression.dof, jnp.eye(size)))
        inverse = jax.scipy.linalg.solve_triangular(precision_root @ bartlett, jnp.eye(size), lower=True)
        covariance = numpyro.deterministic("covariance", inverse.T @ inverse)
        numpyro.deterministic("expected_return", regression.regressor @ coefficients)
        for number, pattern in enumerate(np.unique(missing, axis=0)):
            rows, seen = np.flatnonzero((missing == pattern).all(axis=1)), np.flatnonzero(~pattern)
            errors = (
                regression.responses[np.ix_(rows, seen)] - regression.design[rows] @ coefficients[:, seen]
            )
            root = jnp.linalg.cholesky(covariance[np.ix_(seen, seen)])
            distances = (jax.scipy.linalg.solve_triangular(root, errors.T, lower=True) ** 2).sum(axis=0)
            if kappa < math.inf:
                distances = (kappa + len(seen)) * jnp.log1p(distances / (kappa - 2))
            densities = -0.5 * distances - jnp.log(root.diagonal()).sum()
            numpyro.factor(f"rows {number}", regression.row_weights[rows] @ densities)

    return MCMC(NUTS(model), num_warmup=warmup, num_samples=draws, progress_bar=False)
