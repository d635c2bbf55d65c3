"""Trading frictions in a backtest: the liquidity at each trade, and notes on large orders and costs."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from vbport.backtest.ledger import COST_NAMES, IS_TRADING_COST, LedgerRecords, TradingConditions
from vbport.backtest.universe import Universe
from vbport.backtest.warning_tally import Note
from vbport.backtest.windows import BacktestPanel
from vbport.data.frames import describe_row
from vbport.data.liquidity import LOOKBACK, describe_volume_gaps, find_volume_gaps
from vbport.errors import DataWarning
from vbport.mandates.cost_rates import CostRates
from vbport.mandates.requirements import missing_input
from vbport.numerics.arrays import Floats, Ints
from vbport.support.warning import warn

# Costs that were not planned for are worth a note above both this share of the return and this much a year.
_MATERIAL_SHARE = 0.05
_MATERIAL_COST = 0.001


def check_needs(who: str, needs: Mapping[str, str], given: Collection[str]) -> None:
    """Refuse, before any fit, an option that needs `capital` or `volumes` and lacks it."""
    for name, option in needs.items():
        if name not in given:
            raise missing_input(f"`{option}`, in {who},", name)


def trading_conditions(
    panel: BacktestPanel,
    rows: Ints,
    universe: Universe,
    capital: float | None,
    holdings: Floats,
    costs: Sequence[CostRates],
) -> TradingConditions:
    """Return the market conditions of the trades in `rows`, and warn of any gaps in the volumes."""
    size = len(panel.assets)
    volumes = panel.market_data.series.get("volumes")
    if volumes is None:
        unknown = np.ones((0, size))
        return TradingConditions(rows, universe.tradable, unknown, unknown, capital or 1.0, holdings, costs)
    volume = np.ones((len(rows), size))
    slippage = np.ones((len(rows), size))
    lacking = np.zeros(size, dtype=np.bool_)
    has_gaps = np.zeros(size, dtype=np.bool_)
    held = holdings != 0
    for i, row in enumerate(rows.tolist()):
        tradable = universe.tradable[i]
        traded = tradable | held
        if traded.any():
            volume[i], slippage[i], assumed = panel.liquidity(row, tradable)
            first = max(row - LOOKBACK, 0)
            lacking |= traded & assumed
            has_gaps |= traded & find_volume_gaps(panel.market.returns[first:row], volumes.known(first, row))
        held = tradable
    for message in describe_volume_gaps(panel.assets, lacking, has_gaps):
        warn(message, DataWarning)
    return TradingConditions(rows, universe.tradable, volume, slippage, capital or 1.0, holdings, costs)


def describe_large_orders(name: Hashable, books: LedgerRecords, rebalances: pd.Index) -> Iterator[Note]:
    """Yield a warning if the strategy traded more than a period's whole volume of some asset."""
    large = books.participation > 1
    if large.any():
        yield Note(
            f"strategy {name!r} traded more than a period's whole volume of an asset at {large.sum():,} of "
            f"{len(large):,} rebalances, first {describe_row(rebalances[large.argmax()])}, and up to "
            f"{books.participation.max():,.1f} times it. No model of impact holds there. If the volumes are "
            "shares, multiply them by the prices; otherwise lower `capital`, or set `max_participation`.",
            DataWarning,
        )


def describe_unplanned_costs(
    name: Hashable, books: LedgerRecords, planned: frozenset[str], years: float
) -> Iterator[Note]:
    """Yield a note if the strategy paid much in costs that it did not plan for, after its first purchase."""
    unplanned = [kind not in planned for kind in COST_NAMES]
    costs = books.costs * unplanned
    costs[(books.turnover > 0).argmax(), IS_TRADING_COST] = 0.0
    paid = costs.sum() / years
    earned = books.gross_returns.sum() / years
    if paid > max(_MATERIAL_COST, _MATERIAL_SHARE * abs(earned)):
        share = f"{paid / earned:.0%} of its return" if earned > paid else "more than it earned"
        yield Note(
            f"strategy {name!r} paid {paid:.1%} a year in costs that it did not plan for, which is {share} "
            "before costs. vbport's strategies trade less when they are told the costs: give them their own "
            "`cost=`, or use --plan-costs."
        )
