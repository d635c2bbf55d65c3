"""The fan chart of a projection of wealth."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from vbport.report.projection_text import ProjectionSummary
from vbport.report.style import PALETTE, add_legend, styled_figure

# The axis ends at this multiple of the upper quartile, so that the best outcomes do not flatten the others.
_HEADROOM = 1.6


def plot_fan(summary: ProjectionSummary, lower_median: pd.Series | None = None) -> Figure:
    """Draw the percentiles of wealth by year, and the median at lower returns if it is given."""
    table = summary.table
    years = table.index
    with styled_figure(height=4.0) as figure:
        axes = figure.subplots()
        band: dict[str, Any] = {"color": PALETTE[0], "linewidth": 0}
        handles = {
            "Median": axes.plot(years, table["median"], color=PALETTE[0], linewidth=2)[0],
            "Half of outcomes": axes.fill_between(years, table["25%"], table["75%"], alpha=0.3, **band),
            "Nine in ten": axes.fill_between(years, table["5%"], table["95%"], alpha=0.14, **band),
        }
        if lower_median is not None:
            handles["Median, 2 points lower"] = axes.plot(years, lower_median, "--", color=PALETTE[1])[0]
        top = min(1.05 * table["95%"].max(), _HEADROOM * table["75%"].max())
        axes.set(title=f"Wealth {summary.money_terms}", xlabel="Years from now", xlim=(0, years[-1]))
        axes.set_ylim(0, top or None)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.12g}"))
        add_legend(axes, list(handles.values()), handles)
    return figure
