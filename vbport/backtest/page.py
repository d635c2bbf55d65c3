"""Gathers what a backtest's report shows, from its result."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vbport.backtest import metrics
from vbport.data.frames import has_dates
from vbport.errors import DataError, DataWarning, OptionError
from vbport.report import backtest_sections
from vbport.report.backtest_text import opening
from vbport.report.wording import counted
from vbport.risk.attribution import align_factors, attribute
from vbport.support.files import check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vbport.backtest.result import BacktestResult

# A strategy's description holds its call, and so shows one of these inside a pipeline or a search too.
_BAYESIAN = re.compile(r"\b(VBPortfolio|MCMCPortfolio)\(")
_BENCHMARK = "Benchmark"
_LEAST_WINDOW = 6  # Over fewer periods a rolling measure is noise.


def opening_sentences(result: BacktestResult, baseline: Hashable | None = None) -> dict[str, str]:
    """What was run, which strategy is ours, the winner, luck, and the rate on cash. It draws nothing."""
    baseline = result.settings.baseline if baseline is None else baseline
    comparison = result.compare(baseline) if result.can_compare else None
    years = len(result.returns) / result.periods_per_year
    cash_rate = float((1.0 + result.cash_returns).prod() ** (1.0 / years) - 1.0)
    index = None if (benchmark := _benchmark_summary(result)) is None else benchmark.iloc[0]
    return opening(
        result.describe(), result.summary(), _bayesian(result), comparison, baseline, cash_rate, index
    )


def notebook_table(result: BacktestResult) -> str:
    return backtest_sections.short_table(opening_sentences(result), result.summary())


def attribute_each(result: BacktestResult, factors: Any) -> dict[Hashable, pd.DataFrame]:
    """By strategy: its returns regressed on `factors`, or on those that the backtest was given."""
    if (factors := result.factors if factors is None else factors) is None:
        raise OptionError("attribution needs the factors' returns. Give `factors` (--factors).")
    aligned, cash = align_factors(factors, result.returns.index), result.cash_returns.to_numpy()
    return {
        name: attribute(returns.to_numpy(), cash, aligned, result.periods_per_year)
        for name, returns in result.returns.items()
    }


def write_report(
    result: BacktestResult, path: str | os.PathLike[str], baseline: Hashable, title: str, factors: Any
) -> Path:
    target, returns, summary = check_writable(path), result.returns, result.summary()
    attribution, notes = _attribution(result, factors)
    comparison = result.compare(baseline) if result.can_compare else None
    benchmark = None if result.benchmark_returns is None else result.benchmark_returns.to_frame(_BENCHMARK)
    every = returns if benchmark is None else pd.concat([returns, benchmark], axis=1)
    falls = 5 if returns.shape[1] <= 2 else 3
    page = backtest_sections.BacktestPage(
        title=title,
        opening=opening_sentences(result, baseline),
        notes=[*result.notes, *notes],
        strategies=result.settings.strategies,
        risk_aversion=result.settings.risk_aversion,
        summary=summary,
        benchmark=_benchmark_summary(result),
        baseline=baseline,
        comparison=comparison,
        yearly_returns=metrics.yearly_returns(every) if has_dates(returns.index) else None,
        monthly_returns=_months(result),
        drawdowns={name: metrics.worst_drawdowns(each, falls) for name, each in returns.items()},
        costs=result.cost_summary(),
        risk_summary=result.risk_summary() if result.risk_forecasts else None,
        attribution=attribution,
        spread=pd.DataFrame([_spread(each) for each in result.weights.values()], returns.columns),
        latest_weights=pd.DataFrame([each.iloc[-1] for each in result.weights.values()], returns.columns).T,
        latest_rebalance=result.universe.index[-1],
        best_asset=result.best_asset.name,
        figures=_figures(result, every, comparison, baseline),
    )
    backtest_sections.write_page(page, target)
    return target


def _bayesian(result: BacktestResult) -> list[Hashable]:
    return [name for name, description in result.settings.strategies.items() if _BAYESIAN.search(description)]


def _attribution(result: BacktestResult, factors: Any) -> tuple[dict[Hashable, pd.DataFrame], list[str]]:
    """With notes. Factors that were given for a strategy's sake must not cost a long run its report."""
    if factors is None and result.factors is None:
        return {}, []
    try:
        with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
            tables = attribute_each(result, factors)
    except DataError as error:
        if factors is not None:
            raise
        return {}, [f"there is no attribution to factors: {error}"]
    return tables, list(dict.fromkeys(str(each.message) for each in caught or ()))


