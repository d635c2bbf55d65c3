"""Tuning one of the named strategies: its default search space, and the call of `tune_strategy`."""

import contextlib
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from vbport.cli.backtest.preparation import PreparedBacktest
from vbport.cli.output import note
from vbport.cli.strategies import FIXED_OBJECTIVE_STRATEGIES, GIVEN, StrategyName
from vbport.cli.tune.flags import StrategyTuningFlags
from vbport.cli.tune.space import parse_space
from vbport.data.frequency import infer_periods_per_year, require_periods_per_year
from vbport.errors import OptionError
from vbport.mandates.constraints import Constraints
from vbport.mandates.requirements import trading_needs
from vbport.objectives.names import objective_name
from vbport.search.spaces.space import SearchSpace
from vbport.search.tuning.folds import extreme_values
from vbport.search.tuning.strategy import StrategyTuneResult, tune_strategy
from vbport.search.tuning.strategy_factory import StrategyFactory
from vbport.support.options import check_number


def tune_named_strategy(
    name: StrategyName,
    backtest: PreparedBacktest,
    tuning: StrategyTuningFlags,
    space: dict[str, Any],
    search: Mapping[str, Any],
) -> StrategyTuneResult:
    """Tune the strategy over `space`, or over its default space if that is empty. `search` goes to `tune`."""
    returns, builder, settings = backtest
    if builder.user_forecast and name.estimator != GIVEN:
        raise OptionError(f"{name.estimator} does not use your own forecast. Add --strategy {GIVEN}.")
    # A stored study's fingerprint has `Constraints()` here, and not None.
    builder.options.setdefault("constraints", Constraints())
    (strategy,) = builder.build({tuning.strategy: name}, search["random_state"]).values()
    if not space:
        fixed = builder.options.keys()
        space = _default_space(name.estimator, strategy, fixed, returns, settings["periods_per_year"])
    if settings["volumes"] is None and _space_needs_volumes(strategy, space):
        settings = settings | {"volumes": builder.load_volumes(required=True)}
    unseen = int(tuning.unseen) if tuning.unseen.is_integer() else tuning.unseen
    return tune_strategy(returns, strategy, space, folds=tuning.folds, unseen=unseen, **settings, **search)


def _space_needs_volumes(strategy: Any, space: Mapping[str, Any]) -> bool:
    """Return whether a searched cost or constraint, such as `impact`, needs volumes."""
    dimensions = SearchSpace(space).dimensions
    candidates = StrategyFactory(strategy, dimensions)
    for name, dimension in dimensions.items():
        for value in extreme_values(dimension):
            with contextlib.suppress(OptionError):  # An invalid value fails its own trial.
                candidate = candidates.make({name: value})
                if "volumes" in trading_needs(candidate.cost, candidate.constraints):
                    return True
    return False


def _default_space(
    estimator: str,
    strategy: Any,
    fixed: Collection[str],
    returns: pd.DataFrame,
    periods_per_year: float | None,
) -> dict[str, Any]:
    """Return the space that is searched without --param. It leaves alone the options that are `fixed`."""
    params = []
    is_utility = (
        estimator not in FIXED_OBJECTIVE_STRATEGIES and objective_name(strategy.objective) == "utility"
    )
    if is_utility and "risk_aversion" not in fixed and "target_volatility" not in fixed:
        params.append("risk_aversion=1.0:30.0:log")
    # The cap must leave room for a whole portfolio from the start, before other assets are listed.
    n_listed = int(returns.head().notna().any().sum())
    if estimator != "equal" and n_listed > 1 and strategy.constraints == Constraints():
        params.append(f"upper={1.5 / n_listed:.2g}:1.0:log")
    if estimator == "gw":
        if periods_per_year is None:
            periods_per_year = require_periods_per_year(infer_periods_per_year(returns.index), "a backtest")
        year = check_number("periods_per_year", periods_per_year, above=0)
        params.append(f"half_life={year:.1f}:{40 * year:.1f}:log")
    if estimator == "egm":
        params.append("n_components=1:3")
    if not params:
        raise OptionError(
            f"{estimator} has no default parameter to tune here. Name one: --param rebalance=1:12."
        )
    note(f"Searching --param {' --param '.join(params)}")
    return parse_space(params)
