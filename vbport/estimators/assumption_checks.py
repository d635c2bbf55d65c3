"""Warnings of a fit whose result rests on an assumption that its user may not have intended."""

import math
from typing import Any

import numpy as np

from vbport.errors import DataWarning
from vbport.estimators.fit_risk import active_positions, active_risk_forecast
from vbport.estimators.records import Fit, FitInputs
from vbport.estimators.refits import Refits
from vbport.forecasts.variational import VariationalForecast
from vbport.objectives.growth import MaxGrowth
from vbport.objectives.sharpe import MaxSharpe
from vbport.objectives.utility import MaxUtility
from vbport.support.options import list_names
from vbport.support.warning import collect_warnings, warn

_FAR_ABOVE_CAP = 1.3
_MIN_SCENARIO_RISK = 0.5  # of the model's volatility
_UNRELATED = 0.3  # the multiple correlation of an asset with the views' portfolios
_ALMOST_AS_FAR = 0.5  # of the move in a view's own assets
_MIN_SPILLOVER = 0.01  # a year
_IMPLAUSIBLE_SHARPE = 3.0  # a year, of the typical asset
_MIN_SIMULATED_DRAWS = 100  # Fewer are likely to be chosen scenarios.
_MAX_SHARPE_ERROR = 0.1  # a year


def warn_of_tracking_error(fit: Fit[Any], refits: Refits | None = None) -> None:
    """Warn if the model meets a cap on tracking error that the fit's own risk forecast is far above.

    That forecast is the in-sample one times an optimism of at least 1, which takes refits. So a fit checks
    the in-sample one alone, and its results, given `refits`, check the rest. A backtest measures the
    tracking error that came about, and needs neither.
    """
    cap = getattr(fit.spec.mandate.constraints, "max_tracking_error", None)
    if cap is None or fit.inputs.in_backtest or fit.spec.calibrate:
        return
    history = fit.history
    horizon = fit.spec.mandate.horizon
    periods = fit.mandate.periods_per_year or 1.0
    positions = active_positions(fit)
    modelled = math.sqrt(periods * positions.variance(fit.decision.risk))
    if modelled > 1.001 * cap:  # A soft cap that is breached is reported as such.
        return
    threshold = _FAR_ABOVE_CAP * cap
    forecast = math.sqrt(periods * positions.risk_forecast(history, fit.decision.risk, 0.0).variance(horizon))
    if refits is not None:
        rows, size = history.values.shape
        # Optimising d weights on n rows understates their volatility by a factor of about 1 − d / n.
        max_optimism = 1 / max(1 - 2 * size / max(rows, 1), 1e-3)
        has_warned = forecast > threshold
        if has_warned or max_optimism * forecast <= threshold:
            return
        forecast = math.sqrt(periods * active_risk_forecast(fit, refits).variance(horizon))
    if forecast > threshold:
        figure = f"at least {forecast:.2%}" if refits is None else f"{forecast:.2%}"
        warn(
            f"the tracking error is {modelled:.2%} a year under the model, within `max_tracking_error` of "
            f"{cap:.2%}, but `risk_forecast()` expects {figure}. To apply the cap to that forecast, "
            "set calibrate=True (--calibrate).",
            DataWarning,
        )


def warn_of_riskless_hedges(fit: Fit[Any]) -> None:
    """Warn if weights that were chosen on scenarios are far less risky in those than under the model.

    With no more scenarios than assets, some hedges have the same return in every scenario.
    """
    objective = fit.spec.objective
    is_growth = isinstance(objective, MaxGrowth)
    if not is_growth and getattr(objective, "measure", "variance") == "variance":
        return
    forecast = fit.task.forecast
    count, size = forecast.scenarios.shape
    weights = fit.decision.weights
    if fit.mandate.has_benchmark and not is_growth:
        weights = weights - fit.mandate.benchmark
    if count > size or np.abs(weights).max() < 1e-6:
        return
    share = float((forecast.scenarios @ weights).std(ddof=1)) / max(forecast.risk.volatility(weights), 1e-300)
    if share < _MIN_SCENARIO_RISK:
        warn(
            f"with {size:,} assets and only {count:,} scenarios, some hedges look riskless: the scenarios "
            f"show {share:.0%} of the volatility that the model gives these weights. Use "
            'scenarios="predictive", a longer history or fewer assets.',
            DataWarning,
        )


