"""Costs as arrays by asset."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vbport.data.frequency import require_periods_per_year
from vbport.data.labels import Labels
from vbport.errors import OptionError
from vbport.mandates.costs import Costs
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.jit import kernel
from vbport.support.options import check_number, list_names

_NEEDS = {
    "min_order": ("capital",),
    "per_order": ("capital",),
    "max_participation": ("capital", "volumes"),
    "impact": ("capital", "volumes"),
}


class CostRates(NamedTuple):
    """`Costs` as arrays by asset. Until `at` has been called, `impact` and `per_order` are as given."""

    proportional: Floats  # for each unit traded
    impact: Floats  # times |trade|^1.5
    per_order: Floats
    borrow: Floats  # a period
    financing: float  # a period
    is_proportional: bool  # whether all the other parts are 0

    def of(self, assets: Bools) -> "CostRates":
        proportional, impact, per_order, borrow = (part[assets] for part in self[:4])
        return CostRates(proportional, impact, per_order, borrow, self.financing, self.is_proportional)

    def at(self, slippage: Floats | float, wealth: float) -> "CostRates":
        """For trades as fractions of `wealth`. `slippage` is each asset's volatility / √volume."""
        return self._replace(impact=self.impact * slippage * wealth**0.5, per_order=self.per_order / wealth)

    def spread_over(self, periods: float) -> "CostRates":
        """With the share of a trade's cost that each of these periods bears."""
        proportional, impact, per_order = (part / periods for part in self[:3])
        return CostRates(proportional, impact, per_order, self.borrow, self.financing, self.is_proportional)

    def paid(self, trades: Floats) -> Floats:
        """The cost of each asset's trade."""
        return trade_costs(self.proportional, self.impact, self.per_order, trades)

    def fees(self, weights: Floats) -> float:
        """What holding these weights costs for a period."""
        return sum(holding_fees(self.borrow, self.financing, weights))


@kernel
def trade_costs(proportional: Floats, impact: Floats, per_order: Floats, trades: Floats) -> Floats:
    """proportional |x| + impact |x|^1.5 + per_order [x ≠ 0], by asset, for the trades x."""
    paid = np.empty(len(trades))
    for i in range(len(trades)):
        size = abs(trades[i])
        paid[i] = size * (proportional[i] + impact[i] * np.sqrt(size)) + per_order[i] * (size != 0)
    return paid


@kernel
def holding_fees(borrow: Floats, financing: float, weights: Floats) -> tuple[float, float]:
    """Σ borrow max(−w, 0) and financing max(Σw − 1, 0): a period's fees on shorts, and on a loan."""
    shorts, total = 0.0, 0.0
    for i in range(len(weights)):
        shorts += borrow[i] * max(-weights[i], 0.0)
        total += weights[i]
    return shorts, financing * max(total - 1.0, 0.0)


def resolve_costs(cost: Any, labels: Labels, periods_per_year: float | None) -> CostRates:
    """Line up the option `cost` with the assets: a `Costs`, a number, or numbers by asset."""
    if not isinstance(cost, Costs):
        free = np.zeros(len(labels.assets))
        return CostRates(_proportional(cost, labels), free, free, free, 0.0, True)
    proportional, impact, per_order, borrow = (
        labels.spread_finite(name, getattr(cost, name), None)
        for name in ("proportional", "impact", "per_order", "borrow")
    )
    has_fees = bool(borrow.any() or cost.financing)
    periods = require_periods_per_year(periods_per_year, "a yearly fee") if has_fees else 1.0
    is_proportional = not (has_fees or impact.any() or per_order.any())
    return CostRates(
        proportional, impact, per_order, borrow / periods, cost.financing / periods, is_proportional
    )


def kinds_charged(cost: Any) -> frozenset[str]:
    """The names of the parts of the option `cost` that are not 0."""
    parts = vars(cost) if isinstance(cost, Costs) else {"proportional": cost}
    rates = {name: list(part.values()) if isinstance(part, Mapping) else part for name, part in parts.items()}
    return frozenset(name for name, part in rates.items() if np.any(part))


def trading_needs(cost: Any, constraints: Any = None) -> dict[str, str]:
    """Which of "capital" and "volumes" these options need, each with an option that needs it."""
    used = kinds_charged(cost) if isinstance(cost, Costs) else frozenset()
    used |= {name for name in ("max_participation", "min_order") if getattr(constraints, name, None)}
    return {need: option for option, needs in _NEEDS.items() if option in used for need in needs}


def _proportional(cost: Any, labels: Labels) -> Floats:
    if cost is None or isinstance(cost, Real | str):
        return np.full(len(labels.assets), check_number("cost", cost, at_least=0, below=1))
    rates = labels.spread_finite("cost", cost, None)
    if (wrong := (rates < 0) | (rates >= 1)).any():
        raise OptionError(
            f"`cost` is negative, or 1 or more, for {list_names(labels.assets[wrong])}. "
            "Give a fraction of the amount traded: 0.001 is 10 basis points."
        )
    return rates
