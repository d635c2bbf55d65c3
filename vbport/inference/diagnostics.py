"""MCMC convergence diagnostics: split R-hat and effective sample size, for many quantities at once.

Every MCMC fit checks them, and ArviZ would take longer to load, and then to loop, than the sampler to run.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from vbport.numerics.arrays import Floats


class MixingDiagnostics(NamedTuple):
    """Split R-hat and effective sample size, with one entry for each quantity."""

    r_hat: Floats
    ess: Floats


def measure_mixing(draws: Floats) -> MixingDiagnostics:
    """Compute split R-hat and effective sample size from `draws` (chains × draws × quantities).

    A quantity that never varies gets an R-hat of 1 and the full sample size.
    """
    length = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :length], draws[:, -length:]]).transpose(2, 0, 1).copy()
    total = halves[0].size
    varies = np.ptp(halves, axis=(1, 2)) > 1e-12 * np.abs(halves[:, 0, 0]) + 1e-15
    r_hat = np.ones(len(halves))
    ess = np.full(len(halves), float(total))
    halves = halves[varies]
    chain_means = halves.mean(axis=2)
    padded = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(halves - chain_means[..., None], padded)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    autocovariance = fft.irfft(power, padded)[:, :length] / length
    within = autocovariance[:, :1] * length / (length - 1)
    pooled = autocovariance[:, :1] + chain_means.var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (within - autocovariance) / pooled
    correlations[:, 0] = 1.0
    # Geyer's initial monotone sequence: sums of adjacent pairs are positive and falling, up to noise.
    pairs = correlations[:, : length - 1 : 2] + correlations[:, 1::2]
    autocorrelation_times = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0.0).sum(axis=1) - 1
    r_hat[varies] = np.sqrt(pooled / within)[:, 0]
    ess[varies] = total / np.maximum(autocorrelation_times, 1 / np.log10(total))
    return MixingDiagnostics(r_hat, ess)