def warn_of_doubtful_draws(fit: Fit[Any]) -> None:
    """Warn of a user's draws that look like those of a mean, or are too few to settle the mean."""
    draws = fit.forecast.given_draws
    if draws is None:
        return
    periods = fit.mandate.periods_per_year or 1.0
    volatilities = draws.std(axis=0)
    is_risky = volatilities > 1e-12
    if not is_risky.any():
        return
    excess = draws.mean(axis=0) - fit.mandate.cash_return
    sharpe = math.sqrt(periods) * float(np.median(np.abs(excess[is_risky]) / volatilities[is_risky]))
    error = math.sqrt(periods / len(draws))
    rests_on_means = isinstance(fit.spec.objective, MaxUtility | MaxSharpe | MaxGrowth)
    if sharpe > _IMPLAUSIBLE_SHARPE + 2 * error:
        warn(
            f"the draws give the typical asset a Sharpe ratio of {sharpe:.1f} a year, so they may be draws "
            "of its mean, which leave out nearly all the risk. Give predictive draws of the return itself.",
            DataWarning,
        )
    elif rests_on_means and len(draws) >= _MIN_SIMULATED_DRAWS and error > _MAX_SHARPE_ERROR:
        warn(
            f"{len(draws):,} random draws leave an error of {error:.2f} in each asset's yearly Sharpe ratio, "
            f"so another seed would give other weights. Give {periods / _MAX_SHARPE_ERROR**2:,.0f} or far "
            "more, by drawing many returns for each posterior draw.",
            DataWarning,
        )


def warn_of_view_spillover(forecast: VariationalForecast, inputs: FitInputs) -> None:
    """Warn if absolute views move the means of uncorrelated assets almost as far as those that they name.

    Under the default prior all assets share one uncertain Sharpe ratio, and an absolute view is news of it.
    """
    views = forecast.views
    if views is None:
        return
    sizes = np.abs(views.picks).sum(axis=1)
    is_absolute = np.abs(views.picks.sum(axis=1)) > 1e-9 * sizes
    is_unnamed = ~views.picks.any(axis=0)
    if not is_absolute.any() or not is_unnamed.any():
        return
    with collect_warnings():
        without_views = VariationalForecast(forecast.regression, None, forecast.solver, forecast.max_iter)
        risk = without_views.risk
    moves = forecast.mean - without_views.mean
    picks = views.picks / sizes[:, None]
    covariances = risk.times(picks.T)
    betas = covariances @ np.linalg.pinv(picks @ covariances, hermitian=True)
    is_unrelated = (betas * covariances).sum(axis=1) < _UNRELATED**2 * risk.diagonal()
    # What an asset's beta to the views' portfolios explains is no surprise.
    spillovers = np.abs(moves - betas @ (picks @ moves))
    history = inputs.history
    periods = history.periods_per_year or 1.0
    own_move = np.abs(picks[is_absolute] @ moves).max()
    least = max(_ALMOST_AS_FAR * own_move, _MIN_SPILLOVER / periods)
    moved = np.flatnonzero(is_unnamed & is_unrelated & (np.minimum(spillovers, np.abs(moves)) > least))
    if not len(moved):
        return
    moved = moved[np.argsort(-np.abs(moves[moved]))]
    # A backtest merges its fits' warnings only if they name the same assets.
    names = "other assets" if inputs.in_backtest else list_names(history.assets[history.investable][moved])
    warn(
        f"an absolute view moves its own expected return by {periods * own_move:.1%} a year, and those of "
        f"{names}, though hardly correlated with it, by up to {periods * abs(moves[moved[0]]):.1%}: the "
        "default prior takes it as news of all assets. To avoid that, state it `versus` another asset, or "
        'use prior="long-run".',
        DataWarning,
    )
