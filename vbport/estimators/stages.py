"""The option `stages`: the objective and the horizon that it sets, and the table of a fit's plan."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.errors import DataWarning, OptionError
from vbport.estimators.records import Fit
from vbport.forecasts.signals import SignalOptions
from vbport.mandates.custom_terms import keywords_of
from vbport.objectives.base import Objective
from vbport.objectives.planning import PlanDecision, PlannedUtility
from vbport.objectives.utility import MaxUtility
from vbport.support.options import check_option
from vbport.support.warning import warn

_MAX_STAGES = 100
_REMEDY = "Leave it out, or give `horizon` in place of `stages`."


def plan_stages(strategy: Any, objective: Objective) -> tuple[Objective, int]:
    """Return the objective and the horizon of a strategy with `stages`. The horizon is the first stage."""
    stages = check_option("stages", strategy.stages)
    if type(objective) is not MaxUtility:
        owner = type(objective if strategy.objective is not None else strategy).__name__
        raise OptionError(
            f"`stages` plans for expected utility, which adds up over periods, and {owner} has another "
            "objective. Use the default objective, or give `horizon` in place of `stages`."
        )
    if len(stages) > _MAX_STAGES:
        raise OptionError(
            f"there are {len(stages):,} `stages`. Give at most {_MAX_STAGES}, with the later ones longer, "
            "such as [1, 4, 16]."
        )
    _check_horizon(strategy, stages[0])
    if len(stages) == 1:
        return objective, stages[0]
    if getattr(strategy, "taxes", None) is not None:
        raise OptionError(f"`taxes` depends on the lots of every earlier trade, so it has no plan. {_REMEDY}")
    functions = {"penalty": strategy.penalty, "custom": getattr(strategy.constraints, "custom", None)}
    for option, function in functions.items():
        if callable(function) and "holdings" in keywords_of(function):
            raise OptionError(
                f"`{option}` asks for `holdings`, which later stages do not yet know. {_REMEDY}"
            )
    return PlannedUtility(stages, strategy.constraints), stages[0]


def _check_horizon(strategy: Any, first_stage: int) -> None:
    """Refuse a `horizon` other than the first stage. A backtest sets it to its rebalance interval."""
    if strategy.horizon is None or strategy.horizon == first_stage:
        return
    if strategy._backtest is None:
        raise OptionError(
            f"`horizon` is {strategy.horizon!r} and the first of `stages` is {first_stage}, but both are the "
            "periods until the next trade. Leave out `horizon`."
        )
    warn(
        f"the first of `stages` is {first_stage}, but the next trade comes after {strategy.horizon} periods, "
        f"by the backtest's `rebalance` or the strategy's `horizon`. Start `stages` with {strategy.horizon}.",
        DataWarning,
    )


def refuse_several_stages(stages: Any, forecast: str) -> None:
    """Refuse a plan for a `forecast`, in words, whose utility its mean and covariance do not capture."""
    if stages is not None and len(check_option("stages", stages)) > 1:
        raise OptionError(
            f"a plan of several `stages` uses a mean and a covariance, and would ignore the tails of "
            f"{forecast}. Give `horizon` in place of `stages`, or give those moments to ForecastPortfolio."
        )


def signal_options(strategy: Any) -> SignalOptions:
    """Return the options of a strategy that takes signals."""
    stages = None if strategy.stages is None else check_option("stages", strategy.stages)
    return SignalOptions(strategy.information_coefficient, strategy.signal_half_life, stages)


def plan_table(fit: Fit[Any]) -> pd.DataFrame:
    """Return the weights of each stage (stages × assets), numbered from 1. Without a plan there is one."""
    decision = fit.decision
    history = fit.history
    plan = decision.plan if isinstance(decision, PlanDecision) else decision.weights[None]
    weights = np.zeros((len(plan), len(history.assets)))
    weights[:, history.investable] = plan
    return pd.DataFrame(weights, pd.RangeIndex(1, len(plan) + 1, name="stage"), history.assets)


def plan_by_period(fit: Fit[Any]) -> pd.DataFrame | None:
    """Return the plan as assets × stages, headed by their periods, or None if the fit has one stage."""
    objective = fit.task.objective
    if not isinstance(objective, PlannedUtility):
        return None
    titles = []
    first = 1
    for periods in objective.stages:
        last = first + periods - 1
        titles.append(f"period {first}" if periods == 1 else f"periods {first} to {last}")
        first = last + 1
    return plan_table(fit).set_axis(titles).T
