"""The option `cost` as cost terms over every asset. The solvers, the ledger and the orders all use these."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vbport.data.labels import AssetLabels, is_table
from vbport.errors import DataWarning, OptionError
from vbport.mandates.cost_terms import COST_CLASSES, OrderFee, PaidCost, ProportionalCost, TradingCost
from vbport.mandates.costs import Costs
from vbport.numerics.arrays import Bools, Floats
from vbport.support.options import check_number, list_names
from vbport.support.warning import warn

_SUSPECT_COST = 0.05  # A cost as high as this, on most assets, is more likely a percentage than a fraction.


class CostRates(NamedTuple):
    """The costs that are not 0, over `size` assets. Trades are in money, until `at_wealth` is called."""

    terms: tuple[PaidCost, ...]
    size: int

    @property
    def proportional(self) -> Floats:
        return self._rates(ProportionalCost)

    @property
    def per_order(self) -> Floats:
        return self._rates(OrderFee)

    def needing(self, name: str) -> PaidCost | None:
        """Return a cost that needs this input, such as "volumes", if there is one."""
        return next((term for term in self.terms if name in term.needs), None)

    def take(self, assets: Bools) -> "CostRates":
        taken = (term.take(assets) for term in self.terms)
        return CostRates(tuple(term for term in taken if term.rates.any()), int(np.count_nonzero(assets)))

    def at_wealth(self, wealth: float, slippage: Floats | float) -> "CostRates":
        """Return the costs for trades that are fractions of `wealth`. `slippage` is volatility / √volume."""
        terms = (
            term.at_wealth(wealth, slippage) if isinstance(term, TradingCost) and term.needs else term
            for term in self.terms
        )
        return CostRates(tuple(terms), self.size)

    def amortised(self, periods: float) -> "CostRates":
        """Return the costs per period, where a trade's cost is spread evenly over `periods`."""
        terms = (
            type(term)(term.rates / periods) if isinstance(term, TradingCost) else term for term in self.terms
        )
        return CostRates(tuple(terms), self.size)

    def paid(self, trades: Floats) -> Floats:
        """Return the cost of each asset's trade."""
        paid = np.zeros(self.size)
        for term in self.terms:
            if isinstance(term, TradingCost):
                paid += term.by_asset(trades)
        return paid

    def _rates(self, cost_class: type[PaidCost]) -> Floats:
        return next((term.rates for term in self.terms if type(term) is cost_class), np.zeros(self.size))


def resolve_costs(cost: Any, labels: AssetLabels, periods_per_year: float | None) -> CostRates:
    """Line up the option `cost` with the assets. It is a `Costs`, a number, or numbers by asset."""
    terms: list[PaidCost] = []
    if isinstance(cost, Costs):
        for cost_class in COST_CLASSES:
            value = getattr(cost, cost_class.option)
            if _is_charged(value):
                terms.append(cost_class.from_option(value, labels, periods_per_year))
            elif isinstance(value, Mapping):
                labels.broadcast(cost_class.option, value, None)  # A misspelt name is an error at any rate.
    else:
        terms.append(ProportionalCost(_proportional_rates(cost, labels)))
    charged = tuple(term for term in terms if term.rates.any())
    for term in charged:
        if type(term) is ProportionalCost and 2 * (term.rates >= _SUSPECT_COST).sum() > len(term.rates):
            warn(_describe_high_cost(term.rates), DataWarning)
    return CostRates(charged, len(labels.assets))


def _describe_high_cost(rates: Floats) -> str:
    """Return the warning for proportional costs that look like percentages."""
    rate = rates[0]
    if (rates == rate).all():
        return (
            f"`cost` is {rate:g}, which charges {100 * rate:g}% of every trade. For {rate:g}%, give "
            f"{rate / 100:g}."
        )
    return f"`cost` is {_SUSPECT_COST:.0%} or more of every trade in most assets. For 0.1%, give 0.001."


def charged_costs(cost: Any) -> list[type[PaidCost]]:
    """Return the classes of the parts of the option `cost` that are not 0."""
    if not isinstance(cost, Costs):
        return [ProportionalCost] if _is_charged(cost) else []
    return [cost_class for cost_class in COST_CLASSES if _is_charged(getattr(cost, cost_class.option))]


def _is_charged(rates: Any) -> bool:
    if isinstance(rates, float):
        return rates != 0
    if is_table(rates):
        return True
    return bool(np.any(list(rates.values()) if isinstance(rates, Mapping) else rates))


def _proportional_rates(cost: Any, labels: AssetLabels) -> Floats:
    if cost is None or isinstance(cost, Real | str):
        return np.full(len(labels.assets), check_number("cost", cost, at_least=0, below=1))
    rates = labels.broadcast_finite("cost", cost, None)
    is_wrong = (rates < 0) | (rates >= 1)
    if is_wrong.any():
        raise OptionError(
            f"`cost` is negative, or 1 or more, for {list_names(labels.assets[is_wrong])}. "
            "Give a fraction of the amount traded: 0.001 is 10 basis points."
        )
    return rates
