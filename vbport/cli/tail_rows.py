"""The note that names --scenarios predictive, where a tail measure rests on few rows for its assets."""

from typing import Any

from vbport.cli.output import note
from vbport.objectives.measures import TAIL_MEASURES

_WORST_CASE_MEASURES = ("worst", "max_drawdown")
_MIN_ROWS_PER_ASSET = 2


def note_few_tail_rows(strategy: Any, rows: int, assets: int) -> None:
    """Print the note, if the strategy measures a tail of these `rows` of history that is too short."""
    objective = getattr(strategy, "objective", None)
    measure = getattr(objective, "measure", None)
    if objective is None or measure not in (*TAIL_MEASURES, *_WORST_CASE_MEASURES):
        return
    tail_rows = 1 if measure in _WORST_CASE_MEASURES else max(round(objective.tail * rows), 1)
    if rows and strategy.scenarios == "history" and tail_rows < _MIN_ROWS_PER_ASSET * assets:
        note(
            f"The objective rests on the worst {tail_rows:,} of {rows:,} rows, which is few for "
            f"{assets:,} assets, so the weights may fit their accidents. Consider --scenarios predictive."
        )
