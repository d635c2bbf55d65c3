"""`project`: wealth over the years, for given weights or for those of a fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.frequency import require_periods_per_year
from vbport.data.history import History
from vbport.errors import DataWarning
from vbport.estimators.asset_universe import AssetUniverse
from vbport.estimators.bayesian import build_regression
from vbport.estimators.inputs import take_snapshot
from vbport.estimators.records import Fit, FitInputs
from vbport.estimators.savings_plan import glide_path, make_plan
from vbport.forecasts.base import Forecast
from vbport.forecasts.given_moments import GivenForecast
from vbport.forecasts.variational import VariationalForecast
from vbport.models import GaussianGaussian, GaussianWishart
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_fits
from vbport.numerics.risk import Risk
from vbport.numerics.threads import one_blas_pool
from vbport.report.projection_text import ProjectionBasis
from vbport.risk.positions import Positions
from vbport.risk.projection import Projection
from vbport.risk.wealth_paths import MONTHS, PortfolioReturns, SavingsPlan, ShockProcess
from vbport.support.options import RandomState
from vbport.support.warning import record_warnings, warn

_SHORT_HISTORY = 3.0  # years
_MIN_VARIANCE_DOF = 6.0


def project(
    returns: Any,
    weights: Any,
    *,
    years: int,
    capital: float = 1.0,
    flows: float | Mapping[float, float] = 0.0,
    inflation: float = 0.0,
    fee: float = 0.0,
    risk_free: float | pd.Series = 0.0,
    paths: int = 10_000,
    random_state: RandomState = 0,
    periods_per_year: float | None = None,
    gaps: str = "closed",
    check_scale: bool = True,
) -> Projection:
    """Project a portfolio's wealth over the years, in today's money, under the long-run prior.

    Each path draws its expected return once, so the uncertainty about it lasts. Months have heavy tails and
    clusters of volatility. For your own assumptions, views or market, use a fit's `project`.

    Parameters
    ----------
    returns : periods × assets, simple returns as decimals
    weights : {asset: fraction of wealth}, or a glide path, {year: weights} from that year on
        They are restored each month. The rest is cash, which earns `risk_free`.
    flows : money a year in today's money, positive in: a number, or {year: amount} from that year on
        A twelfth is paid at the end of each month. Year 0 starts now.
    inflation, fee : rates a year, as decimals
    risk_free : today's yearly rate on cash, or a series of its returns. Expected returns are built on it.
    paths, random_state : the size and the seed of the simulation
    periods_per_year, gaps, check_scale : as for VBPortfolio

    Examples
    --------
    >>> mix = {"Large cap": 0.6, "Treasuries": 0.4}
    >>> plan = project(returns, mix, years=30, capital=1e6, flows=-35_000, inflation=0.025, risk_free=0.03)
    >>> chance, income = plan.success, plan.safe_withdrawal(0.9)
    """
    with record_warnings() as recorded, one_blas_pool:
        plan = make_plan(
            years=years,
            capital=capital,
            flows=flows,
            inflation=inflation,
            fee=fee,
            paths=paths,
            random_state=random_state,
        )
        universe = AssetUniverse.read(returns, periods_per_year, gaps, check_scale)
        history = universe.history
        require_periods_per_year(history.periods_per_year, "a projection")
        stages = _resolve_stages(universe, weights, plan, check_scale)
        market = take_snapshot(history, returns, {"risk_free": risk_free}, check_scale)
        beliefs = None
        if any(each[history.investable].any() for each in stages.values()):
            beliefs = _long_run_beliefs(FitInputs(market))
        return _project(plan, universe, stages, beliefs, market.cash_return, recorded)


def project_fit(strategy: Any, fit: Fit[Any], weights: Any, risk_free: Any, **options: Any) -> Projection:
    """Compute a strategy's `project`. `options` are those of `make_plan`."""
    history = fit.history
    with record_warnings() as recorded, one_blas_pool:
        plan = make_plan(**options)
        require_periods_per_year(history.periods_per_year, "a projection")
        universe = AssetUniverse.of_history(history)
        given = strategy.weights_ if weights is None else weights
        stages = _resolve_stages(universe, given, plan, strategy.check_scale)
        cash_return = fit.inputs.cash_return
        if risk_free is not None:
            cash_return = take_snapshot(
                history, pd.DataFrame(index=history.index), {"risk_free": risk_free}
            ).cash_return
        beliefs = _lasting_beliefs(strategy, fit, cash_return)
        return _project(plan, universe, stages, beliefs, cash_return, recorded, fit.warnings)


