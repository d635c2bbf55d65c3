"""`vbport backtest`: compare strategies out of sample, after costs."""

from pathlib import Path
from typing import Annotated, Any

from vbport.cli.backtest import flags
from vbport.cli.backtest.output import output_files, print_capacity, print_result
from vbport.cli.flag_groups import flag, with_flag_groups
from vbport.cli.flags import MODEL, Factors, StrategyFlags
from vbport.cli.output import Format, FormatOption, check_outputs, status, write_files_first
from vbport.cli.parsing import as_flag, parse_numbers
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.strategies import BAYESIAN_STRATEGIES
from vbport.cli.tail_rows import note_few_tail_rows
from vbport.errors import OptionError
from vbport.support.warning import collect_warnings

_DEFAULT_STRATEGIES = "gw,equal,markowitz,ledoit-wolf,min-variance,egm"
# From this many assets, egm takes most of a backtest's time.
_SLOW_EGM_ASSETS = 500
_Prior = Annotated[
    str | None, flag(MODEL, "The prior of gw, ar, gp and mcmc: default, long-run or empirical.")
]


@with_flag_groups
def backtest(
    *,
    source: ReturnsSource,
    strategies: flags.Strategies = _DEFAULT_STRATEGIES,
    mix: flags.Mixes = None,
    weights: flags.WeightTables = None,
    holdings: flags.Holdings = None,
    aliases: flags.Aliases = None,
    baseline: flags.Baseline = None,
    strategy_flags: StrategyFlags,
    backtest_flags: flags.SharedBacktestFlags,
    prior: _Prior = None,
    capacity: flags.Capitals = None,
    factors: Factors = None,
    members: flags.Members = None,
    walk_forward_flags: flags.WalkForwardFlags,
    account_flags: flags.BacktestAccountFlags,
    random_state: flags.Seed = 0,
    outputs: flags.BacktestOutputFlags,
    output_format: FormatOption = Format.table,
) -> None:
    """Compare strategies out of sample and after costs, and test whether the differences are significant.

    vbport backtest prices.csv --report report.html
    vbport backtest prices.csv --strategies gw,hrp,markowitz:max-sharpe --mix SPY=0.6,TLT=0.4
    vbport backtest prices/ --impact 1 --capital 1e8 --plan-costs
    vbport backtest prices.csv --mix SPY=0.6,TLT=0.4 --capital 1e5 --flows 12000 --band 0.05
    """
    from vbport.backtest import walk_forward
    from vbport.cli import assumption_notes, data_files
    from vbport.cli.backtest.preparation import account_settings, prepare_backtest
    from vbport.cli.backtest.strategy_list import (
        load_mixes,
        load_starting_weights,
        load_weight_tables,
        parse_strategies,
        with_user_forecast,
    )
    from vbport.risk.attribution import check_factors

    inputs = [
        source,
        strategy_flags,
        mix,
        weights,
        holdings,
        aliases,
        factors,
        members,
        backtest_flags.rebalance,
        account_flags,
    ]
    check_outputs(vars(outputs).values(), inputs, picture=outputs.plot)
    if aliases and not (mix or holdings):
        raise OptionError("--aliases renames the assets of a file of holdings. Add --mix or --holdings.")
    names = parse_strategies(strategies, baseline)
    returns, builder, settings = prepare_backtest(source, strategy_flags, backtest_flags)
    settings |= account_settings(account_flags, builder)
    if builder.user_forecast:
        names = with_user_forecast(names)
    if prior is not None:
        if not any(name.estimator in BAYESIAN_STRATEGIES for name in names.values()):
            raise OptionError(
                f"--prior is for {', '.join(BAYESIAN_STRATEGIES)}. Choose one of those strategies."
            )
        builder.options["prior"] = prior
    compared = builder.build(names, random_state)
    compared |= load_mixes(mix or [], source, builder.table, aliases or [])
    compared |= load_weight_tables(weights or [], source, returns.columns)
    settings["holdings"] = load_starting_weights(holdings or [], source, returns.columns, aliases or [])
    if not holdings:
        assumption_notes.note_restricted_from_cash(builder.options)
    settings |= vars(walk_forward_flags)
    settings["factors"] = data_files.load_factors(factors)
    if factors is not None:
        check_factors(settings["factors"], returns)
    settings["members"] = data_files.load_members(members, source)
    if not backtest_flags.expanding:
        assumption_notes.note_rolling_window(returns, backtest_flags.periods_per_year, backtest_flags.window)

    if capacity is not None:
        single_run_flags = vars(outputs) | {
            "capital": settings.pop("capital"),
            "mix": mix,
            "weights": weights,
            "baseline": baseline,
        }
        _refuse_with_capacity(single_run_flags)
        first_strategy = next(iter(compared.values()))
        _run_capacity(returns, first_strategy, capacity, settings, outputs.plot, output_format)
        return
    n_assets = returns.shape[1]
    if "egm" in compared and len(compared) > 1 and n_assets >= _SLOW_EGM_ASSETS:
        status(f"egm takes most of the time with {n_assets:,} assets. --strategies can leave it out.")
    with collect_warnings():  # They are among the result's notes, which are printed.
        result = walk_forward(returns, compared, **settings)
    note_few_tail_rows(compared.values(), result.settings.window, n_assets)
    with write_files_first(*output_files(outputs, result, baseline, f"Backtest: {source.title}")):
        print_result(result, baseline or result.settings.baseline, output_format, settings["factors"])


def _refuse_with_capacity(single_run_flags: dict[str, Any]) -> None:
    """Refuse those of these flags that were given, except --plot, which --capacity uses too."""
    for name, value in single_run_flags.items():
        if value is not None and name != "plot":
            raise OptionError(
                f"{as_flag(name)} is for one backtest, and --capacity runs many. Leave one out."
            )


def _run_capacity(
    returns: Any,
    strategy: Any,
    capitals: str,
    settings: dict[str, Any],
    plot: Path | None,
    output_format: Format,
) -> None:
    """Backtest one strategy from each capital, and print its Sharpe ratios."""
    from vbport.backtest import capacity
    from vbport.mandates.requirements import trading_needs

    if not trading_needs(settings["cost"], strategy.constraints):
        raise OptionError("none of the costs depends on the capital. Add --impact 1, or --per-order.")
    result = capacity(returns, strategy, parse_numbers("capacity", capitals, "1e6,1e7,1e8"), **settings)
    with write_files_first((plot, result.plot)):
        print_capacity(result, output_format)
