"""`vbport consistency`: compare the variational weights with MCMC's, on given or simulated returns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from vbport.cli import flags
from vbport.cli.flag_groups import flag, table_flag, with_flag_groups
from vbport.cli.output import (
    Format,
    FormatOption,
    check_outputs,
    note,
    print_csv,
    print_json,
    print_table,
    write_files_first,
)
from vbport.cli.parsing import as_flag, without_none
from vbport.cli.returns_source import READER_OPTIONS, ReturnsSource
from vbport.errors import OptionError

_SIMULATED = "Experiments"
_WITH_RETURNS = "With returns"
_EXPERIMENTS = (
    "weights (the default): distance from MCMC as the history grows. limit: the large-sample limit. "
    "inner: too few inner iterations. rate: both solvers' convergence. gap: by assets and risk aversion."
)
_SUMMARY = """
The weights are {distance:.2g} apart in Euclidean distance, and MCMC's own error is about {mcmc_error:.2g}.
By the draws, the variational weights give up {loss_bp:.2g} basis points a year.
The variational fit reports {volatility_ratio:.1%} of their volatility.
R-hat is at most {r_hat:.3f}, and the effective sample size is at least {ess:,.0f}."""


@dataclass(frozen=True)
class ExperimentFlags:
    """The experiment to run when no returns are given."""

    experiment: Annotated[str | None, flag(_SIMULATED, _EXPERIMENTS)] = None
    repetitions: Annotated[int | None, flag(_SIMULATED, "Data sets for each row. Default: 10 to 50.")] = None


@dataclass(frozen=True)
class ComparedFitFlags:
    """The strategy that both methods fit to the given returns."""

    model: Annotated[str | None, flag(_WITH_RETURNS, "gw (the default), ar or gp.")] = None
    risk_aversion: Annotated[float | None, table_flag(_WITH_RETURNS, "risk_aversion")] = None
    mandate: Annotated[Path | None, flag(_WITH_RETURNS, "A TOML file of constraints, costs and views.")] = (
        None
    )
    periods_per_year: flags.PeriodsPerYear = None


@dataclass(frozen=True)
class SamplingFlags:
    """The options of the Gibbs sampler."""

    draws: Annotated[int | None, flag(None, "Draws from each of 4 chains. Default: 2,000 or 2,500.")] = None
    random_state: Annotated[int, flag(None, "The seed of the data and the chains.")] = 0
    n_jobs: Annotated[int, flag(None, "Workers; -1 for every core.")] = 1
    progress: Annotated[bool, flag(None, "Show a progress bar.")] = True


@with_flag_groups
def consistency(
    source: ReturnsSource,
    experiment_flags: ExperimentFlags,
    fit_flags: ComparedFitFlags,
    sampling: SamplingFlags,
    plot: Annotated[Path | None, flag(flags.OUTPUT, "Draw the result as PNG, SVG or PDF.")] = None,
    output_format: FormatOption = Format.table,
) -> None:
    """Check the variational weights against MCMC: on your returns, or with none on simulated ones.

    vbport consistency prices.csv
    vbport consistency --experiment weights --plot weights.png
    """
    check_outputs([plot], [source, fit_flags], picture=plot)
    if source.is_given:
        _refuse_given(vars(experiment_flags), "is for simulated returns. Leave it out, or the returns")
        _compare_on_returns(source, fit_flags, sampling, plot, output_format)
    else:
        reader_flags = {name: getattr(source, name) for name in READER_OPTIONS}
        reader_flags |= vars(source.currency_flags)
        _refuse_given(vars(fit_flags) | reader_flags, "is for your own returns. Add FILE or --example")
        options = vars(sampling) | {"repetitions": experiment_flags.repetitions}
        _run_experiment(experiment_flags.experiment or "weights", options, plot, output_format)


def _refuse_given(values: dict[str, Any], reason: str) -> None:
    """Refuse the first of these flags that was given."""
    for name, value in values.items():
        if value is not None:
            raise OptionError(f"{as_flag(name)} {reason}.")


def _run_experiment(name: str, options: dict[str, Any], plot: Path | None, output_format: Format) -> None:
    """Run an experiment on simulated returns, and print its table."""
    from vbport.consistency.experiments import run_experiment
    from vbport.report.consistency_plots import plot_panels
    from vbport.report.style import save_figure

    title, table, panels = run_experiment(name, **options)
    flat = table.reset_index(list(range(1, table.index.nlevels)))
    has_unsolved = bool(table["no_solution"].any())
    if has_unsolved:
        note("no_solution counts the repetitions with no variational solution. The means leave them out.")
    with write_files_first((plot, lambda path: save_figure(plot_panels(panels, has_unsolved), path))):
        if output_format is Format.json:
            print_json({"experiment": name, "title": title, "rows": table.reset_index().to_dict("records")})
        elif output_format is Format.csv:
            print_csv(flat)
        else:
            print_table(flat, dict.fromkeys(table.select_dtypes(float), ".3g"), title=title)


def _compare_on_returns(
    source: ReturnsSource,
    fit_flags: ComparedFitFlags,
    sampling: SamplingFlags,
    plot: Path | None,
    output_format: Format,
) -> None:
    """Fit the given returns by both methods, and print the two sets of weights."""
    from vbport.cli.allocate.model import make_model
    from vbport.cli.builder import StrategyBuilder
    from vbport.consistency.agreement import compare_methods
    from vbport.report.consistency_plots import plot_weight_pairs
    from vbport.report.style import save_figure

    given: dict[str, Any] = {"mandate": fit_flags.mandate, "risk_aversion": fit_flags.risk_aversion}
    builder = StrategyBuilder(flags.StrategyFlags(flags.ObjectiveFlags(**given)), source)
    table, _ = builder.load_returns()
    options = builder.options
    for name in ("objective", "calibrate"):
        if options.pop(name, None):
            note(f"The mandate's `{name}` is left out: the methods are compared on their own utility.")
    options["model"] = make_model(fit_flags.model or "gw")
    options |= without_none(periods_per_year=fit_flags.periods_per_year)
    weights, agreement = compare_methods(table.returns, options, without_none(**vars(sampling)))
    pairs = weights[["variational", "mcmc"]].set_axis(["Variational", "MCMC"], axis=1)
    with write_files_first((plot, lambda path: save_figure(plot_weight_pairs(pairs), path))):
        if output_format is Format.json:
            print_json({"weights": weights, **agreement})
        elif output_format is Format.csv:
            print_csv(weights)
        else:
            print_table(weights, dict.fromkeys(weights, "z.1%"), title="Weights")
            print(_SUMMARY.format(**agreement))
