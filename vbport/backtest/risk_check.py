"""Whether each strategy's forecasts of its own risk came true."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from vbport.risk.coverage import christoffersen, kupiec

TAILS = {"1%": 0.01, "5%": 0.05}
# Each period's forecast, and what the portfolio then returned before costs.
COLUMNS = ["expected_return", "volatility", *(f"value_at_risk_{name}" for name in TAILS), "return"]


def summarize_risk(forecasts: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Strategies × measures, over the periods in which something was at risk."""
    rows = [_judge(each[each["volatility"] > 0]) for each in forecasts.values()]
    return pd.DataFrame(rows, pd.Index(list(forecasts), tupleize_cols=False, name="strategy"))


def _judge(periods: pd.DataFrame) -> dict[str, float]:
    surprises = (periods["return"] - periods["expected_return"]) / periods["volatility"]
    measures = {"bias": surprises.std()}
    for name, tail in TAILS.items():
        breaches = (-periods["return"] > periods[f"value_at_risk_{name}"]).to_numpy()
        measures[f"breaches_{name}"] = breaches.mean() if len(breaches) else np.nan
        measures[f"kupiec_{name}"] = kupiec(breaches, tail).p_value
        measures[f"christoffersen_{name}"] = christoffersen(breaches).p_value
    return measures | {"periods": len(periods)}
