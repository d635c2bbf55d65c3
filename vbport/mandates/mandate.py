"""`Mandate`: the limits, costs, holdings and benchmark of one date, over the investable assets."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.errors import InfeasibleError
from vbport.mandates.bounds import Bounds
from vbport.mandates.box import COST, HELD, LOWER, UPPER, within_box
from vbport.mandates.cost_terms import Cost, ProportionalCost
from vbport.mandates.limits import BudgetLimit, TrackingErrorLimit
from vbport.mandates.packed import TrackingCap
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.soft_limits import SoftLimit
from vbport.mandates.term_set import TermClasses, TermSet
from vbport.mandates.terms import Breach, Limit, Term
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import Risk

# How far an answer may pass a limit, as a fraction of wealth.
TOLERANCE = 1e-8
# The terms that the packed `box` and the budget state in full.
BOX_TERMS: TermClasses = (Bounds, BudgetLimit, ProportionalCost)


class Residual(NamedTuple):
    """The part of an index's return that the assets do not replicate: index = benchmark · returns + this."""

    returns: Floats  # in each row of the history
    variance: float  # next period's


class Mandate(NamedTuple):
    """All that a solver needs besides a forecast. Costs and returns are per period. It is read-only."""

    universe: pd.Index  # every asset
    investable: Bools
    terms: TermSet
    benchmark: Floats
    cash_return: float = 0.0
    periods_per_year: float | None = None
    residual: Residual | None = None
    # Holdings that are no longer investable are sold whatever the solver does.
    forced_turnover: float = 0.0
    forced_cost: float = 0.0
    # False for the subproblems of a search, where finding which limits conflict would waste time.
    explains_conflicts: bool = True
    # Whether a target return or volatility that is out of reach gets the nearest portfolio, and not an error.
    accepts_nearest_target: bool = False
    # The terms as the user stated them, where a backtest has had to widen them.
    stated_terms: TermSet | None = None

    @property
    def size(self) -> int:
        return len(self.benchmark)

    @property
    def assets(self) -> pd.Index:
        return self.universe[self.investable]

    @property
    def limits(self) -> list[Limit]:
        return [term for term in self.terms.all if isinstance(term, Limit)]

    @property
    def soft_limits(self) -> list[SoftLimit]:
        return [term for term in self.terms.costs if isinstance(term, SoftLimit)]

    @property
    def box(self) -> Floats:
        """The rows `lower`, `upper`, `holdings` and `cost` in one array, for the kernels."""
        return self.terms.box

    @property
    def lower(self) -> Floats:
        return self.terms.box[LOWER]

    @property
    def upper(self) -> Floats:
        return self.terms.box[UPPER]

    @property
    def holdings(self) -> Floats:
        return self.terms.box[HELD]

    @property
    def cost(self) -> Floats:
        """The proportional cost by asset."""
        return self.terms.box[COST]

    @property
    def budget_low(self) -> float:
        return self.terms.budget_low

    @property
    def budget_high(self) -> float:
        return self.terms.budget_high

    @property
    def tracking(self) -> TrackingCap | None:
        return self.terms.tracking

    @property
    def has_costs(self) -> bool:
        return bool(self.terms.costs)

    @property
    def has_benchmark(self) -> bool:
        return self.residual is not None or bool(self.benchmark.any())

    @property
    def is_convex(self) -> bool:
        return self.terms.is_convex

    def with_terms(self, terms: Iterable[Term]) -> "Mandate":
        """Return the mandate with these terms in place of its own."""
        return self._replace(terms=TermSet(terms, self.holdings))

    def adding(self, *terms: Term) -> "Mandate":
        return self.with_terms((*self.terms.all, *terms))

    def without(self, *classes: type[Term]) -> "Mandate":
        return self.with_terms(term for term in self.terms.all if not isinstance(term, classes))

    def only(self, classes: TermClasses) -> "Mandate":
        return self._replace(terms=self.terms.only(classes))

    def with_bounds(self, lower: Floats, upper: Floats) -> "Mandate":
        """Return the mandate with these bounds in place of all its limits on single weights."""
        return self._replace(terms=self.terms.with_bounds(lower, upper))

    def holding_only(self, allowed: Bools) -> "Mandate":
        """Return the mandate with the other assets fixed at 0."""
        return self.with_bounds(np.where(allowed, self.lower, 0.0), np.where(allowed, self.upper, 0.0))

    def with_budget(self, low: float, high: float) -> "Mandate":
        others = (term for term in self.terms.all if not isinstance(term, BudgetLimit))
        return self.with_terms((*others, BudgetLimit(low, high)))

    def with_tracking_cap(self, cap: TrackingCap) -> "Mandate":
        others = (term for term in self.terms.all if not isinstance(term, TrackingErrorLimit))
        return self.with_terms((*others, TrackingErrorLimit(cap, self.periods_per_year)))

    def with_risk(self, risk: Risk, residual_factor: float = 1.0) -> "Mandate":
        """Return the mandate with its risk measured by `risk`, and any residual variance multiplied."""
        changed = self.with_terms(term.with_risk(risk, residual_factor) for term in self.terms.all)
        if self.residual is None:
            return changed
        residual = self.residual._replace(variance=residual_factor * self.residual.variance)
        return changed._replace(residual=residual)

    def without_costs(self) -> "Mandate":
        return self.without(Cost)._replace(forced_cost=0.0)

    def without_benchmark(self) -> "Mandate":
        """Return the mandate with no benchmark. A cap on tracking error stays, since it has its own."""
        return self._replace(benchmark=np.zeros(self.size), residual=None)

    def relaxed(self) -> "Mandate":
        """Return the convex relaxation: the mandate without its terms that are not convex."""
        return self if self.is_convex else self.with_terms(term for term in self.terms.all if term.is_convex)

    def program(self) -> PortfolioProgram:
        """Return a conic program with every term added."""
        program = PortfolioProgram(self.holdings, self.lower, self.upper)
        for term in self.terms.all:
            term.add_to(program)
        return program

    def turnover(self, weights: Floats) -> float:
        return float(np.abs(weights - self.holdings).sum()) + self.forced_turnover

    def net_cost(self, weights: Floats) -> float:
        """Return the costs less the interest on cash: the objective apart from risk and return."""
        total = self.forced_cost
        for term in self.terms.costs:
            total += term.value(weights, self.holdings)
        if self.cash_return:
            total -= self.cash_return * (1.0 - float(weights.sum()))
        return total

    def active_volatility(self, risk: Risk, weights: Floats) -> float:
        """Return the tracking error per period, which with no benchmark is the volatility."""
        replicated = risk.volatility(weights - self.benchmark)
        if self.residual is None:
            return replicated
        return math.sqrt(replicated**2 + self.residual.variance)

    def box_allows(self, weights: Floats, tolerance: float = 1e-12) -> bool:
        """Whether the bounds and the budget are the only limits, and `weights` meets them."""
        terms = self.terms
        if not (terms.is_convex and terms.consists_of(BOX_TERMS)):
            return False
        weights = np.ascontiguousarray(weights)
        return within_box(weights, terms.box, terms.budget_low, terms.budget_high, tolerance)

    def check(self, weights: Floats) -> None:
        """Raise InfeasibleError unless `weights` meets every limit."""
        if self.box_allows(weights, TOLERANCE):
            return
        breaches = "; ".join(self.breaches(weights))
        if breaches:
            raise InfeasibleError(
                f"no portfolio was found inside the limits: {breaches}. Loosen the limits that are named."
            )

    def breaches(self, weights: Floats, tolerance: float = TOLERANCE) -> Iterator[str]:
        """Describe each limit that `weights` breaks by more than `tolerance` of its gross exposure."""
        gross = float(np.abs(weights).sum())
        if not math.isfinite(gross):
            yield "the weights are not finite"
            return
        holdings = self.holdings
        assets = self.universe if len(self.universe) == len(weights) else self.assets
        for limit in self.limits:
            breach = limit.describe_breach(weights, holdings, assets, tolerance * max(1.0, gross))
            if breach is not None:
                yield breach

    def list_breaches(self, weights: Floats, holdings: Floats, tolerance: float = 1e-7) -> list[Breach]:
        """Return each stated limit, hard or soft, that a trade from `holdings` to `weights` breaches."""
        stated = self if self.stated_terms is None else self._replace(terms=self.stated_terms)
        limits = [*stated.limits, *(soft.limit for soft in stated.soft_limits)]
        assets = self.assets
        margin = tolerance * max(1.0, float(np.abs(weights).sum()))
        return [breach for limit in limits for breach in limit.breaches(weights, holdings, assets, margin)]
