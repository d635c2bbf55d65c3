"""Computing from a fitted strategy everything that `vbport allocate` shows."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vbport.accounts.trade_list import TradeList
from vbport.cli.allocate.flags import AllocateOutputFlags, InferenceFlags
from vbport.cli.allocate.intervals import WeightUncertainty, check_prob, measure_uncertainty
from vbport.cli.holdings import CurrentHoldings
from vbport.cli.output import Format, note
from vbport.cli.parsing import parse_numbers
from vbport.cli.risk_forecast import RiskForecastSummary
from vbport.errors import OptionError, VbportError
from vbport.estimators.fit_risk import measure_fit_risk
from vbport.estimators.results import fit_of
from vbport.objectives.frontier import Frontier, check_frontier_request
from vbport.report.account_text import OrderSummary
from vbport.support.options import check_count

# A risk forecast that misses the target by more than this factor gets a note.
_TARGET_TOLERANCE = 1.1


class AllocationResults(NamedTuple):
    """What `vbport allocate` shows. A part that is None was not asked for, or does not apply."""

    fit: Any  # the fitted strategy
    assets: pd.DataFrame  # its `summary()`, with any current weights
    trades: TradeList | None
    frontier: Frontier | None
    uncertainty: WeightUncertainty | None
    kept: pd.Series | None
    risk_forecast: RiskForecastSummary | None
    exposures: pd.DataFrame | None
    signal_strength: pd.DataFrame | None
    save_plot: Callable[[Path], object]
    orders: OrderSummary | None = None  # the trades again, with the account before them and their tax


def check_output_flags(
    outputs: AllocateOutputFlags, inference: InferenceFlags, output_format: Format, *, has_account: bool
) -> None:
    """Before the fit, refuse outputs that could not be made after it."""
    if outputs.risk_forecast:
        check_count("periods", outputs.periods)
    _, _, prints_frontier = _frontier_request(outputs, inference)
    if prints_frontier and output_format is Format.csv and (has_account or inference.intervals):
        other = "orders" if has_account else "intervals"
        raise OptionError(f"a CSV file cannot hold both the frontier and {other}. Use --format json.")


def check_outputs_of_strategy(strategy: Any, outputs: AllocateOutputFlags, inference: InferenceFlags) -> None:
    """Before the fit, refuse a frontier or intervals that this strategy does not have."""
    risk_aversions, _, _ = _frontier_request(outputs, inference)
    check_frontier_request(strategy.objective, risk_aversions)
    if inference.intervals and len(strategy.stages or ()) > 1:
        raise OptionError(
            "--intervals describe one trade, and the weights would be the first of several --stages. For "
            "intervals, give --horizon in their place."
        )


def _frontier_request(
    outputs: AllocateOutputFlags, inference: InferenceFlags
) -> tuple[list[float] | None, bool, bool]:
    """Return the frontier's risk aversions, whether it is plotted, and whether it is printed."""
    risk_aversions = None
    if outputs.risk_aversions is not None:
        risk_aversions = parse_numbers("risk_aversions", outputs.risk_aversions, "1,2,5,10")
    is_plotted = outputs.plot is not None and not inference.intervals
    is_printed = outputs.frontier or (risk_aversions is not None and not is_plotted)
    return risk_aversions, is_plotted, is_printed


def collect_results(
    fit: Any,
    holdings: CurrentHoldings,
    trades: TradeList | None,
    inference: InferenceFlags,
    outputs: AllocateOutputFlags,
    output_format: Format,
    tail: float,
    capital: float | None,
    factors: pd.DataFrame | None,
) -> AllocationResults:
    """Compute the parts that the flags ask for."""
    risk_aversions, plots_frontier, prints_frontier = _frontier_request(outputs, inference)
    assets = fit.summary()
    if holdings.weights is not None:
        assets.insert(1, "held", holdings.weights.reindex(assets.index, fill_value=0.0))
    uncertainty = None
    if inference.intervals:
        uncertainty = measure_uncertainty(fit, check_prob(inference.prob, True), tail, inference.random_state)
    frontier = fit.frontier(risk_aversions) if prints_frontier or plots_frontier else None
    risk_forecast = None
    # A CSV file has no place for the forecast, so there it is made only to check a target.
    if outputs.risk_forecast and (output_format is not Format.csv or fit.target_volatility is not None):
        risk_forecast = _forecast_risk(fit, tail, outputs.periods, capital)
    has_factors = factors is not None or fit_of(fit).inputs.market.factor_risk is not None
    plotted: Any = uncertainty or frontier
    return AllocationResults(
        fit=fit,
        assets=assets,
        trades=trades,
        frontier=frontier if prints_frontier else None,
        uncertainty=uncertainty,
        kept=holdings.kept,
        risk_forecast=risk_forecast,
        exposures=fit.exposures(factors) if has_factors else None,
        signal_strength=fit.signal_strength_ if len(fit.signal_strength_) else None,
        save_plot=lambda path: plotted.plot(path),
    )


def _forecast_risk(fit: Any, tail: float, periods: int, capital: float | None) -> RiskForecastSummary | None:
    """Return the risk forecast, or None with a note if it cannot be made: the weights stand without it."""
    try:
        risk = measure_fit_risk(fit_of(fit), fit._refits, tail, periods)
    except OptionError:
        raise
    except VbportError as error:
        note(f"There is no risk forecast: {error}")
        return None
    forecast = RiskForecastSummary(
        risk.figures, risk.is_calibrated, risk.period_std, tail, periods, fit.periods_per_year_, capital
    )
    if fit.target_volatility is not None:
        _note_missed_target(fit, forecast)
    return forecast


def _note_missed_target(fit: Any, forecast: RiskForecastSummary) -> None:
    """Print a note if the forecast risk is far from both the target and the model's own figure."""
    name = "tracking_error" if "tracking_error" in forecast.figures else "volatility"
    predicted = forecast.annualised(name)
    for reference in (fit.performance()[name], fit.target_volatility):
        if reference / _TARGET_TOLERANCE <= predicted <= reference * _TARGET_TOLERANCE:
            return
    remedy = "Add --calibrate to target the forecast, and not the model's own figure."
    if fit.calibrate:
        remedy = "Calibration moved the weights far from those it measured, so rely on the forecast."
    note(
        f"The {name.replace('_', ' ')} is forecast at {predicted:.1%} a year, against your target of "
        f"{fit.target_volatility:.1%}. {remedy}"
    )
