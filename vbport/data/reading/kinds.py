"""Prices, decimal returns or percent: told apart by the values, and made into prices or simple returns."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vbport.data.reading.periods import periods_per_year
from vbport.data.reading.records import Panel, count, warn
from vbport.errors import DataError
from vbport.options import list_names

# Among decimal returns these are reasons for a gap, as in CRSP. In percent they are losses.
_REASON_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_PAIRS = 128  # of neighbouring values, spread over a column, from which its medians are taken
_NORMAL_SPREAD = 1.4826  # standard deviations in a median absolute value
# Returns with a spread below this are decimals at any frequency.
_SURELY_DECIMAL = 0.08
# Yearly volatility under the decimal reading: credible below the first, incredible above the second.
_CREDIBLE, _INCREDIBLE = 1.0, 3.0


@dataclass(frozen=True)
class _Profile:
    """Figures for each column, of its values other than zero."""

    counts: np.ndarray
    low: np.ndarray
    high: np.ndarray
    negative: np.ndarray  # share
    centre: np.ndarray  # median
    size: np.ndarray  # median absolute value
    flips: np.ndarray  # share of steps that change the sign
    step: np.ndarray  # median change in absolute value, over `size`: about 0.8 for returns

    @property
    def is_level(self) -> np.ndarray:
        """Like a price or an interest rate, which stays near its last value."""
        positive = (self.step < np.where(self.size < 1, 0.3, 0.5)) | (self.size > 10)
        steady = self.step < np.where(self.counts >= 12, 0.2, 0.03 * (self.size > 1))
        # The returns of a cheap share are steady too, as it bounces by one tick.
        signed = (steady & ((self.flips < 0.25) | (self.step < 0.05) & (self.size > 1))) | (self.centre > 25)
        return np.where(self.negative > 0, signed, positive) & (self.counts > 0)

    @property
    def is_return(self) -> np.ndarray:
        return (self.negative > 0) & ~self.is_level


def _profile(values: np.ndarray) -> _Profile:
    figures = np.zeros((values.shape[1], 4))
    pairs = np.full((2, values.shape[1], _PAIRS), np.nan)
    for position, column in enumerate(values.T):
        column = column[np.abs(column) > 0]
        if len(column) and column.min() <= _REASON_CODES[0]:
            column = column[~np.isin(column, _REASON_CODES)]
        if len(column):
            figures[position] = len(column), column.min(), column.max(), np.count_nonzero(column < 0)
            stride = -(-len(column) // _PAIRS)
            first, second = column[::stride], column[1::stride]
            pairs[0, position, : len(first)], pairs[1, position, : len(second)] = first, second
    counts, low, high, negatives = figures.T
    size = _medians(np.abs(pairs[0]))
    step = _medians(np.abs(np.abs(pairs[1]) - np.abs(pairs[0]))) / np.where(size > 0, size, 1)
    flips = (pairs[0] * pairs[1] < 0).sum(axis=1) / np.clip(
        counts - 1, 1, (~np.isnan(pairs[0])).sum(axis=1) + 1
    )
    negative = negatives / np.maximum(counts, 1)
    return _Profile(counts, low, high, negative, _medians(pairs[0]), size, flips, step)


def _medians(rows: np.ndarray) -> np.ndarray:
    counts = np.count_nonzero(~np.isnan(rows), axis=1)
    middle = np.stack([np.maximum(counts - 1, 0) // 2, counts // 2], axis=1)
    return np.asarray(np.nan_to_num(np.take_along_axis(np.sort(rows), middle, axis=1).mean(axis=1)))


def settle_kind(panel: Panel, kind: str | None) -> Panel:
    """The panel with its kind, holding either positive prices or simple returns as decimals."""
    signed = panel.values.columns.isin(list(panel.percent_signs))
    kind = kind or _detect(panel, signed)
    values = panel.values.to_numpy()
    if kind == "prices":
        _refuse_any(panel, values <= 0, "is not a possible price", "If these are returns, set `kind`.")
        return replace(panel, kind=kind)
    notes = panel.notes
    if kind == "percent" or signed.any():
        values = values / np.where(signed | (kind == "percent"), 100.0, 1.0)
    if kind == "returns" and np.fmin.reduce(values, axis=None) <= _REASON_CODES[0]:
        coded = np.isin(values, _REASON_CODES)
        values = np.where(coded, np.nan, values)
        notes += (f"{count(int(coded.sum()), 'code')} such as -99 read as missing",)
    if kind == "log":
        _refuse_any(panel, values > 20, "is too large for a log return", "Check `kind`.")
        if np.median(_profile(values).size) > 0.5:
            warn(
                f"{panel.name}: these are very large for log returns. If they are in percent, divide by 100."
            )
        values = np.expm1(values)
    elif kind == "gross":
        values = values - 1
    _refuse_any(panel, values < -1, "is a loss of more than everything", "If it is right, set `kind`.")
    frame = pd.DataFrame(values, panel.values.index, panel.values.columns, copy=False)
    return replace(panel, values=frame, kind=kind, notes=notes)


def _refuse_any(panel: Panel, wrong: np.ndarray, problem: str, remedy: str) -> None:
    if wrong.any():
        row, asset = map(int, np.argwhere(wrong)[0])
        others = f", like {wrong.sum() - 1:,} more" if wrong.sum() > 1 else ""
        raise DataError(
            f"{panel.locate(row, asset)}: {panel.values.iat[row, asset]:.10g} {problem}{others}. "
            f"Correct the cell, or leave it empty. {remedy}"
        )


def _unclear(panel: Panel, readings: str, choices: str) -> DataError:
    return DataError(f"{panel.name}: the values could be {readings}. Set `kind` to {choices}.")


def _detect(panel: Panel, signed: np.ndarray) -> str:
    if panel.hint == "log":
        return "log"
    values = panel.values.to_numpy()
    if signed.all():
        # Bonds are quoted in percent of par.
        return "prices" if (_profile(values).centre > 40).all() else "percent"
    profile = _profile(values / np.where(signed, 100, 1) if signed.any() else values)
    if not profile.counts.any():
        return "prices" if panel.hint == "prices" else "returns"
    if profile.is_return.any() and not (panel.hint == "prices" and profile.negative.mean() < 0.3):
        _check_one_kind(panel, profile)
        kind = _decimal_or_percent(panel, profile, profile.is_return)
    else:
        kind = _without_losses(panel, profile)
    if signed.any() and kind != "returns":
        raise DataError(
            f"{panel.name}: {list_names(panel.values.columns[signed])} have percent signs and the other "
            "columns do not. Set `column` to read one of them, or `kind` if all are of one kind."
        )
    return kind


def _check_one_kind(panel: Panel, profile: _Profile) -> None:
    """A risk-free rate among returns is a level too, but it is no larger than they are."""
    levels = profile.is_level & (profile.size > 4 * np.median(profile.size[profile.is_return]))
    levels |= profile.is_level & (profile.size > 25)
    if levels.any():
        names = panel.values.columns
        place = panel.locate(*map(int, np.argwhere((panel.values.to_numpy() < 0) & profile.is_return)[0]))
        raise DataError(
            f"{place} is negative: {list_names(names[profile.is_return], 3)} look like returns, but "
            f"{list_names(names[levels], 3)} like prices. Keep one kind in a file, or set `column` to read "
            "one column, or `kind` if all are of one kind."
        )


def _without_losses(panel: Panel, profile: _Profile) -> str:
    used = profile.counts > 0
    levels = profile.is_level[used]
    if panel.hint == "prices":
        return "prices"
    if _scatters_about_one(panel.values.to_numpy(), profile):
        raise _unclear(panel, "prices near 1, or one plus the return", "'prices' or 'gross'")
    is_small = profile.high.max() < 0.25
    if panel.hint in ("returns", "percent") and profile.size.max() < 10:
        return _decimal_or_percent(panel, profile, used)
    if is_small and levels.all():
        raise _unclear(panel, "very low prices, or returns that are never negative", "'prices' or 'returns'")
    if is_small:
        return _decimal_or_percent(panel, profile, used)
    if levels.all() or (levels.mean() >= 0.5 and profile.size.max() > 10):
        return "prices"
    raise _unclear(panel, "prices, or returns that are never negative", "'prices', 'returns' or 'percent'")


def _scatters_about_one(values: np.ndarray, profile: _Profile) -> bool:
    """Prices wander; price relatives fall on either side of 1 afresh in each period."""
    if not ((np.abs(profile.centre - 1) < 0.2) & (profile.low < 1) & (profile.high > 1)).all():
        return False
    crossings = (values[1:] - 1) * (values[:-1] - 1)
    return bool((crossings < 0).sum() > 0.3 * (np.abs(crossings) > 0).sum())


def _decimal_or_percent(panel: Panel, profile: _Profile, telling: np.ndarray) -> str:
    spreads = _NORMAL_SPREAD * profile.size
    spread = float(np.quantile(spreads[telling], 0.5, method="higher"))
    root_periods = np.sqrt(min(periods_per_year(panel.values.index) or 12, 365))
    volatility = spread * root_periods
    is_decimal = spread <= _SURELY_DECIMAL or (volatility <= _CREDIBLE and profile.low.min() >= -1)
    if spread > _SURELY_DECIMAL and (not is_decimal or panel.hint == "percent"):
        if volatility > _INCREDIBLE or profile.low.min() < -1 or panel.hint == "percent":
            _warn_of_small_columns(panel, telling & (spreads < spread / 30) & (profile.negative > 0.25))
            return "percent"
    elif panel.hint != "percent" and not _is_in_hundredths(panel.values.to_numpy(), profile):
        large = telling & (spreads * root_periods > _INCREDIBLE) & (spreads > 0.3)
        if large.any():
            raise DataError(
                f"{panel.name}: {list_names(panel.values.columns[large], 3)} look like percent and the other "
                "columns like decimals. Write them all one way, or set `kind` if they are."
            )
        return "returns"
    raise _unclear(
        panel,
        f"decimal returns (typically {spread:.1%} a period) or percent ({spread / 100:.3%})",
        "'returns' or 'percent'",
    )


def _is_in_hundredths(values: np.ndarray, profile: _Profile) -> bool:
    """Nobody publishes a long history rounded to whole percent: two places suggest a quiet fund in percent."""
    if profile.counts.max() < 30:
        return False
    return not any((np.abs(column * 100 - np.round(column * 100)) > 1e-6).any() for column in values.T)


def _warn_of_small_columns(panel: Panel, small: np.ndarray) -> None:
    if small.any():
        warn(
            f"{panel.name}: read as percent, but {list_names(panel.values.columns[small])} are so much smaller "
            "than the rest that they may be decimals already."
        )
