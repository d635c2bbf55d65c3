"""The ask-and-tell interface that every search shares."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from vbport.errors import OptionError
from vbport.numerics.threads import one_blas_thread
from vbport.numerics.uncompiled import require_compiled_kernels
from vbport.search.errors import SearchError, SearchWarning
from vbport.search.studies.evaluation import describe_error
from vbport.search.studies.store import TrialStore
from vbport.search.studies.trials import Trial
from vbport.support.options import check_count
from vbport.support.warning import warn


class AskTellSearch(ABC):
    """A search that proposes trials by `ask` and receives their values by `tell`.

    A subclass implements `_propose` and `_record`.
    """

    def __init__(self, store: TrialStore) -> None:
        require_compiled_kernels()
        self._store = store
        self._space = store.space

    @abstractmethod
    def _propose(self, generator: np.random.Generator) -> Trial:
        """Add the next trial to the store, given those there, the running ones included."""

    @abstractmethod
    def _record(self, trial: Trial, value: Any) -> Trial:
        """Complete the trial in the store, or raise ValueError to have it recorded as failed."""

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked for and not yet told, by this process or another."""
        self._store.refresh()
        return [self._with_copied_argument(trial) for trial in self._store.with_state("running")]

    def ask(self) -> Trial:
        """Return the next trial to evaluate. Ask again before telling to get a batch."""
        self._store.refresh()
        return self._with_copied_argument(self._next_trial())

    def tell(
        self, trial: Trial | int, value: Any = None, *, error: BaseException | str | None = None
    ) -> Trial:
        """Record the value of a trial, given it or its number. NaN or an `error` makes it a failed trial."""
        number = trial.number if isinstance(trial, Trial) else check_count("trial", trial, at_least=0)
        self._store.refresh()
        known = self._store.get(number)
        if known is None or known.state != "running":
            fault = "was never asked for" if known is None else f"is already {known.state}"
            raise OptionError(f"trial {number} {fault}. `pending` lists the trials that await a value.")
        return self._finish_trial(known, value, None if error is None else describe_error(error))

    def _with_copied_argument(self, trial: Trial) -> Trial:
        """Return the trial with an `x` that the caller may modify."""
        # Copied on demand, or a large choice would be held once for every trial.
        return replace(trial, x=self._space.copied_argument(trial.params))

    def _next_trial(self) -> Trial:
        """Propose a trial, with random numbers that depend only on the seed and the count of trials."""
        # A resumed search thus continues as if it had never stopped.
        generator = np.random.default_rng([self._store.seed, len(self._store.trials)])
        with one_blas_thread:  # Threads only slow matrices this small.
            return self._propose(generator)

    def _finish_trial(self, trial: Trial, value: Any, error: str | None) -> Trial:
        """Record the trial as complete, or as failed if it has an `error` or an invalid value."""
        if error is None:
            try:
                return self._record(trial, value)
            except ValueError as invalid:
                if type(invalid) is not ValueError:  # A subclass, as StorageError, is not the trial's fault.
                    raise
                error = str(invalid)
        return self._store.fail(trial, error)

    def _require_complete_trials(self) -> list[Trial]:
        """Return the complete trials, or raise SearchError if there are none."""
        if complete := self._store.with_state("complete"):
            return complete
        raise self._no_complete_trial_error()

    def _no_complete_trial_error(self) -> SearchError:
        """Return the error for a search with no complete trial, quoting the first failure if any."""
        failed = self._store.with_state("failed")
        if not failed:
            return SearchError("no trial has finished yet. Ask for one, and tell its value.")
        message = f"all {len(failed)} trials failed. The first error: {failed[0].error}"
        if self._store.is_stored:
            message += "\nThey are stored and count as evaluations: raise `n_evaluations` to try more."
        return SearchError(message)

    def _warn_of_failures(self) -> None:
        """Warn if some trials failed, and raise SearchError if all did."""
        complete = self._require_complete_trials()
        if failed := [trial for trial in self._store.trials if trial.error is not None]:
            warn(
                f"{len(failed)} of {len(failed) + len(complete)} trials failed and were left out. "
                f"The first error: {failed[0].error}",
                SearchWarning,
            )
