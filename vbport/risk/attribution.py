"""Factor attribution of a portfolio's return and risk: by time-series regression, or from a risk model."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.alignment import compound_onto, read_exogenous
from vbport.data.bar_dates import average_return, match_periods
from vbport.data.covariances import FactorRisk, locate_assets
from vbport.data.frames import NumericTable
from vbport.data.history import History
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Floats
from vbport.numerics.newey_west import newey_west_covariance, newey_west_lags
from vbport.support.options import list_names
from vbport.support.warning import collect_warnings, warn

_CASH = "RF"  # Kenneth French's name for it
_MIN_ROWS_PER_FACTOR = 4


def align_factors(factors: Any, rows: pd.Index, returns: Floats | None = None) -> pd.DataFrame:
    """Return the factors' returns over each of `rows`: compounded if they are finer, NaN if not covered.

    `returns` (rows × columns) are what the factors will explain, and show which period a date stands for.
    """
    table = read_exogenous(factors, rows, "factor returns")
    values, dates, names = table
    typical_size = pd.DataFrame(np.abs(values)).median().to_numpy()
    wrong = np.isinf(values).any(axis=0) | (typical_size > 0.2)
    if wrong.any():
        raise DataError(
            f"the factor {list_names(names[wrong])} is too large for returns as decimals. Divide percentages "
            "by 100, or read the file with `read_returns`."
        )
    reference = None if returns is None else partial(average_return, returns)
    values, dates, names = match_periods(table, rows, "factors", reference)
    columns = [
        compound_onto(NumericTable(values[:, [k]], dates, names[[k]]), rows).returns
        for k in range(len(names))
    ]
    return pd.DataFrame(np.column_stack(columns), rows, names)


def attribute(
    returns: Floats, cash: Floats | float, factors: pd.DataFrame, periods_per_year: float
) -> pd.DataFrame:
    """Regress excess returns on factors, and return a table with a row for each factor and one for alpha.

    The columns are the coefficient, its Newey-West standard error, the annual return that it explains, and
    its shares of return and of variance. A column "RF" among the factors replaces `cash`.
    """
    excess = returns - (factors[_CASH].to_numpy() if _CASH in factors else cash)
    factors = factors.drop(columns=_CASH, errors="ignore")
    design = np.column_stack([factors.to_numpy(), np.ones(len(factors))])
    used = ~np.isnan(design).any(axis=1) & ~np.isnan(excess)
    design = design[used]
    excess = excess[used]
    rows, terms = design.shape
    if rows < _MIN_ROWS_PER_FACTOR * terms:
        raise DataError(
            f"the factors and the portfolio both have returns in only {rows} periods, too few for "
            f"{terms - 1} factors. Give factors for the same dates, at the same frequency or a finer one."
        )
    if rows < 0.9 * len(used):
        warn(
            f"exposures rest on the {rows:,} of {len(used):,} periods that every series covers.", DataWarning
        )
    if np.linalg.matrix_rank(design / np.maximum(np.abs(design).max(axis=0), 1e-300)) < terms:
        raise DataError(
            f"one of the factors {list_names(factors.columns)} is constant, or a mix of the others. Drop it."
        )
    inverse = np.linalg.inv(design.T @ design)
    betas = inverse @ (design.T @ excess)
    residuals = excess - design @ betas
    score_covariance = newey_west_covariance(design * residuals[:, None], newey_west_lags(rows))
    errors = np.sqrt((inverse @ score_covariance @ inverse).diagonal())
    mean_contributions = betas * design.mean(axis=0)
    components = np.column_stack([design[:, :-1] * betas[:-1], residuals])
    risk_contributions = (excess - excess.mean()) @ components
    annualisation = np.append(np.ones(terms - 1), periods_per_year)
    table = {
        "coefficient": betas * annualisation,
        "std_error": errors * annualisation,
        "return": mean_contributions * periods_per_year,
        "return_share": mean_contributions / (mean_contributions.sum() or np.inf),
        "risk_share": risk_contributions / (risk_contributions.sum() or np.inf),
    }
    return pd.DataFrame(table, pd.Index([*factors.columns, "alpha"], name="factor", tupleize_cols=False))


def check_factors(factors: Any, returns: pd.DataFrame) -> None:
    """Raise if the factors could explain no portfolio of these returns. Call it before any long work."""
    with collect_warnings():
        attribute(np.zeros(len(returns)), 0.0, align_factors(factors, returns.index, returns.to_numpy()), 1.0)


def split_risk(model: FactorRisk, history: History, weights: Floats) -> pd.DataFrame:
    """Decompose variance by a factor model: each factor's exposure and share, then the specific share."""
    rows = locate_assets("covariance", model.loadings.index, history.assets, history.investable)
    exposures = weights @ model.loadings.to_numpy()[rows]
    specific = weights**2 @ model.specific_variance.to_numpy()[rows]
    risk_contributions = np.append(exposures * (model.factor_covariance.to_numpy() @ exposures), specific)
    table = {
        "exposure": np.append(exposures, np.nan),
        "risk_share": risk_contributions / (risk_contributions.sum() or np.inf),
    }
    return pd.DataFrame(
        table, pd.Index([*model.loadings.columns, "specific"], name="factor", tupleize_cols=False)
    )
