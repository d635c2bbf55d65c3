"""From the flags of `vbport rebalance` to an account's orders."""

import dataclasses
from typing import Any

import pandas as pd

from vbport.cli.account_orders import account_labels, order_keywords, stated_date
from vbport.cli.aliases import parse_aliases
from vbport.cli.asset_lists import load_asset_list
from vbport.cli.data_files import load_dated_table, load_number_or_amounts, match_assets
from vbport.cli.export_currencies import prices_in_own_currency
from vbport.cli.flags import KEEP_WITHOUT_RETURNS, AccountFlags
from vbport.cli.holdings import date_of_prices, load_holdings
from vbport.cli.order_flags import OrderFlags
from vbport.cli.output import note, status
from vbport.cli.parsing import without_none
from vbport.cli.price_list import load_price_list
from vbport.cli.rebalance.flags import TradingFlags
from vbport.cli.rebalance.target import load_target
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.tax_flags import TaxFlags, merge_taxes
from vbport.data.frames import describe_row
from vbport.data.frequency import require_periods_per_year
from vbport.data.history import check_returns
from vbport.data.labels import is_table
from vbport.data.reading.holdings.cash import distinct_currencies
from vbport.data.reading.holdings.read import Holdings, read_holdings_for_assets
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.returns import ReturnsTable
from vbport.errors import DataError, OptionError, VbportError
from vbport.estimators.account_report import RISK_FIGURES, summarize_orders
from vbport.estimators.holdings_risk import forecast_risk
from vbport.estimators.mandate_file import read_strategy_options
from vbport.mandates.constraints import Constraints
from vbport.mandates.costs import Costs
from vbport.report.account_text import OrderSummary
from vbport.support.options import list_names, suggest
from vbport.support.warning import collect_warnings

_TRADING_LIMITS = ("no_buy", "no_sell", "min_order")


def plan_rebalancing(
    source: ReturnsSource,
    target_text: str,
    account_flags: AccountFlags,
    order_flags: OrderFlags,
    trading: TradingFlags,
    tax_flags: TaxFlags,
    groups: str | None,
) -> OrderSummary:
    """Read the account, the target and the prices, and return the orders."""
    if not account_flags.holdings and account_flags.cash is None:
        raise OptionError("there is no account. Give --holdings, a broker's export, or --cash for a new one.")
    mandate = {} if trading.mandate is None else read_strategy_options(trading.mandate)
    taxes = merge_taxes(mandate.get("taxes"), tax_flags)
    target = load_target(target_text, source)
    history = source.load() if source.is_given else None
    if history is not None:
        target = target.rename(match_assets(history.returns.columns, target.index))
    known = target.index if history is None else target.index.union(history.returns.columns, sort=False)
    exports = _preview_exports(account_flags, known, source)
    held = pd.Index(
        [asset for export in exports for asset in export.shares[export.shares != 0].index]
    ).unique()
    others = held.difference(list(match_assets(target.index, held)), sort=False)
    assets = target.index.append(others)
    if KEEP_WITHOUT_RETURNS in (account_flags.keep or []):
        named = [name for name in account_flags.keep or [] if name != KEEP_WITHOUT_RETURNS]
        account_flags = dataclasses.replace(account_flags, keep=[*named, *others])
    kept = [name.strip() for text in account_flags.keep or [] for name in (text, *text.split(","))]
    if target[target.index.isin(kept)].any():
        raise OptionError("--keep names an asset of --target. Weights are of the rest: leave it out of one.")

    needed = target.index[target != 0].union(held, sort=False).difference(kept, sort=False)
    has_own_prices = account_flags.prices is not None or any(
        export.prices is not None or export.values is not None for export in exports
    )
    date = stated_date(order_flags) or date_of_prices(None if has_own_prices else history)
    quotes = _quotes(assets, needed, account_flags, exports, history, source, date)
    table = ReturnsTable(pd.DataFrame(columns=assets, dtype=float), None, "")
    holdings = load_holdings(table, source, account_flags, quotes=quotes, date=date)
    holdings.require_reconciled()
    account = holdings.account
    assert account is not None
    if account.currencies is None:
        _check_one_currency(holdings.exports)
    elif has_own_prices and stated_date(order_flags) is None:
        note(
            "The prices count as today's, and so do the exchange rates. If the prices are older, give --date."
        )
    keywords = order_keywords(order_flags, source, assets, taxes, holdings.exports)
    costs = _costs(mandate.get("cost", 0.0), trading, source, target.index.union(account.shares.index))
    constraints = _constraints(mandate.get("constraints"), trading, source, assets)
    if keywords["date"] is None and any(map(is_table, (vars(costs) | vars(constraints)).values())):
        keywords["date"] = pd.Timestamp.today().normalize()
        note(f"Dated costs and lists count as they stand today, {keywords['date']:%Y-%m-%d}.")
    trades = account.orders(target, cost=costs, constraints=constraints, taxes=taxes, **keywords)
    unlisted = trades.orders.index.intersection(others)
    if len(unlisted):
        note(f"Sold, since the target leaves them out: {list_names(unlisted, 20)}.")
        status("To hold on to one, --keep it.")
    labels = account_labels(holdings.exports, groups, source, trades.table.index)
    orders = summarize_orders(account, trades, labels, keywords["deposit"], keywords["band"])
    return orders if history is None else _with_risk(orders, history.returns)


