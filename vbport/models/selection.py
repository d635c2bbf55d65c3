"""Empirical Bayes selection of the prior scale of a new block of regressors, by maximum evidence."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vbport.inference.block_evidence import BlockEvidence, BlockStatistics
from vbport.inference.posterior import VariationalPosterior, fit_posterior
from vbport.models.regression import Regression, RegressorBlock
from vbport.numerics.arrays import Floats

# Under the default prior a block stays out unless it multiplies the evidence by about 20.
STRONG_EVIDENCE = 3.0

SELECTION_TOLERANCE = 1e-3  # the tolerance of fits that only guide a choice
_MAX_ROUNDS = 3


class ScaleSearch:
    """A search for the block of regressors, and its prior scale, that raise the evidence most.

    It alternates between the best scale for a noise covariance and the noise covariance for that scale.
    A candidate is any key, such as a length scale, and `columns` turns it into regressors. A given `scale`
    is kept.
    """

    def __init__(
        self, base: Regression, columns: Callable[[Any], Floats], scale: float | None = None
    ) -> None:
        self.columns = columns
        self.scale = scale
        problem, _ = base._replace(regressor=0 * base.regressor).reduce()
        posterior = fit_posterior(problem, tolerance=SELECTION_TOLERANCE)
        self.problem = problem
        self.noise = posterior.noise
        self.evidence = BlockEvidence(problem, posterior)
        self.statistics: dict[Any, BlockStatistics] = {}

    def score(self, candidate: Any) -> tuple[float, float]:
        """Return a candidate's gain in log evidence at the current noise covariance, and its best scale."""
        if candidate not in self.statistics:
            self.statistics[candidate] = self.evidence.block_statistics(self.columns(candidate))
        return self.evidence.best_scale(self.statistics[candidate], self.scale)

    def choose(self, best_candidate: Callable[[], Any], min_gain: float) -> tuple[Any, float]:
        """Return the best candidate and its scale, which is 0 if it gains no more than `min_gain`."""
        chosen = None
        for remaining in reversed(range(_MAX_ROUNDS)):
            candidate = best_candidate()
            gain, scale = self.score(candidate)
            if chosen is None and self.scale is None and gain <= min_gain:
                return candidate, 0.0
            if (candidate, scale) == chosen or not remaining:
                break
            chosen = candidate, scale
            posterior = self._fit(self.columns(candidate) * scale)
            self.noise = posterior.noise
            self.evidence.set_noise(posterior)
        return candidate, scale

    def _fit(self, columns: Floats) -> VariationalPosterior:
        """Fit the base regression with these scaled regressors added."""
        problem = self.problem._replace(noise_guess=self.noise, mean_cov_parts=None)
        design = np.hstack([problem.design, columns])
        if design.shape[1] > len(design):
            design = np.linalg.qr(design.T)[1].T
        extended = problem._replace(design=design, regressor=np.zeros(design.shape[1]))
        return fit_posterior(extended, tolerance=SELECTION_TOLERANCE)

    def best_of(self, candidates: Sequence[Any]) -> Any:
        """Return the candidate with the highest gain at the current noise covariance."""
        return max(candidates, key=lambda candidate: self.score(candidate)[0])


def add_standardised(base: Regression, block: RegressorBlock, name: str) -> Regression:
    """Add a block of regressors, standardised, at the prior scale that maximises the evidence.

    The scale is recorded as the hyperparameter `name`, and is 0 without strong evidence.
    """
    values = block.values[len(block.values) - len(base.design) :]
    weights = base.row_weights
    mean = weights @ values / weights.sum()
    std = np.sqrt(weights @ (values - mean) ** 2 / weights.sum())
    std[std <= 1e-12 * np.abs(mean)] = np.inf  # A constant regressor drops out.
    standardised = (values - mean) / std
    search = ScaleSearch(base, lambda _: standardised)
    _, scale = search.choose(lambda: 0, STRONG_EVIDENCE)
    # The prior's root undoes the standardising: its first row, the intercept's, takes the means.
    root = scale * np.vstack([-mean / std, np.diag(1 / std)])
    extended = base.extend(block, root[:, root.any(axis=0)], **{name: scale})
    return extended._replace(noise_guess=search.noise)
