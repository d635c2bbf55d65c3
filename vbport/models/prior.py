"""A user's own prior, and its validation and alignment with the assets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.history import History
from vbport.data.labels import AssetLabels
from vbport.errors import OptionError
from vbport.numerics.arrays import Floats, Ints
from vbport.support.options import check_number, list_names, suggest


@dataclass(frozen=True, eq=False)
class Prior:
    """A matrix-normal prior on the coefficients and a Wishart prior on the noise precision, per period.

    The k regressors are 1, then every asset at lag 1, at lag 2 and so on, then the predictors. Frames and
    series are aligned with the d assets by label, and arrays by position.

    Parameters
    ----------
    coef_mean : k × d
        The coefficients' mean. With the intercept alone it is the expected return, and may be a vector.
    row_cov : k × k
    col_cov : d × d
        Coefficients (i, a) and (j, b) have covariance row_cov[i, j] × col_cov[a, b].
    dof : float, above d − 1
    scatter : d × d
        The noise covariance is believed to be near scatter / dof, as firmly as after `dof` observations.

    Examples
    --------
    >>> import numpy as np
    >>> prior = Prior(np.full(8, 0.005), 1.0, 0.002**2 * np.eye(8), 24, 24 * 0.04**2 * np.eye(8))
    >>> fit = VBPortfolio(GaussianWishart(prior)).fit(returns)
    """

    coef_mean: Any
    row_cov: Any
    col_cov: Any
    dof: float
    scatter: Any


def resolve_prior(prior: Prior, history: History, order: int, predictors: int) -> Prior:
    """Validate a prior, and return it as arrays over the investable assets, with a root for `row_cov`.

    `order` is the number of lags, and `predictors` the number of exogenous regressors.
    """
    scatter, size = resolve_covariance("the prior's `scatter`", prior.scatter, history)
    dof = check_number("dof", prior.dof)
    if dof <= size - 1:
        raise OptionError(
            f"the prior's `dof` is {dof:g}. With {size} assets, give a number above {size - 1}."
        )
    col_cov, _ = resolve_covariance("the prior's `col_cov`", prior.col_cov, history)
    name = "the prior's `coef_mean`"
    coef_mean, labels = _as_rows(name, prior.coef_mean)
    width = coef_mean.shape[1]
    columns = _locate(name, labels, width, history)
    count = 1 + order * width + predictors
    parts = ["1 intercept"]
    if order:
        parts.append(f"{order} × {width} lags")
    if predictors:
        parts.append(f"{predictors} predictors")
    noun = "regressors" if count > 1 else "regressor"
    wanted = f"the model has {count} {noun} ({' + '.join(parts)})"
    if len(coef_mean) != count:
        raise OptionError(
            f"{name} has shape {coef_mean.shape}, but {wanted}. Give it shape {(count, width)}."
        )
    row_cov = np.atleast_2d(_as_numbers("the prior's `row_cov`", prior.row_cov))
    if row_cov.shape != (count, count):
        raise OptionError(
            f"the prior's `row_cov` has shape {row_cov.shape}, but {wanted}. Give it shape {(count, count)}."
        )
    lags = [1 + lag * width + columns for lag in range(order)]
    rows = np.concatenate([[0], *lags, np.arange(count - predictors, count)])
    # Leaving an asset out of a Wishart prior takes one degree of freedom with it.
    dof -= size - len(scatter)
    return Prior(
        coef_mean[np.ix_(rows, columns)], _row_root(row_cov[np.ix_(rows, rows)]), col_cov, dof, scatter
    )


def resolve_mean(name: str, mean: Any, history: History) -> Floats:
    """Validate a mean, given as one number or by asset, and return a vector over the investable assets."""
    values, labels = _as_rows(name, mean)
    if np.ndim(mean) == 0 and labels is None:
        return np.full(history.values.shape[1], values.item())
    if len(values) != 1:
        raise OptionError(f"{name} has shape {values.shape}. Give one number for each asset.")
    return values[0, _locate(name, labels, values.shape[1], history)]


def resolve_covariance(name: str, matrix: Any, history: History) -> tuple[Floats, int]:
    """Validate a positive definite matrix. Return it over the investable assets, and its size as given."""
    values = np.atleast_2d(_as_numbers(name, matrix))
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        size = len(history.assets)
        raise OptionError(f"{name} has shape {values.shape}. Give it shape {(size, size)}, for the assets.")
    labelled = isinstance(matrix, pd.DataFrame)
    columns = _locate(name, matrix.columns if labelled else None, len(values), history)
    by_rows = labelled and not isinstance(matrix.index, pd.RangeIndex)
    rows = _locate(name, matrix.index, len(values), history) if by_rows else columns
    kept = values[np.ix_(rows, columns)]
    _checked_cholesky(name, kept)
    return (kept + kept.T) / 2, len(values)


def _as_rows(name: str, values: Any) -> tuple[Floats, pd.Index | None]:
    """Return a vector or a matrix as a 2-D array, and the labels of its columns if it has any."""
    if isinstance(values, dict):
        values = pd.Series(values)
    rows = np.atleast_2d(_as_numbers(name, values))
    if rows.ndim != 2:
        raise OptionError(f"{name} has shape {rows.shape}. Give a vector or a matrix.")
    labels = values.axes[-1] if isinstance(values, pd.Series | pd.DataFrame) else None
    return rows, labels


def _as_numbers(name: str, values: Any) -> Floats:
    """Convert `values` to an array of finite floats, or raise `OptionError`."""
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise OptionError(f"{name} is not an array of numbers. Give an array, a series or a frame.") from None
    if not np.isfinite(numbers).all():
        raise OptionError(f"{name} holds a value that is missing or infinite. Give finite numbers.")
    return numbers


def _locate(name: str, labels: pd.Index | None, size: int, history: History) -> Ints:
    """Return the position of each investable asset among `labels`, or among `size` unlabelled entries."""
    assets = history.assets[history.investable]
    if labels is None or (isinstance(labels, pd.RangeIndex) and not assets.isin(labels).all()):
        if size == len(history.assets):
            return np.flatnonzero(history.investable)
        if size == len(assets):
            return np.arange(size)
        raise OptionError(
            f"{name} is for {size} assets, but the returns have {len(history.assets)}. "
            "Give it an entry for each asset, in the order of the columns."
        )
    if not labels.is_unique:
        raise OptionError(f"{name} repeats {list_names(labels[labels.duplicated()])}. Name each asset once.")
    positions: Ints = labels.get_indexer(AssetLabels(labels).respell(name, assets))
    absent = assets[positions < 0]
    if absent.size:
        hint = suggest(absent[0], labels.difference(history.assets, sort=False))
        raise OptionError(f"{name} has no entry for {list_names(absent)}. Give one for each asset.{hint}")
    return positions


def _row_root(row_cov: Floats) -> Floats:
    """Return a root L of `row_cov` = LLᵀ, with a column for each regressor that has any prior variance.

    A regressor other than the intercept may have none, which holds its coefficients at their prior mean.
    """
    free = np.abs(row_cov).sum(axis=0) + np.abs(row_cov).sum(axis=1) > 0
    free[0] = True
    root = np.zeros((len(row_cov), np.count_nonzero(free)))
    root[free] = _checked_cholesky("the prior's `row_cov`", row_cov[np.ix_(free, free)])
    return root


def _checked_cholesky(name: str, matrix: Floats) -> Floats:
    """Return the Cholesky factor, or raise `OptionError` unless `matrix` is symmetric positive definite."""
    scales = np.sqrt(np.abs(matrix.diagonal()))
    asymmetric = np.abs(matrix - matrix.T) > 1e-8 * np.outer(scales, scales)
    if asymmetric.any():
        i, j = np.argwhere(asymmetric)[0]
        raise OptionError(
            f"{name} is not symmetric: entry ({i}, {j}) is {matrix[i, j]:g}, and entry ({j}, {i}) is "
            f"{matrix[j, i]:g}. Give a symmetric, positive definite matrix."
        )
    root = definite_root(matrix)
    if root is None:
        raise OptionError(
            f"{name} is not positive definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Add to its diagonal, or check how it was made."
        )
    return root


def definite_root(matrix: Floats) -> Floats | None:
    """Return the Cholesky factor, or None if the matrix is singular to within rounding."""
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return np.asarray(root) if (root.diagonal() ** 2 > 1e-12 * matrix.diagonal()).all() else None
