"""The harness that the experiments share: their options, their result, and averaging over repetitions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.random import Generator

from vbport.errors import DivergenceError
from vbport.numerics.uncompiled import require_compiled_kernels
from vbport.support.progress import progress_bar

Measures = Mapping[str, float]
Measure = Callable[[Any], Measures]
# A replication prepares one repetition of a case, and returns the function that measures it at each level.
Replication = Callable[[Generator, Any], Measure]

ONE_CASE = pd.Index([None])


class ExperimentOptions(NamedTuple):
    """The options of an experiment's run."""

    repetitions: int
    draws: int  # from each of four chains
    random_state: int = 0
    n_jobs: int = 1
    progress: bool = False


class PlotPanel(NamedTuple):
    """One plot of `curves` against their index, which is on a logarithmic axis."""

    title: str
    ylabel: str
    curves: pd.DataFrame
    guides: tuple[str, ...] = ()  # the names of the reference curves
    log_y: bool = True


class ExperimentResult(NamedTuple):
    """An experiment's title, its table of mean measures, and the plots of that table."""

    title: str
    table: pd.DataFrame
    panels: Sequence[PlotPanel]


def repeat(
    replication: Replication,
    cases: pd.Index,
    levels: pd.Index,
    setting: ExperimentOptions,
    measures: Sequence[str],
) -> pd.DataFrame:
    """Return the mean of each measure by case and level, and the count of repetitions with no solution.

    A repetition's random numbers depend on the seed and its number alone, whatever `n_jobs` is.
    """
    jobs = [(case, number) for case in cases.tolist() for number in range(setting.repetitions)]
    calls = (
        delayed(_run_repetition)(replication, case, levels.tolist(), [setting.random_state, number])
        for case, number in jobs
    )
    results = []
    with progress_bar("Repetitions", len(jobs), show=setting.progress) as advance:
        for by_level in Parallel(setting.n_jobs, return_as="generator")(calls):
            results += by_level
            advance(1)
    measured = pd.DataFrame([result or {} for result in results], columns=measures, dtype=float)
    measured["no_solution"] = [result is None for result in results]
    case, _, level = np.indices((len(cases), setting.repetitions, len(levels))).reshape(3, -1)
    aggregations = dict.fromkeys(measures, "mean") | {"no_solution": "sum"}
    table = measured.groupby([case, level]).agg(aggregations)
    return table.set_axis(levels if cases is ONE_CASE else pd.MultiIndex.from_product([cases, levels]))


def _run_repetition(
    replication: Replication, case: Any, levels: list[Any], seed: list[int]
) -> list[Measures | None]:
    """Return one repetition's measures at each level, with None where there is no solution."""
    require_compiled_kernels()
    measure = _unless_divergent(replication, np.random.default_rng(seed), case)
    if measure is None:
        return [None] * len(levels)
    return [_unless_divergent(measure, level) for level in levels]


def _unless_divergent(step: Callable[..., Any], *arguments: Any) -> Any:
    """Return step(*arguments), or None if it raises DivergenceError."""
    try:
        return step(*arguments)
    except DivergenceError:
        return None
