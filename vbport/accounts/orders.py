"""Orders towards target weights, with a deposit, a band, fractional shares and tax."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.accounts.lot_table import KnownLots, check_date
from vbport.accounts.order_limits import one_way_range, restricted_names, rounding_mandate
from vbport.accounts.reachable_weights import OrderRange, reachable_weights
from vbport.accounts.rounding import cash_after, whole_orders
from vbport.accounts.taxes import Taxes, check_taxes
from vbport.accounts.trade_list import TradeList
from vbport.accounts.valuation import AccountValuation, as_series
from vbport.data.labels import AssetLabels
from vbport.errors import DataError, DataWarning, InfeasibleError, OptionError
from vbport.mandates.bounds import NoBuy, NoSell
from vbport.mandates.constraints import Constraints
from vbport.mandates.cost_rates import CostRates, resolve_costs
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats
from vbport.support.options import check_number, list_names
from vbport.support.warning import warn

_USUAL_WASH_DAYS = 30
_MAX_SHARES = 1e15  # Beyond this, floats cannot count shares one by one.
_ROUNDING_TOLERANCE = 1e-4  # Rounding may pass a limit by this fraction of wealth without a warning.
_UNITS_IN_A_SHARE = 1e6  # of an asset that trades in fractions


class OrderOptions(NamedTuple):
    """The keywords of `Account.orders`. A fit may add `slippage`: volatility / √volume."""

    cost: Any = 0.0
    constraints: Constraints | None = None
    deposit: float = 0.0
    band: float | None = None
    fractional: Any = False
    taxes: Taxes | None = None
    date: Any = None
    slippage: pd.Series | None = None


def make_orders(account: AccountValuation, weights: Any, options: OrderOptions) -> TradeList:
    """Return the orders that take `account` towards `weights`."""
    if account._rate_date is None and options.date is not None:
        account = account._at_rates_of(check_date("date", options.date))
    return _OrderProblem(account, weights, options).solve()


def wealth_after(account: AccountValuation, deposit: float) -> float:
    """Return the account's value after a deposit, or raise if a withdrawal would leave nothing."""
    wealth = account.wealth + check_number("deposit", deposit)
    if wealth < 0.005 and deposit < 0:
        raise InfeasibleError(
            f"a withdrawal of {-deposit:,.2f} cannot be met: the account is worth {account.wealth:,.2f}, "
            "before costs. Withdraw less, or to close the account give a target of 0 for each asset."
        )
    return wealth


