"""Pairwise-complete covariances: each pair of assets is estimated from the rows that both have.

`centred` (rows × assets) is 0 where a return is missing, and `observed` is 0 there and 1 elsewhere.
"""

import numpy as np
from scipy.linalg import eigh, qr

from vbport.forecasts.scenarios import unit_columns
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.memory import check_dense, check_fits
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.numerics.woodbury import is_high_dimensional

_PEAK_MATRICES = 10


def pairwise_risk(centred: Floats, observed: Floats, volatilities: Floats) -> Risk:
    """Return the covariance with these `volatilities` and the pairwise-complete correlations.

    Correlations from different rows may contradict each other, so negative eigenvalues are clipped to 0.
    With n rows and g short histories their rank is at most n + 2g, which the low-rank form keeps to.
    """
    rows, size = centred.shape
    remedy = ", or VBPortfolio"
    if is_high_dimensional(rows, size):
        complete = _is_complete(centred, observed)
        short = int(np.count_nonzero(~complete))
        if is_high_dimensional(rows + 2 * short, size):
            check_fits("the number of short histories", short, _PEAK_MATRICES * size, remedy)
            return LowRankRisk(np.zeros(size), _low_rank_root(centred, observed, complete) * volatilities)
    check_dense("a sample covariance of unequal histories", size, _PEAK_MATRICES, remedy=remedy)
    correlation = _correlations(centred, observed, slice(None))
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues[0] < 0:
        root = unit_columns((vectors * np.sqrt(np.maximum(eigenvalues, 0.0))).T)
        correlation = root.T @ root
    return DenseRisk(correlation * np.outer(volatilities, volatilities))


def sampling_variance(centred: Floats, observed: Floats) -> float:
    """Return the sum of the sampling variances of all the covariances, for Ledoit-Wolf shrinkage."""
    complete = _is_complete(centred, observed)
    squares = centred**2
    rows = len(centred)
    shared_rows = np.maximum(observed[:, ~complete].T @ observed, 1.0)
    fourth = squares[:, ~complete].T @ squares / shared_rows
    second = centred[:, ~complete].T @ centred / shared_rows
    row_squares = squares @ complete
    block = centred[:, complete]
    gram = block @ block.T if block.shape[1] > rows else block.T @ block
    among_complete = (row_squares @ row_squares - np.vdot(gram, gram) / rows) / rows**2
    # A pair of a short and a complete history appears once in these rows, but twice in the matrix.
    multiplicity = np.where(complete, 2.0, 1.0)
    return float(among_complete + ((fourth - second**2) / shared_rows).sum(axis=0) @ multiplicity)


def _is_complete(centred: Floats, observed: Floats) -> Bools:
    """Whether each asset has a return in every row, and varies."""
    return np.asarray(observed.all(axis=0) & centred.any(axis=0))


def _correlations(centred: Floats, observed: Floats, chosen: Bools | slice) -> Floats:
    """Return the `chosen` rows of the correlation matrix. A pair with too few shared rows gets 0."""
    own = (centred[:, chosen] ** 2).T @ observed
    assets = np.arange(centred.shape[1])
    # Each asset's sum of squares is taken over the rows that it shares with the other.
    other = own.T if len(own) == len(assets) else observed[:, chosen].T @ centred**2
    norms = np.sqrt(own * other)
    usable = (norms > 0) & (observed[:, chosen].T @ observed > 2)
    identity = assets[chosen, None] == assets
    products = centred[:, chosen].T @ centred
    return np.asarray(np.divide(products, norms, out=identity.astype(float), where=usable))


def _low_rank_root(centred: Floats, observed: Floats, complete: Bools) -> Floats:
    """Return factors F (rank × assets) of the repaired correlation matrix FᵀF, without forming it.

    The complete assets are reduced to an orthonormal basis of small dimension, where eigenvalues are clipped.
    """
    short = _correlations(centred, observed, ~complete)
    rows = len(centred)
    spanning = np.vstack([unit_columns(centred[:, complete]), short[:, complete]])
    basis, coordinates = qr(spanning.T, mode="economic", overwrite_a=True, check_finite=False)
    own = coordinates[:, :rows]
    cross = coordinates[:, rows:]
    small = np.block([[own @ own.T, cross], [cross.T, short[:, ~complete]]])
    eigenvalues, vectors = eigh(small, driver="evd", check_finite=False)
    kept = (vectors[:, eigenvalues > 0] * np.sqrt(eigenvalues[eigenvalues > 0])).T
    root = np.empty((len(kept), len(complete)))
    root[:, complete] = kept[:, : len(own)] @ basis.T
    root[:, ~complete] = kept[:, len(own) :]
    return unit_columns(root)
