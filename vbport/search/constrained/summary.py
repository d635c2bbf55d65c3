"""Building a constrained search's result from its trials."""

import math
from collections.abc import Sequence

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.search.constrained.constraint_range import ConstraintRange
from vbport.search.gp_search import denoised_values
from vbport.search.results import ConstrainedResult, labelled, series_by_evaluation, trials_table
from vbport.search.spaces.space import Box
from vbport.search.studies.trials import Trial, unit_points


def constraint_values(trials: Sequence[Trial]) -> Floats:
    """Return each trial's value of the constraint, or NaN if it has none."""
    return np.array([trial.notes.get("constraint", math.nan) for trial in trials], float)


def summarise_constrained(
    trials: list[Trial], box: Box, feasible_range: ConstraintRange, names: tuple[str, str], noisy: bool | None
) -> ConstrainedResult:
    """Return the result of a constrained search, of which some complete trial must be feasible.

    `names` are those of the objective and the constraint.
    """
    objective_name, constraint_name = names
    finished = [trial for trial in trials if trial.state in ("complete", "failed")]
    screened = [trial for trial in trials if trial.state == "screened"]
    passed_screening = [trial for trial in trials if trial.state == "running" and "constraint" in trial.notes]
    values = np.array([trial.values[0] if trial.values else math.nan for trial in finished])
    constraints = constraint_values(finished)
    complete = ~np.isnan(values)
    feasible = complete & feasible_range.contains(constraints)
    estimates = values.copy()
    points = unit_points(finished, box.size)
    estimates[complete] = denoised_values(points[complete], values[complete], noisy)
    best = np.argmin(np.where(feasible, estimates, np.inf))
    return ConstrainedResult(
        best_x=labelled(box.to_argument(finished[best].params), box),
        best_value=float(values[best]),
        best_constraint=float(constraints[best]),
        best_estimate=float(estimates[best]),
        n_evaluations=len(finished),
        n_cheap_evaluations=len(finished) + len(screened) + len(passed_screening),
        history=series_by_evaluation(np.fmin.accumulate(np.where(feasible, values, np.nan)), objective_name),
        trials=trials_table(
            finished, box, {objective_name: values, constraint_name: constraints, "feasible": feasible}
        ),
        screened=trials_table(screened, box, {constraint_name: constraint_values(screened)}),
    )
