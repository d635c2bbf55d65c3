"""The Gaussian process model: expected returns that drift smoothly through time."""

import math
from typing import Any

import numpy as np

from vbport.data.history import History
from vbport.errors import OptionError
from vbport.models.base import WishartModel
from vbport.models.prior import Prior
from vbport.models.regression import Regression, RegressorBlock, RegressorLabel, check_dense_model
from vbport.models.selection import STRONG_EVIDENCE, ScaleSearch
from vbport.numerics.arrays import Floats
from vbport.support.options import check_number

MAX_BASIS = 4000

# The basis's highest frequency, in units of 1 / length scale: for the fit, and for the search.
# The kernel's error is about exp(−cutoff² / 2).
_FIT_CUTOFF = 7.5
_SEARCH_CUTOFF = 4.0
_HALVINGS = 6
_MAX_HALVINGS = 9
_MIN_LENGTH_SCALE = 2.0


class GaussianProcess(WishartModel):
    """A model in which each asset's mean is a constant plus a squared-exponential Gaussian process in time.

    Parameters
    ----------
    length_scale : float, optional
        The periods over which the mean changes. By default it is chosen by evidence.
    amplitude : float, optional
        The size of the drift, whose covariance across assets is amplitude² × the prior's `col_cov`.
        By default it is chosen by evidence, and may be 0.
    prior, half_life, tail_dof, market : as for GaussianWishart. A Prior describes the constant.

    Examples
    --------
    >>> fit = VBPortfolio(GaussianProcess(length_scale=60)).fit(returns)
    """

    def __init__(
        self,
        length_scale: float | None = None,
        amplitude: float | None = None,
        *,
        prior: str | Prior = "default",
        half_life: float | None = None,
        tail_dof: float | None = None,
        market: Any = None,
    ) -> None:
        self.length_scale = length_scale
        self.amplitude = amplitude
        self.prior = prior
        self.half_life = half_life
        self.tail_dof = tail_dof
        self.market = market

    def _regress(
        self, history: History, horizon: int, cash_return: float, exogenous: RegressorBlock | None
    ) -> Regression:
        length = None
        if self.length_scale is not None:
            length = check_number("length_scale", self.length_scale, above=0)
        amplitude = None if self.amplitude is None else check_number("amplitude", self.amplitude, at_least=0)
        check_dense_model(history.values.shape[1])
        base = self._linear_regression(history, cash_return, exogenous)
        rows = len(history.values)
        if self.prior == "empirical" and self.market is None:
            base = base._replace(coef_mean=np.zeros(base.coef_mean.shape))
        if length is None or amplitude is None:
            search = ScaleSearch(base, lambda scale: time_basis(rows, scale, _SEARCH_CUTOFF), amplitude)
            min_gain = STRONG_EVIDENCE if self.prior in ("default", "long-run") else 0.0
            length, amplitude = search.choose(lambda: length or _best_length_scale(search, rows), min_gain)
            base = base._replace(noise_guess=search.noise)
        basis = time_basis(rows + horizon, length, _FIT_CUTOFF) if amplitude else np.empty((rows + 1, 0))
        count = basis.shape[1]
        labels = tuple(RegressorLabel("trend", None, i + 1) for i in range(count))
        block = RegressorBlock(labels, basis[:rows], basis[rows:].mean(axis=0))
        root = amplitude * np.eye(count + 1, count, -1)
        return base.extend(block, root, length_scale=length, amplitude=amplitude)


def time_basis(periods: int, length_scale: float, cutoff: float) -> Floats:
    """Return basis functions of time (periods × functions) for the squared-exponential kernel.

    The rows φ(t) satisfy φ(t)·φ(s) = exp(−(t − s)² / 2ℓ²). The functions are sines that vanish well outside
    the periods, with frequencies up to `cutoff` / ℓ: the Hilbert-space approximation.
    """
    margin = 0.5 * cutoff * length_scale
    span = periods - 1 + 2 * margin
    count = cutoff * span / (math.pi * length_scale)
    if min(count, periods) > MAX_BASIS:
        raise OptionError(
            f"a `length_scale` of {length_scale:g} over {periods:,} periods needs more than the limit of "
            f"{MAX_BASIS:,} basis functions. Use at least {2.5 * periods / MAX_BASIS:.3g}, or fewer rows."
        )
    times = np.arange(periods)
    if count > periods:  # The kernel matrix is smaller than the basis, so its own root serves.
        values, vectors = np.linalg.eigh(np.exp(-0.5 * (np.subtract.outer(times, times) / length_scale) ** 2))
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))
    frequencies = math.pi / span * np.arange(1, math.ceil(count) + 1)
    spectral_density = (
        math.sqrt(2 * math.pi) * length_scale * np.exp(-0.5 * (length_scale * frequencies) ** 2)
    )
    basis: Floats = np.sin(np.multiply.outer(times + margin, frequencies))
    basis *= np.sqrt(2 * spectral_density / span)
    return basis


def _best_length_scale(search: ScaleSearch, rows: int) -> float:
    """Choose the length scale by evidence.

    Halve from the whole history down, for longer while that helps, then look between the halvings.
    """
    lengths = [rows / 2**step for step in range(_MAX_HALVINGS + 1) if rows / 2**step >= _MIN_LENGTH_SCALE]
    best = search.best_of(lengths[:_HALVINGS])
    for shorter in lengths[_HALVINGS:]:
        if best != 2 * shorter or search.score(best)[0] <= 0:
            break
        best = search.best_of([best, shorter])
    return float(search.best_of([best, best * 2**0.5, best / 2**0.5]))
