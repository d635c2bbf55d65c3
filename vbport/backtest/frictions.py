"""The market that a backtest's trades meet, and what the user should hear of what they cost."""

from collections.abc import Collection, Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from vbport.backtest.ledger import IS_TRADING_COST, KINDS, Books, Dealing
from vbport.backtest.notices import Note
from vbport.backtest.universe import Universe
from vbport.backtest.windows import Panel
from vbport.data.frames import describe_row
from vbport.data.liquidity import PERIODS, describe_gaps, find_patchy
from vbport.errors import DataWarning
from vbport.mandates.requirements import missing_input
from vbport.numerics.arrays import Ints

# Costs that were not planned for are worth a note above both this share of the return and this much a year.
_REAL_SHARE, _REAL_COST = 0.05, 0.001


def check_needs(who: str, needs: Mapping[str, str], given: Collection[str]) -> None:
    """Refuse, before any fit, an option that needs `capital` or `volumes` and lacks it."""
    for name, option in needs.items():
        if name not in given:
            raise missing_input(f"`{option}`, in {who},", name)


def make_dealing(
    panel: Panel, rows: Ints, universe: Universe, capital: float | None
) -> tuple[Dealing, list[Note]]:
    """The terms of the trades in `rows`, and what had to be assumed about volumes."""
    volumes, size = panel.outside.volumes, len(panel.assets)
    volume, slippage = np.ones((2, 0 if volumes is None else len(rows), size))
    lacking, patchy, held = np.zeros((3, size), dtype=np.bool_)
    for i, row in enumerate(rows[: len(volume)].tolist()):
        tradable, recent = universe.tradable[i], slice(max(row - PERIODS, 0), row)
        if volumes is not None and (traded := tradable | held).any():
            volume[i], slippage[i], assumed = panel.liquidity(row, tradable)
            lacking |= traded & assumed
            patchy |= traded & find_patchy(panel.market.returns[recent], volumes[recent])
        held = tradable
    notes = [Note(doubt, DataWarning) for doubt in describe_gaps(panel.assets, lacking, patchy)]
    return Dealing(rows, universe.tradable, volume, slippage, capital or 1.0), notes


def describe_large_orders(name: Hashable, books: Books, rebalances: pd.Index) -> Iterator[Note]:
    if (large := books.participation > 1).any():
        yield Note(
            f"strategy {name!r} traded more than a period's whole volume of an asset at {large.sum():,} of "
            f"{len(large):,} rebalances, first {describe_row(rebalances[large.argmax()])}, and up to "
            f"{books.participation.max():,.1f} times it. No law of impact holds there. If the volumes are "
            "shares, multiply them by the prices; otherwise lower `capital`, or set `max_participation`.",
            DataWarning,
        )


def describe_unplanned_costs(
    name: Hashable, books: Books, planned: frozenset[str], years: float
) -> Iterator[Note]:
    """The first purchase is left out, since no plan avoids it."""
    unplanned = [kind not in planned for kind in KINDS]
    costs = books.costs * unplanned
    costs[(books.turnover > 0).argmax(), IS_TRADING_COST] = 0.0
    paid, earned = costs.sum() / years, books.gross_returns.sum() / years
    if paid > max(_REAL_COST, _REAL_SHARE * abs(earned)):
        share = f"{paid / earned:.0%} of its return" if earned > paid else "more than it earned"
        yield Note(
            f"strategy {name!r} paid {paid:.1%} a year in costs that it did not plan for, which is {share} "
            "before costs. vbport's strategies trade less when they are told the costs: give them their own "
            "`cost=`, or use --plan-costs."
        )
