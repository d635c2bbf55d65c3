"""Storing trials as an Optuna study, which Optuna's dashboard and `optuna.load_study` can open."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from vbport.search.errors import StorageError
from vbport.search.spaces.dimensions import Categorical, Dimension
from vbport.search.spaces.space import SearchSpace
from vbport.search.studies.metadata import FORMAT_VERSION, Metadata, first_difference
from vbport.search.studies.optuna_storage import (
    DamagedStorageError,
    open_storage_exclusively,
    optuna,
    translate_errors,
)
from vbport.search.studies.trials import Trial, TrialState

_STATES: dict[str, TrialState] = {
    "RUNNING": "running",
    "COMPLETE": "complete",
    "FAIL": "failed",
    "PRUNED": "screened",
}
_OPTUNA_STATES = {ours: optuna.trial.TrialState[theirs] for theirs, ours in _STATES.items()}

# Optuna's system attributes. They are written directly, because its setters issue experimental warnings.
_METRIC_NAMES_KEY = "study:metric_names"
_CONSTRAINTS_KEY = "constraints"


class OptunaStudy:
    """One study in an Optuna storage. It is created if absent, and refused if its `metadata` differs."""

    def __init__(
        self, storage: Any, name: str, space: SearchSpace, objectives: Mapping[str, str], metadata: Metadata
    ) -> None:
        self._name = name
        self._space = space
        self._distributions = {
            parameter: _distribution(dimension) for parameter, dimension in space.dimensions.items()
        }
        with translate_errors("open", self._name), open_storage_exclusively(storage) as self._storage:
            self._id = self._find_or_create(objectives)
            self.seed: int = self._check_or_write_metadata(metadata, objectives)["seed"]

    def read(self, known: Mapping[int, Trial]) -> list[Trial]:
        """Return every trial. Finished ones never change, so those in `known` are not decoded again."""
        finished = {number: trial for number, trial in known.items() if trial.state != "running"}
        with translate_errors("read", self._name):
            try:
                return [
                    finished.get(stored.number) or self._decode(stored)
                    for stored in self._storage.get_all_trials(self._id, deepcopy=False)
                    if stored.state.name in _STATES and stored.params.keys() == self._distributions.keys()
                ]
            except (LookupError, TypeError, ValueError, AssertionError) as error:
                raise DamagedStorageError(f"a trial cannot be read: {error}") from error

    def add(self, trial: Trial) -> int:
        """Store a new trial in one transaction, and return its number."""
        params = dict(trial.params)
        for name, dimension in self._space.dimensions.items():
            if isinstance(dimension, Categorical):
                params[name] = dimension.labels[dimension.index(params[name])]
        now = datetime.now()
        template = optuna.trial.FrozenTrial(
            number=-1,
            trial_id=-1,
            state=_OPTUNA_STATES[trial.state],
            value=None,
            datetime_start=now,
            datetime_complete=None if trial.state == "running" else now,
            params=params,
            distributions=self._distributions,
            user_attrs=_user_attributes(trial),
            system_attrs={},
            intermediate_values={},
        )
        with translate_errors("write to", self._name):
            return self._storage.get_trial_number_from_id(self._storage.create_new_trial(self._id, template))

    def update(self, trial: Trial, violation: float | None) -> None:
        """Write a stored trial's notes and, unless it is still running, how it ended."""
        with translate_errors("write to", self._name):
            trial_id = self._storage.get_trial_id_from_study_id_trial_number(self._id, trial.number)
            try:
                if self._write(trial_id, trial, violation):
                    return
            except RuntimeError:
                if not self._storage.get_trial(trial_id).state.is_finished():
                    raise
            if not self._storage.get_trial(trial_id).state.is_finished():
                raise StorageError(
                    f"the study {self._name!r} did not take the result of trial {trial.number}, which is "
                    "still pending. Check that no other program is writing to it, and try again."
                )
        raise StorageError(
            f"another run is using the study {self._name!r}, and has finished trial {trial.number} "
            "first. Its result is kept. Run one search on a study at a time, and use `n_jobs` for "
            "parallel trials."
        )

    def delete(self) -> None:
        with translate_errors("write to", self._name):
            self._storage.delete_study(self._id)

    def _write(self, trial_id: int, trial: Trial, violation: float | None) -> bool:
        """Write the trial's notes, constraint violation and state, and return whether that succeeded."""
        for name, value in _user_attributes(trial).items():
            self._storage.set_trial_user_attr(trial_id, name, value)
        if violation is not None:
            self._write_violation(trial_id, violation)
        # The state goes last, so that a trial interrupted in between is still running and is run again.
        state = _OPTUNA_STATES[trial.state]
        values = trial.values or None
        if trial.state == "running":
            return True
        return self._storage.set_trial_state_values(trial_id, state, values)

    def _write_violation(self, trial_id: int, violation: float) -> None:
        """Store the constraint violation where the installed Optuna looks for it."""
        if hasattr(optuna.trial.Trial, "set_constraint"):
            self._storage.set_trial_system_attr(trial_id, f"{_CONSTRAINTS_KEY}:0", violation)
        else:  # Older releases keep all of a trial's constraints under one key.
            self._storage.set_trial_system_attr(trial_id, _CONSTRAINTS_KEY, (violation,))

    def _find_or_create(self, objectives: Mapping[str, str]) -> int:
        """Return the study's id in the storage, creating the study if it is absent."""
        try:
            return self._storage.get_study_id_from_name(self._name)
        except KeyError:
            directions = [optuna.study.StudyDirection[direction.upper()] for direction in objectives.values()]
            return self._storage.create_new_study(directions, self._name)

    def _check_or_write_metadata(self, metadata: Metadata, objectives: Mapping[str, str]) -> Metadata:
        """Check the stored metadata against `metadata` and return it. A new study stores `metadata`."""
        stored = self._storage.get_study_user_attrs(self._id).get("vbport")
        remedy = "Nothing was changed. To start afresh, give another `storage` or `study_name`."
        if stored is None:
            directions = [
                direction.name.lower() for direction in self._storage.get_study_directions(self._id)
            ]
            if self._storage.get_n_trials(self._id) or directions != list(objectives.values()):
                raise StorageError(f"the study {self._name!r} was not made by vbport. {remedy}")
            self._storage.set_study_system_attr(self._id, _METRIC_NAMES_KEY, list(objectives))
            self._storage.set_study_user_attr(self._id, "vbport", metadata)
            return metadata
        if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
            raise DamagedStorageError("its metadata has no format")
        if stored["format"] > FORMAT_VERSION:
            raise StorageError(
                f"the study {self._name!r} has format {stored['format']}, and this vbport reads up to "
                f"{FORMAT_VERSION}. Upgrade vbport. {remedy}"
            )
        for key in ("kind", "seed", "directions", "space", "problem"):
            if not isinstance(stored.get(key), type(metadata[key])):
                raise DamagedStorageError(f"its metadata has no {key}")
        if difference := first_difference(stored, metadata):
            raise StorageError(
                f"the study {self._name!r} is of a different space or problem: {difference}. {remedy}"
            )
        return stored

    def _decode(self, stored: Any) -> Trial:
        """Convert one of Optuna's trials to a `Trial`."""
        params = {name: stored.params[name] for name in self._space.dimensions}
        for name, dimension in self._space.dimensions.items():
            if isinstance(dimension, Categorical):
                params[name] = dimension.options[dimension.index(params[name])]
        state = _STATES[stored.state.name]
        notes = dict(stored.user_attrs)
        error = notes.pop("error", None)
        if state == "complete" and not stored.values:
            raise DamagedStorageError(f"trial {stored.number} has lost its values")
        values = tuple(stored.values) if state == "complete" else ()
        x = self._space.to_argument(params)
        point = self._space.to_unit(params)
        return Trial(stored.number, x, params, point, state, values, notes, error)


def count_objectives(storage: Any, name: str) -> int | None:
    """Return the number of objectives of a stored study, or None if there is no such study."""
    with translate_errors("open", name), open_storage_exclusively(storage) as opened:
        try:
            return len(opened.get_study_directions(opened.get_study_id_from_name(name)))
        except KeyError:
            return None


def _distribution(dimension: Dimension) -> Any:
    """Return the Optuna distribution that corresponds to a dimension of the search space."""
    kinds = optuna.distributions
    if isinstance(dimension, Categorical):
        return kinds.CategoricalDistribution(dimension.labels)
    kind = kinds.IntDistribution if dimension.integer else kinds.FloatDistribution
    return kind(dimension.low, dimension.high, log=dimension.log, step=dimension.step)


def _user_attributes(trial: Trial) -> dict[str, Any]:
    return trial.notes if trial.error is None else {**trial.notes, "error": trial.error}
