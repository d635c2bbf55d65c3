"""Signals in a forecast: estimating each one's information coefficient, and shifting the mean by its scores.

The mean of asset i moves by σ_i Σ_k γ_k z_ki, for volatility σ, information coefficients γ and z-scores z.
"""

from collections.abc import Hashable, Mapping
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from vbport.data.history import History
from vbport.data.signal_scores import UNNAMED_SIGNAL, standard_scores
from vbport.errors import DataWarning, OptionError
from vbport.numerics.arrays import Floats
from vbport.numerics.newey_west import newey_west_covariance, newey_west_lags
from vbport.support.options import check_option, list_names, suggest
from vbport.support.warning import warn

# The prior is spike and slab: γ is 0 or, as likely, normal with this standard deviation.
_SLAB_STD = 0.05
_MIN_DATES = 12
_MAX_ESTIMATED = 12  # The posterior averages over every subset of them.


class SignalEstimates(NamedTuple):
    """The signals' current z-scores, with the information coefficient of each."""

    names: list[Hashable]
    coefficients: Floats  # γ
    errors: Floats  # the standard errors of γ; 0 where it was stated
    scores: Floats  # z: signals × investable assets

    def shift(self, variances: Floats) -> Floats:
        """Return what the signals add to each asset's mean a period, given its variance."""
        return np.asarray(np.sqrt(variances) * (self.coefficients @ self.scores))

    def table(self) -> pd.DataFrame:
        """Return signals × (information_coefficient, std_error)."""
        columns = {"information_coefficient": self.coefficients, "std_error": self.errors}
        return pd.DataFrame(columns, pd.Index(self.names, name="signal", tupleize_cols=False))


def estimate_signals(signals: Any, stated: Any, history: History, horizon: int) -> SignalEstimates | None:
    """Return a snapshot's `signals` with their information coefficients, or None if there are none.

    `stated` is the option `information_coefficient`. Any coefficient that it leaves out is estimated.
    """
    if signals is None:
        if stated is not None:
            raise OptionError("`information_coefficient` is for scores, and there are none. Give `signals`.")
        return None
    by_name = signals if isinstance(signals, Mapping) else {UNNAMED_SIGNAL: signals}
    names = list(by_name)
    scores = np.array([standard_scores(name, known, history) for name, known in by_name.items()])
    coefficients = _stated_coefficients(stated, names)
    errors = np.zeros(len(names))
    unknown = np.isnan(coefficients)
    if unknown.sum() > _MAX_ESTIMATED:
        raise OptionError(f"there are {unknown.sum()} signals. Combine them into at most {_MAX_ESTIMATED}.")
    if unknown.any():
        forward = _forward_returns(history, horizon)
        past = scores[:, : len(forward)] * ~np.isnan(forward)
        date_counts = past.any(axis=2).sum(axis=1)
        too_short = unknown & (date_counts < _MIN_DATES + horizon - 1)
        if too_short.any():
            warn(
                f"{list_names(compress(names, too_short))} had too few past scores to be judged, and "
                "so moved nothing. Give earlier scores, or state `information_coefficient`.",
                DataWarning,
            )
            coefficients[too_short] = 0.0
            errors[too_short] = _SLAB_STD
        estimated = unknown & ~too_short
        if estimated.any():
            explained = np.tensordot(coefficients[~estimated], past[~estimated], 1)
            unexplained = np.nan_to_num(forward) - explained
            coefficients[estimated], errors[estimated] = _estimate(past[estimated], unexplained, horizon)
    return SignalEstimates(names, coefficients, errors, scores[:, -1])


def _stated_coefficients(stated: Any, names: list[Hashable]) -> Floats:
    """Return each signal's stated information coefficient, or NaN."""
    if stated is None:
        return np.full(len(names), np.nan)
    by_name = dict(stated) if isinstance(stated, Mapping | pd.Series) else dict.fromkeys(names, stated)
    for name in by_name.keys() - set(names):
        known = suggest(name, names) or f" They are {list_names(names)}."
        raise OptionError(f"`information_coefficient` names {name!r}, which is not among the signals.{known}")
    checked = {name: check_option("information_coefficient", value) for name, value in by_name.items()}
    return np.array([checked.get(name, np.nan) for name in names])


def _forward_returns(history: History, horizon: int) -> Floats:
    """Return, after each row, the mean of the next `horizon` returns over their volatility.

    Each date's average across assets is taken out. An asset's own mean is left in: taking it out would bias
    a score that is made of past returns.
    """
    values = history.values
    if len(values) <= horizon:
        return values[:0]
    seen = ~np.isnan(values)
    scaled = np.nan_to_num(values / np.nanstd(values, axis=0, ddof=1))
    scaled -= seen * scaled.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    running_sums = scaled.cumsum(axis=0)
    running_counts = seen.cumsum(axis=0)
    sums = running_sums[horizon:] - running_sums[:-horizon]
    counts = running_counts[horizon:] - running_counts[:-horizon]
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def _estimate(scores: Floats, forward: Floats, horizon: int) -> tuple[Floats, Floats]:
    """Return the posterior mean of γ, and the standard error of its least-squares estimate.

    `scores` is signals × dates × assets, and `forward` is the dates × assets returns that follow them.
    """
    used = scores.any(axis=(0, 2))
    scores = scores[:, used]
    forward = forward[used]
    flat = scores.reshape(len(scores), -1)
    gram = flat @ flat.T
    cross = flat @ forward.ravel()
    inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
    residuals = forward - np.tensordot(inverse @ cross, scores, 1)
    noise = _robust_covariance(scores, residuals, gram, horizon)
    log_evidence = []
    means = []
    for prior_variances in product((0.0, _SLAB_STD**2), repeat=len(scores)):
        cross_with_gamma = gram * prior_variances  # the prior covariance of `cross` with γ
        covariance = noise + cross_with_gamma @ gram
        solved = np.linalg.solve(covariance, cross)
        log_evidence.append(-0.5 * (np.linalg.slogdet(covariance)[1] + cross @ solved))
        means.append(solved @ cross_with_gamma)
    return softmax(log_evidence) @ np.array(means), np.sqrt((inverse @ noise @ inverse).diagonal())


def _robust_covariance(scores: Floats, residuals: Floats, gram: Floats, horizon: int) -> Floats:
    """Return the covariance of Σ scores × residuals: Driscoll and Kraay's, or by asset where that is larger.

    In the first, a date is one observation however many assets it has, and neighbouring dates may depend on
    one another. The second clusters by asset, since a score that hardly changes may match the assets' own
    means by luck.
    """
    count, dates, assets = scores.shape
    lags = min(newey_west_lags(dates) + 2 * (horizon - 1), dates // 2)
    by_date = np.einsum("kti,ti->tk", scores, residuals)
    covariance = newey_west_covariance(by_date, lags) * dates / max(dates - lags - count, 1)
    by_asset = np.einsum("kti,ti->ki", scores, residuals)
    clustered = by_asset @ by_asset.T * assets / max(assets - count, 1)
    excess, directions = np.linalg.eigh(clustered - covariance)
    covariance += (directions * np.maximum(excess, 0.0)) @ directions.T + 1e-9 * np.diag(gram.diagonal())
    return np.asarray(covariance)
