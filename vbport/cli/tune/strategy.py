"""`vbport tune` for one of our strategies: from the command's options to `tune_strategy`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from vbport import Constraints
from vbport.cli import inputs, strategies
from vbport.cli.flags import Frictions, Goal
from vbport.cli.loading import load_volumes
from vbport.cli.output import note
from vbport.cli.terms import costs_over, goal_options, name_of
from vbport.cli.tune.text import parse_space
from vbport.data.frequency import infer_periods_per_year, require_periods_per_year
from vbport.errors import OptionError
from vbport.mandates.requirements import trading_needs
from vbport.search.tuning.strategy import StrategyTuneResult, tune_strategy
from vbport.support.options import check_choice, check_number


def tune_our_strategy(
    given: Mapping[str, Any], space: dict[str, Any], search: Mapping[str, Any]
) -> StrategyTuneResult:
    """`given` holds every option of the command, and `search` those of them that `tune` takes."""
    name = check_choice("--strategy", given["strategy"], strategies.STRATEGIES)
    own = {"constraints": Constraints()} | goal_options(Goal(mandate=given["mandate"]), timeless=True)
    if given["risk_aversion"] is not None:
        own["risk_aversion"] = check_number("--risk-aversion", given["risk_aversion"], above=0)
    if given["cost"] is not None and "cost" in own:
        own["cost"] = costs_over(own["cost"], Frictions(cost=repr(given["cost"])), given["source"])
    returns = given["source"].load().returns

    options = {option: given[option] for option in ("window", "expanding", "periods_per_year", "folds")}
    options["rebalance"] = strategies.count_or_calendar(given["rebalance"])
    options["unseen"] = int(given["unseen"]) if given["unseen"].is_integer() else given["unseen"]
    options["risk_free"] = own.pop("risk_free", 0.0)
    if given["risk_free"] is not None:
        options["risk_free"] = strategies.rate_or_series(given["risk_free"], given["source"].frequency)
    if (cost := own.get("cost", given["cost"])) is not None:
        options["cost"] = cost
    needs = trading_needs(own.get("cost"), own["constraints"])
    volumes = load_volumes(Frictions(volumes=given["volumes"]), given["source"], needs)
    options |= inputs.given(volumes=volumes, capital=given["capital"])
    space = space or _usual_space(name, own, returns, given["periods_per_year"])
    strategy = strategies.make_strategy(name, own, given["random_state"])
    return tune_strategy(returns, strategy, space, **options, **search)


def _usual_space(
    name: str, own: Mapping[str, Any], returns: pd.DataFrame, year: float | None
) -> dict[str, Any]:
    """What the user has fixed, by an option or a mandate, is left alone."""
    params = []
    is_utility = name not in strategies.OWN_OBJECTIVE and name_of(own.get("objective")) == "utility"
    if is_utility and not {"risk_aversion", "target_volatility"} & own.keys():
        params.append("risk_aversion=1.0:30.0:log")
    # The cap must leave room for a whole portfolio from the start, before other assets are listed.
    listed = int(returns.head().notna().any().sum())
    if name != "equal" and listed > 1 and repr(own["constraints"]) == repr(Constraints()):
        params.append(f"upper={1.5 / listed:.2g}:1.0:log")
    if name == "gw":
        year = infer_periods_per_year(returns.index) if year is None else year
        year = check_number("periods_per_year", require_periods_per_year(year, "a backtest"), above=0)
        params.append(f"half_life={year:.1f}:{40 * year:.1f}:log")
    if name == "egm":
        params.append("n_components=1:3")
    if not params:
        raise OptionError(f"{name} has no usual parameter to tune here. Name one: --param rebalance=1:12.")
    note(f"Searching --param {' --param '.join(params)}")
    return parse_space(params)
