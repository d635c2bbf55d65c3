"""Backtests of risk forecasts: the bias statistic, and coverage tests of the value at risk."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from vbport.risk.coverage import christoffersen, kupiec

TAILS = {"1%": 0.01, "5%": 0.05}
# Each period's forecast, and what the portfolio then returned before costs.
COLUMNS = ["expected_return", "volatility", *(f"value_at_risk_{name}" for name in TAILS), "return"]


def summarize_risk(forecasts: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Return the table of `BacktestResult.risk_summary`, over the periods in which something was at risk."""
    rows = [_test_forecasts(each[each["volatility"] > 0]) for each in forecasts.values()]
    return pd.DataFrame(rows, pd.Index(list(forecasts), tupleize_cols=False, name="strategy"))


def _test_forecasts(periods: pd.DataFrame) -> dict[str, float]:
    """Return one strategy's bias statistic, and at each tail its breach rate and the tests' p-values."""
    standardised = (periods["return"] - periods["expected_return"]) / periods["volatility"]
    measures = {"bias": standardised.std()}
    for name, tail in TAILS.items():
        breaches = (-periods["return"] > periods[f"value_at_risk_{name}"]).to_numpy()
        measures[f"breaches_{name}"] = breaches.mean() if len(breaches) else np.nan
        measures[f"kupiec_{name}"] = kupiec(breaches, tail).p_value
        measures[f"christoffersen_{name}"] = christoffersen(breaches).p_value
    return measures | {"periods": len(periods)}