def _preview_exports(flags: AccountFlags, assets: pd.Index, source: ReturnsSource) -> list[Any]:
    """Read the exports in silence, for their assets and prices. `load_holdings` reports on them."""
    options = ReadOptions(**source.text_format)
    aliases = parse_aliases(flags.aliases or [], options)
    exports = []
    for path in flags.holdings or []:
        with collect_warnings():
            export = read_holdings_for_assets(set(assets), path, aliases, options, True, will_convert=True)[0]
        if export.shares is None:
            raise OptionError(
                f"{path} holds weights, and orders need shares. Give an export with quantities."
            )
        exports.append(export)
    return exports


def _check_one_currency(exports: tuple[Holdings, ...]) -> None:
    """Raise if the exports' prices and cash are in several currencies, which nothing here converts."""
    codes = [code for export in exports for amount, code in export._balances if amount and code != "base"]
    codes += [code for export in exports if export.currencies is not None for code in export.currencies]
    distinct = distinct_currencies(codes)
    if len(distinct) > 1:
        raise DataError(
            f"the account is in several currencies: {', '.join(distinct)}. Give one as --base, with --rates."
        )


def _quotes(
    assets: pd.Index,
    needed: pd.Index,
    flags: AccountFlags,
    exports: list[Holdings],
    history: ReturnsTable | None,
    source: ReturnsSource,
    date: pd.Timestamp,
) -> pd.Series:
    """Return each asset's price from the first that has one: --prices, the exports, or the history."""
    offers = {}
    if flags.prices is not None:
        offers[str(flags.prices)] = load_price_list(flags.prices, **source.text_format)
    currencies = source.load_currencies(assets)
    for path, export in zip(flags.holdings or [], exports, strict=True):
        offers[str(path)] = (
            _export_prices(export) if currencies is None else prices_in_own_currency(export, currencies, date)
        )
    history = history and (history.as_quoted or history)
    if history is not None and history.prices is not None:
        last = history.prices.dropna(how="all")
        closes = (
            last.iloc[-1] if history.last_closes is None else history.last_closes.where(last.iloc[-1].notna())
        )
        offers[f"the price history {describe_row(last.index[-1])}"] = closes
    quotes = pd.Series(float("nan"), assets)
    origins: list[str] = []
    for origin, prices in offers.items():
        prices = prices[prices > 0].rename(match_assets(assets, prices.index)).reindex(assets)
        used = assets[quotes.isna() & prices.notna()].intersection(needed)
        if len(used):
            origins.append(f"{origin}, for {list_names(used)}" if origins else origin)
        quotes = quotes.fillna(prices)
    lacking = assets[quotes.isna()].intersection(needed)
    if len(lacking):
        raise DataError(
            f"there is no price for {list_names(lacking)}.{suggest(lacking[0], quotes.dropna().index)} Give "
            "a history of prices as FILE, or --prices, a file with the columns asset and price."
        )
    if origins:
        note(f"Prices are from {'; and from '.join(origins)}.")
    return quotes


