"""The default prior: an empirical Bayes prior on the mean and covariance, from a history's sample statistics.

docs/default-prior.md gives the reason for each constant.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import ssyr
from scipy.linalg.lapack import spotrf
from scipy.special import gammaln

from vbport.models.leveraged_funds import score_leveraged_funds
from vbport.models.low_rank_prior import choose_dof_low_rank, score_leveraged_funds_low_rank
from vbport.models.sample_statistics import AssetStatistics, SampleSummary, unpack_table
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import dot, matvec, tridiagonalise
from vbport.numerics.risk import LowRankRisk

# The annual Sharpe ratio that all assets are expected to share, and its prior standard deviation.
_SHARPE = 0.25
_COMMON_SHARPE_STD = 0.5
# Prior standard deviations of one asset's Sharpe ratio about the common one: the minimum for a permanent
# difference, and that of a trend which lasts a year or so.
_SPECIFIC_SHARPE_STD = 0.07
_TREND_SHARPE_STD = 0.25
# An inverse or leveraged fund cannot share the others' Sharpe ratio, so its own is left to the data.
_FUND_SHARPE_STD = 3.0
# The part of an asset's expected return that grows with its own volatility.
_OWN_VOLATILITY_SHARE = 0.25
# Below this fraction of the average volatility an asset is like cash, and says little about the rest.
_CASH_LIKE = 0.25
_STD_GRID_SIZE = 12
_DOF_GRID_SIZE = 24
_MANY_ASSETS = 300  # From here on, real stocks most often take the last degrees of freedom of the grid.
_ROUNDING = 5e-6  # of a pivot's logarithm, in single precision
_MAX_DOF_PER_ASSET = 100  # so that a long history outweighs the prior in the end


class DefaultPrior(NamedTuple):
    """The default prior's parameters. A 2 × d array of parts is diag(parts[0]) + parts[1] parts[1]ᵀ."""

    mean: Floats  # d
    mean_cov_parts: Floats  # the covariance of the mean, `col_cov`
    dof: float
    scatter_parts: Floats


class _PriorCovariances(NamedTuple):
    """The prior covariances of the mean and of the noise, each diagonal plus rank one, as d-vectors.

    For a standard deviation σ of the specific Sharpe ratios, the mean's covariance is
    diag(σ² mean_specific + mean_extra) + mean_common mean_commonᵀ. The noise's is
    diag(noise_specific) + noise_loadings noise_loadingsᵀ.
    """

    mean_specific: Floats
    mean_extra: Floats  # for cash-like assets, and for inverse and leveraged funds
    mean_common: Floats
    noise_loadings: Floats
    noise_specific: Floats


def default_prior(sample: SampleSummary, periods_per_year: float, cash_return: float) -> DefaultPrior:
    """Compute the default prior for a sample. `cash_return` is the return on cash in one period."""
    n_rows, table, scatter = sample
    dofs, constants = _dof_grid(table.shape[1], n_rows)
    if isinstance(scatter, LowRankRisk):
        assets = AssetStatistics(*table)
        dof = choose_dof_low_rank(assets, scatter, n_rows, dofs, constants)
        fund_scores = score_leveraged_funds_low_rank(assets, scatter)
    else:
        matrix = scatter.dense()
        if len(matrix) >= _MANY_ASSETS and _peaks_at_last_dof(table, matrix, n_rows, dofs, constants):
            dof = float(dofs[-1])
        else:
            dof = _choose_dof(table, matrix, n_rows, dofs, constants)
        fund_scores = score_leveraged_funds(table, matrix)
    mean, mean_cov_parts, scatter_parts = _build_prior(table, fund_scores, periods_per_year, cash_return, dof)
    return DefaultPrior(mean, mean_cov_parts, dof, scatter_parts)


@functools.lru_cache(maxsize=16)
def _dof_grid(size: int, n_rows: float) -> tuple[Floats, Floats]:
    """Return candidate degrees of freedom ν, and the constant in each one's log marginal likelihood.

    They run geometrically from `size` to the point where the prior weighs as much as the data.
    """
    dofs = size * min(1 + n_rows / size, _MAX_DOF_PER_ASSET) ** np.linspace(0, 1, _DOF_GRID_SIZE)
    halves = (dofs[:, None] - np.arange(size)) / 2
    log_gamma_ratios = (gammaln(halves + n_rows / 2) - gammaln(halves)).sum(axis=1)
    return dofs, log_gamma_ratios - n_rows * size / 2 * np.log(dofs)


