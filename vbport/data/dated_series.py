"""The rules by which a dated series meets the rows of the returns: latest value, compounded, summed or mask.

Rows are counted by position. A fit on the rows `first:stop` knows what was published by the end of the row
before `stop`, and nothing later.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from vbport.data.alignment import compound_onto, latest_rows, sum_onto
from vbport.data.dates import dates_of
from vbport.data.frames import NumericTable
from vbport.numerics.arrays import Bools, Floats, Ints


class DatedSeries(ABC):
    """One input of `MarketData`, aligned with the rows of the returns by its rule."""

    @abstractmethod
    def known(self, first: int | None, stop: int) -> Any:
        """Return what a fit on the rows `first:stop` knows. With `first` None, no past is left out."""

    @abstractmethod
    def cut(self, first: int, stop: int) -> Self:
        """Return the part that windows within the rows `first:stop` need, with those rows numbered from 0."""


@dataclass(frozen=True)
class ConstantValue(DatedSeries):
    """A value without dates, which is the same on every date."""

    value: Any

    def known(self, first: int | None, stop: int) -> Any:
        return self.value

    def cut(self, first: int, stop: int) -> Self:
        return self


@dataclass(frozen=True)
class LatestValue(DatedSeries):
    """Values of any type, each in force from its date until the next. A fit gets the latest, or None."""

    values: Any  # a sequence, oldest first
    in_force: Ints  # the position in `values` as each row starts, and after the last row; −1 for none

    @classmethod
    def align(cls, values: Any, dates: pd.Index, rows: pd.Index, name: str) -> "LatestValue":
        """Align `values`, which became known on the ascending `dates`. With no rows, the last is in force."""
        if not len(rows) or not len(dates):
            return cls(values, np.full(len(rows) + 1, len(dates) - 1))
        if dates_of(dates) is None and dates_of(rows) is None and rows.isin(dates).any():
            # Without dates, a value takes effect in the row that has its label.
            matches = dates.get_indexer(rows)
            last_match = np.maximum.accumulate(np.where(matches >= 0, np.arange(len(rows)), 0))
            latest = matches[last_match]
        else:
            latest = latest_rows(dates, rows, name)
        return cls(values, np.append(-1, latest))

    def known(self, first: int | None, stop: int) -> Any:
        position = self.in_force[stop]
        return self.values[position] if position >= 0 else None

    def cut(self, first: int, stop: int) -> Self:
        in_force = self.in_force[first : stop + 1]
        skipped = max(in_force.min(), 0)
        return replace(self, values=self.values[skipped : in_force.max() + 1], in_force=in_force - skipped)


@dataclass(frozen=True)
class LatestTable(DatedSeries):
    """A table whose rows are each in force from their date until the next, for a model that learns from it.

    A fit gets the rows published so far, from the one that was in force when its window began.
    """

    frame: pd.DataFrame
    published: Ints  # how many rows of `frame` are known as each row starts, and after the last row
    keeps_past: bool = False  # whether a fit gets the rows from before its window too

    @classmethod
    def align(
        cls, table: NumericTable, rows: pd.Index, name: str, *, keeps_past: bool = False
    ) -> "LatestTable":
        """Align a table whose rows are dated when they became known. There must be at least two `rows`."""
        table.values.flags.writeable = False  # Strategies are given views of it.
        frame = pd.DataFrame(*table, copy=False)
        if not len(frame):
            return cls(frame, np.zeros(len(rows) + 1, dtype=np.int64), keeps_past)
        latest = latest_rows(table.rows, rows, name)
        if dates_of(rows) is None and (np.diff(latest) != 1).any():
            # Labels that are not dates have no order, so the table takes that of the returns.
            is_new = ~rows.duplicated()
            return cls(frame.iloc[latest[is_new]], np.append(0, is_new.cumsum()), keeps_past)
        # Nothing says when the first row began, so it is taken to span as many of the table's as the second.
        before_first = max(2 * latest[0] - latest[1] + 1, 0)
        return cls(frame, np.append(before_first, latest + 1), keeps_past)

    def known(self, first: int | None, stop: int) -> pd.DataFrame:
        return self.frame.iloc[self._skipped(first) : self.published[stop]]

    def cut(self, first: int, stop: int) -> Self:
        published = self.published[first : stop + 1] - self._skipped(first)
        return replace(self, frame=self.known(first, stop), published=published)

    def _skipped(self, first: int | None) -> int:
        """Return how many rows of the table are too old for a window that starts at the row `first`."""
        if first is None or self.keeps_past:
            return 0
        return max(int(self.published[first]) - 1, 0)


@dataclass(frozen=True)
class CompoundedSeries(DatedSeries):
    """Returns, compounded over each row where they are more frequent. A fit gets those of its rows."""

    values: Floats  # rows, or rows × columns; NaN where the series does not cover a row
    is_holiday: Bools  # shaped as `values`: uncovered, in a gap that is short enough for a closed market
    columns: pd.Index

    @classmethod
    def align(cls, table: NumericTable, rows: pd.Index, max_gap: int) -> "CompoundedSeries":
        """Compound each column onto `rows`. A gap of up to `max_gap` rows inside it is a holiday."""
        values = np.empty((len(rows), len(table.columns)))
        is_holiday = np.zeros(values.shape, dtype=np.bool_)
        positions = np.arange(len(rows))
        for column in range(len(table.columns)):
            returns, counts = compound_onto(table._replace(values=table.values[:, [column]]), rows)
            covered = np.isfinite(returns)
            previous = np.maximum.accumulate(np.where(covered, positions, -np.inf))
            following = np.minimum.accumulate(np.where(covered, positions, np.inf)[::-1])[::-1]
            values[:, column] = np.where(covered, returns, np.nan)
            is_holiday[:, column] = ~covered & (counts == 0) & (following - previous <= max_gap + 1)
        return cls(values, is_holiday, table.columns)

    def known(self, first: int | None, stop: int) -> Floats:
        return self.values[first:stop].copy()

    def cut(self, first: int, stop: int) -> Self:
        return replace(self, values=self.values[first:stop], is_holiday=self.is_holiday[first:stop])


@dataclass(frozen=True)
class SummedSeries(DatedSeries):
    """Amounts, added up over each row where they are more frequent. A fit gets a view of its rows."""

    values: Floats  # rows × columns; NaN where unknown

    @classmethod
    def align(cls, table: NumericTable, rows: pd.Index, name: str, first: int = 0) -> "SummedSeries":
        """Add up each column over `rows`. Those before the row `first` are not needed, and may be NaN."""
        if table.rows.equals(rows):
            return cls(table.values)
        values = np.full((len(rows), len(table.columns)), np.nan)
        values[first:] = sum_onto(table, rows[first:], name)
        return cls(values)

    def known(self, first: int | None, stop: int) -> Floats:
        return self.values[first:stop]

    def cut(self, first: int, stop: int) -> Self:
        return replace(self, values=self.values[first:stop])


@dataclass(frozen=True)
class MaskSeries(DatedSeries):
    """True or False for each asset, in force from its date until the next. A fit gets the latest row."""

    mask: Bools  # rows × assets, as known at the end of each row
    absent: list[Any]  # names that are True at some time that matters, but are not among the assets

    def known(self, first: int | None, stop: int) -> Bools:
        return np.asarray(self.mask[stop - 1])

    def known_before(self, stops: Ints) -> Bools:
        """Return `known` for each of `stops`, as stops × assets."""
        return self.mask[stops - 1]

    def cut(self, first: int, stop: int) -> Self:
        return replace(self, mask=self.mask[first:stop])


@dataclass(frozen=True)
class NamedSeries(DatedSeries):
    """Several series under one input, such as signals by name. A fit gets a dict."""

    members: Mapping[Hashable, DatedSeries]

    def known(self, first: int | None, stop: int) -> dict[Hashable, Any]:
        return {name: series.known(first, stop) for name, series in self.members.items()}

    def cut(self, first: int, stop: int) -> Self:
        return replace(self, members={name: each.cut(first, stop) for name, each in self.members.items()})
