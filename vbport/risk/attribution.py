"""What a portfolio is exposed to: its returns regressed on those of factors, or a risk model's own split."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.data.alignment import compound_onto, read_outside
from vbport.data.covariances import FactorRisk, locate_assets
from vbport.data.frames import Table
from vbport.data.history import History
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Floats
from vbport.numerics.dependence import long_run_scatter, usual_lags
from vbport.support.options import list_names
from vbport.support.warning import warn

_CASH = "RF"  # Kenneth French's name for it
_ROWS_A_FACTOR = 4


def align_factors(factors: Any, rows: pd.Index) -> pd.DataFrame:
    """The factors' returns over each of `rows`, compounded if they are finer, and NaN where not covered."""
    values, dates, names = read_outside(factors, rows, "factor returns")
    if (
        wrong := np.isinf(values).any(axis=0) | (pd.DataFrame(np.abs(values)).median().to_numpy() > 0.2)
    ).any():
        raise DataError(
            f"the factor {list_names(names[wrong])} is too large for returns as decimals. Divide percentages "
            "by 100, or read the file with `read_returns`."
        )
    columns = [
        compound_onto(Table(values[:, [k]], dates, names[[k]]), rows).returns for k in range(len(names))
    ]
    return pd.DataFrame(np.column_stack(columns), rows, names)


def attribute(
    returns: Floats, cash: Floats | float, factors: pd.DataFrame, periods_per_year: float
) -> pd.DataFrame:
    """A row for each factor, then one for alpha. A column "RF" among the factors replaces `cash`."""
    excess = returns - (factors[_CASH].to_numpy() if _CASH in factors else cash)
    factors = factors.drop(columns=_CASH, errors="ignore")
    design = np.column_stack([factors.to_numpy(), np.ones(len(factors))])
    used = ~np.isnan(design).any(axis=1) & ~np.isnan(excess)
    design, excess, (rows, terms) = design[used], excess[used], (int(used.sum()), design.shape[1])
    if rows < _ROWS_A_FACTOR * terms:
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
    misses = excess - design @ betas
    errors = np.sqrt(
        (inverse @ long_run_scatter(design * misses[:, None], usual_lags(rows)) @ inverse).diagonal()
    )
    earned, parts = betas * design.mean(axis=0), np.column_stack([design[:, :-1] * betas[:-1], misses])
    risks = (excess - excess.mean()) @ parts
    yearly = np.append(np.ones(terms - 1), periods_per_year)
    table = {
        "coefficient": betas * yearly,
        "std_error": errors * yearly,
        "return": earned * periods_per_year,
        "return_share": earned / (earned.sum() or np.inf),
        "risk_share": risks / (risks.sum() or np.inf),
    }
    return pd.DataFrame(table, pd.Index([*factors.columns, "alpha"], name="factor", tupleize_cols=False))


def split_risk(model: FactorRisk, history: History, weights: Floats) -> pd.DataFrame:
    """The exposure to each factor and its share of the model's variance, then the specific share."""
    rows = locate_assets("covariance", model.loadings.index, history.assets, history.investable)
    exposures = weights @ model.loadings.to_numpy()[rows]
    specific = weights**2 @ model.specific_variance.to_numpy()[rows]
    risks = np.append(exposures * (model.factor_covariance.to_numpy() @ exposures), specific)
    table = {"exposure": np.append(exposures, np.nan), "risk_share": risks / (risks.sum() or np.inf)}
    return pd.DataFrame(
        table, pd.Index([*model.loadings.columns, "specific"], name="factor", tupleize_cols=False)
    )
