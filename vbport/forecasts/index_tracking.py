"""Index tracking: a benchmark's returns as a replicating portfolio of the assets plus a residual."""

import numpy as np

from vbport.data.history import History
from vbport.data.return_series import MIN_BENCHMARK_ROWS, check_benchmark_overlap
from vbport.forecasts.base import Forecast
from vbport.forecasts.given_moments import GivenForecast
from vbport.forecasts.replicating_portfolio import fit_replicating_portfolio
from vbport.forecasts.variational import VariationalForecast
from vbport.mandates.mandate import Residual
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk

# A row is unreliable where its imputed returns account for more than this share of the squared error.
_MAX_IMPUTED_SHARE = 0.25


def replicate_index(history: History, returns: Floats, forecast: Forecast) -> tuple[Floats, Residual]:
    """Return the weights that best replicate the index's `returns`, and the residual that they leave.

    The residual's variance is that of out-of-sample predictions, so it includes the error in the weights.
    In a row that the index does not cover (NaN), the residual is its mean.
    """
    covered = ~np.isnan(returns)
    check_benchmark_overlap(covered, history.index)
    if history.complete:
        values = history.values
        weights, errors = fit_replicating_portfolio(values[covered], returns[covered])
    else:
        values, specific_variances = _impute(history.values, forecast)
        imputed = np.isnan(history.values[covered])
        weights, errors = _fit_reliable_rows(values[covered], returns[covered], imputed, specific_variances)
    residuals = returns - values @ weights
    residuals[~covered] = residuals[covered].mean()
    residuals[np.abs(residuals) < 1e-14] = 0.0
    return weights, Residual(residuals, float(np.mean(errors**2)))


def _fit_reliable_rows(
    values: Floats, returns: Floats, imputed: np.ndarray, specific_variances: Floats
) -> tuple[Floats, Floats]:
    """Return the replicating weights and their errors, leaving out rows that imputed returns dominate.

    Next period every asset is observed, so rows from before a large member's listing overstate the error.
    """
    weights, errors = fit_replicating_portfolio(values, returns)
    imputation_variances = imputed @ (weights**2 * specific_variances)
    reliable = imputation_variances <= _MAX_IMPUTED_SHARE * np.mean(errors**2)
    if not MIN_BENCHMARK_ROWS <= reliable.sum() < len(reliable):
        return weights, errors
    errors = errors[reliable]
    refitted_weights, refitted_errors = fit_replicating_portfolio(values[reliable], returns[reliable])
    if refitted_errors @ refitted_errors < errors @ errors:
        return refitted_weights, refitted_errors
    return weights, errors


def blend_with_sample_covariance(forecast: Forecast, history: History) -> Forecast:
    """Return a variational forecast with its covariance averaged with the sample's; any other, unchanged.

    This is for tracking an index with few stocks. The prior shrinks towards one factor, and so hides the
    sectors that those stocks must cover between them.
    """
    if not isinstance(forecast, VariationalForecast):
        return forecast
    values = history.values
    imputed_variances = np.zeros(values.shape[1])
    if not history.complete:
        values, specific_variances = _impute(values, forecast)
        imputed_variances = specific_variances * np.isnan(history.values).mean(axis=0)
    sample = LowRankRisk(imputed_variances, (values - values.mean(axis=0)) / np.sqrt(len(values) - 1))
    blended = forecast.risk.plus(sample).scaled(0.5)
    result = GivenForecast(forecast.mean, blended, None, None, mean_source=forecast)
    result.copy_context(forecast)
    return result


def _impute(values: Floats, forecast: Forecast) -> tuple[Floats, Floats]:
    """Return `values` with its NaNs imputed from a one-factor model, and each asset's specific variance."""
    size = values.shape[1]
    seen = ~np.isnan(values)
    means = np.nanmean(values, axis=0)
    variances = forecast.risk.diagonal()
    volatilities = np.sqrt(np.maximum(variances, 1e-300))
    # The factor is the mean of the assets' standardised returns.
    factor_covariances = forecast.risk.times(1 / (size * volatilities))
    factor_variance = max(float(factor_covariances @ (1 / volatilities)) / size, 1e-12)
    loadings = factor_covariances / np.sqrt(factor_variance)
    specific = np.maximum(variances - loadings**2, 0.05 * volatilities**2)
    deviations = np.where(seen, values - means, 0.0)
    factor = deviations @ (loadings / specific) / (1 + seen @ (loadings**2 / specific))
    return np.where(seen, values, means + np.outer(factor, loadings)), specific
