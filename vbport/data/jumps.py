"""Detection of the jumps that an unadjusted split, a price in another unit or a rebased index leaves."""

import re
from collections.abc import Container, Iterable, Iterator

import numpy as np
import pandas as pd

from vbport.data.findings import TOTAL_LOSS, summarise_findings
from vbport.data.reading.messages import show_date
from vbport.numerics.arrays import Floats, Ints

# Moves are absolute logarithms of 1 + return, and a column's usual move is their median.
_JUMP = np.log(1.8)
_JUMP_IN_MOVES = 8
# A three-for-two split is no larger than a crash, so it must be near that ratio and further out of line.
_SMALL_SPLIT = np.log(1.5)
_SMALL_SPLIT_TOLERANCE = 0.025
_SMALL_SPLIT_IN_MOVES = 20
_SMALL_SPLIT_IN_NEARBY_MOVES = 12
_HUGE_JUMP = np.log(4.5)
_SPLITS = np.log([2, 2.5, 3, 4])
_SPLIT_TOLERANCE_IN_MOVES = 4
_WINDOW = 10  # periods on each side
_MIN_MARKET_SIZE = 5  # assets
_FACTOR_NAME = re.compile(r"mkt.?rf|smb|hml|rmw|cma|mom|umd|wml|[sl]t.?rev|qmj|.*\bfactor", re.IGNORECASE)


def describe_jumps(
    returns: Floats, rows: pd.Index, assets: pd.Index, among: Iterable[int], priced: Container[object] = ()
) -> Iterator[str]:
    """Yield a warning that names the jumps in the columns `among` that no market is likely to have made.

    `priced` are the assets that were read as prices. Those may be indices, rebased by any ratio.
    """
    findings = []
    for column in among:
        asset = assets[column : column + 1].tolist()[0]
        is_priced = asset in priced
        found = _find_jumps(returns, column, is_priced=is_priced)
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


def _find_jumps(returns: Floats, column: int, *, is_priced: bool) -> Ints:
    """Return the rows in which one column jumps."""
    moves = _moves(returns[:, column])
    moving = np.sort(moves[moves > 0])[:-1]
    usual = moving[(len(moving) - 1) // 2] if len(moving) else 0.0
    is_large = moves > max(_JUMP, _JUMP_IN_MOVES * usual)
    is_small_split = np.abs(moves - _SMALL_SPLIT) < _SMALL_SPLIT_TOLERANCE
    is_small_split &= moves > _SMALL_SPLIT_IN_MOVES * usual
    if not is_priced:  # A total loss is a default, and has its own warning.
        is_large &= returns[:, column] > TOTAL_LOSS
    found = []
    for row in np.flatnonzero(is_large | is_small_split).tolist():
        move = moves[row]
        if move > _HUGE_JUMP:
            found.append(row)
            continue
        nearby = np.nan_to_num(moves[max(row - _WINDOW, 0) : row + _WINDOW + 1])
        nearby_move = np.median(nearby) if len(moves) >= _WINDOW else 0.0
        # A split stands alone, where a crash has large moves around it.
        multiple = _JUMP_IN_MOVES if is_large[row] else _SMALL_SPLIT_IN_NEARBY_MOVES
        if move <= multiple * nearby_move:
            continue
        # On the day of a split the price also makes an ordinary move.
        tolerance = max(_SPLIT_TOLERANCE_IN_MOVES * usual, _SMALL_SPLIT_TOLERANCE)
        has_split_ratio = is_small_split[row] or np.abs(move - _SPLITS).min() < tolerance
        if (has_split_ratio or is_priced) and not _is_market_move(returns, row, column):
            found.append(row)
    return np.array(found, dtype=np.int64)


def _is_market_move(returns: Floats, row: int, column: int) -> bool:
    """Return whether most assets moved far, and the same way as this one, in the row."""
    others = returns[row, ~np.isnan(returns[row])]
    if len(others) < _MIN_MARKET_SIZE:
        return False
    common = np.median(others) / returns[row, column]
    # If they all moved as far, they have all been restated.
    return bool(0.1 < common < 0.8)
