"""The base classes of the models, which turn a history, regressors and a prior into a `Regression`."""

import math
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from vbport.data.frequency import require_periods_per_year
from vbport.data.history import MIN_ROWS, History
from vbport.errors import DataError, OptionError
from vbport.inference.constant_mean import ConstantMeanProblem
from vbport.inference.low_rank.problem import LowRankProblem, split_mean_covariance
from vbport.models.default_prior import add_parts, default_prior
from vbport.models.equilibrium import market_mean
from vbport.models.long_run_prior import long_run_prior
from vbport.models.predictors import lag_predictors
from vbport.models.prior import Prior, definite_root, resolve_prior
from vbport.models.regression import INTERCEPT, Regression, RegressorBlock, check_dense_model
from vbport.models.sample_statistics import decay_weights, summarise
from vbport.models.selection import add_standardised
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import DenseRisk, LowRankRisk
from vbport.numerics.woodbury import is_high_dimensional
from vbport.support.options import check_number, suggest

_PRIORS = ("default", "long-run", "empirical")


class Model(BaseEstimator):
    """The base class of the models of returns. It holds options only, and builds a regression at each fit."""

    half_life: float | None
    market: Any = None

    def _regress(
        self, history: History, horizon: int, cash_return: float, exogenous: RegressorBlock | None
    ) -> Regression:
        """Return the regression for `history`, with the `exogenous` regressors if there are any."""
        raise NotImplementedError

    def _half_life(self) -> float | None:
        """Return the validated `half_life`."""
        return None if self.half_life is None else check_number("half_life", self.half_life, at_least=1)


def regress(model: Any, history: History, *, horizon: int, cash_return: float, predictors: Any) -> Regression:
    """Return the regression that `model` makes of `history` and of any exogenous `predictors`."""
    if not isinstance(model, Model):
        raise OptionError(
            f"`model` is {model!r}. Give an instance from vbport.models: GaussianWishart(), "
            "GaussianGaussian(covariance), AutoRegressive() or GaussianProcess()."
        )
    exogenous = None if predictors is None else lag_predictors(predictors, history, horizon)
    return model._regress(history, horizon, cash_return, exogenous)


class WishartModel(Model):
    """The base class of the models whose noise covariance is unknown, with a Wishart prior on its inverse."""

    prior: str | Prior
    tail_dof: float | None

    def _linear_regression(
        self,
        history: History,
        cash_return: float,
        exogenous: RegressorBlock | None,
        lags: RegressorBlock | None = None,
        rows: int = 0,
    ) -> Regression:
        """Return the regression on an intercept, lags and predictors, over the last `rows` rows if given."""
        half_life = self._half_life()
        prior = self.prior
        tail_dof = math.inf if self.tail_dof is None else check_number("tail_dof", self.tail_dof, above=2)
        if not isinstance(prior, Prior) and not (isinstance(prior, str) and prior in _PRIORS):
            raise OptionError(
                f"`prior` is {prior!r}, which is unknown. Use 'default', 'long-run', 'empirical' or a "
                f"vbport.models.Prior.{suggest(prior, _PRIORS)}"
            )
        if isinstance(prior, Prior) and self.market is not None:
            raise OptionError(
                "`market` and a Prior both set the prior mean. Leave out `market`, and give the Prior "
                "`implied_returns(covariance, market)` as its `coef_mean`."
            )
        if prior in ("default", "long-run"):
            build = default_regression if prior == "default" else long_run_regression
            regression = build(history, half_life, cash_return, tail_dof, self.market)
            if lags is not None:
                regression = add_standardised(regression.last_rows(rows), lags, "lag_scale")
            if exogenous is not None:
                regression = add_standardised(regression, exogenous, "predictor_scale")
            return regression
        check_dense_model(history.values.shape[1])
        blocks = [block for block in (lags, exogenous) if block is not None]
        rows = rows or len(history.values)
        responses = history.values[-rows:]
        weights = decay_weights(rows, half_life)
        design = np.hstack([np.ones((rows, 1)), *(block.values[-rows:] for block in blocks)])
        if isinstance(prior, Prior):
            order = lags.terms[-1].number if lags else 0
            prior = resolve_prior(prior, history, order, len(exogenous.terms) if exogenous else 0)
        else:
            prior = _empirical_prior(design, responses, weights)
            if self.market is not None:
                covariance = DenseRisk(prior.scatter / prior.dof)
                prior.coef_mean[0] = market_mean(self.market, history, covariance, cash_return)
                prior.coef_mean[1:] = 0.0
        return Regression(
            responses=responses,
            row_weights=weights,
            terms=sum((block.terms for block in blocks), INTERCEPT),
            design=design,
            regressor=np.concatenate([[1.0], *(block.next_values for block in blocks)]),
            coef_mean=prior.coef_mean,
            row_root=prior.row_cov,  # a root after `resolve_prior`, and the identity in the empirical prior
            col_risk=DenseRisk(prior.col_cov),
            dof=prior.dof,
            scatter_risk=DenseRisk(prior.scatter),
            tail_dof=tail_dof,
        )


_ONE = np.ones((1, 1))
_PEAK_MATRICES = 10  # of d × d, in the constant-mean solver
# Up to this many assets, the dense form is used where too many means are diffuse for the low-rank one.
_MAX_DENSE_ASSETS = 3000


