"""What a portfolio earns in each scenario: after costs, with cash, and less any benchmark."""

from typing import NamedTuple

import numpy as np

from vbport.mandates.box import COST
from vbport.mandates.mandate import Groups, Mandate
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


def without_benchmark(mandate: Mandate) -> Mandate:
    """A cap on tracking error stays, since it has its own centre."""
    return mandate._replace(benchmark=np.zeros(mandate.size), residual=None)


def without_costs(mandate: Mandate) -> Mandate:
    box = mandate.box.copy()
    box[COST] = 0.0
    return mandate._replace(box=box, costs=None, forced_cost=0.0)


def with_floor(mandate: Mandate, mean: Floats, floor: float) -> Mandate:
    """The mandate with one more group, which keeps the expected return a period at `floor` or above."""
    excess = mean - mandate.cash_return
    unit = float(np.abs(excess).max()) or 1.0
    row = Groups(
        ("target_return",), excess[None] / unit, *np.array([[floor - mandate.cash_return], [np.inf]]) / unit
    )
    if (groups := mandate.groups) is not None:
        row = Groups(groups.names + row.names, *map(np.concatenate, zip(groups[1:], row[1:], strict=True)))
    return mandate._replace(groups=row)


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
    plain = without_benchmark(mandate)._replace(cash_return=0.0)
    return Outcomes(slopes, base - slopes @ mandate.benchmark, plain)
