"""Constraints, costs and a benchmark as arrays over the investable assets: all that a solver needs."""

import math
import warnings
from collections.abc import Hashable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.allocation.conflicts import refuse_plain_conflicts
from vbport.allocation.constraints import Constraints
from vbport.allocation.labels import Labels
from vbport.allocation.prox import COST, HELD, LOWER, UPPER, within_box
from vbport.arrays import Bools, Floats
from vbport.errors import DataError, DataWarning, InfeasibleError, OptionError
from vbport.options import check_number, list_names

# How far an answer may pass a limit, as a fraction of wealth.
TOLERANCE = 1e-8
# Positions beyond this many times wealth, or the budget, are in another unit than weights.
_IMPLAUSIBLE = 10.0


class Groups(NamedTuple):
    """low ≤ coefficients @ weights ≤ high, one row a group."""

    names: tuple[Hashable, ...]
    coefficients: Floats
    low: Floats
    high: Floats


class Mandate(NamedTuple):
    """Treat the arrays as read-only. A limit that is not set is infinite."""

    universe: pd.Index
    investable: Bools
    box: Floats  # Rows LOWER, UPPER, HELD and COST (a period), in one array for the kernels.
    benchmark: Floats
    budget_low: float = 1.0
    budget_high: float = 1.0
    cash_return: float = 0.0
    groups: Groups | None = None
    max_gross: float = math.inf
    max_turnover: float = math.inf
    max_assets: int | None = None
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
    def is_box(self) -> bool:
        """Whether bounds and the budget are the only convex limits."""
        return self.groups is None and self.max_gross == math.inf and self.max_turnover == math.inf

    def turnover(self, weights: Floats) -> float:
        return float(np.abs(weights - self.holdings).sum()) + self.forced_turnover

    def side_cost(self, weights: Floats) -> float:
        """Trading costs less what cash earns, a period: the objective apart from risk and return."""
        paid = self.forced_cost + float(self.box[COST].dot(np.abs(weights - self.box[HELD])))
        return paid - self.cash_return * (1.0 - float(weights.sum())) if self.cash_return else paid

    def plainly_allows(self, weights: Floats, tolerance: float = 1e-12) -> bool:
        """Whether `weights` is inside the bounds and the budget, and no other limit is set."""
        plain, weights = self.is_box and self.max_assets is None, np.ascontiguousarray(weights)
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


def build_mandate(
    constraints: Constraints | None,
    assets: pd.Index,
    investable: Bools,
    *,
    holdings: Any = None,
    cost: Any = 0.0,
    horizon: float = 1,
    benchmark: Any = None,
    cash_return: float = 0.0,
    check_scale: bool = True,
) -> Mandate:
    """Line everything up with `assets` by label, and keep those that are `investable`.

    `holdings` and `benchmark` are weights, `cost` is per unit traded and is spread over `horizon` periods,
    and `cash_return` is per period. With no holdings the portfolio is bought from cash, free of
    `max_turnover`.
    """
    size = int(np.count_nonzero(investable))
    box = np.zeros((4, size))
    box[UPPER] = 1.0
    settings: dict[str, Any] = {}
    labels = Labels(assets)
    if constraints is not None:
        settings = _resolve_limits(constraints, labels, investable, box, has_holdings=holdings is not None)
    if holdings is not None or type(cost) is not float or cost != 0.0:
        held = np.zeros(len(assets))
        if holdings is not None:
            held = _resolve_weights("holdings", holdings, labels)
            if check_scale:
                budget = max(1.0, -settings.get("budget_low", 1.0), settings.get("budget_high", 1.0))
                may_short = box[LOWER].min(initial=0.0) < 0
                _check_size("holdings", abs(held.sum()) if may_short else np.abs(held).sum(), budget)
        rates = _resolve_cost(cost, labels) / horizon
        box[HELD], box[COST] = held[investable], rates[investable]
        if size < len(assets):
            sold = np.abs(held[~investable])
            settings.update(forced_turnover=float(sold.sum()), forced_cost=float(sold @ rates[~investable]))
    tracked = np.zeros(size) if benchmark is None else _resolve_benchmark(benchmark, labels, investable)
    mandate = Mandate(assets, investable, box, tracked, cash_return=float(cash_return), **settings)
    if constraints is not None or size == 0:
        refuse_plain_conflicts(mandate)
    return mandate


