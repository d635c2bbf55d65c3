"""A covariance given by the user, as a matrix or a factor model: validated and aligned with the assets."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.history import History
from vbport.data.labels import AssetLabels
from vbport.errors import DataError, DataWarning, OptionError
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.support.options import list_names
from vbport.support.warning import warn

_CORRELATION_TOLERANCE = 1e-9
_MAX_VARIANCE_RATIO = 5.0  # to the history's. A year has 12 months, and a month 21 trading days.
_REPAIR_REMEDY = "Correct it, or have it repaired with repair=True (--repair)."


class FactorRisk:
    """A factor model's covariance: loadings @ factor_covariance @ loadingsᵀ + diag(specific_variance).

    It is accepted wherever a covariance is, in the same unit of time.

    Parameters
    ----------
    loadings : assets × factors
    factor_covariance : factors × factors
    specific_variance : a number, or {asset: number}
        Variances, not volatilities.

    Examples
    --------
    >>> loadings = pd.DataFrame({"market": {"A": 1.2, "B": 0.7}})
    >>> FactorRisk(loadings, [[0.16**2]], {"A": 0.25**2, "B": 0.15**2})
    <FactorRisk of 2 assets on 'market'>
    """

    def __init__(self, loadings: Any, factor_covariance: Any, specific_variance: Any) -> None:
        self.loadings = _as_finite_frame("loadings", loadings)
        assets, factors = self.loadings.axes
        matrix = _align_matrix("factor_covariance", factor_covariance, factors, np.ones(len(factors), bool))
        matrix = _validate_matrix("factor_covariance", matrix, factors, "Check how it was made.")
        self.factor_covariance = pd.DataFrame(matrix, factors, factors)
        specific = AssetLabels(assets).broadcast_finite("specific_variance", specific_variance, None)
        if (specific < 0).any():
            raise DataError(
                f"`specific_variance` is negative for {list_names(assets[specific < 0])}. Give variances."
            )
        self.specific_variance = pd.Series(specific, assets, name="specific_variance")

    def __repr__(self) -> str:
        return f"<FactorRisk of {len(self.loadings):,} assets on {list_names(self.loadings.columns)}>"


def _as_finite_frame(name: str, values: Any) -> pd.DataFrame:
    """Return a private copy as a DataFrame, which must hold finite numbers under unique labels."""
    try:
        table = pd.DataFrame(values).astype(np.float64)
    except (TypeError, ValueError):
        raise OptionError(f"`{name}` is not a table of numbers. Give a DataFrame or a 2-D array.") from None
    if table.empty:
        raise OptionError(f"`{name}` is empty. Give a DataFrame or a 2-D array.")
    for labels in table.axes:
        if not labels.is_unique:
            raise DataError(
                f"`{name}` names {list_names(labels[labels.duplicated()])} twice. Give each once."
            )
    finite = np.isfinite(table.to_numpy())
    if not finite.all():
        row, column = np.argwhere(~finite)[0]
        where = f"{list_names([table.index[row]])} and {list_names([table.columns[column]])}"
        raise DataError(f"`{name}` is missing or infinite for {where}. Give every entry, in both triangles.")
    return table


def assets_of(covariance: Any) -> pd.Index:
    """Return the assets that a matrix or a `FactorRisk` names."""
    if isinstance(covariance, FactorRisk):
        return covariance.loadings.index
    return _as_finite_frame("covariance", covariance).columns


def drop_assets(given: Any, assets: pd.Index | None) -> Any:
    """Return a labelled vector, matrix or `FactorRisk` without `assets`. Anything else is unchanged."""
    if assets is None:
        return given
    if isinstance(given, FactorRisk):
        model = copy.copy(given)
        model.loadings = given.loadings[~given.loadings.index.isin(assets)]
        model.specific_variance = drop_assets(given.specific_variance, assets)
        return model
    if isinstance(given, pd.DataFrame):
        return given.loc[~given.index.isin(assets), ~given.columns.isin(assets)]
    if isinstance(given, pd.Series):
        return given[~given.index.isin(assets)]
    if isinstance(given, Mapping):
        return {name: drop_assets(value, assets) for name, value in given.items() if name not in assets}
    return given


def resolve_risk(name: str, given: Any, assets: pd.Index, wanted: Bools, *, repair: bool = False) -> Risk:
    """Return the `Risk` of the `wanted` among `assets`, in the unit in which it was given."""
    if isinstance(given, FactorRisk):
        rows = locate_assets(name, given.loadings.index, assets, wanted)
        values, vectors = np.linalg.eigh(given.factor_covariance.to_numpy())
        factors = (vectors * np.sqrt(np.maximum(values, 0.0))).T @ given.loadings.to_numpy()[rows].T
        return LowRankRisk(given.specific_variance.to_numpy()[rows], factors)
    matrix = _align_matrix(name, given, assets, wanted)
    if repair:
        return DenseRisk(_repair_matrix(name, matrix, assets[wanted]))
    return DenseRisk(_validate_matrix(name, matrix, assets[wanted]))


def locate_assets(name: str, labels: pd.Index, assets: pd.Index, wanted: Bools) -> Ints:
    """Return the position in `labels` of each `wanted` asset. Plain row numbers go by position."""
    if isinstance(labels, pd.RangeIndex) and not labels.isin(assets).all():
        if len(labels) != len(assets):
            raise OptionError(
                f"`{name}` has {len(labels)} entries for {list_names(assets)}. Give one for each."
            )
        return np.flatnonzero(wanted)
    positions = np.full(len(assets), -1)
    positions[AssetLabels(assets).locate(f"`{name}`", labels)] = np.arange(len(labels))
    absent = wanted & (positions < 0)
    if absent.any():
        raise DataError(f"`{name}` has no entry for {list_names(assets[absent])}. Give one for each.")
    return positions[wanted]


def warn_of_scale(variances: Floats, history: History, remedy: str, name: str = "covariance") -> None:
    """Warn if the given variances a period, of the investable assets, are far from the history's."""
    ratio = float(np.median(variances / np.nanvar(history.values, axis=0, ddof=1)))
    if not 1 / _MAX_VARIANCE_RATIO < ratio < _MAX_VARIANCE_RATIO:
        warn(
            f"the variances in `{name}` are typically {ratio:.3g} times those of the returns. {remedy}",
            DataWarning,
        )


