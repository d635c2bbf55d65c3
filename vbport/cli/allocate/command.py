"""`vbport allocate`: weights from a history of returns or from forecasts, and the orders that reach them."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

from vbport.cli import flags
from vbport.cli.allocate.flags import AllocateOutputFlags, Horizon, InferenceFlags, ModelFlags
from vbport.cli.flag_groups import flag, with_flag_groups
from vbport.cli.output import Format, FormatOption, check_outputs, write_files_first
from vbport.cli.parsing import without_none
from vbport.cli.returns_source import ReturnsSource
from vbport.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

_Window = Annotated[
    int | None, flag(flags.MODEL, "Fit only the last N periods, as a backtest does. Default: all.")
]


@with_flag_groups
def allocate(
    *,
    source: ReturnsSource,
    strategy_flags: flags.StrategyFlags,
    account_flags: flags.AccountFlags,
    factors: flags.Factors = None,
    model_flags: ModelFlags,
    inference: InferenceFlags,
    outputs: AllocateOutputFlags,
    horizon: Horizon = None,
    window: _Window = None,
    gaps: flags.Gaps = "closed",
    check_scale: flags.CheckScale = True,
    periods_per_year: flags.PeriodsPerYear = None,
    output_format: FormatOption = Format.table,
) -> None:
    """Choose portfolio weights, and turn them into orders.

    vbport allocate prices.csv --objective max-sharpe --upper 0.25
    vbport allocate prices.csv --holdings positions.csv --cost 0.001 --horizon 252 --report plan.html
    vbport allocate --covariance assumptions.csv --per year
    """
    from vbport.cli import assumption_notes, data_files
    from vbport.cli.allocate.intervals import check_prob
    from vbport.cli.allocate.model import choose_estimator
    from vbport.cli.allocate.output import note_diagnostics, print_allocation
    from vbport.cli.allocate.results import check_output_flags, collect_results
    from vbport.cli.builder import StrategyBuilder
    from vbport.cli.holdings import load_holdings
    from vbport.support.options import check_option

    check_prob(inference.prob, inference.intervals)
    if vars(strategy_flags.objective)["tail"] is not None:
        check_option("tail", vars(strategy_flags.objective)["tail"])
    inputs = [source, strategy_flags, account_flags, factors]
    check_outputs([outputs.report, outputs.plot], inputs, picture=outputs.plot)
    builder = StrategyBuilder(strategy_flags, source)
    exogenous = strategy_flags.exogenous
    name, model_options = choose_estimator(model_flags, inference, exogenous, bool(builder.user_forecast))
    builder.options |= model_options
    builder.options |= without_none(
        horizon=horizon,
        periods_per_year=periods_per_year,
        gaps=gaps,
        check_scale=check_scale,
    )

    table, benchmark_returns = builder.load_returns(optional=True)
    holdings = load_holdings(table, source, account_flags)
    holdings.require_reconciled()
    check_output_flags(outputs, inference, output_format, has_account=holdings.account is not None)
    builder.options["constraints"] = holdings.exclude_kept(
        builder.options.get("constraints"), table.returns.columns
    )
    if holdings.weights is None and vars(strategy_flags.constraints)["max_turnover"] is not None:
        raise OptionError(
            "--max-turnover limits the changes from holdings, and there are none. Add --holdings."
        )
    capital = strategy_flags.costs.capital
    if capital is None and holdings.account:
        capital = holdings.account.wealth
    factor_returns = data_files.load_factors(factors)
    returns = table.returns if source.is_given else None
    if window is not None:
        returns = _last_rows(returns, window)

    # --tail is also that of the risk forecast, so it is accepted under any objective.
    (strategy,) = builder.build({"": name}, inference.random_state, shared_flags=["tail"]).values()
    strategy.fit(
        returns,
        holdings=holdings.weights,
        benchmark_returns=benchmark_returns,
        volumes=builder.load_volumes(),
        capital=capital,
        **data_files.load_exogenous(exogenous, source),
    )

    assumption_notes.note_default_prior(builder.options)
    assumption_notes.note_zero_cash_return(builder.options)
    assumption_notes.note_benchmark_objective(benchmark_returns, builder.options)
    if holdings.weights is not None:
        assumption_notes.note_default_horizon(builder.options, strategy.periods_per_year_)
    if returns is not None and window is None and not builder.user_forecast:
        assumption_notes.note_whole_history(returns, strategy.periods_per_year_)

    tail = vars(strategy_flags.objective)["tail"]
    if tail is None:
        tail = getattr(strategy.objective, "tail", 0.05)
    result = collect_results(
        strategy, holdings, inference, outputs, output_format, tail, capital, factor_returns
    )
    note_diagnostics(strategy, outputs.verbose)
    write_report = partial(
        strategy.report,
        title=f"Allocation: {source.title or 'your forecasts'}",
        account=holdings.account,
        factors=factor_returns,
    )
    with write_files_first((outputs.plot, result.save_plot), (outputs.report, write_report)):
        print_allocation(result, output_format)


def _last_rows(returns: "pd.DataFrame | None", window: int) -> "pd.DataFrame":
    """Return the rows that --window keeps."""
    from vbport.support.options import check_count

    check_count("--window", window, at_least=2)
    if returns is None:
        raise OptionError("--window chooses rows of returns, and there are none. Add FILE, or leave it out.")
    if window > len(returns):
        raise OptionError(f"--window is {window:,}, and the returns have {len(returns):,} rows. Give fewer.")
    return returns.iloc[-window:]
