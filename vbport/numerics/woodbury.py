"""Linear solves with a diagonal plus low-rank matrix, by the Woodbury identity.

In shapes there are d assets and k factors. Only k × k matrices are factorised.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotri

from vbport.numerics.arrays import Floats
from vbport.numerics.skinny_products import times_factors, times_transpose

_BATCH = 1024  # assets at a time, so that no scaled copy of the factors is ever held
_MIN_ASSETS = 400


def is_high_dimensional(rows: int, assets: int) -> bool:
    """Whether the assets are many and outnumber the rows, so that a covariance is best kept low-rank."""
    return assets >= _MIN_ASSETS and assets > rows


def weighted_gram(factors: Floats, precisions: Floats) -> Floats:
    """Return the lower triangle of F diag(precisions) Fᵀ (k × k), for F of k × d. The upper one is 0."""
    gram = np.zeros((len(factors), len(factors)), order="F")
    roots = np.sqrt(precisions)
    for first in range(0, len(roots), _BATCH):
        batch = factors[:, first : first + _BATCH] * roots[first : first + _BATCH]
        gram = dsyrk(1.0, batch.T, 1.0, gram, trans=1, lower=1, overwrite_c=1)
    return gram


def cholesky_root(matrix: Floats) -> Floats:
    """Return the lower Cholesky factor of a symmetric matrix.

    Only its lower triangle is read, and one in column-major order is overwritten.
    """
    root, failed = dpotrf(matrix, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return np.asarray(root)


def capacitance_root(gram: Floats) -> Floats:
    """Return the Cholesky factor of the capacitance matrix I + gram.

    Only the lower triangle of `gram` is read, and it may be overwritten.
    """
    gram[np.diag_indices_from(gram)] += 1.0
    return cholesky_root(gram)


def inverse_from_root(root: Floats) -> Floats:
    """Return the inverse (LLᵀ)⁻¹ of a matrix, given its Cholesky factor L."""
    lower = dpotri(root, lower=1)[0]
    return np.asarray(lower + np.tril(lower, -1).T)


class Woodbury:
    """The factorisation of A = diag(specific) + factorsᵀ factors, made in O(k²d).

    Every `specific` must be above 0. `gram` is their `weighted_gram`, if the caller has it already.
    """

    def __init__(self, specific: Floats, factors: Floats, gram: Floats | None = None) -> None:
        self.specific = specific
        self.factors = factors
        if gram is None:
            gram = weighted_gram(factors, 1 / specific)
        self.root = capacitance_root(gram)

    def solve(self, rows: Floats) -> Floats:
        """Return rows A⁻¹, for `rows` of m × d."""
        scaled = rows / self.specific
        exposures = cho_solve((self.root, True), times_transpose(scaled, self.factors).T, check_finite=False)
        return np.asarray(scaled - times_factors(exposures.T, self.factors) / self.specific)

    def inverse_factors(self, assets: slice | np.ndarray = slice(None)) -> Floats:
        """Return these assets' columns of W (k × d), the low-rank part of A⁻¹ = diag(1 / specific) − WᵀW."""
        scaled = self.factors[:, assets] / self.specific[assets]
        return np.asarray(solve_triangular(self.root, scaled, lower=True, check_finite=False))

    def inverse_diagonal(self) -> Floats:
        """Return the diagonal of A⁻¹."""
        factors = self.inverse_factors()
        return np.asarray(1 / self.specific - np.einsum("ki,ki->i", factors, factors))

    def log_determinant(self) -> float:
        """Return log |A|, by the matrix determinant lemma."""
        return float(np.log(self.specific).sum() + 2 * np.log(self.root.diagonal()).sum())
