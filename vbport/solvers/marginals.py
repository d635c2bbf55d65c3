"""An objective's marginal utilities at its optimum: what a little more of each asset would add to it.

They are per period, in units in which a cost of 1 lowers the utility by 1.
"""

from typing import NamedTuple, Protocol

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk


class Marginals(Protocol):
    """What a solver leaves behind, so that its answer can be explained."""

    def at(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return each asset's marginal utility through its expected return over cash, and through risk."""


class MeanVarianceMarginals(NamedTuple):
    """The marginals of mean · w − (λ/2)(w − b)ᵀΣ(w − b), with the mandate's benchmark b and cash."""

    mandate: Mandate
    mean: Floats
    risk: Risk
    aversion: float

    def at(self, weights: Floats) -> tuple[Floats, Floats]:
        marginal_risk = -self.aversion * self.risk.times(weights - self.mandate.benchmark)
        return self.mean - self.mandate.cash_return, marginal_risk


class KnownMarginals(NamedTuple):
    """Marginals that a solver has already computed at its optimum."""

    expected_return: Floats
    risk: Floats

    def at(self, weights: Floats) -> tuple[Floats, Floats]:
        return self.expected_return, self.risk


class _NoMarginals:
    """The marginals at an unconstrained optimum, which are 0."""

    def at(self, weights: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(weights)), np.zeros(len(weights))


ZERO_MARGINALS = _NoMarginals()


def scenario_marginals(excess_returns: Floats, sensitivities: Floats) -> Marginals:
    """Return the marginals of a measure that falls by `sensitivities` for a unit more in each scenario.

    Scaled to add up to 1, those are the probabilities under which the measure is an expected loss.
    """
    total = float(sensitivities.sum())
    if total <= 0:  # No risk is left, so the measure is flat.
        return ZERO_MARGINALS
    mean = excess_returns.mean(axis=0)
    return KnownMarginals(mean, sensitivities @ excess_returns / total - mean)
