"""The Gaussian likelihood of a sample whose missing values are monotone, as with late listings.

Order the assets by the length of their history. The likelihood then factorises into a regression of each
asset on those before it, over its own rows (Anderson, 1957). That gives the best covariance Σ for any mean in
closed form.

The first variable is the constant 1, and a mean m is written v = (1, m). In shapes there are p variables, of
which the first c are complete and the last g are late. For late variable j, let M be the Gram matrix of the
variables before it, over its rows and the prior's, and t its regression, scaled to a residual sum of squares
of 1. With r = tᵀv and q = vᵀM⁻¹v, the regression through the mean is t − (r / q) M⁻¹v, and its residual sum
of squares is 1 + r² / q.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri, dtrtrs

from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.woodbury import capacitance_root, cholesky_root

# Past this many further rows for each variable, a new factorisation is cheaper than an update of the last.
_BLOCK_ROWS = 0.6


class _Block(NamedTuple):
    """A run of late variables, from `first` to before `end`, whose regressions share one factorisation."""

    first: int
    end: int
    gram: Floats  # end × end, over the rows that all of them have
    further_rows: Floats  # the other rows of the first, up to column `end`, times the roots of their weights
    n_further: Ints  # how many of those rows each variable has


class MonotoneSample:
    """The sums of a sample (rows × p) in which variable j has the first `counts[j]` rows.

    `counts` never rises, and missing values are 0 in `values`.
    """

    def __init__(self, values: Floats, weights: Floats, counts: Ints) -> None:
        size = len(counts)
        self.n_complete = int(np.count_nonzero(counts == len(values)))
        self.n_rows = np.cumsum(weights)[counts - 1]  # each variable's total weight
        self.blocks: list[_Block] = []
        rows = values if (weights == 1).all() else values * np.sqrt(weights)[:, None]
        max_block = int(size ** (2 / 3))  # so that a block's small factors take the memory of one Gram matrix
        gram = np.zeros((size, size))
        summed = 0
        end = size
        while True:
            shared = rows[summed : counts[end - 1], :end]
            gram = shared.T @ shared + gram[:end, :end]
            summed = counts[end - 1]
            if end == self.n_complete:
                break
            n_too_long = int(np.count_nonzero(counts > summed + _BLOCK_ROWS * size))
            first = max(self.n_complete, end - max_block, n_too_long)
            further_rows = rows[summed : counts[first], :end]
            self.blocks.insert(0, _Block(first, end, gram, further_rows, counts[first:end] - summed))
            end = first
        self.complete_gram = gram  # c × c


class ProfileLikelihood:
    """A monotone sample's log likelihood as a function of the mean, with Σ at its best for each mean.

    The prior counts as `dof` complete rows with this `scatter` (p × p) about the mean. Raises LinAlgError if
    a Gram matrix is not positive definite.
    """

    def __init__(self, sample: MonotoneSample, scatter: Floats, dof: float) -> None:
        complete = slice(sample.n_complete)
        self.size = len(scatter)
        self.dofs = dof + sample.n_rows
        self.complete_gram = sample.complete_gram + scatter[complete, complete]
        self.complete_root = cholesky_root(self.complete_gram.copy().T)
        self.blocks = [_BlockRegressions(block, scatter, self.dofs) for block in sample.blocks]

    def gradient(self, mean: Floats) -> Floats:
        """Return the gradient at v = `mean`. The complete variables' term is −(ν / 2) log q."""
        gradient = np.zeros(self.size)
        whitened = _solve(self.complete_root, mean[: len(self.complete_root)])
        solved = _solve(self.complete_root, whitened, transpose=True)
        gradient[: len(solved)] = -self.dofs[0] * solved / (whitened @ whitened)
        for block in self.blocks:
            gradient[: block.end] += block.gradient(mean)
        return gradient

    def complete_covariance(self, mean: Floats) -> Floats:
        """Return the complete assets' block of Σ, which leaves out the constant."""
        gram = self.complete_gram
        mean = mean[1 : len(gram)]
        half_term = 0.5 * gram[0, 0] * mean - gram[0, 1:]
        covariance = np.column_stack([mean, half_term]) @ np.vstack([half_term, mean])
        covariance += gram[1:, 1:]
        covariance /= self.dofs[0]
        return covariance

    def whitening(self, mean: Floats) -> Floats:
        """Return the matrix (g × p) that turns a row into the late variables' standardised residuals."""
        n_complete = len(self.complete_gram)
        whitening = np.zeros((self.size - n_complete, self.size))
        for block in self.blocks:
            whitening[block.first - n_complete : block.end - n_complete, : block.end] = block.whitening(mean)
        return whitening


