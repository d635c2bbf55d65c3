"""The result of a tuning search, and its construction from the trials."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from vbport.report.saving import PicturePath, save_if_path_given
from vbport.search.spaces.space import SearchSpace
from vbport.search.studies.trials import Trial, unit_points
from vbport.search.tuning.score import RiskAwareScorer
from vbport.search.tuning.variance import Observations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESERVED_COLUMNS = ("trial", "value", "variance", "importance", "score", "state", "error")


@dataclass(frozen=True, repr=False, eq=False)
class TuneResult:
    """The result of `tune`: all trials, and the best by score, which may not have the best value.

    `trials` has a row for each trial: its parameters, `value` (the mean of what the black box returned),
    `variance`, `importance`, `score`, `state` and `error`.
    """

    best_params: dict[str, Any]
    best_value: float
    best_score: float
    best_trial: int
    trials: pd.DataFrame
    _scorer: RiskAwareScorer

    _value_label: ClassVar[str] = "performance"

    def plot_trajectory(self, path: PicturePath = None) -> Figure:
        """Plot each trial's performance and final score in order, and save to `path` if one is given."""
        from vbport.report.tuning_plots import plot_trajectory

        finished = self.trials[self.trials["state"] != "running"]
        figure = plot_trajectory(
            finished["value"],
            finished["score"],
            self.best_trial,
            maximize=self._scorer.sign > 0,
            target=self._scorer.target,
            label=self._value_label,
        )
        return save_if_path_given(figure, path)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(best_params={self.best_params}, best_value={self.best_value:.6g}, "
            f"best_score={self.best_score:.6g}, trials={len(self.trials)})"
        )


def to_observations(complete: Sequence[Trial], space: SearchSpace) -> Observations:
    """Return the points, means, variances and counts of complete trials, as arrays."""
    return Observations(
        unit_points(complete, space.size),
        np.array([trial.values[0] for trial in complete]),
        np.array([trial.notes.get("variance", 0.0) for trial in complete]),
        np.array([trial.notes.get("count", 1) for trial in complete], float),
    )


def summarize_trials(trials: Sequence[Trial], space: SearchSpace, scorer: RiskAwareScorer) -> TuneResult:
    """Score the complete trials, and return the result with a table of all trials.

    The penalty has its full weight, so that a search that stopped early is ranked as a finished one is.
    """
    complete = [trial for trial in trials if trial.state == "complete"]
    observations = to_observations(complete, space)
    scores = scorer.score(space, observations, 1.0)
    best = int(np.argmax(scorer.sign * scores.score))

    numbers = pd.Index([trial.number for trial in trials], name="trial")
    scored = pd.DataFrame(
        {"value": observations.means, **scores._asdict()}, [trial.number for trial in complete]
    )
    columns = {
        **{
            _parameter_column(name, space): [trial.params[name] for trial in trials]
            for name in space.dimensions
        },
        **dict(scored.reindex(numbers).items()),
        "state": [trial.state for trial in trials],
        "error": [trial.error for trial in trials],
    }
    return TuneResult(
        dict(complete[best].params),
        float(observations.means[best]),
        float(scores.score[best]),
        complete[best].number,
        pd.DataFrame(columns, numbers),
        scorer,
    )


def _parameter_column(name: str, space: SearchSpace) -> str:
    """Return a parameter's column name, prefixed by "param_" if the table reserves that name."""
    column = name
    while column in _RESERVED_COLUMNS or (column != name and column in space.dimensions):
        column = f"param_{column}"
    return column
