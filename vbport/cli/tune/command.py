"""`vbport tune`: search the parameters of a strategy, or of an external program."""

from __future__ import annotations

import shlex
from typing import TYPE_CHECKING, Any

import typer

from vbport.cli.backtest.flags import SharedBacktestFlags
from vbport.cli.flag_groups import field_names, with_flag_groups
from vbport.cli.flags import StrategyFlags
from vbport.cli.output import Format, FormatOption, check_outputs, write_files_first
from vbport.cli.parsing import as_flag
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.scenarios import check_storage
from vbport.cli.tune import flags
from vbport.errors import OptionError

if TYPE_CHECKING:
    from vbport.search.tuning.result import TuneResult


@with_flag_groups
def tune(
    *,
    context: typer.Context,
    source: ReturnsSource,
    param: flags.Params = None,
    tuning: flags.StrategyTuningFlags,
    strategy_flags: StrategyFlags,
    backtest_flags: SharedBacktestFlags,
    program: flags.ProgramFlags,
    search_flags: flags.TuneSearchFlags,
    plot: flags.Plot = None,
    output_format: FormatOption = Format.table,
) -> None:
    """Find parameters that perform well and consistently: of a strategy on FILE, or of your own --command.

    vbport tune prices.csv --strategy gw --n-evaluations 40
    vbport tune prices.csv --objective min-cvar --upper 0.3 --param tail=0.02:0.2
    vbport tune --command "python backtest.py" --param rate=0.1:0.9
    """
    from vbport.cli.tune.output import print_result
    from vbport.cli.tune.space import parse_space, parse_target

    _refuse_unused_flags(context, has_program=program.command is not None)
    space = parse_space(param or [])
    check_outputs([plot], [source, strategy_flags], picture=plot)
    check_storage(search_flags.storage)
    search = vars(search_flags) | {"target": parse_target(search_flags.target)}
    if program.command is not None:
        result = _tune_program(program.command, program.timeout, space, direction=program.direction, **search)
    else:
        from vbport.cli.backtest.preparation import prepare_backtest
        from vbport.cli.strategies import parse_strategy_name
        from vbport.cli.tune.strategy import tune_named_strategy

        name = parse_strategy_name(tuning.strategy, "--strategy")
        backtest = prepare_backtest(source, strategy_flags, backtest_flags)
        result = tune_named_strategy(name, backtest, tuning, space, search)
    with write_files_first((plot, result.plot_trajectory)):
        print_result(result, output_format)


def _refuse_unused_flags(context: typer.Context, *, has_program: bool) -> None:
    """Refuse a strategy's flags beside --command, and a program's flags without it."""
    program_flags = field_names(flags.ProgramFlags)
    common_flags = field_names(flags.TuneSearchFlags) | {"param", "plot", "output_format"}
    for name in context.params:
        origin = context.get_parameter_source(name)
        if origin is None or origin.name != "COMMANDLINE" or name in common_flags:
            continue
        shown = "FILE" if name == "files" else as_flag(name)
        if has_program and name not in program_flags:
            raise OptionError(
                f"{shown} is for our strategies, and does not reach a program. Put the program's own "
                'arguments inside the quotes: --command "python backtest.py prices.csv".'
            )
        if not has_program and name in program_flags:
            raise OptionError(f"{shown} is for an external program. Give --command, or leave it out.")


def _tune_program(command: str, timeout: float, space: dict[str, Any], **search: Any) -> TuneResult:
    """Tune an external program, which is started once for each trial."""
    import joblib

    from vbport.search.tuning import tuner
    from vbport.search.tuning.external_program import ExternalProgram

    if not space:
        raise OptionError("the program has no parameters to tune. Name each: --param rate=0.1:0.9.")
    # Threads are enough to wait on programs, and they leave every process in reach of this one.
    with (
        ExternalProgram(command, timeout=timeout) as program,
        joblib.parallel_config(backend="threading"),
    ):
        return tuner.tune(program, space, fingerprint=shlex.join(program.command), **search)
