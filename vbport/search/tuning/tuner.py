"""`tune`, the risk-aware tuning of any black box, and its ask-and-tell form `TuneSearch`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vbport.search.spaces.space import SearchSpace
from vbport.search.studies.ask_tell import AskTellSearch
from vbport.search.studies.evaluation import check_callable
from vbport.search.studies.loop import StudyRunner
from vbport.search.studies.store import TrialStore
from vbport.search.studies.trials import Trial, unit_points
from vbport.search.tuning.next_trial import TrialHistory, TrialProposer
from vbport.search.tuning.result import TuneResult, summarize_trials, to_observations
from vbport.search.tuning.score import RiskAwareScorer, summarize_values
from vbport.support.options import RandomState


class TuneSearch(AskTellSearch):
    """The ask-and-tell form of `tune`, for a black box that runs elsewhere. The arguments are `tune`'s.

    `n_evaluations` only schedules the variance penalty: `ask` works past it. A stored study is refused
    if it was made with another `fingerprint`, which is any text that identifies the black box.

    Examples
    --------
    >>> search = TuneSearch({"x": (0.0, 1.0)})
    >>> trial = search.ask()
    >>> _ = search.tell(trial, -abs(trial.x["x"] - 0.3))
    """

    def __init__(
        self,
        space: Mapping[str, Any],
        *,
        direction: str = "maximize",
        surrogate: str = "tpe",
        acquisition: str = "ei",
        risk_aware: bool = True,
        n_evaluations: int = 500,
        risk_weight: float = 1.0,
        target: tuple[float, float] | None = None,
        clip: float = 0.2,
        n_initial: int | None = None,
        storage: Any = None,
        study_name: str | None = None,
        fingerprint: str | None = None,
        random_state: RandomState = None,
    ) -> None:
        scorer = RiskAwareScorer(direction, risk_aware, risk_weight, clip, target)
        self._proposer = TrialProposer(scorer, surrogate, acquisition, n_evaluations, n_initial)
        store = TrialStore(
            SearchSpace(space),
            {"performance": direction},
            kind="tune",
            problem={"fingerprint": fingerprint and str(fingerprint)},
            storage=storage,
            study_name=study_name,
            random_state=random_state,
        )
        super().__init__(store)

    def result(self) -> TuneResult:
        """Return the best trial so far by score, with the record of all trials."""
        self._store.refresh()
        self._require_complete_trials()
        return summarize_trials(self._store.trials, self._space, self._proposer.scorer)

    def _propose(self, generator: np.random.Generator) -> Trial:
        store = self._store
        space = self._space
        failed = unit_points(store.with_state("failed"), space.size)
        running = unit_points(store.with_state("running"), space.size)
        history = TrialHistory(to_observations(store.with_state("complete"), space), failed, running)
        point = self._proposer.propose(space, history, len(store.trials), store.seed, generator)
        return store.add(space.from_unit(point))

    def _record(self, trial: Trial, value: Any) -> Trial:
        return self._complete(trial, value)

    def _complete(self, trial: Trial, numbers: Any, **notes: Any) -> Trial:
        """Complete a trial with the mean of `numbers`, and store their variance and count with `notes`."""
        mean, variance, count = summarize_values(numbers)
        statistics = {"variance": variance, "count": count} if count > 1 else {}
        return self._store.complete(trial, [mean], notes=statistics | notes)


def tune(
    black_box: Callable[[dict[str, Any]], Any],
    space: Mapping[str, Any],
    *,
    direction: str = "maximize",
    surrogate: str = "tpe",
    acquisition: str = "ei",
    risk_aware: bool = True,
    n_evaluations: int = 500,
    risk_weight: float = 1.0,
    target: tuple[float, float] | None = None,
    clip: float = 0.2,
    n_initial: int | None = None,
    storage: Any = None,
    study_name: str | None = None,
    fingerprint: str | None = None,
    random_state: RandomState = None,
    n_jobs: int = 1,
    progress: bool = False,
    timeout: float | None = None,
) -> TuneResult:
    """Find the parameters at which `black_box` performs well with low variance, by Bayesian optimisation.

    Parameters
    ----------
    black_box : takes a dict of parameters and returns a number, or several (folds, periods, seeds).
        If it raises or returns NaN, the trial has failed and the search goes on.
    space : a dict from each name to (low, high), (low, high, "log") or a list of choices.
        Two ints mean integers.
    direction : "maximize" or "minimize".
    surrogate, acquisition : "tpe" with "ei", or "gp" or "bnn" with "ei", "ucb" or "pi".
    risk_aware : rank trials by performance less a penalty on variance. If False, by performance alone.
    n_evaluations : the calls of `black_box` in all, failed and stored ones included.
    risk_weight : multiplies the penalty.
    target : the wanted interval of performance, (low, high). By default, that of the best 15% of trials.
    clip : importance weights stay within 1 ± `clip`.
    n_initial : the size of the initial design, which precedes the surrogate. By default 10 to 30.
    storage, study_name : an SQLite file or an Optuna storage URL, and the study in it to start or resume.
    fingerprint : any text that identifies the black box. A study stored with another is refused.
    n_jobs : the trials to run at once, on joblib workers.
    progress : show a bar on standard error.
    timeout : seconds after which a call is killed and its trial fails. Calls then run in another process.

    Examples
    --------
    >>> found = tune(lambda params: -abs(params["x"] - 0.3), {"x": (0.0, 1.0)}, n_evaluations=12)
    >>> list(found.best_params)
    ['x']
    """
    check_callable("black_box", black_box)
    with StudyRunner(n_evaluations, None, n_jobs, timeout, progress) as run:
        black_box = run.with_timeout(black_box)
        run.lock_study(storage, study_name, "tune")
        search = TuneSearch(
            space,
            direction=direction,
            surrogate=surrogate,
            acquisition=acquisition,
            risk_aware=risk_aware,
            n_evaluations=n_evaluations,
            risk_weight=risk_weight,
            target=target,
            clip=clip,
            n_initial=n_initial,
            storage=storage,
            study_name=study_name,
            fingerprint=fingerprint,
            random_state=random_state,
        )
        run.optimize(search, black_box, description="Tuning")
    return search.result()
