"""The search for the Pareto front of two or three objectives, by expected hypervolume improvement."""

from collections.abc import Callable, Mapping, Sized
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.search.acquisitions.hypervolume import log_expected_hypervolume_improvement, nondominated_cells
from vbport.search.errors import SearchWarning
from vbport.search.gp_search import GaussianProcessSearch, denoised_values, initial_design_size
from vbport.search.pareto.objectives import (
    order_by_objective,
    parse_directions,
    parse_objectives,
    parse_reference,
)
from vbport.search.results import ParetoResult, labelled, series_by_evaluation, trials_table
from vbport.search.spaces.space import Box, parse_bounds
from vbport.search.studies.evaluation import TrialFailure, finite_numbers
from vbport.search.studies.loop import StudyRunner
from vbport.search.studies.store import TrialStore
from vbport.search.studies.trials import Trial
from vbport.search.surrogates.gaussian_process import GPSurrogate
from vbport.support.extras import require
from vbport.support.options import RandomState, make_generator
from vbport.support.warning import warn

moocore = require("moocore", "search")

_REFERENCE_MARGIN = 0.3  # beyond the front's worst values, as a fraction of their range


class ParetoSearch(GaussianProcessSearch):
    """The ask-and-tell form of `pareto_front`, for objectives that are evaluated elsewhere.

    `directions` is a list such as ["minimize", "maximize"], or {name: direction}. Tell each trial one value
    for each. The other arguments are those of `pareto_front`.
    """

    def __init__(
        self,
        bounds: Any,
        directions: Any = ("minimize", "minimize"),
        *,
        reference: Any = None,
        n_initial: int | None = None,
        noisy: bool = False,
        storage: Any = None,
        study_name: str | None = None,
        fingerprint: str | None = None,
        random_state: RandomState = None,
    ) -> None:
        box = parse_bounds(bounds)
        self._directions = parse_directions(directions)
        names = list(self._directions)
        self._noisy = bool(noisy)
        self._labels = names if isinstance(directions, Mapping) else None
        # Internally every objective is minimised, as a loss.
        self._signs = np.array(
            [1.0 if direction == "minimize" else -1.0 for direction in self._directions.values()]
        )
        self._reference = None if reference is None else self._signs * parse_reference(reference, names)
        n_initial = initial_design_size(n_initial, _default_design_size(box))
        store = TrialStore(
            box,
            self._directions,
            kind="pareto",
            problem={"objectives": names, "fingerprint": fingerprint and str(fingerprint)},
            storage=storage,
            study_name=study_name,
            random_state=random_state,
        )
        super().__init__(store, box, n_initial)
        self._surrogates = [GPSurrogate() for _ in names]

    def result(self) -> ParetoResult:
        """Return the Pareto front of the trials so far."""
        self._store.refresh()
        complete = self._require_complete_trials()
        finished = self._store.with_state("complete", "failed")
        observed = self._losses(complete)
        points = self._points(complete)
        losses = np.column_stack([denoised_values(points, column, self._noisy) for column in observed.T])
        best = np.flatnonzero(moocore.is_nondominated(losses))
        best = best[np.argsort(self._signs[0] * losses[best, 0], kind="stable")]
        reference = self._reference_point(losses)
        volumes = [moocore.hypervolume(losses[:count], ref=reference) for count in range(1, len(losses) + 1)]
        if volumes[-1] == 0:
            warn(
                "no trial beats `reference` in every objective, so the hypervolume is 0. Give a worse one.",
                SearchWarning,
            )
        is_complete = np.array([trial.state == "complete" for trial in finished])
        values = np.full((len(finished), len(self._signs)), np.nan)
        values[is_complete] = self._signs * observed
        on_front = np.isin(np.arange(len(finished)), np.flatnonzero(is_complete)[best])
        index = pd.Index([complete[row].number for row in best], name="trial")
        vectors = np.array([self._box.to_argument(complete[row].params) for row in best])
        front = self._signs * losses[best]
        names = list(self._directions)
        outcomes = {**dict(zip(names, values.T, strict=True)), "on_front": on_front}
        return ParetoResult(
            points=vectors if self._box.labels is None else pd.DataFrame(vectors, index, self._box.labels),
            front=pd.DataFrame(front, index, names) if self._labels else front,
            average_point=labelled(vectors.mean(axis=0), self._box),
            hypervolume=float(volumes[-1]),
            reference=self._signs * reference,
            directions=dict(self._directions),
            n_evaluations=len(finished),
            _are_weights=self._box.budget is not None,
            history=series_by_evaluation(np.array([0.0, *volumes])[is_complete.cumsum()], "hypervolume"),
            trials=trials_table(finished, self._box, outcomes),
        )

    def _record(self, trial: Trial, value: Any) -> Trial:
        """Complete a trial, given one value for each objective."""
        numbers = finite_numbers(_ordered_values(value, self._labels))
        if len(numbers) != len(self._signs):
            raise OptionError(
                f"trial {trial.number} was told {value!r}, and is still pending. "
                f"Tell it {len(self._signs)} values."
            )
        return self._store.complete(trial, numbers.tolist())

    def _propose(self, generator: np.random.Generator) -> Trial:
        point = self._initial_point(generator)
        if point is None:
            point = self._next_point(generator)
        return self._store.add(self._box.from_unit(point))

    def _next_point(self, generator: np.random.Generator) -> Floats:
        """Return the point that maximises the expected hypervolume improvement."""
        complete = self._store.with_state("complete")
        running = self._points(self._store.with_state("running"))
        points = self._points(complete)
        models = [
            surrogate.fit(points, column).kriging_believer(running)
            for surrogate, column in zip(self._surrogates, self._losses(complete).T, strict=True)
        ]
        # Means rather than observations: they cover the running trials, and are free of noise.
        points = models[0].points
        means = np.column_stack([model.predict(points).mean for model in models])
        best = moocore.is_nondominated(means)
        cells = nondominated_cells(means[best], self._reference_point(means))
        near = generator.permutation(points[best])
        return self._maximize(log_expected_hypervolume_improvement(models, cells), near, generator)

    def _losses(self, complete: list[Trial]) -> Floats:
        """Return the trials' values (trials × objectives), with maximised objectives negated."""
        return self._signs * np.array([trial.values for trial in complete])

    def _reference_point(self, losses: Floats) -> Floats:
        """Return the user's reference point, or else one just beyond the worst losses on the front."""
        if self._reference is not None:
            return self._reference
        front = losses[moocore.is_nondominated(losses)]
        # A front of one or two points says little of its final extent, so the range of all trials counts too.
        extent = np.maximum(np.ptp(front, axis=0), np.ptp(losses, axis=0) / len(front))
        return front.max(axis=0) + _REFERENCE_MARGIN * np.where(extent > 0, extent, np.abs(front[0]) + 1.0)


