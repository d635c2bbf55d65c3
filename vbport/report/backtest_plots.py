"""Plots of a backtest, from frames of periods × strategies."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from vbport.report.backtest_text import format_duration, time_unit
from vbport.report.style import (
    FAINT,
    INK,
    MUTED,
    PALETTE,
    add_legend,
    escape_label,
    percent_formatter,
    styled_figure,
)

_WIDTH = 10.0
_DASHES = ("-", "--", "-.")
# More colours than strategies need, so that a dozen industries each get their own.
_ASSET_COLOURS = (*PALETTE, "#44AA99", "#F0E442", "#1B3A57", "#F4A582")
_OTHER_ASSETS = "#B8C0C9"
_MAX_STEPS = 700  # More rebalances than this are thinner than a pixel.


def plot_wealth(wealth: pd.DataFrame, best: pd.Series, *, rescaled: bool = False) -> Figure:
    """Draw each strategy's wealth and the best asset's, on a log scale where the range is wide."""
    with styled_figure(width=_WIDTH, height=4.2) as figure:
        axes = figure.subplots()
        lines = _draw_strategies(axes, wealth)
        lines += axes.plot(_x_values(best.index), best.to_numpy(), color=MUTED, linestyle=":", zorder=1.9)
        add_legend(axes, lines, [*wealth.columns, f"Best in hindsight: {best.name}"])
        paths = np.column_stack([wealth, best])
        paths = paths[~np.isnan(paths)]  # A benchmark may lack some periods.
        if rescaled:
            axes.set_title("Summed returns, in units of yearly volatility")
        elif paths.min() > 0 and paths.max() > 5 * paths.min():
            _use_log_scale(axes, decades=np.log10(paths.max() / paths.min()))
            axes.set_title("Growth of 1, after costs (log scale)")
        else:
            axes.set_title("Growth of 1, after costs")
    return figure


def plot_balance(balance: pd.DataFrame, paid_in: pd.Series) -> Figure:
    """Draw the money in each account, and what had been paid in less what had been taken out."""
    with styled_figure(width=_WIDTH, height=4.2) as figure:
        axes = figure.subplots()
        lines = _draw_strategies(axes, balance)
        lines += axes.plot(_x_values(paid_in.index), paid_in.to_numpy(), color=MUTED, linestyle=":")
        add_legend(axes, lines, [*balance.columns, "Paid in, net"])
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
        axes.set_title("Balance")
    return figure


def plot_drawdown(drawdown: pd.DataFrame) -> Figure:
    """Draw each strategy's loss from its previous peak."""
    with styled_figure(width=_WIDTH, height=3.2) as figure:
        axes = figure.subplots()
        add_legend(axes, _draw_strategies(axes, -drawdown, linewidth=1.0), drawdown.columns)
        axes.yaxis.set_major_formatter(percent_formatter())
        axes.set_title("Loss from the previous peak")
    return figure


def plot_regret(regret: pd.DataFrame, best_asset: Hashable, *, rescaled: bool = False) -> Figure:
    """Draw each strategy's regret against the best asset in hindsight."""
    with styled_figure(width=_WIDTH, height=3.2) as figure:
        axes = figure.subplots()
        add_legend(axes, _draw_strategies(axes, regret, linewidth=1.1), regret.columns)
        axes.axhline(0.0, color=MUTED, linewidth=0.8)
        unit = "in units of its yearly volatility" if rescaled else "in wealth"
        axes.set_title(f"Regret against {escape_label(best_asset, limit=32)}, {unit}")
    return figure


def plot_metric(paths: pd.DataFrame, title: str, *, percent: bool = False, level: float = 0.0) -> Figure:
    """Draw a metric of each strategy over time, with a reference line at `level`."""
    with styled_figure(width=_WIDTH, height=2.7) as figure:
        axes = figure.subplots()
        add_legend(axes, _draw_strategies(axes, paths, linewidth=1.1), paths.columns)
        axes.axhline(level, color=MUTED, linewidth=0.8)
        if percent:
            axes.yaxis.set_major_formatter(percent_formatter())
        axes.set_title(escape_label(title))
    return figure


def plot_risk_check(
    forecasts: pd.DataFrame, strategy: Hashable, window: int, periods_per_year: float
) -> Figure:
    """Draw forecast and realised volatility above, and the value at risk with its breaches below."""
    x = _x_values(forecasts.index)
    annualise = np.sqrt(periods_per_year)
    realised = forecasts["return"].rolling(window).std()
    with styled_figure(width=_WIDTH, height=4.0) as figure:
        above, below = figure.subplots(2, sharex=True)
        lines = above.plot(x, forecasts["volatility"] * annualise, color=PALETTE[5], linewidth=1.3)
        lines += above.plot(x, realised * annualise, color=INK, linewidth=0.9, zorder=4)
        add_legend(above, lines, ["Forecast", f"Realised, last {format_duration(window, periods_per_year)}"])
        above.set_ylim(bottom=0)
        above.set_title(f"Volatility a year of {escape_label(strategy, limit=48)}")
        _draw_breaches(below, x, forecasts)
        below.set_title(f"Breaches of a {time_unit(periods_per_year)}'s value at risk", fontsize=9.5)
        for axes in (above, below):
            axes.margins(x=0.005)
            axes.yaxis.set_major_formatter(percent_formatter())
    return figure


