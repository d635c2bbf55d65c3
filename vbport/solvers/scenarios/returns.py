"""What a portfolio earns in each scenario: after costs, with cash, and less any benchmark."""

from typing import NamedTuple

import numpy as np

from vbport.mandates.limits import ReturnFloor
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats


class Outcomes(NamedTuple):
    """slopes @ weights + base − costs. The `mandate` has given up its cash and benchmark to those terms."""

    slopes: Floats  # scenarios × assets
    base: Floats
    mandate: Mandate

    def at(self, weights: Floats) -> Floats:
        return self.slopes @ weights + self.base - self.mandate.side_cost(weights)

    def centred(self) -> "Outcomes":
        """Measured from their mean before costs. From the mean after them, costs would cancel."""
        return Outcomes(self.slopes - self.slopes.mean(axis=0), self.base - self.base.mean(), self.mandate)

    @property
    def unit(self) -> float:
        """The size of a usual return."""
        return float(np.abs(self.slopes).mean()) or 1.0


class Minimum(NamedTuple):
    weights: Floats
    gap: float
    converged: bool
    objective: float
    n_iter: int


def with_floor(mandate: Mandate, mean: Floats, floor: float) -> Mandate:
    """Return the mandate with one more limit: an expected return per period of at least `floor`."""
    cash_return = mandate.cash_return
    return mandate.adding(ReturnFloor("target_return", mean - cash_return, floor - cash_return, np.inf))


def riskless_lead(mandate: Mandate) -> Floats | float:
    """The lead over the benchmark that is not in (weights − benchmark) · (returns − cash's return).

    What a benchmark's weights leave is in cash. An index has its residual in place of that.
    """
    if mandate.residual is None:
        return 0.0
    return mandate.cash_return * (1 - float(mandate.benchmark.sum())) - np.nan_to_num(
        mandate.residual.returns
    )


def outcomes_of(scenarios: Floats, mandate: Mandate) -> Outcomes:
    slopes = scenarios - mandate.cash_return
    base = riskless_lead(mandate) if mandate.has_benchmark else mandate.cash_return
    plain = mandate.without_benchmark()._replace(cash_return=0.0)
    return Outcomes(slopes, base - slopes @ mandate.benchmark, plain)
