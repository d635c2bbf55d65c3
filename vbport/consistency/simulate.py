"""Simulators of returns (rows × assets) for the experiments, and the variational fit to them."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from vbport.errors import ConvergenceWarning, DivergenceError
from vbport.estimators.portfolio import VBPortfolio
from vbport.estimators.results import fit_of
from vbport.forecasts.variational import VariationalDecision
from vbport.models.base import Model
from vbport.models.gaussian_process import time_basis
from vbport.numerics.arrays import Floats
from vbport.support.warning import collect_warnings, reissue

MONTHS = 12
_BURN_IN = 500
_DRIFT_LENGTH = 20.0
_DRIFT_SIZE = 0.5


def constant_means(generator: Generator, rows: int, size: int) -> tuple[Floats, Floats]:
    """Return true means uniform on (0, 1), and normal returns around them with an identity covariance."""
    means = generator.uniform(size=size)
    return means, means + generator.standard_normal((rows, size))


def autoregression(generator: Generator, rows: int, size: int) -> Floats:
    """Simulate independent AR(1) returns, with coefficients from 0.6 to 0.99 and a noise variance of 0.1."""
    noise = np.sqrt(0.1) * generator.standard_normal((size, _BURN_IN + rows))
    paths = [
        lfilter([1.0], [1.0, -slope], row)
        for slope, row in zip(np.linspace(0.6, 0.99, size), noise, strict=True)
    ]
    return np.column_stack(paths)[_BURN_IN:]


def drifting_means(generator: Generator, rows: int, size: int) -> Floats:
    """Simulate returns as `constant_means` does, plus a Gaussian-process drift in each asset's mean."""
    returns = constant_means(generator, rows, size)[1]
    basis = time_basis(rows, _DRIFT_LENGTH, 7.5)
    return returns + _DRIFT_SIZE * basis @ generator.standard_normal((basis.shape[1], size))


def one_factor_returns(generator: Generator, rows: int, size: int) -> Floats:
    """Simulate monthly stock returns from a one-factor model.

    The market's volatility is 15% a year, and each stock's idiosyncratic volatility is 15% to 30%.
    """
    betas = generator.uniform(0.6, 1.4, size)
    idiosyncratic = generator.uniform(0.15, 0.3, size)
    means = 0.07 * betas + 0.02 * generator.standard_normal(size)
    noise = generator.standard_normal((rows, size + 1))
    return means / MONTHS + (0.15 * noise[:, :1] * betas + noise[:, 1:] * idiosyncratic) / np.sqrt(MONTHS)


def fit_variational(returns: Floats, model: Model, risk_aversion: float) -> VariationalDecision:
    """Fit a long-only, fully invested portfolio, and raise DivergenceError if it does not converge."""
    portfolio = VBPortfolio(model, risk_aversion=risk_aversion, periods_per_year=MONTHS, check_scale=False)
    with collect_warnings() as collected:
        decision = fit_of(portfolio.fit(returns)).decision
    reissue(warning for warning in collected if not isinstance(warning, ConvergenceWarning))
    assert isinstance(decision, VariationalDecision)
    if not decision.converged:
        raise DivergenceError("the solver did not converge.")
    return decision
