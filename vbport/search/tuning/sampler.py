"""The risk-aware search of `tune`, as a sampler for Optuna studies."""

import copy
import math
import zlib
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.numerics.uncompiled import require_compiled_kernels
from vbport.search.errors import SearchError
from vbport.search.spaces.space import SearchSpace
from vbport.search.tuning.next_trial import TrialHistory, TrialProposer
from vbport.search.tuning.score import LARGEST_VALUE, RiskAwareScorer, summarize_values
from vbport.search.tuning.variance import Observations, estimate_variances
from vbport.support.extras import require
from vbport.support.options import RandomState, make_generator

optuna = require("optuna", "search")

_MAX_VIEWS = 64  # A range that depends on another parameter makes a new view in every trial.
_EMPTY_SPACE = {"": [None]}  # A single point, for trials that have no parameters.


class _EncodedTrial(NamedTuple):
    """An Optuna trial with its point in the unit cube. The mean is NaN unless it has a usable value."""

    trial: Any
    point: Floats
    running: bool
    mean: float
    variance: float
    n_values: int


class _SubspaceView:
    """A study's trials projected onto some of its parameters, with the proposer for that subspace.

    A trial that lacks one is left out if the view is `strict`, and otherwise put at that parameter's middle.
    """

    def __init__(
        self, distributions: dict[str, Any], proposer: TrialProposer, *, strict: bool = True
    ) -> None:
        self.distributions = distributions
        self.proposer = proposer
        self.strict = strict
        self.space = SearchSpace(distributions or _EMPTY_SPACE)
        self._finished: dict[tuple[int, Any], _EncodedTrial] = {}

    def read(self, study: Any) -> tuple[TrialHistory, list[Any]]:
        """Return the study's history, and the Optuna trial behind each of its observations."""
        encoded = [self._encode(trial) for trial in study.get_trials(deepcopy=False)]
        rows = [row for row in encoded if row is not None]
        points = np.array([row.point for row in rows]).reshape(len(rows), self.space.size)
        summaries = np.array([(row.mean, row.variance, row.n_values) for row in rows])
        means, variances, counts = summaries.reshape(-1, 3).T
        running = np.array([row.running for row in rows], bool)
        usable = ~np.isnan(means)
        observations = Observations(points[usable], means[usable], variances[usable], counts[usable])
        history = TrialHistory(observations, points[~usable & ~running], points[running])
        return history, [rows[position].trial for position in np.flatnonzero(usable)]

    def _encode(self, trial: Any) -> _EncodedTrial | None:
        """Encode a trial in this subspace, or return None if it is left out. Finished ones are cached."""
        key = trial.number, trial.datetime_start  # The time tells apart two studies with one sampler.
        if row := self._finished.get(key):
            return row
        present = [
            name
            for name, distribution in self.distributions.items()
            if trial.distributions.get(name) == distribution
        ]
        if self.strict and len(present) < len(self.distributions):
            return None
        point = np.full(self.space.size, 0.5)
        for name in present:  # An enqueued trial may lie outside its ranges.
            point[self.space.columns[name]] = (
                self.space.dimensions[name].encode(trial.params[name]).clip(0, 1)
            )
        row = _EncodedTrial(trial, point, not trial.state.is_finished(), *_summarize_trial(trial))
        if not row.running:
            self._finished[key] = row
        return row


def _all_distributions(trials: list[Any]) -> dict[str, Any]:
    return {name: distribution for trial in trials for name, distribution in trial.distributions.items()}


def _summarize_trial(trial: Any) -> tuple[float, float, int]:
    """Return an Optuna trial's value (NaN if unusable), and the variance and count of its folds."""
    # Optuna counts an infinite value as complete.
    if trial.state != optuna.trial.TrialState.COMPLETE or not abs(trial.value) <= LARGEST_VALUE:
        return math.nan, 0.0, 0
    try:
        _, variance, count = summarize_values(trial.user_attrs.get("values"))
    except ValueError:  # There are none, or the study uses that name for something else.
        return trial.value, 0.0, 1
    return trial.value, variance, count


