"""The plot of a tuning run: each trial's performance and score."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from vbport.report.style import INK, MUTED, PALETTE, add_legend, escape_label, styled_figure


def plot_trajectory(
    performance: pd.Series,
    score: pd.Series,
    chosen: int,
    *,
    maximize: bool = True,
    target: tuple[float, float] | None = None,
    label: str = "performance",
) -> Figure:
    """Draw performance above and score below. Both are indexed by step, with NaN for a failed trial."""
    with styled_figure(height=5.0) as figure:
        upper, lower = figure.subplots(2, sharex=True)
        best_so_far = (performance.cummax() if maximize else performance.cummin()).ffill()
        drawn: dict[str, Artist] = {
            "performance": upper.plot(performance, "o", markersize=3, color=PALETTE[0])[0],
            "best so far": upper.step(best_so_far.index, best_so_far, where="post", linewidth=1, color=MUTED)[
                0
            ],
            "score": lower.plot(score, "o", markersize=3, color=PALETTE[2])[0],
        }
        for axes, series in ((upper, performance), (lower, score)):
            (drawn["chosen"],) = axes.plot(chosen, series[chosen], "o", ms=10, fillstyle="none", color=INK)
        failed = performance.index[performance.isna()]
        if len(failed):
            x_in_data_y_in_axes = upper.get_xaxis_transform()
            (drawn["failed"],) = upper.plot(
                failed,
                [0.03] * len(failed),
                "x",
                markersize=4,
                color=PALETTE[1],
                transform=x_in_data_y_in_axes,
            )
        if target is not None:
            low, high = upper.get_ylim()
            bottom, top = (min(max(end, low), high) for end in target)
            drawn["target"] = upper.axhspan(bottom, top, color=PALETTE[4], alpha=0.2, linewidth=0)
            upper.set_ylim(low, high)
        upper.set(title="Performance and score of each trial", ylabel=escape_label(label))
        lower.set(xlabel="step", ylabel="score")
        lower.xaxis.get_major_locator().set_params(integer=True)
        add_legend(figure, list(drawn.values()), drawn)
    return figure