def _benchmark_summary(result: BacktestResult) -> pd.DataFrame | None:
    if result.benchmark_returns is None:
        return None
    untraded = result.benchmark_returns.to_frame(_BENCHMARK)
    measured = result.best_asset, result.periods_per_year, result.settings.risk_aversion
    return metrics.summarize(untraded, result.cash_returns, 0 * untraded, *measured)


def _spread(weights: pd.DataFrame) -> dict[str, float]:
    sizes = np.sort(np.abs(weights.to_numpy()), axis=1)
    parts = {"held": sizes > 1e-9, "largest": sizes[:, -1:], "top_ten": sizes[:, -10:], "gross": sizes}
    return {name: float(part.sum(axis=1).mean()) for name, part in parts.items()}


def _is_worth_drawing(weights: pd.DataFrame) -> bool:
    """Whether the few assets that get a colour would be more than a sliver."""
    sizes = weights.abs().mean()
    return bool(sizes.nlargest(10).sum() >= 0.1 * sizes.sum())


def _months(result: BacktestResult) -> dict[Hashable, pd.DataFrame]:
    """Ours come first."""
    returns = result.returns
    if not has_dates(returns.index) or result.periods_per_year < 12:
        return {}
    years = metrics.yearly_returns(returns)
    names = dict.fromkeys([*_bayesian(result), *returns.columns])
    return {name: metrics.monthly_returns(returns[name]).assign(year=years[name]) for name in names}


def _figures(
    result: BacktestResult, every: pd.DataFrame, comparison: pd.DataFrame | None, baseline: Hashable
) -> dict[str, dict[str, Figure]]:
    """`every` is the strategies' returns, then the benchmark's."""
    from vbport.report import backtest_plots as plots

    returns, yearly = result.returns, result.periods_per_year
    window = metrics.rolling_window(len(returns), yearly)
    span = counted(int(window // yearly), "year") if window % yearly == 0 else counted(window, "period")
    best, luck, rolling, trading = (1.0 + result.best_asset).cumprod(), {}, {}, {}
    if comparison is not None:
        differences = plots.plot_differences(comparison, baseline, returns.columns)
        luck = {"Each difference in Sharpe ratio, with its interval": differences}
    if window >= _LEAST_WINDOW:
        excess, over = every.sub(result.cash_returns, axis=0), f"over the last {span.removeprefix('1 ')}"

        def draw(name: str, paths: pd.DataFrame, **look: Any) -> dict[str, Figure]:
            return {f"{name} {over}": plots.plot_measure(paths.iloc[window - 1 :], f"{name} {over}", **look)}

        rolling = draw("Sharpe ratio", metrics.rolling_sharpe(excess, window, yearly))
        rolling |= draw("Volatility", metrics.rolling_volatility(every, window, yearly), percent=True)
        if every.shape[1] > 1:
            has_index = result.benchmark_returns is not None
            market = excess.iloc[:, -1] if has_index else excess[baseline]
            betas = metrics.rolling_beta(excess.iloc[:, : returns.shape[1]], market, window)
            rolling |= draw(
                f"Beta to {'the benchmark' if has_index else str(baseline)[:32]}", betas, level=1.0
            )
        traded = result.turnover.reindex(returns.index, fill_value=0.0)
        trading = draw("Turnover a year", traded.rolling(window).mean() * yearly)
    # A quarter of daily data, so that realised volatility keeps up with the forecast.
    recent = min(window, max(round(yearly / 4), 12))
    return {
        "performance": {
            "The wealth of each strategy over time": plots.plot_wealth(metrics.wealth(every), best)
        },
        "luck": luck,
        "rolling": rolling,
        "drawdowns": {
            "Each strategy's loss from its previous peak": plots.plot_drawdown(metrics.drawdown(every))
        },
        "trading": trading,
        "risk": {
            f"Forecast and realised risk of {name}": plots.plot_risk_check(each, name, recent, yearly)
            for name, each in result.risk_forecasts.items()
            if each["volatility"].notna().any()
        },
        "weights": {
            f"The weights of {name} over time": result.plot_weights(name)
            for name, each in result.weights.items()
            if _is_worth_drawing(each)
        },
        "regret": {
            "Each strategy's regret over time": result.plot_regret(),
            "Each strategy's rescaled regret over time": result.plot_regret(rescaled=True),
        },
    }
