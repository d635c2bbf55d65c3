"""The layout of a backtest's HTML report, and of its short table for a notebook."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vbport.report.backtest_text import BREACHES, COMPARISON, COSTS, METRICS, MONEY, RELATIVE, RISK_CHECK
from vbport.report.formatting import ATTRIBUTION, TableColumn, format_count, format_row_label
from vbport.report.html import (
    collapsible,
    collapsible_table,
    container,
    definition_list,
    element,
    heatmap_table,
    list_notes,
    picture,
    table,
    write_document,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_IN_VIEW = 15
_MAX_BREACHES_LISTED = 2000
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec", "Year")
_REGRETS = ("regret", "rescaled_regret")
_METRICS_IN_A_NOTEBOOK = ("annual_return", "volatility", "sharpe", "max_drawdown", "turnover")
_KEY_METRICS = ("annual_return", "volatility", "sharpe", "max_drawdown")  # first, so that a phone shows them
_CONCENTRATION = {
    "held": TableColumn("Assets held", spec=",.0f"),
    "largest": TableColumn("Largest position"),
    "top_ten": TableColumn("Ten largest"),
    "gross": TableColumn("All, long or short"),
}


@dataclass(frozen=True, kw_only=True)
class BacktestPage:
    """Everything that a backtest's report shows."""

    title: str
    findings: Mapping[str, str]  # from `describe_findings`
    notes: Sequence[str]
    strategies: Mapping[Hashable, str]
    risk_aversion: float
    time_unit: str  # what a period is called, such as "month"
    summary: pd.DataFrame  # strategies × metrics
    money: pd.DataFrame | None  # strategies × the columns of MONEY that apply; None without a capital
    benchmark: pd.DataFrame | None  # its own row of metrics
    baseline: Hashable
    comparison: pd.DataFrame | None
    yearly_returns: pd.DataFrame | None  # years × strategies, and the benchmark
    monthly_returns: Mapping[Hashable, pd.DataFrame]  # years × months and the year; the first is in view
    drawdowns: Mapping[Hashable, pd.DataFrame]
    costs: pd.DataFrame  # strategies × kinds
    breaches: pd.DataFrame  # by strategy: date, limit, value and bound
    worst_breaches: pd.DataFrame  # the same for the worst of each limit, with its count of rebalances
    risk_summary: pd.DataFrame | None
    attribution: Mapping[Hashable, pd.DataFrame]
    concentration: pd.DataFrame  # strategies × held, largest, top_ten and gross, on average
    latest_weights: pd.DataFrame  # assets × strategies
    latest_rebalance: Any
    best_asset: Hashable
    figures: Mapping[str, Mapping[str, Figure]]  # by section, then by what each shows


def write_page(page: BacktestPage, path: Path) -> None:
    """Write the report, section by section."""
    sections = (
        _findings,
        _money,
        _performance,
        _significance,
        _rolling,
        _drawdowns,
        _calendar_returns,
        _trading,
        _breaches,
        _risk_check,
        _attribution,
        _weights,
        _regret,
        _glossary,
    )
    write_document(path, page.title, (part for section in sections for part in section(page)))


def short_table(findings: Mapping[str, str], summary: pd.DataFrame) -> str:
    """Return the HTML that a notebook shows: what was run, the main metrics, and their significance."""
    columns = {key: METRICS[key] for key in _METRICS_IN_A_NOTEBOOK}
    columns |= {key: RELATIVE[key] for key in ("tracking_error", "information_ratio") if key in summary}
    closing = element("p", f"{findings['luck']} {findings['cash']}")
    return container("div", [element("p", findings["run"]), table(summary, "Strategy", columns), closing])


def _figures(page: BacktestPage, section: str) -> Iterator[str]:
    return (picture(figure, description) for description, figure in page.figures[section].items())


def _findings(page: BacktestPage) -> Iterator[str]:
    """Yield the title, the summary in words, and the notes."""
    yield element("h1", page.title)
    paragraphs = (("run", "ours"), ("winner",), ("luck", "cash"))
    texts = (" ".join(page.findings[key] for key in keys) for keys in paragraphs)
    yield container("div", (element("p", text) for text in texts), "finding")
    yield from list_notes("Notes on this run", page.notes)


def _money(page: BacktestPage) -> Iterator[str]:
    """Yield the section on the money in each account, if there was a capital."""
    if page.money is None:
        return
    yield element("h2", "Money")
    yield table(page.money, "Strategy", {key: column for key, column in MONEY.items() if key in page.money})
    if "money_weighted_return" in page.money:
        remark = (
            "The money-weighted return is the yearly rate at which what was paid in grew to the balance, "
            "after any estimated tax. The figures in the other sections leave out flows and tax."
        )
        yield element("p", remark, "aside")
    yield from _figures(page, "money")