class _OrderProblem:
    """One account's orders, on arrays over the assets that are held or wanted."""

    def __init__(self, account: AccountValuation, weights: Any, options: OrderOptions) -> None:
        self.account = account
        self.options = options
        self.wealth = wealth_after(account, options.deposit)
        self.cash = account.cash + options.deposit
        priced = AssetLabels(account.prices.index)
        given = as_series("weights", weights)
        spelled = priced.respell("`weights`", given.index)
        if spelled != given.index.tolist():
            given = given.set_axis(spelled)
        assets = given.index.append(account.shares.index.difference(given.index, sort=False))
        restricted = priced.respell("`constraints`", restricted_names(options.constraints))
        if restricted:
            assets = assets.append(
                account.prices.index.intersection(restricted).difference(assets, sort=False)
            )
        labels = AssetLabels(assets)
        targets = labels.broadcast_finite("weights", given, 0.0)
        shares = account.shares.reindex(assets, fill_value=0.0).to_numpy()
        is_involved = (targets != 0) | (shares != 0)
        self.assets = assets[is_involved]
        self.targets = targets[is_involved]
        self.shares = shares[is_involved]
        self.costs = _order_costs(options.cost, labels, options.slippage).take(is_involved)
        self.prices = account._price(self.assets)
        self.is_fractional = _fractional_assets(
            options.fractional, self.assets, assets.union(priced.assets, sort=False)
        )
        self.known_lots: KnownLots | None = None
        if options.taxes is not None:
            self.known_lots = account._known_lots(self.assets, check_taxes(options.taxes), options.date)
        self.mandate: Mandate | None = None
        if is_involved.any():
            holdings = labels.broadcast("holdings", account.weights, 0.0) * (account.wealth / self.wealth)
            self.mandate, self.allowed = self._limits(assets, is_involved, holdings)

    def _limits(self, assets: pd.Index, is_involved: Bools, holdings: Floats) -> tuple[Mandate, OrderRange]:
        """Return the limits that rounding should keep, and the hard limits on each order."""
        stated = rounding_mandate(self.options.constraints, assets, is_involved, holdings, self.wealth)
        allowed = one_way_range(stated)
        limits = (
            limit.for_rounding(self.targets, stated.holdings)
            for limit in stated.without(NoBuy, NoSell).limits
        )
        return stated.with_terms(limit for limit in limits if limit is not None), allowed

    def solve(self) -> TradeList:
        mandate = self.mandate
        if mandate is None:
            return self._tabulate(np.zeros(0))
        allowed = self._without_wash_sales(self.allowed)
        total = float(self.targets.sum())
        if self._is_within_band():
            flow = self.options.deposit
            allowed = allowed.one_way(flow)
            invested = float(mandate.holdings.sum())
            lowest, highest = sorted((invested, invested + flow / self.wealth))
            total = min(max(total, lowest), highest)
        weights = self._reachable_weights(mandate, total, allowed)
        loan = self.wealth * (total - 1) if total > 1 + 1e-8 else 0.0
        orders = self._round(mandate, weights, allowed, self.cash + loan)
        self._check_withdrawal(orders, allowed, loan)
        trades = self._tabulate(orders)
        self.account._warn_of_stale_prices(self.assets)
        self._warn_of_fractions_left(orders, weights)
        self._warn_of_wash_sales(orders)
        after = (self.shares + orders) * self.prices / self.wealth
        _warn_of_breaches(mandate, after, trades.cost / self.wealth, is_rounded=weights is self.targets)
        return trades

    def _reachable_weights(self, mandate: Mandate, total: float, allowed: OrderRange) -> Floats:
        """Return the weights to round. A flow goes to fewer assets where its orders would be too small."""
        smallest = np.maximum(mandate.terms.min_trade, self.costs.per_order / self.wealth) * (1 - 1e-6)
        while True:
            weights = reachable_weights(mandate, self.targets, total, allowed, self.prices / self.wealth)
            sizes = np.abs(weights - mandate.holdings)
            too_small = np.flatnonzero((sizes > 1e-12) & (sizes < smallest) & (weights != 0))
            if weights is self.targets or not len(too_small):
                return weights
            is_dropped = np.arange(len(sizes)) == too_small[sizes[too_small].argmin()]
            allowed = OrderRange(*(np.where(is_dropped, 0.0, end) for end in allowed))

    def _is_within_band(self) -> bool:
        """Whether every weight, before the deposit, is within the band of its target."""
        if self.options.band is None:
            return False
        band = check_number("band", self.options.band, at_least=0, below=1)
        drifts = self.shares * self.prices / self.account.wealth - self.targets
        return bool((np.abs(drifts) <= band + 1e-12).all())

    def _without_wash_sales(self, allowed: OrderRange) -> OrderRange:
        """Return the range without wash sales, and warn where the target asks for one."""
        known = self.known_lots
        if known is None or not known.taxes.wash_days:
            return allowed
        locked = known.lots.locked_shares(self.prices, known.day, known.taxes)
        minimum = np.where(locked > 0, np.minimum(locked - self.shares, 0.0).round(9), -np.inf)
        wanted = np.maximum(self.targets * self.wealth / self.prices - self.shares, allowed.minimum)
        is_held_back = (wanted - minimum) * self.prices < -1e-6 * self.wealth
        if is_held_back.any() and not (self._is_within_band() and self.options.deposit >= 0):
            warn(
                f"less of {list_names(self.assets[is_held_back])} is sold than the target asks, since that "
                f"would be a sale at a loss within wash_days={known.taxes.wash_days} of a purchase.",
                DataWarning,
            )
        return allowed._replace(minimum=np.maximum(allowed.minimum, minimum))

    def _round(self, mandate: Mandate, weights: Floats, allowed: OrderRange, funds: float) -> Floats:
        """Return the orders in shares. An asset that trades in fractions is rounded in millionths."""
        units = np.where(self.is_fractional, _UNITS_IN_A_SHARE, 1.0)
        sizes = units * (np.abs(weights * self.wealth / self.prices) + np.abs(self.shares))
        if (sizes > _MAX_SHARES).any():
            raise DataError(
                f"the position in {list_names(self.assets[sizes > _MAX_SHARES])} runs to more than "
                f"{_MAX_SHARES:.0e} shares, or millionths of a share. Check the prices and the cash."
            )
        held = np.where(self.is_fractional, (self.shares * units).round(3), self.shares)
        in_units = OrderRange(np.ceil((allowed.minimum * units).round(3)), allowed.maximum)
        counts = whole_orders(
            mandate,
            self.costs,
            weights,
            self.prices / units,
            held,
            self.wealth,
            funds,
            in_units,
            self.is_fractional,
        )
        is_exit = self.is_fractional & (weights == 0) & (np.abs(held + counts) < 1)
        return np.where(is_exit, -self.shares, counts / units) + 0.0

    def _check_withdrawal(self, orders: Floats, allowed: OrderRange, loan: float) -> None:
        """Raise if the orders do not leave the withdrawal in cash, and say how much they could."""
        deposit = self.options.deposit
        if deposit >= 0 or cash_after(self.cash + loan, orders * self.prices, self.costs) > -0.005:
            return
        sellable = np.minimum(np.maximum(self.shares, 0.0), -allowed.minimum)
        proceeds = np.where(self.is_fractional, sellable, np.floor(sellable)) * self.prices
        maximum = self.account.cash + np.maximum(proceeds - self.costs.paid(proceeds), 0.0).sum()
        is_limited = (sellable < self.shares).any()
        cause = (
            "from the cash and what may be sold" if is_limited else "after costs, in the shares that trade"
        )
        raise InfeasibleError(
            f"a withdrawal of {-deposit:,.2f} cannot be met: at most "
            f"{max(math.floor(maximum * 100 + 1e-6) / 100, 0):,.2f} can, {cause}. "
            f"Withdraw less{', or allow more sales' if is_limited else ''}."
        )

    def _tabulate(self, orders: Floats) -> TradeList:
        values = orders * self.prices + 0.0
        shares_after = self.shares + orders
        columns = {
            **self.account._quotes(self.assets),
            "shares": self.shares,
            "order": orders if self.is_fractional.any() else orders.astype(np.int64),
            "value": values,
            "cost": self.costs.paid(values),
            "shares_after": np.where(self.is_fractional, shares_after.round(9), shares_after),
            "weight_after": shares_after * self.prices / self.wealth,
            "target_weight": self.targets,
        }
        index = self.assets.set_names("asset") if self.assets.nlevels == 1 else self.assets
        sequence = np.lexsort((-np.abs(values), orders > 0, orders == 0))
        table = pd.DataFrame(columns, index=index).iloc[sequence]
        cash = cash_after(self.cash, values, self.costs)
        if self.known_lots is None:
            return TradeList(table, cash)
        is_unknown = self.known_lots.is_incomplete & (orders * self.shares < 0)
        if is_unknown.any():
            warn(
                f"the estimated tax is incomplete: some shares of {list_names(self.assets[is_unknown])} have "
                "no lot with a basis and a date. Give those lots, or for a tax that ignores dates, the "
                "same rate for both terms.",
                DataWarning,
            )
        return TradeList(
            table, cash, self.known_lots.tabulate_sales(orders, self.prices), not is_unknown.any()
        )

    def _warn_of_wash_sales(self, orders: Floats) -> None:
        """Warn, where no wash-sale rule is set, of a loss that the usual one would disallow."""
        known = self.known_lots
        if known is None or known.taxes.wash_days:
            return
        sold = np.maximum(-orders, 0.0)
        is_wash = known.lots.wash_sales(sold, self.prices, known.day, known.taxes, _USUAL_WASH_DAYS)
        if is_wash.any():
            warn(
                f"the tax counts a loss on {list_names(self.assets[is_wash])}, within "
                f"{_USUAL_WASH_DAYS} days of a purchase. If your tax rules disallow such a wash sale, give "
                f"wash_days={_USUAL_WASH_DAYS} (--wash-days).",
                DataWarning,
            )

    def _warn_of_fractions_left(self, orders: Floats, weights: Floats) -> None:
        left = np.abs(self.shares + orders)
        is_left = (weights == 0) & (left > 0) & (left < 1)
        if is_left.any():
            fractions = [
                f"{shares:.6g} of {asset!r}"
                for asset, shares in zip(self.assets[is_left].tolist(), left[is_left], strict=True)
            ]
            warn(
                f"orders in whole shares leave a fraction of a share, where the target is 0: "
                f"{', '.join(fractions[:6])}{', and more' if len(fractions) > 6 else ''}. To sell it, give "
                "`fractional` (--fractional).",
                DataWarning,
            )


