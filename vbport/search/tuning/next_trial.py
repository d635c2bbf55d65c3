"""Choosing a tuning search's next trial, by one of seven pairs of a surrogate and an acquisition function."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.search.acquisitions.functions import (
    Acquisition,
    log_expected_improvement,
    log_probability_between,
    log_probability_of_success,
    sum_of,
    upper_confidence_bound,
)
from vbport.search.acquisitions.optimize import is_new_point, maximize_acquisition
from vbport.search.spaces.space import SearchSpace
from vbport.search.surrogates.gaussian_process import GPSurrogate, SurrogateModel
from vbport.search.surrogates.neural_network import fit_bayesian_network
from vbport.search.tuning.categorical_exploration import explore_categoricals
from vbport.search.tuning.parzen import ParzenEstimator
from vbport.search.tuning.score import RiskAwareScorer, penalty_schedule, top_quantile
from vbport.search.tuning.variance import Observations
from vbport.support.options import check_count

# The supported pairs of a surrogate and an acquisition function.
PAIRS = (("tpe", "ei"), *itertools.product(("gp", "bnn"), ("ei", "ucb", "pi")))

_TPE_CANDIDATES = 24
# Every third trial explores another peak, for this fraction of the budget.
_EXPLORE_EVERY = 3
_EXPLORE_UNTIL = 0.7
_PI_MARGIN = 0.01  # ζ, in standard deviations of the scores


class TrialHistory(NamedTuple):
    """The trials of a search so far. `failed` and `running` are points of the unit cube."""

    complete: Observations
    failed: Floats
    running: Floats

    @property
    def tried(self) -> Floats:
        """The points of all trials, the complete ones first."""
        return np.vstack([self.complete.points, self.failed, self.running])


class TrialProposer:
    """The tuning algorithm, which chooses the next point from a history of trials and does not store them."""

    def __init__(
        self, scorer: RiskAwareScorer, surrogate: str, acquisition: str, budget: int, n_initial: int | None
    ) -> None:
        if (surrogate, acquisition) not in PAIRS:
            raise OptionError(
                f"the surrogate {surrogate!r} with the acquisition {acquisition!r} is not a supported pair. "
                f"Use one of {', '.join(map('-'.join, PAIRS))}."
            )
        self.scorer = scorer
        self.surrogate = surrogate
        self.acquisition = acquisition
        self.budget = check_count("n_evaluations", budget)
        default = min(max(10, self.budget // 10), 30, max(2, self.budget // 2))
        self.n_initial = default if n_initial is None else check_count("n_initial", n_initial)
        self._score_surrogate = GPSurrogate()
        self._success_surrogate = GPSurrogate()

    def propose(
        self, space: SearchSpace, history: TrialHistory, step: int, seed: int, generator: np.random.Generator
    ) -> Floats:
        """Return the point for trial `step` (from 0), avoiding repeats. `seed` fixes the initial design."""
        tried = history.tried
        observations = history.complete
        if step < self.n_initial:
            point = space.latin_hypercube(self.n_initial, seed)[step]
        elif len(observations.means) < 2:
            point = space.sample(1, generator)[0]
        else:
            point = self._propose_from_scores(space, history, step, generator)
        if is_new_point(point, tried):
            return point
        alternatives = np.vstack(
            [generator.permutation(space.neighbours(point)), space.sample(256, generator)]
        )
        return next((other for other in alternatives if is_new_point(other, tried)), point)

    def _propose_from_scores(
        self, space: SearchSpace, history: TrialHistory, step: int, generator: np.random.Generator
    ) -> Floats:
        """Score the complete trials, and return an exploratory point or the surrogate's choice."""
        tried = history.tried
        observations = history.complete
        sign = self.scorer.sign
        multiplier = penalty_schedule(step, self.budget)
        scores = sign * self.scorer.score(space, observations, multiplier).score
        is_exploration_step = step % _EXPLORE_EVERY == 0
        if is_exploration_step:
            point = explore_categoricals(space, tried, sign * observations.means, scores, generator)
            if point is not None:
                return point
            if step < _EXPLORE_UNTIL * self.budget:
                return _near_other_peak(space, observations.points, scores, generator)
        if self.surrogate == "tpe":
            return _propose_by_tpe(space, tried, scores, multiplier, generator)
        # A network that must fit every category is too coarse to refine a peak, so a Gaussian process does.
        surrogate = "gp" if is_exploration_step and space.categorical else self.surrogate
        return self._propose_by_surrogate(surrogate, space, history, scores, generator)

    def _propose_by_surrogate(
        self,
        surrogate: str,
        space: SearchSpace,
        history: TrialHistory,
        scores: Floats,
        generator: np.random.Generator,
    ) -> Floats:
        """Fit the "gp" or "bnn" surrogate to the scores, and return the acquisition function's maximum."""
        points = history.complete.points
        losses = _standardised_losses(scores)
        model: SurrogateModel
        if surrogate == "gp":
            # Failed points are believed too, or their uncertainty would draw the search back for ever.
            unobserved = np.vstack([history.running, history.failed])
            model = self._score_surrogate.fit(points, losses).kriging_believer(unobserved)
        else:  # A constant liar: a running trial gets the median loss, which moves the proposal elsewhere.
            imputed = np.full(len(history.running), np.median(losses))
            model = fit_bayesian_network(
                np.vstack([points, history.running]), np.append(losses, imputed), generator
            )
        best_points = points[top_quantile(scores)]
        acquisition = self._acquisition_function(
            model, np.vstack([best_points, history.running]), len(points)
        )
        if len(history.failed):
            success = log_probability_of_success(self._success_surrogate, points, history.failed)
            acquisition = sum_of(acquisition, success)
        return maximize_acquisition(
            acquisition,
            space,
            generator,
            near=best_points,
            avoid=history.tried,
            starts=4,
            steps=15,
            tolerance=0.01,
        )

    def _acquisition_function(self, model: SurrogateModel, best_points: Floats, count: int) -> Acquisition:
        """Return UCB, log EI or log PI under `model`, which was fitted to `count` trials."""
        if self.acquisition == "ucb":
            return upper_confidence_bound(model, math.sqrt(math.log(count)))
        # The incumbent is a posterior mean, because the best observed score includes noise.
        best = model.predict(best_points).mean.min()
        if self.acquisition == "ei":
            return log_expected_improvement(model, best)
        return log_probability_between(model, -np.inf, best - _PI_MARGIN)


