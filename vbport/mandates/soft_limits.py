"""Soft limits: convex limits that may be breached, at a stated cost."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Self

from vbport.data.frequency import require_periods_per_year
from vbport.errors import OptionError
from vbport.mandates.cost_terms import Cost
from vbport.mandates.limits import LinearLimit
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import Limit, Term
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk


class SoftLimit(Cost):
    """The cost of passing a limit: rate × Σ violations. It steers the weights, and is never paid."""

    option = "soft"

    def __init__(self, limit: Limit, rate: float) -> None:
        self.limit = limit
        self.rate = rate  # per period, for each unit beyond the limit

    def value(self, weights: Floats, holdings: Floats) -> float:
        return self.rate * float(self.limit.violations(weights, holdings).sum())

    def add_to(self, program: PortfolioProgram) -> None:
        program.add_cost(self.rate * self.limit.violation_expressions(program).sum())

    def scaled(self, factor: float) -> Self:
        return type(self)(self.limit, self.rate * factor)

    def with_risk(self, risk: Risk, residual_factor: float = 1.0) -> Self:
        return type(self)(self.limit.with_risk(risk, residual_factor), self.rate)


class SoftLinearLimit(SoftLimit):
    """A soft limit on a weighted sum of the weights, which the fast solvers take."""

    limit: LinearLimit


def soften(
    terms: Iterable[Term], yearly_costs: Mapping[Hashable, float] | None, periods_per_year: float | None
) -> list[Term]:
    """Return the terms, with a `SoftLimit` in place of each limit that is named by its key or its option."""
    if not yearly_costs:
        return list(terms)
    periods = require_periods_per_year(periods_per_year, "`soft`")
    softened: list[Term] = []
    for term in terms:
        yearly_cost = None
        if isinstance(term, Limit) and not term.is_open:
            yearly_cost = yearly_costs.get(term.key, yearly_costs.get(term.option))
        if yearly_cost is None or not isinstance(term, Limit):
            softened.append(term)
        elif isinstance(term, LinearLimit):
            softened.append(SoftLinearLimit(term, yearly_cost / periods))
        elif term.is_convex:
            softened.append(SoftLimit(term, yearly_cost / periods))
        else:
            raise OptionError(f"`{term.option}` is not convex, so it cannot be soft. Take it out of `soft`.")
    return softened
