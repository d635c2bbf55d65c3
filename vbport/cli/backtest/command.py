"""`vbport backtest`: compare strategies out of sample, after costs."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

from vbport.cli import flags, inputs
from vbport.cli import strategies as shared
from vbport.cli.backtest.output import Outputs, print_capacity, print_result
from vbport.cli.inputs import flag, given
from vbport.cli.output import Format, FormatOption, check_outputs, files_first, note
from vbport.errors import OptionError, VbportWarning

_USUAL_STRATEGIES = "gw,equal,markowitz,ledoit-wolf,min-variance,egm"
_USUAL_COST = 0.001
_MANY_FOR_EGM = 500  # assets
_UNIVERSE, _RUNNING = "Listings and gaps", "Running"

Strategies = Annotated[
    str,
    flag(
        None,
        f"all, or some of {', '.join(shared.STRATEGIES)}; an objective, such as hrp or max-sharpe; or both, "
        "as in markowitz:min-cvar.",
        metavar="NAME,...",
    ),
]
Mixes = Annotated[list[str] | None, flag(None, "Add fixed weights. Repeatable.", metavar="A=0.6,B=0.4|FILE")]
Baseline = Annotated[str | None, flag(None, "The strategy to test against. Default: equal, or the last.")]
PlanCosts = Annotated[bool, flag(flags.COSTS, "Let the strategies weigh the costs.", "--plan-costs")]
Capitals = Annotated[
    str | None, flag(flags.COSTS, "Run the first strategy from each capital instead.", metavar="1e6,1e8,...")
]
Members = Annotated[Path | None, flag(_UNIVERSE, "What may be held when: spells, or a mask of 1 and 0.")]


@dataclass(frozen=True)
class Walk:
    """The flags that `walk_forward` takes as they are."""

    window: shared.Window = None
    expanding: shared.Expanding = False
    delay: Annotated[int, flag(None, "Periods from choosing the weights to trading.")] = 0
    periods_per_year: inputs.PeriodsPerYear = None
    min_history: Annotated[
        int | None, flag(_UNIVERSE, "Periods before a new asset may be held. Default: a window.")
    ] = None
    max_gap: Annotated[
        int | None, flag(_UNIVERSE, "Periods without a price before a sale. Default: 2 weeks.")
    ] = None
    check_risk: Annotated[bool, flag(flags.OUTPUT, "Test the risk forecasts too.", "--check-risk")] = False
    on_error: Annotated[str, flag(_RUNNING, "When a fit fails: raise, or hold and go on.")] = "raise"
    check_scale: flags.CheckScale = True
    n_jobs: Annotated[int, flag(_RUNNING, "Worker processes; -1 for every core.")] = 1
    progress: Annotated[bool, flag(_RUNNING, "Show a progress bar.")] = True


@inputs.with_groups
def backtest(
    *,
    source: inputs.Source,
    strategies: Strategies = _USUAL_STRATEGIES,
    mix: Mixes = None,
    baseline: Baseline = None,
    rebalance: shared.Rebalance = None,
    risk_free: shared.RiskFree = None,
    goal: flags.Goal,
    limits: flags.Limits,
    frictions: flags.Frictions,
    plan_costs: PlanCosts = False,
    capacity: Capitals = None,
    assumed: flags.Assumed,
    outside: flags.Outside,
    members: Members = None,
    walk: Walk,
    random_state: Annotated[int, flag(_RUNNING, "The seed of mcmc and egm.")] = 0,
    outputs: Outputs,
    output_format: FormatOption = Format.table,
) -> None:
    """Compare strategies out of sample and after costs, and test whether the differences could be luck.

    vbport backtest prices.csv --report report.html
    vbport backtest prices.csv --strategies gw,hrp,markowitz:max-sharpe --mix SPY=0.6,TLT=0.4
    vbport backtest prices/ --impact 1 --capital 1e8 --plan-costs
    """
    from vbport.backtest import walk_forward
    from vbport.cli import loading, terms
    from vbport.cli.assumed import load_assumed
    from vbport.cli.backtest.lineup import list_strategies, load_mixes, make_strategies
    from vbport.mandates.requirements import trading_needs

    loose = SimpleNamespace(mix=mix, risk_free=risk_free, members=members)
    read = (source, goal, limits, frictions, assumed, outside, loose)
    check_outputs(vars(outputs).values(), *read, picture=outputs.plot)
    options = terms.goal_options(goal, timeless=True, has_signals=bool(outside.signals))
    forecast = load_assumed(assumed, source)
    parts = list_strategies(strategies, baseline, bool(forecast))
    paid = terms.costs_over(options.get("cost", _USUAL_COST), frictions, source)
    if plan_costs or "cost" in options:
        options["cost"] = paid
    mandated_rate = options.pop("risk_free", 0.0)

    table, index = loading.split_index(source.load(), goal.benchmark_returns)
    returns, assets = table.returns, table.returns.columns
    options |= terms.asset_options(options, goal, limits, source, assets) | forecast
    options |= given(
        market=loading.load_market(outside.market, source, assets),
        information_coefficient=outside.information_coefficient,
    )
    lineup = make_strategies(parts, options, goal, source, random_state) | load_mixes(
        mix or [], source, assets
    )
    factors = loading.load_factors(outside.factors)
    settings: dict[str, Any] = vars(walk) | loading.load_outside(outside, source)
    settings |= {
        "rebalance": shared.count_or_calendar(rebalance),
        "cost": paid,
        "risk_free": mandated_rate
        if risk_free is None
        else shared.rate_or_series(risk_free, source.frequency),
        "risk_aversion": options.get("risk_aversion", 5.0),
        "volumes": loading.load_volumes(frictions, source, trading_needs(paid, options.get("constraints"))),
        "members": loading.load_members(members, source),
        "benchmark_returns": index,
        "factors": factors,
    }
    if capacity is not None:
        _refuse_beside_capacity(
            vars(outputs) | {"capital": frictions.capital, "mix": mix, "baseline": baseline}
        )
        _capacity(returns, next(iter(lineup.values())), capacity, settings, outputs.plot, output_format)
        return
    if "egm" in lineup and len(lineup) > 1 and len(assets) >= _MANY_FOR_EGM:
        note(f"egm takes most of the time with {len(assets):,} assets. --strategies can leave it out.")
    with warnings.catch_warnings(action="ignore", category=VbportWarning):  # They are among the notes.
        result = walk_forward(returns, lineup, capital=frictions.capital, **settings)
    with outputs.written_first(result, baseline, f"Backtest: {source.title}"):
        print_result(result, baseline or result.settings.baseline, output_format, factors)


def _refuse_beside_capacity(others: dict[str, Any]) -> None:
    for name in given(**others).keys() - {"plot"}:
        raise OptionError(
            f"{inputs.spelt(name)} is for one backtest, and --capacity runs many. Leave one out."
        )


def _capacity(
    returns: Any,
    strategy: Any,
    capitals: str,
    settings: dict[str, Any],
    plot: Path | None,
    output_format: Format,
) -> None:
    from vbport.backtest import capacity
    from vbport.mandates.requirements import trading_needs

    if not trading_needs(settings["cost"], strategy.constraints):
        raise OptionError("none of the costs depends on the capital. Add --impact 1, or --per-order.")
    found = capacity(
        returns, strategy, inputs.parse_numbers("--capacity", capitals, "1e6,1e7,1e8"), **settings
    )
    with files_first((plot, found.plot)):
        print_capacity(found, output_format)
