"""`vbport pareto`: the Pareto front of expected return and risk."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from vbport.cli import scenarios
from vbport.cli.flag_groups import flag, with_flag_groups
from vbport.cli.flags import SEARCH
from vbport.cli.output import (
    Format,
    FormatOption,
    note,
    print_csv,
    print_json,
    print_table,
    write_files_first,
)
from vbport.cli.parsing import parse_interval
from vbport.cli.returns_source import ReturnsSource
from vbport.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

    from vbport.search.results import ParetoResult

Objectives = Annotated[str, flag(None, "Two or three of cvar, var, volatility and return.")]
Evaluations = Annotated[int, flag(SEARCH, "Portfolios to evaluate in all, stored ones included.")]

# The method of MonteCarloRisk for each objective.
_MEASURES = {"cvar": "cvar", "var": "var", "volatility": "volatility", "return": "expected_return"}
_MAX_ROWS = 20
_MAX_COLUMNS = 8


@with_flag_groups
def pareto(
    *,
    source: ReturnsSource,
    objectives: Objectives = "cvar,return",
    scenario_flags: scenarios.ScenarioFlags,
    upper: scenarios.Upper = 1.0,
    budget: scenarios.Budget = "1",
    n_evaluations: Evaluations = 100,
    search_flags: scenarios.ScenarioSearchFlags,
    plot: scenarios.Plot = None,
    output_format: FormatOption = Format.table,
) -> None:
    """Trace the Pareto front of expected return and risk, with the weights of each portfolio on it.

    vbport pareto prices.csv --objectives cvar,return --plot front.png
    """
    from vbport.search import Weights, pareto_front
    from vbport.support.options import check_choice

    names = [check_choice("--objectives", name.strip().lower(), _MEASURES) for name in objectives.split(",")]
    if len(set(names)) != len(names) or len(names) not in (2, 3):
        raise OptionError(f"`--objectives` is {objectives!r}. Give two or three, each once: cvar,return.")
    scenarios.check_search_flags(search_flags, n_evaluations)
    budget_range = parse_interval("budget", budget)
    risk = scenarios.load_risk(source, scenario_flags, search_flags.random_state, plot)
    result = pareto_front(
        {name: getattr(risk, _MEASURES[name]) for name in names},
        Weights(risk.assets, upper=upper, budget=budget_range),
        directions={name: "maximize" if name == "return" else "minimize" for name in names},
        n_evaluations=n_evaluations,
        **scenarios.search_options(search_flags, risk),
    )
    note(scenarios.describe_scenarios(scenario_flags, risk))
    with write_files_first((plot, result.plot)):
        if output_format is Format.json:
            print_json(_as_json(result))
        elif output_format is Format.csv:
            print_csv(_front_table(result))
        else:
            _print_tables(result)


def _as_json(result: ParetoResult) -> dict[str, object]:
    return {
        "front": [
            {"trial": trial, **values, "weights": result.points.loc[trial]}
            for trial, values in result.front.iterrows()
        ],
        "average_weights": result.average_point,
        "directions": result.directions,
        "reference": dict(zip(result.directions, result.reference, strict=True)),
        "hypervolume": result.hypervolume,
        "hypervolume_history": result.history.to_numpy(),
        "n_evaluations": result.n_evaluations,
    }


def _front_table(result: ParetoResult) -> pd.DataFrame:
    """Return a row for each portfolio on the front: its objectives, then its weights."""
    return result.trials.loc[result.front.index].drop(columns=["on_front", "state", "error"])


def _print_tables(result: ParetoResult) -> None:
    """Print evenly spaced portfolios of the front with their largest weights, and the average weights."""
    average = result.average_point.sort_values(ascending=False, kind="stable")
    held = average[average >= 5e-4]
    rows = _front_table(result)
    n_objectives = len(result.directions)
    largest = result.points.columns.get_indexer(held.index[:_MAX_COLUMNS])
    steps = min(len(rows), _MAX_ROWS)
    spaced = [round(step * (len(rows) - 1) / max(steps - 1, 1)) for step in range(steps)]
    shown = rows.iloc[spaced, [*range(n_objectives), *(n_objectives + largest)]]
    formats = {name: ".3%" if name in result.directions else ".1%" for name in shown.columns}
    title = f"{len(rows)} of {result.n_evaluations} portfolios are on the front."
    if steps < len(rows) or len(largest) < len(held):
        title += f" Here are {steps}, with their largest weights; --format csv has everything."
    print_table(shown, formats, title=title)
    print()
    print_table(held.rename_axis("asset").to_frame("average weight"), {"average weight": ".1%"})
