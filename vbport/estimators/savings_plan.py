"""Validating the options of a projection: its years, capital, flows, rates and glide path."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vbport.errors import DataWarning, OptionError
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_fits
from vbport.risk.wealth_paths import MONTHS, SavingsPlan
from vbport.support.options import RandomState, check_count, check_number, make_generator
from vbport.support.warning import warn

_MAX_YEARS = 200
_WORKING_ARRAYS = 24  # of one number a path, beside the yearly wealth
# Rates a year as large as these are taken for percentages.
_MAX_INFLATION = 0.5
_MAX_FEE = 0.1


def make_plan(
    *,
    years: Any,
    capital: Any,
    flows: Any,
    inflation: Any,
    fee: Any,
    paths: Any,
    random_state: RandomState,
) -> SavingsPlan:
    """Validate the options that `project` describes, and return them as a plan."""
    is_whole = isinstance(years, float) and years.is_integer()
    years = check_count("years", int(years) if is_whole else years, at_most=_MAX_YEARS)
    paths = check_count("paths", paths)
    check_fits("paths", paths, 3 * (years + 1) + _WORKING_ARRAYS)
    capital = check_number("capital", capital, at_least=0)
    monthly = _monthly_flows(flows, years)
    _check_amounts(capital, monthly)
    return SavingsPlan(
        capital=capital,
        flows=monthly,
        inflation=_check_rate("inflation", inflation, _MAX_INFLATION),
        fee=check_number("fee", _check_rate("fee", fee, _MAX_FEE), at_least=0),
        paths=paths,
        seed=int(make_generator(random_state).integers(2**63)),
    )


def glide_path(weights: Any, years: int) -> dict[int, Any]:
    """Return the weights by the month in which they start, given one set or {year: weights}."""
    if isinstance(weights, pd.DataFrame):
        weights = dict(weights.fillna(0.0).iterrows())
    is_glide = isinstance(weights, Mapping) and any(
        isinstance(each, Mapping | pd.Series | list | tuple | np.ndarray)
        or (isinstance(each, str) and each == "equal")
        for each in weights.values()
    )
    if not is_glide:
        return {0: weights}
    stages = _by_month("weights", weights, years)
    if 0 not in stages:
        raise OptionError("the glide path has no weights for year 0. Give those that are held from now.")
    return stages


def _check_rate(name: str, value: Any, limit: float) -> float:
    """Return a yearly rate, which must not look like a percentage."""
    rate = check_number(name, value)
    if abs(rate) >= limit:
        raise OptionError(
            f"`{name}` is {rate:g}, which is {rate:.0%} a year and looks like a percentage. Give a decimal: "
            f"{rate / 100:g} is {rate:g}%."
        )
    return rate


def _monthly_flows(flows: Any, years: int) -> Floats:
    """Return the flow in each month, given money a year: one number, or {year: amount} from that year on."""
    if not isinstance(flows, Mapping | pd.Series | Real):
        raise OptionError(f"`flows` is {flows!r}. Give money a year: a number, or {{year: amount}}.")
    schedule = flows if isinstance(flows, Mapping | pd.Series) else {0: flows}
    monthly = np.zeros(years * MONTHS)
    for month, amount in _by_month("flows", schedule, years).items():
        monthly[month:] = check_number("flows", amount) / MONTHS
    return monthly


def _by_month(name: str, schedule: Mapping[Any, Any] | pd.Series, years: int) -> dict[int, Any]:
    """Return the entries of {year: value} by their first month, in order, up to the end of the projection."""
    by_month = {}
    for year, value in schedule.items():
        if not isinstance(year, int | float | np.number) or not 0 <= year <= _MAX_YEARS:
            raise OptionError(f"`{name}` has the key {year!r}. Give years from now, where 0 is today.")
        month = round(MONTHS * float(year))
        if month in by_month:
            raise OptionError(f"`{name}` has two entries for the month of year {year:g}. Give one.")
        if year >= years:
            warn(
                f"the `{name}` from year {year:g} have no effect, as `years` is {years}. Give more years.",
                DataWarning,
            )
        else:
            by_month[month] = value
    return dict(sorted(by_month.items()))


def _check_amounts(capital: float, flows: Floats) -> None:
    """Refuse a plan with no money, and warn of flows that seem to be in another unit than the capital."""
    if capital == 0 and not (flows > 0).any():
        raise OptionError("there is no money to project. Give `capital`, or deposits as positive `flows`.")
    largest = MONTHS * np.abs(flows).max()
    if 0 < largest < 1e-4 * capital:
        warn(
            f"`flows` are at most {largest:g} a year, beside a `capital` of {capital:,.0f}. They are money a "
            "year, and not a rate.",
            DataWarning,
        )
    if capital + flows[0] < 0:
        warn(
            f"the first month's withdrawal exceeds the `capital` of {capital:,.10g}. Give both in money.",
            DataWarning,
        )
