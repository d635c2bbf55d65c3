"""Plots of the Bayesian optimisation searches: their progress, Pareto fronts and portfolios."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vbport.numerics.arrays import Floats
from vbport.report.style import (
    INK,
    MUTED,
    PALETTE,
    add_legend,
    escape_label,
    percent_formatter,
    styled_figure,
)

_MAX_BARS = 20


def plot_search(trials: pd.DataFrame, history: pd.Series, best: pd.Series, optimum: float | None) -> Figure:
    """Draw every trial's value and the best so far, beside the best point."""
    values = trials.iloc[:, 0].to_numpy()
    feasible = trials["feasible"].to_numpy()
    infeasible = ~feasible & ~np.isnan(values)
    with styled_figure(width=10, height=4) as figure:
        axes, beside = figure.subplots(1, 2, width_ratios=(5, 3))
        drawn = {"feasible": axes.scatter(history.index[feasible], values[feasible], s=10, color=PALETTE[5])}
        if infeasible.any():
            drawn["infeasible"] = axes.scatter(
                history.index[infeasible], values[infeasible], s=12, color=MUTED, marker="x", linewidths=0.8
            )
        shown = {**drawn, "best so far": axes.step(history.index, history, where="post", color=PALETTE[0])[0]}
        if optimum is not None:
            shown["exact optimum"] = axes.axhline(optimum, color=PALETTE[1], linestyle="--", linewidth=1)
        axes.set(title="Progress", xlabel="evaluations", ylabel=escape_label(history.name))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        add_legend(figure, list(shown.values()), shown, loc="outside lower left", ncols=4)
        _draw_bars(beside, best, "Best point")
    return figure


def plot_tail(returns: Floats, var: float, cvar: float, weights: pd.Series) -> Figure:
    """Draw the histogram of a portfolio's scenario returns with its VaR and CVaR, beside its weights."""
    with styled_figure(width=10, height=4) as figure:
        axes, beside = figure.subplots(1, 2, width_ratios=(5, 3))
        axes.hist(returns, bins=min(80, max(10, len(returns) // 12)), color=PALETTE[5])
        lines = [axes.axvline(-var, color=INK, linestyle="--"), axes.axvline(-cvar, color=PALETTE[1])]
        axes.set(title="The portfolio's return", ylabel="scenarios")
        axes.xaxis.set_major_formatter(percent_formatter())
        add_legend(axes, lines, [f"VaR {var:.2%}", f"CVaR {cvar:.2%}"], loc="upper right")
        _draw_bars(beside, weights, "Weights")
        beside.xaxis.set_major_formatter(percent_formatter())
    return figure


def plot_front(
    front: pd.DataFrame, points: pd.DataFrame, trials: pd.DataFrame, history: pd.Series, *, are_weights: bool
) -> Figure:
    """Draw a Pareto front by pairs of objectives, the variables along it, and the hypervolume so far."""
    pairs = list(combinations(front.columns, 2))
    with styled_figure(width=10, height=7) as figure:
        top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
        for axes, (x_name, y_name) in zip(top.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
            dominated = trials[~trials["on_front"]]
            dots = [
                axes.scatter(front[x_name], front[y_name], s=22, color=PALETTE[0], zorder=3),
                axes.scatter(dominated[x_name], dominated[y_name], s=12, color=MUTED, alpha=0.6),
            ]
            axes.set(xlabel=escape_label(x_name), ylabel=escape_label(y_name))
        top.axes[0].set_title("Pareto front")
        add_legend(axes, dots, ["on the front", "other trials"])
        along, growth = bottom.subplots(1, 2, width_ratios=(5, 3))
        _draw_along_front(along, front.iloc[:, 0], points, are_weights)
        growth.step(history.index, history, where="post")
        growth.set(title="Hypervolume", xlabel="evaluations")
        growth.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def plot_convergence(gaps: Mapping[str, pd.DataFrame]) -> Figure:
    """Draw each method's gap to the optimum by evaluation, in a panel for each problem."""
    with styled_figure(width=3.4 * len(gaps), height=3.6) as figure:
        panels = figure.subplots(1, len(gaps), sharey=True, squeeze=False)[0]
        for axes, (title, frame) in zip(panels, gaps.items(), strict=True):
            lines = axes.semilogy(frame.index, frame, drawstyle="steps-post")
            axes.set(title=escape_label(title), xlabel="evaluations of the risk")
        panels[0].set_ylabel("gap to the optimum")
        panels[0].yaxis.set_major_formatter(percent_formatter())
        add_legend(figure, lines, frame.columns, loc="outside lower center", ncols=len(lines))
    return figure


def _draw_bars(axes: Axes, values: pd.Series, title: str) -> None:
    """Draw the values of largest magnitude as horizontal bars."""
    largest = values.iloc[np.argsort(-values.abs().to_numpy(), kind="stable")[:_MAX_BARS]]
    axes.barh(range(len(largest)), largest, color=PALETTE[0])
    axes.set_yticks(range(len(largest)), [escape_label(name, limit=24) for name in largest.index])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set_title(title if len(largest) == len(values) else f"{title}: the largest {len(largest)}")


def _draw_along_front(axes: Axes, first: pd.Series, points: pd.DataFrame, are_weights: bool) -> None:
    """Draw the variables against the `first` objective: long-only weights stacked, and others as dots.

    Only the largest get a colour of their own.
    """
    points = points.iloc[:, np.argsort(-points.abs().mean().to_numpy(), kind="stable")]
    sizes = points.abs().max()
    count = int((sizes.iloc[: len(PALETTE) - 1] >= 1e-3 * sizes.max()).sum())
    named = points.iloc[:, :count]
    rest = points.iloc[:, count:]
    names = list(named.columns)
    columns = list(named.to_numpy().T)
    if len(points) > 1 and are_weights and points.min().min() >= 0:
        if rest.shape[1]:
            names.append(f"{rest.shape[1]} more")
            columns.append(rest.sum(axis=1).to_numpy())
        areas = axes.stackplot(first, *columns, colors=[*PALETTE[: named.shape[1]], MUTED])
        add_legend(axes, areas[::-1], names[::-1])
        axes.yaxis.set_major_formatter(percent_formatter())
        axes.margins(0)
        axes.set_title("Weights along the front")
    else:
        add_legend(axes, [axes.plot(first, column, "o", markersize=3.5)[0] for column in columns], names)
        axes.set_title("Variables along the front")
    axes.set_xlabel(escape_label(first.name))
