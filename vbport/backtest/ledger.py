"""The accounts of one portfolio: what it pays to trade and to hold, what it earns, and how it drifts."""

from typing import Any, NamedTuple

import numpy as np

from vbport.mandates.cost_rates import CostRates, holding_fees, trade_costs
from vbport.mandates.mandate import TOLERANCE
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.jit import bare, kernel

KINDS = ("proportional", "impact", "per_order", "borrow", "financing")


class Market(NamedTuple):
    """What the ledger needs to know of each period and asset."""

    returns: Floats  # periods × assets; NaN where there is no price, so that the position keeps its value
    cash_returns: Floats  # periods
    costs: CostRates


class Dealing(NamedTuple):
    """When each rebalance trades, and the market that it meets then."""

    rows: Ints  # the first period in which its weights are held
    tradable: Bools  # rebalances × assets
    volume: Floats  # These two are rebalances × assets, as in `Liquidity`. Without volumes they have no rows.
    slippage: Floats
    capital: float  # 1 where none was given


class Orders(NamedTuple):
    """What a strategy asks for at each of some rebalances."""

    targets: Floats  # rebalances × assets
    made: Bools  # Where False the fit failed, and the row holds 1 to keep a position and 0 to sell it.
    min_order: Floats  # money

    @classmethod
    def blank(cls, rebalances: int, assets: int) -> "Orders":
        return cls(np.zeros((rebalances, assets)), np.ones(rebalances, dtype=np.bool_), np.zeros(rebalances))


class Books(NamedTuple):
    """All are fractions of the wealth of the day, but for `participation`."""

    turnover: Floats  # rebalances
    costs: Floats  # rebalances × KINDS. A fee on holdings goes to the rebalance before it.
    participation: Floats  # rebalances: the largest order, as a share of a period's volume
    gross_returns: Floats  # periods: before costs and fees
    net_returns: Floats


class Ledger:
    """A portfolio that starts in cash at the period `row`. Its `holdings` are fractions of its `wealth` now.

    Each row of `orders.targets` is overwritten with the weights that its trades really led to.
    """

    def __init__(self, market: Market, dealing: Dealing, row: int) -> None:
        (periods, assets), count = market.returns.shape, len(dealing.rows)
        self.orders, self.holdings = Orders.blank(count, assets), np.zeros(assets)
        self.books = Books(
            np.zeros(count), np.zeros((count, len(KINDS))), np.zeros(count), *np.zeros((2, periods))
        )
        self.row, self.traded, self.wealth = row, 0, dealing.capital
        self.wiped_out_at: int | None = None
        market = market._replace(costs=bare(market.costs))
        self._records = bare(market), bare(dealing), bare(self.orders), bare(self.books), self.holdings

    def enter(self, rebalances: int | slice, targets: Floats, made: Any, min_order: Any) -> None:
        """Take the parts of `Orders` for one rebalance, or for several."""
        orders = self.orders
        orders.targets[rebalances], orders.made[rebalances] = targets, made
        orders.min_order[rebalances] = min_order

    def advance(self, until: int) -> None:
        """Run up to the period `until`. The orders of every rebalance before it must have been entered."""
        self.row, self.traded, self.wealth = _advance(
            *self._records, self.row, until, self.traded, self.wealth
        )
        if self.row < until:
            self.wiped_out_at = self.row
            self.holdings[:] = self.orders.targets[self.traded :] = 0.0

    def holdings_after(self, entered: int) -> Floats:
        """What will be held, drift apart, once the first `entered` orders have all been carried out."""
        holdings = self.holdings.copy()
        for i in range(self.traded, entered):
            holdings = self.orders.targets[i] * (1.0 if self.orders.made[i] else holdings)
        return holdings


@kernel
def _advance(
    market: Market,
    dealing: Dealing,
    orders: Orders,
    books: Books,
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
    returns, cash_returns, (_, _, _, borrow, financing, is_proportional) = market
    rows, (_, costs, _, gross_returns, net_returns) = dealing[0], books
    for period in range(row, until):
        paid, gain, invested = 0.0, 0.0, 0.0
        if traded < len(rows) and rows[traded] == period:
            paid = _trade(market[2], dealing, orders, books, holdings, traded, wealth)
            traded += 1
        shorts, loan = (0.0, 0.0) if is_proportional else holding_fees(borrow, financing, holdings)
        for asset in range(len(holdings)):
            invested += holdings[asset]
            if not np.isnan(returns[period, asset]):
                gain += holdings[asset] * returns[period, asset]
                holdings[asset] *= 1.0 + returns[period, asset]
        gain += (1.0 - invested) * cash_returns[period]
        gross_returns[period] = gain
        if shorts or loan:
            costs[traded - 1, 3] += shorts
            costs[traded - 1, 4] += loan
            gain -= shorts + loan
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
    tariff: CostRates, dealing: Dealing, orders: Orders, books: Books, holdings: Floats, i: int, wealth: float
) -> float:
    """Carry out rebalance `i`, and return what it paid.

    An order is dropped if it is for less than its fee, or is below `min_order` and does not close a position.
    """
    (proportional, impact, per_order), (targets, made, min_order) = tariff[:3], orders
    (_, tradable, volume, slippage, _), (turnover, costs, participation, _, _) = dealing, books
    size = len(holdings)
    moves, free, impacts, fees = np.empty(size), np.zeros(size), np.zeros(size), np.empty(size)
    for asset in range(size):
        target = targets[i, asset] * (1.0 if made[i] else holdings[asset]) if tradable[i, asset] else 0.0
        move, fees[asset] = target - holdings[asset], per_order[asset] / wealth
        if abs(move) < fees[asset] or (target != 0 and abs(move) < min_order[i] / wealth - TOLERANCE):
            target, move = holdings[asset], 0.0
        moves[asset], holdings[asset], targets[i, asset] = move, target, target
        turnover[i] += abs(move)
        if len(volume):
            impacts[asset] = impact[asset] * slippage[i, asset] * np.sqrt(wealth)
            participation[i] = max(participation[i], abs(move) * wealth / volume[i, asset])
    costs[i, 0] = trade_costs(proportional, free, free, moves).sum()
    costs[i, 1] = trade_costs(free, impacts, free, moves).sum()
    costs[i, 2] = trade_costs(free, free, fees, moves).sum()
    return costs[i, 0] + costs[i, 1] + costs[i, 2]
