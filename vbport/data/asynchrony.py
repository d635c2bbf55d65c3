"""Detection of returns that understate risk: smoothed prices, staggered closes and different calendars.

In each, one piece of news reaches the prices in different rows. The variances or correlations of single rows
are then lower than those of the longer periods for which a portfolio is held.
"""

import math
from collections.abc import Container, Iterator
from statistics import NormalDist

import numpy as np
import pandas as pd

from vbport.data.dates import dates_of, local_clock
from vbport.data.findings import summarise_findings
from vbport.data.frames import NumericTable
from vbport.data.screening import SuspectColumns
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.support.options import list_names

_FALSE_ALARMS = 1e-4  # the probability that a check fires on a table of independent rows
_CLIP = 2.5  # standard deviations
_MIN_AUTOCORRELATION = 0.4  # at which the long-run volatility is 1.5 times that of single rows
_CASH_VOLATILITY = 0.01  # a year. Interest rates persist, and a bill fund's returns with them.
_MIN_LAGGED_CORRELATION = 0.25
_MIN_HIDDEN_CORRELATION = 0.25
_MAX_SUSPECTS = 50
_MAX_PAIRS = 3
_MIN_CLOSED_SHARE = 0.1
_MIN_CLOSURES = 8  # Fewer are suspensions, not a calendar.
_MIN_UNMARKED_SHARE = 0.6
_DAILY = 200  # periods a year, or more


def _longer_returns(periods_per_year: float | None) -> str:
    """Return the remedy of using longer periods than these."""
    if periods_per_year is None or periods_per_year < 8:
        return "Use returns over longer periods"
    if periods_per_year >= _DAILY:
        frequency = "weekly"
    elif periods_per_year > 20:
        frequency = "monthly"
    else:
        frequency = "quarterly"
    return f'Use {frequency} returns, as from read_returns(..., frequency="{frequency}") or --frequency'


def _scores(returns: Floats) -> Floats:
    """Return the columns centred, winsorised and at unit length, with 0 where a return is missing."""
    seen = ~np.isnan(returns)
    counts = np.maximum(seen.sum(axis=0), 1)
    scores = np.where(seen, returns, 0.0)
    scores = (scores - scores.sum(axis=0) / counts) * seen
    limit = _CLIP * np.sqrt(np.einsum("ti,ti->i", scores, scores) / counts)
    scores = np.clip(scores, -limit, limit)
    scores = (scores - scores.sum(axis=0) / counts) * seen
    return np.asarray(scores / np.maximum(np.sqrt(np.einsum("ti,ti->i", scores, scores)), 1e-300))


def _critical_value(tests: int) -> float:
    """Return the standard errors that none of so many estimates is likely to exceed by chance."""
    return -NormalDist().inv_cdf(_FALSE_ALARMS / tests)


def find_smoothed(returns: Floats, among: Ints, periods_per_year: float | None) -> dict[int, float]:
    """Return the autocorrelation of each of the columns `among` in which it is high beyond doubt."""
    if not len(among):
        return {}
    suspects = returns[:, among]
    scores = _scores(suspects)
    autocorrelations = np.einsum("ti,ti->i", scores[1:], scores[:-1])
    counts = np.count_nonzero(~np.isnan(suspects), axis=0)
    limits = np.maximum(_MIN_AUTOCORRELATION, _critical_value(returns.shape[1]) / np.sqrt(counts))
    volatilities = np.nanstd(suspects, axis=0) * math.sqrt(periods_per_year or 12)
    found = (autocorrelations > limits) & (volatilities > _CASH_VOLATILITY)
    return dict(zip(among[found].tolist(), autocorrelations[found].tolist(), strict=True))


def describe_smoothed(smoothed: dict[int, float], assets: pd.Index) -> Iterator[str]:
    """Yield a warning that names the columns from `find_smoothed`, the most smoothed first."""
    names = assets.tolist()
    findings = []
    for column, rho in sorted(smoothed.items(), key=lambda item: -item[1]):
        ratio = math.sqrt((1 + rho) / max(1 - rho, 0.01))  # of an AR(1) process
        findings.append(
            f"{names[column]!r} has autocorrelation {rho:.2f}, so about {ratio:.1f} times the risk"
        )
    return summarise_findings(
        "returns that look appraised or smoothed, whose volatility over long periods is understated",
        findings,
        "Use longer periods, limit the weight, or unsmooth them: (r - a * r.shift()) / (1 - a) for "
        "autocorrelation a.",
    )


