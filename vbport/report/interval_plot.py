"""The plot of the weights' credible intervals, and of each asset's probability of being held."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from vbport.report.style import (
    INK,
    MUTED,
    PALETTE,
    add_legend,
    escape_label,
    percent_formatter,
    styled_figure,
)

_MAX_SHOWN = 40


def plot_intervals(intervals: pd.DataFrame, weights: pd.Series, prob: float) -> Figure:
    """Draw the intervals, largest weight first.

    Of many assets, those with the largest weights, and then the highest probability of being held, are shown.
    """
    sizes = weights.abs().to_numpy()
    prob_held = intervals["prob_held"].to_numpy()
    kept = np.lexsort((-prob_held, -sizes))[:_MAX_SHOWN]
    kept = kept[np.argsort(-weights.to_numpy()[kept], kind="stable")]
    shown = intervals.iloc[kept]
    places = np.arange(len(kept))
    with styled_figure(height=1.5 + 0.27 * len(kept)) as figure:
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
        bars = left.hlines(places, shown["lower"], shown["upper"], color=PALETTE[5], linewidth=7)
        medians = left.scatter(shown["median"], places, marker="|", s=130, color=INK, zorder=3)
        chosen = left.scatter(weights.iloc[kept], places, s=28, color=PALETTE[1], zorder=4)
        left.axvline(0, color=MUTED, linewidth=0.8)
        left.set_yticks(places, [escape_label(name, 24) for name in shown.index])
        left.set_ylim(len(kept) - 0.5, -0.5)
        left.set_title(
            "Weights" if len(kept) == len(weights) else f"Weights: {len(kept)} of {len(weights):,} assets"
        )
        right.barh(places, shown["prob_held"], height=0.5, color=MUTED)
        right.set(title="Chance held", xlim=(0, 1), xticks=(0, 0.5, 1))
        for axes in (left, right):
            axes.xaxis.set_major_formatter(percent_formatter())
            axes.grid(False, axis="y")
            axes.tick_params(axis="y", length=0)
        names = ["Chosen weight", "Median over draws", f"{100 * prob:g}% credible interval"]
        add_legend(figure, [chosen, medians, bars], names, loc="outside lower center", ncols=3)
    return figure
