"""An objective that is a quadratic, or nearly, in the form that the discrete searches solve quickly."""

from typing import NamedTuple

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.discrete.subproblems import SolvedPoint
from vbport.solvers.quadratic.solve import quadratic_objective, solve_quadratic


class QuadraticModel(NamedTuple):
    """An objective as (λ/2) aᵀ risk a − a · mean + net cost, for a = w − centre."""

    mean: Floats
    risk: Risk
    aversion: float
    centre: Floats

    def value(self, mandate: Mandate, weights: Floats) -> float:
        centred = mandate._replace(benchmark=self.centre)
        return quadratic_objective(centred, weights, self.mean, self.risk, self.aversion)

    def solve(self, mandate: Mandate, start: Floats | None) -> SolvedPoint:
        centred = mandate._replace(benchmark=self.centre)
        weights = solve_quadratic(centred, self.mean, self.risk, self.aversion, start).weights
        return SolvedPoint(weights, self.value(mandate, weights), 0.0)
