"""The tables and figures of a backtest's HTML report. `report/backtest_page.py` lays them out."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vbport.backtest import metrics
from vbport.backtest.breaches import summarize_breaches
from vbport.backtest.performance import BacktestPerformance
from vbport.backtest.performance import attribute_each as attribute_each
from vbport.data.frames import has_dates
from vbport.errors import DataError
from vbport.report import backtest_page
from vbport.report.backtest_text import describe_findings, format_duration, time_unit
from vbport.report.formatting import format_count
from vbport.support.files import check_writable
from vbport.support.warning import collect_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A strategy's description holds its call, and so shows one of these inside a pipeline or a search too.
_BAYESIAN = re.compile(r"\b(VBPortfolio|MCMCPortfolio)\(")
_BENCHMARK = "Benchmark"
_MIN_WINDOW = 6  # Over fewer periods a rolling metric is noise.


def summary_sentences(result: BacktestPerformance, baseline: Hashable | None = None) -> dict[str, str]:
    """Return the sentences that sum up a backtest, under the keys of `describe_findings`."""
    baseline = result.settings.baseline if baseline is None else baseline
    comparison = result.compare(baseline) if result.can_compare else None
    years = len(result.returns) / result.periods_per_year
    cash_rate = float((1.0 + result.cash_returns).prod() ** (1.0 / years) - 1.0)
    benchmark = _benchmark_summary(result)
    return describe_findings(
        result.describe(),
        result.summary(),
        _bayesian_strategies(result),
        comparison,
        baseline,
        cash_rate,
        None if benchmark is None else benchmark.iloc[0],
        money_table(result),
    )


def money_table(result: BacktestPerformance) -> pd.DataFrame | None:
    """Return what went into each account and what it ended with, or None if there was no capital."""
    capital = result.settings.capital
    if capital is None:
        return None
    account = result.account
    if account is None:
        return result.balance().iloc[-1].to_frame("final_balance").assign(paid_in=capital)
    money = account.summary(capital, result.periods_per_year)
    money["paid_in"] = capital + account.flows.clip(lower=0).sum().to_numpy()
    if (account.flows < 0).any(axis=None):
        money["taken_out"] = -account.flows.clip(upper=0).sum().to_numpy()
    return money


def notebook_table(result: BacktestPerformance) -> str:
    """Return the short HTML table that a notebook shows for a backtest."""
    return backtest_page.short_table(summary_sentences(result), result.summary())


def write_report(
    result: BacktestPerformance, path: str | os.PathLike[str], baseline: Hashable, title: str, factors: Any
) -> Path:
    """Write a backtest's HTML report, and return its path."""
    target = check_writable(path)
    returns = result.returns
    attribution, attribution_notes = _attribution(result, factors)
    comparison = result.compare(baseline) if result.can_compare else None
    with_benchmark = returns
    if result.benchmark_returns is not None:
        with_benchmark = pd.concat([returns, result.benchmark_returns.to_frame(_BENCHMARK)], axis=1)
    n_drawdowns = 5 if returns.shape[1] <= 2 else 3
    weights = result.weights.values()
    page = backtest_page.BacktestPage(
        title=title,
        findings=summary_sentences(result, baseline),
        notes=[*result.notes, *attribution_notes],
        strategies=result.settings.strategies,
        risk_aversion=result.settings.risk_aversion,
        time_unit=time_unit(result.periods_per_year),
        summary=result.summary(),
        money=money_table(result),
        benchmark=_benchmark_summary(result),
        baseline=baseline,
        comparison=comparison,
        yearly_returns=metrics.yearly_returns(with_benchmark) if has_dates(returns.index) else None,
        monthly_returns=_monthly_returns(result),
        drawdowns={name: metrics.worst_drawdowns(each, n_drawdowns) for name, each in returns.items()},
        costs=result.cost_summary(),
        breaches=result.breaches.set_index("strategy"),
        worst_breaches=summarize_breaches(result.breaches),
        risk_summary=result.risk_summary() if result.risk_forecasts else None,
        attribution=attribution,
        concentration=pd.DataFrame([_concentration(each) for each in weights], returns.columns),
        latest_weights=pd.DataFrame([each.iloc[-1] for each in weights], returns.columns).T,
        latest_rebalance=result.universe.index[-1],
        best_asset=result.best_asset.name,
        figures=_figures(result, with_benchmark, comparison, baseline),
    )
    backtest_page.write_page(page, target)
    return target


