"""Stress tests of positions that are bought and held: given shocks, and replays of past rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.report.formatting import format_span
from vbport.report.stress_text import describe_outcome, shown_positions
from vbport.risk.conditional import ConditionalReturns, LogReturns

_MAX_GIVEN = 200  # Of more assets that existed, a replay conditions on those that tell the most.
_MIN_GROWTH = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class StressOutcome:
    """The result of `stress`. Returns are over the whole scenario, and `low` to `high` is a 90% interval.

    Attributes
    ----------
    assets : each asset's weight, return, low, high and contribution, and whether its return is estimated
    portfolio : its return, low and high; and for a replay `worst`, the lowest return on the way
    periods : the length of the scenario, in rows
    between : the dates of the closes that a replay ran from and to, or None
    """

    assets: pd.DataFrame
    portfolio: pd.Series
    periods: int
    between: tuple[pd.Timestamp, pd.Timestamp] | None = None
    _shocks: dict[Any, float] = field(default_factory=dict)
    _periods_per_year: float | None = None

    def __repr__(self) -> str:
        shown, left_out = shown_positions(self.assets, self._shocks)
        lines = [self._describe()]
        if len(shown):
            lines.append(shown.rename_axis(index=[None] * shown.index.nlevels).to_string())
        if left_out:
            lines.append(f"and {left_out:,} positions with less, which `assets` lists.")
        return "\n".join(lines)

    def _describe(self, capital: float | None = None) -> str:
        """Return the portfolio's outcome in sentences, also in money if the capital is given."""
        span = format_span(self.periods, self._periods_per_year)
        return describe_outcome(self.portfolio, self._shocks, span, self.between, capital)


class StressedReturns(NamedTuple):
    """The log returns of d assets in a scenario, with their intervals."""

    centre: Floats
    half_widths: Floats
    move: Floats  # from the centre to the point where the portfolio is at its upper bound
    is_estimated: Bools
    path: Floats | None = None  # rows × d: a replay's cumulative log returns

    def portfolio(self, weights: Floats) -> dict[str, float]:
        """Return the return, low and high of a portfolio, and for a replay its worst point."""
        centre, *ends = (float(weights @ np.expm1(self.centre + sign * self.move)) for sign in (0, -1, 1))
        figures = {"return": centre, "low": min(centre, *ends), "high": max(centre, *ends)}
        if self.path is not None:
            figures["worst"] = float((np.expm1(self.path) @ weights).min(initial=0.0))
        return figures


def apply_shocks(returns: LogReturns, weights: Floats, shocked: Ints, shocks: Floats) -> StressedReturns:
    """Return what every asset does, given the simple returns `shocks` of the assets `shocked`."""
    conditional = ConditionalReturns(returns, shocked, np.log1p(shocks), in_crisis=True)
    is_estimated = np.ones(len(weights), bool)
    is_estimated[shocked] = False
    move = conditional.likeliest_move(weights * np.exp(conditional.mean))
    return StressedReturns(conditional.mean, conditional.half_widths(), move, is_estimated)


def replay_rows(rows: Floats, weights: Floats, model: Callable[[int], LogReturns]) -> StressedReturns:
    """Return what every asset did over `rows` of simple returns.

    A missing return is estimated from the assets that have none missing, under `model(periods)`. The
    variance of an asset's estimate is in proportion to its share of missing rows.
    """
    logs = np.log(np.maximum(1 + rows, _MIN_GROWTH))
    is_missing = np.isnan(logs)
    is_estimated = np.asarray(is_missing.any(axis=0))
    half_widths = np.zeros(len(weights))
    move = np.zeros(len(weights))
    if is_estimated.any():
        returns = model(len(rows))
        given = _most_informative(returns, is_estimated)
        conditional = ConditionalReturns(returns, given, logs[:, given].sum(axis=0))
        mean = returns.mean / len(rows)
        estimates = mean + (logs[:, given] - mean[given]) @ conditional.betas.T
        logs = np.where(is_missing, estimates, logs)
        shares = np.sqrt(is_missing.mean(axis=0))
        half_widths = shares * conditional.half_widths()
        move = shares * conditional.likeliest_move(shares * weights * np.exp(logs.sum(axis=0)))
    path = logs.cumsum(axis=0)
    return StressedReturns(path[-1], half_widths, move, is_estimated, path)


def _most_informative(returns: LogReturns, is_estimated: Bools) -> Ints:
    """Return the assets to condition on: the observed ones that are most correlated with the others."""
    observed = np.flatnonzero(~is_estimated)
    if len(observed) <= _MAX_GIVEN:
        return observed
    volatility = np.sqrt(returns.variances())
    closeness = np.abs(returns.times(is_estimated / volatility) / volatility)
    return observed[np.argsort(-closeness[observed], kind="stable")[:_MAX_GIVEN]]


def worst_start(path: Floats, weights: Floats, length: int) -> int:
    """Return the first row of the worst `length` rows to hold the weights, given cumulative log returns."""
    held = np.flatnonzero(weights)
    levels = np.vstack([np.zeros(len(held)), path[:, held]])
    return int((np.expm1(levels[length:] - levels[:-length]) @ weights[held]).argmin())