def _peaks_at_last_dof(
    table: Floats, scatter: Floats, n_rows: float, dofs: Floats, constants: Floats
) -> bool:
    """Whether `_choose_dof`'s unimodal likelihood still rises at the last ν, tested in a third of its time.

    The test is in single precision, so the rise must be well beyond rounding.
    """
    specific, loadings = AssetStatistics(*table).one_factor()
    log_dets = np.full(2, -np.log(specific).sum() - np.log1p(loadings @ (loadings / specific)))
    single = scatter.astype(np.float32)
    for step, dof in enumerate(dofs[-2:].tolist()):
        total = ssyr(1.0, loadings, a=(single * (1 / dof)).T, overwrite_a=1)
        total[np.diag_indices(len(specific))] += specific
        root, failed = spotrf(total, clean=0, overwrite_a=1)
        if failed:
            return False
        log_dets[step] += 2 * np.log(root.diagonal(), dtype=np.float64).sum()
    before, last = constants[-2:] - 0.5 * (dofs[-2:] + n_rows) * log_dets
    return bool(last - before > _ROUNDING * len(specific) * (dofs[-1] + n_rows))


@kernel
def _choose_dof(table: Floats, scatter: Floats, n_rows: float, dofs: Floats, constants: Floats) -> float:
    """Choose the ν of `dofs` with the highest marginal likelihood, for a prior centred on a one-factor model.

    With W the `scatter` (d × d) of `n_rows` rows, whitened by that model's covariance, the log likelihood is
    ν's entry of `constants` − (ν + n_rows) / 2 × log |I + W / ν|.
    """
    assets = unpack_table(table)
    size = len(scatter)
    # In units of each asset's specific volatility, the model's covariance is I + ffᵀ for the `loadings` f.
    scales = np.empty(size)
    loadings = np.empty(size)
    whitened = np.empty((size, size))
    for i in range(size):
        specific_share = 1.0 - assets.correlation[i] ** 2
        scales[i] = 1.0 / np.sqrt(assets.variance[i] * specific_share)
        loadings[i] = assets.correlation[i] / np.sqrt(specific_share)
    # (I + ffᵀ)^(-1/2) is I − shrink ffᵀ, so W is the scaled scatter less hfᵀ + fhᵀ, for h = `half_term`.
    root_eigenvalue = np.sqrt(1.0 + dot(loadings, loadings))
    shrink = 1.0 / (root_eigenvalue * (1.0 + root_eigenvalue))
    scaled = np.empty(size)
    for i in range(size):
        scaled[i] = scales[i] * loadings[i]
    half_term = matvec(scatter, scaled)
    quadratic = dot(half_term, scaled)
    for i in range(size):
        half_term[i] = shrink * (scales[i] * half_term[i] - 0.5 * shrink * quadratic * loadings[i])
    for i in range(size):
        for j in range(i + 1):
            entry = scales[i] * scatter[i, j] * scales[j]
            whitened[i, j] = entry - half_term[i] * loadings[j] - loadings[i] * half_term[j]

    # A tridiagonal form gives each log |I + W / ν| in O(d), at a third of the cost of eigenvalues.
    diagonal, off_diagonal = tridiagonalise(whitened)
    per_dof = np.empty(len(dofs))
    pivots = np.empty(len(dofs))
    dets = np.empty(len(dofs))  # the product of the pivots that are not yet in `log_dets`
    log_dets = np.empty(len(dofs))
    for g in range(len(dofs)):
        per_dof[g] = 1.0 / dofs[g]
        pivots[g] = 1.0
        dets[g] = 1.0
        log_dets[g] = 0.0
    for i in range(size):
        entry = diagonal[i]
        coupling = off_diagonal[i - 1] ** 2
        for g in range(len(dofs)):
            pivots[g] = 1.0 + per_dof[g] * (entry - per_dof[g] * coupling / pivots[g])
            dets[g] *= pivots[g]
        if dets[0] > 1e200 or i == size - 1:  # The smallest ν has the largest product.
            for g in range(len(dofs)):
                log_dets[g] += np.log(dets[g])
                dets[g] = 1.0

    best_likelihood = -np.inf
    best_dof = dofs[0]
    for g in range(len(dofs)):
        likelihood = constants[g] - 0.5 * (dofs[g] + n_rows) * log_dets[g]
        if likelihood > best_likelihood:
            best_likelihood = likelihood
            best_dof = dofs[g]
    return best_dof


