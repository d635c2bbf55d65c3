"""The constrained search, which proposes trials by constraint-weighted expected improvement."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from vbport.errors import InfeasibleError, OptionError
from vbport.numerics.arrays import Floats
from vbport.search.acquisitions.functions import (
    log_expected_improvement,
    log_probability_between,
    scaled,
    sum_of,
)
from vbport.search.constrained.constraint_range import ConstraintRange, parse_constraint_range
from vbport.search.constrained.methods import parse_method
from vbport.search.constrained.summary import constraint_values, summarise_constrained
from vbport.search.errors import SearchError
from vbport.search.gp_search import GaussianProcessSearch, initial_design_size
from vbport.search.results import ConstrainedResult
from vbport.search.spaces.space import parse_bounds
from vbport.search.studies.evaluation import call_each, check_callable, finite_numbers, try_call
from vbport.search.studies.store import TrialStore
from vbport.search.studies.trials import Trial
from vbport.search.surrogates.gaussian_process import GPPosterior, GPSurrogate, NegatedSurrogate
from vbport.support.options import RandomState, check_number, list_names

_MAX_SCREENINGS = 20  # evaluations of the constraint for one of the objective
# The constraint's surrogate is fitted to only the first and the latest of its values.
_FIRST_KEPT = 60
_LATEST_KEPT = 240
_BAND_PATIENCE = 20  # trials after the initial design, before a band without the best trial is dropped


class ConstrainedSearch(GaussianProcessSearch):
    """The ask-and-tell form of `minimize_constrained`, for an objective that is evaluated elsewhere.

    `constraint` is called here, on each vector. If it is None, use a method without "2s" and tell each
    trial the pair (objective, constraint). The other arguments are those of `minimize_constrained`.
    """

    _kind = "constrained"
    _objective_name = "objective"
    _constraint_name = "constraint"

    def __init__(
        self,
        constraint: Callable[[Floats], float] | None,
        bounds: Any,
        constraint_range: tuple[float | None, float | None],
        *,
        method: str = "2s-acw-ei",
        band: float = 0.1,
        n_initial: int | None = None,
        noisy: bool | None = None,
        storage: Any = None,
        study_name: str | None = None,
        fingerprint: str | None = None,
        random_state: RandomState = None,
    ) -> None:
        self._method = parse_method(method)
        self._band_fraction = check_number("band", band, above=0)
        self._noisy = noisy
        if constraint is not None:
            check_callable(self._constraint_name, constraint)
        elif self._method.two_stage:
            raise OptionError(
                f"the method {method!r} evaluates `{self._constraint_name}` first, and so needs that "
                'function. Give it, or use "acw-ei" and tell each trial both values.'
            )
        self._constraint = {} if constraint is None else {self._constraint_name: constraint}
        self._feasible_range = parse_constraint_range(constraint_range)
        box = parse_bounds(bounds)
        n_initial = initial_design_size(n_initial, 10)
        store = TrialStore(
            box,
            {self._objective_name: "minimize"},
            kind=self._kind,
            problem={**self._constraint_metadata(), "fingerprint": fingerprint and str(fingerprint)},
            storage=storage,
            study_name=study_name,
            random_state=random_state,
        )
        super().__init__(store, box, n_initial)
        self._objective_surrogate = GPSurrogate()
        self._constraint_surrogate = GPSurrogate()

    def result(self) -> ConstrainedResult:
        """Return the best feasible trial so far, with the record of all trials."""
        self._store.refresh()
        if not self._any_feasible(self._require_complete_trials()):
            raise self._infeasible_error()
        names = self._objective_name, self._constraint_name
        return summarise_constrained(self._store.trials, self._box, self._feasible_range, names, self._noisy)

    def _any_feasible(self, trials: list[Trial]) -> bool:
        return bool(self._feasible_range.contains(constraint_values(trials)).any())

    def _record(self, trial: Trial, value: Any) -> Trial:
        """Complete a trial, given its objective alone or the pair (objective, constraint)."""
        numbers = finite_numbers(self._ordered_values(trial, value)).tolist()
        if len(numbers) == 1 and "constraint" in trial.notes:
            numbers.append(trial.notes["constraint"])
        elif len(numbers) == 1 and self._constraint:
            constraint_value, error = self._evaluate_constraint(trial.params)
            if error is not None:
                raise ValueError(error)
            numbers.append(constraint_value)
        if len(numbers) != 2:
            raise OptionError(
                f"trial {trial.number} was told {value!r}, and is still pending. "
                f"Tell it the pair ({self._objective_name}, {self._constraint_name})."
            )
        violation = float(self._feasible_range.violation(numbers[1]))
        return self._store.complete(trial, numbers[:1], notes={"constraint": numbers[1]}, violation=violation)

    def _ordered_values(self, trial: Trial, value: Any) -> Any:
        """Return labelled values in the order (objective, constraint). Other values are left as they are."""
        names = [self._objective_name, self._constraint_name]
        if set(getattr(value, "_fields", ())) == set(names):
            value = value._asdict()
        labels = list(value.keys()) if hasattr(value, "keys") else []
        if labels == list(range(len(labels))):
            return value
        if len(labels) == 1 and labels != names[1:]:
            return value[labels[0]]
        if len(labels) == 2 and set(labels) == set(names):
            return [value[name] for name in names]
        raise OptionError(
            f"trial {trial.number} was told values labelled {list_names(labels)}, and is still pending. "
            f"Label them {list_names(names)}, or tell a plain pair in that order."
        )

    def _propose(self, generator: np.random.Generator) -> Trial:
        point = self._initial_point(generator)
        if self._method.two_stage:
            return self._propose_two_stage(point, generator)
        if point is None:
            point = self._next_point(generator, self._target_range())
        return self._store.add(self._box.from_unit(point))

    def _propose_two_stage(self, initial_point: Floats | None, generator: np.random.Generator) -> Trial:
        """Screen candidates on the cheap constraint, and return the first trial that passes."""
        if not self._any_feasible(self._budgeted_trials()):
            return self._find_feasible(generator)
        for attempt in range(_MAX_SCREENINGS):
            if initial_point is not None:
                point = initial_point if attempt == 0 else self._box.sample(1, generator)[0]
                trial = self._screen(point, None)
            else:
                target = self._target_range() if attempt < _MAX_SCREENINGS // 2 else self._feasible_range
                # Each rejection pushes the next candidate further inside the target.
                point = self._next_point(generator, target, feasibility_weight=4.0**attempt)
                trial = self._screen(point, target)
            if trial.state == "running":
                return trial
        # This trial is not screened: it always spends an evaluation, so that the search ends.
        return self._store.add(self._box.from_unit(self._feasibility_point(generator)))

    def _screen(self, point: Floats, target: ConstraintRange | None) -> Trial:
        """Evaluate the constraint at `point`, and add a trial that runs only if it meets `target`."""
        params = self._box.from_unit(point)
        constraint_value, error = self._evaluate_constraint(params)
        if error is not None:
            return self._store.add(params, state="screened", error=error)
        passed = target is None or target.contains(constraint_value)
        return self._store.add(
            params, state="running" if passed else "screened", notes={"constraint": constraint_value}
        )

    def _evaluate_constraint(self, params: dict[str, Any]) -> tuple[float, str | None]:
        """Return the constraint's value at `params` and None, or NaN and the error."""
        values, error = try_call(partial(call_each, self._constraint), self._box.to_argument(params))
        if error is not None:
            return math.nan, error
        return values[0], None

    def _find_feasible(self, generator: np.random.Generator) -> Trial:
        """Find a first feasible trial by the cheap constraint alone, without calling the objective."""
        for _ in range(min(80 + 2 * self._box.size, 200)):
            if len(self._trials_with_constraint()) < 5:
                point = self._box.sample(1, generator)[0]
            else:
                point = self._feasibility_point(generator)
            trial = self._screen(point, self._feasible_range)
            if trial.state == "running":
                return trial
        if not self._trials_with_constraint():
            first = self._store.trials[0].error
            raise SearchError(f"every call of the constraint failed. The first error: {first}")
        raise self._infeasible_error()

    def _next_point(
        self, generator: np.random.Generator, target: ConstraintRange, feasibility_weight: float = 1.0
    ) -> Floats:
        """Return the point that maximises expected improvement times the probability of meeting `target`.

        That probability is raised to the power `feasibility_weight`.
        """
        complete = self._store.with_state("complete")
        running = self._store.with_state("running")
        values = np.array([trial.values[0] for trial in complete])
        objective = self._objective_surrogate.fit(self._points(complete), values)
        objective = objective.kriging_believer(self._points(running))
        constraint = self._constraint_model()
        observed = constraint_values(complete + running)
        unknown = np.isnan(observed)
        if unknown.any():
            observed[unknown] = constraint.predict(objective.points[unknown]).mean
        feasible = objective.points[self._feasible_range.contains(observed)]
        if not len(feasible):
            return self._feasibility_point(generator)
        # Means rather than observations, so that noise does not set the incumbent value.
        means = objective.predict(feasible).mean
        improvement = log_expected_improvement(objective, means.min())
        on_target = scaled(log_probability_between(constraint, *target), feasibility_weight)
        best_points = feasible[np.argsort(means)[:5]]
        return self._maximize(sum_of(improvement, on_target), best_points, generator)

    def _feasibility_point(self, generator: np.random.Generator) -> Floats:
        """Return the point most likely to meet the constraint, or to come nearer if all lie on one side."""
        model = self._constraint_model()
        if model.values.max() < self._feasible_range.low:
            acquisition = log_expected_improvement(NegatedSurrogate(model), -model.values.max())
        elif model.values.min() > self._feasible_range.high:
            acquisition = log_expected_improvement(model, model.values.min())
        else:
            acquisition = log_probability_between(model, *self._feasible_range)
        nearest = np.argsort(self._feasible_range.violation(model.values))[:5]
        return self._maximize(acquisition, model.points[nearest], generator)

    def _trials_with_constraint(self) -> list[Trial]:
        return [trial for trial in self._store.trials if "constraint" in trial.notes]

    def _constraint_model(self) -> GPPosterior:
        """Return the constraint's posterior, with the kriging believer at running trials that lack it."""
        known = self._trials_with_constraint()
        known = known[:_FIRST_KEPT] + known[_FIRST_KEPT:][-_LATEST_KEPT:]
        model = self._constraint_surrogate.fit(self._points(known), constraint_values(known))
        unknown = [trial for trial in self._store.with_state("running") if "constraint" not in trial.notes]
        return model.kriging_believer(self._points(unknown))

    def _target_range(self) -> ConstraintRange:
        """Return the range to aim at: the band inside the bound, or else the whole feasible range."""
        complete = self._store.with_state("complete")
        observed = constraint_values(complete)
        feasible = self._feasible_range.contains(observed)
        if not self._method.banded or not feasible.any():
            return self._feasible_range
        n_initial = len(self._initial_design)
        band = self._feasible_range.band(self._band_fraction, observed[:n_initial])
        best = np.argmin(np.where(feasible, [trial.values[0] for trial in complete], np.inf))
        best_is_in_band = band.contains(observed[best])
        if self._expects_active_constraint():
            use_band = best_is_in_band or len(complete) < n_initial + _BAND_PATIENCE
        else:  # The optimum may lie outside the band, so every third trial looks there.
            use_band = best_is_in_band and len(self._budgeted_trials()) % 3 != 0
        return band if use_band else self._feasible_range

    def _expects_active_constraint(self) -> bool:
        """Return whether some optimum is expected to lie on the constraint's bound."""
        return False

    def _constraint_metadata(self) -> dict[str, Any]:
        """Return the constraint's range as the study's metadata stores it."""
        return {"constraint_range": self._feasible_range.to_json()}

    def _infeasible_error(self) -> InfeasibleError | SearchError:
        """Return the error for a search with no complete feasible trial."""
        observed = constraint_values(self._trials_with_constraint())
        if self._feasible_range.contains(observed).any():
            errors = [trial.error for trial in self._store.with_state("failed")]
            cause = (
                f"The first error: {errors[0]}" if errors else "Evaluate the pending ones, or ask for more."
            )
            return SearchError(f"no trial that meets the constraint is complete. {cause}")
        nearest = observed[np.argmin(self._feasible_range.violation(observed))]
        return InfeasibleError(self._infeasible_message(nearest, len(observed)))

    def _infeasible_message(self, nearest: float, tried: int) -> str:
        """Return the message for `tried` infeasible points, of which `nearest` is the best value."""
        wanted, found = self._feasible_range.format_violation(nearest)
        return (
            f"none of {tried} points tried has a constraint value {wanted}. "
            f"The nearest value found is {found}. Widen `constraint_range` or `bounds`."
        )