def _propose_by_tpe(
    space: SearchSpace, tried: Floats, scores: Floats, progress: float, generator: np.random.Generator
) -> Floats:
    """Return the tree-structured Parzen estimator's choice: the draw of highest density ratio.

    Points are drawn from the density of the best trials, and compared with that of the rest, which
    include failed and running trials. The uniform prior's weight falls as `progress` goes from 0 to 1.
    """
    best = top_quantile(scores)
    by_rank = np.arange(len(best), 0, -1) ** 2.0
    good = ParzenEstimator(
        space, tried[best], weights=by_rank / by_rank.mean(), prior_weight=max(1 - progress, 1e-3)
    )
    rest = ParzenEstimator(space, np.delete(tried, best, axis=0), prior_weight=4.0)
    draws = good.sample(_TPE_CANDIDATES, generator)
    ranked = draws[np.argsort(rest.log_density(draws) - good.log_density(draws))]
    return next((draw for draw in ranked if is_new_point(draw, tried)), ranked[0])


def _near_other_peak(
    space: SearchSpace, points: Floats, scores: Floats, generator: np.random.Generator
) -> Floats:
    """Return a point near the good trial that is farthest from any better one, so probably on another peak.

    Without these, a search stays on the first peak that it finds, and misses one of lower variance.
    """
    good = points[np.argsort(-scores, kind="stable")[: max(2, int(0.6 * len(scores)))]]
    is_better = np.tri(len(good), k=-1, dtype=bool)
    distance_to_better = np.where(is_better, cdist(good, good), np.inf)[1:].min(axis=1)
    isolated = np.argmax(distance_to_better)
    # Categories lie far apart in the cube, and would stretch the step over whole ranges.
    step_size = 0.15 * min(distance_to_better[isolated] / math.sqrt(space.size), 0.5)
    return space.project(good[isolated + 1] + step_size * generator.standard_normal((1, space.size)))[0]


def _standardised_losses(scores: Floats) -> Floats:
    """Turn scores into standardised losses, compressing the worse half so that outliers do not dominate."""
    losses = np.median(scores) - scores
    lead = -losses.min()
    if lead > 0:
        losses = np.where(losses > 0, np.arcsinh(losses / lead), losses / lead)
    return (losses - losses.mean()) / (losses.std() or 1.0)
