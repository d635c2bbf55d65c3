"""The accounts of one portfolio in a backtest: its trades, costs, returns and drifting weights."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vbport.mandates.cost_rates import CostRates
from vbport.mandates.cost_terms import COST_CLASSES, HoldingCost, TradingCost
from vbport.mandates.mandate import TOLERANCE
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.jit import as_plain_tuple, kernel

# The columns of `LedgerRecords.costs`, and which of them are costs of trading and not of holding.
COST_NAMES = tuple(cost_class.option for cost_class in COST_CLASSES)
IS_TRADING_COST = np.array([issubclass(cost_class, TradingCost) for cost_class in COST_CLASSES])


class MarketReturns(NamedTuple):
    """The returns that the ledger applies."""

    returns: Floats  # periods × assets; NaN where there is no price, so that the position keeps its value
    cash_returns: Floats  # periods


class TradingConditions(NamedTuple):
    """The period in which each rebalance trades, the liquidity and costs then, and the portfolio before."""

    rows: Ints  # the first period in which its weights are held
    tradable: Bools  # rebalances × assets
    volume: Floats  # These two are rebalances × assets, as in `Liquidity`. Without volumes they have no rows.
    slippage: Floats
    capital: float  # 1 where none was given
    holdings: Floats  # at the start
    costs: Sequence[CostRates]  # one for all rebalances, or one for each

    @property
    def has_order_fees(self) -> bool:
        return any(each.per_order.any() for each in self.costs)


class TargetOrders(NamedTuple):
    """A strategy's target weights at each of some rebalances."""

    targets: Floats  # rebalances × assets
    made: Bools  # Where False the fit failed, and the row holds 1 to keep a position and 0 to sell it.
    min_order: Floats  # money

    @classmethod
    def blank(cls, rebalances: int, assets: int) -> "TargetOrders":
        return cls(np.zeros((rebalances, assets)), np.ones(rebalances, dtype=np.bool_), np.zeros(rebalances))


class LedgerRecords(NamedTuple):
    """The ledger's records. All are fractions of the wealth of the day, but for `participation`."""

    turnover: Floats  # rebalances
    costs: Floats  # rebalances × COST_NAMES. A holding cost goes to the rebalance before it.
    participation: Floats  # rebalances: the largest order, as a share of a period's volume
    gross_returns: Floats  # periods: before costs and fees
    net_returns: Floats
    drifted: Floats  # rebalances × assets: the holdings before each trade. It has no rows unless asked for.


class _TradingCostTable(NamedTuple):
    """The `TradingCost` terms as arrays for the kernel, one row each."""

    columns: Ints  # in `LedgerRecords.costs`
    rates: Floats  # dates × terms × assets, with one date if they never change
    exponents: Floats
    uses_slippage: Bools

    @classmethod
    def of(cls, costs: Sequence[CostRates]) -> "_TradingCostTable":
        terms = _charged_terms(costs, TradingCost)
        return cls(
            np.array([COST_NAMES.index(term.option) for term in terms], dtype=np.int64),
            _by_date(costs, terms, "rates", (costs[0].size,)),
            np.array([term.exponent for term in terms]),
            np.array(["volumes" in term.needs for term in terms], dtype=np.bool_),
        )


class _HoldingCostTable(NamedTuple):
    """The `HoldingCost` terms as arrays for the kernel, one row each."""

    columns: Ints  # in `LedgerRecords.costs`
    short_rates: Floats  # dates × terms × assets
    loan_rates: Floats  # dates × terms

    @classmethod
    def of(cls, costs: Sequence[CostRates]) -> "_HoldingCostTable":
        terms = _charged_terms(costs, HoldingCost)
        return cls(
            np.array([COST_NAMES.index(term.option) for term in terms], dtype=np.int64),
            _by_date(costs, terms, "short_rates", (costs[0].size,)),
            _by_date(costs, terms, "loan_rate", ()),
        )


def _charged_terms(costs: Sequence[CostRates], kind: type) -> list[Any]:
    """Return one term of each class of this kind that is charged on any date."""
    return list(
        {type(term): term for each in costs for term in each.terms if isinstance(term, kind)}.values()
    )


def _by_date(costs: Sequence[CostRates], terms: list[Any], attribute: str, shape: tuple[int, ...]) -> Floats:
    """Return an attribute of these terms as dates × terms × `shape`, with 0 where one is not charged."""
    classes = [type(term) for term in terms]
    values = np.zeros((len(costs), len(terms), *shape))
    for date, each in enumerate(costs):
        for term in each.terms:
            if type(term) in classes:
                values[date, classes.index(type(term))] = getattr(term, attribute)
    return values


