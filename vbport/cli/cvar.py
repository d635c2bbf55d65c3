"""`vbport cvar`: the minimum-CVaR weights, subject to a minimum expected return."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from vbport.cli import scenarios
from vbport.cli.flag_groups import flag, with_flag_groups
from vbport.cli.flags import SEARCH
from vbport.cli.output import (
    Format,
    FormatOption,
    cash_weight,
    note,
    print_csv,
    print_json,
    print_table,
    write_files_first,
)
from vbport.cli.parsing import as_flag, parse_interval, without_none
from vbport.cli.returns_source import ReturnsSource
from vbport.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

    from vbport.search.portfolios.risk import MonteCarloRisk

MinReturn = Annotated[
    float | None,
    flag(None, "The minimum expected return over one horizon: 0.01 is 1%. Default: that of equal weights."),
]
Method = Annotated[
    str | None,
    flag(
        SEARCH,
        "exact, cw-ei, acw-ei, 2s-acw-ei, kb-acw-ei or 2s-kb-acw-ei. "
        "Default: exact, or 2s-acw-ei if an option asks for a search.",
    ),
]
Evaluations = Annotated[int | None, flag(SEARCH, "Evaluations of the risk in all. Default: 120.")]
Band = Annotated[float | None, flag(SEARCH, "How far above --min-return to aim, as a share of it: 0.1.")]


@with_flag_groups
def cvar(
    *,
    source: ReturnsSource,
    min_return: MinReturn = None,
    scenario_flags: scenarios.ScenarioFlags,
    upper: scenarios.Upper = 1.0,
    budget: scenarios.Budget = "0,1",
    method: Method = None,
    n_evaluations: Evaluations = None,
    band: Band = None,
    search_flags: scenarios.ScenarioSearchFlags,
    plot: scenarios.Plot = None,
    output_format: FormatOption = Format.table,
) -> None:
    """Find the minimum-CVaR weights for a minimum expected return: exactly, or by Bayesian optimisation.

    vbport cvar prices.csv --min-return 0.0005 --upper 0.3
    """
    from vbport.search import Weights, minimize_cvar, minimize_linear_cvar
    from vbport.support.options import check_number

    search_only = without_none(
        n_evaluations=n_evaluations,
        band=band,
        batch_size=search_flags.batch_size,
        storage=search_flags.storage,
        study_name=search_flags.study_name,
    )
    method = _choose_method(method, list(search_only))
    tail = scenario_flags.tail
    limits: dict[str, Any] = {"upper": upper, "budget": parse_interval("budget", budget)}
    scenarios.check_search_flags(search_flags, n_evaluations)
    if band is not None:
        check_number("band", band, above=0)
    risk = scenarios.load_risk(source, scenario_flags, search_flags.random_state, plot)
    if min_return is None:
        equal = min(Weights(risk.assets, **limits).budget[1] / len(risk.assets), upper)
        min_return = risk.expected_return([equal] * len(risk.assets))
    description = scenarios.describe_scenarios(scenario_flags, risk)
    note(f"{description} The minimum expected return is {min_return:.3%}.")
    exact = minimize_linear_cvar(risk.instrument_returns(), min_return, tail=tail, **limits)
    searched = None
    if method != "exact":
        settings = limits | search_only | scenarios.search_options(search_flags, risk)
        searched = minimize_cvar(
            risk.cvar, risk.expected_return, risk.assets, min_return, method=method, **settings
        )
    weights = (searched or exact).best_x
    summary = {
        "method": method,
        "weights": weights,
        **_measures(risk, weights),
        "min_return": min_return,
        "tail": tail,
        "horizon": scenario_flags.horizon,
        "exact_cvar": exact.best_value,
        "n_evaluations": searched.n_evaluations if searched else 0,
        "n_cheap_evaluations": searched.n_cheap_evaluations if searched else 0,
    }

    def save_plot(path: Path) -> None:
        from vbport.report.search_plots import plot_tail
        from vbport.report.style import save_figure

        if searched:
            figure = searched.plot(optimum=exact.best_value)
        else:
            figure = plot_tail(risk.portfolio_returns(weights), exact.var, exact.best_value, weights)
        save_figure(figure, path)

    if searched:
        note(
            f"Evaluations: {searched.n_evaluations} of the risk, "
            f"{searched.n_cheap_evaluations} of the return."
        )
    with write_files_first((plot, save_plot)):
        if output_format is Format.json:
            print_json(summary)
        elif output_format is Format.csv:
            print_csv(weights.rename_axis("asset").to_frame("weight"))
        else:
            _print_tables(risk, {method: weights, "exact": exact.best_x})


def _choose_method(method: str | None, search_flags_given: list[str]) -> str:
    """Return the checked --method. The default is exact, unless a flag of the search is given."""
    from vbport.search.constrained.methods import METHODS
    from vbport.support.options import check_choice

    if method is None:
        return "2s-acw-ei" if search_flags_given else "exact"
    method = check_choice("--method", method.lower(), ("exact", *METHODS))
    if method == "exact" and search_flags_given:
        raise OptionError(
            f"{as_flag(search_flags_given[0])} is for a search. Drop it, or drop --method exact."
        )
    return method


def _measures(risk: MonteCarloRisk, weights: pd.Series) -> dict[str, float]:
    """Return a portfolio's cash weight, expected return, VaR and CVaR."""
    return {
        "cash": cash_weight(weights),
        "expected_return": risk.expected_return(weights),
        "var": risk.var(weights),
        "cvar": risk.cvar(weights),
    }


def _print_tables(risk: MonteCarloRisk, portfolios: dict[str, pd.Series]) -> None:
    """Print the portfolios side by side: their weights, and then their return and risk."""
    import pandas as pd

    weights = pd.DataFrame(portfolios).sort_values(list(portfolios), ascending=False).rename_axis("asset")
    held = weights[weights.max(axis=1) >= 5e-5]
    measures = pd.DataFrame({name: _measures(risk, each) for name, each in portfolios.items()})
    print_table(held, dict.fromkeys(portfolios, ".2%"))
    if len(held) < len(weights):
        print(f"Not held: {len(weights) - len(held)} of {len(weights)}.")
    print()
    titles = ["cash", "expected return", "VaR", "CVaR"]
    print_table(measures.set_axis(titles), dict.fromkeys(portfolios, ".3%"))
