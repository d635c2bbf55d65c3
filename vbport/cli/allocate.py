"""vbport allocate: weights from a history of returns."""

from typing import Annotated

import typer

from vbport.cli import inputs
from vbport.cli.output import Format, FormatOption, note, print_csv, print_json, print_table
from vbport.options import check_choice


def allocate(
    files: inputs.Files = None,
    example: inputs.Example = None,
    model: Annotated[str, typer.Option(help="gw (constant mean), ar (lags) or gp (drifting mean).")] = "gw",
    risk_aversion: inputs.RiskAversion = 5.0,
    periods_per_year: inputs.PeriodsPerYear = None,
    output: FormatOption = Format.table,
) -> None:
    """Choose portfolio weights."""
    from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart
    from vbport.portfolio import VBPortfolio

    models = {"gw": GaussianWishart, "ar": AutoRegressive, "gp": GaussianProcess}
    chosen = models[check_choice("model", model, models)]()
    returns = inputs.load_returns(files, example)
    fit = VBPortfolio(chosen, risk_aversion=risk_aversion, periods_per_year=periods_per_year).fit(returns)
    table = fit.summary()
    note(f"{len(returns):,} rows, {fit.n_iter_} iterations, optimality gap {fit.optimality_gap_:.1g}")
    if output is Format.json:
        print_json({"weights": fit.weights_, "assets": table})
    elif output is Format.csv:
        print_csv(table)
    else:
        print_table(table, dict.fromkeys(table.columns[:-1], ".1%"))
