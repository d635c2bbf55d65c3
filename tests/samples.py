"""Generated returns and priors for the tests of the models."""

import numpy as np
import pandas as pd

from vbport.models import Prior


def monthly(values):
    dates = pd.period_range("1990-01", periods=len(values), freq="M")
    return pd.DataFrame(values, index=dates, columns=[f"asset {i}" for i in range(values.shape[1])])


def market(rows, size, seed=0):
    """Monthly returns with two factors."""
    rng = np.random.default_rng(seed)
    loadings = np.array([rng.uniform(0.02, 0.05, size), rng.normal(0, 0.015, size)])
    own = rng.uniform(0.02, 0.05, size) * rng.standard_normal((rows, size))
    return monthly(rng.uniform(0.003, 0.012, size) + rng.standard_normal((rows, 2)) @ loadings + own)


def positive_definite(size, rng):
    root = rng.standard_normal((size, size + 3))
    return root @ root.T / (size + 3)


def random_prior(regressors, size, seed=0):
    rng = np.random.default_rng(seed)
    row_cov = positive_definite(regressors, rng) * np.outer(*[[1.0] + [10.0] * (regressors - 1)] * 2)
    col_cov, scatter = 2e-4 * positive_definite(size, rng), 0.01 * positive_definite(size, rng)
    return Prior(rng.normal(0.005, 0.005, (regressors, size)), row_cov, col_cov, size + 3.5, scatter)
