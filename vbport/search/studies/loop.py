"""The optimisation loop, which evaluates a black box on a search's trials until the budget is spent."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, Self

from vbport.numerics.uncompiled import require_compiled_kernels
from vbport.search.errors import SearchWarning
from vbport.search.studies.ask_tell import AskTellSearch
from vbport.search.studies.evaluation import Evaluation
from vbport.search.studies.store import check_study_name
from vbport.search.studies.time_limit import TimeLimitedFunction
from vbport.search.studies.trials import Trial
from vbport.search.studies.workers import count_workers, evaluate
from vbport.support.options import check_count, check_jobs, check_number
from vbport.support.progress import progress_bar
from vbport.support.warning import warn

_MAX_RESTARTS = 2  # of an interrupted trial, before it is recorded as failed


class StudyRunner:
    """One run of the optimisation loop: its evaluation budget, batches, workers and time limit.

    Create it before the search, so that an invalid option creates no study. Leaving its `with` block
    unlocks the study and ends the processes that the run started.
    """

    def __init__(
        self, n_evaluations: int, batch_size: int | None, n_jobs: int, timeout: float | None, progress: bool
    ) -> None:
        require_compiled_kernels()
        self.n_evaluations = check_count("n_evaluations", n_evaluations)
        self._n_jobs = check_jobs(n_jobs)
        self._batch_size = None if batch_size is None else check_count("batch_size", batch_size)
        self._timeout = None if timeout is None else check_number("timeout", timeout, above=0)
        self._progress = progress
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def lock_study(self, storage: Any, study_name: str | None, kind: str) -> None:
        """Lock the stored study against other runs. Call this before reading it."""
        check_study_name(study_name)
        if storage is not None:
            # Optuna is imported only when it is needed.
            from vbport.search.studies.study_lock import study_lock

            self._resources.enter_context(study_lock(storage, study_name or kind))

    def with_timeout(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Return `function` under the run's time limit, if it has one."""
        if self._timeout is None:
            return function
        return self._resources.enter_context(TimeLimitedFunction(function, self._timeout))

    def optimize(
        self,
        search: AskTellSearch,
        black_box: Callable[[Any], Any],
        min_batch_size: int = 1,
        description: str = "Searching",
    ) -> None:
        """Evaluate until the search has `n_evaluations` finished trials, starting with interrupted ones.

        By default a batch has one trial for each worker, or `min_batch_size` if that is more.
        """
        size = self._batch_size or max(min_batch_size, count_workers(self._n_jobs))
        total = self.n_evaluations
        done = len(search._store.with_state("complete", "failed"))
        with progress_bar(description, total, show=self._progress) as advance:
            advance(min(done, total))
            while done < total:
                for trial, evaluation in self.evaluate_batch(search, black_box, min(size, total - done)):
                    search._finish_trial(trial, evaluation.value, evaluation.error)
                    advance(1)
                    done += 1
        search._warn_of_failures()

    def evaluate_batch(
        self, search: AskTellSearch, black_box: Callable[[Any], Any], size: int
    ) -> Iterator[tuple[Trial, Evaluation]]:
        """Evaluate up to `size` trials, and yield each as it ends: interrupted trials, or else new ones."""
        interrupted = search._store.with_state("running")[:size]
        if restarted := [trial for trial in interrupted if trial.notes.get("restarts")]:
            suspect = restarted[0]
            if suspect.notes["restarts"] >= _MAX_RESTARTS:
                yield suspect, _abandon(suspect)
                return
            interrupted = [suspect]  # It runs alone, so that no trial is blamed for the crash of another.
        # A restart is counted before the call, which may never return, and only if the trial does start.
        trials = [
            search._store.annotate(trial, restarts=trial.notes.get("restarts", 0) + 1)
            for trial in interrupted[: count_workers(self._n_jobs)]
        ]
        if not trials:
            trials = [search._next_trial() for _ in range(size)]
        batch = {trial.number: trial for trial in trials}
        arguments = {trial.number: search._with_copied_argument(trial).x for trial in trials}
        has_timeout = self._timeout is not None
        for number, evaluation in evaluate(black_box, arguments, self._n_jobs, prefer_threads=has_timeout):
            yield batch[number], evaluation


def _abandon(trial: Trial) -> Evaluation:
    """Warn that a trial was interrupted too often, and return its failure."""
    error = (
        f"trial {trial.number}, at {trial.params}, was cut off and then restarted {_MAX_RESTARTS} times "
        "without finishing, so it may hang or crash the process"
    )
    advice = "It now counts as failed. With `timeout`, such a trial fails at once and the run goes on."
    warn(f"{error}. {advice}", SearchWarning)
    return Evaluation(None, error)
