"""Bayesian model comparison by evidence on the same rows, with Ljung-Box tests of the residuals."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from vbport.data.history import check_returns
from vbport.errors import OptionError
from vbport.estimators.inputs import take_snapshot
from vbport.forecasts.variational import VariationalForecast
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart
from vbport.models.base import Model, regress
from vbport.models.regression import Regression
from vbport.numerics.arrays import Floats
from vbport.numerics.threads import one_blas_pool
from vbport.support.options import check_count, list_names

_SIGNIFICANCE_LEVEL = 0.05
_MIN_ROWS_PER_LAG = 5


def compare_models(
    returns: Any,
    models: Mapping[Hashable, Model] | None = None,
    *,
    predictors: Any = None,
    lags: int = 10,
    periods_per_year: float | None = None,
    check_scale: bool = True,
    gaps: str = "closed",
) -> pd.DataFrame:
    """Compare models by their evidence, in a table with one row a model, best first.

    All are scored on the rows that the longest autoregression can explain.

    Parameters
    ----------
    models : {name: model}; by default Gaussian-Wishart, AR(1), AR(2) and the Gaussian process
    lags : the autocorrelations that each Ljung-Box test covers; fewer where a history is under 5 × lags
    predictors, periods_per_year, check_scale, gaps : as for VBPortfolio

    Returns
    -------
    evidence : the variational bound on the log marginal likelihood
    difference, probability : from the best model; and the posterior probability, from equal odds
    rows : the rows scored
    autocorrelation_p, autocorrelated : the smallest p-value over the assets' residuals, after
        Bonferroni's correction, and the number of assets below 0.05
    clustering_p : the same for squared residuals. A small one means that volatility changes over time.
    hyperparameters : as given or chosen. With a scale of 0, a model has fallen back to a constant mean.

    Examples
    --------
    >>> table = compare_models(returns, {"normal": GaussianWishart(), "t": GaussianWishart(tail_dof=6)})
    """
    models = _check_models(models)
    lags = check_count("lags", lags)
    history = check_returns(returns, periods_per_year=periods_per_year, check_scale=check_scale, gaps=gaps)
    if predictors is not None:
        predictors = take_snapshot(history, returns, {"predictors": predictors}).series["predictors"]
    with one_blas_pool:
        regressions = [
            regress(model, history, horizon=1, cash_return=0.0, predictors=predictors)
            for model in models.values()
        ]
    rows = min(len(regression.responses) for regression in regressions)
    regressions = [regression.last_rows(rows) for regression in regressions]
    for name, regression in zip(models, regressions, strict=True):
        if not np.allclose(regression.row_weights, regressions[0].row_weights):
            raise OptionError(
                f"the models {list_names([next(iter(models)), name])} weigh the rows differently, so their "
                "evidence cannot be compared. Give every model the same `half_life`."
            )
    names = pd.Index(list(models), name="model", tupleize_cols=False)
    table = pd.DataFrame([_score_model(regression, lags) for regression in regressions], names)
    evidence = table["evidence"]
    table.insert(1, "difference", (evidence - evidence.max()).round(6) + 0.0)
    table.insert(2, "probability", softmax(evidence.to_numpy()))
    return table.sort_values("difference", ascending=False, kind="stable")


def _check_models(models: Any) -> Mapping[Hashable, Model]:
    """Validate `models`, or return the default ones."""
    if models is None:
        return {
            "gw": GaussianWishart(),
            "ar(1)": AutoRegressive(1),
            "ar(2)": AutoRegressive(2),
            "gp": GaussianProcess(),
        }
    if not isinstance(models, Mapping) or not models:
        raise OptionError(f'`models` is {models!r}. Give names and models: {{"ar": AutoRegressive(), ...}}.')
    return models


def _score_model(regression: Regression, lags: int) -> dict[str, Any]:
    """Fit one model, and return its row of the table: the evidence and the tests of its residuals."""
    forecast = VariationalForecast(regression)
    problem = forecast.problem
    posterior = forecast.posterior
    residuals = problem.residuals - problem.design @ posterior.coefficients
    autocorrelation = _ljung_box(residuals, lags)
    clustering = _ljung_box(residuals**2, lags)
    return {
        "evidence": posterior.evidence,
        "rows": len(residuals),
        "autocorrelation_p": min(autocorrelation, default=np.nan),
        "autocorrelated": int((autocorrelation < _SIGNIFICANCE_LEVEL).sum()),
        "clustering_p": min(clustering, default=np.nan),
        "hyperparameters": ", ".join(f"{k}={v:.3g}" for k, v in (regression.hyperparameters or {}).items()),
    }


def _ljung_box(residuals: Floats, lags: int) -> Floats:
    """Return the Bonferroni-adjusted Ljung-Box p-value of each asset that has enough observed rows."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    seen = (column[~np.isnan(column)] for column in residuals.T)
    p_values = [
        acorr_ljungbox(series, [min(lags, len(series) // _MIN_ROWS_PER_LAG)])["lb_pvalue"].iloc[0]
        for series in seen
        if len(series) >= _MIN_ROWS_PER_LAG and np.ptp(series) > 0
    ]
    return np.minimum(np.array(p_values) * len(p_values), 1.0)
