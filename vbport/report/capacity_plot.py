"""The capacity plot: a strategy's Sharpe ratio after costs, against its capital."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from vbport.report.style import MUTED, PALETTE, add_legend, styled_figure

_LINES = {"planned": ("Planning for costs", PALETTE[0]), "unplanned": ("Not planning", PALETTE[1])}
_UNITS = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))


def plot_capacity(sharpe: pd.DataFrame, before_costs: float) -> Figure:
    """Draw the Sharpe ratios, which are capitals × (planned, unplanned). The first column may be absent."""
    with styled_figure() as figure:
        axes = figure.subplots()
        lines = [
            axes.plot(sharpe.index, sharpe[name], marker="o", markersize=4, color=_LINES[name][1])[0]
            for name in sharpe
        ]
        names = [_LINES[name][0] for name in sharpe]
        if np.isfinite(before_costs):
            lines.append(axes.axhline(before_costs, color=MUTED, linestyle="--", linewidth=1))
            names.append("If trading were free")
        axes.set(title="Capacity", xlabel="Starting capital", ylabel="Sharpe ratio after costs", xscale="log")
        is_narrow = sharpe.index.max() < 100 * sharpe.index.min()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,), numticks=8))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: _format_money(value)))
        axes.xaxis.set_minor_formatter(NullFormatter())
        add_legend(axes, lines, names)
    return figure


def _format_money(amount: float) -> str:
    size, word = next((unit for unit in _UNITS if amount >= unit[0]), (1.0, ""))
    return f"{amount / size:,g}{word}"
