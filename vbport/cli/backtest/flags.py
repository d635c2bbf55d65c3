"""The flags of a backtest: those that `vbport tune` shares, and those of `vbport backtest` alone."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from vbport.cli.flag_groups import flag
from vbport.cli.flags import COSTS, OUTPUT, CheckScale, PeriodsPerYear, Report
from vbport.cli.strategies import STRATEGIES
from vbport.cli.tax_flags import TaxFlags

_UNIVERSE = "Universe"
_RUNNING = "Running"
_ACCOUNT = "Account"

STRATEGY_NAMES_HELP = (
    f"{', '.join(STRATEGIES)}; an objective, such as hrp or max-sharpe; or both, as in markowitz:min-cvar."
)

Strategies = Annotated[str, flag(None, f"all, or some of {STRATEGY_NAMES_HELP}", metavar="NAME,...")]
Mixes = Annotated[
    list[str] | None, flag(None, "Add a fixed-weight portfolio. Repeatable.", metavar="A=0.6,B=0.4|FILE")
]
WeightTables = Annotated[
    list[Path] | None, flag(None, "Add a table of dates × weights, dated when known. Repeatable.")
]
Holdings = Annotated[
    list[str] | None,
    flag(
        None,
        "The weights held at the start, which may be by date. Default: cash.",
        metavar="A=0.6,B=0.4|FILE",
    ),
]
Aliases = Annotated[
    list[str] | None,
    flag(None, "Match a name in --mix or --holdings to the returns.", metavar="OLD=NEW,...|FILE"),
]
Baseline = Annotated[str | None, flag(None, "The strategy to test against. Default: equal, or the last.")]
Capitals = Annotated[
    str | None, flag(COSTS, "Instead, run the first strategy from each capital.", metavar="1e6,1e8,...")
]
Members = Annotated[
    Path | None, flag(_UNIVERSE, "What may be held when: ticker,start,end rows, or a table of 1 and 0.")
]
Seed = Annotated[int, flag(_RUNNING, "The seed of mcmc and egm.")]


@dataclass(frozen=True)
class SharedBacktestFlags:
    """The flags of a backtest that both `vbport backtest` and `vbport tune` take."""

    window: Annotated[
        int | None,
        flag(None, "The periods that each fit uses. Default: 10 years, or 2 of weekly or daily data."),
    ] = None
    expanding: Annotated[
        bool, flag(None, "Use an expanding window: each fit sees the whole past.", "--expanding")
    ] = False
    rebalance: Annotated[
        str | None,
        flag(
            None,
            "The periods between trades; weekly, monthly, quarterly or yearly; or dates, with commas or in a "
            "file. "
            "Default: 3 months, or 1 month of weekly or daily data.",
        ),
    ] = None
    periods_per_year: PeriodsPerYear = None
    plan_costs: Annotated[
        bool, flag(COSTS, "Optimise net of the costs, as well as paying them.", "--plan-costs")
    ] = False


@dataclass(frozen=True)
class WalkForwardFlags:
    """The flags of `vbport backtest` that are passed to `walk_forward` unchanged."""

    start: Annotated[
        str | None, flag(None, "The first date to test on. Default: after the window.", metavar="DATE")
    ] = None
    delay: Annotated[int, flag(None, "The periods from choosing the weights to trading.")] = 0
    min_history: Annotated[
        int | None, flag(_UNIVERSE, "The periods before a new asset may be held. Default: a window.")
    ] = None
    max_gap: Annotated[
        int | None, flag(_UNIVERSE, "The periods without a price before a sale. Default: 2 weeks.")
    ] = None
    check_risk: Annotated[bool, flag(OUTPUT, "Test the risk forecasts too.", "--check-risk")] = False
    on_error: Annotated[str, flag(_RUNNING, "When a fit fails: raise, or hold the positions and go on.")] = (
        "raise"
    )
    check_scale: CheckScale = True
    n_jobs: Annotated[int, flag(_RUNNING, "Worker processes; -1 for every core.")] = 1
    progress: Annotated[bool, flag(_RUNNING, "Show a progress bar.")] = True


@dataclass(frozen=True)
class BacktestAccountFlags:
    """The flags for an account's cash flows, no-trade band and taxes."""

    tax_flags: TaxFlags
    flows: Annotated[
        str | None,
        flag(
            _ACCOUNT,
            "Money paid in a year, or a file of dated amounts. A withdrawal is negative.",
            metavar="N|FILE",
        ),
    ] = None
    band: Annotated[
        float | None, flag(_ACCOUNT, "Trade only the flows while every weight is this near its target.")
    ] = None
    plan_taxes: Annotated[
        bool, flag(_ACCOUNT, "Optimise net of the tax, as well as paying it.", "--plan-taxes")
    ] = False


@dataclass(frozen=True)
class BacktestOutputFlags:
    """The files that `vbport backtest` writes."""

    report: Report = None
    plot: Annotated[Path | None, flag(OUTPUT, "Draw wealth, or --capacity, as PNG, SVG or PDF.")] = None
    save_returns: Annotated[Path | None, flag(OUTPUT, "Write the net returns as CSV.")] = None
    save_weights: Annotated[Path | None, flag(OUTPUT, "Write every weight as CSV.")] = None
    save_balances: Annotated[Path | None, flag(OUTPUT, "Write the money in each account as CSV.")] = None
    save_breaches: Annotated[Path | None, flag(OUTPUT, "Write every limit that was breached as CSV.")] = None
