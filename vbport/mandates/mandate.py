"""Constraints, costs and a benchmark as arrays over the investable assets: all that a solver needs."""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.errors import InfeasibleError
from vbport.mandates.box import COST, HELD, LOWER, UPPER, within_box
from vbport.mandates.cost_rates import CostRates
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import Risk
from vbport.support.options import list_names

# How far an answer may pass a limit, as a fraction of wealth.
TOLERANCE = 1e-8


class Groups(NamedTuple):
    """low ≤ coefficients @ weights ≤ high, one row a group."""

    names: tuple[Hashable, ...]
    coefficients: Floats
    low: Floats
    high: Floats


class Band(NamedTuple):
    """Bounds on each weight, under the name of the limit that sets them."""

    name: str
    lower: Floats
    upper: Floats


class Residual(NamedTuple):
    """The part of an index's return that no mix of the assets has: index = benchmark · returns + this."""

    returns: Floats  # in each row of the history
    variance: float  # next period's


class TrackingCap(NamedTuple):
    """aᵀ risk a + residual ≤ limit², a period, where a = weights − centre."""

    limit: float
    centre: Floats
    risk: Risk
    residual: float = 0.0

    def error(self, weights: Floats) -> float:
        return math.sqrt(self.risk.volatility(weights - self.centre) ** 2 + self.residual)