class _ParetoFrontSearch(ParetoSearch):
    """The search that `pareto_front` runs, which may have to call the objectives to count them."""

    def black_box(self, function: Callable[[Floats], Any]) -> Callable[[Floats], Floats]:
        """Wrap `function` so that it fails unless it returns one finite number for each objective."""
        return partial(_call_objectives, function, self._labels, len(self._directions))

    def first_successful_trial(
        self, function: Callable[[Floats], Any], run: StudyRunner
    ) -> tuple[Trial, Floats]:
        """Evaluate until a trial succeeds, and return it with its values. Earlier failures are recorded."""
        black_box = partial(_call_objectives, function, None, None)
        while len(self._store.with_state("failed")) < run.n_evaluations:
            [(trial, evaluation)] = run.evaluate_batch(self, black_box, 1)
            if evaluation.error is None:
                return trial, evaluation.value
            self._finish_trial(trial, None, evaluation.error)
        raise self._no_complete_trial_error()

    def adopt_trials(self, preliminary: "_ParetoFrontSearch", first: Trial, values: Floats) -> None:
        """Copy the failures and the first success of the preliminary search, and delete its study."""
        for failed in preliminary._store.with_state("failed"):
            self._store.add(failed.params, state="failed", error=failed.error)
        self._finish_trial(self._store.add(first.params), values, None)
        preliminary._store.discard()


