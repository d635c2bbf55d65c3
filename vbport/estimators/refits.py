"""The optimism of fitted weights: how much more they swing on rows that they were not fitted to."""

import dataclasses
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.history import History
from vbport.errors import VbportError
from vbport.estimators.records import Fit, Inputs, Recipe
from vbport.forecasts.base import Forecast
from vbport.forecasts.scaled import scale_risk
from vbport.mandates.requirements import limits_need, without_limits_that_need
from vbport.numerics.arrays import Floats
from vbport.numerics.threads import one_blas_pool
from vbport.objectives.utility import EqualWeighting
from vbport.risk.optimism import measure_optimism, share_optimism
from vbport.risk.positions import Positions

FOLDS = 4


class Refits:
    """The strategy fitted again without each block of its history: once, and only when needed."""

    def __init__(self, fit: Fit[Any]) -> None:
        self.fit = fit

    def optimism(self, past: Floats, *, active: bool) -> float:
        """How many times too small the swings of `past` are: the fit's returns, or its active ones."""
        if isinstance(self.fit.recipe.objective, EqualWeighting):
            return 1.0
        free, folds = self._weights
        pasts = [(block, self._past(weights, active)) for block, weights in folds]
        if free is None:
            return measure_optimism(past, pasts)
        chosen = self._past(free, active)
        return share_optimism(measure_optimism(chosen, pasts), past, chosen)

    def _past(self, weights: Floats, active: bool) -> Floats:
        fit, mandate = self.fit, self.fit.mandate
        positions = Positions(weights - mandate.benchmark, mandate.residual) if active else Positions(weights)
        return positions.past(fit.history, fit.decision.risk)

    @cached_property
    def _weights(self) -> tuple[Floats | None, list[tuple[slice, Floats]]]:
        """The weights if trading were free, where that matters; and those of each fold that has any.

        Holdings may have been fitted to the same rows, so a refit that clung to them would see its block.
        """
        fit, history = self.fit, self.fit.history
        # As in a backtest, a cap on tracking error that is out of reach is eased.
        inputs = fit.inputs._replace(predictors=_labelled(fit.inputs.predictors, history), sold_unseen=0.0)
        refit, rows = self._refitter(), len(history.values) - 1
        # Every fold keeps the last row, so that it forecasts from today's lags, predictors and signals.
        blocks = [slice(fold * rows // FOLDS, (fold + 1) * rows // FOLDS) for fold in range(FOLDS)]
        with warnings.catch_warnings(action="ignore"), one_blas_pool:
            free = refit(inputs) if _clings(fit) else None
            folds = [(block, refit(_without(inputs, block))) for block in blocks]
        return free, [(block, weights) for block, weights in folds if weights is not None]

    def _refitter(self) -> Callable[[Inputs], Floats | None]:
        from vbport.estimators.step import FitStep  # which calibrates through this module

        fit, investable = self.fit, self.fit.history.investable
        step = FitStep(_quick_recipe(fit))

        def refit(inputs: Inputs) -> Floats | None:
            kept = inputs.history.investable[investable]
            start = fit.decision.weights[kept] if fit.mandate.is_convex else None
            weights = np.zeros(len(kept))
            try:
                weights[kept] = step(inputs, start).decision.weights
            except (VbportError, np.linalg.LinAlgError):
                return None
            return weights

        return refit


def _clings(fit: Fit[Any]) -> bool:
    is_limited = limits_need(fit.recipe.terms.constraints, "holdings")
    return fit.inputs.holdings is not None and (is_limited or fit.mandate.has_costs)


def _quick_recipe(fit: Fit[Any]) -> Recipe[Forecast]:
    """It keeps the risk aversion and the factor that the fit arrived at, and so searches for neither."""
    recipe, terms, factor = fit.recipe, fit.recipe.terms, fit.factor
    if _clings(fit):
        limits = terms.constraints and without_limits_that_need(terms.constraints, ["holdings"])
        terms = terms._replace(cost=0.0, constraints=limits)

    def learn(inputs: Inputs, horizon: int) -> Forecast:
        is_learnt = inputs.history is fit.history and recipe.learn is recipe.learn_quickly
        return scale_risk(fit.forecast if is_learnt else recipe.learn_quickly(inputs, horizon), factor)

    return recipe._replace(
        learn=learn,
        risk_aversion=fit.choice.risk_aversion,
        target_volatility=None,
        calibrate=False,
        terms=terms,
    )


def _labelled(predictors: Any, history: History) -> Any:
    """Bare rows are matched by position, which a fold would upset."""
    if not isinstance(predictors, np.ndarray | list | tuple):
        return predictors
    frame = pd.DataFrame(np.asarray(predictors))
    return frame.set_axis(history.index) if len(frame) == len(history.index) else frame


def _without(inputs: Inputs, block: slice) -> Inputs:
    """The other rows keep their dates. An asset that is left with too little history cannot be held."""
    history, index, length = inputs.history, inputs.benchmark_returns, block.stop - block.start
    rows = np.arange(len(history.values) - length)
    rows[block.start :] += length
    values, investable, counts = history.values.take(rows, axis=0), history.investable, history.counts.copy()
    counts[investable] = len(rows) if history.complete else (values == values).sum(axis=0)
    # Two rows show that nearly every asset varies.
    if not (usable := np.abs(values[-1] - values[-2]) > 0).all():
        doubtful = values[:, ~usable]
        usable[~usable] = np.fmax.reduce(doubtful, axis=0) > np.fmin.reduce(doubtful, axis=0)
    if not history.complete:
        usable &= FOLDS * counts[investable] >= history.counts[investable]
    if not usable.all():
        values, investable = np.ascontiguousarray(values[:, usable]), investable.copy()
        investable[history.investable] = usable
    fold = dataclasses.replace(
        history,
        values=values,
        index=history.index[rows],
        investable=investable,
        counts=counts,
        complete=history.complete or not np.isnan(values).any(),
    )
    return inputs._replace(history=fold, benchmark_returns=None if index is None else index[rows])
