"""The note that names --scenarios predictive, where a tail measure rests on few rows for its assets."""

from collections.abc import Iterable
from typing import Any

from vbport.cli.output import note

_MIN_ROWS_PER_ASSET = 2


def note_few_tail_rows(strategies: Iterable[Any], rows: int, assets: int) -> None:
    """Print the note, once, if any strategy measures too short a tail of these `rows` of history."""
    tails = [_tail_rows(strategy, rows) for strategy in strategies]
    shortest = min(filter(None, tails), default=None)
    if rows and shortest is not None and shortest < _MIN_ROWS_PER_ASSET * assets:
        note(
            f"The objective rests on the worst {shortest:,} of {rows:,} rows, which is few for {assets:,} "
            "assets, so the weights may fit their accidents. Consider --scenarios predictive."
        )


def _tail_rows(strategy: Any, rows: int) -> int | None:
    """Return the number of the history's rows in the objective's tail, or None if it has no such tail."""
    scenarios = getattr(strategy, "scenarios", None)
    if not isinstance(scenarios, str) or scenarios != "history":
        return None
    measure = getattr(strategy.objective, "measure", None)
    if measure in ("worst", "max_drawdown"):
        return 1
    if measure in ("cvar", "evar", "cdar"):
        return max(round(float(strategy.objective.tail) * rows), 1)
    return None
