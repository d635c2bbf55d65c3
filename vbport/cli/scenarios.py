"""What `vbport cvar` and `vbport pareto` share: their flags, and making return scenarios from a history."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from vbport.cli.flag_groups import flag
from vbport.cli.flags import OUTPUT, SEARCH, PeriodsPerYear, Storage, StudyName, TrialJobs, TrialProgress
from vbport.cli.parsing import without_none
from vbport.cli.returns_source import ReturnsSource
from vbport.errors import DataError, DataWarning, OptionError
from vbport.support.warning import warn

if TYPE_CHECKING:
    import pandas as pd

    from vbport.search.portfolios.payoffs import LinearPayoff
    from vbport.search.portfolios.risk import MonteCarloRisk

_SCENARIOS = "Scenarios and payoffs"

Upper = Annotated[float, flag(None, "The maximum weight of each asset.")]
Budget = Annotated[
    str, flag(None, "The sum of the weights; 0,1 allows cash, which earns nothing.", metavar="N|LOW,HIGH")
]
Plot = Annotated[Path | None, flag(OUTPUT, "Draw the result as PNG, SVG or PDF.")]


@dataclass(frozen=True)
class ScenarioFlags:
    """How the scenarios are made, what is held in them, and the tail that measures their risk."""

    tail: Annotated[float, flag(None, "The tail probability: 0.05 gives the 95% CVaR.")] = 0.05
    scenarios: Annotated[
        str, flag(_SCENARIOS, "history, or predictive: draws from a fitted VBPortfolio.")
    ] = "history"
    n_scenarios: Annotated[
        int | None, flag(_SCENARIOS, "Scenarios to draw. Default: the history as it is, or 10,000.")
    ] = None
    horizon: Annotated[
        int, flag(_SCENARIOS, "Periods in a scenario. Every return and risk is over this horizon.")
    ] = 1
    payoff: Annotated[
        str, flag(_SCENARIOS, "stocks, calls (held to expiry) or delta-gamma (sold halfway to it).")
    ] = "stocks"
    strike: Annotated[
        float | None, flag(_SCENARIOS, "The calls' strike, as a share of today's price. Default: 1.")
    ] = None
    risk_free: Annotated[
        float | None, flag(_SCENARIOS, "The annual rate that prices the calls. Default: 0.")
    ] = None
    periods_per_year: PeriodsPerYear = None


@dataclass(frozen=True)
class ScenarioSearchFlags:
    """The flags that are passed unchanged to the Bayesian optimisation."""

    batch_size: Annotated[int | None, flag(SEARCH, "Trials to propose together.")] = None
    storage: Storage = None
    study_name: StudyName = None
    n_jobs: TrialJobs = 1
    progress: TrialProgress = True
    random_state: Annotated[int, flag(SEARCH, "The seed of the scenarios and the search.")] = 0


def check_search_flags(flags: ScenarioSearchFlags, n_evaluations: int | None) -> None:
    """Refuse what the search would, before the scenarios are made and any exact solution is found."""
    from vbport.support.options import check_count, check_jobs

    for name, count in without_none(n_evaluations=n_evaluations, batch_size=flags.batch_size).items():
        check_count(name, count)
    check_jobs(flags.n_jobs)
    check_count("random_state", flags.random_state, at_least=0)
    check_storage(flags.storage)


def check_storage(storage: str | None) -> None:
    """Refuse a study's file that cannot be written, or the lack of the extra that stores it."""
    if storage is not None:
        from vbport.search.studies.optuna_storage import sqlite_path

        sqlite_path(storage)


