"""Covariance matrices of asset returns, dense or diagonal plus low rank, behind one interface."""

import functools
import math
from abc import abstractmethod

import numpy as np

from vbport.numerics.arrays import Floats, Ints

# Up to this many assets, a dense matrix is quicker whatever its structure.
_MAX_DENSE_ASSETS = 300


class Risk:  # Not an ABC, which would slow each `isinstance` of a small fit.
    """A covariance matrix Σ of asset returns: symmetric and positive semi-definite.

    Only `dense` need take memory that is quadratic in the assets.
    """

    __slots__ = ()

    @abstractmethod
    def diagonal(self) -> Floats:
        """Return each asset's variance."""

    @abstractmethod
    def times(self, exposures: Floats) -> Floats:
        """Return the product Σ @ exposures, for a vector or for assets × columns."""

    @abstractmethod
    def block(self, assets: Ints) -> Floats:
        """Return the covariance matrix of these assets, which may repeat."""

    @abstractmethod
    def dense(self) -> Floats:
        """Return the whole matrix. Treat it as read-only."""

    @abstractmethod
    def less(self, rows: Floats) -> "Risk":
        """Return the low-rank downdate Σ − rowsᵀ rows, such as the covariance after conditioning on views."""

    @abstractmethod
    def scaled(self, factor: float) -> "Risk":
        """Return factor × Σ."""

    @abstractmethod
    def plus_diagonal(self, variances: Floats) -> "Risk":
        """Return Σ + diag(variances)."""

    @abstractmethod
    def plus(self, other: "Risk") -> "Risk":
        """Return the sum of the two covariances."""

    def variance(self, exposures: Floats) -> float:
        """Return the variance wᵀΣw of a portfolio with exposures w."""
        return float(exposures.dot(self.times(exposures)))

    def volatility(self, exposures: Floats) -> float:
        """Return the volatility √(wᵀΣw) of a portfolio with exposures w."""
        return math.sqrt(max(self.variance(exposures), 0.0))


class DenseRisk(Risk):
    """A covariance stored as a full assets × assets matrix."""

    __slots__ = ("matrix",)

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def times(self, exposures: Floats) -> Floats:
        return self.matrix.dot(exposures)

    def block(self, assets: Ints) -> Floats:
        return self.matrix[assets][:, assets]

    def dense(self) -> Floats:
        return self.matrix

    def less(self, rows: Floats) -> Risk:
        return DenseRisk(self.matrix - rows.T @ rows)

    def scaled(self, factor: float) -> Risk:
        return DenseRisk(factor * self.matrix)

    def plus_diagonal(self, variances: Floats) -> Risk:
        return DenseRisk(self.matrix + np.diag(variances))

    def plus(self, other: Risk) -> Risk:
        return DenseRisk(self.matrix + other.dense())


class LowRankRisk(Risk):
    """A covariance stored as diagonal plus low rank: diag(specific) + factorsᵀ diag(signs) factors.

    `factors` is rank × assets. Any of `specific` may be 0. A sign is −1 for a row that `less` subtracted.
    """

    __slots__ = ("factors", "signs", "specific")

    def __init__(self, specific: Floats, factors: Floats, signs: Floats | None = None) -> None:
        self.specific = specific
        self.factors = factors
        self.signs = _all_positive(len(factors)) if signs is None else signs

    def diagonal(self) -> Floats:
        removed = self.factors[self.signs < 0]
        return self.specific + _column_squares(self.factors) - 2 * _column_squares(removed)

    def times(self, exposures: Floats) -> Floats:
        signed = sparse_product(self.factors, exposures).T * self.signs
        return (exposures.T * self.specific + signed.dot(self.factors)).T

    def variance(self, exposures: Floats) -> float:
        return float(
            self.specific.dot(exposures**2) + self.signs.dot(sparse_product(self.factors, exposures) ** 2)
        )

    def block(self, assets: Ints) -> Floats:
        chosen = self.factors[:, assets]
        same_asset = assets[:, None] == assets
        return (chosen.T * self.signs) @ chosen + np.where(same_asset, self.specific[assets], 0.0)

    def dense(self) -> Floats:
        matrix = (self.factors.T * self.signs) @ self.factors
        matrix.flat[:: len(matrix) + 1] += self.specific
        return matrix

    def less(self, rows: Floats) -> Risk:
        return self.plus(LowRankRisk(np.zeros(len(self.specific)), rows, -np.ones(len(rows))))

    def scaled(self, factor: float) -> Risk:
        return LowRankRisk(factor * self.specific, math.sqrt(factor) * self.factors, self.signs)

    def plus_diagonal(self, variances: Floats) -> Risk:
        return LowRankRisk(self.specific + variances, self.factors, self.signs)

    def plus(self, other: Risk) -> Risk:
        if not isinstance(other, LowRankRisk):
            return other.plus(self)
        factors = np.vstack([self.factors, other.factors])
        signs = np.append(self.signs, other.signs)
        return LowRankRisk(self.specific + other.specific, factors, signs)


@functools.lru_cache(maxsize=8)
def _all_positive(rank: int) -> Floats:
    """Return `rank` signs of +1. The array is cached for the speed of small fits: do not write to it."""
    return np.ones(rank)


def independent(size: int, variance: float = 1.0) -> Risk:
    """Return the covariance variance × I of `size` uncorrelated assets."""
    if size <= _MAX_DENSE_ASSETS:
        return DenseRisk(np.eye(size) * variance)
    return LowRankRisk(np.full(size, variance), np.zeros((0, size)))


def sparse_product(factors: Floats, exposures: Floats) -> Floats:
    """Return factors @ exposures. For a sparse vector, only the columns of its non-zeros are read."""
    if exposures.ndim > 1 or 16 * np.count_nonzero(exposures) > len(exposures):
        return factors.dot(exposures)
    held = np.flatnonzero(exposures)
    return factors[:, held].dot(exposures[held])


def _column_squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ki,ki->i", rows, rows))
