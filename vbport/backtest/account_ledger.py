"""The ledger of an account: a portfolio with cash flows, a no-trade band or taxes."""

import numpy as np

from vbport.accounts.lots import TaxPosition
from vbport.backtest.account_rules import AccountRules
from vbport.backtest.ledger import COST_NAMES, IS_TRADING_COST, Ledger, MarketReturns, TradingConditions
from vbport.backtest.tax_book import TaxBook
from vbport.errors import OptionError
from vbport.numerics.arrays import Bools, Floats

_PROPORTIONAL = COST_NAMES.index("proportional")
# A change of weight this small is a solver's rounding. It opens no lot, and no wash-sale window.
_NEGLIGIBLE_TRADE = 1e-9


def open_ledger(
    market: MarketReturns,
    conditions: TradingConditions,
    rules: AccountRules | None,
    row: int,
    keeps_drifted: bool,
) -> Ledger:
    """Return the ledger that these rules need."""
    if rules is None:
        return Ledger(market, conditions, row, keeps_drifted=keeps_drifted)
    return AccountLedger(market, conditions, rules, row, keeps_drifted=keeps_drifted)


class AccountLedger(Ledger):
    """A ledger that goes period by period. At each close the flow arrives, and any tax is paid.

    Neither enters the returns, which stay time-weighted. `balance`, `flows` and `tax` are money by period.
    """

    def __init__(
        self,
        market: MarketReturns,
        conditions: TradingConditions,
        rules: AccountRules,
        row: int,
        *,
        keeps_drifted: bool = False,
    ) -> None:
        super().__init__(market, conditions, row, keeps_drifted=keeps_drifted)
        self.market = market
        self.conditions = conditions
        self.rules = rules
        self.balance = np.zeros(len(market.returns))
        self.flows = np.zeros(len(market.returns))
        self.tax = np.zeros(len(market.returns))
        self.balance_after_sale = 0.0  # at the end, less the tax on selling everything
        self.ran_out = False  # whether it was a payment that emptied the account
        self.tax_book = None if rules.tax is None else TaxBook(rules.tax, row)
        self._uninvested = 0.0  # the money that flows and tax have added to cash, and no trade has used
        self._recent_flow = 0.0  # the part of it that has come since the last rebalance

    def tax_position(self) -> TaxPosition | None:
        return None if self.tax_book is None else self.tax_book.position(self.wealth)

    def advance(self, until: int) -> None:
        while self.row < until and self.wiped_out_at is None:
            period = self.row
            if self._is_trading_now():
                self._trade_and_hold()
            else:
                super().advance(period + 1)
            if self.wiped_out_at is None:
                self._close(period)

    def _is_trading_now(self) -> bool:
        rows = self.conditions.rows
        return self.traded < len(rows) and bool(rows[self.traded] == self.row)

    def _is_within_band(self, targets: Floats, holdings: Floats) -> bool:
        """Return whether every weight, before the flows since the last rebalance, is within the band."""
        wealth_before = self.wealth - self._recent_flow
        # A first purchase is made however small its weights are.
        if self.rules.band is None or not holdings.any() or wealth_before <= 0:
            return False
        drifts = holdings * (self.wealth / wealth_before) - targets
        return bool(np.abs(drifts).max() <= self.rules.band)

    def _trade_and_hold(self) -> None:
        """Carry out the rebalance that is due, as the band and the wash-sale window allow, and its period."""
        rebalance = self.traded
        targets = self.orders.targets[rebalance]
        tradable = self.conditions.tradable[rebalance]
        before = self.holdings.copy()
        wealth = self.wealth
        kept = np.where(tradable, before, 0.0)
        is_within_band = False
        if self.orders.made[rebalance]:
            targets[~tradable] = 0.0
            is_within_band = self._is_within_band(targets, kept)
            self._recent_flow = 0.0
            if is_within_band:
                flow = self._uninvested / wealth + float((before - kept).sum())
                targets[:] = kept + trades_for_flow(targets - kept, flow)
            if self.tax_book is not None:
                targets[:] = _taxable_targets(targets, kept, tradable, self.tax_book, wealth)
        paid_before = self.books.costs[rebalance, IS_TRADING_COST].sum()
        super().advance(self.row + 1)
        trades = targets - before  # The kernel has left there the weights that it really traded to.
        if is_within_band:
            self._uninvested -= float(trades.sum()) * wealth
        elif self.orders.made[rebalance]:
            self._uninvested = 0.0
        if self.tax_book is not None:
            self.tax_book.trade(trades * wealth)
            self.tax_book.sell_fraction(self.books.costs[rebalance, IS_TRADING_COST].sum() - paid_before)

    def _close(self, period: int) -> None:
        """Take the flow of the period that has just ended, and pay the tax if it ends a year."""
        flow = float(self.rules.flows[period])
        is_last = period == len(self.rules.flows) - 1
        book = self.tax_book
        tax = 0.0
        tax_on_sale = 0.0
        if book is not None and self.rules.tax is not None:
            book.mark(self.market.returns[period], float(self.rules.tax.days[period]))
            if is_last or flow < 0 or self.rules.tax.is_year_end[period]:
                tax_on_sale = book.tax_on_selling_everything()
            if self.rules.tax.is_year_end[period]:
                tax = book.settle()
        if self.wealth + flow <= max(tax, tax_on_sale):
            self._empty(period, min(tax_on_sale, self.wealth))
            return
        if is_last:
            self.balance_after_sale = self.wealth + flow - tax_on_sale
        if flow != tax:
            self._add_cash(period, flow - tax, may_sell=not (is_last or self._is_trading_now()))
        self.flows[period] = flow
        self.tax[period] = tax
        self.balance[period] = self.wealth

    def _add_cash(self, period: int, amount: float, *, may_sell: bool) -> None:
        """Add money to the cash. What a payment lacks is raised by selling a fraction of every position."""
        values = self.holdings * self.wealth
        invested = float(values.sum())
        shortfall = -amount - max(self.wealth - invested, 0.0)
        cost = 0.0
        self._uninvested += amount
        self._recent_flow += amount
        if may_sell and shortfall > 0:
            latest = max(self.traded - 1, 0)
            costs = self.conditions.costs
            cost_of_all = float(costs[min(latest, len(costs) - 1)].proportional @ np.abs(values))
            if self.wealth + amount > cost_of_all and invested - cost_of_all > shortfall:
                fraction = shortfall / (invested - cost_of_all)
                cost = fraction * cost_of_all
                values *= 1.0 - fraction
                self._uninvested += shortfall
                self._recent_flow += shortfall
                self.books.costs[latest, _PROPORTIONAL] += cost / self.wealth
                self.books.net_returns[period] -= (1.0 + self.books.net_returns[period]) * cost / self.wealth
                if self.tax_book is not None:
                    self.tax_book.sell_fraction(fraction)
        self.wealth += amount - cost
        self.holdings[:] = values / self.wealth

    def _empty(self, period: int, tax: float) -> None:
        """Pay the tax on selling everything, withdraw what is left, and stay at zero."""
        self.tax[period] = tax
        self.flows[period] = tax - self.wealth
        self.wealth = 0.0
        self.holdings[:] = 0.0
        self.orders.targets[self.traded :] = 0.0
        self.wiped_out_at = period
        self.ran_out = True


