"""The flags that several commands share. One that is None was not given, and leaves the mandate's value.

Most flags of the objective, the constraints and the costs are generated from support/option_table.py.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from vbport.cli.flag_groups import flag, table_flag, with_table_flags
from vbport.support.option_table import OptionSection

# The headings of the help.
OBJECTIVE = "Objective"
CONSTRAINTS = "Constraints"
COSTS = "Costs"
ACCOUNT = "Your account"
USER_FORECAST = "Your own forecasts"
EXOGENOUS = "Signals and other data"
MODEL = "Model"
SEARCH = "Search"
OUTPUT = "Output"

# What --keep without a value stands for: every holding that has no returns.
KEEP_WITHOUT_RETURNS = "*"

RiskFree = Annotated[str | None, table_flag(OBJECTIVE, "risk_free", "RATE|FILE")]
Tail = Annotated[float | None, table_flag(OBJECTIVE, "tail")]
Benchmark = Annotated[str | None, table_flag(OBJECTIVE, "benchmark", "equal|FILE")]
BenchmarkReturns = Annotated[
    str | None, flag(OBJECTIVE, "A benchmark index's prices or returns.", metavar="FILE|COLUMN")
]
Factors = Annotated[Path | None, flag(EXOGENOUS, "Factor returns, to show the exposures to them.")]
Gaps = Annotated[str, flag(MODEL, "What an empty cell inside a history is: closed or unobserved.")]
CheckScale = Annotated[bool, flag(MODEL, "Refuse returns that look like prices or percentages.")]
PeriodsPerYear = Annotated[
    float | None, flag(None, "252, 52, 12... Needed only where the rows have no dates.")
]
ForecastPeriods = Annotated[int, flag(OUTPUT, "The periods ahead that the risk forecast covers.")]
Report = Annotated[Path | None, flag(OUTPUT, "Write a report, as one HTML page.")]
Storage = Annotated[str | None, flag(SEARCH, "An SQLite file or Optuna URL that stores trials, to resume.")]
StudyName = Annotated[str | None, flag(SEARCH, "The study in that storage. Default: the command's name.")]
TrialJobs = Annotated[int, flag(SEARCH, "Trials to run at once; -1 for every core.")]
TrialProgress = Annotated[bool, flag(SEARCH, "Show a progress bar.")]


@dataclass(frozen=True)
@with_table_flags(OBJECTIVE, OptionSection.STRATEGY, OptionSection.OBJECTIVE)
class ObjectiveFlags:
    """The objective and its options, the risk-free rate, the benchmark, and the mandate file."""

    scenarios: Annotated[str | None, table_flag(OBJECTIVE, "scenarios", "NAME|FILE")] = None
    stages: Annotated[str | None, table_flag(OBJECTIVE, "stages", "N,N,...")] = None
    risk_free: RiskFree = None
    benchmark: Benchmark = None
    benchmark_returns: BenchmarkReturns = None
    mandate: Annotated[
        Path | None,
        flag(OBJECTIVE, "A TOML file of the objective, constraints and costs. Flags override it."),
    ] = None


@dataclass(frozen=True)
@with_table_flags(CONSTRAINTS, OptionSection.CONSTRAINTS)
class ConstraintFlags:
    """The fields of `Constraints`."""

    groups: Annotated[str | None, table_flag(CONSTRAINTS, "groups", "FILE[:COLUMN]")] = None
    max_group: Annotated[float | None, flag(CONSTRAINTS, "The maximum weight of each of those groups.")] = (
        None
    )
    min_group: Annotated[float | None, flag(CONSTRAINTS, "The minimum weight of each of those groups.")] = (
        None
    )
    max_active_group: Annotated[float | None, table_flag(CONSTRAINTS, "active_groups")] = None
    exposure: Annotated[list[str] | None, table_flag(CONSTRAINTS, "exposures", "NAME=LOW:HIGH")] = None


@dataclass(frozen=True)
@with_table_flags(COSTS, OptionSection.COSTS)
class CostFlags:
    """The fields of `Costs`, and the volumes and capital that some of them need."""

    volumes: Annotated[
        Path | None, flag(COSTS, "The value traded, by date and asset. Default: volume × price in FILE.")
    ] = None
    capital: Annotated[float | None, flag(COSTS, "The money invested. Default: the account's value.")] = None


@dataclass(frozen=True)
class UserForecastFlags:
    """The user's own expected returns, and covariance or factor model."""

    mean: Annotated[Path | None, flag(USER_FORECAST, "Expected returns by asset, or by date and asset.")] = (
        None
    )
    covariance: Annotated[
        Path | None, flag(USER_FORECAST, "A matrix, or a table of returns, volatilities and correlations.")
    ] = None
    volatilities: Annotated[
        Path | None, flag(USER_FORECAST, "Volatilities, and any returns, for correlations in --covariance.")
    ] = None
    per: Annotated[str | None, flag(USER_FORECAST, "Their unit of time.", metavar="year|period")] = None
    mean_cov: Annotated[
        str | None,
        flag(
            USER_FORECAST,
            "The uncertainty of the mean: a multiple of the covariance, or a file.",
            metavar="N|FILE",
        ),
    ] = None
    repair: Annotated[bool, flag(USER_FORECAST, "Repair an asymmetric or indefinite matrix.", "--repair")] = (
        False
    )
    loadings: Annotated[Path | None, flag(USER_FORECAST, "A factor model's loadings: assets × factors.")] = (
        None
    )
    factor_covariance: Annotated[Path | None, flag(USER_FORECAST, "The covariance of those factors.")] = None
    specific_variance: Annotated[
        str | None, flag(USER_FORECAST, "Each asset's specific (residual) variance.", metavar="N|FILE")
    ] = None


