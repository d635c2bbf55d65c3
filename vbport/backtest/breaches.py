"""The limits and targets that a backtest's traded portfolios breached, measured against those as stated."""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.backtest.ledger import Ledger
from vbport.backtest.warning_tally import Note
from vbport.data.frames import describe_row
from vbport.estimators.records import Fit
from vbport.mandates.bounds import Bounds
from vbport.mandates.mandate import Mandate
from vbport.mandates.soft_limits import SoftLimit
from vbport.mandates.terms import Breach, Term
from vbport.numerics.arrays import Floats, Ints

BREACH_COLUMNS = ["strategy", "date", "limit", "value", "bound"]
_NO_BREACHES = pd.DataFrame(columns=BREACH_COLUMNS).astype({"value": float, "bound": float})
_LIMITS_IN_A_NOTE = 4
# How far from a target volatility its search may end, as fractions of it.
_ABOVE_TARGET = 1e-6
_BELOW_TARGET = 1e-3


class StatedLimits(NamedTuple):
    """The mandate of one rebalance, kept until the trade that it governs has been made."""

    mandate: Mandate
    positions: Ints  # of its investable assets, among those of the backtest
    planned: Floats | None = None  # the weights that were chosen under it; None if the fit failed
    missed_targets: tuple[Breach, ...] = ()

    def breaches(self, weights: Floats, holdings: Floats | None) -> list[Breach]:
        """Return what a trade passes. Both arrays are over every asset; `holdings` is None if as planned."""
        mandate = self.mandate
        weights = weights[self.positions]
        holdings = mandate.holdings if holdings is None else holdings[self.positions]
        drift = holdings - mandate.holdings
        stated = mandate.stated_terms or mandate.terms
        if drift.any():
            moved = [_after_drift(term, drift) for term in stated.all]
            mandate = mandate.with_terms(moved)._replace(stated_terms=None)
        elif stated is mandate.terms and not mandate.soft_limits and self._is_planned(weights):
            return list(self.missed_targets)  # The fit has checked these very weights.
        return [*mandate.list_breaches(weights, holdings), *self.missed_targets]

    def _is_planned(self, weights: Floats) -> bool:
        return self.planned is not None and np.array_equal(weights, self.planned)


def _after_drift(term: Term, drift: Floats) -> Term:
    """Return the term with any bounds on trades measured from what was really held."""
    if isinstance(term, SoftLimit):
        return term.replace(limit=_after_drift(term.limit, drift))
    if isinstance(term, Bounds) and term.limits_trades:
        return term.replace(lower=term.lower + drift, upper=term.upper + drift, centre=term.centre + drift)
    return term


def missed_targets(fit: Fit) -> Iterator[Breach]:
    """Yield the fit's target volatility or target return, if that was out of reach. Both are yearly."""
    mandate = fit.mandate
    weights = fit.decision.weights
    periods_per_year = mandate.periods_per_year or 1.0
    target = fit.spec.target_volatility
    if target is not None:
        volatility = mandate.active_volatility(fit.decision.risk, weights) * math.sqrt(periods_per_year)
        if not -_BELOW_TARGET <= volatility / target - 1 <= _ABOVE_TARGET:
            yield Breach("target_volatility", volatility, target)
    floor = getattr(fit.spec.objective, "target_return", None)
    if floor is not None and mandate.accepts_nearest_target:
        excess = float(weights @ (fit.task.forecast.mean - mandate.cash_return))
        expected = (excess + mandate.cash_return) * periods_per_year
        if expected < floor - 1e-7:
            yield Breach("target_return", expected, floor)


class BreachLog:
    """A strategy's breaches so far, and the limits of the rebalances that have yet to be traded."""

    def __init__(self) -> None:
        self.found: list[tuple[int, Breach]] = []  # each with the number of its rebalance
        self.pending: dict[int, StatedLimits] = {}

    def record(self, rebalance: int, limits: StatedLimits, weights: Floats, holdings: Floats | None) -> None:
        """Record what the trade from `holdings` to `weights` passes."""
        self.found += [(rebalance, breach) for breach in limits.breaches(weights, holdings)]

    def settle(self, ledger: Ledger) -> None:
        """Record the pending rebalances that the ledger has traded, and forget their limits."""
        for rebalance in [each for each in self.pending if each < ledger.traded]:
            weights = ledger.orders.targets[rebalance]
            self.record(rebalance, self.pending.pop(rebalance), weights, ledger.books.drifted[rebalance])

    def extend(self, other: "BreachLog") -> None:
        self.found += other.found
        self.pending |= other.pending

    def traded_before(self, stop: int) -> list[tuple[int, Breach]]:
        """Return the breaches of the first `stop` rebalances, in order."""
        return sorted((each for each in self.found if each[0] < stop), key=lambda each: each[0])


def no_breaches() -> pd.DataFrame:
    """Return an empty table of breaches."""
    return _NO_BREACHES.copy()


def summarize_breaches(breaches: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each strategy and limit: its count of `rebalances`, and its worst breach."""
    breaches = breaches.assign(excess=(breaches["value"] - breaches["bound"]).abs())
    groups = breaches.groupby(["strategy", "limit"], sort=False)
    worst = breaches.loc[groups["excess"].idxmax(), BREACH_COLUMNS]
    return worst.assign(rebalances=groups.size().to_numpy()).set_index("strategy")


def describe_breaches(name: Hashable, found: list[tuple[int, Breach]], dates: pd.Index) -> Note:
    """Return a note that counts a strategy's breaches by limit. `dates` are those of the rebalances."""
    by_limit: dict[str, set[int]] = {}
    for rebalance, breach in found:
        by_limit.setdefault(breach.limit.partition("[")[0], set()).add(rebalance)
    counts = sorted(by_limit.items(), key=lambda item: -len(item[1]))
    parts = [f"{limit} at {len(rebalances):,}" for limit, rebalances in counts[:_LIMITS_IN_A_NOTE]]
    if len(counts) > _LIMITS_IN_A_NOTE:
        parts.append(f"and {len(counts) - _LIMITS_IN_A_NOTE:,} more")
    total = len({rebalance for rebalance, _ in found})
    return Note(
        f"strategy {name!r} breached a limit or missed a target at {total:,} of {len(dates):,} rebalances, "
        f"first {describe_row(dates[found[0][0]])}: {', '.join(parts)}. `breaches` lists each."
    )
