"""Capacity analysis: how a strategy's Sharpe ratio after costs falls as its capital grows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vbport.backtest.allocator_adapter import find_allocator
from vbport.backtest.engine import walk_forward
from vbport.backtest.result import BacktestResult
from vbport.backtest.strategies import copy_estimator
from vbport.backtest.warning_tally import tally_warnings
from vbport.errors import OptionError
from vbport.mandates.costs import Costs
from vbport.report.saving import PicturePath, save_if_path_given
from vbport.support.options import check_number
from vbport.support.progress import progress_bar
from vbport.support.warning import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_COSTS = Costs(proportional=0.001, impact=1.0)


@dataclass(frozen=True, repr=False, eq=False)
class Capacity:
    """The backtests of one strategy at each starting capital.

    Each has the strategy as "unplanned", which ignores the costs, and if it is vbport's also as "planned".
    """

    backtests: dict[float, BacktestResult]  # by capital, ascending
    sharpe_before_costs: float  # of the unplanned strategy, at the smallest capital

    @property
    def sharpe(self) -> pd.DataFrame:
        """The yearly Sharpe ratio after costs, as capitals × (planned, unplanned)."""
        return self.summary()["sharpe"].unstack().rename_axis(columns=None)

    def summary(self) -> pd.DataFrame:
        """Return the backtest's metrics and its `costs` a year, with a row for each capital and strategy."""
        tables = {
            capital: result.summary().assign(costs=result.cost_summary()["total"])
            for capital, result in self.backtests.items()
        }
        return pd.concat(tables, names=["capital"])

    def plot(self, path: PicturePath = None) -> Figure:
        """Draw `sharpe` against the capital. With `path`, also save the picture."""
        from vbport.report.capacity_plot import plot_capacity

        return save_if_path_given(plot_capacity(self.sharpe, self.sharpe_before_costs), path)

    def __repr__(self) -> str:
        table = self.sharpe.rename(index="{:,.0f}".format).round(3)
        return f"Capacity: Sharpe ratios after costs ({self.sharpe_before_costs:.3f} before)\n{table}"


def capacity(
    returns: Any,
    strategy: Any,
    capitals: Iterable[float],
    *,
    cost: Any = None,
    progress: bool = False,
    **options: Any,
) -> Capacity:
    """Backtest `strategy` from each of `capitals`, with and without planning for the costs that it pays.

    Parameters
    ----------
    strategy : one strategy, as for `walk_forward`. Only vbport's can be told to plan.
    capitals : amounts of money, in the currency of the volumes.
    cost : what is paid. By default the strategy's own `Costs`, or else 10 basis points and an impact of 1.
    options : any other option of `walk_forward`, such as `volumes`, `window` and `rebalance`.

    Examples
    --------
    >>> volumes = returns * 0 + 1e9  # money traded a month
    >>> capacity(returns, VBPortfolio(), [1e6, 1e8], volumes=volumes, rebalance=60).sharpe.shape
    (2, 2)
    """
    if "capital" in options:
        raise OptionError("`capacity` sets `capital` itself. Give the amounts as `capitals`.")
    amounts = sorted({check_number("capitals", each, above=0) for each in _check_capitals(capitals)})
    own = find_allocator(strategy) if hasattr(strategy, "fit") else None
    if cost is None:
        cost = own.strategy.cost if own and isinstance(own.strategy.cost, Costs) else _DEFAULT_COSTS
    strategies = {"unplanned": strategy}
    if own is not None:
        strategies = {"planned": _with_cost(strategy, cost), "unplanned": _with_cost(strategy, 0.0)}

    backtests = {}
    with (
        tally_warnings() as tally,
        progress_bar("Capacity", len(amounts) + 1, show=progress) as advance,
    ):
        for capital in amounts:
            backtests[capital] = walk_forward(returns, strategies, cost=cost, capital=capital, **options)
            tally.fit += 1
            advance(1)
        with tally_warnings():
            free = walk_forward(
                returns, {"free": strategies["unplanned"]}, cost=0, capital=amounts[0], **options
            )
        advance(1)
    for counted in tally:  # Each is issued once, not once a capital.
        where = f"from a capital of {amounts[counted.first_fit]:,.0f}, " if counted.first_fit else ""
        warn(where + counted.message, counted.category)
    return Capacity(backtests, float(free.summary()["sharpe"].iloc[0]))


def _check_capitals(capitals: Any) -> list[Any]:
    amounts = list(capitals) if np.iterable(capitals) and not isinstance(capitals, str) else []
    if not amounts:
        raise OptionError(f"`capitals` is {capitals!r}. Give amounts of money, such as [1e6, 1e7, 1e8].")
    return amounts


def _with_cost(estimator: Any, cost: Any) -> Any:
    """Return a copy of the estimator in which vbport's strategy plans for `cost`."""
    own = find_allocator(copy_estimator(estimator))
    assert own is not None
    own.strategy.cost = cost
    return own.estimator
