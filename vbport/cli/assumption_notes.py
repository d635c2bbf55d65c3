"""The notes that say what a command assumed where a flag was not given."""

from typing import Any

import pandas as pd

from vbport.backtest.schedule import default_periods
from vbport.cli.output import note
from vbport.data.frequency import infer_periods_per_year
from vbport.estimators.results import fit_of
from vbport.mandates.requirements import kinds_charged

_TRADING_COSTS = frozenset({"proportional", "impact", "per_order"})
_PERIOD_NAMES: dict[float, str] = {1: "year", 4: "quarter", 12: "month", 52: "week", 252: "day", 365: "day"}


def note_zero_cash_return(options: dict[str, Any]) -> None:
    """Say that cash earns nothing, unless the flags or the mandate give `risk_free`."""
    if "risk_free" not in options:
        note("Cash is assumed to earn 0, which inflates Sharpe ratios, a bill fund's most. Set --risk-free.")


def note_default_prior(options: dict[str, Any]) -> None:
    """Say what the default prior believes, if it is what sets the expected returns."""
    if getattr(options.get("model"), "prior", None) == "default" and "market" not in options:
        note("The default prior follows recent trends. For a mix to hold for years, use --prior long-run.")


def note_default_horizon(options: dict[str, Any], periods_per_year: float | None) -> None:
    """Say that a trade must earn its cost in one period, if trades cost money and no horizon is given."""
    if "horizon" in options or _TRADING_COSTS.isdisjoint(kinds_charged(options.get("cost", 0.0))):
        return
    if periods_per_year is not None and periods_per_year < 4:
        return
    period = _PERIOD_NAMES.get(periods_per_year or 0, "period")
    example = "" if periods_per_year is None else f", such as {periods_per_year:.0f} for a year"
    note(
        f"A trade must earn back its cost within one {period}, so few trades or none are made. Set --horizon "
        f"to the {period}s for which you will hold{example}."
    )


def note_soft_breaches(strategy: Any) -> None:
    """Name the soft limits that a fitted strategy's weights breach."""
    fit = fit_of(strategy)
    mandate = fit.mandate
    breaches = mandate.list_breaches(fit.decision.weights, mandate.holdings) if mandate.soft_limits else []
    if breaches:
        breaches.sort(key=lambda breach: -abs(breach.value - breach.bound))
        shown = [f"{limit} is {value:.4g} against {bound:.4g}" for limit, value, bound in breaches[:3]]
        rest = f", and {len(breaches) - 3} more" if len(breaches) > 3 else ""
        note(
            f"Soft limits are breached: {'; '.join(shown)}{rest}. A higher cost in --soft holds them closer."
        )


def note_restricted_from_cash(options: dict[str, Any]) -> None:
    """Say that a backtest from cash never holds the assets that it may not buy."""
    if getattr(options.get("constraints"), "no_buy", None) is not None:
        note("The backtest starts from cash, so no asset is held while it may not be bought. See --holdings.")


def note_benchmark_objective(benchmark_returns: pd.Series | None, options: dict[str, Any]) -> None:
    """Say that --benchmark-returns enters the objective, unless the benchmark's weights do so instead."""
    if benchmark_returns is not None and options.get("benchmark") is None:
        note(
            "--benchmark-returns changes the weights, and does not only measure them: risk and return are "
            "optimised relative to the index. Leave it out to optimise total risk and return."
        )


def note_whole_history(
    returns: pd.DataFrame, options: dict[str, Any], periods_per_year: float | None
) -> None:
    """Say that a fit uses every row, if that is more than a backtest's fits use."""
    if getattr(options.get("model"), "prior", None) == "long-run":  # It is meant for the whole history.
        return
    window = _default_window(returns, periods_per_year)
    if window is not None and len(returns) > window:
        note(
            f"The fit uses all {len(returns):,} rows, while `vbport backtest` tests a rolling window of "
            f"{window:,}. To match them, add --window {window} here, or --expanding there."
        )


def note_rolling_window(returns: pd.DataFrame, periods_per_year: float | None, window: int | None) -> None:
    """Say that a backtest's fits use a rolling window, which `vbport allocate` does not by default."""
    if window is None:
        window = _default_window(returns, periods_per_year)
    if window is not None and 0 < window < len(returns):
        note(
            f"Each fit uses a rolling window of {window:,} rows, while `vbport allocate` uses the whole "
            f"file. To match them, add --window {window} there, or --expanding here."
        )


def _default_window(returns: pd.DataFrame, periods_per_year: float | None) -> int | None:
    """Return a backtest's default window, or None if the frequency is unknown."""
    periods_per_year = periods_per_year or infer_periods_per_year(returns.index)
    return None if periods_per_year is None else default_periods(periods_per_year)[0]
