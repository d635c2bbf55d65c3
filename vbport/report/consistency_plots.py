"""Plots of the consistency experiments: their curves, and two methods' weights side by side."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from vbport.report.style import MUTED, add_legend, escape_label, percent_formatter, styled_figure

_MAX_ASSETS = 30


def plot_panels(
    panels: Sequence[tuple[str, str, pd.DataFrame, tuple[str, ...], bool]], has_unsolved: bool
) -> Figure:
    """Draw panels of curves side by side. All have the same curves, so they share a legend.

    A panel is a title, a y label, the curves, the names of the reference lines among them, and whether y is
    logarithmic.
    """
    with styled_figure(width=3.0 + 3.4 * len(panels), height=4.2) as figure:
        same_measure = len({panel[1] for panel in panels}) == 1
        (row,) = figure.subplots(1, len(panels), squeeze=False, sharey=same_measure)
        for axes, panel in zip(row, panels, strict=True):
            title, ylabel, curves, reference_lines, log_y = panel
            lines = [
                axes.plot(curve, color=MUTED, linestyle="--")[0]
                if name in reference_lines
                else axes.plot(curve, marker="o", markersize=3.5)[0]
                for name, curve in curves.items()
            ]
            xlabel = str(curves.index.name).replace("_", " ").capitalize()
            axes.set(title=title, xlabel=xlabel, ylabel=ylabel, xscale="log")
            if log_y and (curves > 0).any(axis=None):
                axes.set_yscale("log", nonpositive="mask")
                few_decades = curves.max(axis=None) < 1e3 * curves[curves > 0].min(axis=None)
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if few_decades else (1,)))
                axes.yaxis.set_major_formatter("{x:g}")
                axes.yaxis.set_minor_locator(NullLocator())
            if same_measure:
                axes.label_outer()
            axes.set_xticks(curves.index, [f"{value:,}" for value in curves.index])
            axes.xaxis.set_minor_locator(NullLocator())
        remark = "Some repetitions had no solution: the table counts them." if has_unsolved else None
        add_legend(
            figure, lines, curves.columns, loc="outside lower center", ncols=3 * len(panels), title=remark
        )
    return figure


def plot_weight_pairs(weights: pd.DataFrame) -> Figure:
    """Draw two methods' weights (assets × 2) as paired bars, largest first."""
    shown = weights.iloc[np.argsort(-weights.abs().max(axis=1).to_numpy(), kind="stable")[:_MAX_ASSETS]]
    places = np.arange(len(shown))
    with styled_figure(height=1.4 + 0.3 * len(shown)) as figure:
        axes = figure.subplots()
        bars = [
            axes.barh(places + shift, shown[name], 0.36)
            for shift, name in zip((-0.19, 0.19), shown, strict=True)
        ]
        axes.set_yticks(places, [escape_label(name, 24) for name in shown.index])
        part = "" if len(shown) == len(weights) else f": the largest {len(shown)} of {len(weights):,}"
        axes.set(title=f"Weights{part}", ylim=(len(shown) - 0.5, -0.5))
        axes.xaxis.set_major_formatter(percent_formatter())
        axes.grid(False, axis="y")
        add_legend(axes, [group[0] for group in bars], shown.columns)
    return figure
