"""Covariances from the rows that each pair of assets shares. `centred` is 0 wherever `seen` is."""

import numpy as np
from scipy.linalg import eigh, qr

from vbport.forecasts.scenarios import unit_columns
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.memory import check_dense, check_fits
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.numerics.woodbury import is_high_dimensional

_MATRICES = 10


def pairwise_risk(centred: Floats, seen: Floats, spreads: Floats) -> Risk:
    """Correlations from different rows may contradict each other, so negative eigenvalues are cut off.

    With n rows and g short histories the correlations have rank n + 2g at most, and a wide risk keeps to it.
    """
    (rows, size), remedy = centred.shape, ", or VBPortfolio"
    if is_high_dimensional(rows, size):
        whole = _is_whole(centred, seen)
        if is_high_dimensional(rows + 2 * (short := int(np.count_nonzero(~whole))), size):
            check_fits("the number of short histories", short, _MATRICES * size, remedy)
            return LowRankRisk(np.zeros(size), _wide_root(centred, seen, whole) * spreads)
    check_dense("a sample covariance of unequal histories", size, _MATRICES, remedy=remedy)
    correlation = _correlations(centred, seen, slice(None))
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues[0] < 0:
        root = unit_columns((vectors * np.sqrt(np.maximum(eigenvalues, 0.0))).T)
        correlation = root.T @ root
    return DenseRisk(correlation * np.outer(spreads, spreads))


def sampling_variance(centred: Floats, seen: Floats) -> float:
    """The variances of all the covariances' estimates, summed."""
    whole, squares, rows = _is_whole(centred, seen), centred**2, len(centred)
    shared = np.maximum(seen[:, ~whole].T @ seen, 1.0)
    fourth, second = squares[:, ~whole].T @ squares / shared, centred[:, ~whole].T @ centred / shared
    lengths, block = squares @ whole, centred[:, whole]
    gram = block @ block.T if block.shape[1] > rows else block.T @ block
    among_whole = (lengths @ lengths - np.vdot(gram, gram) / rows) / rows**2
    return float(among_whole + ((fourth - second**2) / shared).sum(axis=0) @ (1.0 + whole))


def _is_whole(centred: Floats, seen: Floats) -> Bools:
    return np.asarray(seen.all(axis=0) & centred.any(axis=0))


def _correlations(centred: Floats, seen: Floats, chosen: Bools | slice) -> Floats:
    """The rows of the correlation matrix for these assets. A pair that shares too little gets 0."""
    own, assets = (centred[:, chosen] ** 2).T @ seen, np.arange(centred.shape[1])
    sizes = np.sqrt(own * (own.T if len(own) == len(assets) else seen[:, chosen].T @ centred**2))
    usable = (sizes > 0) & (seen[:, chosen].T @ seen > 2)
    alone = assets[chosen, None] == assets
    return np.asarray(np.divide(centred[:, chosen].T @ centred, sizes, out=1.0 * alone, where=usable))


def _wide_root(centred: Floats, seen: Floats, whole: Bools) -> Floats:
    """The mended correlations' factors, from their eigenvalues in a basis of the whole assets' side."""
    short, rows = _correlations(centred, seen, ~whole), len(centred)
    spanning = np.vstack([unit_columns(centred[:, whole]), short[:, whole]])
    basis, coordinates = qr(spanning.T, mode="economic", overwrite_a=True, check_finite=False)
    own, across = coordinates[:, :rows], coordinates[:, rows:]
    small = np.block([[own @ own.T, across], [across.T, short[:, ~whole]]])
    eigenvalues, vectors = eigh(small, driver="evd", check_finite=False)
    kept = (vectors[:, eigenvalues > 0] * np.sqrt(eigenvalues[eigenvalues > 0])).T
    root = np.empty((len(kept), len(whole)))
    root[:, whole], root[:, ~whole] = kept[:, : len(own)] @ basis.T, kept[:, len(own) :]
    return unit_columns(root)
