"""Export of a posterior to ArviZ: InferenceData before ArviZ 1.0, and an xarray DataTree since."""

import math
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

from vbport.data.history import History
from vbport.forecasts.posterior_sampler import PosteriorSampler
from vbport.inference.draws import to_student_t
from vbport.models.regression import Regression
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_fits

_DRAW_DIMS = ("chain", "draw")
_FORMAT_VERSION = 1


def export(
    history: History,
    weights: Floats,
    cash_return: float,
    regression: Regression,
    sampler: PosteriorSampler,
    draws: int | None,
    replicates: int,
    generator: Generator,
    method: str,
) -> Any:
    """Return the posterior, predictions, posterior predictive and data as ArviZ's groups.

    `draws` is the number in each chain. At most `replicates` of them get a replicate of the whole history.
    """
    chains, count = sampler.chain_shape(draws)
    rows, size = regression.responses.shape
    stride = math.ceil(count / replicates)
    check_fits(
        "draws", count, 3 * chains * size * (size + len(regression.terms)), " a chain, or fewer assets"
    )
    check_fits("replicates", min(replicates, count), 3 * chains * size * rows)
    means, covariances, reduced = sampler.chains(draws, generator)
    assert reduced is not None
    coefficients = restore_coefficients(regression, reduced, generator)
    roots = np.broadcast_to(np.linalg.cholesky(covariances).swapaxes(2, 3), (chains, count, size, size))

    def draw_noise(periods: int, step: int) -> Floats:
        normals = generator.standard_normal((*roots[:, ::step].shape[:2], periods, size))
        return to_student_t(normals @ roots[:, ::step], regression.tail_dof, generator)

    next_returns = means + draw_noise(1, 1)[:, :, 0]
    assets = _coordinate(history.assets[history.investable])
    coords = {"chain": np.arange(chains), "draw": np.arange(count), "asset": assets}
    coords |= {"other_asset": assets, "lagged_asset": assets, **_term_coordinates(regression)}
    coords["date"] = _coordinate(regression.rows(history.index))
    posterior = {
        "expected_return": ((*_DRAW_DIMS, "asset"), means),
        **_name_coefficients(regression, coefficients),
    }
    constants: dict[str, Any] = {"weight": (("asset",), weights)}
    if "basis" in coords:
        constants["trend_basis"] = ("date", "basis"), regression.design[:, _of_kind(regression, "trend")]
    if regression.dof == np.inf:
        constants["covariance"] = ("asset", "other_asset"), covariances[0, 0]
    else:
        posterior["volatility"] = (*_DRAW_DIMS, "asset"), np.sqrt(np.diagonal(covariances, axis1=2, axis2=3))
        posterior["covariance"] = (*_DRAW_DIMS, "asset", "other_asset"), covariances
    cash = (1 - weights.sum()) * cash_return
    predictions = {
        "next_returns": ((*_DRAW_DIMS, "asset"), next_returns),
        "portfolio_return": (_DRAW_DIMS, next_returns @ weights + cash),
    }
    replicated = regression.design @ coefficients[:, ::stride] + draw_noise(rows, stride)
    groups: dict[str, Any] = {
        "posterior": _dataset(posterior, coords),
        "posterior_predictive": _dataset(
            {"returns": ((*_DRAW_DIMS, "date", "asset"), replicated)},
            coords | {"draw": coords["draw"][::stride]},
        ),
        "predictions": _dataset(predictions, coords),
        "observed_data": _dataset({"returns": (("date", "asset"), regression.responses.copy())}, coords),
        "constant_data": _dataset(constants, coords),
    }
    groups["posterior"].attrs["inference_method"] = method
    if not version("arviz").startswith("0."):
        return xr.DataTree.from_dict(groups)
    import arviz

    return arviz.InferenceData(**groups)


def restore_coefficients(regression: Regression, reduced: Floats, generator: Generator) -> Floats:
    """Map draws of the coefficients in standard form back to those of every original regressor."""
    row_root = regression.row_root
    root = regression.reduce()[1]
    coefficients = regression.coef_mean + root @ reduced
    if root.shape[1] < row_root.shape[1]:  # The directions that no row touches come from the prior.
        stacked = np.vstack([regression.design, regression.regressor]) @ row_root
        row_space = np.linalg.qr(stacked.T)[0]
        prior_draws = generator.standard_normal((*reduced.shape[:-2], len(row_space), reduced.shape[-1]))
        prior_draws -= row_space @ (row_space.T @ prior_draws)
        coefficients += row_root @ prior_draws @ np.linalg.cholesky(regression.col_cov).T
    return coefficients


def _of_kind(regression: Regression, kind: str) -> list[int]:
    """Return the positions of the regressors of one kind."""
    return [row for row, term in enumerate(regression.terms) if term.kind == kind]


def _term_coordinates(regression: Regression) -> dict[str, Any]:
    """Return the xarray coordinates of the lags, predictors and trend basis that the regression has."""
    lags, predictors, trends = (
        [regression.terms[row] for row in _of_kind(regression, kind)]
        for kind in ("lag", "predictor", "trend")
    )
    coords = {
        "lag": np.unique([term.number for term in lags]),
        "predictor": _coordinate(pd.Index([term.name for term in predictors])),
        "basis": np.array([term.number for term in trends]),
    }
    return {name: values for name, values in coords.items() if len(values)}


def _name_coefficients(regression: Regression, coefficients: Floats) -> dict[str, Any]:
    """Split draws of the coefficients into named variables, one for each kind of regressor."""
    named: dict[str, Any] = {"intercept": ((*_DRAW_DIMS, "asset"), coefficients[:, :, 0])}
    lags = _of_kind(regression, "lag")
    if lags:
        chains, count, _, size = coefficients.shape
        by_lag = coefficients[:, :, lags].reshape(chains, count, -1, size, size)
        named["lag_coefficients"] = (*_DRAW_DIMS, "lag", "lagged_asset", "asset"), by_lag
    for kind, dimension in (("predictor", "predictor"), ("trend", "basis")):
        rows = _of_kind(regression, kind)
        if rows:
            named[f"{kind}_coefficients"] = (*_DRAW_DIMS, dimension, "asset"), coefficients[:, :, rows]
    return named


def _dataset(variables: dict[str, Any], coords: dict[str, Any]) -> xr.Dataset:
    """Return a dataset with the coordinates that its variables use, and the library's attributes."""
    used = {name: coords[name] for dimensions, _ in variables.values() for name in dimensions}
    attrs = {
        "inference_library": "vbport",
        "inference_library_version": version("vbport"),
        "format_version": _FORMAT_VERSION,
    }
    return xr.Dataset(variables, used, attrs)


def _coordinate(labels: pd.Index) -> Any:
    """Convert labels to a type that netCDF can store: local times, whole numbers or text."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return labels.tz_localize(None).to_numpy()
    if pd.api.types.is_integer_dtype(labels.dtype):
        return labels.to_numpy(np.int64)
    return np.array([str(label) for label in labels])