class LongRunBeliefs(NamedTuple):
    """Beliefs about the risky assets' returns over `unit` periods, which are fit to hold for years."""

    mean: Floats
    mean_covariance: Risk | None
    risk: Risk  # which includes `mean_covariance`
    source: str  # in words
    is_long_run_prior: bool = False
    has_given_risk: bool = False  # whether `risk` is the user's own figure, and not an estimate
    unit: float = 1.0
    has_market: bool = False  # whether the user gave the market's weights


def _long_run_beliefs(inputs: FitInputs, strategy: Any = None) -> LongRunBeliefs:
    """Fit the long-run prior, with the views, the market and the row weights of any `strategy`."""
    model = getattr(strategy, "model", None)
    options = {name: getattr(model, name, None) for name in ("half_life", "tail_dof", "market")}
    views = getattr(strategy, "views", None)
    forecast = VariationalForecast(
        *build_regression(GaussianWishart("long-run", **options), views, inputs, 1)
    )
    source = _describe_long_run_prior(inputs.history, strategy)
    return LongRunBeliefs(forecast.mean, forecast.mean_covariance, forecast.risk, source, True)


def _has_market(strategy: Any) -> bool:
    """Return whether the strategy's model was given the market's weights."""
    return getattr(getattr(strategy, "model", None), "market", None) is not None


def _describe_long_run_prior(history: History, strategy: Any) -> str:
    years = len(history.values) / (history.periods_per_year or 1.0)
    prior = "the long-run prior around the market" if _has_market(strategy) else "the long-run prior"
    views = ", your views" if getattr(strategy, "views", None) else ""
    span = f"{years:.3g}" if history.complete else f"up to {years:.3g}"
    return f"{prior}{views} and {span} years of history"


def _lasting_beliefs(strategy: Any, fit: Fit[Any], cash_return: float) -> LongRunBeliefs:
    """Return the fit's own beliefs, with the long-run prior in place of any mean that does not last."""
    forecast: Forecast = fit.forecast
    model = getattr(strategy, "model", None)
    is_long_run_prior = getattr(model, "prior", None) == "long-run"
    has_own_scenarios = not isinstance(getattr(strategy, "scenarios", None), str | None)
    has_given_risk = has_own_scenarios or getattr(model or strategy, "covariance", None) is not None
    if forecast.signals is not None:
        warn("signals are left out of the projection, since they fade within months.", DataWarning)
    is_outdated = forecast.signals is not None or cash_return != fit.inputs.cash_return
    is_lasting = has_own_scenarios or _has_lasting_mean(forecast, model)
    if is_lasting and not (is_long_run_prior and is_outdated):
        mean = forecast.mean
        if forecast.signals is not None:
            mean = mean - forecast.signals.shift(forecast.variances())
        source = (
            _describe_long_run_prior(fit.history, strategy) if is_long_run_prior else "your own assumptions"
        )
        beliefs = LongRunBeliefs(mean, forecast.mean_covariance, forecast.risk, source, is_long_run_prior)
    else:
        if not is_long_run_prior:
            warn(
                "the projection uses the long-run prior, since this fit's expected returns follow the recent "
                "past and do not last for years. To choose the weights on the same beliefs, fit with "
                "GaussianWishart(prior='long-run').",
                DataWarning,
            )
        market = fit.inputs.market
        series = {name: each for name, each in market.series.items() if name != "predictors"}
        inputs = fit.inputs.with_market(market._replace(cash_return=cash_return, series=series))
        beliefs = _long_run_beliefs(inputs, strategy)
        if has_given_risk:
            beliefs = beliefs._replace(risk=forecast.risk)
    if isinstance(forecast, GivenForecast) and forecast.mean_source is None:
        # Figures that were given for a year hold for a year, whatever the frequency of the history.
        unit = forecast.unit
        beliefs = beliefs._replace(
            mean=unit * beliefs.mean,
            mean_covariance=forecast.mean_risk,
            risk=beliefs.risk.scaled(unit),
            unit=unit,
        )
    return beliefs._replace(has_given_risk=has_given_risk, has_market=_has_market(strategy))


def _has_lasting_mean(forecast: Forecast, model: Any) -> bool:
    """Return whether the mean is the user's own, or a constant under another prior than the default."""
    if isinstance(forecast, GivenForecast):
        return forecast.mean_source is None
    variational = getattr(forecast, "variational", forecast)
    if not isinstance(variational, VariationalForecast) or len(variational.regression.terms) > 1:
        return False
    if isinstance(model, GaussianGaussian):
        return model.mean is not None or model.market is not None
    return model is not None and model.prior != "default"


