"""The section of an allocation's report that draws a plan of several stages, and lists its weights."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from vbport.report.formatting import TableColumn
from vbport.report.html import collapsible_table, element, picture
from vbport.report.style import MUTED, PALETTE, add_legend, percent_formatter, styled_figure

_ASSETS_IN_VIEW = 12
_ASSETS_DRAWN = 8
_STAGES_WITH_TITLES = 4  # More are numbered on the axis.


def plan_section(plan: pd.DataFrame, held: pd.Series | None) -> Iterator[str]:
    """Yield the section. `plan` is assets × stages, headed by their periods, and `held` is the holdings."""
    paths = plan.rename(columns=str.capitalize)
    if held is not None:
        paths.insert(0, "Held now", held.to_numpy())
    paths = paths[paths.any(axis=1).to_numpy()]
    moves = np.abs(np.diff(paths.to_numpy(), axis=1))
    paths = paths.iloc[np.lexsort((-paths.abs().max(axis=1).to_numpy(), -moves.sum(axis=1).round(9)))]
    later_turnover = np.abs(np.diff(plan.to_numpy(), axis=1)).sum()
    later_trades = f"the later ones add up to {later_turnover:.1%} of wealth"
    if later_turnover < 5e-4:
        later_trades = "no later one is worth its cost"
    yield element("h2", "The plan")
    yield element(
        "p", f"The plan has {plan.shape[1]} stages. Only the first trade is made now, and {later_trades}."
    )
    if len(paths):
        yield picture(plot_plan(paths, has_holdings=held is not None), "The planned weights, stage by stage")
        columns = {title: TableColumn(title) for title in paths.columns}
        yield from collapsible_table(paths, "Asset", columns, _ASSETS_IN_VIEW)
    remark = (
        "The assets that move most come first. Later stages are what today's forecast calls for, and will "
        "change with the next one, so fit again before each trade."
    )
    yield element("p", remark, "aside")


def plot_plan(paths: pd.DataFrame, *, has_holdings: bool) -> Figure:
    """Draw the weights of the first assets of `paths` (assets × stages), after any column of holdings."""
    shown = paths.iloc[:_ASSETS_DRAWN]
    places = np.arange(paths.shape[1])
    first_stage = 1 if has_holdings else 0
    with styled_figure(height=3.6) as figure:
        axes = figure.subplots()
        lines = [
            axes.plot(places, weights, marker="o", markersize=4, color=colour)[0]
            for weights, colour in zip(shown.to_numpy(), PALETTE, strict=False)
        ]
        axes.axvline(first_stage, color=MUTED, linewidth=0.8, linestyle=":")
        if len(places) - first_stage <= _STAGES_WITH_TITLES:
            axes.set_xticks(places, [title.replace(" ", "\n", 1) for title in paths.columns])
        else:
            ticks = places[:: -(-len(places) // 10)]
            axes.set_xticks(ticks, [str(tick + 1 - first_stage) for tick in ticks])
            axes.set_xlabel("Stage")
        axes.yaxis.set_major_formatter(percent_formatter())
        is_whole = len(shown) == len(paths)
        axes.set_title("Planned weights" if is_whole else f"Planned weights: the {len(shown)} that move most")
        add_legend(axes, lines, shown.index)
    return figure