def _draw_breaches(axes: Axes, x: Any, forecasts: pd.DataFrame) -> None:
    """Draw the 95% value at risk, and mark the losses that passed it and those that passed the 99% too."""
    returns = forecasts["return"]
    threshold = -forecasts["value_at_risk_5%"]
    passed_99 = (returns < -forecasts["value_at_risk_1%"]).to_numpy()
    passed_95_only = (returns < threshold).to_numpy() & ~passed_99
    size = 4.5 if len(returns) < 1000 else 2.2
    marks = axes.plot(x, threshold, color=MUTED, linewidth=1.0)
    for breached, marker, colour in ((passed_95_only, "o", PALETTE[4]), (passed_99, "X", PALETTE[1])):
        marks += axes.plot(x[breached], returns[breached], marker, color=colour, markersize=size)
    add_legend(axes, marks, ["Value at risk 95%", "Loss that passed it", "Passed 99% too"])


def plot_weights(weights: Mapping[Hashable, pd.DataFrame], strategy: Hashable, periods: pd.Index) -> Figure:
    """Draw one strategy's weights over time as stacked areas, long ones upwards and short ones downwards.

    An asset has the same colour for every strategy.
    """
    frame = weights[strategy]
    frame = frame.iloc[:: math.ceil(len(frame) / _MAX_STEPS)]
    colours = _asset_colours(weights, strategy)
    values = frame.to_numpy()
    others = np.delete(values, list(colours), axis=1)
    layers = [
        (frame.columns[position], values[:, [position]], colour) for position, colour in colours.items()
    ]
    if np.abs(others).max(initial=0.0) > 1e-6:
        layers.append(("Others", others, _OTHER_ASSETS))
    cash = 1.0 - values.sum(axis=1, keepdims=True)
    if np.abs(cash).max() > 1e-4:
        layers.append(("Cash", cash, FAINT))
    steps = _x_values(periods)[np.append(periods.get_indexer(frame.index), -1)]
    with styled_figure(width=_WIDTH, height=3.2) as figure:
        axes = figure.subplots()
        handles = _stack(axes, steps, [part.clip(min=0).sum(axis=1) for _, part, _ in layers], layers)
        if min(values.min(), cash.min()) < -1e-4:
            _stack(axes, steps, [part.clip(max=0).sum(axis=1) for _, part, _ in layers], layers)
            axes.axhline(0.0, color=INK, linewidth=0.8)
        add_legend(axes, handles[::-1], [name for name, _, _ in layers[::-1]], fontsize=8, labelspacing=0.25)
        axes.margins(0)
        axes.yaxis.set_major_formatter(percent_formatter())
        axes.set_title(f"Weights of {escape_label(strategy, limit=48)}")
    return figure


def plot_differences(comparison: pd.DataFrame, baseline: Hashable, strategies: pd.Index) -> Figure:
    """Draw each difference in Sharpe ratio with its interval, in the strategy's usual colour."""
    with styled_figure(width=_WIDTH, height=0.9 + 0.28 * len(comparison)) as figure:
        axes = figure.subplots()
        for row, (name, test) in enumerate(comparison.iterrows()):
            colour = PALETTE[strategies.get_loc(name) % len(PALETTE)]
            axes.plot([test["lower"], test["upper"]], [row, row], color=colour, linewidth=2.5, alpha=0.55)
            axes.plot(test["difference"], row, "o", color=colour)
        axes.axvline(0.0, color=INK, linewidth=1.0)
        axes.set_yticks(range(len(comparison)), [escape_label(name, limit=32) for name in comparison.index])
        axes.set_ylim(len(comparison) - 0.5, -0.5)
        axes.grid(axis="y", visible=False)
        axes.set_title(f"Sharpe ratio less that of {escape_label(baseline, limit=32)}, with 95% intervals")
    return figure


def _x_values(index: pd.Index) -> Any:
    """Return dates or numbers for the horizontal axis. Other labels become their positions."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if pd.api.types.is_numeric_dtype(index.dtype) else np.arange(len(index))


def _draw_strategies(axes: Axes, paths: pd.DataFrame, linewidth: float = 1.4) -> list[Any]:
    """Draw a line for each column, with the first on top, and return the lines."""
    axes.margins(x=0)
    x = _x_values(paths.index)
    lines = []
    for order, path in enumerate(paths.to_numpy().T):
        turn, colour = divmod(order, len(PALETTE))
        style: dict[str, Any] = {
            "color": PALETTE[colour],
            "linestyle": _DASHES[turn % len(_DASHES)],
            "linewidth": linewidth,
        }
        lines += axes.plot(x, path, zorder=2 + 1 / (order + 3), **style)
    return lines


def _use_log_scale(axes: Axes, decades: float) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0) if decades < 4 else (1.0,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _asset_colours(weights: Mapping[Hashable, pd.DataFrame], strategy: Hashable) -> dict[int, str]:
    """Return {column position: colour} for the assets that this strategy held most.

    An asset's usual colour follows its rank over all strategies. An asset with none takes a spare one.
    """
    size = {name: np.abs(frame.to_numpy()).mean(axis=0) for name, frame in weights.items()}
    overall = np.argsort(-sum(size.values()), kind="stable").tolist()
    usual = dict(zip(overall, _ASSET_COLOURS, strict=False))
    largest = sorted(overall, key=lambda position: -round(size[strategy][position], 9))[: len(_ASSET_COLOURS)]
    shown = [position for position in overall if position in largest and size[strategy][position] > 1e-6]
    spare = iter(colour for position, colour in usual.items() if position not in shown)
    return {position: usual.get(position) or next(spare) for position in shown}


def _stack(axes: Axes, steps: Any, heights: list[Any], layers: list[tuple[Any, Any, str]]) -> list[Any]:
    """Draw the layers' heights as stacked steps, and return the areas."""
    held_to_the_end = [np.append(height, height[-1]) for height in heights]
    colours = [colour for _, _, colour in layers]
    # As pixels, thousands of steps take a tenth of the space in a vector file.
    style: dict[str, Any] = {"step": "post", "linewidth": 0, "rasterized": True, "antialiased": False}
    return list(axes.stackplot(steps, held_to_the_end, colors=colours, **style))
