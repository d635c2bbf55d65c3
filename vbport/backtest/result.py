"""What a backtest found: the record, its metrics, the tests, and the way to plots and the report."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from vbport.backtest import metrics

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class Settings:
    """The options of a backtest, with the defaults filled in."""

    window: int
    rebalance: int | str
    expanding: bool
    cost_range: tuple[float, float]  # of the cheapest and the dearest asset
    periods_per_year: float
    risk_aversion: float
    min_history: int
    max_gap: int


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """The record of `walk_forward`. A rebalance is labelled by the first period in which it is held."""

    returns: pd.DataFrame  # periods × strategies, after costs
    weights: dict[Hashable, pd.DataFrame]  # by strategy: rebalances × assets, just after trading
    turnover: pd.DataFrame  # rebalances × strategies: Σ|target − drifted|
    costs: pd.DataFrame  # rebalances × strategies: the fraction of wealth paid
    universe: pd.DataFrame  # rebalances × assets: True where the asset could be held
    cash_returns: pd.Series  # periods
    best_asset: pd.Series  # periods: the returns of the best asset in hindsight, under its name
    failures: pd.DataFrame  # strategy, date and error of each fit that failed
    notes: list[str]
    settings: Settings

    @property
    def periods_per_year(self) -> float:
        return self.settings.periods_per_year

    def summary(self) -> pd.DataFrame:
        """Strategies × metrics. All are yearly but `cvar` (a period), the drawdown, wealth and regrets."""
        return metrics.summarize(
            self.returns,
            self.cash_returns,
            self.turnover,
            self.best_asset,
            self.periods_per_year,
            self.settings.risk_aversion,
        )
