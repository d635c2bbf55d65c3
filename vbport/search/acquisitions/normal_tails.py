"""Log tail integrals of the normal distribution and their derivatives, accurate where they underflow."""

import math

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel

_LOG_SQRT_2PI = 0.5 * math.log(2.0 * math.pi)
_ASYMPTOTIC_BELOW = -25.0


@kernel
def log_cdf(z: float) -> float:
    """Return log Φ(z). Far below 0 it uses the series Φ(z) = φ(z) (1 − z⁻² + 3z⁻⁴ − 15z⁻⁶) / −z."""
    if z > _ASYMPTOTIC_BELOW:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
    t = 1.0 / (z * z)
    return -0.5 * z * z - _LOG_SQRT_2PI + math.log((1.0 - t * (1.0 - t * (3.0 - 15.0 * t))) / -z)


@kernel
def log_standard_improvement(z: float) -> tuple[float, float, float]:
    """Return the log expected improvement of a standard normal Z below z, and two derivative ratios.

    They are log h, Φ/h and φ/h, where h(z) = E max(z − Z, 0) = φ(z) + zΦ(z).
    """
    if z > _ASYMPTOTIC_BELOW:
        density = math.exp(-0.5 * z * z - _LOG_SQRT_2PI)
        cdf = 0.5 * math.erfc(-z / math.sqrt(2.0))
        improvement = density + z * cdf
        return math.log(improvement), cdf / improvement, density / improvement
    t = 1.0 / (z * z)
    ratio = t * (1.0 - t * (3.0 - t * (15.0 - 105.0 * t)))  # h/φ
    return -0.5 * z * z - _LOG_SQRT_2PI + math.log(ratio), (ratio - 1.0) / (z * ratio), 1.0 / ratio


@kernel
def log_improvement(
    mean: Floats, sd: Floats, mean_gradient: Floats, sd_gradient: Floats, best: float
) -> tuple[Floats, Floats]:
    """Return the log expected improvement of Y ~ N(mean, sd²) below `best`, and its gradient.

        log E max(best − Y, 0) = log sd + log h((best − mean) / sd)

    `mean`, `sd` and the values have an entry for each point. Gradients are points × size, or 0 × size.
    """
    values = np.empty(len(mean))
    gradients = np.empty(mean_gradient.shape)
    for k in range(len(mean)):
        value, d_gap, d_sd = log_standard_improvement((best - mean[k]) / sd[k])
        values[k] = value + math.log(sd[k])
        if len(gradients) == 0:
            continue
        for i in range(mean_gradient.shape[1]):
            gradients[k, i] = (d_sd * sd_gradient[k, i] - d_gap * mean_gradient[k, i]) / sd[k]
    return values, gradients


@kernel
def log_interval(
    mean: Floats, sd: Floats, mean_gradient: Floats, sd_gradient: Floats, low: float, high: float
) -> tuple[Floats, Floats]:
    """Return log P(low ≤ Y ≤ high) = log [Φ((high − mean) / sd) − Φ((low − mean) / sd)], and its gradient.

    Either end may be infinite. The shapes are those of `log_improvement`.
    """
    values = np.empty(len(mean))
    gradients = np.empty(mean_gradient.shape)
    for k in range(len(mean)):
        start = (low - mean[k]) / sd[k]
        stop = (high - mean[k]) / sd[k]
        sign = 1.0
        # Mirror the interval into the lower tail, where the distribution function is exact.
        if start > -stop:
            start, stop = -stop, -start
            sign = -1.0
        start = max(start, min(stop, 0.0) - 40.0)
        stop = min(stop, 40.0)
        upper = log_cdf(stop)
        values[k] = upper + math.log(max(-math.expm1(log_cdf(start) - upper), 1e-300))
        start_density = math.exp(-0.5 * start * start - _LOG_SQRT_2PI - values[k])
        stop_density = math.exp(-0.5 * stop * stop - _LOG_SQRT_2PI - values[k])
        d_mean = sign * (start_density - stop_density)
        d_sd = start * start_density - stop * stop_density
        if len(gradients) == 0:
            continue
        for i in range(mean_gradient.shape[1]):
            gradients[k, i] = (d_mean * mean_gradient[k, i] + d_sd * sd_gradient[k, i]) / sd[k]
    return values, gradients
