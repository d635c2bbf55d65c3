"""A backtest's returns, weights and costs, with the metrics, tests and plots that derive from them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from vbport.backtest import metrics
from vbport.backtest.account_history import AccountHistory
from vbport.backtest.breaches import no_breaches
from vbport.backtest.risk_check import summarize_risk
from vbport.backtest.settings import BacktestSettings
from vbport.backtest.significance import MIN_PERIODS, compare_sharpe
from vbport.errors import OptionError
from vbport.report.backtest_text import describe_span
from vbport.report.saving import PicturePath, save_if_path_given
from vbport.risk.attribution import align_factors, attribute
from vbport.support.options import check_number, list_names, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class BacktestPerformance:
    """Everything of a `BacktestResult` but its report and display, which are built from this."""

    returns: pd.DataFrame  # periods × strategies, after costs
    weights: dict[Hashable, pd.DataFrame]  # by strategy: rebalances × assets, just after trading
    turnover: pd.DataFrame  # rebalances × strategies: Σ|target − drifted|
    costs: pd.DataFrame  # rebalances × strategies: the fraction of wealth paid, with fees until the next
    universe: pd.DataFrame  # rebalances × assets: True where the asset could be held
    cash_returns: pd.Series  # periods
    best_asset: pd.Series  # periods: the returns of the best asset in hindsight, under its name
    failures: pd.DataFrame  # strategy, date and error of each fit that failed
    notes: list[str]
    settings: BacktestSettings
    # By strategy: rebalances × (proportional, impact, per_order, borrow, financing), which add up to `costs`.
    costs_by_kind: dict[Hashable, pd.DataFrame] = field(default_factory=dict)
    benchmark_returns: pd.Series | None = None  # periods, NaN where the index has no return
    factors: pd.DataFrame | None = None  # as given, on their own dates
    # By strategy, with `check_risk`: periods × (expected_return, volatility, value_at_risk_1%,
    # value_at_risk_5%, return). All are of one period, before costs. A forecast is NaN where none was made.
    risk_forecasts: dict[Hashable, pd.DataFrame] = field(default_factory=dict)
    # The strategy, date, limit, value and bound of each limit that a traded portfolio breached.
    breaches: pd.DataFrame = field(default_factory=no_breaches)
    account: AccountHistory | None = None  # with `flows` or `taxes`

    @property
    def periods_per_year(self) -> float:
        """The number of periods in a year, by which the metrics are annualised."""
        return self.settings.periods_per_year

    def summary(self) -> pd.DataFrame:
        """Return the performance metrics, as strategies × metrics.

        All are yearly, except `cvar` (a period), the drawdown, the wealth and the regrets. With `flows` or
        `taxes`, which those leave out, it adds `final_balance` and `money_weighted_return`, after tax. With
        `taxes` it adds `tax_paid`, and `balance_after_sale` and `return_after_sale` on selling everything.
        """
        summary = metrics.summarize(
            self.returns,
            self.cash_returns,
            self.turnover,
            self.best_asset,
            self.periods_per_year,
            self.settings.risk_aversion,
        )
        if self.benchmark_returns is not None:
            relative = metrics.relative_to_benchmark(
                self.returns, self.benchmark_returns, self.cash_returns, self.periods_per_year
            )
            summary[list(relative)] = relative.to_numpy()
        if self.account is not None:
            money = self.account.summary(self.settings.capital or 1.0, self.periods_per_year)
            summary[list(money)] = money.to_numpy()
        return summary

    def cost_summary(self) -> pd.DataFrame:
        """Return the costs a year, as fractions of wealth: strategies × kinds of cost, and their `total`."""
        paid = pd.DataFrame([each.sum() for each in self.costs_by_kind.values()], self.returns.columns)
        paid["total"] = self.costs.sum().to_numpy()
        return paid.rename_axis(index="strategy") * self.periods_per_year / len(self.returns)

    def risk_summary(self) -> pd.DataFrame:
        """Return how accurate each strategy's risk forecasts were. It needs `check_risk=True`.

        `bias` is realised over forecast volatility. At 1% and at 5% there are the share of `breaches` of the
        value at risk, and the p-values that this share is right (`kupiec`) and that breaches do not come in
        runs (`christoffersen`). `periods` counts the forecasts.
        """
        if not self.risk_forecasts:
            raise OptionError(
                "no risk forecasts were recorded. Run the backtest with check_risk=True (--check-risk)."
            )
        return summarize_risk(self.risk_forecasts)

    def attribution(self, factors: Any = None) -> pd.DataFrame:
        """Regress each strategy's returns above cash on `factors` (dates × factor returns).

        By default they are those that the backtest was given. There is a row for each strategy and factor,
        with alpha last, so that `.loc[strategy]` is a table like a fit's `exposures`.
        """
        tables = attribute_each(self, factors)
        rows = [(name, factor) for name, table in tables.items() for factor in table.index]
        return pd.concat(tables.values()).set_axis(
            pd.MultiIndex.from_tuples(rows, names=["strategy", "factor"])
        )

    def compare(self, baseline: Hashable | None = None, *, prob: float = 0.95) -> pd.DataFrame:
        """Test each yearly Sharpe ratio against the baseline's: by default equal weights, or else the last.

        The columns are `difference`, `std_error`, `lower` and `upper` (intervals that hold all together
        with probability `prob`), `p_value`, and `p_adjusted` for the number of strategies.
        """
        excess = self.returns.sub(self.cash_returns, axis=0)
        prob = check_number("prob", prob, above=0, below=1)
        return compare_sharpe(excess, self._baseline(baseline), self.periods_per_year, prob)

    @property
    def can_compare(self) -> bool:
        """Whether there are enough strategies and periods for `compare` to say anything."""
        return len(self.weights) > 1 and len(self.returns) >= MIN_PERIODS

    def wealth(self, *, rescaled: bool = False) -> pd.DataFrame:
        """Return the growth of 1, as periods × strategies.

        With `rescaled`, return the summed returns over their yearly volatility.
        """
        return self._wealth(self.returns, rescaled)

    def balance(self) -> pd.DataFrame:
        """Return the money in each account, after flows and tax, as periods × strategies.

        Without `capital`, an account starts with 1.

        Examples
        --------
        >>> result = walk_forward(returns, {"cash": {returns.columns[0]: 0.0}}, capital=1000, flows=120)
        >>> float(result.balance().iloc[-1, 0])  # after ten years
        2200.0
        """
        if self.account is not None:
            return self.account.balance.copy()
        return (self.settings.capital or 1.0) * metrics.wealth(self.returns)

    def drawdown(self) -> pd.DataFrame:
        """Return the fraction lost since the highest wealth so far, as periods × strategies."""
        return metrics.drawdown(self.returns)

    def regret(self, *, rescaled: bool = False) -> pd.DataFrame:
        """Return the wealth of the best asset in hindsight less each strategy's, as periods × strategies.

        With `rescaled`, return the summed differences in return over their yearly volatility.
        """
        if rescaled:
            return metrics.rescaled_regret(self.returns, self.best_asset, self.periods_per_year)
        return metrics.regret(self.returns, self.best_asset)

    def plot_wealth(self, path: PicturePath = None, *, rescaled: bool = False) -> Figure:
        """Draw `wealth`. With `path`, also save the picture."""
        from vbport.report.backtest_plots import plot_wealth

        best = self._wealth(self.best_asset.to_frame(), rescaled).iloc[:, 0]
        return save_if_path_given(plot_wealth(self.wealth(rescaled=rescaled), best, rescaled=rescaled), path)

    def plot_drawdown(self, path: PicturePath = None) -> Figure:
        """Draw `drawdown`. With `path`, also save the picture."""
        from vbport.report.backtest_plots import plot_drawdown

        return save_if_path_given(plot_drawdown(self.drawdown()), path)

    def plot_regret(self, path: PicturePath = None, *, rescaled: bool = False) -> Figure:
        """Draw `regret`. With `path`, also save the picture."""
        from vbport.report.backtest_plots import plot_regret

        figure = plot_regret(self.regret(rescaled=rescaled), self.best_asset.name, rescaled=rescaled)
        return save_if_path_given(figure, path)

    def plot_weights(self, strategy: Hashable | None = None, path: PicturePath = None) -> Figure:
        """Draw one strategy's weights over time, by default the first's. With `path`, also save them."""
        from vbport.report.backtest_plots import plot_weights

        name = next(iter(self.weights)) if strategy is None else self._check_strategy("strategy", strategy)
        return save_if_path_given(plot_weights(self.weights, name, self.returns.index), path)

    def describe(self) -> str:
        """Return two sentences that say what was tested."""
        span = describe_span(self.returns.index, self.universe.shape[1], self.periods_per_year)
        return f"{span}\n{self.settings.describe()}"

    def _wealth(self, returns: pd.DataFrame, rescaled: bool) -> pd.DataFrame:
        return metrics.rescaled_sum(returns, self.periods_per_year) if rescaled else metrics.wealth(returns)

    def _baseline(self, name: Hashable | None) -> Hashable:
        """Return the strategy to compare against: `name`, or by default the one in the settings."""
        return self.settings.baseline if name is None else self._check_strategy("baseline", name)

    def _check_strategy(self, option: str, name: Hashable) -> Hashable:
        if not isinstance(name, Hashable) or name not in self.weights:
            raise OptionError(
                f"`{option}` is {name!r}, which was not tested. "
                f"Use one of {list_names(self.weights, len(self.weights))}.{suggest(name, self.weights)}"
            )
        return name


def attribute_each(result: BacktestPerformance, factors: Any) -> dict[Hashable, pd.DataFrame]:
    """Regress each strategy's returns on `factors`, or by default on those that the backtest was given."""
    if factors is None:
        factors = result.factors
    if factors is None:
        raise OptionError("attribution needs the factors' returns. Give `factors` (--factors).")
    aligned = align_factors(factors, result.returns.index, result.returns.to_numpy())
    cash = result.cash_returns.to_numpy()
    return {
        name: attribute(returns.to_numpy(), cash, aligned, result.periods_per_year)
        for name, returns in result.returns.items()
    }
