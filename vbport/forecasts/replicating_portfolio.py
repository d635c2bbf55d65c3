"""The replicating portfolio of a return series, such as an index, from what may be fewer rows than assets.

It is a ridge regression that shrinks towards equal weights. Leave-one-out error chooses the penalty, and
whether weights may be negative: most indices are long only, and knowing so is worth many rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from vbport.numerics.arrays import Bools, Floats

# Ridge penalties, as multiples of an average asset's sum of squares.
_PENALTIES = np.append([1e4, 1e2], 10.0 ** np.arange(1.0, -7.1, -0.5))
_NEWTON_STEPS = 25
_MAX_GREEDY_ASSETS = 20  # An exact replication by this many assets is looked for directly.
_ROUNDING = 1e-18  # of the series' sum of squares
# Short weights must cut the loss to this fraction, or chance would often choose them.
_SHORT_LOSS_RATIO = 0.9


class ReplicatingPortfolio(NamedTuple):
    """The weights that replicate a series, and their out-of-sample errors."""

    mix: Floats  # the weight of each asset
    errors: Floats  # the leave-one-out error in each row

    @property
    def loss(self) -> float:
        """The sum of the squared leave-one-out errors."""
        return float(self.errors @ self.errors)


def fit_replicating_portfolio(values: Floats, series: Floats) -> ReplicatingPortfolio:
    """Fit the portfolio of `values` (rows × assets, no NaN) that best tracks `series`.

    A constant difference in return counts as no error.
    """
    values = values - values.mean(axis=0)
    series = series - series.mean()
    if np.abs(series).max() < 1e-14:
        return ReplicatingPortfolio(np.zeros(values.shape[1]), np.zeros(len(series)))
    exact = _exact_replication(values, series, _select_greedily(values, series))
    if exact is not None:
        return exact
    market = values.mean(axis=1)
    prior_weight = float(market @ series) / (float(market @ market) or 1.0) / values.shape[1]
    long = _best_on_path(_regularisation_path(values, series, prior_weight, long_only=True))
    signed = _best_on_path(_regularisation_path(values, series, prior_weight, long_only=False))
    best = signed if signed.loss < _SHORT_LOSS_RATIO * long.loss else long
    if best.loss < 1e-6 * (series @ series):
        return _exact_replication(values, series, best.mix != 0) or best
    return best


def _select_greedily(values: Floats, series: Floats) -> Bools:
    """Select a few assets by forward selection: each best explains what the earlier ones leave."""
    chosen = np.zeros(values.shape[1], dtype=bool)
    residual = series
    squared_norms = np.einsum("ti,ti->i", values, values)
    basis = np.zeros((0, len(series)))
    floor = 1e-10 * squared_norms
    for _ in range(min(_MAX_GREEDY_ASSETS, len(series) // 2)):
        gains = np.divide(
            (residual @ values) ** 2,
            squared_norms,
            out=np.zeros(len(squared_norms)),
            where=squared_norms > floor,
        )
        if not gains.max() > _ROUNDING * (series @ series):
            break
        best = gains.argmax()
        chosen[best] = True
        direction = values[:, best] - basis @ values[:, best] @ basis
        direction /= np.linalg.norm(direction)
        basis = np.vstack([basis, direction])
        residual = residual - (residual @ direction) * direction
        squared_norms = squared_norms - (direction @ values) ** 2
    return chosen


def _exact_replication(values: Floats, series: Floats, chosen: Bools) -> ReplicatingPortfolio | None:
    """Return the portfolio of the `chosen` assets that equals the series, or None.

    It must have fewer assets than it would take to interpolate any series.
    """
    if not 0 < chosen.sum() < len(series) - 1:
        return None
    mix = np.zeros(len(chosen))
    mix[chosen] = np.linalg.lstsq(values[:, chosen], series, rcond=None)[0]
    mix[np.abs(mix) < 1e-10 * np.abs(mix).max()] = 0.0
    residual = series - values @ mix
    if residual @ residual <= _ROUNDING * (series @ series):
        return ReplicatingPortfolio(mix, np.zeros(len(series)))
    return None


def _best_on_path(path: Iterator[ReplicatingPortfolio]) -> ReplicatingPortfolio:
    """Return the portfolio of lowest loss on the path, stopping when two steps in a row gain nothing.

    The path starts flat, so three steps are always taken.
    """
    best = next(path)
    stalled = -2
    for portfolio in path:
        stalled = min(stalled, 0) if portfolio.loss < 0.995 * best.loss else stalled + 1
        if portfolio.loss < best.loss:
            best = portfolio
        if stalled == 2:
            break
    return best


def _regularisation_path(
    values: Floats, series: Floats, prior_weight: float, long_only: bool
) -> Iterator[ReplicatingPortfolio]:
    """Yield the minimisers of |series − values mix|² + penalty |mix − prior_weight|², for falling penalties.

    Each is solved in the dual, where mix = prior_weight + valuesᵀ multipliers, clipped at 0 if `long_only`.
    A Newton step there is one ridge regression on the assets that are above 0.
    """
    unit = float(np.vdot(values, values)) / values.shape[1] or 1.0
    multipliers = np.zeros(len(series))
    floor = 0.0 if long_only else -np.inf

    def dual(multipliers: Floats, penalty: float) -> float:
        mix = np.maximum(prior_weight + multipliers @ values, floor)
        return float(0.5 * (penalty * multipliers @ multipliers + mix @ mix) - series @ multipliers)

    for penalty in unit * _PENALTIES:
        for _ in range(_NEWTON_STEPS):
            active = prior_weight + multipliers @ values > floor
            ridge = _Ridge(values if active.all() else values[:, active], penalty)
            step = ridge.multipliers(series - prior_weight * ridge.values.sum(axis=1)) - multipliers
            if ((prior_weight + (multipliers + step) @ values > floor) == active).all():
                multipliers = multipliers + step
                break
            dual_value = dual(multipliers, penalty)
            for halvings in range(30):  # a backtracking line search
                trial = multipliers + 0.5**halvings * step
                if dual(trial, penalty) < dual_value:
                    multipliers = trial
                    break
        else:  # Newton's method did not converge, so the path ends, unless it would be empty.
            if penalty < unit * _PENALTIES[0]:
                return
        mix = np.maximum(prior_weight + multipliers @ values, floor)
        yield ReplicatingPortfolio(mix, penalty * multipliers / ridge.one_minus_leverage())


class _Ridge:
    """A ridge regression on centred columns, through the smaller of its two Gram matrices."""

    def __init__(self, values: Floats, penalty: float) -> None:
        self.values = values
        self.penalty = penalty
        self.uses_row_gram = values.shape[1] >= len(values)
        gram = values @ values.T if self.uses_row_gram else values.T @ values
        if self.uses_row_gram:
            # Centring leaves a direction with no variance, which would make each row seem to predict itself.
            gram += 1e3 * (gram.trace() + penalty) / len(gram)
        gram.flat[:: len(gram) + 1] += penalty
        self.root = np.linalg.cholesky(gram)

    def multipliers(self, series: Floats) -> Floats:
        """Return the dual solution for `series`: the residuals over the penalty."""
        if self.uses_row_gram:
            return np.asarray(cho_solve((self.root.T, False), series, check_finite=False))
        if len(self.root):
            series = series - self.values @ cho_solve((self.root.T, False), series @ self.values)
        return series / self.penalty

    def one_minus_leverage(self) -> Floats:
        """Return 1 − each row's leverage. A residual over this is the leave-one-out error."""
        if self.uses_row_gram:
            inverse = lapack.dtrtri(self.root.T)[0]
            return np.asarray(self.penalty * np.einsum("ts,ts->t", inverse, inverse))
        whitened = solve_triangular(self.root, self.values.T, lower=True) if len(self.root) else self.values.T
        return np.maximum(1 - 1 / len(self.values) - np.einsum("it,it->t", whitened, whitened), 1e-12)
