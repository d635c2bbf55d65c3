"""The MCMC forecast: a mixture of Gaussians, with one component for each Gibbs draw of a regression."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator

from vbport.errors import ConvergenceWarning
from vbport.forecasts.base import Decision
from vbport.forecasts.mixture import MixtureForecast
from vbport.forecasts.posterior_sampler import add_drift_draws, batch_length
from vbport.forecasts.variational import VariationalForecast
from vbport.inference.diagnostics import MixingDiagnostics, measure_mixing
from vbport.inference.draws import Draws, SamplingSchedule
from vbport.inference.gibbs.sampler import GibbsResult, sample
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import DenseRisk, Risk
from vbport.solvers.mixture import MixtureSolution
from vbport.support.options import list_names
from vbport.support.progress import progress_bar
from vbport.support.warning import warn

MIN_DRAWS = 20
_MAX_R_HAT = 1.01
_MIN_ESS = 400
_MIN_EFFECTIVE_SHARE = 0.1  # of the draws: a lower effective number in the objective gets a warning


class GibbsForecast(MixtureForecast):
    """A forecast from Gibbs draws of the mean and covariance, and a `PosteriorSampler` of those draws.

    `variational` holds the regression, and is fitted only for its evidence.
    """

    def __init__(
        self,
        variational: VariationalForecast,
        schedule: SamplingSchedule,
        generator: Generator,
        *,
        threads: int = 1,
        progress: bool = False,
    ) -> None:
        self.variational = variational
        self.schedule = schedule
        self.threads = threads
        self.progress = progress
        self.seed = int(generator.integers(2**63))
        self.draws, self.coefficient_mean = self._sample(keep_coefficients=False)
        size = self.draws.means.shape[-1]
        means = add_drift_draws(self.draws.means.reshape(-1, size), variational.regression.drift, generator)
        if variational.views is not None:
            means = variational.views.condition_draws(means, generator)
        super().__init__(means, self.draws.covariances.reshape(-1, size, size), np.zeros(len(means)))

    def _sample(self, *, keep_coefficients: bool) -> GibbsResult:
        """Run the chains from the forecast's seed."""
        with progress_bar("Sampling", self.schedule.sweeps, show=self.progress) as advance:
            return sample(
                self.variational.problem,
                self.schedule,
                self.seed,
                threads=self.threads,
                keep_coefficients=keep_coefficients,
                report=advance,
            )

    @cached_property
    def mean_covariance(self) -> Risk:
        """The covariance of the draws of the mean."""
        return DenseRisk(np.atleast_2d(np.cov(self.means.T)))

    @cached_property
    def mixing(self) -> MixingDiagnostics:
        """Each asset's R-hat and effective sample size: the worse of its mean's and its log variance's."""
        means = self.draws.means
        variances = np.broadcast_to(np.diagonal(self.draws.covariances, axis1=2, axis2=3), means.shape)
        r_hat, ess = measure_mixing(np.concatenate([means, np.log(variances)], axis=2))
        return MixingDiagnostics(r_hat.reshape(2, -1).max(axis=0), ess.reshape(2, -1).min(axis=0))

    def warn_of_poor_mixing(self, assets: pd.Index) -> None:
        """Warn of the `assets` whose R-hat is too high, or whose effective sample size is too low."""
        r_hat, ess = self.mixing
        poor = (r_hat > _MAX_R_HAT) | (ess < _MIN_ESS)
        if poor.any():
            warn(
                f"the chains have not mixed well for {list_names(assets[poor])}: R-hat reaches "
                f"{r_hat.max():.3f} (at most {_MAX_R_HAT} is sound), and the effective sample size "
                f"falls to {ess.min():.0f} (at least {_MIN_ESS} is sound). Raise `draws`.",
                ConvergenceWarning,
            )

    def convergence_warning(self, decision: Decision, risk_aversion: float) -> str | None:
        total = len(self.means)
        if (
            not isinstance(decision, MixtureSolution)
            or decision.effective_components >= _MIN_EFFECTIVE_SHARE * total
        ):
            return None
        return (
            f"only about {decision.effective_components:,.0f} of the {total:,} draws carry the objective at "
            f"a risk aversion of {risk_aversion:g}, so the weights depend on chance, and more draws will not "
            "stabilise them. Lower `risk_aversion`, allow cash, or give more rows."
        )

    def _covariances_of(self, indices: Ints) -> Floats:
        return self.covariances if len(self.covariances) == 1 else self.covariances[indices]

    def moments(self, count: int, generator: Generator) -> Iterator[tuple[Floats, Floats]]:
        indices = _evenly_spaced(count, len(self.means))
        stride = batch_length(self.means.shape[1])
        for first in range(0, len(indices), stride):
            batch = indices[first : first + stride]
            yield self.means[batch], self._covariances_of(batch)

    def returns(self, count: int, generator: Generator) -> tuple[Floats, Floats]:
        """Draw expected returns and noise, using every Gibbs draw equally often, in a random order."""
        total, size = self.means.shape
        used = generator.permutation(total)[:count]
        noise = generator.standard_normal((len(used), math.ceil(count / total), size))
        stride = batch_length(size)
        for first in range(0, len(used), stride):
            batch = slice(first, first + stride)
            noise[batch] = noise[batch] @ np.linalg.cholesky(self._covariances_of(used[batch])).swapaxes(1, 2)
        return self.means[np.resize(used, count)], noise.swapaxes(0, 1).reshape(-1, size)[:count]

    def portfolio(self, weights: Floats, count: int, generator: Generator) -> tuple[Floats, Floats]:
        """Return the portfolio's expected return and noise variance in every draw, whatever `count`."""
        return self.means @ weights, np.broadcast_to(self.covariances @ weights @ weights, len(self.means))

    def chain_shape(self, draws: int | None) -> tuple[int, int]:
        return self.schedule.chains, min(draws or self.schedule.draws, self.schedule.draws)

    def chains(self, draws: int | None, generator: Generator) -> Draws:
        """Return the draws with their coefficients, by running the chains again from their seed.

        Coefficients can take more memory than all else, so a fit keeps none.
        """
        _, covariances, coefficients = self._sample(keep_coefficients=True).draws
        assert coefficients is not None
        indices = _evenly_spaced(self.chain_shape(draws)[1], self.schedule.draws)
        if len(self.covariances) > 1 and len(indices) < self.schedule.draws:
            covariances = covariances[:, indices]
        return Draws(
            self.means.reshape(self.draws.means.shape)[:, indices], covariances, coefficients[:, indices]
        )


def _evenly_spaced(count: int, total: int) -> Ints:
    """Return up to `count` evenly spaced indices below `total`."""
    count = min(count, total)
    return np.arange(count) * total // count