def _bayesian_strategies(result: BacktestPerformance) -> list[Hashable]:
    return [name for name, description in result.settings.strategies.items() if _BAYESIAN.search(description)]


def _attribution(result: BacktestPerformance, factors: Any) -> tuple[dict[Hashable, pd.DataFrame], list[str]]:
    """Return each strategy's factor attribution, and the warnings about it as notes.

    Factors that were given to the backtest, perhaps only for a strategy, yield a note where they cannot be
    used: an error would cost a long run its report.
    """
    if factors is None and result.factors is None:
        return {}, []
    try:
        with collect_warnings() as collected:
            tables = attribute_each(result, factors)
    except DataError as error:
        if factors is not None:
            raise
        return {}, [f"there is no attribution to factors: {error}"]
    return tables, list(dict.fromkeys(map(str, collected)))


def _benchmark_summary(result: BacktestPerformance) -> pd.DataFrame | None:
    """Return the benchmark's own row of metrics, over the periods that it has a return for."""
    if result.benchmark_returns is None:
        return None
    observed = result.benchmark_returns.notna().to_numpy()
    returns = result.benchmark_returns[observed].to_frame(_BENCHMARK)
    return metrics.summarize(
        returns,
        result.cash_returns[observed],
        turnover=0 * returns,
        best=result.best_asset[observed],
        periods_per_year=result.periods_per_year,
        risk_aversion=result.settings.risk_aversion,
    )


def _concentration(weights: pd.DataFrame) -> dict[str, float]:
    """Return the mean number of assets held, largest position, sum of the ten largest, and gross exposure."""
    sizes = np.sort(np.abs(weights.to_numpy()), axis=1)
    parts = {"held": sizes > 1e-9, "largest": sizes[:, -1:], "top_ten": sizes[:, -10:], "gross": sizes}
    return {name: float(part.sum(axis=1).mean()) for name, part in parts.items()}


def _is_worth_drawing(weights: pd.DataFrame) -> bool:
    """Return whether the ten largest positions, about as many as get a colour, hold a tenth of the weight."""
    sizes = weights.abs().mean()
    return bool(sizes.nlargest(10).sum() >= 0.1 * sizes.sum())


def _monthly_returns(result: BacktestPerformance) -> dict[Hashable, pd.DataFrame]:
    """Return each strategy's returns by year and month, with the Bayesian strategies first."""
    returns = result.returns
    if not has_dates(returns.index) or result.periods_per_year < 12:
        return {}
    years = metrics.yearly_returns(returns)
    names = dict.fromkeys([*_bayesian_strategies(result), *returns.columns])
    return {name: metrics.monthly_returns(returns[name]).assign(year=years[name]) for name in names}


