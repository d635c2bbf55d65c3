"""The trial: one evaluation of a black box, with its parameters, state and values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from vbport.numerics.arrays import Floats

# A screened trial had only its cheap constraint evaluated, and costs none of the budget.
TrialState = Literal["running", "complete", "failed", "screened"]


@dataclass(frozen=True, eq=False)
class Trial:
    """One point of a search. Evaluate the black box at `x`, and tell the search under `number`."""

    number: int
    x: Any  # a vector, or a dict of parameters
    params: dict[str, Any] = field(repr=False)
    point: Floats = field(repr=False)  # in the unit cube
    state: TrialState = "running"
    values: tuple[float, ...] = ()  # one for each objective, once complete
    notes: dict[str, Any] = field(default_factory=dict, repr=False)  # other JSON values to store
    error: str | None = field(default=None, repr=False)


def unit_points(trials: Sequence[Trial], size: int) -> Floats:
    """Return the trials' points in the unit cube: trials × size."""
    return np.array([trial.point for trial in trials]).reshape(len(trials), size)