def _export_prices(export: Holdings) -> pd.Series:
    """Return an export's prices, or where it has none its values for each share."""
    prices = pd.Series(dtype=float) if export.prices is None else export.prices
    if export.values is None or export.shares is None:
        return prices
    return prices.combine_first(export.values / export.shares.where(export.shares != 0))


def _costs(cost: Any, flags: TradingFlags, source: ReturnsSource, assets: pd.Index) -> Costs:
    """Return the mandate's costs with the flags in their place. A list by asset may name others too."""
    costs = cost if isinstance(cost, Costs) else Costs(proportional=cost)
    changes = {}
    for name, text in (("proportional", flags.cost), ("per_order", flags.per_order)):
        rates = getattr(costs, name)
        if text is not None:
            rates = load_number_or_amounts("cost" if name == "proportional" else name, text, source)
        if isinstance(rates, dict):
            rates = {asset: rate for asset, rate in rates.items() if asset == "*" or asset in assets}
        changes[name] = rates
    if costs.impact:
        note("The mandate's market impact is left out of the costs, since it needs volumes.")
    return Costs(**changes)


def _constraints(
    stated: Constraints | None, flags: TradingFlags, source: ReturnsSource, assets: pd.Index
) -> Constraints:
    """Return the limits on trading, of the mandate and the flags. The others are the target's to meet."""
    stated = stated or Constraints()
    limits = {name: getattr(stated, name) for name in _TRADING_LIMITS}
    unset: dict[str, Any] = dict.fromkeys(_TRADING_LIMITS)
    if repr(dataclasses.replace(stated, **unset)) != repr(Constraints()):
        note(
            "The target is taken as it is: of the mandate's limits, only no_buy, no_sell and min_order apply."
        )
    for name, is_total, texts in (
        ("no_buy", flags.no_buy, flags.no_buy_list),
        ("no_sell", flags.no_sell, flags.no_sell_list),
    ):
        if is_total or limits[name] is True:
            limits[name] = True
            continue
        masks = [load_dated_table(text, source, is_mask=True) for text in texts or [] if text not in assets]
        dated = [each for each in (limits[name], *masks) if is_table(each)]
        if dated:
            if len([*filter(None, [limits[name]]), *(texts or [])]) > 1:
                raise OptionError(f"a dated `{name}` cannot be added to another list. Put every asset in it.")
            limits[name] = dated[0]
            continue
        listed = load_asset_list(f"--{name.replace('_', '-')}-list", texts or [], source, assets)
        limits[name] = [*match_assets(assets, pd.Index(limits[name] or [])).values(), *listed]
    limits |= without_none(min_order=flags.min_order)
    return Constraints(lower=None, upper=None, budget=(None, None), **limits)


def _with_risk(orders: OrderSummary, returns: pd.DataFrame) -> OrderSummary:
    """Return the orders with the risk before and after them, or with a note if it cannot be forecast."""
    columns = {"Now": "weight_before", "After": "weight_after"}
    try:
        with collect_warnings():  # Only those about what is held matter, and the forecasts repeat them.
            year = require_periods_per_year(check_returns(returns).periods_per_year, "the risk over a year")
        risks = {
            name: _risk_over(max(round(year), 1), returns, orders.table[column])
            for name, column in columns.items()
        }
    except VbportError as error:
        note(f"There is no risk forecast: {error}")
        return orders
    return orders._replace(risk=pd.DataFrame(risks).T)


def _risk_over(periods: int, returns: pd.DataFrame, weights: pd.Series) -> pd.Series:
    held = weights[weights != 0]
    if held.empty:
        return pd.Series(0.0, RISK_FIGURES)
    return forecast_risk(returns, held, periods=periods)[RISK_FIGURES]
