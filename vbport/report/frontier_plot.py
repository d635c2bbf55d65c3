"""The plot of the efficient frontier, and of the weights along it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from vbport.report.style import (
    INK,
    MUTED,
    PALETTE,
    add_legend,
    escape_label,
    percent_formatter,
    styled_figure,
)

_MAX_NAMED = 25
# Where a name may go: its offset from the dot in points, and its alignment.
_LABEL_PLACES = (
    ((4, 2), "left"),
    ((4, -8), "left"),
    ((-4, 2), "right"),
    ((-4, -8), "right"),
    ((0, 6), "center"),
    ((0, -12), "center"),
)
_OTHERS_COLOUR = "#C3CAD2"
_RISK_TITLES = {
    "volatility": "Volatility a year",
    "semivariance": "Semivariance a period",
    "mad": "Mean absolute deviation a period",
    "cvar": "CVaR a period",
    "evar": "Entropic value at risk a period",
    "worst": "Worst loss in a period",
    "cdar": "Conditional drawdown at risk",
    "max_drawdown": "Maximum drawdown",
}


def plot_frontier(
    points: pd.DataFrame, weights: pd.DataFrame, assets: pd.DataFrame, chosen: pd.Series
) -> Figure:
    """Draw the frontier's `points` with the single `assets` and the `chosen` point, beside the weights."""
    with styled_figure(width=11.5, height=4.6) as figure:
        left, right = figure.subplots(1, 2)
        _draw_curve(left, points, assets, chosen)
        _draw_weights(right, weights, chosen)
        if len(assets) <= _MAX_NAMED:
            _label_assets(figure, left, assets)
    return figure


def _draw_curve(axes: Axes, points: pd.DataFrame, assets: pd.DataFrame, chosen: pd.Series) -> None:
    """Draw expected return against the risk measure, which is the last column of `assets`."""
    risk = assets.columns[-1]
    (curve,) = axes.plot(points[risk], points["expected_return"], marker="o", markersize=3)
    asset_dots = axes.scatter(assets[risk], assets["expected_return"], s=16, color=MUTED)
    star = axes.scatter(
        chosen[risk], chosen["expected_return"], s=150, marker="*", color=PALETTE[1], zorder=3
    )
    axes.set(title="Efficient frontier", xlabel=_RISK_TITLES[risk], ylabel="Expected return a year")
    if risk != "semivariance":
        axes.xaxis.set_major_formatter(percent_formatter())
    axes.yaxis.set_major_formatter(percent_formatter())
    axes.margins(x=0.12, y=0.08)
    by_aversion = points.index.name == "risk_aversion"
    names = ["Frontier", f"Chosen: risk aversion {chosen.name:.3g}" if by_aversion else "Chosen", "Assets"]
    add_legend(
        axes, [curve, star, asset_dots], names, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3
    )


def _label_assets(figure: Figure, axes: Axes, assets: pd.DataFrame) -> None:
    """Put each asset's name on a side of its dot where it covers no other name or dot, or leave it out."""
    figure.draw_without_rendering()
    places = assets[[assets.columns[-1], "expected_return"]].to_numpy()
    taken = [Bbox([centre - 2, centre + 2]) for centre in axes.transData.transform(places)]
    for name, place in zip(assets.index, places, strict=True):
        for offset, side in _LABEL_PLACES:
            text = axes.annotate(
                escape_label(name, 16), tuple(place), offset, textcoords="offset points", ha=side, fontsize=8
            )
            text.set_in_layout(False)
            extent = text.get_window_extent()
            if not extent.count_overlaps(taken):
                taken.append(extent)
                break
            text.remove()


def _stack_weights(axes: Axes, weights: pd.DataFrame) -> None:
    """Stack short weights downwards and long ones upwards. Only the largest get a colour of their own."""
    sizes = weights.abs().mean().to_numpy()
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    if not len(order):
        return
    named = order[: len(PALETTE)]
    rest = order[len(PALETTE) :]
    names = list(weights.columns[named])
    colours = list(PALETTE[: len(named)])
    if len(rest):
        names.append(f"{len(rest)} others")
        colours.append(_OTHERS_COLOUR)
    values = weights.to_numpy().T
    for side in (np.minimum(values, 0), np.maximum(values, 0)):
        layers = list(side[named])
        if len(rest):
            layers.append(side[rest].sum(axis=0))
        bands = axes.stackplot(weights.index, layers, colors=colours, linewidth=0)
    add_legend(axes, bands[::-1], names[::-1])


def _draw_weights(axes: Axes, weights: pd.DataFrame, chosen: pd.Series) -> None:
    """Draw the weights against the risk aversion or the target return, with a line at the chosen one."""
    _stack_weights(axes, weights)
    axes.axvline(float(str(chosen.name)), color=INK, linestyle="--", linewidth=1)
    if weights.index.name == "risk_aversion":
        axes.set(title="Weights", xlabel="Risk aversion", xscale="log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set(title="Weights", xlabel="Target return a year")
        axes.xaxis.set_major_formatter(percent_formatter())
    axes.margins(0)
    axes.yaxis.set_major_formatter(percent_formatter())