def trades_for_flow(gaps: Floats, flow: float) -> Floats:
    """Return the purchases alone, or sales alone, that use a flow of cash and end nearest the target.

    `gaps` are the target less the holdings. The trades are ±max(±gap − level, 0), at the level where they add
    up to the flow, or to less if that restores the target's cash.
    """
    direction = 1.0 if flow > 0 else -1.0
    wanted = direction * gaps
    amount = min(abs(flow), float(wanted.sum()))
    if amount <= _NEGLIGIBLE_TRADE:
        return np.zeros(len(gaps))
    largest_first = np.sort(wanted)[::-1]
    level = ((largest_first.cumsum() - amount) / np.arange(1, len(gaps) + 1)).max()
    return np.asarray(direction * np.maximum(wanted - level, 0.0))


def _taxable_targets(
    targets: Floats, holdings: Floats, tradable: Bools, book: TaxBook, wealth: float
) -> Floats:
    """Return the targets without wash sales. Purchases shrink by the proceeds of any sale that is barred."""
    if targets.min() < -_NEGLIGIBLE_TRADE:
        raise OptionError(
            "a strategy sold short, and `taxes` are estimated for long positions only. Leave out one of them."
        )
    allowed = np.maximum(targets, 0.0)
    if book.taxes.wash_days:
        lowest, highest = book.wash_sale_bounds(holdings * wealth)
        allowed = np.where(tradable, np.clip(allowed, lowest / wealth, highest / wealth), 0.0)
        purchases = np.maximum(allowed - holdings, 0.0)
        excess = allowed.sum() - targets.sum()
        if excess > _NEGLIGIBLE_TRADE and purchases.any():
            allowed -= purchases * min(excess / purchases.sum(), 1.0)
    is_negligible = (np.abs(allowed - holdings) < _NEGLIGIBLE_TRADE) & (allowed != 0)
    return np.where(is_negligible, holdings, allowed)
