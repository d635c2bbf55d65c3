"""Reading the user's own forecast from --mean, --covariance, the files of a factor model, or draws."""

from pathlib import Path
from typing import Any

import pandas as pd

from vbport.cli.data_files import load_number_or_amounts
from vbport.cli.flags import UserForecastFlags
from vbport.cli.parsing import as_flag, without_none
from vbport.cli.returns_source import ReturnsSource
from vbport.data.covariances import FactorRisk, assets_of
from vbport.data.draws import SAMPLE_DIMENSIONS
from vbport.data.reading.asset_tables import is_dated, read_asset_table
from vbport.data.reading.assumptions import read_assumptions, read_means
from vbport.data.reading.returns import ReturnsTable, read_numbers
from vbport.errors import OptionError

_FACTOR_MODEL_FLAGS = ("loadings", "factor_covariance", "specific_variance")


def load_user_forecast(flags: UserForecastFlags, source: ReturnsSource) -> dict[str, Any]:
    """Return the keywords of `ForecastPortfolio`. They are empty if the user gives no forecast."""
    used = [name for name, value in vars(flags).items() if value]
    if not used:
        return {}
    if {"mean", "covariance", *_FACTOR_MODEL_FLAGS}.isdisjoint(used):
        raise OptionError(f"{as_flag(used[0])} is for your own forecasts. Add --mean or --covariance.")
    if flags.per is None:
        raise OptionError("your forecast has no unit of time. Add --per year, or --per period.")
    if flags.volatilities is not None and flags.covariance is None:
        raise OptionError("--volatilities needs the correlations too. Give their file as --covariance.")
    mean = None
    covariance = _load_factor_model(flags, source)
    if flags.covariance is not None:
        mean, covariance = read_assumptions(
            flags.covariance, volatilities=flags.volatilities, **source.text_format
        )
    if flags.mean is not None and flags.mean != flags.covariance:
        has_dates = is_dated(flags.mean, **source.text_format)
        mean = read_numbers(flags.mean) if has_dates else read_means(flags.mean, **source.text_format)
    mean_cov = None if flags.mean_cov is None else _load_mean_covariance(flags.mean_cov, source)
    return without_none(
        per=flags.per, mean=mean, covariance=covariance, mean_cov=mean_cov, repair=flags.repair
    )


def load_draws(path: Path, flags: UserForecastFlags) -> dict[str, Any]:
    """Return the keywords of `ForecastPortfolio` for --scenarios FILE, a table of draws × assets."""
    for name, value in vars(flags).items():
        if value and name != "per":
            raise OptionError(f"the draws of --scenarios are the whole forecast. Leave out {as_flag(name)}.")
    if flags.per is None:
        raise OptionError("your draws have no unit of time. Add --per year, or --per period.")
    draws = read_numbers(path).drop(columns=list(SAMPLE_DIMENSIONS), errors="ignore")
    return {"per": flags.per, "scenarios": draws}


def _load_mean_covariance(text: str, source: ReturnsSource) -> Any:
    """Return --mean-cov: a multiple of the covariance, or a matrix from a file."""
    try:
        return float(text)
    except ValueError:
        return read_assumptions(Path(text), **source.text_format).covariance


def _load_factor_model(flags: UserForecastFlags, source: ReturnsSource) -> Any:
    """Return the `FactorRisk` that the three flags of a factor model give, or None if there are none."""
    missing = [as_flag(name) for name in _FACTOR_MODEL_FLAGS if getattr(flags, name) is None]
    if len(missing) == len(_FACTOR_MODEL_FLAGS):
        return None
    if flags.loadings is None or flags.factor_covariance is None or flags.specific_variance is None:
        raise OptionError(f"the factor model is incomplete. Add {' and '.join(missing)}.")
    if flags.covariance is not None:
        raise OptionError("--covariance and --loadings both give the risk. Leave one out.")
    sheet = read_asset_table(flags.loadings, **source.text_format)
    return FactorRisk(
        pd.DataFrame({sheet.headers[column]: sheet.numbers(column).values for column in sheet.columns}),
        read_assumptions(flags.factor_covariance, **source.text_format).covariance,
        load_number_or_amounts("specific_variance", flags.specific_variance, source),
    )


def empty_history(forecast: dict[str, Any]) -> ReturnsTable:
    """Return a table of returns with no rows, whose columns are the assets of the user's forecast."""
    if "scenarios" in forecast:
        return ReturnsTable(forecast["scenarios"].iloc[:0].reset_index(drop=True), None, "")
    for name in ("mean", "covariance"):
        if name not in forecast:
            raise OptionError(f"there is no {name}. Add --{name}, or a FILE of returns to estimate it from.")
    return ReturnsTable(pd.DataFrame(columns=assets_of(forecast["covariance"]), dtype=float), None, "")