@dataclass(frozen=True)
class ExogenousFlags:
    """Data other than returns that a forecast may use."""

    market: Annotated[
        str | None,
        flag(EXOGENOUS, "Market capitalisations, whose equilibrium is the prior.", metavar="FILE[:COLUMN]"),
    ] = None
    signals: Annotated[list[Path] | None, flag(EXOGENOUS, "Scores by date and asset. Repeatable.")] = None
    information_coefficient: Annotated[float | None, table_flag(EXOGENOUS, "information_coefficient")] = None
    signal_half_life: Annotated[str | None, table_flag(EXOGENOUS, "signal_half_life", "N|NAME=N,...")] = None
    predictors: Annotated[
        Path | None, flag(EXOGENOUS, "Series that may predict returns, dated when known.")
    ] = None


@dataclass(frozen=True)
class StrategyFlags:
    """All the flags that `StrategyBuilder` reads. `allocate`, `backtest` and `tune` each take them all."""

    objective: ObjectiveFlags = field(default_factory=ObjectiveFlags)
    constraints: ConstraintFlags = field(default_factory=ConstraintFlags)
    costs: CostFlags = field(default_factory=CostFlags)
    forecast: UserForecastFlags = field(default_factory=UserForecastFlags)
    exogenous: ExogenousFlags = field(default_factory=ExogenousFlags)


@dataclass(frozen=True)
class AccountFlags:
    """The current holdings, the cash, and the prices to trade at."""

    holdings: Annotated[
        list[Path] | None, flag(ACCOUNT, "A broker's export, or a list of shares or weights. Repeat to add.")
    ] = None
    cash: Annotated[float | None, flag(ACCOUNT, "The cash, in place of any in --holdings.")] = None
    prices: Annotated[
        Path | None, flag(ACCOUNT, "A list of assets and prices. Default: the last prices in FILE.")
    ] = None
    trust: Annotated[
        str | None,
        flag(ACCOUNT, "Which is right where --holdings and the prices disagree.", metavar="export|prices"),
    ] = None
    aliases: Annotated[
        list[str] | None,
        flag(ACCOUNT, "Match a holding's ticker, ISIN or name to the returns.", metavar="OLD=NEW,...|FILE"),
    ] = None
    keep: Annotated[
        list[str] | None,
        flag(
            ACCOUNT,
            "Holdings to leave untouched. With no names, all that have no returns.",
            metavar="[NAME,...]",
        ),
    ] = None
