"""`vbport risk`: the risk forecast of an account as it stands."""

from __future__ import annotations

from typing import Any

from vbport.cli import flags, inputs
from vbport.cli.output import Format, FormatOption, note, print_csv, print_json, print_table, print_text
from vbport.errors import OptionError

_MOST_ROWS = 30


@inputs.with_groups
def risk(
    source: inputs.Source,
    held: flags.Held,
    tail: flags.Tail = None,
    risk_free: flags.RiskFree = None,
    benchmark: flags.Benchmark = None,
    benchmark_returns: flags.BenchmarkReturns = None,
    periods: flags.Periods = 1,
    periods_per_year: inputs.PeriodsPerYear = None,
    gaps: flags.Gaps = "closed",
    check_scale: flags.CheckScale = True,
    output_format: FormatOption = Format.table,
) -> None:
    """Forecast the risk of what you hold, and each position's share of it.

    vbport risk prices.csv --holdings positions.csv
    vbport risk prices.csv --holdings positions.csv --tail 0.01 --periods 21
    """
    if held.holdings is None:
        raise OptionError("there is no portfolio to judge. Add --holdings FILE.")
    from vbport.cli.loading import load_benchmark, split_index
    from vbport.cli.outlook import Outlook
    from vbport.cli.position import load_position
    from vbport.data.frequency import infer_periods_per_year
    from vbport.estimators.holdings_risk import forecast_risk, risk_shares

    table = source.load()
    # The index may be held too, so it stays among the assets.
    returns, index = table.returns, split_index(table, benchmark_returns, quiet=True)[1]
    weights, account, kept = load_position(table, source, held)
    if weights is None:
        raise OptionError(f"{held.holdings} holds nothing but cash, which has no risk. Give positions.")
    tail = 0.05 if tail is None else tail
    reading: dict[str, Any] = {"periods_per_year": periods_per_year, "gaps": gaps, "check_scale": check_scale}
    figures = forecast_risk(
        returns,
        weights,
        tail=tail,
        periods=periods,
        risk_free=risk_free or 0.0,
        benchmark=load_benchmark(benchmark, source, returns.columns),
        benchmark_returns=index,
        **reading,
    )
    worth = None if account is None else account.wealth
    outlook = Outlook(
        figures, tail, periods, periods_per_year or infer_periods_per_year(returns.index), worth
    )
    positions = weights[weights != 0].rename_axis("asset").to_frame("weight")
    if worth is not None:
        positions["value"] = positions["weight"] * worth
    positions["risk_share"] = risk_shares(returns, weights, **reading)
    positions = positions.sort_values("risk_share", ascending=False, kind="stable")
    cash = round(1 - float(weights.sum()), 12) + 0.0
    if output_format is Format.json:
        document = {"risk_forecast": outlook.document(), "positions": positions, "cash": cash}
        print_json(document | inputs.given(worth=worth, kept=kept))
    elif output_format is Format.csv:
        note(outlook.describe())
        print_csv(positions)
    else:
        print_text(outlook.describe(), end="\n\n")
        shown = positions[positions.index.isin(positions["risk_share"].abs().nlargest(_MOST_ROWS).index)]
        formats = {"weight": ".1%", "value": ",.2f", "risk share": "z.1%"}
        print_table(
            shown.rename(columns={"risk_share": "risk share"}), formats, title="Where the risk comes from"
        )
        if len(shown) < len(positions):
            print(f"and {len(positions) - len(shown):,} positions with less, which --format csv lists.")
        if abs(cash) > 5e-4:
            print(f"Cash is {cash:.1%} of the account.")
