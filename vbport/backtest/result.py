"""`BacktestResult`, which `walk_forward` returns: a backtest's performance, and its HTML report."""

import os
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vbport.backtest.html_report import notebook_table, write_report
from vbport.backtest.performance import BacktestPerformance


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult(BacktestPerformance):
    """The result of `walk_forward`. A rebalance is labelled by the first period in which it is held.

    Attributes
    ----------
    returns : periods × strategies, simple returns after costs
    weights : {strategy: rebalances × assets}, just after trading
    turnover, costs : rebalances × strategies, as fractions of wealth
    costs_by_kind : {strategy: rebalances × the parts of `Costs`}
    universe : rebalances × assets, True where the asset could be held
    breaches : strategy, date, limit, value and bound of each limit breached, or target out of reach
    account : with flows or taxes, the `flows` and `tax` that were paid, as periods × strategies
    failures, notes : the fits that failed, and what to know before trusting the figures
    """

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        baseline: Hashable | None = None,
        title: str = "Backtest report",
        factors: Any = None,
    ) -> Path:
        """Write the report as one self-contained HTML page, whole or not at all, and return its path.

        `factors` are as for `attribution`.
        """
        return write_report(self, path, self._baseline(baseline), title, factors)

    def __repr__(self) -> str:
        return f"BacktestResult: {self.describe()}\n{self.summary().round(3)}"

    def _repr_html_(self) -> str:
        return notebook_table(self)
