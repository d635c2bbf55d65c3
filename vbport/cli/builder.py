"""`StrategyBuilder`: the one route from a mandate file and flags to strategies, for every command."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from vbport.cli import data_files
from vbport.cli.flag_groups import generated_flags
from vbport.cli.flags import StrategyFlags
from vbport.cli.mandate_flags import flag_values, merge_constraints, merge_costs
from vbport.cli.output import note
from vbport.cli.parsing import as_flag, parse_counts, parse_number_by_name, without_none
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.strategies import (
    BAYESIAN_STRATEGIES,
    FIXED_OBJECTIVE_STRATEGIES,
    GIVEN,
    StrategyName,
    make_strategy,
)
from vbport.cli.user_forecast import empty_history, load_draws, load_user_forecast
from vbport.data.reading.returns import ReturnsTable
from vbport.errors import OptionError
from vbport.estimators.mandate_file import read_strategy_options
from vbport.mandates.requirements import trading_needs
from vbport.objectives.base import Objective
from vbport.objectives.names import OBJECTIVES, make_objective, objective_name, objectives_taking
from vbport.support.option_table import OPTIONS, OptionSection
from vbport.support.options import check_choice, check_option, list_names

# The default of `walk_forward`.
_BACKTEST_COST = 0.001


class StrategyBuilder:
    """Collects a strategy's options from the mandate file and the flags, which override it.

    The constructor reads what does not depend on the assets, so that a mistake is reported early. Then call
    `load_returns`, which adds the rest, and `build`.

    Parameters
    ----------
    for_backtest : whether the strategies are fitted on past dates, where the mandate's views do not apply
    plan_costs : whether costs that only the flags give are optimised for, as well as paid

    Attributes
    ----------
    options : the estimators' keywords, and `market`. Each estimator is given those that it takes.
    user_forecast : the keywords of `ForecastPortfolio`, which are empty if the user gives no forecast
    cost : the transaction and holding costs that are paid
    table : the returns and prices, after `load_returns`
    """

    table: ReturnsTable

    def __init__(
        self,
        flags: StrategyFlags,
        source: ReturnsSource,
        *,
        for_backtest: bool = False,
        plan_costs: bool = True,
    ) -> None:
        self.flags = flags
        self.source = source
        self.options = self._read_mandate(for_backtest)
        self._apply_strategy_flags(for_backtest)
        self.user_forecast = self._load_user_forecast()
        default_cost = _BACKTEST_COST if for_backtest else 0.0
        self.cost = merge_costs(self.options.get("cost", default_cost), flags.costs, source)
        if plan_costs or "cost" in self.options:
            self.options["cost"] = self.cost

    def load_returns(self, *, optional: bool = False) -> tuple[ReturnsTable, pd.Series | None]:
        """Return the assets' returns and the benchmark index's, and read the options that name assets.

        If returns are `optional`, the user's forecast may name the assets in their place.
        """
        flags = self.flags
        if optional and self.user_forecast and not self.source.is_given:
            table = empty_history(self.user_forecast)
        else:
            table = self.source.load()
        table, benchmark_returns = data_files.split_benchmark_returns(
            table, flags.objective.benchmark_returns
        )
        self.table = table
        assets = table.returns.columns
        self.options |= without_none(
            constraints=merge_constraints(
                self.options.get("constraints"), flags.constraints, self.source, assets
            ),
            benchmark=data_files.load_weights(flags.objective.benchmark, self.source, assets),
            market=data_files.load_market_caps(flags.exogenous.market, self.source, assets),
        )
        return table, benchmark_returns

    def load_volumes(self, *, required: bool = False) -> pd.DataFrame | None:
        """Return --volumes; or the price files' volumes, if `required` or needed by a cost or limit."""
        needed = required or "volumes" in trading_needs(self.cost, self.options.get("constraints"))
        return data_files.load_volumes(self.flags.costs.volumes, self.source, needed=needed)

    def build(
        self, names: Mapping[str, StrategyName], random_state: int, *, shared_flags: Collection[str] = ()
    ) -> dict[str, Any]:
        """Return an unfitted strategy for each name.

        An objective in a name replaces --objective and the mandate's. A flag that no objective takes is
        refused, unless it is among `shared_flags`, for which the command has another use.
        """
        estimators = {name.estimator for name in names.values()}
        if GIVEN in estimators and not self.user_forecast:
            raise OptionError(f"the strategy {GIVEN!r} is your own forecast. Add --mean or --covariance.")
        objectives = self._choose_objectives(names)
        if "market" in self.options and estimators.isdisjoint(BAYESIAN_STRATEGIES):
            raise OptionError(
                f"--market is the prior of {', '.join(BAYESIAN_STRATEGIES)}. Choose one of those strategies."
            )
        self._check_objective_flags(objectives.values(), shared_flags)
        changes = flag_values(OptionSection.OBJECTIVE, self.flags.objective, self.source)
        strategies = {}
        for label, name in names.items():
            objective = _with_options(objectives.get(label), changes)
            options = self.options | self.user_forecast | {"objective": objective}
            strategies[label] = make_strategy(name.estimator, options, random_state)
        return strategies

    def _load_user_forecast(self) -> dict[str, Any]:
        """Return the user's figures or draws. --scenarios is one of its two words, or a file of draws."""
        scenarios = self.flags.objective.scenarios
        if scenarios is not None:
            if (
                scenarios not in OPTIONS["scenarios"].range["choices"]
                and Path(scenarios).expanduser().exists()
            ):
                return load_draws(Path(scenarios), self.flags.forecast)
            if Path(scenarios).suffix:
                raise OptionError(
                    f"there is no file {scenarios!r}. Give history, predictive or a file of draws."
                )
            self.options["scenarios"] = check_option("scenarios", scenarios)
        return load_user_forecast(self.flags.forecast, self.source)

    def _read_mandate(self, for_backtest: bool) -> dict[str, Any]:
        """Return the mandate file's options, without those that cannot apply to this run."""
        path = self.flags.objective.mandate
        options = {} if path is None else read_strategy_options(path)
        for option in ("information_coefficient", "signal_half_life"):
            if not self.flags.exogenous.signals and options.pop(option, None) is not None:
                note(f"The mandate's {option} is left out, since there are no signals.")
        if for_backtest and options.pop("views", None):
            note("The mandate's views are left out: in a backtest, today's views would be look-ahead bias.")
        return options

    def _apply_strategy_flags(self, for_backtest: bool) -> None:
        """Set the options that are neither constraints nor costs, and name no assets."""
        values = flag_values(OptionSection.STRATEGY, self.flags.objective, self.source)
        values |= without_none(information_coefficient=self.flags.exogenous.information_coefficient)
        if self.flags.objective.stages is not None:
            values["stages"] = parse_counts("stages", self.flags.objective.stages)
        half_life = self.flags.exogenous.signal_half_life
        if half_life is not None:
            if not self.flags.exogenous.signals:
                raise OptionError(
                    "--signal-half-life is for signals, and there are none. Add --signals FILE."
                )
            values["signal_half_life"] = parse_number_by_name("signal_half_life", half_life)
        # A backtest can use both, since the risk aversion also scores its certainty equivalent.
        if "risk_aversion" in values and not for_backtest:
            if "target_volatility" in values:
                raise OptionError("--target-volatility chooses the risk aversion. Leave out --risk-aversion.")
            self.options.pop("target_volatility", None)
        if "objective" in values:
            name = check_choice("--objective", values.pop("objective"), OBJECTIVES)
            self.options["objective"] = self._objective_named(name)
        for option, value in values.items():
            self.options[option] = check_option(option, value)
        risk_free = self.flags.objective.risk_free
        if risk_free is not None:
            self.options["risk_free"] = data_files.load_risk_free(risk_free, self.source.frequency)

    def _objective_named(self, name: str | None) -> Objective | None:
        """Return the current objective if `name` is its name or None, and otherwise a new one."""
        current = self.options.get("objective")
        if name is None or name == objective_name(current):
            return current
        return make_objective(name)

    def _choose_objectives(self, names: Mapping[str, StrategyName]) -> dict[str, Objective | None]:
        """Return the objective of each strategy that takes one."""
        objectives = {
            label: self._objective_named(name.objective)
            for label, name in names.items()
            if name.estimator not in FIXED_OBJECTIVE_STRATEGIES
        }
        is_used = any(objective is self.options.get("objective") for objective in objectives.values())
        if vars(self.flags.objective)["objective"] is not None and not is_used:
            raise OptionError(
                "each strategy has its own objective. Leave out --objective, or use one such as gw."
            )
        return objectives

    def _check_objective_flags(
        self, objectives: Collection[Objective | None], exempt: Collection[str]
    ) -> None:
        """Refuse a flag that sets an option which none of the objectives has."""
        chosen = {objective_name(objective) for objective in objectives}
        for field_name, option in generated_flags(OptionSection.OBJECTIVE).items():
            if getattr(self.flags.objective, field_name) is None or field_name in exempt:
                continue
            accepting = objectives_taking(option.name)
            if chosen.isdisjoint(accepting):
                raise OptionError(
                    f"{as_flag(field_name)} is for {list_names(accepting, 10)}. Add one as --objective."
                )


def _with_options(objective: Objective | None, changes: Mapping[str, Any]) -> Objective | None:
    """Return the objective with those of `changes` that it takes."""
    name = objective_name(objective)
    accepted = OBJECTIVES[name].options
    if changes.keys().isdisjoint(accepted):
        return objective
    options = {option: changes.get(option, getattr(objective, option)) for option in accepted}
    return make_objective(name, **options)
