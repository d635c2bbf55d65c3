"""Risk parity in variance: long positions whose risk contributions are in proportion to given budgets.

They minimise ½ xᵀΣx − Σ budget × log x, which Newton's method solves.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import LinearOperator, cg

from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk

_MAX_STEPS = 100


def variance_parity(risk: Risk, assets: Ints, budgets: Floats) -> Floats | None:
    """Return the risk parity weights of `assets`, or None if some long portfolio of them has no variance.

    The budgets are positive and add up to 1, and so do the weights.
    """
    covariance: Risk
    if isinstance(risk, LowRankRisk):
        matrix = None
        covariance = LowRankRisk(risk.specific[assets], risk.factors[:, assets], risk.signs)
    else:
        matrix = risk.block(assets)
        covariance = DenseRisk(matrix)
    positions = _initial_positions(covariance, budgets)
    if positions is None:
        return None
    for _ in range(_MAX_STEPS):
        marginal_risk = covariance.times(positions)
        residual = budgets / positions - marginal_risk
        barrier_curvature = budgets / positions**2
        if np.abs(residual * positions / (budgets + 1e-4)).max() < 1e-11:
            return positions / positions.sum()
        if matrix is None:
            step = _conjugate_gradient_step(covariance, barrier_curvature, residual)
        else:
            factor, failed = dpotrf(matrix + np.diag(barrier_curvature), overwrite_a=True, clean=False)
            if failed:
                return None
            step = dpotrs(factor, residual)[0]
        relative_step = step / positions
        largest = np.abs(relative_step).max()
        length = min(1.0, 0.9 / max(-float(relative_step.min()), 1e-9))
        if largest > 0.1:
            # Backtrack until Armijo's condition holds.
            slope = step @ marginal_risk
            curvature = step @ covariance.times(step)
            margin = 1e-4 * (step @ residual)
            while length * (slope + length * curvature / 2 + margin) > budgets @ np.log1p(
                length * relative_step
            ):
                length /= 2
        elif largest < 1e-9:
            return (positions + step) / (positions + step).sum()
        positions = positions + length * step
    return None


def _initial_positions(covariance: Risk, budgets: Floats) -> Floats | None:
    """Return a start for Newton's method, or None if it or any asset has no variance."""
    variances = covariance.diagonal()
    if not variances.min() > 0:
        return None
    positions = np.sqrt(budgets / variances)
    variance = float(positions @ covariance.times(positions))
    if not variance > 1e-14:
        return None
    positions /= np.sqrt(variance)
    # A damped step of coordinate descent brings small budgets to their own order of size.
    others = covariance.times(positions) - variances * positions
    return np.sqrt(positions * 2 * budgets / (np.sqrt(others**2 + 4 * variances * budgets) + others))


def _conjugate_gradient_step(covariance: Risk, barrier_curvature: Floats, residual: Floats) -> Floats:
    """Solve (Σ + diag(barrier_curvature)) step = residual, without forming Σ."""
    shape = (len(residual), len(residual))
    hessian = LinearOperator(shape, lambda x: covariance.times(x) + barrier_curvature * x, dtype=float)
    diagonal = barrier_curvature + covariance.diagonal()
    preconditioner = LinearOperator(shape, lambda x: x / diagonal, dtype=float)
    return np.asarray(cg(hessian, residual, rtol=1e-8, M=preconditioner)[0])
