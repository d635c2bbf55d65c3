"""The wording of data-quality findings, and the two simplest checks: stale prices and similar names."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from vbport.data.reading.messages import show_date
from vbport.data.spelling import find_similar_names
from vbport.numerics.arrays import Floats, Ints

STALE_RUN = 10  # returns of zero in a row
TOTAL_LOSS = -1 + 1e-12
_MAX_LISTED = 8
_MAX_INTEREST = 0.02  # in one period
_MAX_NEGATIVE_INTEREST = 0.02  # as a share of the positive


def summarise_findings(what: str, findings: list[str], remedy: str) -> Iterator[str]:
    """Yield one message for all the findings of a kind, if there are any."""
    if findings:
        rest = f"; and {len(findings) - _MAX_LISTED:,} more" if len(findings) > _MAX_LISTED else ""
        yield f"{what}: {'; '.join(findings[:_MAX_LISTED])}{rest}. {remedy}"


def find_stale_runs(returns: Floats, among: Iterable[int]) -> dict[int, Ints]:
    """Return the rows of the longest run of zero returns, in each of the columns `among` where it is long."""
    stale = {}
    for column in among:
        if np.count_nonzero(returns[:, column] == 0) < STALE_RUN:
            continue
        seen = np.flatnonzero(~np.isnan(returns[:, column]))
        runs = np.flatnonzero(np.diff(returns[seen, column] == 0, prepend=False, append=False)).reshape(-1, 2)
        start, end = runs[(runs[:, 1] - runs[:, 0]).argmax()]
        if end - start >= STALE_RUN:
            stale[column] = seen[start:end]
    return stale


def describe_stale(returns: Floats, rows: pd.Index, assets: pd.Index, among: Iterable[int]) -> Iterator[str]:
    """Yield a warning that names the longest run of zero returns, where long, in the columns `among`."""
    findings = []
    for column, run in find_stale_runs(returns, among).items():
        if assets[column] == "RF" or _looks_like_interest(returns[:, column]):
            continue  # A rate on cash may stay at zero for years.
        span = f"{show_date(rows[run[0]])} to {show_date(rows[run[-1]])}"
        findings.append(f"{assets.tolist()[column]!r} unchanged for {len(run)} periods, {span}")
    return summarise_findings(
        "long runs of one price", findings, "If the price is stale, the risk is understated."
    )


def _looks_like_interest(returns: Floats) -> bool:
    """Return whether a series has many gains, all small, and next to no losses, as bills have."""
    gains = returns[returns > 0]
    if len(gains) < STALE_RUN or gains.max() > _MAX_INTEREST:
        return False
    return bool(-returns[returns < 0].sum() <= _MAX_NEGATIVE_INTEREST * gains.sum())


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