def _performance(page: BacktestPage) -> Iterator[str]:
    """Yield the sections on the main metrics, and on those relative to the benchmark."""
    yield element("h2", "Performance")
    keys = dict.fromkeys([*_KEY_METRICS, *METRICS])
    columns = {key: METRICS[key] for key in keys if key not in (*_REGRETS, "turnover")}
    if page.money is not None:
        columns["wealth"] = columns["wealth"]._replace(title="Growth of 1")
    yield table(pd.concat([page.summary, page.benchmark]), "Strategy", columns)
    yield element("p", "After costs. The best of each column is marked. Terms are explained below.", "aside")
    yield from _figures(page, "performance")
    if page.benchmark is not None:
        yield element("h2", "Against the benchmark")
        yield table(page.summary, "Strategy", RELATIVE)
        yield element("p", "The benchmark pays no costs. Beta and alpha are of returns above cash.", "aside")


def _significance(page: BacktestPage) -> Iterator[str]:
    """Yield the section on the tests of the differences in Sharpe ratio."""
    yield element("h2", "Could it be luck?")
    if page.comparison is None:
        yield element("p", "A test needs at least two strategies and a longer record than this one.")
        return
    yield element("p", page.findings["luck"])
    yield from _figures(page, "significance")
    yield table(page.comparison, f"Against {page.baseline}", COMPARISON)
    caveat = (
        "A paired test of Sharpe ratios (Ledoit and Wolf, 2008) that allows for heavy tails and serial "
        "dependence. The intervals and adjusted p-values allow for the number of strategies shown here, but "
        "not for any that were tried and left out."
    )
    yield element("p", caveat, "aside")


def _rolling(page: BacktestPage) -> Iterator[str]:
    """Yield the section on the rolling metrics, if the backtest is long enough for them."""
    if page.figures["rolling"]:
        yield element("h2", "Was it steady?")
        yield from _figures(page, "rolling")


def _drawdowns(page: BacktestPage) -> Iterator[str]:
    """Yield the section on the drawdowns, with a table of each strategy's worst."""
    yield element("h2", "Drawdowns")
    yield from _figures(page, "drawdowns")
    tables = [each.set_axis([str(name)] * len(each)) for name, each in page.drawdowns.items() if len(each)]
    if not tables:
        return
    worst = pd.concat(tables)
    for key in ("start", "trough", "recovery"):
        worst[key] = ["not yet" if pd.isna(label) else format_row_label(label) for label in worst[key]]
    units = f"{page.time_unit.capitalize()}s"
    columns = {
        "depth": TableColumn("Depth"),
        "start": TableColumn("Began", spec=""),
        "periods": TableColumn(f"{units} below the peak", spec=",.0f"),
        "trough": TableColumn("Lowest", spec=""),
        "recovery": TableColumn("Recovered", spec=""),
        "periods_to_recover": TableColumn(f"{units} to recover", spec=",.0f"),
    }
    yield table(worst, "The worst of", columns)


def _calendar_returns(page: BacktestPage) -> Iterator[str]:
    """Yield the sections on the returns by year and by month, if the returns are dated."""
    if page.yearly_returns is None:
        return
    yield element("h2", "Returns by year")
    yield from _percent_table(page.yearly_returns.iloc[::-1], "Year")
    yield element("p", "The first and last years may be incomplete.", "aside")
    for order, (name, months) in enumerate(page.monthly_returns.items()):
        months = months.iloc[::-1].set_axis(_MONTHS, axis=1)
        if order:
            yield collapsible(f"Returns by month of {name}", [heatmap_table(months, "")])
            continue
        yield element("h2", f"Returns by month of {name}")
        yield heatmap_table(months.iloc[:_ROWS_IN_VIEW], "")
        earlier = months.iloc[_ROWS_IN_VIEW:]
        if len(earlier):
            yield collapsible(format_count(len(earlier), "earlier year"), [heatmap_table(earlier, "")])


def _trading(page: BacktestPage) -> Iterator[str]:
    """Yield the section on turnover and on each kind of cost that was paid."""
    yield element("h2", "Turnover and costs")
    paid = {key: column for key, column in COSTS.items() if key == "total" or page.costs[key].any()}
    frame = page.costs.assign(turnover=page.summary["turnover"].to_numpy())
    yield table(frame, "Strategy", {"turnover": METRICS["turnover"]} | paid)
    yield element(
        "p", "Costs are shares of wealth a year. A kind that is not listed was not charged.", "aside"
    )
    yield from _figures(page, "trading")


def _breaches(page: BacktestPage) -> Iterator[str]:
    """Yield the section on the limits that the traded portfolios breached, if there were any."""
    if page.breaches.empty:
        return
    yield element("h2", "Limits that were breached")
    worst = page.worst_breaches.assign(date=page.worst_breaches["date"].map(format_row_label))
    yield from collapsible_table(worst, "The worst of", BREACHES, _ROWS_IN_VIEW)
    remark = (
        "Measured just after each trade. A limit is breached where it is soft, where markets put it or a "
        "target out of reach, or where a trade was delayed, an order dropped or a fit failed."
    )
    yield element("p", remark, "aside")
    listed = page.breaches.iloc[:_MAX_BREACHES_LISTED]
    label = f"All {len(listed):,}, by date"
    if len(listed) < len(page.breaches):
        label = f"The first {len(listed):,} of {len(page.breaches):,}. The result's table has them all."
    columns = {key: column for key, column in BREACHES.items() if key in listed}
    yield collapsible(
        label, [table(listed.assign(date=listed["date"].map(format_row_label)), "Strategy", columns)]
    )