def default_regression(
    history: History,
    half_life: float | None,
    cash_return: float,
    tail_dof: float = math.inf,
    market: Any = None,
) -> Regression:
    """Return the regression on an intercept alone, under the default prior.

    Where a fast solver applies, the result carries its problem, built from the prior's own sums of the rows.
    """
    periods_per_year = require_periods_per_year(history.periods_per_year, "the default prior")
    values = history.values
    high_dimensional = is_high_dimensional(*values.shape)
    if not high_dimensional:
        check_dense("a fit with more rows than assets", values.shape[1], _PEAK_MATRICES)
    sample = summarise(values, history.complete, half_life, periods_per_year, high_dimensional)
    mean, mean_cov_parts, prior_dof, scatter_parts = default_prior(sample, periods_per_year, cash_return)
    mean_cov = LowRankRisk(mean_cov_parts[0], mean_cov_parts[1:])
    prior_scatter = LowRankRisk(scatter_parts[0], scatter_parts[1:])
    n_rows = sample.n_rows
    dof = prior_dof + n_rows
    if high_dimensional:
        scatter = prior_scatter.plus(sample.scatter)
    else:
        scatter = DenseRisk(add_parts(sample.scatter.dense(), scatter_parts))
    if market is not None:
        mean = market_mean(market, history, scatter.scaled(1 / dof), cash_return)
    constant_mean = None
    low_rank_problem = None
    noise_guess = None
    if tail_dof == math.inf and isinstance(scatter, LowRankRisk):
        specific, common, exact = split_mean_covariance(mean_cov_parts, scatter_parts[0] / dof, n_rows)
        if exact or len(mean) > _MAX_DENSE_ASSETS:
            low_rank_problem = LowRankProblem(
                mean, specific, common, sample.mean - mean, scatter, n_rows, dof, prior_scatter
            )
    elif tail_dof == math.inf and history.complete:
        constant_mean = ConstantMeanProblem(
            mean, mean_cov_parts, sample.mean - mean, scatter.dense(), n_rows, dof
        )
    elif tail_dof == math.inf:
        noise_guess = scatter.dense() / dof
    ones = decay_weights(len(values), None)  # cached, unlike `np.ones`
    return Regression(
        responses=values,
        row_weights=decay_weights(len(values), half_life),
        terms=INTERCEPT,
        design=ones[:, None],
        regressor=_ONE[0],
        coef_mean=mean[None],
        row_root=_ONE,
        col_risk=mean_cov,
        dof=prior_dof,
        scatter_risk=prior_scatter,
        tail_dof=tail_dof,
        mean_cov_parts=mean_cov_parts,
        constant_mean=constant_mean,
        low_rank_problem=low_rank_problem,
        noise_guess=noise_guess,
    )


def long_run_regression(
    history: History, half_life: float | None, cash_return: float, tail_dof: float, market: Any
) -> Regression:
    """Return the regression on an intercept alone, under the long-run prior.

    Its prior on the noise covariance is the default one.
    """
    periods_per_year = require_periods_per_year(history.periods_per_year, "the long-run prior")
    values = history.values
    # The dense constant-mean solver does not take this prior, so the low-rank form pays for longer histories.
    high_dimensional = is_high_dimensional(len(values) // 3, values.shape[1])
    if not high_dimensional:
        check_dense_model(values.shape[1])
    sample = summarise(values, history.complete, half_life, periods_per_year, high_dimensional)
    _, _, prior_dof, scatter_parts = default_prior(sample, periods_per_year, cash_return)
    prior_scatter = LowRankRisk(scatter_parts[0], scatter_parts[1:])
    scatter = prior_scatter.plus(sample.scatter)
    dof = prior_dof + sample.n_rows
    prior = long_run_prior(history, sample, scatter.scaled(1 / dof), periods_per_year, cash_return, market)
    low_rank_problem = None
    if tail_dof == math.inf and isinstance(scatter, LowRankRisk) and isinstance(prior.mean_cov, LowRankRisk):
        low_rank_problem = LowRankProblem(
            prior_mean=prior.past_mean,
            specific=prior.mean_cov.specific,
            common=prior.mean_cov.factors,
            offset=sample.mean - prior.past_mean,
            scatter=scatter,
            n_rows=sample.n_rows,
            dof=dof,
            prior_scatter=prior_scatter,
        )
    return Regression(
        responses=values,
        row_weights=decay_weights(len(values), half_life),
        terms=INTERCEPT,
        design=np.ones((len(values), 1)),
        regressor=_ONE[0],
        coef_mean=prior.past_mean[None],
        row_root=_ONE,
        col_risk=prior.mean_cov,
        dof=prior_dof,
        scatter_risk=prior_scatter,
        tail_dof=tail_dof,
        low_rank_problem=low_rank_problem,
        shift=prior.shift,
        drift=prior.drift,
    )


def _empirical_prior(design: Floats, responses: Floats, weights: Floats) -> Prior:
    """Return the "empirical" prior: least squares, identity covariances, and d rows of sample covariance."""
    complete = ~np.isnan(responses).any(axis=1)
    size = responses.shape[1]
    design = design[complete]
    responses = responses[complete]
    weights = weights[complete]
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
