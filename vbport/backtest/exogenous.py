"""Lining up what comes from outside the returns: predictors, signals, a benchmark, factors and volumes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.backtest.notices import Note
from vbport.data.alignment import compound_onto, latest_rows, read_outside
from vbport.data.by_asset import find_columns
from vbport.data.frames import Table, describe_row, has_dates, label_like
from vbport.data.frequency import infer_periods_per_year
from vbport.data.labels import Labels
from vbport.data.liquidity import describe_unit, read_volumes, volumes_by_period
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Bools, Floats, Ints

# No index or factor typically moves by this much, on the scale of |return| × √(periods a year).
_WILDEST = 1.25


class Dated(NamedTuple):
    """A table whose rows are dated when they became known."""

    frame: pd.DataFrame
    known_rows: Ints  # how many of its rows are known as each row of the returns starts, and after the last

    def between(self, first: int, stop: int) -> pd.DataFrame:
        """A view of what is known by the end of the rows `first:stop`, from the last row before them."""
        return self.frame.iloc[max(self.known_rows[first] - 1, 0) : self.known_rows[stop]]

    def cut(self, first: int, stop: int, *, whole_past: bool = False) -> "Dated":
        skipped = 0 if whole_past else max(self.known_rows[first] - 1, 0)
        frame = self.frame.iloc[skipped : self.known_rows[stop]]
        return Dated(frame, self.known_rows[first : stop + 1] - skipped)


class Outside(NamedTuple):
    """Each is None if it was not given. The last three are over the rows of the returns."""

    predictors: Dated | None = None
    signals: Dated | dict[Hashable, Dated] | None = None
    benchmark_returns: Floats | None = None
    factors: pd.DataFrame | None = None
    volumes: Floats | None = None

    def cut(self, first: int, stop: int) -> "Outside":
        predictors, signals = self.predictors, self.signals
        if isinstance(signals, dict):
            signals = {name: each.cut(first, stop) for name, each in signals.items()}
        elif signals is not None:
            signals = signals.cut(first, stop)
        rest = (None if each is None else getattr(each, "iloc", each)[first:stop] for each in self[2:])
        return Outside(
            None if predictors is None else predictors.cut(first, stop, whole_past=True), signals, *rest
        )


@dataclass
class Aligner:
    """Lines inputs up with the returns, and keeps `notes` of what it assumed. Each method passes None on."""

    returns: Any  # as the user gave them
    table: Table  # as checked
    periods_per_year: float
    max_gap: int
    check_scale: bool
    notes: list[Note] = field(default_factory=list)

    def read(self, data: Any, name: str) -> Table | None:
        return None if data is None else self._read(data, name)

    def predictors(self, predictors: Any) -> Dated | None:
        return None if predictors is None else self._date(self._read(predictors, "predictors"), "predictors")

    def signals(self, signals: Any) -> Dated | dict[Hashable, Dated] | None:
        if not isinstance(signals, Mapping):
            return None if signals is None else self._scores(signals, "signals")
        if not signals:
            raise DataError("`signals` is empty. Give a table of dates × assets, or {name: such a table}.")
        return {name: self._scores(each, f"signals {name!r}") for name, each in signals.items()}

    def benchmark(self, benchmark: Any, first: int) -> Floats | None:
        """It must cover the rows from `first` on, but for its holidays. It is NaN in any that it does not."""
        if (series := self.read(benchmark, "benchmark's returns")) is None:
            return None
        if len(series.columns) != 1:
            raise DataError(f"`benchmark_returns` has {len(series.columns)} columns. Give one series.")
        return self._compound(series, first, "benchmark's returns")[:, 0]

    def factors(self, factors: Table | None) -> pd.DataFrame | None:
        """Without the return on cash, which Kenneth French's files carry beside the factors."""
        if factors is None:
            return None
        kept = np.array([name != "RF" for name in factors.columns])
        series = Table(factors.values[:, kept], factors.rows, factors.columns[kept])
        return pd.DataFrame(
            np.nan_to_num(self._compound(series, 0, "factors")), self.table.rows, series.columns
        )

    def volumes(self, volumes: Any, needed: Bools) -> Floats | None:
        if volumes is None:
            return None
        table = read_volumes(label_like(volumes, self.returns), *self.table[1:], needed)
        if self.check_scale:
            self.notes += [Note(doubt, DataWarning) for doubt in describe_unit(table)]
        return volumes_by_period(table, self.table.rows)

    def _read(self, data: Any, name: str) -> Table:
        return read_outside(label_like(data, self.returns), self.table.rows, name)

    def _scores(self, scores: Any, name: str) -> Dated:
        (values, dates, columns), assets = self._read(scores, name), self.table.columns
        found = find_columns(columns, assets, np.ones(len(assets), dtype=bool), name)
        if len(columns) > len(assets):
            Labels(assets).locate(f"a column of the {name}", columns)
        values = values if columns.equals(assets) else values.take(found, axis=1)
        values.flags.writeable = False  # Strategies are handed views.
        return self._date(Table(values, dates, assets), name)

    def _date(self, table: Table, name: str) -> Dated:
        rows = self.table.rows
        frame, latest = pd.DataFrame(*table, copy=False), latest_rows(table.rows, rows, name)
        if not has_dates(rows) and not has_dates(table.rows) and rows.isin(table.rows).all():
            return Dated(frame.iloc[latest], np.arange(len(rows) + 1))
        # Nothing says when the first row began, so it is taken to span as many outside rows as the second.
        return Dated(frame, np.append(max(2 * latest[0] - latest[1] + 1, 0), latest + 1))

    def _compound(self, series: Table, first: int, name: str) -> Floats:
        """Rows × the columns of `series`. It may skip up to `max_gap` rows, as a closed market."""
        self._check_scale(series, name)
        (values, rows, _), positions = self.table, np.arange(len(self.table.rows))
        needed = (positions >= first) & np.logical_or.accumulate((values == values).any(axis=1))
        columns, closed = [], np.zeros(len(rows), dtype=bool)
        for column in range(len(series.columns)):
            returns, counts = compound_onto(series._replace(values=series.values[:, [column]]), rows)
            covered = np.isfinite(returns)
            before = np.maximum.accumulate(np.where(covered, positions, -np.inf))
            after = np.minimum.accumulate(np.where(covered, positions, np.inf)[::-1])[::-1]
            is_holiday = ~covered & (counts == 0) & (after - before <= self.max_gap + 1)
            if (missing := needed & ~covered & ~is_holiday).any():
                raise DataError(
                    f"the {name} have no value for {missing.sum():,} of the {needed.sum():,} periods needed, "
                    f"first {describe_row(rows[missing.argmax()])}. Give them the dates of the returns, or "
                    f"finer ones, from the one {describe_row(rows[needed.argmax()])} on."
                )
            closed |= is_holiday & needed
            columns.append(np.where(covered, returns, np.nan))
        if closed.any():
            text = (
                f"the {name} skip {closed.sum():,} of the returns' dates, first the one "
                f"{describe_row(rows[closed.argmax()])}. Those were taken as a closed market, with return 0."
            )
            self.notes.append(Note(text, DataWarning))
        return np.column_stack(columns)

    def _check_scale(self, series: Table, name: str) -> None:
        sizes = np.abs(series.values[np.isfinite(series.values)])
        periods = infer_periods_per_year(series.rows) or self.periods_per_year
        if self.check_scale and len(sizes) and np.median(sizes) * np.sqrt(periods) > _WILDEST:
            raise DataError(
                f"the {name} typically move by {np.median(sizes):.3g}, and look like prices or percentages. "
                "Give simple returns as decimals. If they really are such, pass check_scale=False."
            )
