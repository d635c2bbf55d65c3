"""Signals that fade: a score's effect k periods after the next is 2^(−k / half-life) times its first."""

import math

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import softmax

from vbport.numerics.arrays import Floats

_MAX_LAGS = 24
_HALF_LIVES = 2.0 ** np.arange(-2, 10.1, 0.25)  # the candidates, in periods
# The prior is, with this probability, near the half-life of the scores themselves, and otherwise log-uniform.
_PROBABILITY_OF_OWN_DECAY = 0.8
_LOG_SPREAD = 0.25  # the standard deviation of the log half-life about that of the scores
_RIDGE = 0.01  # Keeps the correlations between lags invertible where the scores hardly change.


def average_decay(half_lives: Floats, start: int, periods: int) -> Floats:
    """Return the mean of 2^(−k / half-life) over `periods` values of k from `start`. It is 1 for a NaN."""
    rates = math.log(2) / np.where(np.isfinite(half_lives), half_lives, 1e300)
    return np.asarray(np.exp(-rates * start) * np.expm1(-rates * periods) / (periods * np.expm1(-rates)))


def estimate_half_lives(scores: Floats, forward: Floats, errors: Floats, prior_std: float) -> Floats:
    """Return each signal's half-life: the exponential of the posterior mean of its logarithm.

    `scores` is signals × dates × assets, and `forward` is the next period's standardised returns, with 0
    where missing. The returns at each lag k are regressed on the scores. Those coefficients are taken as
    γ 2^(−k / half-life) plus noise, whose standard deviation is `errors` and whose correlations are the
    score's autocorrelations. The prior of γ is N(0, prior_std²).
    """
    count, dates, size = scores.shape
    flat = scores.reshape(count, -1)
    returns = forward.ravel()
    lags = np.arange(max(min(_MAX_LAGS, dates // 4), 2))
    products = np.array([flat[:, : (dates - lag) * size] @ returns[lag * size :] for lag in lags])
    # Each lag has fewer dates than the one before, so the sums are scaled to the same number.
    squares = np.einsum("kti,kti->kt", scores, scores).cumsum(axis=1)[:, dates - 1 - lags]
    coverage = np.maximum(squares / squares[:, :1], 1e-3)
    inverse_gram = np.linalg.pinv(flat @ flat.T, 1e-10, hermitian=True)
    coefficients = inverse_gram @ (products.T / coverage)

    half_lives = np.empty(count)
    for signal, values in enumerate(flat):
        overlaps = np.array([values[: (dates - lag) * size] @ values[lag * size :] for lag in lags])
        autocorrelations = overlaps / overlaps[0]
        noise = errors[signal] ** 2 * (toeplitz(autocorrelations) + _RIDGE * np.eye(len(lags)))
        log_prior = _log_prior(autocorrelations[1] / coverage[signal, 1])
        posterior = softmax(log_prior + _log_evidence(coefficients[signal], noise, prior_std))
        half_lives[signal] = math.exp(posterior @ np.log(_HALF_LIVES))
    return half_lives


def _log_prior(autocorrelation: float) -> Floats:
    """Return the log prior of each candidate, given the autocorrelation of the scores over one period."""
    lowest, highest = 0.5 ** (1 / _HALF_LIVES[[0, -1]])
    own = math.log(0.5) / math.log(min(max(autocorrelation, lowest), highest))
    near_own = softmax(-0.5 * (np.log(_HALF_LIVES / own) / _LOG_SPREAD) ** 2)
    uniform = (1 - _PROBABILITY_OF_OWN_DECAY) / len(_HALF_LIVES)
    return np.asarray(np.log(_PROBABILITY_OF_OWN_DECAY * near_own + uniform))


def _log_evidence(coefficients: Floats, noise: Floats, prior_std: float) -> Floats:
    """Return the log likelihood of the coefficients by lag under each candidate, with γ integrated out."""
    profiles = 0.5 ** (np.arange(len(coefficients))[:, None] / _HALF_LIVES)
    solved = np.linalg.solve(noise, profiles)
    precisions = np.einsum("kh,kh->h", profiles, solved) + 1 / prior_std**2
    return np.asarray(0.5 * ((coefficients @ solved) ** 2 / precisions - np.log(precisions)))
