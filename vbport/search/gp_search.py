"""The base of the constrained and Pareto searches: an initial design, then Gaussian-process surrogates."""

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.search.acquisitions.functions import Acquisition, log_probability_of_success, sum_of
from vbport.search.acquisitions.optimize import maximize_acquisition
from vbport.search.errors import SearchWarning
from vbport.search.spaces.space import Box
from vbport.search.studies.ask_tell import AskTellSearch
from vbport.search.studies.store import TrialStore
from vbport.search.studies.trials import Trial, unit_points
from vbport.search.surrogates.gaussian_process import GPSurrogate
from vbport.support.options import check_count
from vbport.support.warning import warn

# Noise below this fraction of the values' standard deviation is indistinguishable from a kink.
_MIN_NOISE_RATIO = 0.03
_MANY_VARIABLES = 100


class GaussianProcessSearch(AskTellSearch):
    """A search over vectors that starts from a Latin hypercube of `n_initial` points.

    A subclass then builds an acquisition function on its surrogates, and passes it to `_maximize`.
    """

    def __init__(self, store: TrialStore, box: Box, n_initial: int) -> None:
        super().__init__(store)
        if box.size > _MANY_VARIABLES:
            warn(
                f"{box.size} variables are too many for a search, which suits a few dozen. It may take "
                "hours, and end far from the optimum. Use fewer variables or, for the minimum CVaR of a "
                "linear payoff, the exact `minimize_linear_cvar` (`vbport cvar` with no search option).",
                SearchWarning,
            )
        self._box = box
        self._initial_design = box.latin_hypercube(n_initial, store.seed)
        self._success_surrogate = GPSurrogate()

    def _budgeted_trials(self) -> list[Trial]:
        """Return the trials that count towards `n_evaluations`: all but the screened ones."""
        return self._store.with_state("running", "complete", "failed")

    def _points(self, trials: list[Trial]) -> Floats:
        return unit_points(trials, self._box.size)

    def _initial_point(self, generator: np.random.Generator) -> Floats | None:
        """Return the next point of the initial design, or None once a surrogate can be fitted.

        After the design, points are random until two trials are complete.
        """
        n_budgeted = len(self._budgeted_trials())
        if n_budgeted < len(self._initial_design):
            return self._initial_design[n_budgeted]
        if len(self._store.with_state("complete")) < 2:
            return self._box.sample(1, generator)[0]
        return None

    def _maximize(self, acquisition: Acquisition, near: Floats, generator: np.random.Generator) -> Floats:
        """Return the untried point that maximises `acquisition`, weighted by the probability of success."""
        trials = self._store.trials
        if failed := [trial for trial in trials if trial.error is not None]:
            # Failures of a cheap constraint can come before any trial is complete.
            without_error = [trial for trial in trials if trial.error is None]
            succeeded = self._store.with_state("complete") or without_error
            success = log_probability_of_success(
                self._success_surrogate, self._points(succeeded), self._points(failed)
            )
            acquisition = sum_of(acquisition, success)
        return maximize_acquisition(acquisition, self._box, generator, near=near, avoid=self._points(trials))


def initial_design_size(n_initial: int | None, default: int) -> int:
    """Return the validated `n_initial`, or `default` if it is None."""
    return default if n_initial is None else check_count("n_initial", n_initial, at_least=2)


def denoised_values(points: Floats, values: Floats, noisy: bool | None) -> Floats:
    """Return the posterior means at `points` if the observed `values` are noisy, and otherwise `values`.

    With noisy=None they count as noisy only if a Gaussian process finds clear noise in them.
    """
    if noisy is not None and not noisy:
        return values
    min_trials = 10 if noisy is None else 3
    if len(values) < min_trials:
        return values
    model = GPSurrogate().fit(points, values)
    if noisy or model.noise_sd > _MIN_NOISE_RATIO * model.scale:
        return model.predict(points).mean
    return values
