"""Stress tests in plain sentences, for the terminal and the allocation's HTML page."""

from collections.abc import Mapping

import pandas as pd

from vbport.support.text import without_sign_of_zero

_MAX_ROWS = 30
_MUCH_ESTIMATED = 0.25  # of wealth
_POSITION_FORMATS = {"weight": ".1%", "contribution": "+.2%"}


def describe_outcome(
    portfolio: pd.Series,
    shocks: Mapping[str, float],
    span: str,
    between: tuple[pd.Timestamp, pd.Timestamp] | None,
    capital: float | None,
) -> str:
    """Describe the outcome of shocks over a `span` such as "1 month", or `between` two dates."""
    change = _describe_change(portfolio["return"], capital)
    if between is None:
        moves = " and ".join(f"{name} moves by {shock:+.1%}" for name, shock in shocks.items())
        text = f"If {moves} over {span}, expect {change}."
    else:
        start, end = between
        text = f"Bought on {start.date()} and held to {end.date()}, these weights would have made {change}."
    if portfolio["low"] < portfolio["high"]:
        text += f" The 90% interval runs from {portfolio['low']:+z.1%} to {portfolio['high']:+z.1%}."
    if between is None and portfolio["low"] < portfolio["high"]:
        text += " Past correlations can fail in a crisis, so replay real ones too."
    if between is not None and portfolio["worst"] < min(portfolio["return"], 0.0) - 5e-4:
        text += f" The worst point on the way was {_describe_change(portfolio['worst'], capital)}."
    return text


def shown_positions(assets: pd.DataFrame, shocks: Mapping[str, float]) -> tuple[pd.DataFrame, int]:
    """Return the positions that contribute most, as text with the largest loss first, and the number left."""
    positions = assets[(assets["weight"] != 0) | assets.index.isin(shocks)]
    largest = positions.sort_values("contribution", ascending=False, key=abs, kind="stable").iloc[:_MAX_ROWS]
    numbers = largest.sort_values("contribution", kind="stable")
    is_estimated = numbers.pop("estimated")
    if not is_estimated.any():
        numbers = numbers.drop(columns=["low", "high"])
    shown = pd.DataFrame(index=numbers.index)
    for column, values in numbers.items():
        spec = _POSITION_FORMATS.get(str(column), "+.1%")
        shown[column] = [without_sign_of_zero(format(value, spec)) for value in values]
    if is_estimated.any() and not shocks:
        shown["source"] = is_estimated.map({True: "estimated", False: "history"})
    return shown, len(positions) - len(shown)


def describe_replays(table: pd.DataFrame, capital: float | None) -> str:
    """Describe the worst of the replays in `StressTester.history_table`."""
    if table.empty:
        return "The history is too short to replay a crisis, or even a month."
    worst = table.iloc[int(table["worst"].to_numpy().argmin())]
    if not worst["worst"] < 0:
        return "These weights lose nothing in any of the replays."
    text = (
        f"The deepest fall in these replays is {_describe_change(worst['worst'], capital)}, at the lowest "
        f"point between {worst['start'].date()} and {worst['end'].date()} ({worst.name})."
    )
    estimated = table["estimated"].max()
    if estimated >= _MUCH_ESTIMATED:
        text += (
            f" Up to {estimated:.0%} of the portfolio had no returns in a replay. Its losses are estimated "
            "from the other assets, and may have been far worse."
        )
    return text


def remark_on_replays(table: pd.DataFrame) -> str:
    """Explain the table of replays, and what it leaves out."""
    text = (
        "Each replay buys today's weights at the start and holds them. Worst is the lowest point on the way."
    )
    if table["estimated"].any():
        text += (
            " Estimated is the weight of assets that had no returns then. They are estimated from those "
            "that had, with a 90% interval from low to high."
        )
    if table.index.str.startswith("Worst").all():
        text += " No well-known crisis can be replayed from this data, so much worse can happen."
    return text


def shown_replays(table: pd.DataFrame) -> pd.DataFrame:
    """Return the replays with their dates as text, and without intervals where nothing was estimated."""
    shown = table.astype({"start": str, "end": str})
    return shown if table["estimated"].any() else shown.drop(columns=["low", "high", "estimated"])


def _describe_change(share: float, capital: float | None) -> str:
    """Return a return in words, such as "a loss of 12.0% (12,000)"."""
    in_money = f" ({abs(share) * capital:,.0f})" if capital else ""
    return f"a {'loss' if share < 0 else 'gain'} of {abs(share):.1%}{in_money}"