def load_risk(
    source: ReturnsSource, flags: ScenarioFlags, random_state: int, plot: Path | None
) -> MonteCarloRisk:
    """Return the scenario risk model that the flags describe. `plot` is checked first, to fail early."""
    import pandas as pd

    from vbport.data.history import check_returns
    from vbport.report.style import check_picture_path
    from vbport.search.portfolios.risk import MAX_SCENARIOS, MonteCarloRisk
    from vbport.support.options import check_choice, check_count, check_number

    check_choice("--scenarios", flags.scenarios, ("history", "predictive"))
    check_choice("--payoff", flags.payoff, ("stocks", "calls", "delta-gamma"))
    check_count("--horizon", flags.horizon, at_most=10_000)
    check_number("tail", flags.tail, above=0, below=1)
    if flags.n_scenarios is not None:
        check_count("n_scenarios", flags.n_scenarios, at_least=2, at_most=MAX_SCENARIOS)
    if plot is not None:
        check_picture_path(plot)
    history = check_returns(source.load().returns, periods_per_year=flags.periods_per_year, check_scale=False)
    returns = pd.DataFrame(history.values, history.index, history.assets[history.investable])
    payoff = _make_payoff(flags, returns, history.periods_per_year)
    if flags.scenarios == "history":
        scenarios = _complete_rows(returns)
    else:
        scenarios = _fit_default_model(returns, history.periods_per_year)
    return MonteCarloRisk(
        scenarios,
        payoff,
        tail=flags.tail,
        n_scenarios=flags.n_scenarios,
        horizon=flags.horizon,
        random_state=random_state,
    )


def search_options(flags: ScenarioSearchFlags, risk: MonteCarloRisk) -> dict[str, Any]:
    """Return the search's keywords, with a fingerprint that stops a study resuming on other scenarios.

    The fingerprint is stored with the study, so its format must not change.
    """
    numbers = risk.instrument_returns().to_numpy().astype("<f4").tobytes()
    fingerprint = f"scenarios {hashlib.sha256(numbers).hexdigest()[:16]}, tail {risk.tail!r}"
    return vars(flags) | {"fingerprint": fingerprint, "noisy": False}


def describe_scenarios(flags: ScenarioFlags, risk: MonteCarloRisk) -> str:
    """Return two sentences on the scenarios' number, origin and horizon."""
    count = len(risk.instrument_returns())
    origin = "the history" if flags.scenarios == "history" else "the predictive distribution"
    instruments = "assets" if flags.payoff == "stocks" else "calls"
    horizon = "one period" if flags.horizon == 1 else f"{flags.horizon} periods"
    return (
        f"{len(risk.assets)} {instruments}, {count:,} scenarios from {origin}, worst {100 * risk.tail:g}%. "
        f"Returns and risks are over {horizon} of the data."
    )


def _complete_rows(returns: pd.DataFrame) -> pd.DataFrame:
    """Return the rows in which every asset has a return, with a warning if any are dropped."""
    complete = returns.dropna()
    if len(complete) < len(returns):
        cause = f"{returns.count().idxmin()!r} has only {len(complete):,} of {len(returns):,} returns"
        remedy = "Drop that asset, or use --scenarios predictive, which learns from every row."
        if len(complete) < 2:
            raise DataError(f"{cause}. {remedy}")
        warn(f"{cause}, so only those rows are scenarios. {remedy}", DataWarning)
    return complete


def _fit_default_model(returns: pd.DataFrame, periods_per_year: float | None) -> Any:
    from vbport import VBPortfolio
    from vbport.numerics.uncompiled import require_compiled_kernels

    require_compiled_kernels()  # A seeded search rests on this fit.
    return VBPortfolio(periods_per_year=periods_per_year, check_scale=False).fit(returns)


def _make_payoff(flags: ScenarioFlags, returns: pd.DataFrame, periods_per_year: float | None) -> LinearPayoff:
    """Return the instruments of --payoff. Calls are priced at each asset's historical volatility."""
    from vbport.data.frequency import require_periods_per_year
    from vbport.search.portfolios.payoffs import Calls, DeltaGammaCalls, Stocks

    pricing = without_none(strike=flags.strike, risk_free=flags.risk_free)
    if flags.payoff == "stocks":
        if pricing:
            raise OptionError("--strike and --risk-free are for calls. Add --payoff calls or delta-gamma.")
        return Stocks()
    periods = require_periods_per_year(periods_per_year, "pricing a call")
    volatility = returns.std() * periods**0.5
    years = flags.horizon / periods
    if flags.payoff == "calls":
        return Calls(volatility, maturity=years, **pricing)
    return DeltaGammaCalls(volatility, maturity=2 * years, elapsed=years, **pricing)
