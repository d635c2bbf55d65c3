"""The `vbport` program: its commands, and how errors and warnings reach the user."""

import sys
import warnings
from functools import partial
from importlib.metadata import version
from typing import Annotated, Any

import typer

from vbport.cli.allocate.command import allocate
from vbport.cli.backtest.command import backtest
from vbport.cli.compile import compile_kernels
from vbport.cli.consistency import consistency
from vbport.cli.cvar import cvar
from vbport.cli.help import SETUP, HelpCommand, HelpGroup, command_showing
from vbport.cli.output import status
from vbport.cli.pareto import pareto
from vbport.cli.project import project
from vbport.cli.read import read
from vbport.cli.rebalance.command import rebalance
from vbport.cli.risk import risk
from vbport.cli.streams import deferring_stream_errors, set_stream_encodings
from vbport.cli.stress import stress
from vbport.cli.tune.command import tune
from vbport.errors import VbportError, VbportWarning
from vbport.support.run_notes import recording_run_notes
from vbport.support.termination import clean_up_on_termination

app = typer.Typer(cls=HelpGroup, no_args_is_help=True, pretty_exceptions_enable=False)
_EVERYDAY = "Everyday commands"
_RESEARCH = "Searches and checks"

# The flags that each command's short help shows.
_COMMON = ("example", "output_format")
_ALLOCATE = (
    "objective", "risk_aversion", "target_volatility", "calibrate", "mandate", "upper", "max_assets",
    "cost", "horizon", "risk_free", "holdings", "cash", "report",
)  # fmt: skip
_BACKTEST = (
    "strategies", "mix", "window", "rebalance", "benchmark_returns", "mandate", "upper", "cost",
    "plan_costs", "check_risk", "report",
)  # fmt: skip
_REBALANCE = (
    "holdings", "target", "prices", "deposit", "withdraw", "no_sell", "no_buy", "band", "fractional", "cost",
    "short_term", "long_term", "tax_method", "save", "report", "output_format",
)  # fmt: skip
_RISK = ("holdings", "cash", "aliases", "keep", "tail", "periods", "benchmark_returns")
_PROJECT = (
    "years", "mix", "holdings", "capital", "flows", "inflation", "fee", "risk_free", "glide", "covariance",
    "report",
)  # fmt: skip
_STRESS = ("mix", "holdings", "shock", "periods", "between", "factors")
_TUNE = (
    "param", "strategy", "objective", "mandate", "upper", "cost", "command", "n_evaluations", "storage",
    "n_jobs", "plot",
)  # fmt: skip
_CONSISTENCY = ("experiment", "model", "mandate", "plot")
_SCENARIOS = ("objectives", "min_return", "tail", "upper", "scenarios", "payoff", "n_evaluations", "plot")

app.command(cls=command_showing(*_COMMON, *_ALLOCATE), rich_help_panel=_EVERYDAY)(allocate)
app.command(cls=command_showing(*_REBALANCE), rich_help_panel=_EVERYDAY)(rebalance)
app.command(cls=command_showing(*_COMMON, *_RISK), rich_help_panel=_EVERYDAY)(risk)
app.command(cls=command_showing(*_COMMON, *_STRESS), rich_help_panel=_EVERYDAY)(stress)
app.command(cls=command_showing(*_COMMON, *_PROJECT), rich_help_panel=_EVERYDAY)(project)
app.command(cls=command_showing(*_COMMON, *_BACKTEST), rich_help_panel=_EVERYDAY)(backtest)
app.command(cls=HelpCommand, rich_help_panel=_EVERYDAY)(read)
app.command(cls=command_showing(*_COMMON, *_TUNE), rich_help_panel=_RESEARCH)(tune)
app.command(cls=command_showing(*_COMMON, *_SCENARIOS), rich_help_panel=_RESEARCH)(cvar)
app.command(cls=command_showing(*_COMMON, *_SCENARIOS), rich_help_panel=_RESEARCH)(pareto)
app.command(cls=command_showing(*_COMMON, *_CONSISTENCY), rich_help_panel=_RESEARCH)(consistency)
app.command("compile", cls=HelpCommand, rich_help_panel=SETUP)(compile_kernels)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"vbport {version('vbport')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian portfolio construction. Each command's --help starts with examples.

    vbport allocate prices.csv --cash 10000
    vbport risk prices.csv --holdings positions.csv
    vbport backtest --example industries --report report.html
    """


def _show_warning(notes: list[str], shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning of any thread once, as one line, and add it to the run's notes."""
    if str(message) in shown:
        return
    shown.add(str(message))
    notes.append(str(message))
    status(f"warning: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Always ends in SystemExit: 0 on success, 2 on bad input or a full disk."""
    # Typer, left to read the arguments itself, would expand every * on Windows, as in --sheet "*".
    if arguments is None:
        arguments = sys.argv[1:]
    set_stream_encodings()
    with clean_up_on_termination(), warnings.catch_warnings(), recording_run_notes() as notes:
        warnings.simplefilter("default", VbportWarning)
        warnings.showwarning = partial(_show_warning, notes, set())
        try:
            with deferring_stream_errors(show_elapsed_time="--no-progress" not in arguments):
                app(arguments, prog_name="vbport")
        except VbportError as error:
            with deferring_stream_errors():
                status(f"{type(error).__name__}: {error}")
            raise SystemExit(2) from None