def _resolve_limits(
    constraints: Constraints, labels: Labels, investable: Bools, box: Floats, *, has_holdings: bool
) -> dict[str, Any]:
    """Write the bounds into `box`, and return the other limits as fields of a Mandate."""
    if not isinstance(constraints, Constraints):
        raise OptionError(f"`constraints` is {constraints!r}. Give a vbport.Constraints(...), or None.")
    box[LOWER] = labels.spread("lower", constraints.lower, 0.0)[investable]
    box[UPPER] = labels.spread("upper", constraints.upper, 1.0)[investable]
    budget = constraints.budget
    low, high = budget if isinstance(budget, tuple) else (budget, budget)
    limits: dict[str, Any] = {"budget_low": low, "budget_high": high, "max_assets": constraints.max_assets}
    if constraints.groups:
        limits["groups"] = _resolve_groups(constraints.groups, labels, investable)
    if constraints.max_gross is not None:
        limits["max_gross"] = constraints.max_gross
    if constraints.max_turnover is not None and has_holdings:
        limits["max_turnover"] = constraints.max_turnover
    return limits


def _resolve_groups(groups: Mapping[Any, Any], labels: Labels, investable: Bools) -> Groups:
    coefficients = np.zeros((len(groups), len(investable)))
    for row, (name, (members, _, _)) in zip(coefficients, groups.items(), strict=True):
        positions = labels.locate(f"group {name!r}", members)
        row[positions] = list(members.values()) if isinstance(members, dict) else 1.0
    low, high = np.array([group[1:] for group in groups.values()]).T
    return Groups(tuple(groups), coefficients.compress(investable, axis=1), low, high)


def _resolve_weights(name: str, weights: Any, labels: Labels) -> Floats:
    if isinstance(weights, Real | str):
        raise OptionError(f"`{name}` is {weights!r}. Give weights by asset, as {{asset: weight}}.")
    return labels.spread_finite(name, weights, 0.0)


def _check_size(name: str, total: float, budget: float) -> None:
    if total > _IMPLAUSIBLE * budget:
        raise DataError(
            f"the positions in `{name}` add up to {total:,.6g} times wealth. Give weights as decimals, not "
            "percentages, shares or money; `Account(prices, shares=..., cash=...).weights` works them out."
        )


def _resolve_cost(cost: Any, labels: Labels) -> Floats:
    if cost is None or isinstance(cost, Real | str):
        return np.full(len(labels.assets), check_number("cost", cost, at_least=0, below=1))
    rates = labels.spread_finite("cost", cost, None)
    if (wrong := (rates < 0) | (rates >= 1)).any():
        raise OptionError(
            f"`cost` is negative, or 1 or more, for {list_names(labels.assets[wrong])}. "
            "Give a fraction of the amount traded: 0.001 is 10 basis points."
        )
    return rates


def _resolve_benchmark(benchmark: Any, labels: Labels, investable: Bools) -> Floats:
    if isinstance(benchmark, str) and benchmark == "equal":
        return np.full(np.count_nonzero(investable), 1.0) / max(np.count_nonzero(investable), 1)
    weights = _resolve_weights("benchmark", benchmark, labels)
    _check_size("benchmark", np.abs(weights).sum(), 1.0)
    kept = weights[investable]
    if (lost := (weights != 0) & ~investable).any():
        rescale = kept.sum() * weights.sum() > 0
        warnings.warn(
            f"the benchmark holds {list_names(labels.assets[lost])}, with no usable returns. "
            f"It is tracked through its other assets{', scaled up to the same total' if rescale else ''}.",
            DataWarning,
            stacklevel=2,
        )
        if rescale:
            kept *= weights.sum() / kept.sum()
    return kept