def _risk_check(page: BacktestPage) -> Iterator[str]:
    """Yield the section on the accuracy of the risk forecasts, if any were recorded."""
    if page.risk_summary is None:
        return
    yield element("h2", "Did the forecasts of risk come true?")
    yield table(page.risk_summary, "Strategy", RISK_CHECK)
    remark = (
        "Realised over forecast volatility should be near 1, and losses should pass the value at risk in 5% "
        f"and 1% of {page.time_unit}s. A p-value below 0.05 says that the rate is wrong (Kupiec), or that "
        "breaches come in runs (Christoffersen). All is before costs."
    )
    yield element("p", remark, "aside")
    yield from _figures(page, "risk")


def _attribution(page: BacktestPage) -> Iterator[str]:
    """Yield the section on each strategy's regression on factors, if there are factors."""
    if not page.attribution:
        return
    yield element("h2", "What the factors explain")
    for name, exposures in page.attribution.items():
        yield table(exposures, str(name), ATTRIBUTION)
    remark = (
        "Each strategy's returns above cash, after costs, regressed on the factors. Alpha is the yearly "
        "return that they leave unexplained. A coefficient within two standard errors of 0 could be luck."
    )
    yield element("p", remark, "aside")


def _weights(page: BacktestPage) -> Iterator[str]:
    """Yield the sections on the weights over time and at the last rebalance."""
    yield element("h2", "Weights")
    yield table(page.concentration, "On average", _CONCENTRATION)
    yield from _figures(page, "weights")
    if len(page.figures["weights"]) < len(page.concentration):
        yield element("p", "Weights that are spread too thinly to tell apart are not drawn.", "aside")
    yield element("h2", f"Weights at the last rebalance, {format_row_label(page.latest_rebalance)}")
    sizes = page.latest_weights.abs().sum(axis=1).to_numpy()
    largest_first = (-sizes).argsort(kind="stable")
    weights = page.latest_weights.iloc[largest_first[: (sizes >= 5e-5).sum()]]
    spec = ".2%" if len(weights) > 100 else ".1%"
    yield from _percent_table(weights.where(weights.abs() >= 5e-5), "Asset", spec)
    unheld = len(sizes) - len(weights)
    if unheld:
        yield element("p", f"Not listed: {format_count(unheld, 'asset')} that no strategy held.", "aside")


def _percent_table(frame: pd.DataFrame, index_title: str, spec: str = ".1%") -> Iterator[str]:
    """Return a collapsible table of every column of the frame, whose names may repeat, as percentages."""
    columns = {position: TableColumn(str(name), spec=spec) for position, name in enumerate(frame.columns)}
    return collapsible_table(frame.set_axis(list(columns), axis=1), index_title, columns, _ROWS_IN_VIEW)


def _regret(page: BacktestPage) -> Iterator[str]:
    """Yield the section on the regret against the best asset in hindsight."""
    yield element("h2", "Regret")
    yield element(
        "p",
        f"In hindsight the best single asset was {page.best_asset}. Regret is how far each strategy fell "
        "behind holding it alone, which nobody could have known to do.",
    )
    yield table(page.summary, "Strategy", {key: METRICS[key] for key in _REGRETS})
    yield from _figures(page, "regret")


def _glossary(page: BacktestPage) -> Iterator[str]:
    """Yield the descriptions of the strategies, the definitions of the terms, and the footer."""
    terms = {
        "The test": "At each rebalance a strategy saw only earlier returns. Weights drifted with prices in "
        "between. Every trade was charged, the first purchase included.",
        "Return a year": "Compound growth.",
        "Sharpe, Sortino": "Mean return above cash, over its volatility (Sharpe) or its downside deviation "
        "(Sortino). Both are yearly.",
        "Certainty equivalent": "The sure yearly return worth as much to an investor with exponential "
        f"utility and risk aversion {page.risk_aversion:g}.",
        "CVaR 95%": f"The mean loss in the worst 5% of single {page.time_unit}s.",
        "Beta": "How far the return moved, on average, for each point that the other's did.",
        "Turnover": "Purchases plus sales, as a multiple of wealth. Replacing the whole portfolio counts 2.",
        "Regret": "The best asset's final wealth less the strategy's. Rescaled, it is the sum of the "
        "differences in return, over their yearly volatility.",
    }
    if page.benchmark is not None:
        terms["Tracking error"] = "The yearly volatility of the return less the benchmark's."
        terms["Information ratio"] = "The yearly mean of that difference, over the tracking error."
    for heading, meanings in (("Strategies", page.strategies), ("Terms", terms)):
        yield element("h2", heading)
        yield definition_list(meanings)
    yield element(
        "footer", "Made with vbport. These results are simulated on past returns, and are no forecast."
    )
