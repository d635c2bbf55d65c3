"""The trajectory of a tuning run."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from vbport.report.style import INK, MUTED, PALETTE, add_legend, literal, styled_figure


def plot_trajectory(
    performance: pd.Series,
    score: pd.Series,
    chosen: int,
    *,
    maximize: bool = True,
    target: tuple[float, float] | None = None,
    label: str = "performance",
) -> Figure:
    """Performance above and score below, against step. Both are indexed by step, with NaN for a failure."""
    with styled_figure(height=5.0) as figure:
        upper, lower = figure.subplots(2, sharex=True)
        record = (performance.cummax() if maximize else performance.cummin()).ffill()
        drawn: dict[str, Artist] = {
            "performance": upper.plot(performance, "o", markersize=3, color=PALETTE[0])[0],
            "best so far": upper.step(record.index, record, where="post", linewidth=1, color=MUTED)[0],
            "score": lower.plot(score, "o", markersize=3, color=PALETTE[2])[0],
        }
        for axes, series in ((upper, performance), (lower, score)):
            (drawn["chosen"],) = axes.plot(chosen, series[chosen], "o", ms=10, fillstyle="none", color=INK)
        if len(failed := performance.index[performance.isna()]):
            along_floor = upper.get_xaxis_transform()
            (drawn["failed"],) = upper.plot(
                failed, [0.03] * len(failed), "x", markersize=4, color=PALETTE[1], transform=along_floor
            )
        if target is not None:
            low, high = upper.get_ylim()
            drawn["target"] = upper.axhspan(
                *(min(max(end, low), high) for end in target), color=PALETTE[4], alpha=0.2, linewidth=0
            )
            upper.set_ylim(low, high)
        upper.set(title="Performance and score of each trial", ylabel=literal(label))
        lower.set(xlabel="step", ylabel="score")
        lower.xaxis.get_major_locator().set_params(integer=True)
        add_legend(figure, list(drawn.values()), drawn)
    return figure
