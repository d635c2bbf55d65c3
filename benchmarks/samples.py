"""Generated returns and tax lots for the benchmarks of a fit."""

from typing import Any

import numpy as np
import pandas as pd


def daily_returns(rows: int, size: int, *, signal: bool = False) -> pd.DataFrame:
    """Three factors. With `signal`, also a lag and a drift strong enough for the AR and GP to take up."""
    rng = np.random.default_rng(0)
    loadings = rng.normal([[0.009], [0.0], [0.0]], 0.003, (3, size))
    own = rng.uniform(0.008, 0.02, size) * rng.standard_normal((rows, size))
    values = rng.normal(4e-4, 2e-4, size) + rng.standard_normal((rows, 3)) @ loadings + own
    if signal:
        values[1:] += 0.5 * values[:-1].mean(axis=1, keepdims=True)
        values += np.outer(np.sin(np.linspace(0, 9, rows)), rng.normal(0.002, 0.004, size))
    return pd.DataFrame(values, pd.bdate_range("1950-01-02", periods=rows), [f"A{i}" for i in range(size)])


def random_lots(rng: np.random.Generator, values: pd.Series, today: pd.Timestamp) -> dict[str, Any]:
    """Return tax lots of these `values` by asset, at a price of 100, with about a third of them at a loss."""
    return {
        "asset": values.index,
        "shares": values.to_numpy() / 100,
        "basis": 100 * rng.lognormal(-0.12, 0.3, len(values)),
        "acquired": today - pd.to_timedelta(rng.integers(31, 1500, len(values)), unit="D"),
    }
