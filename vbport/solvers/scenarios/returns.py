"""A portfolio's return in each scenario: after costs, with cash, and less any benchmark's."""

from typing import NamedTuple

import numpy as np

from vbport.mandates.limits import ReturnFloor
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import sparse_product
from vbport.solvers.marginals import Marginals

_MIN_LARGE_SIDE = 150


class ScenarioReturns(NamedTuple):
    """Scenario returns as a function of the weights: excess_returns @ weights + intercept − costs.

    The return on cash and the benchmark are in those two arrays, and have been removed from `mandate`.
    """

    excess_returns: Floats  # scenarios × assets
    intercept: Floats  # the return in each scenario of holding only cash, less the benchmark's
    mandate: Mandate

    def at(self, weights: Floats) -> Floats:
        """Return the portfolio's return in each scenario."""
        return sparse_product(self.excess_returns, weights) + self.intercept - self.mandate.net_cost(weights)

    def centred(self) -> "ScenarioReturns":
        """Return the deviations from the mean before costs. From the mean after them, costs would cancel."""
        return ScenarioReturns(
            self.excess_returns - self.excess_returns.mean(axis=0),
            self.intercept - self.intercept.mean(),
            self.mandate,
        )

    @property
    def unit(self) -> float:
        """The size of a typical return, by which tolerances are scaled."""
        return float(np.abs(self.excess_returns).mean()) or 1.0

    @property
    def free_assets(self) -> int:
        """The number of assets whose bounds do not fix their weights."""
        return int(np.count_nonzero(self.mandate.lower < self.mandate.upper))

    @property
    def is_large(self) -> bool:
        """Whether both the scenarios and the free assets are many."""
        return min(len(self.intercept), self.free_assets) >= _MIN_LARGE_SIDE

    @property
    def is_wide(self) -> bool:
        """Whether they are many, with an asset for every two scenarios: enough to fit most exactly."""
        return self.is_large and 2 * self.free_assets >= len(self.intercept)

    @property
    def is_replication(self) -> bool:
        """Whether they are many, and relative to a benchmark."""
        return self.is_large and bool(np.ptp(self.intercept) > 1e-9 * self.unit)

    @property
    def holds_many(self) -> bool:
        """Whether an optimum is likely to hold hundreds of assets, as with a benchmark or short sales."""
        return self.is_replication or (self.is_wide and bool(self.mandate.lower.min() < 0))


class ScenarioOptimum(NamedTuple):
    """The weights that minimise a function of the scenario returns. `gap` is in the units of `objective`."""

    weights: Floats
    gap: float
    converged: bool
    objective: float
    n_iter: int
    marginals: Marginals


def with_return_floor(mandate: Mandate, mean: Floats, floor: float) -> Mandate:
    """Return the mandate with one more limit: an expected return per period of at least `floor`."""
    cash_return = mandate.cash_return
    return mandate.adding(ReturnFloor("target_return", mean - cash_return, floor - cash_return, np.inf))


def active_return_offset(mandate: Mandate) -> Floats | float:
    """Return the part of the active return that is not in (weights − benchmark) · (returns − cash's return).

    What a benchmark's weights leave is in cash. An index has its residual in place of that.
    """
    if mandate.residual is None:
        return 0.0
    cash_weight = 1 - float(mandate.benchmark.sum())
    return mandate.cash_return * cash_weight - np.nan_to_num(mandate.residual.returns)


def scenario_returns(scenarios: Floats, mandate: Mandate) -> ScenarioReturns:
    """Return the portfolio returns for these asset returns (scenarios × assets), under this mandate."""
    excess_returns = scenarios - mandate.cash_return
    intercept = active_return_offset(mandate) if mandate.has_benchmark else mandate.cash_return
    if mandate.residual is not None:
        # Predictive scenarios pass through the rows several times, and the residual does so with them.
        intercept = np.resize(intercept, len(scenarios))
    absolute = mandate.without_benchmark()._replace(cash_return=0.0)
    return ScenarioReturns(excess_returns, intercept - excess_returns @ mandate.benchmark, absolute)
