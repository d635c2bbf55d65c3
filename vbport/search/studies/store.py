"""The trial store: a search's trials in memory, mirrored to an Optuna study if it has a storage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from vbport.errors import OptionError
from vbport.search.spaces.space import SearchSpace
from vbport.search.studies.metadata import make_metadata
from vbport.search.studies.trials import Trial, TrialState
from vbport.support.options import RandomState, make_generator

if TYPE_CHECKING:
    from vbport.search.studies.optuna_study import OptunaStudy


def check_study_name(name: Any) -> None:
    """Raise OptionError unless `name` is None or text that is not empty."""
    if name is not None and not (isinstance(name, str) and name):
        raise OptionError(f"`study_name` is {name!r}. Give some text.")


class TrialStore:
    """The trials of one search, in order. Each change is written to the storage before it shows here.

    `objectives` maps each objective's name to "minimize" or "maximize". `problem` holds whatever else must
    not change on resuming, as {option: a JSON value}. Its keys are stored, so never rename one.
    `storage` is None, the path of an SQLite file, an Optuna storage URL or an Optuna storage. A stored study
    keeps the `seed` it began with.
    """

    def __init__(
        self,
        space: SearchSpace,
        objectives: Mapping[str, str],
        *,
        kind: str,
        problem: Mapping[str, Any] | None = None,
        storage: Any = None,
        study_name: str | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.space = space
        self.seed = int(make_generator(random_state).integers(2**53))
        self._trials: dict[int, Trial] = {}
        self._study: OptunaStudy | None = None
        check_study_name(study_name)
        if storage is not None:
            from vbport.search.studies import optuna_study  # Optuna loads only when it is needed.

            header = make_metadata(kind, space, objectives, problem or {}, self.seed)
            self._study = optuna_study.OptunaStudy(storage, study_name or kind, space, objectives, header)
            self.seed = self._study.seed
            self.refresh()

    @property
    def trials(self) -> list[Trial]:
        return list(self._trials.values())

    @property
    def is_stored(self) -> bool:
        return self._study is not None

    def with_state(self, *states: TrialState) -> list[Trial]:
        """Return the trials that are in any of `states`."""
        return [trial for trial in self._trials.values() if trial.state in states]

    def get(self, number: int) -> Trial | None:
        return self._trials.get(number)

    def refresh(self) -> None:
        """Read the trials that other processes have written."""
        if self._study is not None:
            self._trials = {trial.number: trial for trial in self._study.read(self._trials)}

    def add(
        self,
        params: Mapping[str, Any],
        *,
        state: TrialState = "running",
        notes: Mapping[str, Any] | None = None,
        error: str | None = None,
    ) -> Trial:
        """Add a trial at `params`, and return it with its number."""
        x = self.space.to_argument(params)
        point = self.space.to_unit(params)
        trial = Trial(len(self._trials), x, dict(params), point, state, (), dict(notes or {}), error)
        if self._study is not None:
            trial = replace(trial, number=self._study.add(trial))
        self._trials[trial.number] = trial
        return trial

    def complete(
        self,
        trial: Trial,
        values: Sequence[float],
        *,
        notes: Mapping[str, Any] | None = None,
        violation: float | None = None,
    ) -> Trial:
        """Record a trial's objective values, and return the complete trial.

        `violation` is above 0 if the trial breaks a constraint, which Optuna's dashboard then shows.
        """
        merged = {**trial.notes, **(notes or {})}
        done = replace(trial, state="complete", values=tuple(map(float, values)), notes=merged)
        return self._update(done, violation)

    def fail(self, trial: Trial, error: str) -> Trial:
        """Record a trial's error, and return the failed trial."""
        return self._update(replace(trial, state="failed", error=error), None)

    def annotate(self, trial: Trial, **notes: Any) -> Trial:
        """Add to the notes of a running trial."""
        return self._update(replace(trial, notes=trial.notes | notes), None)

    def discard(self) -> None:
        """Remove the study from its storage, once its trials are kept elsewhere."""
        if self._study is not None:
            self._study.delete()
            self._study = None

    def _update(self, trial: Trial, violation: float | None) -> Trial:
        if self._study is not None:
            self._study.update(trial, violation)
        self._trials[trial.number] = trial
        return trial
