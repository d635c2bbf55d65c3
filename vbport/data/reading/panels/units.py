"""Inferring whether a panel holds prices or returns, and in what unit, and converting returns to decimals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.frequency import infer_periods_per_year
from vbport.data.reading.dates.resampling import typical_spacing
from vbport.data.reading.messages import count_noun, warn
from vbport.data.reading.panel import FilePanel
from vbport.data.reading.panels.column_statistics import (
    CRSP_MISSING_CODES,
    MIN_OBSERVATIONS,
    ValueStatistics,
    column_statistics,
)
from vbport.errors import DataError
from vbport.support.options import list_names

_MAD_TO_STD = 1.4826  # standard deviations in a median absolute value
# Returns with a spread below this are decimals at any frequency.
_SURELY_DECIMAL = 0.08
# Yearly volatility under the decimal reading: credible below the first, incredible above the second.
_PLAUSIBLE_VOLATILITY = 0.45
_IMPLAUSIBLE_VOLATILITY = 3.0
_CRYPTO_VOLATILITY = 0.7  # usual only for coins, which trade at weekends
_MIN_VOLATILITY = 0.003  # yearly volatility of a fund that has losses
_PRICE_HINTS = ("prices", "money")


def convert_units(panel: FilePanel, kind: str | None) -> FilePanel:
    """Return the panel with its kind, and with positive prices or decimal simple returns."""
    has_percent_sign = panel.values.columns.isin(list(panel.percent_signs))
    kind = kind or _infer_kind(panel, has_percent_sign)
    values = panel.values.to_numpy()
    if kind == "prices":
        _refuse_any(panel, values <= 0, "is not a possible price", "If these are returns, set `kind`.")
        return replace(panel, kind=kind)
    notes = panel.notes
    if kind == "basis points":
        values = values / 1e4
    elif kind == "percent" or has_percent_sign.any():
        values = values / np.where(has_percent_sign | (kind == "percent"), 100.0, 1.0)
    if kind == "returns" and np.fmin.reduce(values, axis=None) <= CRSP_MISSING_CODES[0]:
        coded = np.isin(values, CRSP_MISSING_CODES)
        values = np.where(coded, np.nan, values)
        notes += (f"{count_noun(int(coded.sum()), 'code')} such as -99 read as missing",)
    if kind == "log":
        _refuse_any(panel, values > 20, "is too large for a log return", "Check `kind`.")
        if np.median(column_statistics(values).size) > 0.5:
            warn(
                f"{panel.name}: these are very large for log returns. If they are in percent, divide by 100."
            )
        values = np.expm1(values)
    elif kind == "gross":
        values = values - 1
    _refuse_any(panel, values < -1, "is a loss of more than everything", "If it is right, set `kind`.")
    frame = pd.DataFrame(values, panel.values.index, panel.values.columns, copy=False)
    return replace(panel, values=frame, kind=kind, notes=notes)


def _refuse_any(panel: FilePanel, wrong: np.ndarray, problem: str, remedy: str) -> None:
    """Raise a DataError that names the first cell where `wrong` is true, if there is one."""
    if wrong.any():
        row, asset = map(int, np.argwhere(wrong)[0])
        others = f", like {wrong.sum() - 1:,} more" if wrong.sum() > 1 else ""
        raise DataError(
            f"{panel.locate(row, asset)}: {panel.values.iat[row, asset]:.10g} {problem}{others}. "
            f"Correct the cell, or leave it empty. {remedy}"
        )


def _ambiguous_kind_error(panel: FilePanel, readings: str, choices: str) -> DataError:
    return DataError(f"{panel.name}: the values could be {readings}. Set `kind` to {choices}.")


def _profit_and_loss_error(panel: FilePanel, sign: str) -> DataError:
    return DataError(
        f"{panel.name}: the values {sign}, so they look like amounts of money won and lost. Divide them by "
        "the capital invested. If they are returns already, set `kind` to 'returns' or 'percent'."
    )


def _infer_kind(panel: FilePanel, has_percent_sign: np.ndarray) -> str:
    """Infer "prices", "returns", "percent", "basis points" or "log". Refuse what is ambiguous."""
    values = panel.values.to_numpy()
    statistics = column_statistics(
        values / np.where(has_percent_sign, 100, 1) if has_percent_sign.any() else values
    )
    used = statistics.counts > 0
    if not used.any():
        return "prices" if panel.unit_hint in _PRICE_HINTS else "returns"
    # Bonds are quoted in percent of par.
    if has_percent_sign.all() and (statistics.median[used] > 0.4).all():
        return "prices"
    if panel.unit_hint in ("basis points", "mixed units") and not has_percent_sign[used].all():
        return _confirm_basis_points(panel, statistics, has_percent_sign)
    has_losses = statistics.is_return.any() and not (
        panel.unit_hint in _PRICE_HINTS and statistics.negative_share.mean() < 0.3
    )
    if (has_losses or has_percent_sign.all() or panel.unit_hint == "percent") and statistics.size.max() < 25:
        _check_not_levels(panel, statistics)
    if has_percent_sign.all():
        kind = "percent"
    elif has_losses:
        _check_one_kind(panel, statistics)
        if panel.unit_hint == "money":
            raise _profit_and_loss_error(panel, "have currency signs and are often negative")
        kind = _decimal_or_percent(panel, statistics, statistics.is_return)
    else:
        kind = _infer_kind_without_losses(panel, statistics)
    if has_percent_sign.any() and not has_percent_sign[used].all() and kind != "returns":
        raise DataError(
            f"{panel.name}: {list_names(panel.values.columns[has_percent_sign])} have percent signs "
            "and the other columns do not. Set `column` to read one of them, or `kind` if all are of "
            "one kind."
        )
    if panel.unit_hint == "profits" and kind == "percent" and not has_percent_sign.any():
        raise _profit_and_loss_error(panel, "are labelled as profits")
    if panel.unit_hint == "log" and kind == "percent":
        raise _ambiguous_kind_error(
            panel, "simple or log returns, in percent", "'percent', or divide by 100 and use 'log'"
        )
    return "log" if panel.unit_hint == "log" and kind == "returns" else kind


def _confirm_basis_points(panel: FilePanel, statistics: ValueStatistics, has_percent_sign: np.ndarray) -> str:
    """Return "basis points" if the values agree with that label, which may be about a fee or a spread."""
    _check_not_levels(panel, statistics)
    informative = statistics.is_return
    if panel.unit_hint == "basis points" and informative.any() and not has_percent_sign.any():
        _check_one_kind(panel, statistics)
        if (
            _MAD_TO_STD * np.median(statistics.size[informative]) * _annualising_factor(panel)
            > 1e4 * _MIN_VOLATILITY
        ):
            return "basis points"
    raise DataError(
        f"{panel.name}: basis points are mentioned, but the columns do not all look like simple returns in "
        "them. Set `column` to read one, or write them all in one unit and set `kind`."
    )


def _annualising_factor(panel: FilePanel) -> float:
    """Return the square root of the periods in a year, taking an unknown frequency as monthly."""
    return float(np.sqrt(min(infer_periods_per_year(panel.values.index) or 12, 365)))


def _check_not_levels(panel: FilePanel, statistics: ValueStatistics) -> None:
    """Refuse a panel that is mostly of yields or cumulative returns."""
    levels = statistics.is_persistent | (statistics.counts >= MIN_OBSERVATIONS) & (statistics.step < 0.05)
    if levels[statistics.counts > 0].mean() > 0.5:
        raise DataError(
            f"{panel.name}: {list_names(panel.values.columns[levels], 3)} stay near their last "
            "values, like yields or cumulative returns, which cannot be used. If they are prices, or each "
            "period's own return, set `kind` to 'prices', 'returns' or 'percent'."
        )


def _check_one_kind(panel: FilePanel, statistics: ValueStatistics) -> None:
    """Refuse a panel that mixes prices with returns.

    A risk-free rate among returns is a level too, but it is no larger than they are.
    """
    levels = statistics.is_level & (statistics.size > 4 * np.median(statistics.size[statistics.is_return]))
    levels |= statistics.is_level & (statistics.size > 25)
    levels &= (
        statistics.sign_changes < 0.25
    )  # Returns in basis points are large too, but no price flips sign.
    if levels.any():
        names = panel.values.columns
        place = panel.locate(*map(int, np.argwhere((panel.values.to_numpy() < 0) & statistics.is_return)[0]))
        raise DataError(
            f"{place} is negative: {list_names(names[statistics.is_return], 3)} look like returns, but "
            f"{list_names(names[levels], 3)} like prices. Keep one kind in a file, or set `column` to read "
            "one column, or `kind` if all are of one kind."
        )


def _infer_kind_without_losses(panel: FilePanel, statistics: ValueStatistics) -> str:
    """Infer the kind of a panel in which no column looks like returns with losses."""
    used = statistics.counts > 0
    # A small number that is drawn afresh in each period is no price, however little it varies.
    scatters = (
        (statistics.counts >= MIN_OBSERVATIONS)
        & (statistics.roughness > 1)
        & (statistics.step > 0.02)
        & (statistics.size < 10)
    )
    levels = (statistics.is_level & ~scatters)[used]
    if panel.unit_hint in _PRICE_HINTS:
        return "prices"
    if _look_like_gross_returns(panel.values.to_numpy(), statistics):
        raise _ambiguous_kind_error(
            panel, "prices near 1, one plus the return, or percent", "'prices', 'gross' or 'percent'"
        )
    is_small = statistics.high.max() < 0.25
    # A run of good years in percent is as large as a price, but jumps about more.
    is_slow = _annualising_factor(panel) < 2.5 and statistics.size.max() < 50
    jumps = is_slow and (statistics.step[used] > 0.25).mean() >= 0.5
    if panel.unit_hint in ("returns", "percent", "log") and (statistics.size.max() < 10 or jumps):
        return _decimal_or_percent(panel, statistics, used)
    if is_small and levels.all():
        raise _ambiguous_kind_error(
            panel, "very low prices, or returns that are never negative", "'prices' or 'returns'"
        )
    if is_small:
        return _decimal_or_percent(panel, statistics, used)
    may_be_percent = jumps or (is_slow and panel.unit_hint in ("returns", "percent"))
    if not may_be_percent and (levels.all() or (levels.mean() >= 0.5 and statistics.size.max() > 10)):
        return "prices"
    raise _ambiguous_kind_error(
        panel, "prices, or returns that are never negative", "'prices', 'returns' or 'percent'"
    )


def _look_like_gross_returns(values: np.ndarray, statistics: ValueStatistics) -> bool:
    """Return whether values fall on either side of 1 afresh in each period, as prices do not."""
    if not ((np.abs(statistics.median - 1) < 0.2) & (statistics.low < 1) & (statistics.high > 1)).all():
        return False
    crossings = (values[1:] - 1) * (values[:-1] - 1)
    return bool((crossings < 0).sum() > 0.3 * (np.abs(crossings) > 0).sum())


def _decimal_or_percent(panel: FilePanel, statistics: ValueStatistics, informative: np.ndarray) -> str:
    """Return "returns" or "percent", by the annual volatility of the `informative` columns under each."""
    deviations = _MAD_TO_STD * statistics.size
    deviation = float(np.quantile(deviations[informative], 0.5, method="higher"))
    root_periods = _annualising_factor(panel)
    volatility = deviation * root_periods
    if volatility > 100 * _IMPLAUSIBLE_VOLATILITY:
        raise _ambiguous_kind_error(
            panel, "basis points or profits, being too large for percent", "'percent' if they are"
        )
    is_decimal = deviation <= _SURELY_DECIMAL or (
        volatility <= _PLAUSIBLE_VOLATILITY and statistics.low.min() >= -1
    )
    if deviation > _SURELY_DECIMAL and (not is_decimal or panel.unit_hint == "percent"):
        if volatility > _IMPLAUSIBLE_VOLATILITY or statistics.low.min() < -1 or panel.unit_hint == "percent":
            _warn_of_small_columns(
                panel, informative & (deviations < deviation / 30) & (statistics.negative_share > 0.25)
            )
            if volatility > 50 * _IMPLAUSIBLE_VOLATILITY and panel.unit_hint != "percent":
                warn(
                    f"{panel.name}: read as percent, with a typical volatility of {volatility:.0f}% a year. "
                    "If these are basis points, say so in the headers: 'Fund (bps)'."
                )
            return "percent"
    elif panel.unit_hint != "percent" and not _has_two_decimals(panel.values.to_numpy(), statistics):
        large = informative & (deviations * root_periods > _IMPLAUSIBLE_VOLATILITY) & (deviations > 0.3)
        if large.any():
            raise DataError(
                f"{panel.name}: {list_names(panel.values.columns[large], 3)} look like percent and the other "
                "columns like decimals. Write them all one way, or set `kind` if they are."
            )
        if volatility > _CRYPTO_VOLATILITY and not _trades_at_weekends(panel.values.index):
            warn(
                f"{panel.name}: read as decimals, with a typical volatility of {volatility:.0%} a year. "
                "If these are very quiet assets in percent, set `kind` to 'percent'."
            )
        return "returns"
    raise _ambiguous_kind_error(
        panel,
        f"decimal returns (typically {deviation:.1%} a period) or percent ({deviation / 100:.3%})",
        "'returns' or 'percent'",
    )


def _trades_at_weekends(index: pd.Index) -> bool:
    """Return whether daily data includes weekends. Months and weeks end on them whatever the market does."""
    return (typical_spacing(index) or 7) <= 1 and (index.day_of_week >= 5).mean() > 0.2


def _has_two_decimals(values: np.ndarray, statistics: ValueStatistics) -> bool:
    """Return whether a long history is rounded to two places, which suggests a quiet fund in percent."""
    if statistics.counts.max() < 30:
        return False
    return not any((np.abs(column * 100 - np.round(column * 100)) > 1e-6).any() for column in values.T)


def _warn_of_small_columns(panel: FilePanel, small: np.ndarray) -> None:
    """Warn of columns in a table of percentages that may be decimals already."""
    if small.any():
        warn(
            f"{panel.name}: read as percent, but {list_names(panel.values.columns[small])} are so much "
            "smaller than the rest that they may be decimals already."
        )