def _fractional_assets(fractional: Any, assets: pd.Index, known: pd.Index) -> Bools:
    """Return which of `assets` trade in fractions. The option may name any that are `known`."""
    if isinstance(fractional, bool | np.bool_):
        return np.full(len(assets), bool(fractional))
    if isinstance(fractional, str) or not isinstance(fractional, Iterable):
        raise OptionError(f'`fractional` is {fractional!r}. Give True, or a list of assets such as ["A"].')
    return np.asarray(assets.isin(known[AssetLabels(known).locate("`fractional`", fractional)]))


def _order_costs(cost: Any, labels: AssetLabels, slippage: pd.Series | None) -> CostRates:
    """Return the costs of orders that are in money."""
    costs = resolve_costs(cost, labels, 1.0)  # Yearly fees play no part in an order.
    needs_volumes = costs.needing("volumes")
    if needs_volumes is None:
        return costs
    if slippage is None:
        raise OptionError(
            f"`{needs_volumes.option}` needs volumes, and an account has none. Fit with `volumes` and "
            "`capital`, and call the fit's own `orders(account)`."
        )
    return costs.at_wealth(1.0, slippage.reindex(labels.assets, fill_value=slippage.max()).to_numpy())


def _warn_of_breaches(mandate: Mandate, weights: Floats, paid: float, *, is_rounded: bool) -> None:
    """Warn of the limits that the weights pass: by rounding alone, or since the target is out of reach."""
    breaches = "; ".join(mandate.breaches(weights, _ROUNDING_TOLERANCE + paid))
    if breaches and is_rounded:
        warn(
            f"in whole shares, {breaches}. A share is large beside this account: leave more room in those "
            "limits, or adjust the orders.",
            DataWarning,
        )
    elif breaches:
        warn(f"after these orders, {breaches}. Allow more trading to meet those limits.", DataWarning)
