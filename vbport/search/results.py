"""The result classes of the constrained and Pareto searches, and helpers that build their tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vbport.numerics.arrays import Floats
from vbport.report.saving import PicturePath, save_if_path_given
from vbport.search.spaces.space import Box
from vbport.search.studies.trials import Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ConstrainedResult:
    """The result of `minimize_cvar` or `minimize_constrained`: the best feasible trial, and all trials."""

    best_x: Any  # a Series if the variables have names, else an array
    best_value: float  # the objective as evaluated at best_x
    best_constraint: float  # the constraint, or expected return, as evaluated there
    best_estimate: float  # the posterior mean at best_x if the objective is noisy, else best_value
    n_evaluations: int  # of the objective
    n_cheap_evaluations: int  # of the constraint
    history: pd.Series = field(repr=False)  # the best feasible value after each evaluation of the objective
    trials: pd.DataFrame = field(repr=False)  # a row for each evaluation of the objective
    screened: pd.DataFrame = field(repr=False)  # the points rejected on their constraint alone

    def plot(self, path: PicturePath = None, *, optimum: float | None = None) -> "Figure":
        """Plot the search's progress and its best point, and save to `path` if one is given."""
        from vbport.report.search_plots import plot_search

        best = self.best_x if isinstance(self.best_x, pd.Series) else pd.Series(self.best_x).add_prefix("x")
        return save_if_path_given(plot_search(self.trials, self.history, best, optimum), path)


@dataclass(frozen=True, eq=False)
class ParetoResult:
    """The result of `pareto_front`: the non-dominated trials, sorted by the first objective."""

    points: Any  # front × variables: a DataFrame if the variables have names, else an array
    front: Any  # front × objectives, in the user's signs: a DataFrame if the objectives have names
    average_point: Any  # the mean of `points`
    hypervolume: float
    reference: Floats  # the reference point of the hypervolume
    directions: dict[str, str]  # by objective
    n_evaluations: int
    history: pd.Series = field(repr=False)  # the hypervolume after each evaluation
    trials: pd.DataFrame = field(repr=False)  # a row for each evaluation
    _are_weights: bool = field(repr=False)

    def plot(self, path: PicturePath = None) -> "Figure":
        """Plot the Pareto front, its points and the hypervolume, and save to `path` if one is given."""
        from vbport.report.search_plots import plot_front

        front = pd.DataFrame(np.asarray(self.front), columns=list(self.directions))
        points = (
            self.points
            if isinstance(self.points, pd.DataFrame)
            else pd.DataFrame(self.points).add_prefix("x")
        )
        return save_if_path_given(
            plot_front(front, points, self.trials, self.history, are_weights=self._are_weights), path
        )


def labelled(vector: Floats, box: Box) -> Any:
    """Return a copy of `vector`: a Series if the variables of `box` have names, else an array."""
    return vector.copy() if box.labels is None else pd.Series(vector, index=box.labels, copy=True)


def series_by_evaluation(values: Any, name: str) -> pd.Series:
    """Return `values` as a Series indexed by the count of evaluations, from 1."""
    return pd.Series(values, index=pd.RangeIndex(1, len(values) + 1, name="evaluation"), name=name)


def trials_table(trials: Sequence[Trial], box: Box, outcomes: Mapping[str, Any]) -> pd.DataFrame:
    """Return a table with a row for each trial: its `outcomes`, state and error, then its variables."""
    index = pd.Index([trial.number for trial in trials], dtype=int, name="trial")
    columns = {
        **outcomes,
        "state": [trial.state for trial in trials],
        "error": [trial.error for trial in trials],
    }
    names = box.labels or [f"x{i}" for i in range(box.size)]
    names = [f"x_{name}" if name in columns else name for name in names]
    vectors = np.array([box.to_argument(trial.params) for trial in trials]).reshape(len(trials), box.size)
    return pd.concat([pd.DataFrame(columns, index), pd.DataFrame(vectors, index, names)], axis=1)
