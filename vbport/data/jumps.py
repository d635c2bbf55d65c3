"""Detection of the jumps that an unadjusted split, a price in another unit or a rebased index leaves."""

import re
from collections.abc import Container, Iterator

import numpy as np
import pandas as pd

from vbport.data.findings import TOTAL_LOSS, summarise_findings
from vbport.data.frequency import infer_periods_per_year
from vbport.data.reading.messages import show_date
from vbport.numerics.arrays import Floats, Ints

# Moves are absolute logarithms of 1 + return, and a column's usual move is their median.
_JUMP = np.log(1.8)
_JUMP_IN_MOVES = 8
# A three-for-two split is no larger than a crash, so it must be near that ratio and further out of line.
_SMALL_SPLIT = np.log(1.5)
_SMALL_SPLIT_TOLERANCE = 0.025
_SMALL_SPLIT_IN_MOVES = 25
_SMALL_SPLIT_IN_NEARBY_MOVES = 12
_HUGE_JUMP = np.log(4.5)
# Changes in log price: splits, and reverse splits. Beyond these, any ratio is suspect.
_SPLITS = np.append(-np.log([1.5, 2, 3, 4, 5, 6, 7, 8]), np.log([2, 3, 4, 5, 6, 7, 8]))
_ANY_RATIO = np.log(8.5)
_ORDINARY_MOVES = 4
_DAILY_TOLERANCE = 0.06
_MAX_TOLERANCE = 0.15
_WINDOW = 10  # periods on each side
_MIN_MARKET_SIZE = 5  # assets
_FACTOR_NAME = re.compile(r"mkt.?rf|smb|hml|rmw|cma|mom|umd|wml|[sl]t.?rev|qmj|.*\bfactor", re.IGNORECASE)


def describe_jumps(
    returns: Floats, rows: pd.Index, assets: pd.Index, among: list[int], priced: Container[object] = ()
) -> Iterator[str]:
    """Yield a warning that names the jumps in the columns `among` that no market is likely to have made.

    `priced` are the assets that were read as prices. Those may be indices, rebased by any ratio.
    """
    findings = []
    periods_per_year = infer_periods_per_year(rows) if among else None
    names = assets.tolist() if among else []
    for column in among:
        asset = names[column]
        is_priced = asset in priced
        found = _find_jumps(returns, column, periods_per_year, is_priced=is_priced)
        if not is_priced and _FACTOR_NAME.fullmatch(str(asset).strip()):  # A factor has no shares to split.
            found = found[_moves(returns[found, column]) > _HUGE_JUMP]
        if len(found):
            largest = np.sort(found[np.argsort(-_moves(returns[found, column]))[:3]])
            shown = ", ".join(f"{returns[row, column]:+.0%} on {show_date(rows[row])}" for row in largest)
            rest = f" and {len(found) - 3} more" if len(found) > 3 else ""
            findings.append(f"{asset!r} {shown}{rest}")
    return summarise_findings(
        "jumps that suggest an unadjusted split, a price in another unit or a rebased index",
        findings,
        "Check them, or use adjusted prices.",
    )


def _moves(returns: Floats) -> Floats:
    return np.asarray(np.abs(np.log(np.maximum(1 + returns, 1e-12))))


def _find_jumps(returns: Floats, column: int, periods_per_year: float | None, *, is_priced: bool) -> Ints:
    """Return the rows in which one column jumps."""
    own = returns[:, column]
    moves = _moves(own)
    moving = np.sort(moves[moves > 0])[:-1]
    usual = moving[(len(moving) - 1) // 2] if len(moving) else 0.0
    is_large = moves > max(_JUMP, _JUMP_IN_MOVES * usual)
    is_small_split = np.abs(moves - _SMALL_SPLIT) < _SMALL_SPLIT_TOLERANCE
    is_small_split &= moves > _SMALL_SPLIT_IN_MOVES * usual
    if not is_priced:  # A total loss is a default, and has its own warning.
        is_large &= own > TOTAL_LOSS
    max_tolerance = _DAILY_TOLERANCE if (periods_per_year or 0) > 200 else _MAX_TOLERANCE
    found = []
    for row in np.flatnonzero(is_large | is_small_split).tolist():
        move = moves[row]
        if move > (_HUGE_JUMP if is_priced else _ANY_RATIO):
            found.append(row)
            continue
        # The ratio of a split is met to within an ordinary move.
        error = 0.0 if is_priced else np.abs(np.log1p(own[row]) - _SPLITS).min()
        if error > max_tolerance:
            continue
        nearby = np.sort(np.fmax(moves[max(row - _WINDOW, 0) : row + _WINDOW + 1], 0.0))
        nearby_move = nearby[(len(nearby) - 1) // 2] if len(moves) >= _WINDOW else 0.0
        # A split stands alone, where a crash has large moves around it.
        multiple = _JUMP_IN_MOVES if is_large[row] else _SMALL_SPLIT_IN_NEARBY_MOVES
        if move <= multiple * nearby_move:
            continue
        ordinary = max(_ORDINARY_MOVES * max(usual, nearby_move), _SMALL_SPLIT_TOLERANCE)
        is_like_split = is_priced or (error <= ordinary and not _has_aftershock(own, row, ordinary))
        if is_like_split and not _is_market_move(returns, row, column):
            found.append(row)
    return np.array(found, dtype=np.int64)


def _has_aftershock(returns: Floats, row: int, ordinary: float) -> bool:
    """Return whether a jump is followed by more than an `ordinary` move, as news is and a split is not."""
    if row + 1 == len(returns) or not returns[row + 1] > TOTAL_LOSS:
        return False
    jump, following = np.log1p(returns[row : row + 2])
    is_undone = abs(jump + following) < 2 * ordinary  # as one wrong price is
    return bool(abs(following) > 1.25 * ordinary and not is_undone)


def _is_market_move(returns: Floats, row: int, column: int) -> bool:
    """Return whether most assets moved far in the row, and the same way as this one."""
    seen = returns[row, ~np.isnan(returns[row])]
    if len(seen) < _MIN_MARKET_SIZE:
        return False
    share = np.median(seen) / returns[row, column]
    is_restated = np.median(np.abs(seen / returns[row, column] - 1)) < 0.03  # They all jumped by one ratio.
    return bool(share > 0.3 and not is_restated)
