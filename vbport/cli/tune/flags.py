"""The flags that only `vbport tune` has."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from vbport.cli.backtest.flags import STRATEGY_NAMES_HELP
from vbport.cli.flag_groups import flag
from vbport.cli.flags import OUTPUT, SEARCH, Storage, StudyName, TrialJobs, TrialProgress

_PROGRAM = "An external program"

Params = Annotated[
    list[str] | None,
    flag(
        None,
        "A parameter to search. Repeatable: upper=0.1:0.9, risk_aversion=1.0:30:log, window=60:120 "
        "(integers) or kind=fast,slow.",
        "--param",
        metavar="NAME=RANGE",
    ),
]
Plot = Annotated[Path | None, flag(OUTPUT, "Draw each trial's performance and score.")]


@dataclass(frozen=True)
class StrategyTuningFlags:
    """The strategy to tune, and how the history is split."""

    strategy: Annotated[str, flag(None, f"One of {STRATEGY_NAMES_HELP}", metavar="NAME")] = "gw"
    folds: Annotated[int, flag(None, "The consecutive subperiods that each trial is scored on.")] = 4
    unseen: Annotated[float, flag(None, "The final holdout period: a share, or a count of rows.")] = 0.25


@dataclass(frozen=True)
class ProgramFlags:
    """The external program to tune in place of a strategy."""

    command: Annotated[
        str | None, flag(_PROGRAM, "It reads the parameters as JSON and prints numbers. No shell is used.")
    ] = None
    timeout: Annotated[float, flag(_PROGRAM, "Seconds before a run is killed, with its child processes.")] = (
        600.0
    )
    direction: Annotated[str, flag(_PROGRAM, "maximize or minimize.")] = "maximize"


@dataclass(frozen=True)
class TuneSearchFlags:
    """The options of the search, which are keywords of `tune` and `tune_strategy`."""

    n_evaluations: Annotated[int, flag(SEARCH, "The number of trials, including failed and stored ones.")] = (
        100
    )
    surrogate: Annotated[str, flag(SEARCH, "The surrogate model: tpe, gp or bnn.")] = "tpe"
    acquisition: Annotated[
        str, flag(SEARCH, "The acquisition function: ei; with gp or bnn also ucb or pi.")
    ] = "ei"
    risk_aware: Annotated[
        bool, flag(SEARCH, "Penalise variance, or rank by performance alone.", "--risk-aware/--plain")
    ] = True
    risk_weight: Annotated[float, flag(SEARCH, "The weight of that penalty.")] = 1.0
    target: Annotated[str | None, flag(SEARCH, "The target interval of performance.", metavar="LOW:HIGH")] = (
        None
    )
    storage: Storage = None
    study_name: StudyName = None
    random_state: Annotated[int, flag(SEARCH, "The seed.")] = 0
    n_jobs: TrialJobs = 1
    progress: TrialProgress = True
