"""Cross-validated refits of a strategy, which measure how far its in-sample risk understates the true one."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from vbport.data.history import History
from vbport.errors import VbportError
from vbport.estimators.records import Fit, FitInputs, StrategySpec
from vbport.estimators.uncalibrated_step import UncalibratedFitStep
from vbport.forecasts.base import Forecast
from vbport.forecasts.scaled import scale_risk
from vbport.mandates.requirements import limits_need, without_limits_that_need
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.threads import one_blas_pool
from vbport.objectives.utility import EqualWeighting
from vbport.risk.in_sample_bias import estimate_in_sample_bias, partial_in_sample_bias
from vbport.risk.positions import Positions
from vbport.support.warning import collect_warnings

FOLDS = 4
_NEGLIGIBLE_RISK = 1e-3  # of the fit's own

# The weights without frictions, if the fit had any; and each solved fold's held-out block and weights.
_RefitWeights: TypeAlias = tuple[Floats | None, list[tuple[slice, Floats]]]


class Refits:
    """The strategy refitted without each block of its history in turn. They are made once, on first use."""

    def __init__(self, fit: Fit[Any]) -> None:
        self.fit = fit
        self._weights: dict[int, _RefitWeights] = {}  # by the row at which the first block starts

    def optimism(self, past: Floats, *, active: bool) -> float:
        """Return the ratio of out-of-sample to in-sample volatility.

        `past` holds the fitted weights' returns over the history: less the benchmark's, if `active`.
        """
        if isinstance(self.fit.spec.objective, EqualWeighting):
            return 1.0
        first = _first_held_out_row(past)
        if first not in self._weights:
            self._weights[first] = self._solve_refits(first)
        frictionless, folds = self._weights[first]
        past = past[first:]
        fold_returns = [(block, self._past_returns(weights, active)[first:]) for block, weights in folds]
        # A refit that lands on the benchmark, or in cash, has only rounding errors for returns.
        negligible = _NEGLIGIBLE_RISK * _largest_move(past)
        fold_returns = [fold for fold in fold_returns if _largest_move(fold[1]) > negligible]
        if frictionless is None:
            return estimate_in_sample_bias(past, fold_returns)
        frictionless_past = self._past_returns(frictionless, active)[first:]
        if _largest_move(frictionless_past) <= negligible:
            return 1.0
        return partial_in_sample_bias(
            estimate_in_sample_bias(frictionless_past, fold_returns), past, frictionless_past
        )

    def _past_returns(self, weights: Floats, active: bool) -> Floats:
        fit = self.fit
        mandate = fit.mandate
        positions = Positions(weights - mandate.benchmark, mandate.residual) if active else Positions(weights)
        return positions.historical_returns(fit.history, fit.decision.risk)

    def _solve_refits(self, first: int) -> _RefitWeights:
        """Refit the strategy on each fold, and on the whole history if trading frictions held it back.

        The holdings may have been fitted to the same rows. A refit that frictions kept near them would thus
        know its held-out block, so every refit trades freely. The blocks are counted from row `first`.
        """
        fit = self.fit
        # As in a backtest, an infeasible cap on tracking error is relaxed.
        given = fit.inputs
        inputs = FitInputs(given.market, given.holdings, given.capital, 0.0, given.is_first_rebalance)
        refit = self._make_refit()
        # Every fold keeps the last row, so that it forecasts from today's lags, predictors and signals.
        rows = len(fit.history.values) - 1 - first
        blocks = [slice(fold * rows // FOLDS, (fold + 1) * rows // FOLDS) for fold in range(FOLDS)]
        with collect_warnings(), np.errstate(all="ignore"), one_blas_pool:
            frictionless = refit(inputs) if _depends_on_holdings(fit) else None
            folds = [
                (block, refit(_inputs_without(inputs, first + block.start, first + block.stop)))
                for block in blocks
            ]
        return frictionless, [(block, weights) for block, weights in folds if weights is not None]

    def _make_refit(self) -> Callable[[FitInputs], Floats | None]:
        """Return a function from inputs to weights over the fit's investable assets, or None if it fails."""
        fit = self.fit
        step = UncalibratedFitStep(_refit_spec(fit))

        def refit(inputs: FitInputs) -> Floats | None:
            kept = inputs.history.investable[fit.history.investable]
            start = fit.decision.weights[kept] if fit.mandate.is_convex else None
            weights = np.zeros(len(kept))
            try:
                weights[kept] = step(inputs, start).decision.weights
            except (VbportError, np.linalg.LinAlgError):
                return None
            return weights

        return refit


