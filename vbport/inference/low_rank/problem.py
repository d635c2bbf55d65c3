"""The constant-mean problem in diagonal plus low-rank form, which holds no d × d matrix.

The letters are those of `constant_mean.py` and of docs/scale.md, which derives this form.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk

# A mean's prior is diffuse if n × its variance exceeds this fraction of the asset's specific noise variance.
# K is kept exact for those assets.
_DIFFUSE = 0.3
_MAX_DIFFUSE = 128


class LowRankProblem(NamedTuple):
    """A `ConstantMeanProblem` whose scatters and prior covariance V are diagonal plus low rank."""

    prior_mean: Floats  # d
    specific: Floats  # v (d), where V = diag(v) + CᵀC
    common: Floats  # C (m × d)
    offset: Floats  # ȳ (d): the sample mean less the prior mean
    scatter: LowRankRisk  # the prior's plus the sample's: the prior's one factor, then one for each row
    n_rows: float  # n
    dof: float  # the prior's, plus n
    prior_scatter: LowRankRisk
    latent_elbo: float = 0.0  # what missing values add to the ELBO

    def mean_covariance_times(self, vector: Floats) -> Floats:
        """Return V @ vector."""
        return self.specific * vector + (self.common @ vector) @ self.common

    def parallel_diagonal(self, scatter_diagonal: Floats, count: float) -> Floats:
        """Return the diagonal part of the parallel sum K for `count` rows, given that of the scatter."""
        parallel = np.zeros(len(scatter_diagonal))
        for _ in range(3):
            variance = (scatter_diagonal + parallel) / self.dof
            parallel = count * self.specific * variance / (count * self.specific + variance)
        return parallel

    def solve_mean(
        self, target: Floats, solved: Floats, count: float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Solve (nV + Σ) s = target by Woodbury, given `solved` = [target; C] G⁻¹ for G = n diag(v) + Σ.

        Return s; the mean's residual e = Σs; the factors Γ = C G⁻¹ Σ; and the capacitance matrix
        S = C G⁻¹ Cᵀ + I / `count`. The low-rank part of K, for `count` rows, is Γᵀ S⁻¹ Γ.
        """
        n_rows = self.n_rows
        common = self.common
        identity = np.eye(len(common))
        gram = common @ solved[1:].T
        gram = (gram + gram.T) / 2
        solution = solved[0] - np.linalg.solve(gram + identity / n_rows, common @ solved[0]) @ solved[1:]
        mean_residual = target - n_rows * self.mean_covariance_times(solution)
        factors = common - n_rows * self.specific * solved[1:]
        return solution, mean_residual, factors, gram + identity / count


def whiten(covariance: Floats, rows: Floats) -> Floats:
    """Whiten `rows` by a small covariance: return R, where RᵀR = rowsᵀ covariance⁻¹ rows."""
    root = np.linalg.cholesky(covariance)
    return np.asarray(solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False) @ rows)


def split_mean_covariance(parts: Floats, variances: Floats, n_rows: float) -> tuple[Floats, Floats, bool]:
    """Rewrite V = diag(parts[0]) + parts[1] parts[1]ᵀ as diag(v) + CᵀC, with a row of C per diffuse mean.

    `variances` are the specific noise variances. Return v, C, and whether every diffuse mean has its row.
    """
    ratios = n_rows * parts[0] / variances
    diffuse = np.flatnonzero(ratios > _DIFFUSE)
    kept = diffuse[np.argsort(-ratios[diffuse], kind="stable")[:_MAX_DIFFUSE]]
    specific = parts[0].copy()
    common = np.zeros((1 + len(kept), len(variances)))
    common[0] = parts[1]
    common[1 + np.arange(len(kept)), kept] = np.sqrt(specific[kept])
    specific[kept] = 0.0
    return specific, common, len(diffuse) == len(kept)