class Ledger:
    """A portfolio that starts at the period `row`. Its `holdings` are fractions of its `wealth` now.

    Each row of `orders.targets` is overwritten with the weights that its trades really led to.
    """

    def __init__(
        self, market: MarketReturns, conditions: TradingConditions, row: int, *, keeps_drifted: bool = False
    ) -> None:
        periods, assets = market.returns.shape
        rebalances = len(conditions.rows)
        self.orders = TargetOrders.blank(rebalances, assets)
        self.holdings = conditions.holdings.copy()
        self.books = LedgerRecords(
            turnover=np.zeros(rebalances),
            costs=np.zeros((rebalances, len(COST_NAMES))),
            participation=np.zeros(rebalances),
            gross_returns=np.zeros(periods),
            net_returns=np.zeros(periods),
            drifted=np.zeros((rebalances if keeps_drifted else 0, assets)),
        )
        self.row = row
        self.traded = 0  # the number of rebalances that have been carried out
        self.wealth = conditions.capital
        self.wiped_out_at: int | None = None
        self._kernel_arguments = (
            market.returns,
            market.cash_returns,
            as_plain_tuple(_TradingCostTable.of(conditions.costs)),
            as_plain_tuple(_HoldingCostTable.of(conditions.costs)),
            np.array([each.per_order for each in conditions.costs]),
            (conditions.rows, conditions.tradable, conditions.volume, conditions.slippage),
            as_plain_tuple(self.orders),
            as_plain_tuple(self.books),
            self.holdings,
        )

    def enter(self, rebalances: int | slice, targets: Floats, made: Any, min_order: Any) -> None:
        """Record the parts of `TargetOrders` for one rebalance, or for several."""
        self.orders.targets[rebalances] = targets
        self.orders.made[rebalances] = made
        self.orders.min_order[rebalances] = min_order

    def advance(self, until: int) -> None:
        """Run up to the period `until`. The orders of every rebalance before it must have been entered."""
        self.row, self.traded, self.wealth = _advance(
            *self._kernel_arguments, self.row, until, self.traded, self.wealth
        )
        if self.row < until:
            self.wiped_out_at = self.row
            self.holdings[:] = 0.0
            self.orders.targets[self.traded :] = 0.0

    def tax_position(self) -> Any:
        """Return the `TaxPosition` now, or None if no tax lots are kept."""
        return None

    def holdings_after(self, entered: int) -> Floats:
        """Return what will be held, drift apart, once the first `entered` orders have been carried out."""
        holdings = self.holdings.copy()
        for i in range(self.traded, entered):
            holdings = self.orders.targets[i] * (1.0 if self.orders.made[i] else holdings)
        return holdings


@kernel
def _advance(
    returns: Floats,
    cash_returns: Floats,
    trading_costs: _TradingCostTable,
    holding_costs: _HoldingCostTable,
    order_fees: Floats,
    conditions: tuple[Ints, Bools, Floats, Floats],
    orders: TargetOrders,
    books: LedgerRecords,
    holdings: Floats,
    row: int,
    until: int,
    traded: int,
    wealth: float,
) -> tuple[int, int, float]:
    """Return the period reached, the rebalances made and the wealth. It stops early at a total loss.

    With g = holdings·returns + the return on cash − fees, a period nets (1 − paid)(1 + g) − 1, and the
    holdings drift to holdings (1 + returns) / (1 + g).
    """
    rows, _, _, _ = conditions
    _, costs, _, gross_returns, net_returns, _ = books
    columns, short_rates, loan_rates = holding_costs
    for period in range(row, until):
        paid = 0.0
        if traded < len(rows) and rows[traded] == period:
            paid = _trade(trading_costs, order_fees, conditions, orders, books, holdings, traded, wealth)
            traded += 1
        invested = 0.0
        for asset in range(len(holdings)):
            invested += holdings[asset]
        latest = max(traded - 1, 0)
        date = min(latest, len(loan_rates) - 1)
        fees = 0.0
        for term in range(len(columns)):
            fee = loan_rates[date, term] * max(invested - 1.0, 0.0)
            for asset in range(len(holdings)):
                fee += short_rates[date, term, asset] * max(-holdings[asset], 0.0)
            costs[latest, columns[term]] += fee
            fees += fee
        gain = 0.0
        for asset in range(len(holdings)):
            if not np.isnan(returns[period, asset]):
                gain += holdings[asset] * returns[period, asset]
                holdings[asset] *= 1.0 + returns[period, asset]
        gain += (1.0 - invested) * cash_returns[period]
        gross_returns[period] = gain
        gain -= fees
        # Weights that sum to 1 only to rounding must not leave a speck of wealth after a total loss.
        if paid >= 1.0 or gain <= -1.0 + 1e-12:
            net_returns[period] = -1.0
            return period, traded, 0.0
        net_returns[period] = gain - paid * (1.0 + gain)
        wealth *= 1.0 + net_returns[period]
        for asset in range(len(holdings)):
            holdings[asset] /= 1.0 + gain
    return until, traded, wealth


@kernel
def _trade(
    trading_costs: _TradingCostTable,
    order_fees: Floats,
    conditions: tuple[Ints, Bools, Floats, Floats],
    orders: TargetOrders,
    books: LedgerRecords,
    holdings: Floats,
    rebalance: int,
    wealth: float,
) -> float:
    """Carry out one rebalance, and return what it paid.

    An order is dropped if it is for less than its fee, or is below `min_order` and does not close a position.
    """
    columns, rates, exponents, uses_slippage = trading_costs
    targets, made, min_order = orders
    _, tradable, volume, slippage = conditions
    turnover, costs, participation, _, _, drifted = books
    date = min(rebalance, len(rates) - 1)
    paid = 0.0
    for asset in range(len(holdings)):
        if len(drifted):
            drifted[rebalance, asset] = holdings[asset]
        target = targets[rebalance, asset]
        if not tradable[rebalance, asset]:
            target = 0.0
        elif not made[rebalance]:
            target *= holdings[asset]
        size = abs(target - holdings[asset])
        is_below_minimum = target != 0 and size < min_order[rebalance] / wealth - TOLERANCE
        if is_below_minimum or size < order_fees[date, asset] / wealth:
            target = holdings[asset]
            size = 0.0
        holdings[asset] = target
        targets[rebalance, asset] = target
        if size == 0:
            continue
        turnover[rebalance] += size
        money = size * wealth
        if len(volume):
            participation[rebalance] = max(participation[rebalance], money / volume[rebalance, asset])
        for term in range(len(columns)):
            cost = rates[date, term, asset] * size
            if exponents[term] != 1:
                cost *= money ** (exponents[term] - 1)
            if uses_slippage[term]:
                cost *= slippage[rebalance, asset]
            costs[rebalance, columns[term]] += cost
            paid += cost
    return paid
