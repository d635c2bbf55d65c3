"""Data-quality checks shared by files, fits and backtests: stale prices, total losses and similar names."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from vbport.data.reading.messages import show_date
from vbport.data.spelling import find_similar_names
from vbport.numerics.arrays import Bools, Floats, Ints

STALE_RUN = 10  # returns of zero in a row
TOTAL_LOSS = -1 + 1e-12
_MAX_LISTED = 8


def summarise_findings(what: str, findings: list[str], remedy: str) -> Iterator[str]:
    """Yield one message for all the findings of a kind, if there are any."""
    if findings:
        rest = f"; and {len(findings) - _MAX_LISTED:,} more" if len(findings) > _MAX_LISTED else ""
        yield f"{what}: {'; '.join(findings[:_MAX_LISTED])}{rest}. {remedy}"


def describe_panel(returns: Floats, rows: pd.Index, assets: pd.Index) -> Iterator[str]:
    """Yield the warnings for a whole panel. A column of nothing but zeros is cash, not a stale price."""
    zeros = returns == 0
    if zeros.any():
        suspects = np.flatnonzero(zeros.sum(axis=0) >= STALE_RUN)
        moving = [column for column in suspects.tolist() if (np.abs(returns[:, column]) > 0).any()]
        yield from describe_stale(returns, rows, assets, moving)
    yield from describe_similar_names(assets)


def describe_stale(returns: Floats, rows: pd.Index, assets: pd.Index, among: Iterable[int]) -> Iterator[str]:
    """Yield a warning that names the longest run of zero returns, where long, in the columns `among`."""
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
    return summarise_findings(
        "long runs of one price", findings, "If the price is stale, the risk is understated."
    )


def describe_similar_names(assets: pd.Index) -> Iterator[str]:
    """Yield a warning of asset names so similar that they may be one asset."""
    groups = find_similar_names(assets)
    if groups:
        by_case = all(len({str(name).casefold() for name in group}) == 1 for group in groups)
        difference = "letter case" if by_case else "case, marks or similar letters"
        yield from summarise_findings(
            f"names that differ only in {difference}",
            [repr(name) for group in groups for name in group],
            "If they are one asset, spell it one way.",
        )


def find_worthless(returns: Floats, stops: Ints) -> Bools:
    """Return stops × assets: whether an asset lost everything before each stop, and has had no price since.

    A return of zero is not a new price, since it leaves the value at zero.
    """
    worthless = np.zeros((len(stops), returns.shape[1]), dtype=bool)
    for column in np.flatnonzero((returns <= TOTAL_LOSS).any(axis=0)):
        moves = np.flatnonzero(np.abs(returns[:, column]) > 0)
        worthless_after_move = np.append(False, returns[moves, column] <= TOTAL_LOSS)
        worthless[:, column] = worthless_after_move[moves.searchsorted(stops)]
    return worthless
