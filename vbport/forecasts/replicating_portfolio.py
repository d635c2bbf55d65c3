"""The mix of many assets that best predicts one series, from what may be far fewer rows.

It is a ridge regression that shrinks towards equal weights. The error on rows left out chooses the penalty,
and whether weights may be negative: most indices are long only, and knowing so is worth many rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from vbport.numerics.arrays import Bools, Floats

# As multiples of an average asset's sum of squares.
_PENALTIES = np.append([1e4, 1e2], 10.0 ** np.arange(1.0, -7.1, -0.5))
_NEWTON_STEPS = 25
_FEW = 20  # An exact mix of this many assets is looked for directly.
_ROUNDING = 1e-18  # of the series' sum of squares
# Short weights must cut the error by this much, or chance would often choose them.
_SHORTS_MUST_LEAVE = 0.9


class Replica(NamedTuple):
    mix: Floats
    errors: Floats  # in each row, had it been left out of the fit

    @property
    def loss(self) -> float:
        return float(self.errors @ self.errors)


def fit_replica(values: Floats, series: Floats) -> Replica:
    """`values` is rows × assets, with no NaN. A constant lead or lag counts as no error."""
    values, series = values - values.mean(axis=0), series - series.mean()
    if np.abs(series).max() < 1e-14:
        return Replica(np.zeros(values.shape[1]), np.zeros(len(series)))
    if (exact := _exactly(values, series, _pursue(values, series))) is not None:
        return exact
    market = values.mean(axis=1)
    centre = float(market @ series) / (float(market @ market) or 1.0) / values.shape[1]
    long, signed = (_best(_path(values, series, centre, long_only)) for long_only in (True, False))
    best = signed if signed.loss < _SHORTS_MUST_LEAVE * long.loss else long
    if best.loss < 1e-6 * (series @ series):
        return _exactly(values, series, best.mix != 0) or best
    return best


def _pursue(values: Floats, series: Floats) -> Bools:
    """A few assets, each in turn the one that explains most of what the others leave."""
    chosen, left = np.zeros(values.shape[1], dtype=bool), series
    lengths = np.einsum("ti,ti->i", values, values)
    basis, floor = np.zeros((0, len(series))), 1e-10 * lengths
    for _ in range(min(_FEW, len(series) // 2)):
        gains = np.divide((left @ values) ** 2, lengths, out=np.zeros(len(lengths)), where=lengths > floor)
        if not gains.max() > _ROUNDING * (series @ series):
            break
        chosen[best := gains.argmax()] = True
        direction = values[:, best] - basis @ values[:, best] @ basis
        direction /= np.linalg.norm(direction)
        basis, left = np.vstack([basis, direction]), left - (left @ direction) * direction
        lengths = lengths - (direction @ values) ** 2
    return chosen


def _exactly(values: Floats, series: Floats, among: Bools) -> Replica | None:
    """The mix of these assets that is the series, if there is one and it is no mere interpolation."""
    if not 0 < among.sum() < len(series) - 1:
        return None
    mix = np.zeros(len(among))
    mix[among] = np.linalg.lstsq(values[:, among], series, rcond=None)[0]
    mix[np.abs(mix) < 1e-10 * np.abs(mix).max()] = 0.0
    left = series - values @ mix
    return Replica(mix, np.zeros(len(series))) if left @ left <= _ROUNDING * (series @ series) else None


def _best(path: Iterator[Replica]) -> Replica:
    """Follow the path until two steps in a row bring nothing. It starts flat, so three are always taken."""
    best, idle = next(path), -2
    for replica in path:
        idle = min(idle, 0) if replica.loss < 0.995 * best.loss else idle + 1
        best = replica if replica.loss < best.loss else best
        if idle == 2:
            break
    return best


def _path(values: Floats, series: Floats, centre: float, long_only: bool) -> Iterator[Replica]:
    """The least |series − values mix|² + penalty |mix − centre|², for ever lower penalties.

    It is solved in the dual, where mix = centre + valuesᵀ prices, cut off at 0 if `long_only`. Newton's
    method there is one ridge regression on the assets that are above 0.
    """
    unit = float(np.vdot(values, values)) / values.shape[1] or 1.0
    prices, floor = np.zeros(len(series)), 0.0 if long_only else -np.inf

    def dual(prices: Floats, penalty: float) -> float:
        mix = np.maximum(centre + prices @ values, floor)
        return float(0.5 * (penalty * prices @ prices + mix @ mix) - series @ prices)

    for penalty in unit * _PENALTIES:
        for _ in range(_NEWTON_STEPS):
            active = centre + prices @ values > floor
            ridge = _Ridge(values if active.all() else values[:, active], penalty)
            step = ridge.prices(series - centre * ridge.values.sum(axis=1)) - prices
            if ((centre + (prices + step) @ values > floor) == active).all():
                prices = prices + step
                break
            level = dual(prices, penalty)
            halvings = (0.5**count for count in range(30))
            prices = prices + step * next(
                (t for t in halvings if dual(prices + t * step, penalty) < level), 0
            )
        else:
            if penalty < unit * _PENALTIES[0]:
                return
        yield Replica(np.maximum(centre + prices @ values, floor), penalty * prices / ridge.unexplained())


class _Ridge:
    """A ridge regression on centred columns, through the smaller of its two Gram matrices."""

    def __init__(self, values: Floats, penalty: float) -> None:
        self.values, self.penalty, self.is_wide = values, penalty, values.shape[1] >= len(values)
        gram = values @ values.T if self.is_wide else values.T @ values
        if self.is_wide:
            # Centring leaves a direction with no variance, which would make each row seem to predict itself.
            gram += 1e3 * (gram.trace() + penalty) / len(gram)
        gram.flat[:: len(gram) + 1] += penalty
        self.root = np.linalg.cholesky(gram)

    def prices(self, series: Floats) -> Floats:
        """The residuals over the penalty."""
        if self.is_wide:
            return np.asarray(cho_solve((self.root.T, False), series, check_finite=False))
        if len(self.root):
            series = series - self.values @ cho_solve((self.root.T, False), series @ self.values)
        return series / self.penalty

    def unexplained(self) -> Floats:
        """1 − each row's leverage. A residual over this is the error with that row left out."""
        if self.is_wide:
            inverse = lapack.dtrtri(self.root.T)[0]
            return np.asarray(self.penalty * np.einsum("ts,ts->t", inverse, inverse))
        whitened = solve_triangular(self.root, self.values.T, lower=True) if len(self.root) else self.values.T
        return np.maximum(1 - 1 / len(self.values) - np.einsum("it,it->t", whitened, whitened), 1e-12)
