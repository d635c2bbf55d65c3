"""Risk parity in CVaR: long positions whose contributions to CVaR are in proportion to given budgets.

They minimise CVaR(x) − Σ budget × log x, which Mehrotra's predictor-corrector interior-point method solves.
With probabilities q from 0 to 1 / tail_size that add up to 1, and marginal risks g = lossesᵀq, the conditions
are x g = budgets and losses x − threshold = over − under, where q under = (1 / tail_size − q) over = 0.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from vbport.numerics.arrays import Floats

_MAX_STEPS = 100


def cvar_parity(losses: Floats, tail_size: float, budgets: Floats) -> Floats | None:
    """Return the risk parity weights for the mean of the worst `tail_size` of `losses` (scenarios × assets).

    The budgets are positive and add up to 1, and so do the weights. Return None if some long portfolio has
    no positive CVaR.
    """
    periods, size = losses.shape
    scales = np.sqrt(np.einsum("ti,ti->i", losses, losses) / periods)
    if not scales.min() > 0:
        return None
    losses = losses / scales
    variables, slacks, threshold = _starting_point(losses, tail_size, budgets)
    assets = slice(size)
    under = slice(size, size + periods)
    over = slice(size + periods, None)
    for _ in range(_MAX_STEPS):
        products = variables * slacks
        complementarity = float(products[size:].sum())
        marginal_residual = variables[under] @ losses - slacks[assets]
        loss_residual = losses @ variables[assets] - threshold - slacks[over] + slacks[under]
        budget_error = np.abs(products[assets] / budgets - 1).max()
        error = max(budget_error, np.abs(marginal_residual).max(), np.abs(loss_residual).max())
        if complementarity < 1e-10 and error < 1e-7:
            positions = variables[assets] / scales
            return np.asarray(positions / positions.sum())
        if not variables[assets].max() < 1e8:
            break
        ratios = slacks / variables
        system = _ParityNewtonSystem(losses, ratios[assets], 1 / (ratios[under] + ratios[over]))
        if system.failed:
            break
        product_residual = np.append(budgets, np.zeros(2 * periods)) - products
        for is_predictor in (True, False):
            scaled = product_residual / variables
            position_step, probability_step, threshold_step = system.solve(
                scaled[assets] - marginal_residual, loss_residual + scaled[under] - scaled[over]
            )
            step = np.concatenate([position_step, probability_step, -probability_step])
            slack_step = scaled - ratios * step
            length = 1 / max(1.0, -float(min((step / variables).min(), (slack_step / slacks).min())) / 0.99)
            if is_predictor:
                predicted = float((variables + length * step)[size:] @ (slacks + length * slack_step)[size:])
                centring = max((predicted / complementarity) ** 3 * complementarity, 1e-11)
                product_residual[size:] += centring / (2 * periods)
                product_residual[size:] -= length * (step * slack_step)[size:]
        variables = variables + length * step
        slacks = slacks + length * slack_step
        threshold = threshold + length * threshold_step
    return None


def _starting_point(losses: Floats, tail_size: float, budgets: Floats) -> tuple[Floats, Floats, float]:
    """Return the variables (x, q, 1 / tail_size − q), their slacks (g, under, over), and the threshold."""
    periods = len(losses)
    positions = np.sqrt(budgets)
    positions /= 2 * (float((losses @ positions).std()) or 1.0)
    portfolio_losses = losses @ positions
    rank = periods - 1 - int(tail_size)
    threshold = float(np.partition(portfolio_losses, rank)[rank])
    probabilities = np.full(periods, 1 / periods)
    under = np.maximum(threshold - portfolio_losses, 0) + 0.3
    over = np.maximum(portfolio_losses - threshold, 0) + 0.03
    variables = np.concatenate([positions, probabilities, 1 / tail_size - probabilities])
    return variables, np.concatenate([budgets / positions, under, over]), threshold


class _ParityNewtonSystem:
    """The Newton equations of one iteration, factorised over assets or scenarios, whichever are fewer.

    barrier dx + lossesᵀ dq = position_residual
    dq = scenario_weights (losses dx − d threshold + loss_residual), with Σ dq = 0
    """

    def __init__(self, losses: Floats, barrier: Floats, scenario_weights: Floats) -> None:
        self.normalised_weights = scenario_weights / scenario_weights.sum()
        self.row_scales = np.sqrt(scenario_weights)
        self.column_scales = 1 / np.sqrt(barrier)
        self.mean_losses = self.normalised_weights @ losses
        rows = (losses - self.mean_losses) * self.row_scales[:, None] * self.column_scales
        self.rows = rows
        self.is_wide = rows.shape[1] > len(rows)
        matrix = rows @ rows.T if self.is_wide else rows.T @ rows
        matrix.flat[:: len(matrix) + 1] += 1.0
        self.factor, self.failed = dpotrf(matrix.T, overwrite_a=True, clean=False)

    def solve(self, position_residual: Floats, loss_residual: Floats) -> tuple[Floats, Floats, float]:
        """Return the steps in the positions, the probabilities and the threshold."""
        rows = self.rows
        mean_residual = float(self.normalised_weights @ loss_residual)
        position_residual = position_residual * self.column_scales
        loss_residual = (loss_residual - mean_residual) * self.row_scales
        if self.is_wide:
            probability_step = dpotrs(self.factor, rows @ position_residual + loss_residual)[0]
            position_step = position_residual - probability_step @ rows
        else:
            position_step = dpotrs(self.factor, position_residual - loss_residual @ rows)[0]
            probability_step = rows @ position_step + loss_residual
        position_step = position_step * self.column_scales
        probability_step = probability_step * self.row_scales
        probability_step = probability_step - self.normalised_weights * probability_step.sum()
        return position_step, probability_step, float(self.mean_losses @ position_step) + mean_residual
