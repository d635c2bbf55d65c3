"""Reading the user's own draws of next period's returns: a table, an array, or ArviZ's predictive draws."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.data.columnar import as_pandas
from vbport.data.covariances import locate_assets
from vbport.data.history import History
from vbport.errors import DataError, OptionError
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names

_GROUPS = ("predictions", "posterior_predictive")  # of ArviZ, in the order of preference
SAMPLE_DIMENSIONS = ("chain", "draw", "sample")
# A typical asset whose draws are this large on average is taken to be in percent, or to be gross returns.
_MAX_MEAN = 0.8
_MAX_VOLATILITY = 0.8
_MAX_SHARE_BELOW_TOTAL_LOSS = 0.05


def read_draws(draws: Any) -> pd.DataFrame:
    """Return the option `scenarios` as draws × assets. Without names, the assets are numbered."""
    if type(draws).__module__.partition(".")[0] in ("arviz", "xarray"):
        draws = _from_xarray(draws)
    elif hasattr(type(draws), "fit"):
        raise OptionError(
            f"`scenarios` is an estimator, {type(draws).__name__}. Give its draws as a table of draws × "
            "assets, or give it as `mean` and `covariance`."
        )
    draws = as_pandas(draws, "scenarios")
    try:
        if not isinstance(draws, pd.DataFrame | dict) and np.ndim(draws) == 3:  # chains × draws × assets
            draws = np.concatenate(np.asarray(draws))
        table = pd.DataFrame(draws if isinstance(draws, pd.DataFrame | dict) else np.asarray(draws))
        table = table.astype(np.float64)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if len(table) < 2 or not table.shape[1] or (not isinstance(draws, dict) and np.ndim(draws) != 2):
        raise OptionError(
            "`scenarios` is not a table of at least 2 draws. Give numbers as draws × assets, ArviZ's "
            "posterior predictive, 'history' or 'predictive'."
        )
    return table


def align_draws(table: pd.DataFrame, history: History, hidden_assets: pd.Index | None) -> Floats:
    """Return the draws of the history's investable assets, in their order."""
    if hidden_assets is not None:
        table = table.loc[:, ~table.columns.isin(hidden_assets)]
    columns = locate_assets("scenarios", table.columns, history.assets, history.investable)
    values = np.ascontiguousarray(table.to_numpy()[:, columns])
    is_flawed = ~np.isfinite(values).all(axis=0)
    if is_flawed.any():
        raise DataError(
            f"`scenarios` has missing or infinite draws for {list_names(table.columns[columns][is_flawed])}. "
            "Give every asset a finite return in every draw."
        )
    return values


def check_scale_of_draws(table: pd.DataFrame) -> None:
    """Refuse draws that look like percentages, prices or gross returns, and a column that numbers them."""
    values = table.to_numpy()
    is_whole = (values == np.round(values)).all(axis=0)
    is_counter = (
        is_whole & (values.min(axis=0) >= 0) & (values.max(axis=0) >= 1) & (values.mean(axis=0) >= 0.5)
    )
    if is_counter.any():
        raise DataError(
            f"`scenarios` has only whole numbers for {list_names(table.columns[is_counter])}, which looks "
            "like a count of the draws. Make it the index; or if that is meant, pass check_scale=False."
        )
    mean = float(np.median(values.mean(axis=0)))
    volatility = float(np.median(values.std(axis=0)))
    has_impossible_losses = np.mean(values < -1) > _MAX_SHARE_BELOW_TOTAL_LOSS
    if abs(mean) > _MAX_MEAN or (volatility > _MAX_VOLATILITY and has_impossible_losses):
        raise DataError(
            f"the draws in `scenarios` have a typical mean of {mean:.0%} and volatility of {volatility:.0%}. "
            "Give simple returns as decimals, where 0.05 is 5%; or if that is meant, pass check_scale=False."
        )


def _from_xarray(data: Any) -> pd.DataFrame:
    """Return the variable of next period's returns in an InferenceData, DataTree, Dataset or DataArray."""
    if hasattr(data, "groups"):
        groups = [name for name in _GROUPS if hasattr(data, name)]
        if groups:
            data = getattr(data, groups[0])
        elif not getattr(data, "data_vars", None):
            raise OptionError(
                "`scenarios` has no group 'posterior_predictive' or 'predictions'. Sample next period's "
                "returns from the posterior first, as with pymc.sample_posterior_predictive."
            )
    variables = dict(data.data_vars) if hasattr(data, "data_vars") else {data.name: data}
    by_asset = {name: each for name, each in variables.items() if len(_own_dimensions(each)) == 1}
    if len(by_asset) != 1:
        shapes = ", ".join(f"{name} ({' × '.join(map(str, each.dims))})" for name, each in variables.items())
        raise OptionError(
            f"`scenarios` has the variables {shapes}. Give the one that is next period's returns, with the "
            "dimensions chain, draw and one for the assets. If it has dates too, predict one new period."
        )
    (variable,) = by_asset.values()
    (dimension,) = _own_dimensions(variable)
    samples = [name for name in SAMPLE_DIMENSIONS if name in variable.dims]
    values = variable.transpose(*samples, ..., dimension).to_numpy().reshape(-1, variable.sizes[dimension])
    assets = variable.indexes.get(dimension)
    if isinstance(assets, pd.DatetimeIndex | pd.PeriodIndex):
        raise OptionError(
            f"the dimension {dimension!r} of `scenarios` holds dates, and not assets. Give draws of one new "
            "period's returns, as chain × draw × asset."
        )
    is_numbered = assets is None or assets.equals(pd.RangeIndex(len(assets)))
    return pd.DataFrame(values, columns=None if is_numbered else assets.rename(None))


def _own_dimensions(variable: Any) -> list[Any]:
    """Return the dimensions that do not count samples, without any of length 1 beside a longer one."""
    own = [name for name in variable.dims if name not in SAMPLE_DIMENSIONS]
    if len(own) == variable.ndim:
        return []
    return [name for name in own if variable.sizes[name] > 1] or own[-1:]
