"""The layout of a projection's HTML report."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import pandas as pd

from vbport.report.formatting import TableColumn
from vbport.report.html import (
    collapsible_table,
    container,
    element,
    list_notes,
    picture,
    table,
    write_document,
)
from vbport.report.projection_plot import plot_fan
from vbport.report.projection_text import (
    PERCENTILES,
    SAFE_CHANCE,
    ProjectionSummary,
    describe_projection,
    format_chance,
    format_money,
)

_ASSETS_IN_VIEW = 15
_ASSUMPTIONS = {
    "expected_return": TableColumn("Expected return"),
    "uncertainty": TableColumn("Give or take"),
    "volatility": TableColumn("Volatility"),
    "growth": TableColumn("Compounds to"),
}


def write_projection_page(
    path: Path, title: str, summary: ProjectionSummary, lower: ProjectionSummary, notes: Sequence[str]
) -> None:
    """Write the report. `lower` is the same projection with returns two points lower."""
    findings = container("div", (element("p", text) for text in describe_projection(summary)), "finding")
    fan = picture(plot_fan(summary, lower.table["median"]), "The range of wealth in each year")
    parts = chain(
        [element("h1", title), findings],
        list_notes("Notes on this projection", notes),
        [fan],
        _lower_returns(summary, lower),
        _by_year(summary),
        _assumptions(summary),
        [element("footer", "Made with vbport. These figures are estimates, and outcomes can be worse.")],
    )
    write_document(path, title, parts)


def _lower_returns(summary: ProjectionSummary, lower: ProjectionSummary) -> Iterator[str]:
    """Yield the section that compares the answers with those at lower returns."""
    answers = pd.DataFrame({"As assumed": _answers(summary), "Two points lower": _answers(lower)})
    yield element("h2", "If returns are two points lower")
    yield table(answers, "", {name: TableColumn(name, spec="") for name in answers})
    remark = "The same paths, with the expected return a year lower by two percentage points throughout."
    yield element("p", remark, "aside")


def _answers(summary: ProjectionSummary) -> dict[str, str]:
    """Return the main answers as text, by their headings."""
    end = summary.end
    answers = (
        {"Chance that the money lasts": format_chance(end["success"])} if summary.has_withdrawals else {}
    )
    return answers | {
        f"Safe withdrawal a year ({SAFE_CHANCE:.0%})": format_money(summary.safe_withdrawal),
        f"Median after {summary.horizon}": format_money(end["median"]),
        "Poor outcome (5%)": format_money(end["5%"]),
        "Good outcome (95%)": format_money(end["95%"]),
    }


def _by_year(summary: ProjectionSummary) -> Iterator[str]:
    """Yield the section with the table by year."""
    columns = {name: TableColumn(name.capitalize(), spec=summary.money_spec) for name in PERCENTILES}
    if summary.has_deposits or summary.has_withdrawals:
        columns = {"flow": TableColumn(summary.flow_heading.capitalize(), spec=summary.money_spec)} | columns
    if summary.has_withdrawals:
        columns["success"] = TableColumn("Money lasts")
    yield element("h2", "Year by year")
    yield table(summary.table, "Year", columns)
    remark = (
        f"Percentiles of wealth at the end of each year, {summary.money_terms}, over {summary.paths:,} paths."
    )
    yield element("p", remark, "aside")


def _assumptions(summary: ProjectionSummary) -> Iterator[str]:
    """Yield the section on the returns and the weights of each stage."""
    stages = [f"After year {year:.3g}" if year else "From now" for year in summary.assumptions.index]
    weights = summary.basis.weights.set_axis(stages).T
    weights = weights.iloc[(-weights.abs().max(axis=1)).to_numpy().argsort(kind="stable")]
    yield element("h2", "What was assumed")
    yield table(summary.assumptions.set_axis(stages), "A year", _ASSUMPTIONS)
    if len(weights):
        yield from collapsible_table(
            weights, "Asset", {stage: TableColumn(stage) for stage in stages}, _ASSETS_IN_VIEW
        )
    remark = (
        "The weights are restored each month, and any rest is cash. Each path draws its own expected return "
        'once, and "give or take" is the standard deviation of that draw. Flows come at month ends.'
    )
    yield element("p", remark, "aside")
