"""Tail risk of a return that is Gaussian or Student-t given each draw of its mean and variance.

The noise is integrated out exactly, so chance enters only through the draws of the parameters.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, ndtr, ndtri, stdtr, stdtrit

from vbport.numerics.arrays import Floats


def measure_tail(means: Floats, variances: Floats, tail_dof: float, tail: float) -> dict[str, float]:
    """Losses are positive. `value_at_risk` is passed with probability `tail`."""
    mean, noise = float(means.mean()), Noise(tail_dof)
    moments = {"expected_return": mean, "volatility": math.sqrt(variances.mean() + means.var())}
    if not variances.min() > 0:  # Nothing but cash is held.
        return moments | {"value_at_risk": 0.0 - mean, "cvar": 0.0 - mean, "prob_loss": float(mean < 0)}
    scales = np.sqrt(variances * (1 - 2 / tail_dof))

    def chance_below(level: float) -> float:
        return float(noise.below((level - means) / scales).mean())

    # The mixture's quantile lies between those of its parts.
    quantiles, margin = means + scales * noise.quantile(tail), 1e-3 * scales.max()
    low, high = quantiles.min() - margin, quantiles.max() + margin
    edge = brentq(lambda level: chance_below(level) - tail, low, high, xtol=1e-9 * margin)
    standard = (edge - means) / scales
    shortfall = (scales * noise.loss_below(standard) - means * noise.below(standard)).mean() / tail
    return moments | {"value_at_risk": -edge, "cvar": float(shortfall), "prob_loss": chance_below(0.0)}


class Noise:
    """The standard Student-t, which is the standard normal at infinite `dof`."""

    def __init__(self, dof: float) -> None:
        self.dof, self.is_normal = dof, dof == math.inf

    def below(self, levels: Floats) -> Floats:
        return np.asarray(ndtr(levels) if self.is_normal else stdtr(self.dof, levels))

    def quantile(self, chance: float) -> float:
        return float(self.quantiles(np.asarray(chance)))

    def quantiles(self, chances: Floats) -> Floats:
        return np.asarray(ndtri(chances) if self.is_normal else stdtrit(self.dof, chances))

    def losses(self, tail: float) -> tuple[float, float]:
        """The loss that is passed with probability `tail`, and the mean loss beyond it."""
        edge = self.quantile(tail)
        return -edge, float(self.loss_below(np.asarray(edge))) / tail

    def loss_below(self, levels: Floats) -> Floats:
        """The integral of −x times the density, up to each level."""
        if self.is_normal:
            return np.exp(-0.5 * levels**2) / math.sqrt(2 * math.pi)
        dof = self.dof
        logs = -0.5 * (dof - 1) * np.log1p(levels**2 / dof) - betaln(0.5, dof / 2)
        return np.asarray(np.exp(logs) * math.sqrt(dof) / (dof - 1))