def _align_matrix(name: str, given: Any, assets: pd.Index, wanted: Bools) -> Floats:
    """Return the square matrix over the `wanted` assets, in their order."""
    table = _as_finite_frame(name, given)
    if table.shape[0] != table.shape[1]:
        raise OptionError(
            f"`{name}` has {table.shape[0]} rows and {table.shape[1]} columns. Give a square matrix."
        )
    columns = locate_assets(name, table.columns, assets, wanted)
    is_numbered = isinstance(table.index, pd.RangeIndex)
    rows = columns if is_numbered else locate_assets(name, table.index, assets, wanted)
    return np.asarray(table.to_numpy()[np.ix_(rows, columns)])


def _volatility_products(name: str, matrix: Floats, labels: pd.Index) -> Floats:
    """Return σᵢσⱼ, which turns covariances into correlations. A zero σ is replaced by the largest."""
    negative = matrix.diagonal() < 0
    if negative.any():
        raise DataError(f"`{name}` gives {list_names(labels[negative])} a negative variance. Correct it.")
    volatilities = np.sqrt(matrix.diagonal())
    volatilities[volatilities == 0] = volatilities.max() or 1.0
    return np.outer(volatilities, volatilities)


def _describe_flaw(matrix: Floats, scales: Floats, labels: pd.Index) -> str | None:
    """Return why the matrix is not symmetric and positive semidefinite, or None if it is."""
    asymmetry = np.abs(matrix - matrix.T) / scales
    if asymmetry.max() > _CORRELATION_TOLERANCE:
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        pair = f"{list_names([labels[i]])} and {list_names([labels[j]])}"
        return f"is not symmetric: for {pair} it has both {matrix[i, j]:g} and {matrix[j, i]:g}"
    if np.linalg.eigvalsh(matrix / scales)[0] < -_CORRELATION_TOLERANCE * len(matrix):
        smallest = np.linalg.eigvalsh(matrix)[0]
        return f"gives some portfolio a negative variance: its smallest eigenvalue is {smallest:.3g}"
    return None


def _validate_matrix(name: str, matrix: Floats, labels: pd.Index, remedy: str = _REPAIR_REMEDY) -> Floats:
    """Return the matrix made exactly symmetric, or raise if it is not a covariance."""
    flaw = _describe_flaw(matrix, _volatility_products(name, matrix, labels), labels)
    if flaw:
        raise DataError(f"`{name}` {flaw}. {remedy}")
    return (matrix + matrix.T) / 2


def _repair_matrix(name: str, matrix: Floats, labels: pd.Index) -> Floats:
    """Average the two triangles, and clip the correlations' negative eigenvalues. Variances are kept."""
    scales = _volatility_products(name, matrix, labels)
    symmetric = (matrix + matrix.T) / 2
    flaw = _describe_flaw(matrix, scales, labels)
    if flaw is None:
        return symmetric
    values, vectors = np.linalg.eigh(symmetric / scales)
    roots = vectors * np.sqrt(np.maximum(values, 0.0))
    roots *= (np.sqrt(matrix.diagonal()) / np.maximum(np.linalg.norm(roots, axis=1), 1e-300))[:, None]
    repaired: Floats = roots @ roots.T
    moved = np.abs((repaired - matrix) / scales).max()
    warn(f"`{name}` {flaw}. It was repaired, and no correlation moved by more than {moved:.2g}.", DataWarning)
    return repaired
