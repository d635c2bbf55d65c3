"""What all models share: from a history, some regressors and a choice of prior to a `Regression`."""

import math
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from vbport.data.frequency import require_periods_per_year
from vbport.data.history import MIN_ROWS, History
from vbport.errors import DataError, OptionError
from vbport.inference.level import Level
from vbport.inference.wide.problem import WideLevel, split_doubt
from vbport.models.default_prior import add_parts, default_prior
from vbport.models.market import market_mean
from vbport.models.predictors import lag_predictors
from vbport.models.prior import Prior, definite_root, resolve_prior
from vbport.models.regression import INTERCEPT, Block, Regression, check_dense_model
from vbport.models.sample import fading_weights, summarise
from vbport.models.selection import add_standardised
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import DenseRisk, LowRankRisk
from vbport.numerics.woodbury import is_high_dimensional
from vbport.support.options import check_number, suggest

_PRIORS = ("default", "empirical")


class Model(BaseEstimator):
    """A model holds options only. An estimator asks it for a regression at each fit."""

    half_life: float | None
    market: Any = None

    def _regress(
        self, history: History, horizon: int, cash_return: float, outside: Block | None
    ) -> Regression:
        raise NotImplementedError

    def _half_life(self) -> float | None:
        return None if self.half_life is None else check_number("half_life", self.half_life, at_least=1)


def regress(model: Any, history: History, *, horizon: int, cash_return: float, predictors: Any) -> Regression:
    if not isinstance(model, Model):
        raise OptionError(
            f"`model` is {model!r}. Give an instance from vbport.models: GaussianWishart(), "
            "GaussianGaussian(covariance), AutoRegressive() or GaussianProcess()."
        )
    outside = None if predictors is None else lag_predictors(predictors, history, horizon)
    return model._regress(history, horizon, cash_return, outside)


class WishartModel(Model):
    """A model whose noise covariance is unknown."""

    prior: str | Prior
    tail_dof: float | None

    def _linear(
        self,
        history: History,
        cash_return: float,
        outside: Block | None,
        lags: Block | None = None,
        rows: int = 0,
    ) -> Regression:
        """The regression on an intercept, lags and predictors: over the last `rows` rows, if given."""
        half_life, prior = self._half_life(), self.prior
        tail_dof = math.inf if self.tail_dof is None else check_number("tail_dof", self.tail_dof, above=2)
        if not isinstance(prior, Prior) and not (isinstance(prior, str) and prior in _PRIORS):
            raise OptionError(
                f"`prior` is {prior!r}, which is unknown. Use 'default', 'empirical' or a "
                f"vbport.models.Prior.{suggest(prior, _PRIORS)}"
            )
        if isinstance(prior, Prior) and self.market is not None:
            raise OptionError(
                "`market` and a Prior both set the prior mean. Leave out `market`, and give the Prior "
                "`implied_returns(covariance, market)` as its `coef_mean`."
            )
        if prior == "default":
            regression = default_regression(history, half_life, cash_return, tail_dof, self.market)
            if lags is not None:
                regression = add_standardised(regression.last_rows(rows), lags, "lag_scale")
            return regression if outside is None else add_standardised(regression, outside, "predictor_scale")
        check_dense_model(history.values.shape[1])
        blocks = [block for block in (lags, outside) if block is not None]
        rows = rows or len(history.values)
        responses, weights = history.values[-rows:], fading_weights(rows, half_life)
        design = np.hstack([np.ones((rows, 1)), *(block.values[-rows:] for block in blocks)])
        if isinstance(prior, Prior):
            order = lags.terms[-1].number if lags else 0
            prior = resolve_prior(prior, history, order, len(outside.terms) if outside else 0)
        else:
            prior = _empirical_prior(design, responses, weights)
            if self.market is not None:
                covariance = DenseRisk(prior.scatter / prior.dof)
                prior.coef_mean[0] = market_mean(self.market, history, covariance, cash_return)
                prior.coef_mean[1:] = 0.0
        return Regression(
            responses,
            weights,
            sum((block.terms for block in blocks), INTERCEPT),
            design,
            np.concatenate([[1.0], *(block.upcoming for block in blocks)]),
            prior.coef_mean,
            prior.row_cov,
            DenseRisk(prior.col_cov),
            prior.dof,
            DenseRisk(prior.scatter),
            tail_dof,
        )


_ONE = np.ones((1, 1))
_LEVEL_MATRICES = 10
# Up to this many assets, a prior that leaves very many means loose is worth the dense path's time.
_MOST_DENSE = 3000


def default_regression(
    history: History,
    half_life: float | None,
    cash_return: float,
    tail_dof: float = math.inf,
    market: Any = None,
) -> Regression:
    """The intercept alone, under the default prior."""
    periods_per_year = require_periods_per_year(history.periods_per_year, "the default prior")
    values = history.values
    wide = is_high_dimensional(*values.shape)
    if not wide:
        check_dense("a fit with more rows than assets", values.shape[1], _LEVEL_MATRICES)
    sample = summarise(values, history.complete, half_life, periods_per_year, wide)
    mean, parts, dof, noise = default_prior(sample, periods_per_year, cash_return)
    col_cov, scatter = LowRankRisk(parts[0], parts[1:]), LowRankRisk(noise[0], noise[1:])
    count, total = sample.rows, dof + sample.rows
    base = scatter.plus(sample.scatter) if wide else DenseRisk(add_parts(sample.scatter.dense(), noise))
    if market is not None:
        mean = market_mean(market, history, base.scaled(1 / total), cash_return)
    level, wide_level = None, None
    if tail_dof == math.inf and isinstance(base, LowRankRisk):
        own, common, exact = split_doubt(parts, noise[0] / total, count)
        if exact or len(mean) > _MOST_DENSE:
            wide_level = WideLevel(mean, own, common, sample.mean - mean, base, count, total, scatter)
    elif tail_dof == math.inf and history.complete:
        level = Level(mean, parts, sample.mean - mean, base.dense(), count, total)
    weights, design = fading_weights(len(values), half_life), fading_weights(len(values), None)[:, None]
    return Regression(
        values,
        weights,
        INTERCEPT,
        design,
        _ONE[0],
        mean[None],
        _ONE,
        col_cov,
        dof,
        scatter,
        tail_dof,
        None,
        parts,
        level,
        wide_level,
    )


def _empirical_prior(design: Floats, responses: Floats, weights: Floats) -> Prior:
    """Least squares, identity covariances, and the sample covariance at the weight of d rows."""
    whole, size = ~np.isnan(responses).any(axis=1), responses.shape[1]
    design, responses, weights = design[whole], responses[whole], weights[whole]
    enough = len(responses) >= max(size + 1, MIN_ROWS - 1)
    covariance = np.atleast_2d(np.cov(responses.T, aweights=weights)) if enough else None
    if covariance is None or definite_root(covariance) is None:
        cause = (
            "some columns are a mix of others"
            if enough
            else f"{len(responses)} complete rows for {size} assets"
        )
        raise DataError(
            f"the empirical prior does not exist here, as the sample covariance is singular: {cause}. "
            "Use prior='default', which needs no such condition."
        )
    roots = np.sqrt(weights)[:, None]
    coefficients = np.linalg.lstsq(design * roots, responses * roots, rcond=None)[0]
    return Prior(coefficients, np.eye(design.shape[1]), np.eye(size), float(size), size * covariance)
