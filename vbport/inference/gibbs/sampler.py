"""The Gibbs sampler for every model: chains run in parallel, each with its own random stream."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from vbport.errors import DataError
from vbport.inference.draws import Draws, SamplingSchedule
from vbport.inference.gibbs.conditionals import GibbsSettings
from vbport.inference.gibbs.loop import DrawBuffers, run_sweeps
from vbport.inference.gibbs.rows import ArrangedProblem, arrange
from vbport.inference.problem import RegressionProblem
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_fits
from vbport.numerics.threads import one_blas_thread

# Chains come back to Python after about this many operations, to show progress and to allow an interrupt.
_OPERATIONS_PER_CALL = 1e8


class GibbsResult(NamedTuple):
    """The draws of a Gibbs run, and the posterior mean of the coefficients (regressors × assets)."""

    draws: Draws
    coefficient_mean: Floats


def sample(
    problem: RegressionProblem,
    schedule: SamplingSchedule,
    seed: int,
    *,
    threads: int = 1,
    keep_coefficients: bool = False,
    report: Callable[[int], None] = lambda sweeps: None,
) -> GibbsResult:
    """Draw from the exact posterior by Gibbs sampling.

    The draws depend on `seed` and `schedule`, and on no other option. `report` is called with the number of
    sweeps that each batch has made.
    """
    chains, draws = schedule[:2]
    size = len(problem.scatter)
    n_regressors = problem.design.shape[1]
    noise_is_known = problem.noise_is_known
    floats_per_draw = 4 * size
    if not noise_is_known:
        floats_per_draw += size * size
    if keep_coefficients:
        floats_per_draw += size * n_regressors
    check_fits("draws", draws, chains * floats_per_draw, f" for each of the {chains} chains, or fewer assets")
    buffers = DrawBuffers(
        np.zeros((chains, draws, size)),
        np.empty((chains, 0 if noise_is_known else draws, size, size)),
        np.empty((chains, draws if keep_coefficients else 0, n_regressors, size)),
        np.zeros((chains, n_regressors, size)),
    )
    # BLAS rounds differently on more threads, and matrices this small gain nothing from them.
    with one_blas_thread:
        arranged = arrange(problem)
        _ChainRunner(problem, arranged, schedule, buffers, report).run(seed, threads)
    if not np.isfinite(buffers.means.sum() + buffers.covariances[:, -1:].sum()):
        raise DataError(
            "the sampler met a covariance that is singular to within rounding. Drop assets that repeat "
            "others, or give the prior a larger `dof` or `scatter`."
        )
    kept = Draws(
        buffers.means + problem.prior_forecast,
        problem.scatter[None, None] if noise_is_known else buffers.covariances,
        arranged.rotation @ buffers.coefficients if keep_coefficients else None,
    )
    return GibbsResult(kept, arranged.rotation @ buffers.coefficient_sum.sum(axis=0) / (chains * draws))


class _ChainRunner:
    """A runner of Gibbs chains, in sequence or on threads, which writes their draws to `buffers`."""

    def __init__(
        self,
        problem: RegressionProblem,
        arranged: ArrangedProblem,
        schedule: SamplingSchedule,
        buffers: DrawBuffers,
        report: Callable[[int], None],
    ) -> None:
        self.problem = problem
        self.schedule = schedule
        self.buffers = buffers
        self.report = report
        self.rows = arranged.rows
        self.settings = _make_settings(problem, arranged)
        self.stopped = threading.Event()

    def run(self, seed: int, threads: int) -> None:
        """Run every chain. An error or an interrupt stops the other threads at their next batch."""
        generators = np.random.default_rng(seed).spawn(self.schedule.chains)
        if min(threads, len(generators)) == 1:
            for chain, generator in enumerate(generators):
                self._run_chain(chain, generator)
            return
        with ThreadPoolExecutor(threads) as pool:
            try:
                list(pool.map(self._run_chain, range(len(generators)), generators))
            finally:
                self.stopped.set()

    @one_blas_thread  # On macOS each thread has its own limit.
    def _run_chain(self, chain: int, generator: np.random.Generator) -> None:
        """Run one chain, in batches of sweeps."""
        rows = self.rows
        _, draws, warmup, thin = self.schedule
        count, n_regressors = rows.design.shape
        size = rows.values.shape[1]
        operations = 1000 + len(rows.dofs) * size**3 + count * (size + n_regressors) ** 2
        stride = max(1, int(_OPERATIONS_PER_CALL / operations))
        buffers = DrawBuffers(*(part[chain] for part in self.buffers))
        state = np.zeros((n_regressors, size)), self._initial_precision_root(generator)
        for first in range(-warmup, draws * thin, stride):
            if self.stopped.is_set():
                return
            last = min(first + stride, draws * thin)
            state = run_sweeps(rows, self.settings, *state, first, last, thin, buffers, generator)
            self.report(last - first)

    def _initial_precision_root(self, generator: np.random.Generator) -> Floats:
        """Draw an overdispersed starting point, so that R-hat can show whether the chains converge."""
        problem = self.problem
        settings = self.settings
        if problem.noise_is_known:
            return _inverse_root(settings.scatter)
        squares = problem.scatter.diagonal() + problem.row_weights @ np.nan_to_num(problem.residuals) ** 2
        variances = squares / (problem.dof + problem.row_weights @ ~np.isnan(problem.residuals))
        return np.diag(np.exp(generator.uniform(-1, 1, len(variances))) / np.sqrt(variances[settings.order]))


def _make_settings(problem: RegressionProblem, arranged: ArrangedProblem) -> GibbsSettings:
    """Return the problem's prior and next regressor, in the sampler's order and rotation."""
    positions = np.ix_(arranged.order, arranged.order)
    col_cov = np.ascontiguousarray(problem.col_cov[positions])
    return GibbsSettings(
        col_cov,
        np.asarray(np.linalg.cholesky(col_cov), np.float64),
        _inverse_root(col_cov),
        float(problem.dof),
        np.ascontiguousarray(problem.scatter[positions]),
        float(problem.tail_dof),
        problem.has_latent_rows,
        problem.regressor @ arranged.rotation,
        arranged.order,
    )


def _inverse_root(matrix: Floats) -> Floats:
    """Return L⁻¹, for the Cholesky factor L of `matrix`."""
    return np.ascontiguousarray(solve_triangular(np.linalg.cholesky(matrix), np.eye(len(matrix)), lower=True))
