"""Asking a fit for all that `vbport allocate` is to show."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vbport.accounts.account import TradeList
from vbport.cli.allocate.flags import Method, Shown
from vbport.cli.allocate.uncertainty import Uncertainty, assess, check_prob
from vbport.cli.inputs import parse_numbers
from vbport.cli.outlook import Outlook
from vbport.cli.output import Format, note
from vbport.cli.position import Position
from vbport.data.covariances import FactorRisk
from vbport.errors import OptionError, VbportError
from vbport.objectives.frontier import Frontier

# A forecast this many times above or below what was aimed at is worth a word.
_FAR = 1.1


class Allocation(NamedTuple):
    fit: Any
    assets: pd.DataFrame
    trades: TradeList | None
    frontier: Frontier | None
    uncertainty: Uncertainty | None
    kept: pd.Series | None
    outlook: Outlook | None
    exposures: pd.DataFrame | None
    signals: pd.DataFrame | None
    draw: Callable[[Path], object]


def gather(
    fit: Any,
    position: Position,
    method: Method,
    shown: Shown,
    output_format: Format,
    tail: float,
    worth: float | None,
    factors: pd.DataFrame | None,
) -> Allocation:
    aversions, intervals = None, method.intervals
    if shown.risk_aversions is not None:
        aversions = parse_numbers("--risk-aversions", shown.risk_aversions, "1,2,5,10")
    shows_frontier = shown.frontier or (aversions is not None and (shown.plot is None or intervals))
    if shows_frontier and output_format is Format.csv and (position.account or intervals):
        other = "orders" if position.account else "intervals"
        raise OptionError(f"a CSV file cannot hold both the frontier and {other}. Use --format json.")
    assets = fit.summary()
    if position.weights is not None:
        assets.insert(1, "held", position.weights.reindex(assets.index, fill_value=0.0))
    doubt = assess(fit, check_prob(method.prob, True), tail, method.random_state) if intervals else None
    curve = fit.frontier(aversions) if shows_frontier or (shown.plot and not intervals) else None
    has_factors = factors is not None or isinstance(getattr(fit, "covariance", None), FactorRisk)
    # The CSV has no place for the forecast, so there it is made only to check a target.
    forecasts = shown.risk_forecast and (output_format is not Format.csv or fit.target_volatility is not None)
    picture: Any = doubt or curve
    return Allocation(
        fit,
        assets,
        None if position.account is None else fit.orders(position.account),
        curve if shows_frontier else None,
        doubt,
        position.kept,
        _look_ahead(fit, tail, shown.periods, worth) if forecasts else None,
        fit.exposures(factors) if has_factors else None,
        fit.signal_strength_ if len(fit.signal_strength_) else None,
        lambda path: picture.plot(path),
    )


def _look_ahead(fit: Any, tail: float, periods: int, worth: float | None) -> Outlook | None:
    try:
        outlook = Outlook(fit.risk_forecast(tail, periods), tail, periods, fit.periods_per_year_, worth)
    except OptionError:
        raise
    except VbportError as error:  # The weights stand without it.
        note(f"There is no risk forecast: {error}")
        return None
    if (target := fit.target_volatility) is not None:
        name = "tracking_error" if "tracking_error" in outlook.figures else "volatility"
        foreseen, stated = outlook.yearly(name), fit.performance()[name]
        if not stated / _FAR <= foreseen <= stated * _FAR and not target / _FAR <= foreseen <= target * _FAR:
            remedy = "Add --calibrate to aim at the forecast, and not at the model's own figure."
            if fit.calibrate:
                remedy = "Calibration moved the weights far from those it measured, so go by the forecast."
            note(
                f"The {name.replace('_', ' ')} is forecast at {foreseen:.1%} a year, against your target of "
                f"{target:.1%}. {remedy}"
            )
    return outlook
