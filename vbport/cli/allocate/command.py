"""`vbport allocate`: weights from a history of returns or from forecasts, and the orders that reach them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from vbport.cli import flags
from vbport.cli.allocate.flags import AllocateOutputFlags, Horizon, InferenceFlags, ModelFlags
from vbport.cli.flag_groups import flag, with_flag_groups
from vbport.cli.order_flags import OrderFlags
from vbport.cli.output import Format, FormatOption, check_outputs, write_files_first
from vbport.cli.parsing import without_none
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.tax_flags import TaxFlags, merge_taxes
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
    order_flags: OrderFlags,
    tax_flags: TaxFlags,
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
    from vbport.accounts.orders import wealth_after
    from vbport.cli import account_orders, assumption_notes, data_files
    from vbport.cli.allocate.intervals import check_prob
    from vbport.cli.allocate.model import choose_estimator
    from vbport.cli.allocate.output import note_diagnostics, print_allocation
    from vbport.cli.allocate.results import check_output_flags, check_outputs_of_strategy, collect_results
    from vbport.cli.builder import StrategyBuilder
    from vbport.cli.holdings import load_holdings
    from vbport.estimators.account_report import summarize_orders
    from vbport.estimators.allocation_report import write_report
    from vbport.estimators.results import fit_of
    from vbport.risk.attribution import check_factors
    from vbport.support.options import check_option

    check_prob(inference.prob, inference.intervals)
    if vars(strategy_flags.objective)["tail"] is not None:
        check_option("tail", vars(strategy_flags.objective)["tail"])
    inputs = [source, strategy_flags, account_flags, factors]
    check_outputs([outputs.report, outputs.plot, order_flags.save], inputs, picture=outputs.plot)
    builder = StrategyBuilder(strategy_flags, source)
    exogenous = strategy_flags.exogenous
    name, model_options = choose_estimator(model_flags, inference, exogenous, bool(builder.user_forecast))
    builder.options |= model_options
    builder.options |= without_none(
        taxes=merge_taxes(builder.options.get("taxes"), tax_flags),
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
    account = holdings.account
    held: Any = holdings.weights
    if account is None:
        order_flags.refuse_without_account()
    else:
        keywords = account_orders.order_keywords(
            order_flags, source, table.returns.columns, builder.options.get("taxes"), holdings.exports
        )
        wealth = wealth_after(account, keywords["deposit"])
        capital = wealth if capital is None else capital
        if held is not None:
            held = account._with_deposit(keywords["deposit"], keywords["date"])
    factor_returns = data_files.load_factors(factors)
    returns = table.returns if source.is_given else None
    if window is not None:
        returns = _last_rows(returns, window)

    # --tail is also that of the risk forecast, so it is accepted under any objective.
    (strategy,) = builder.build({"": name}, inference.random_state, shared_flags=["tail"]).values()
    check_outputs_of_strategy(strategy, outputs, inference)
    if factor_returns is not None and returns is not None:
        check_factors(factor_returns, returns)
    strategy.fit(
        returns,
        holdings=held,
        benchmark_returns=benchmark_returns,
        volumes=builder.load_volumes(),
        capital=capital,
        **data_files.load_exogenous(exogenous, source),
    )

    assumption_notes.note_soft_breaches(strategy)
    assumption_notes.note_default_prior(builder.options)
    assumption_notes.note_zero_cash_return(builder.options)
    assumption_notes.note_benchmark_objective(benchmark_returns, builder.options)
    if holdings.weights is not None:
        assumption_notes.note_default_horizon(builder.options, strategy.periods_per_year_)
    if returns is not None and window is None and not builder.user_forecast:
        assumption_notes.note_whole_history(returns, builder.options, strategy.periods_per_year_)

    tail = vars(strategy_flags.objective)["tail"]
    if tail is None:
        tail = getattr(strategy.objective, "tail", 0.05)
    trades = None
    orders = None
    if account is not None:
        trades = strategy.orders(account, **keywords)
        groups = strategy_flags.constraints.groups
        labels = account_orders.account_labels(holdings.exports, groups, source, table.returns.columns)
        orders = summarize_orders(account, trades, labels, keywords["deposit"], keywords["band"])
    result = collect_results(
        strategy, holdings, trades, inference, outputs, output_format, tail, capital, factor_returns
    )._replace(orders=orders)
    note_diagnostics(strategy, outputs.verbose)
    write_page = partial(
        write_report,
        strategy,
        fit_of(strategy),
        title=f"Allocation: {source.title or 'your forecasts'}",
        account=orders,
        factors=factor_returns,
    )
    files: list[tuple[Path | None, Callable[[Path], object]]] = [(outputs.plot, result.save_plot)]
    files.append((outputs.report, write_page))
    if orders is not None:
        files.append((order_flags.save, partial(account_orders.save_orders, orders)))
    with write_files_first(*files):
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