@kernel
def _build_prior(
    table: Floats, fund_scores: Floats, periods_per_year: float, cash_return: float, dof: float
) -> tuple[Floats, Floats, Floats]:
    """Compute the prior's mean (d), and the parts (2 × d) of its covariance of the mean and of its scatter.

    The mean is that of a common Sharpe ratio, moved towards the trend. The covariance of the mean and
    scatter / dof are those of `_PriorCovariances`, at the σ that the evidence chooses.
    """
    assets = unpack_table(table)
    size = len(fund_scores)
    root_year = np.sqrt(periods_per_year)
    average = 0.0  # volatility
    for i in range(size):
        average += np.sqrt(assets.variance[i]) / size
    mean = np.empty(size)
    mean_cov_parts = np.empty((2, size))
    mean_specific = np.empty(size)
    mean_extra = np.empty(size)
    mean_common = mean_cov_parts[1]
    noise_loadings = np.empty(size)
    noise_specific = np.empty(size)
    mean_deviation = np.empty(size)
    trend_deviation = np.empty(size)
    for i in range(size):
        volatility = np.sqrt(assets.variance[i])
        common_volatility = min(average, volatility / _CASH_LIKE)
        blended = _OWN_VOLATILITY_SHARE * volatility + (1 - _OWN_VOLATILITY_SHARE) * common_volatility
        mean[i] = cash_return + _SHARPE * blended / root_year
        mean_common[i] = _COMMON_SHARPE_STD * common_volatility / root_year
        mean_specific[i] = max(volatility, _CASH_LIKE * average) ** 2 / periods_per_year
        noise_loadings[i] = assets.correlation[i] * np.sqrt(assets.recent_variance[i])
        noise_specific[i] = assets.recent_variance[i] - noise_loadings[i] ** 2
        # What cash pays is no Sharpe ratio, so it gets a variance of its own and does not widen the others.
        mean_extra[i] = (
            _CASH_LIKE * average * (1 - common_volatility / average) ** 2
        ) ** 2 / periods_per_year
        mean_extra[i] += (_FUND_SHARPE_STD * fund_scores[i] * volatility) ** 2 / periods_per_year
        mean_deviation[i] = assets.mean[i] - mean[i]
        trend_deviation[i] = assets.trend[i] - mean[i]
    covariances = _PriorCovariances(mean_specific, mean_extra, mean_common, noise_loadings, noise_specific)

    best_score = -np.inf
    sharpe_std = _SPECIFIC_SHARPE_STD
    solved = np.empty(size)
    for step in range(_STD_GRID_SIZE):
        trial = _SPECIFIC_SHARPE_STD * 2.0 ** (step / 2)
        evidence = _log_evidence(mean_deviation, covariances, trial, assets.n_rows, solved)
        # Evidence alone jumps between a very small σ and a large one, so each doubling costs a nat an asset.
        score = evidence - step / 2 * (size + 2)
        if score > best_score:
            best_score = score
            sharpe_std = trial

    _log_evidence(trend_deviation, covariances, _TREND_SHARPE_STD, assets.trend_rows, solved)  # for `solved`
    scatter_parts = np.empty((2, size))
    for i in range(size):
        mean[i] += _TREND_SHARPE_STD**2 * mean_specific[i] * solved[i]
        mean_cov_parts[0, i] = sharpe_std**2 * mean_specific[i] + mean_extra[i]
        scatter_parts[0, i] = dof * noise_specific[i]
        scatter_parts[1, i] = np.sqrt(dof) * noise_loadings[i]
    return mean, mean_cov_parts, scatter_parts


@kernel
def add_parts(matrix: Floats, parts: Floats) -> Floats:
    """Add diag(parts[0]) + parts[1] parts[1]ᵀ to `matrix` (d × d) in place, and return it."""
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] += parts[1, i] * parts[1, j]
        matrix[i, i] += parts[0, i]
    return matrix


@kernel
def _log_evidence(
    deviation: Floats, covariances: _PriorCovariances, sharpe_std: float, n_rows: Floats, solved: Floats
) -> float:
    """Return the log density of a sample mean's `deviation` from the prior mean, up to a constant.

    That is log N(deviation; 0, C), where C is the mean's covariance plus the noise's over `n_rows`. C is
    diagonal plus rank two, so Woodbury applies. C⁻¹ deviation is written to `solved`. Vectors have length d.
    """
    mean_specific, mean_extra, common, loadings, noise_specific = covariances
    # Inner products under the diagonal's inverse, of the common (c) and noise (f) factors and the deviation
    # (s). The first three are the 2 × 2 capacitance matrix.
    cc = ff = 1.0
    cf = cs = fs = 0.0
    log_precision = 0.0
    for i in range(len(common)):
        variance = sharpe_std * sharpe_std * mean_specific[i] + mean_extra[i] + noise_specific[i] / n_rows[i]
        precision = 1.0 / variance
        factor = loadings[i] / np.sqrt(n_rows[i])
        cc += precision * common[i] * common[i]
        cf += precision * common[i] * factor
        ff += precision * factor * factor
        cs += precision * common[i] * deviation[i]
        fs += precision * factor * deviation[i]
        log_precision += np.log(precision)
        solved[i] = precision
    determinant = cc * ff - cf * cf
    common_weight = (ff * cs - cf * fs) / determinant
    factor_weight = (cc * fs - cf * cs) / determinant
    for i in range(len(common)):
        solved[i] *= (
            deviation[i] - common_weight * common[i] - factor_weight * loadings[i] / np.sqrt(n_rows[i])
        )
    return 0.5 * (log_precision - np.log(determinant) - dot(solved, deviation))