def _figures(
    result: BacktestPerformance,
    with_benchmark: pd.DataFrame,
    comparison: pd.DataFrame | None,
    baseline: Hashable,
) -> dict[str, dict[str, Figure]]:
    """Draw the report's figures, by section and then by description.

    `with_benchmark` holds the strategies' returns, and then the benchmark's if there is one.
    """
    from vbport.report import backtest_plots as plots

    periods_per_year = result.periods_per_year
    window = metrics.rolling_window(len(result.returns), periods_per_year)
    significance = {}
    if comparison is not None:
        differences = plots.plot_differences(comparison, baseline, result.returns.columns)
        significance["Each difference in Sharpe ratio, with its interval"] = differences
    rolling = {}
    trading = {}
    if window >= _MIN_WINDOW:
        rolling = _rolling_figures(result, with_benchmark, baseline, window)
        traded = result.turnover.reindex(result.returns.index, fill_value=0.0)
        turnover = traded.rolling(window).mean() * periods_per_year
        trading = _plot_rolling("Turnover a year", turnover, window, periods_per_year)
    wealth = plots.plot_wealth(metrics.wealth(with_benchmark), (1.0 + result.best_asset).cumprod())
    drawdown = plots.plot_drawdown(metrics.drawdown(with_benchmark))
    # A quarter of daily data, so that realised volatility keeps up with the forecast.
    realised_window = min(window, max(round(periods_per_year / 4), 12))
    money = {}
    if result.settings.capital is not None:
        money["The balance of each strategy over time"] = plot_balances(result)
    return {
        "money": money,
        "performance": {"The wealth of each strategy over time": wealth},
        "significance": significance,
        "rolling": rolling,
        "drawdowns": {"Each strategy's loss from its previous peak": drawdown},
        "trading": trading,
        "risk": {
            f"Forecast and realised risk of {name}": plots.plot_risk_check(
                forecasts, name, realised_window, periods_per_year
            )
            for name, forecasts in result.risk_forecasts.items()
            if forecasts["volatility"].notna().any()
        },
        "weights": {
            f"The weights of {name} over time": result.plot_weights(name)
            for name, weights in result.weights.items()
            if _is_worth_drawing(weights)
        },
        "regret": {
            "Each strategy's regret over time": result.plot_regret(),
            "Each strategy's rescaled regret over time": result.plot_regret(rescaled=True),
        },
    }


def plot_balances(result: BacktestPerformance) -> Figure:
    """Draw the money in each account, against the net payments of the one that lasted longest."""
    from vbport.report.backtest_plots import plot_balance

    balance = result.balance()
    paid_in = pd.Series(result.settings.capital or 1.0, balance.index)
    if result.account is not None:
        paid_in += result.account.flows.iloc[:, (balance > 0).sum().argmax()].cumsum()
    return plot_balance(balance, paid_in)


def _rolling_figures(
    result: BacktestPerformance, with_benchmark: pd.DataFrame, baseline: Hashable, window: int
) -> dict[str, Figure]:
    """Draw the rolling Sharpe ratio, volatility, and beta to the benchmark or else to the baseline."""
    periods_per_year = result.periods_per_year
    excess = with_benchmark.sub(result.cash_returns, axis=0)
    sharpe = metrics.rolling_sharpe(excess, window, periods_per_year)
    volatility = metrics.rolling_volatility(with_benchmark, window, periods_per_year)
    figures = _plot_rolling("Sharpe ratio", sharpe, window, periods_per_year)
    figures |= _plot_rolling("Volatility", volatility, window, periods_per_year, percent=True)
    if with_benchmark.shape[1] == 1:
        return figures
    if result.benchmark_returns is None:
        market = excess[baseline]
        market_name = str(baseline)[:32]
    else:
        market = excess.iloc[:, -1]
        market_name = "the benchmark"
    betas = metrics.rolling_beta(excess.iloc[:, : result.returns.shape[1]], market, window)
    return figures | _plot_rolling(f"Beta to {market_name}", betas, window, periods_per_year, level=1.0)


def _plot_rolling(
    name: str, values: pd.DataFrame, window: int, periods_per_year: float, **options: Any
) -> dict[str, Figure]:
    """Draw a rolling metric from its first full window on, and return the figure under its title."""
    from vbport.report.backtest_plots import plot_metric

    if window % periods_per_year == 0:
        span = format_count(int(window // periods_per_year), "year")
    else:
        span = format_duration(window, periods_per_year)
    title = f"{name} over the last {span.removeprefix('1 ')}"
    return {title: plot_metric(values.iloc[window - 1 :], title, **options)}