def pareto_front(
    objectives: Any,
    bounds: Any,
    *,
    directions: Any = None,
    reference: Any = None,
    n_evaluations: int = 40,
    batch_size: int | None = None,
    n_initial: int | None = None,
    noisy: bool = False,
    storage: Any = None,
    study_name: str | None = None,
    fingerprint: str | None = None,
    n_jobs: int = 1,
    progress: bool = False,
    random_state: RandomState = None,
    timeout: float | None = None,
) -> ParetoResult:
    """Find the Pareto front of two or three expensive objectives, by Bayesian optimisation.

    Parameters
    ----------
    objectives : a function from an array to two or three numbers, a list of functions, or {name: function}.
    bounds : [(low, high), ...], {name: (low, high)} or `Weights`.
    directions : "minimize" or "maximize" for each objective, as a list or by name. By default all minimise.
    reference : the worst value of each objective that is of any interest. By default it follows the front,
        30% of the front's range beyond its worst values.
    batch_size : trials proposed together; by default one for each worker.
    noisy : whether to judge and report the front by the surrogates' means, in place of the observed values.

    The other options are those of `minimize_constrained`.

    Examples
    --------
    >>> risk = MonteCarloRisk(returns)
    >>> objectives = [risk.cvar, risk.expected_return]
    >>> directions = ["minimize", "maximize"]
    >>> front = pareto_front(objectives, Weights(risk.assets), directions=directions, n_evaluations=12).front
    """
    run = StudyRunner(n_evaluations, batch_size, n_jobs, timeout, progress)
    function, directions = parse_objectives(objectives, directions)
    box = parse_bounds(bounds)
    seed = int(make_generator(random_state).integers(2**53))
    n_initial = initial_design_size(n_initial, min(_default_design_size(box), max(2, n_evaluations // 2)))
    shared: dict[str, Any] = {
        "n_initial": n_initial,
        "storage": storage,
        "fingerprint": fingerprint,
        "random_state": seed,
    }
    with run:
        function = run.with_timeout(function)
        run.lock_study(storage, study_name, "pareto")
        preliminary = None
        if directions is None:
            count = _known_objective_count(reference, storage, study_name)
            if count is None:
                # A study fixes its number of objectives, so a preliminary one holds trials until it is known.
                preliminary = _ParetoFrontSearch(
                    box, study_name=f"{study_name or 'pareto'} (opening)", **shared
                )
                first, values = preliminary.first_successful_trial(function, run)
                count = len(values)
            directions = ["minimize"] * count
        search = _ParetoFrontSearch(
            box, directions, reference=reference, noisy=noisy, study_name=study_name, **shared
        )
        if preliminary is not None:
            search.adopt_trials(preliminary, first, values)
        run.optimize(search, search.black_box(function))
    return search.result()


def _default_design_size(box: Box) -> int:
    return min(2 * box.size + 2, 10)


def _known_objective_count(reference: Any, storage: Any, study_name: str | None) -> int | None:
    """Return the number of objectives from the reference point or the stored study, or else None."""
    if reference is not None:
        return len(reference) if isinstance(reference, Sized) else 2
    if storage is None:
        return None
    from vbport.search.studies.optuna_study import count_objectives

    return count_objectives(storage, study_name or "pareto")


def _call_objectives(
    function: Callable[[Floats], Any], names: list[str] | None, count: int | None, x: Floats
) -> Floats:
    """Return function(x) as `count` finite numbers, or raise TrialFailure."""
    value = function(x)
    try:
        return finite_numbers(_ordered_values(value, names), count)
    except ValueError as invalid:
        raise TrialFailure(str(invalid)) from None


def _ordered_values(value: Any, names: list[str] | None) -> Any:
    """Return labelled values as a list in the objectives' order. Other values are left as they are."""
    if not hasattr(value, "keys"):
        return value
    return list(dict(value).values()) if names is None else order_by_objective("value", value, names)
