"""`vbport risk`: the risk forecast of the current holdings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from vbport.cli import flags
from vbport.cli.flag_groups import flag, with_flag_groups
from vbport.cli.output import (
    Format,
    FormatOption,
    cash_weight,
    note,
    print_csv,
    print_json,
    print_table,
    print_text,
)
from vbport.cli.parsing import without_none
from vbport.cli.returns_source import ReturnsSource
from vbport.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

_MAX_ROWS = 30


@with_flag_groups
def risk(
    source: ReturnsSource,
    account_flags: flags.AccountFlags,
    tail: flags.Tail = None,
    risk_free: flags.RiskFree = None,
    benchmark: flags.Benchmark = None,
    benchmark_returns: flags.BenchmarkReturns = None,
    periods: flags.ForecastPeriods = 1,
    periods_per_year: flags.PeriodsPerYear = None,
    gaps: flags.Gaps = "closed",
    check_scale: flags.CheckScale = True,
    output_format: FormatOption = Format.table,
    mix: Annotated[
        str | None, flag(flags.ACCOUNT, "Other weights than those held.", metavar="A=0.6,B=0.4|equal|FILE")
    ] = None,
) -> None:
    """Forecast the risk of what you hold, and each position's share of it.

    vbport risk prices.csv --mix SPY=0.6,TLT=0.4
    vbport risk prices.csv --holdings positions.csv --tail 0.01 --periods 21
    """
    if not account_flags.holdings and mix is None:
        raise OptionError("there is no portfolio to measure. Add --holdings FILE, or --mix.")
    from vbport.cli.data_files import load_risk_free, load_weights, split_benchmark_returns
    from vbport.cli.holdings import load_holdings
    from vbport.cli.portfolio_source import load_mix
    from vbport.cli.risk_forecast import RiskForecastSummary
    from vbport.data.frequency import infer_periods_per_year
    from vbport.estimators.holdings_risk import measure_holdings_risk, risk_shares

    table = source.load()
    returns = table.returns
    # The index may be held too, so it stays among the assets.
    _, index_returns = split_benchmark_returns(table, benchmark_returns, quiet=True)
    holdings = load_holdings(table, source, account_flags)
    weights = holdings.weights if mix is None else _as_weights(load_mix(mix, source, table), returns.columns)
    account = holdings.account
    if weights is None:
        raise OptionError("--holdings holds nothing but cash, which has no risk. Give positions.")
    tail = 0.05 if tail is None else tail
    history_options: dict[str, Any] = {
        "periods_per_year": periods_per_year,
        "gaps": gaps,
        "check_scale": check_scale,
    }
    measured = measure_holdings_risk(
        returns,
        weights,
        tail=tail,
        periods=periods,
        risk_free=0.0 if risk_free is None else load_risk_free(risk_free, source.frequency),
        benchmark=load_weights(benchmark, source, returns.columns),
        benchmark_returns=index_returns,
        **history_options,
    )
    capital = None if account is None else account.wealth
    year = periods_per_year or infer_periods_per_year(returns.index)
    forecast = RiskForecastSummary(
        measured.figures, measured.is_calibrated, measured.period_std, tail, periods, year, capital
    )

    positions = weights[weights != 0].rename_axis("asset").to_frame("weight")
    if capital is not None:
        positions["value"] = positions["weight"] * capital
    positions["risk_share"] = risk_shares(returns, weights, **history_options)
    positions = positions.sort_values("risk_share", ascending=False, kind="stable")
    cash = cash_weight(weights)
    if output_format is Format.json:
        document = {"risk_forecast": forecast.as_json(), "positions": positions, "cash": cash}
        print_json(document | without_none(worth=capital, kept=holdings.kept))
    elif output_format is Format.csv:
        note(forecast.describe())
        print_csv(positions)
    else:
        print_text(forecast.describe(), end="\n\n")
        _print_positions(positions, cash)


def _as_weights(mix: Any, assets: pd.Index) -> pd.Series:
    """Return the weights of --mix over all the assets."""
    import pandas as pd

    from vbport.data.labels import AssetLabels
    from vbport.mandates.builder import resolve_weights

    if isinstance(mix, str):
        return pd.Series(1 / len(assets), assets)
    return pd.Series(resolve_weights("--mix", mix, AssetLabels(assets)), assets)


def _print_positions(positions: pd.DataFrame, cash: float) -> None:
    """Print the positions with the largest shares of the risk, and the weight of cash."""
    largest = positions["risk_share"].abs().nlargest(_MAX_ROWS).index
    shown = positions[positions.index.isin(largest)].rename(columns={"risk_share": "risk share"})
    formats = {"weight": ".1%", "value": ",.2f", "risk share": "z.1%"}
    print_table(shown, formats, title="Risk contributions")
    if len(shown) < len(positions):
        print(f"and {len(positions) - len(shown):,} positions with less, which --format csv lists.")
    if abs(cash) > 5e-4:
        print(f"Cash is {cash:.1%} of the account.")