class RiskAwareSampler(optuna.samplers.BaseSampler):  # type: ignore[name-defined]
    """An Optuna sampler that seeks good performance with low variance. The arguments are those of `tune`.

    `n_evaluations` is the number of trials that the study will have in the end. An objective with several
    folds returns their mean, and reports them with `trial.set_user_attr("values", folds)`.
    `study.best_trial` is still the best by value: `best_trial(study)` gives the best by score.
    """

    def __init__(
        self,
        *,
        n_evaluations: int = 500,
        surrogate: str = "tpe",
        acquisition: str = "ei",
        risk_aware: bool = True,
        risk_weight: float = 1.0,
        target: tuple[float, float] | None = None,
        clip: float = 0.2,
        n_initial: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self._proposers = {
            direction: TrialProposer(
                RiskAwareScorer(direction, risk_aware, risk_weight, clip, target),
                surrogate,
                acquisition,
                n_evaluations,
                n_initial,
            )
            for direction in ("maximize", "minimize")
        }
        require_compiled_kernels()
        self._seed = int(make_generator(random_state).integers(2**53))
        self._views: dict[tuple[Any, ...], _SubspaceView] = {}
        self._shared: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # each study's common parameters

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_views", "_shared")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_compiled_kernels()
        self.__dict__.update(state, _views={}, _shared=WeakKeyDictionary())

    def best_trial(self, study: Any) -> Any:
        """Return the study's best trial by final score, as an `optuna.trial.FrozenTrial`."""
        proposer = self._proposers[self._direction(study)]
        view = _SubspaceView(_all_distributions(study.trials), proposer, strict=False)
        history, trials = view.read(study)
        if not trials:
            raise SearchError("no trial of the study has a finite value yet. Run `study.optimize` first.")
        scorer = view.proposer.scorer
        scores = scorer.score(view.space, history.complete, 1.0).score
        return trials[np.argmax(scorer.sign * scores)]

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        """Return the parameters that all complete trials share and that have more than one value."""
        self._direction(study)
        if study not in self._shared:
            self._shared[study] = optuna.search_space.IntersectionSearchSpace()
        shared = self._shared[study].calculate(study)
        return {name: distribution for name, distribution in shared.items() if not distribution.single()}

    def sample_relative(self, study: Any, trial: Any, search_space: dict[str, Any]) -> dict[str, Any]:
        """Propose values for the parameters of `search_space` together."""
        if not search_space:
            return {}
        view = self._view(study, search_space)
        seed = self._seed + zlib.crc32(repr(list(search_space)).encode())
        generator = np.random.default_rng([seed, trial.number])
        point = view.proposer.propose(view.space, self._history(study, view), trial.number, seed, generator)
        return view.space.from_unit(point)

    def sample_independent(self, study: Any, trial: Any, param_name: str, param_distribution: Any) -> Any:
        """Propose a value for a parameter that only some trials have, from those trials alone."""
        return self.sample_relative(study, trial, {param_name: param_distribution})[param_name]

    def _history(self, study: Any, view: _SubspaceView) -> TrialHistory:
        """Return the study's trials, projected onto the subset of its parameters that `view` covers.

        Noise variances are estimated over all the parameters, so that the others' effect is not noise.
        """
        history, trials = view.read(study)
        distributions = _all_distributions(trials)
        if all(
            name in view.distributions or distribution.single()
            for name, distribution in distributions.items()
        ):
            return history
        full_view = self._view(study, distributions, strict=False)
        full_history, full_trials = full_view.read(study)
        variances = estimate_variances(full_view.space, full_history.complete)
        by_number = dict(zip((other.number for other in full_trials), variances, strict=True))
        precomputed_variances = np.array([by_number[trial.number] for trial in trials])
        return history._replace(
            complete=history.complete._replace(precomputed_variances=precomputed_variances)
        )

    def _view(self, study: Any, distributions: dict[str, Any], *, strict: bool = True) -> _SubspaceView:
        """Return the cached view of the study on these parameters, creating it if needed."""
        direction = self._direction(study)
        key = (direction, strict, *distributions.items())
        view = self._views.get(key)
        if view is None:
            if len(self._views) >= _MAX_VIEWS:
                self._views.clear()
            proposer = copy.deepcopy(self._proposers[direction])
            view = _SubspaceView(distributions, proposer, strict=strict)
            self._views[key] = view
        return view

    @staticmethod
    def _direction(study: Any) -> str:
        """Return "maximize" or "minimize", or raise OptionError if the study has several objectives."""
        if len(study.directions) > 1:
            raise OptionError(
                f"the study has {len(study.directions)} objectives, and this sampler takes one. "
                "For several, use `pareto_front`."
            )
        return str(study.direction.name.lower())