def _first_held_out_row(past: Floats) -> int:
    """Return 0, or the row of a portfolio's first return if it lacks half of the history or more.

    Blocks of the whole history would then hold out nearly all of its returns at once, or none.
    """
    first = int(np.isnan(past).argmin())
    return first if 2 * first >= len(past) else 0


def _largest_move(returns: Floats) -> float:
    """Return the largest absolute return, ignoring NaN."""
    return float(np.fmax.reduce(np.abs(returns), initial=0.0))


def _depends_on_holdings(fit: Fit[Any]) -> bool:
    """Return whether costs or limits on trading tied the fit to its holdings."""
    is_limited = limits_need(fit.spec.mandate.constraints, "holdings")
    return fit.inputs.holdings is not None and (is_limited or fit.mandate.has_costs)


def _refit_spec(fit: Fit[Any]) -> StrategySpec[Forecast]:
    """Return the spec without trading frictions, at the fit's risk aversion and calibration factor."""
    spec = fit.spec
    mandate_spec = spec.mandate
    if _depends_on_holdings(fit):
        limits = mandate_spec.constraints and without_limits_that_need(mandate_spec.constraints, ["holdings"])
        mandate_spec = mandate_spec._replace(cost=0.0, constraints=limits)

    def learn(inputs: FitInputs, horizon: int) -> Forecast:
        is_learnt = inputs.history is fit.history and spec.learn is spec.learn_quickly
        forecast = fit.forecast if is_learnt else spec.learn_quickly(inputs, horizon)
        return scale_risk(forecast, fit.factor)

    return spec._replace(
        learn=learn,
        risk_aversion=fit.choice.risk_aversion,
        target_volatility=None,
        calibrate=False,
        mandate=mandate_spec,
    )


def _inputs_without(inputs: FitInputs, start: int, stop: int) -> FitInputs:
    """Return the inputs without the rows from `start` to before `stop`. The others keep their dates."""
    length = stop - start
    rows = np.arange(len(inputs.history.values) - length)
    rows[start:] += length
    return inputs.with_market(inputs.market.on_rows(_history_on_rows(inputs.history, rows), rows))


def _history_on_rows(history: History, rows: Ints) -> History:
    """Return the history of `rows`. An asset that is left with too few returns is not investable."""
    values = history.values.take(rows, axis=0)
    investable = history.investable
    counts = history.counts.copy()
    counts[investable] = len(rows) if history.complete else np.count_nonzero(~np.isnan(values), axis=0)
    usable = _find_varying(values)
    if not history.complete:
        usable &= FOLDS * counts[investable] >= history.counts[investable]
    if not usable.all():
        values = np.ascontiguousarray(values[:, usable])
        investable = investable.copy()
        investable[history.investable] = usable
    return dataclasses.replace(
        history,
        values=values,
        index=history.index[rows],
        investable=investable,
        counts=counts,
        complete=history.complete or not np.isnan(values).any(),
    )


def _find_varying(values: Floats) -> Bools:
    """Return which columns are not constant. The last two rows settle that for nearly all."""
    varies: Bools = np.abs(values[-1] - values[-2]) > 0
    if not varies.all():
        unsettled = values[:, ~varies]
        varies[~varies] = np.fmax.reduce(unsettled, axis=0) > np.fmin.reduce(unsettled, axis=0)
    return varies
