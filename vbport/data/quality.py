"""What the reader, a fit and a backtest all look for: stale prices, worthless assets and twin names."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from vbport.data.reading.messages import show_date
from vbport.data.spelling import near_twins
from vbport.numerics.arrays import Bools, Floats, Ints

STALE_RUN = 10  # returns of zero in a row
TOTAL_LOSS = -1 + 1e-12
_SHOWN = 8


def report(what: str, findings: list[str], remedy: str) -> Iterator[str]:
    """One message for all the findings of a kind, if there are any."""
    if findings:
        rest = f"; and {len(findings) - _SHOWN:,} more" if len(findings) > _SHOWN else ""
        yield f"{what}: {'; '.join(findings[:_SHOWN])}{rest}. {remedy}"


def describe_panel(returns: Floats, rows: pd.Index, assets: pd.Index) -> Iterator[str]:
    """The warnings for a whole panel. A column of nothing but zeros is cash, not a price that stopped."""
    if (zeros := returns == 0).any():
        suspects = np.flatnonzero(zeros.sum(axis=0) >= STALE_RUN)
        moving = [column for column in suspects.tolist() if (np.abs(returns[:, column]) > 0).any()]
        yield from describe_stale(returns, rows, assets, moving)
    yield from describe_twins(assets)


def describe_stale(returns: Floats, rows: pd.Index, assets: pd.Index, among: Iterable[int]) -> Iterator[str]:
    """Each asset's longest run of zero returns, if it is long, for the columns `among`."""
    findings = []
    for column in among:
        if np.count_nonzero(returns[:, column] == 0) < STALE_RUN:
            continue
        seen = np.flatnonzero(~np.isnan(returns[:, column]))
        runs = np.flatnonzero(np.diff(returns[seen, column] == 0, prepend=False, append=False)).reshape(-1, 2)
        start, end = runs[(runs[:, 1] - runs[:, 0]).argmax()]
        if end - start >= STALE_RUN:
            span = f"{show_date(rows[seen[start]])} to {show_date(rows[seen[end - 1]])}"
            findings.append(f"{assets.tolist()[column]!r} unchanged for {end - start} periods, {span}")
    return report("long runs of one price", findings, "If the price is stale, the risk is understated.")


def describe_twins(assets: pd.Index) -> Iterator[str]:
    if groups := near_twins(assets):
        by_case = all(len({str(name).casefold() for name in group}) == 1 for group in groups)
        yield from report(
            "names that differ only in " + ("letter case" if by_case else "case, marks or similar letters"),
            [repr(name) for group in groups for name in group],
            "If they are one asset, spell it one way.",
        )


def find_worthless(returns: Floats, stops: Ints) -> Bools:
    """Stops × assets: whether, in the rows before each stop, an asset lost everything and has no price since.

    A return of zero is no price: it leaves nothing at nothing.
    """
    worthless = np.zeros((len(stops), returns.shape[1]), dtype=bool)
    for column in np.flatnonzero((returns <= TOTAL_LOSS).any(axis=0)):
        moves = np.flatnonzero(np.abs(returns[:, column]) > 0)
        worthless[:, column] = np.append(False, returns[moves, column] <= TOTAL_LOSS)[
            moves.searchsorted(stops)
        ]
    return worthless
