"""VaR and CVaR of a posterior predictive return: a mixture of Gaussians or Student-ts, one for each draw.

The noise is integrated out exactly, so chance enters only through the draws of the parameters.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, ndtr, ndtri, stdtr, stdtrit

from vbport.numerics.arrays import Floats


def measure_tail(means: Floats, variances: Floats, tail_dof: float, tail: float) -> dict[str, float]:
    """Compute the moments, VaR, CVaR and probability of loss from draws of a return's mean and variance.

    Losses are positive, and `value_at_risk` is exceeded with probability `tail`.
    """
    mean = float(means.mean())
    noise = StandardStudentT(tail_dof)
    moments = {"expected_return": mean, "volatility": math.sqrt(variances.mean() + means.var())}
    if not variances.min() > 0:  # Nothing but cash is held.
        return moments | {"value_at_risk": 0.0 - mean, "cvar": 0.0 - mean, "prob_loss": float(mean < 0)}
    scales = np.sqrt(variances * (1 - 2 / tail_dof))

    def mixture_cdf(value: float) -> float:
        return float(noise.cdf((value - means) / scales).mean())

    # The mixture's quantile lies between those of its parts.
    quantiles = means + scales * noise.quantile(tail)
    margin = 1e-3 * scales.max()
    low = quantiles.min() - margin
    high = quantiles.max() + margin
    quantile_return = brentq(lambda value: mixture_cdf(value) - tail, low, high, xtol=1e-9 * margin)
    standardised = (quantile_return - means) / scales
    cvar = (scales * noise.partial_loss(standardised) - means * noise.cdf(standardised)).mean() / tail
    return moments | {"value_at_risk": -quantile_return, "cvar": float(cvar), "prob_loss": mixture_cdf(0.0)}


class StandardStudentT:
    """The standard Student-t distribution, which is the standard normal at infinite `dof`."""

    def __init__(self, dof: float) -> None:
        self.dof = dof
        self.is_normal = dof == math.inf

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(ndtr(values) if self.is_normal else stdtr(self.dof, values))

    def quantile(self, probability: float) -> float:
        return float(self.quantiles(np.asarray(probability)))

    def quantiles(self, probabilities: Floats) -> Floats:
        return np.asarray(ndtri(probabilities) if self.is_normal else stdtrit(self.dof, probabilities))

    def losses(self, tail: float) -> tuple[float, float]:
        """Return the VaR and the CVaR at probability `tail`, as positive losses."""
        quantile_return = self.quantile(tail)
        return -quantile_return, float(self.partial_loss(np.asarray(quantile_return))) / tail

    def partial_loss(self, values: Floats) -> Floats:
        """Return the partial expectation E[−x; x < value] for each of `values`."""
        if self.is_normal:
            return np.exp(-0.5 * values**2) / math.sqrt(2 * math.pi)
        dof = self.dof
        log_terms = -0.5 * (dof - 1) * np.log1p(values**2 / dof) - betaln(0.5, dof / 2)
        return np.asarray(np.exp(log_terms) * math.sqrt(dof) / (dof - 1))