class Mandate(NamedTuple):
    """Treat the arrays as read-only. A limit that is not set is infinite."""

    universe: pd.Index
    investable: Bools
    box: Floats  # Rows LOWER, UPPER, HELD and COST (proportional, a period), in one array for the kernels.
    benchmark: Floats
    costs: CostRates | None = None  # A period, for fractions of wealth. None where nothing has a cost.
    budget_low: float = 1.0
    budget_high: float = 1.0
    cash_return: float = 0.0
    periods_per_year: float | None = None
    groups: Groups | None = None
    max_gross: float = math.inf
    max_turnover: float = math.inf
    tracking: TrackingCap | None = None
    residual: Residual | None = None
    # Where other limits have narrowed the bounds of `box`: the user's own bounds, then each of those.
    bands: tuple[Band, ...] = ()
    # These three, and `costs.per_order`, are not convex. Solvers are given `relaxed()`.
    max_assets: int | None = None
    min_position: float = 0.0
    min_trade: float = 0.0
    # Holdings that are no longer investable are sold whatever the solver does.
    forced_turnover: float = 0.0
    forced_cost: float = 0.0
    # One of many that a search tries, so that a conflict in it is not worth explaining.
    is_trial: bool = False

    @property
    def size(self) -> int:
        return len(self.benchmark)

    @property
    def assets(self) -> pd.Index:
        return self.universe[self.investable]

    @property
    def lower(self) -> Floats:
        return self.box[LOWER]

    @property
    def upper(self) -> Floats:
        return self.box[UPPER]

    @property
    def holdings(self) -> Floats:
        return self.box[HELD]

    @property
    def cost(self) -> Floats:
        return self.box[COST]

    @property
    def has_benchmark(self) -> bool:
        return self.residual is not None or bool(self.benchmark.any())

    @property
    def is_linear(self) -> bool:
        """Whether the convex limits are linear, and the costs proportional."""
        return self.tracking is None and (self.costs is None or self.costs.is_proportional)

    @property
    def is_box(self) -> bool:
        """Whether it is linear, with bounds and the budget as the only convex limits."""
        return self.groups is None and self.max_gross == self.max_turnover == math.inf and self.is_linear

    @property
    def is_convex(self) -> bool:
        has_fees = self.costs is not None and not self.costs.is_proportional and self.costs.per_order.any()
        return self.max_assets is None and not (self.min_position or self.min_trade or has_fees)

    def relaxed(self) -> "Mandate":
        """The mandate without the limits and fees that are not convex."""
        costs = self.costs
        if costs is not None and costs.per_order.any():
            is_proportional = not (costs.impact.any() or costs.borrow.any() or costs.financing)
            costs = costs._replace(per_order=np.zeros(self.size), is_proportional=is_proportional)
        return self._replace(costs=costs, max_assets=None, min_position=0.0, min_trade=0.0)

    def turnover(self, weights: Floats) -> float:
        return float(np.abs(weights - self.holdings).sum()) + self.forced_turnover

    def side_cost(self, weights: Floats) -> float:
        """Costs and fees less what cash earns, a period: the objective apart from risk and return."""
        paid, costs = self.forced_cost, self.costs
        if costs is not None:
            paid += float(costs.paid(weights - self.holdings).sum())
            paid += 0.0 if costs.is_proportional else costs.fees(weights)
        return paid - self.cash_return * (1.0 - float(weights.sum())) if self.cash_return else paid

    def active_volatility(self, risk: Risk, weights: Floats) -> float:
        """The tracking error a period, which with no benchmark is the volatility."""
        own = risk.volatility(weights - self.benchmark)
        return own if self.residual is None else math.sqrt(own**2 + self.residual.variance)

    def plainly_allows(self, weights: Floats, tolerance: float = 1e-12) -> bool:
        """Whether `weights` is inside the bounds and the budget, and no other limit is set."""
        plain, weights = self.is_box and self.is_convex, np.ascontiguousarray(weights)
        return plain and within_box(weights, self.box, self.budget_low, self.budget_high, tolerance)

    def check(self, weights: Floats) -> None:
        """Raise unless `weights` meets every constraint."""
        if self.plainly_allows(weights, TOLERANCE):
            return
        if broken := "; ".join(self.breaches(weights)):
            raise InfeasibleError(
                f"no portfolio was found inside the limits: {broken}. Loosen the limits that are named."
            )

    def widened_to(self, weights: Floats) -> "Mandate":
        """The mandate with each convex limit moved just far enough to admit `weights`."""
        box, groups, total = self.box.copy(), self.groups, float(weights.sum())
        box[LOWER], box[UPPER] = np.minimum(self.lower, weights), np.maximum(self.upper, weights)
        if groups is not None:
            totals = groups.coefficients @ weights
            groups = groups._replace(low=np.minimum(groups.low, totals), high=np.maximum(groups.high, totals))
        return self._replace(
            box=box,
            bands=(),
            groups=groups,
            budget_low=min(self.budget_low, total),
            budget_high=max(self.budget_high, total),
            max_gross=max(self.max_gross, float(np.abs(weights).sum())),
            max_turnover=max(self.max_turnover, self.turnover(weights)),
        )

    def breaches(self, weights: Floats, tolerance: float = TOLERANCE) -> Iterator[str]:
        """Describe each limit that `weights` breaks."""
        gross = float(np.abs(weights).sum())
        if not math.isfinite(gross):
            yield "the weights are not finite"
            return
        slack = tolerance * max(1.0, gross)
        if (outside := (weights < self.lower - slack) | (weights > self.upper + slack)).any():
            yield f"the bounds do not hold for {list_names(self.assets[outside])}"
        if not self.budget_low - slack <= (total := weights.sum()) <= self.budget_high + slack:
            yield f"the weights add up to {total:.8g}, outside the budget"
        if self.groups is not None:
            names, coefficients, low, high = self.groups
            totals, room = coefficients @ weights, slack * np.abs(coefficients).max(axis=1, initial=1.0)
            for i in np.flatnonzero((totals < low - room) | (totals > high + room)):
                yield f"group {names[i]!r} is at {totals[i]:.8g}, outside {low[i]:g} to {high[i]:g}"
        if gross > self.max_gross + slack:
            yield f"gross leverage is {gross:.8g}, above max_gross={self.max_gross:g}"
        if (turnover := self.turnover(weights)) > self.max_turnover + slack:
            yield f"turnover is {turnover:.8g}, above max_turnover={self.max_turnover:g}"
        if self.max_assets is not None and (held := np.count_nonzero(weights)) > self.max_assets:
            yield f"{held} assets are held, above max_assets={self.max_assets}"
        if (slight := (weights != 0) & (np.abs(weights) < self.min_position - slack)).any():
            yield f"{list_names(self.assets[slight])} is held below min_position={self.min_position:g}"
        trades = np.abs(weights - self.holdings)
        if (slight := (trades > slack) & (trades < self.min_trade - slack) & (weights != 0)).any():
            yield f"the order for {list_names(self.assets[slight])} is below `min_order`"
        if (cap := self.tracking) is not None and cap.error(weights) > cap.limit * (1 + 100 * tolerance):
            root = math.sqrt(self.periods_per_year or 1)
            error, limit = cap.error(weights) * root, cap.limit * root
            yield f"tracking error is {error:.8g}, above max_tracking_error={limit:g}"