class _ThroughMean(NamedTuple):
    """A block's b regressions through a mean, each t − (r / q) M⁻¹v, in whitened variables."""

    ratios: Floats  # r / q (b)
    residual_squares: Floats  # 1 + r² / q (b)
    own: Floats  # b × b: a column for each regression, with its coefficients within the block
    residuals: Floats  # further rows × b
    earlier_mean: Floats  # v, for the variables before the block


class _BlockRegressions:
    """The factorised regressions of one block.

    After whitening by the shared rows' Gram matrix, each is a ridge regression on the further rows Z. The
    earlier variables are partialled out of all of them at once, by the Cholesky factor of I + ZZᵀ. Its
    leading rows serve a variable with fewer rows.
    """

    def __init__(self, block: _Block, scatter: Floats, dofs: Floats) -> None:
        self.first = block.first
        self.end = block.end
        self.dofs = dofs[block.first : block.end]
        self.root = cholesky_root((block.gram + scatter[: block.end, : block.end]).T)
        # A missing value reaches only the later variables, which miss that row too.
        self.earlier, own = np.split(_solve(self.root, block.further_rows.T), [block.first])
        self.has_row = np.arange(len(block.further_rows))[:, None] < block.n_further
        self.row_root = capacitance_root(self.earlier.T @ self.earlier)
        self.partialled = _solve(self.row_root, own.T)
        self.inverse_roots = _ridge_inverse_roots(self.partialled, block.n_further)

    def gradient(self, mean: Floats) -> Floats:
        """Return the gradient in v of the block's log likelihood, the sum of −(ν / 2) log(1 + r² / q)."""
        regressions = self._through(mean)
        multiples = -self.dofs * regressions.ratios / regressions.residual_squares
        return self._combine(regressions, multiples[:, None])[:, 0]

    def whitening(self, mean: Floats) -> Floats:
        """Return the regressions through `mean` as rows, each scaled to a residual variance of 1."""
        regressions = self._through(mean)
        return self._combine(regressions, np.diag(np.sqrt(self.dofs / regressions.residual_squares))).T

    def _through(self, mean: Floats) -> _ThroughMean:
        """Return the regressions through `mean`, which is whitened in the same three steps as the data."""
        earlier_mean, own_mean = np.split(_solve(self.root, mean[: self.end]), [self.first])
        fitted = _solve(self.row_root, earlier_mean @ self.earlier)
        fitted_by_variable = fitted[:, None] * self.has_row
        partialled_means = own_mean - fitted_by_variable.T @ self.partialled
        whitened = (self.inverse_roots @ partialled_means[:, :, None])[:, :, 0]
        r = whitened.diagonal()
        before = np.tril(whitened, -1)
        q = earlier_mean @ earlier_mean - fitted @ fitted_by_variable + (before**2).sum(axis=1)
        ratios = r / q
        directions = np.eye(len(r)) - ratios[:, None] * before
        own = (directions[:, None] @ self.inverse_roots)[:, 0].T
        residuals = (self.partialled @ own) * self.has_row - fitted_by_variable * ratios
        return _ThroughMean(ratios, 1 + r * ratios, own, residuals, earlier_mean)

    def _combine(self, regressions: _ThroughMean, multiples: Floats) -> Floats:
        """Return a sum of the regressions for each column of `multiples` (b × any), unwhitened."""
        residuals = _solve(self.row_root, regressions.residuals @ multiples, transpose=True)
        earlier = (
            np.outer(regressions.earlier_mean, regressions.ratios @ multiples) + self.earlier @ residuals
        )
        return _solve(self.root, np.vstack([-earlier, regressions.own @ multiples]), transpose=True)


def _ridge_inverse_roots(values: Floats, counts: Ints) -> Floats:
    """Return L⁻¹ for each column j, where LLᵀ = I + XᵀX for X = values[:counts[j], :j + 1]."""
    size = len(counts)
    inverse_roots = np.zeros((size, size, size))
    gram = np.eye(size)
    summed = 0
    for width in range(size, 0, -1):
        rows = values[summed : counts[width - 1], :width]
        summed = counts[width - 1]
        gram = gram[:width, :width] + rows.T @ rows
        root = cholesky_root(gram.copy().T)
        inverse_roots[width - 1, :width, :width] = dtrtri(root, lower=1, overwrite_c=1)[0]
    return inverse_roots


def _solve(root: Floats, columns: Floats, *, transpose: bool = False) -> Floats:
    """Return L⁻¹ columns, or L⁻ᵀ columns, for the lower triangular `root` L."""
    if not columns.size:
        return columns
    return np.asarray(dtrtrs(root, columns, lower=1, trans=int(transpose))[0])
