"""Drawing return scenarios from a table, a fitted estimator's predictive distribution, or a function."""

from typing import Any

import numpy as np

from vbport.data.frames import NumericTable, validate_table
from vbport.errors import DataError
from vbport.numerics.arrays import Floats

_DEFAULT_SCENARIOS = 10_000
_MAX_CELLS_PER_DRAW = 2_000_000


def read_scenarios(data: Any) -> NumericTable:
    """Return `data` as a table of scenarios × assets, which must be finite and have two or more rows."""
    table = validate_table(data, "scenarios")
    if len(table.values) < 2:
        raise DataError(f"the scenarios have {len(table.values)} row(s). Give a row for each of many.")
    if not np.isfinite(table.values).all():
        row, column = np.argwhere(~np.isfinite(table.values))[0]
        raise DataError(
            f"the scenarios hold {table.values[row, column]} for {table.locate(row, column)}. "
            "A scenario needs a finite value for every asset: drop such rows, as with `dropna()`."
        )
    return table


class ScenarioSource:
    """A sampler of returns over `horizon` periods, which compounds independent draws of one period."""

    def __init__(self, source: Any, horizon: int) -> None:
        self._source = source
        self._horizon = horizon
        is_table = not (hasattr(source, "sample_returns") or callable(source))
        self._table = read_scenarios(source) if is_table else None
        self.assets: list[Any] = [] if self._table is None else self._table.columns.tolist()

    def draw(self, count: int | None, generator: np.random.Generator) -> Floats:
        """Draw `count` scenarios × assets. Without a count, a table over one period is returned as it is."""
        if count is None and self._table is not None and self._horizon == 1:
            return self._table.values
        count = count or _DEFAULT_SCENARIOS
        returns = self._one_period(count, generator)
        if self._horizon == 1:
            return returns
        growth = np.maximum(1.0 + returns, 0.0)
        remaining = self._horizon - 1
        while remaining:
            periods = min(remaining, max(1, _MAX_CELLS_PER_DRAW // growth.size))
            block = self._one_period(count * periods, generator).reshape(periods, count, -1)
            # A model may draw a loss of more than everything, and two of those must not make a gain.
            growth *= np.maximum(1.0 + block, 0.0).prod(axis=0)
            remaining -= periods
        return growth - 1.0

    def _one_period(self, count: int, generator: np.random.Generator) -> Floats:
        """Draw `count` scenarios of one period. A table's rows are resampled with replacement."""
        if self._table is not None:
            return self._table.values[generator.integers(len(self._table.values), size=count)]
        if hasattr(self._source, "sample_returns"):
            table = read_scenarios(self._source.sample_returns(count, random_state=generator))
        else:
            table = read_scenarios(self._source(count, generator))
        self.assets = self.assets or table.columns.tolist()
        if len(table.values) != count or table.columns.tolist() != self.assets:
            raise DataError(
                f"asked for {count} scenarios, the source gave the shape {table.values.shape}. "
                "It must give a row for each, and the same columns every time."
            )
        return table.values
