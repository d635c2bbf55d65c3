"""Long positions whose shares of the risk are the given budgets, which are positive and add up to 1.

For a convex measure that grows with the scale, those minimise the measure − Σ budget × log(position).
Each function gives None where there is no minimum: where some long portfolio has no risk.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import LinearOperator, cg

from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk

_MAX_STEPS = 100


def variance_parity(risk: Risk, assets: Ints, budgets: Floats) -> Floats | None:
    """Newton's method on ½ xᵀΣx − Σ budget × log x, over these assets."""
    if isinstance(risk, LowRankRisk):
        part = LowRankRisk(risk.specific[assets], risk.factors[:, assets], risk.signs)
        times, variances, matrix = part.times, part.diagonal(), None
    else:
        matrix = risk.block(assets)
        times, variances = DenseRisk(matrix).times, matrix.diagonal()
    if not variances.min() > 0:
        return None
    positions = np.sqrt(budgets / variances)
    if not (variance := float(positions @ times(positions))) > 1e-14:
        return None
    positions /= np.sqrt(variance)
    # Each position's best answer to the others brings small budgets to their own order of size.
    others = times(positions) - variances * positions
    positions = np.sqrt(positions * 2 * budgets / (np.sqrt(others**2 + 4 * variances * budgets) + others))
    for _ in range(_MAX_STEPS):
        marginal = times(positions)
        pull, barrier = budgets / positions - marginal, budgets / positions**2
        if np.abs(pull * positions / (budgets + 1e-4)).max() < 1e-11:
            return positions / positions.sum()
        if matrix is None:
            step = _iterate(part, barrier, pull)
        else:
            factor, failed = dpotrf(matrix + np.diag(barrier), overwrite_a=True, clean=False)
            if failed:
                return None
            step = dpotrs(factor, pull)[0]
        shares = step / positions
        length = min(1.0, 0.9 / max(-float(shares.min()), 1e-9))
        if np.abs(shares).max() > 0.1:
            slope, curve, promise = step @ marginal, step @ times(step), 1e-4 * (step @ pull)
            while length * (slope + length * curve / 2 + promise) > budgets @ np.log1p(length * shares):
                length /= 2
        elif np.abs(shares).max() < 1e-9:
            return (positions + step) / (positions + step).sum()
        positions = positions + length * step
    return None


def _iterate(risk: Risk, barrier: Floats, pull: Floats) -> Floats:
    shape = (len(pull), len(pull))
    hessian = LinearOperator(shape, lambda x: risk.times(x) + barrier * x, dtype=float)
    scales = barrier + risk.diagonal()
    return np.asarray(
        cg(hessian, pull, rtol=1e-8, M=LinearOperator(shape, lambda x: x / scales, dtype=float))[0]
    )


def cvar_parity(losses: Floats, count: float, budgets: Floats) -> Floats | None:
    """Mehrotra's interior-point method, for the mean of the worst `count` of `losses` (scenarios × assets).

    With odds q from 0 to 1 / count that add up to 1, and margins g = lossesᵀq, it solves x g = budgets and
    losses x − edge = over − under, where q under = (1 / count − q) over = 0.
    """
    periods, size = losses.shape
    spreads = np.sqrt(np.einsum("ti,ti->i", losses, losses) / periods)
    if not spreads.min() > 0:
        return None
    losses = losses / spreads
    positions = np.sqrt(budgets)
    positions /= 2 * (float((losses @ positions).std()) or 1.0)
    lost = losses @ positions
    edge = float(np.partition(lost, periods - 1 - int(count))[periods - 1 - int(count)])
    # Each entry of `left` is paired with one of `right`: (x, g), (q, under) and (1 / count − q, over).
    odds = np.full(periods, 1 / periods)
    left = np.concatenate([positions, odds, 1 / count - odds])
    right = np.concatenate(
        [budgets / positions, np.maximum(edge - lost, 0) + 0.3, np.maximum(lost - edge, 0) + 0.03]
    )
    own, low, high = slice(size), slice(size, size + periods), slice(size + periods, None)
    for _ in range(_MAX_STEPS):
        products = left * right
        slack = float(products[size:].sum())
        margin_miss = left[low] @ losses - right[own]
        loss_miss = losses @ left[own] - edge - right[high] + right[low]
        miss = max(
            np.abs(products[own] / budgets - 1).max(), np.abs(margin_miss).max(), np.abs(loss_miss).max()
        )
        if slack < 1e-10 and miss < 1e-7:
            return np.asarray(left[own] / spreads / (left[own] / spreads).sum())
        if not left[own].max() < 1e8:
            break
        ratios = right / left
        system = _Newton(losses, ratios[own], 1 / (ratios[low] + ratios[high]))
        if system.failed:
            break
        wanted = np.append(budgets, np.zeros(2 * periods)) - products
        for is_final in (False, True):
            pulls = wanted / left
            moved, tilted, shift = system.solve(
                pulls[own] - margin_miss, loss_miss + pulls[low] - pulls[high]
            )
            step = np.concatenate([moved, tilted, -tilted])
            answer = pulls - ratios * step
            length = 1 / max(1.0, -float(min((step / left).min(), (answer / right).min())) / 0.99)
            if not is_final:
                hoped = float((left + length * step)[size:] @ (right + length * answer)[size:])
                wanted[size:] += max((hoped / slack) ** 3 * slack, 1e-11) / (2 * periods)
                wanted[size:] -= length * (step * answer)[size:]
        left, right, edge = left + length * step, right + length * answer, edge + length * shift
    return None


class _Newton:
    """barrier dx + lossesᵀ dq = pull, and dq = ease (losses dx − d edge + miss), with Σ dq = 0."""

    def __init__(self, losses: Floats, barrier: Floats, ease: Floats) -> None:
        self.shares, self.roots, self.scales = ease / ease.sum(), np.sqrt(ease), 1 / np.sqrt(barrier)
        self.centre = self.shares @ losses
        self.rows = rows = (losses - self.centre) * self.roots[:, None] * self.scales
        self.is_wide = rows.shape[1] > len(rows)
        matrix = rows @ rows.T if self.is_wide else rows.T @ rows
        matrix.flat[:: len(matrix) + 1] += 1.0
        self.factor, self.failed = dpotrf(matrix.T, overwrite_a=True, clean=False)

    def solve(self, pull: Floats, miss: Floats) -> tuple[Floats, Floats, float]:
        rows, level = self.rows, float(self.shares @ miss)
        pull, miss = pull * self.scales, (miss - level) * self.roots
        if self.is_wide:
            tilted = dpotrs(self.factor, rows @ pull + miss)[0]
            moved = pull - tilted @ rows
        else:
            moved = dpotrs(self.factor, pull - miss @ rows)[0]
            tilted = rows @ moved + miss
        moved, tilted = moved * self.scales, tilted * self.roots
        return moved, tilted - self.shares * tilted.sum(), float(self.centre @ moved) + level