def _resolve_stages(
    universe: AssetUniverse, weights: Any, plan: SavingsPlan, check_scale: bool
) -> dict[int, Floats]:
    """Return the weights over all the assets, by the month in which they start."""
    stages = glide_path(weights, plan.years)
    check_fits("paths", plan.paths, 3 * (plan.years + len(stages)))
    return {month: universe.resolve(each, check_scale) for month, each in stages.items()}


def _project(
    plan: SavingsPlan,
    universe: AssetUniverse,
    stages: Mapping[int, Floats],
    beliefs: LongRunBeliefs | None,
    cash_return: float,
    recorded: list[Warning],
    earlier: tuple[Warning, ...] = (),
) -> Projection:
    """Simulate the plan. `beliefs` is None if nothing risky is held. The page lists the warnings."""
    history = universe.history
    unit = 1.0 if beliefs is None else beliefs.unit
    periods_per_year = require_periods_per_year(history.periods_per_year, "a projection") / unit
    cash_return = (1 + cash_return) ** unit - 1
    weights = np.array(list(stages.values()))
    riskless_excess = np.nan_to_num(universe.riskless_returns - cash_return)
    returns = PortfolioReturns(
        first_months=np.array(list(stages)),
        means=cash_return + weights @ riskless_excess,
        mean_covariance=np.zeros((len(stages), len(stages))),
        variances=np.zeros(len(stages)),
        periods_per_year=periods_per_year,
    )
    if beliefs is not None:
        returns = _add_risky_assets(returns, universe, weights, beliefs, cash_return)
    is_held = weights.any(axis=0)
    first_years = pd.Index(returns.first_months / MONTHS, name="year")
    implies_market = beliefs is not None and beliefs.is_long_run_prior and not beliefs.has_market
    basis = ProjectionBasis(
        weights=pd.DataFrame(weights[:, is_held], first_years, history.assets[is_held]),
        source="the riskless returns" if beliefs is None else beliefs.source,
        cash_rate=(1 + cash_return) ** periods_per_year - 1,
        rests_on_cash_rate=beliefs is None or beliefs.is_long_run_prior,
        market_size=history.values.shape[1] if implies_market else 0,
    )
    return Projection(plan, returns, basis, list(dict.fromkeys(map(str, [*earlier, *recorded]))))


def _add_risky_assets(
    returns: PortfolioReturns,
    universe: AssetUniverse,
    weights: Floats,
    beliefs: LongRunBeliefs,
    cash_return: float,
) -> PortfolioReturns:
    """Return the portfolio's returns with its risky positions added. `weights` is stages × all assets."""
    history = universe.history
    risky = np.ascontiguousarray(weights[:, history.investable])
    mean_covariance = returns.mean_covariance
    if beliefs.mean_covariance is not None:
        mean_covariance = risky @ beliefs.mean_covariance.times(risky.T)
    variances = np.einsum("ki,ik->k", risky, beliefs.risk.times(risky.T))
    variances -= mean_covariance.diagonal()
    returns = returns._replace(
        means=returns.means + risky @ (beliefs.mean - cash_return),
        mean_covariance=mean_covariance,
        variances=np.maximum(variances, 0.0),
    )
    riskiest = int(variances.argmax())
    if not len(history.values) or not risky[riskiest].any():
        return returns
    past = Positions(risky[riskiest]).historical_returns(history, beliefs.risk)
    past = past[~np.isnan(past)]
    rows_per_year = returns.periods_per_year * beliefs.unit
    shocks = ShockProcess.from_history(past, rows_per_year)
    if beliefs.has_given_risk:
        return returns._replace(shocks=shocks._replace(variance_ratio=1.0))
    _warn_of_short_history(universe.years_of_history(weights[riskiest]))
    # Volatility changes from month to month, so finer rows tell little more about its level over years.
    months = len(past) * min(MONTHS / rows_per_year, 1.0)
    return returns._replace(shocks=shocks, variance_dof=max(months, _MIN_VARIANCE_DOF))


def _warn_of_short_history(years: float) -> None:
    if years < _SHORT_HISTORY:
        warn(
            f"the history is short: {years:.2g} years for most of the portfolio, which tells little about "
            "the years ahead. It says almost nothing of the expected return, and its volatility may not be "
            "typical. Give ten years or more, if need be of similar assets.",
            DataWarning,
        )