def describe_staggered(
    table: NumericTable, suspects: SuspectColumns, smoothed: Container[int], periods_per_year: float | None
) -> Iterator[str]:
    """Yield a warning if an asset follows another a row later, so that single rows hide their correlation.

    Each suspect is tested against every other asset. The `smoothed` columns are not named as followers.
    """
    returns, _, assets = table
    lagging = suspects.lagging
    leading = suspects.leading
    if not (lagging.any() or leading.any()):
        return
    scores = _scores(returns)
    everything = np.arange(len(assets))
    pairs = _find_lagged_pairs(scores, np.flatnonzero(lagging)[:_MAX_SUSPECTS], everything)
    pairs |= _find_lagged_pairs(scores, everything, np.flatnonzero(leading)[:_MAX_SUSPECTS])
    pairs = {pair: correlations for pair, correlations in pairs.items() if pair[0] not in smoothed}
    if not pairs:
        return
    names = assets.tolist()
    follower, leader = max(pairs, key=lambda pair: pairs[pair][1] - pairs[pair][0])
    same_row, long_run = pairs[follower, leader]
    followers = [names[column] for column in sorted({follower for follower, _ in pairs})]
    yield (
        f"the returns of {list_names(followers)} follow others' a row late, as when markets close hours "
        f"apart, so correlations and risk are understated: that of {names[follower]!r} and "
        f"{names[leader]!r} is {same_row:.2f} by row, but about {long_run:.2f} over longer periods. "
        f"{_longer_returns(periods_per_year)}."
    )


def _find_lagged_pairs(
    scores: Floats, followers: Ints, leaders: Ints
) -> dict[tuple[int, int], tuple[float, float]]:
    """Return {(follower, leader): (correlation by row, over long periods)}, where a lag hides much of it.

    The long-run correlation adds the covariances a row apart to both the covariance and the variances.
    """
    later = scores[1:, followers]
    earlier = scores[:-1, leaders]
    lagged = later.T @ earlier
    critical = _critical_value(scores.shape[1] ** 2)
    pairs = {}
    for i in np.flatnonzero(lagged.max(axis=1, initial=0.0) > _MIN_LAGGED_CORRELATION).tolist():
        strongest = np.argsort(-lagged[i])[:_MAX_PAIRS]
        for k in strongest[lagged[i, strongest] > _MIN_LAGGED_CORRELATION].tolist():
            # This standard error allows for volatility that comes in clusters.
            if lagged[i, k] < critical * np.linalg.norm(later[:, i] * earlier[:, k]):
                continue
            pair = (int(followers[i]), int(leaders[k]))
            both = scores[:, pair]
            same_row = both.T @ both
            next_row = both[1:].T @ both[:-1]
            long_run = same_row + next_row + next_row.T
            variances = np.maximum(long_run.diagonal(), 0.5)
            correlation = min(long_run[0, 1] / math.sqrt(variances.prod()), 1.0)
            if correlation - abs(same_row[0, 1]) > _MIN_HIDDEN_CORRELATION:
                pairs[pair] = (float(same_row[0, 1]), correlation)
    return pairs


def describe_closed_rows(
    closed: Bools, observed: Bools, assets: pd.Index, periods_per_year: float | None
) -> str:
    """Return a sentence, after a space, if some markets are often `closed` while others trade; or else "".

    Both masks are rows × assets.
    """
    closed_alone = closed[observed.any(axis=1)].sum(axis=0)
    is_often = closed_alone > _MIN_CLOSED_SHARE * (closed_alone + observed.sum(axis=0))
    is_often &= (closed[1:] & observed[:-1]).sum(axis=0) >= _MIN_CLOSURES
    if not is_often.any():
        return ""
    return (
        f" Closing so often while others trade understates the correlations of "
        f"{list_names(assets[is_often])}. {_longer_returns(periods_per_year)}."
    )


def describe_idle(
    returns: Floats, rows: pd.Index, assets: pd.Index, among: Ints, periods_per_year: float | None
) -> Iterator[str]:
    """Yield a warning of the columns `among` whose prices were carried forward while others moved.

    Such a column is zero on every row of some day of the week, or in most rows.
    """
    if not len(among):
        return
    has_move = (np.abs(returns) > 0).any(axis=1)
    suspects = returns[:, among][has_move]
    is_zero = suspects == 0
    seen = ~np.isnan(suspects)
    shares = is_zero.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    is_idle = shares > _MIN_UNMARKED_SHARE
    dates = dates_of(rows)
    if dates is not None and (periods_per_year or 0) >= _DAILY:
        on_weekday = (np.asarray(local_clock(dates).day_of_week)[has_move] == np.arange(7)[:, None]) * 1.0
        observations = on_weekday @ seen
        is_idle |= ((observations >= 8) & (on_weekday @ is_zero > 0.95 * observations)).any(axis=0)
    names = assets[among].tolist()
    yield from summarise_findings(
        "prices on another calendar than the rest, whose correlations are understated",
        [f"{names[k]!r} is unchanged in {shares[k]:.0%} of the rows" for k in np.flatnonzero(is_idle)],
        f"{_longer_returns(periods_per_year)}.",
    )
