"""Signals in a forecast: estimating each one's information coefficient, and shifting the mean by its scores.

The mean of asset i moves by σ_i Σ_k γ_k z_ki, for volatility σ, information coefficients γ and z-scores z.
Where a signal has a half-life, γ is its effect on the next period, which then fades.
"""

from collections.abc import Hashable, Mapping, Sequence
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from vbport.data.history import History
from vbport.data.signal_scores import UNNAMED_SIGNAL, standard_scores
from vbport.errors import DataWarning, OptionError
from vbport.forecasts.signal_decay import average_decay, estimate_half_lives
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.newey_west import newey_west_covariance, newey_west_lags
from vbport.support.options import check_option, list_names, suggest
from vbport.support.warning import collect_warnings, warn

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
    half_lives: Floats | None = None  # in periods; NaN for a signal that has none
    decay: Floats | float = 1.0  # the share of each signal's first effect that `shift` gives

    def shift(self, variances: Floats) -> Floats:
        """Return what the signals add to each asset's mean a period, given its variance."""
        return np.asarray(np.sqrt(variances) * ((self.decay * self.coefficients) @ self.scores))

    def during(self, start: int, periods: int) -> "SignalEstimates":
        """Return the estimates whose `shift` is the average over `periods`, from `start` periods ahead."""
        if self.half_lives is None:
            return self
        return self._replace(decay=average_decay(self.half_lives, start, periods))

    def table(self) -> pd.DataFrame:
        """Return signals × (information_coefficient, std_error), and half_life if any fades."""
        columns = {"information_coefficient": self.coefficients, "std_error": self.errors}
        if self.half_lives is not None:
            columns["half_life"] = self.half_lives
        return pd.DataFrame(columns, pd.Index(self.names, name="signal", tupleize_cols=False))


class SignalOptions(NamedTuple):
    """A strategy's options for its signals. With `stages`, every half-life that is not stated is learnt."""

    information_coefficient: Any = None
    signal_half_life: Any = None
    stages: Sequence[int] | None = None

    def estimate(self, signals: Any, history: History, horizon: int) -> SignalEstimates | None:
        """Return a snapshot's `signals` with their effect over the horizon, or None if there are none."""
        if signals is None:
            for option in ("information_coefficient", "signal_half_life"):
                if getattr(self, option) is not None:
                    raise OptionError(f"`{option}` is for scores, and there are none. Give `signals`.")
            return None
        by_name = signals if isinstance(signals, Mapping) else {UNNAMED_SIGNAL: signals}
        names = list(by_name)
        scores = np.array([standard_scores(name, known, history) for name, known in by_name.items()])
        stated = _stated_values("information_coefficient", self.information_coefficient, names)
        if self.signal_half_life is None and self.stages is None:
            coefficients, errors = _coefficients(names, scores, stated, history, horizon)
            return SignalEstimates(names, coefficients, errors, scores[:, -1])

        half_lives = _stated_values("signal_half_life", self.signal_half_life, names)
        coefficients, errors = _coefficients(names, scores, stated, history, 1)
        is_unstated = np.isnan(half_lives)
        if is_unstated.any() and self.stages is not None:
            half_lives[is_unstated] = _learn_half_lives(names, scores, history, is_unstated, coefficients)
        elif is_unstated.any() and horizon > 1:
            # The coefficient of a signal without a half-life is its average effect over the horizon.
            with collect_warnings():
                averages, average_errors = _coefficients(names, scores, stated, history, horizon)
            coefficients[is_unstated] = averages[is_unstated]
            errors[is_unstated] = average_errors[is_unstated]
        return SignalEstimates(names, coefficients, errors, scores[:, -1], half_lives).during(0, horizon)


def _coefficients(
    names: list[Hashable], scores: Floats, stated: Floats, history: History, horizon: int
) -> tuple[Floats, Floats]:
    """Return each signal's γ and its standard error. Where `stated` is NaN, γ is estimated."""
    coefficients = stated.copy()
    errors = np.zeros(len(names))
    unknown = np.isnan(coefficients)
    if unknown.sum() > _MAX_ESTIMATED:
        raise OptionError(f"there are {unknown.sum()} signals. Combine them into at most {_MAX_ESTIMATED}.")
    if not unknown.any():
        return coefficients, errors
    forward = _forward_returns(history, horizon)
    past = scores[:, : len(forward)] * ~np.isnan(forward)
    too_short = unknown & (_count_dates(past) < _MIN_DATES + horizon - 1)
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
    return coefficients, errors


def _learn_half_lives(
    names: list[Hashable], scores: Floats, history: History, is_wanted: Bools, coefficients: Floats
) -> Floats:
    """Return the half-lives of the wanted signals, or NaN for one with too few past scores."""
    forward = _forward_returns(history, 1)
    past = scores[:, : len(forward)] * ~np.isnan(forward)
    is_learnt = _count_dates(past) >= _MIN_DATES
    is_assumed = is_wanted & ~is_learnt & (coefficients != 0)
    if is_assumed.any():
        warn(
            f"{list_names(compress(names, is_assumed))} had too few past scores to learn a half-life, and "
            "so did not fade between the stages. Give earlier scores, or state `signal_half_life`.",
            DataWarning,
        )
    half_lives = np.full(len(names), np.nan)
    if is_learnt.any():
        used = past[is_learnt].any(axis=(0, 2))
        first = int(used.argmax())
        past = past[is_learnt, first:]
        returns = np.nan_to_num(forward[first:])
        flat = past.reshape(len(past), -1)
        gram = flat @ flat.T
        inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
        errors = np.sqrt((inverse @ _robust_covariance(past, returns, gram, 1) @ inverse).diagonal())
        half_lives[is_learnt] = estimate_half_lives(past, returns, errors, _SLAB_STD)
    return half_lives[is_wanted]


def _count_dates(scores: Floats) -> Floats:
    """Return the number of dates on which each signal has a score."""
    return np.asarray(scores.any(axis=2).sum(axis=1))


def _stated_values(option: str, stated: Any, names: list[Hashable]) -> Floats:
    """Return each signal's stated value of this option, or NaN."""
    if stated is None:
        return np.full(len(names), np.nan)
    by_name = dict(stated) if isinstance(stated, Mapping | pd.Series) else dict.fromkeys(names, stated)
    for name in by_name.keys() - set(names):
        known = suggest(name, names) or f" They are {list_names(names)}."
        raise OptionError(f"`{option}` names {name!r}, which is not among the signals.{known}")
    checked = {name: check_option(option, value) for name, value in by_name.items()}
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
