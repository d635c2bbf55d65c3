"""The layout of an allocation's HTML report, and of its short table for a notebook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from vbport.report import allocation_text, stress_text
from vbport.report.account_page import account_findings, account_sections
from vbport.report.account_text import OrderSummary
from vbport.report.allocation_text import (
    INTERVAL_PROB,
    TAIL,
    AllocationSummary,
    LimitCosts,
    RiskByHorizon,
)
from vbport.report.formatting import ATTRIBUTION, TableColumn, format_count
from vbport.report.html import (
    bar_cells,
    collapsible_table,
    container,
    definition_list,
    element,
    list_notes,
    table,
    write_document,
)

# The rows that a table shows before the others are collapsed or summed.
_WEIGHTS_IN_VIEW = 25
_RISKS_IN_VIEW = 12
_ASSETS_IN_A_NOTEBOOK = 10
_WEIGHTS = {
    "weight": TableColumn("Weight"),
    "lower": TableColumn(f"{INTERVAL_PROB:.0%} from"),
    "upper": TableColumn("to"),
    "prob_held": TableColumn("Chance held", spec=".0%"),
    "held": TableColumn("Held now"),
    "benchmark": TableColumn("Benchmark"),
    "replica": TableColumn("Replicating portfolio"),
}
_ASSETS = {
    "risk_share": TableColumn("Share of risk"),
    "weight": TableColumn("Weight"),
    "expected_return": TableColumn("Expected return"),
    "volatility": TableColumn("Volatility"),
}
_ACTIVE = {
    "active_risk_share": TableColumn("Share of active risk"),
    "active_weight": TableColumn("Active weight", spec="+.2%"),
    "weight": TableColumn("Weight", spec=".2%"),
}
_FACTORS = {"risk_share": TableColumn("Share of risk"), "exposure": TableColumn("Exposure", spec=".3f")}
_RISKS = {
    "expected_return": TableColumn("Expected return", spec=".2%"),
    "volatility": TableColumn("Volatility", spec=".2%"),
    "value_at_risk": TableColumn(f"Value at risk {1 - TAIL:.0%}", spec=".2%"),
    "cvar": TableColumn(f"CVaR {1 - TAIL:.0%}", spec=".2%"),
}
_REPLAYS = {
    "return": TableColumn("Return", spec="+.1%"),
    "low": TableColumn("Low", spec="+.1%"),
    "high": TableColumn("High", spec="+.1%"),
    "worst": TableColumn("Worst", spec="+.1%"),
    "estimated": TableColumn("Estimated", spec=".0%"),
    "start": TableColumn("From", spec=""),
    "end": TableColumn("To", spec=""),
}
_SIGNALS = {
    "information_coefficient": TableColumn("Information coefficient", spec=".3f"),
    "std_error": TableColumn("Standard error", spec=".3f"),
    "half_life": TableColumn("Half-life, in periods", spec=",.1f"),
}


@dataclass(frozen=True)
class AllocationPage:
    """Everything that an allocation's report shows."""

    title: str
    allocation: AllocationSummary
    intervals: pd.DataFrame | str  # or why there are none
    factor_risk: pd.DataFrame | None
    risks: RiskByHorizon
    replays: pd.DataFrame | None  # of past crises
    limits: LimitCosts
    signals: pd.DataFrame
    exposures: pd.DataFrame | None
    orders: OrderSummary | None
    notes: Sequence[str]
    plan: pd.DataFrame | None = None  # assets × stages, if there are several


def write_page(page: AllocationPage, path: Path) -> None:
    """Write the report, section by section."""
    sections = (
        _findings,
        _orders,
        _weights,
        _plan,
        _active_risk_contributions,
        _risk_contributions,
        _risk_forecast,
        _replays,
        _limits,
        _signals,
        _exposures,
        _glossary,
    )
    write_document(path, page.title, (part for section in sections for part in section(page)))


def short_table(allocation: AllocationSummary) -> str:
    """Return the HTML that a notebook shows: a few sentences, and the largest positions."""
    assets = allocation.assets
    held = _largest_first(assets[assets["weight"] != 0], "weight")
    shown = _sum_remaining_rows(held, _ASSETS_IN_A_NOTEBOOK)
    columns = {name: _ASSETS[name] for name in ("weight", "risk_share", "expected_return", "volatility")}
    text = f"{allocation.strategy}. {_describe_portfolio(allocation)}"
    return container("div", [element("p", text), table(shown, "Asset", columns)])


def _describe_portfolio(allocation: AllocationSummary) -> str:
    holdings = allocation_text.describe_holdings(allocation)
    return f"{holdings} {allocation_text.describe_expected_performance(allocation)}"


def _findings(page: AllocationPage) -> Iterator[str]:
    """Yield the title, the summary in words, and the notes."""
    loss = allocation_text.describe_loss(
        page.risks, page.risks.table.index[-1], page.orders and page.orders.wealth
    )
    if not page.risks.is_calibrated:
        loss += " That is unchecked against history, and may be too low."
    findings = [
        allocation_text.describe_method(page.allocation),
        _describe_portfolio(page.allocation),
        loss,
        allocation_text.describe_limits(page.limits),
    ]
    if page.orders is not None:
        findings += account_findings(page.orders)
    yield element("h1", page.title)
    yield container("div", (element("p", text) for text in findings), "finding")
    yield from list_notes("Notes on this allocation", page.notes)


def _weights(page: AllocationPage) -> Iterator[str]:
    """Yield the section on the weights, with their intervals where there are any."""
    yield element("h2", "Weights")
    assets = page.allocation.assets
    if isinstance(page.intervals, str):
        remark = f"The weights have no intervals here: {page.intervals}."
    else:
        assets = assets.assign(**{name: values.to_numpy() for name, values in page.intervals.items()})
        remark = (
            f"The dot is the weight. The band holds the best weight in {INTERVAL_PROB:.0%} of the model's "
            "draws of what the true returns and risks might be, so a wide one means that the data do not "
            "settle it."
        )
    is_listed = assets.filter(["weight", "lower", "upper", "held"]).abs().max(axis=1).to_numpy() > 0
    shown = _largest_first(assets[is_listed], "weight")
    columns = {name: column for name, column in _WEIGHTS.items() if name in shown}
    if len(shown) > 100:
        columns = {
            name: column._replace(spec=column.spec.replace("1", "2")) for name, column in columns.items()
        }
    if len(shown):
        top = shown.iloc[:_WEIGHTS_IN_VIEW]
        bars = bar_cells(top["weight"], top.get("lower"), top.get("upper"))
        yield from collapsible_table(shown, "Asset", columns, _WEIGHTS_IN_VIEW, bars)
    cash = page.allocation.cash
    if abs(cash) > 5e-4:
        remark = f"{'Cash' if cash > 0 else 'A loan'} is {abs(cash):.1%} of wealth. {remark}"
    if len(shown) < len(assets):
        remark += f" Not listed: {format_count(len(assets) - len(shown), 'asset')} at 0."
    yield element("p", remark, "aside")


def _active_risk_contributions(page: AllocationPage) -> Iterator[str]:
    """Yield the section on each asset's share of the active variance, if there is a benchmark."""
    assets = page.allocation.assets
    if "active_weight" not in assets or not assets["active_weight"].any():
        return
    yield element("h2", "Where the risk against the benchmark comes from")
    shown = _largest_first(assets[assets["active_weight"].abs() > 0], "active_risk_share")
    bars = bar_cells(shown["active_risk_share"].iloc[:_RISKS_IN_VIEW])
    yield from collapsible_table(shown, "Asset", _ACTIVE, _RISKS_IN_VIEW, bars)
    remark = "The shares are of the tracking error's square. Holding less than the benchmark is a risk too."
    if "replica" in assets:
        remark += " The rest is the part of the index that these assets cannot replicate."
    yield element("p", remark, "aside")


def _plan(page: AllocationPage) -> Iterator[str]:
    """Yield the section on the plan, if there are several stages."""
    if page.plan is not None:
        from vbport.report.plan_section import plan_section

        yield from plan_section(page.plan, page.allocation.assets.get("held"))


def _risk_contributions(page: AllocationPage) -> Iterator[str]:
    """Yield the section on each factor's and each asset's share of the variance."""
    assets = page.allocation.assets
    held = assets[assets["weight"] != 0]
    if held.empty:
        return
    yield element("h2", "Where the risk comes from")
    if page.factor_risk is not None:
        factors = _largest_first(page.factor_risk, "risk_share")
        bars = bar_cells(factors["risk_share"].iloc[:_RISKS_IN_VIEW])
        yield from collapsible_table(factors, "Factor", _FACTORS, _RISKS_IN_VIEW, bars)
    shown = _sum_remaining_rows(_largest_first(held, "risk_share"), _RISKS_IN_VIEW)
    yield table(shown, "Asset", _ASSETS, bar_cells(shown["risk_share"][shown["volatility"].notna()]))
    remark = (
        "The shares are of the portfolio's variance, and a hedge has a negative one. Each asset's return "
        f"and volatility are for {page.allocation.time_unit}."
    )
    yield element("p", remark, "aside")


def _risk_forecast(page: AllocationPage) -> Iterator[str]:
    """Yield the section on the volatility, value at risk and CVaR over each horizon."""
    risks = page.risks
    horizons = risks.table.index
    yield element("h2", "What could be lost")
    text = allocation_text.describe_loss(risks, horizons[0], page.orders and page.orders.wealth)
    if risks.tracking_error is not None:
        text += (
            f" Over the next {horizons[-1]}, the return will typically differ from the benchmark's by "
            f"{risks.tracking_error:.1%}."
        )
    yield element("p", text)
    yield table(risks.table.set_axis(horizons.str.capitalize()), "Over the next", _RISKS)
    if risks.is_calibrated:
        remark = (
            "Unlike the model's own volatility above, this forecast allows for today's level of volatility, "
            "for heavy tails, and for the optimism of weights fitted to the past. It is before costs."
        )
    else:
        remark = (
            "These figures are the model's own, before costs, and are not checked against history. Such "
            "figures tend to be too low."
        )
    yield element("p", remark, "aside")


def _replays(page: AllocationPage) -> Iterator[str]:
    """Yield the section on past crises, if the history has dates."""
    if page.replays is None:
        return
    shown = stress_text.shown_replays(page.replays)
    yield element("h2", "Stress tests")
    yield element("p", stress_text.describe_replays(page.replays, page.orders and page.orders.wealth))
    yield table(shown, "Scenario", {name: column for name, column in _REPLAYS.items() if name in shown})
    remark = "Weights that were fitted to this history are flattered by it."
    yield element("p", f"{stress_text.remark_on_replays(page.replays)} {remark}", "aside")


def _limits(page: AllocationPage) -> Iterator[str]:
    """Yield the section on the binding limits and their costs, and on the limits that do not bind."""
    limits = page.limits
    binds = limits.table["binds"].astype(bool)
    binding = limits.table[binds]
    binding = binding.iloc[np.argsort(binding.index == "Budget", kind="stable")]
    slack = limits.table[~binds]
    yield element("h2", "Which limits bind, and what they cost")
    if binding.empty:
        yield element("p", allocation_text.describe_limits(limits))
    else:
        columns = {
            "cost": TableColumn("Cost", spec=limits.spec),
            "standing": TableColumn("Where it stands", spec=""),
            "expected_return": TableColumn("Change in return", spec="+.2%"),
            "volatility": TableColumn("Change in volatility", spec="+.2%"),
        }
        remarks = [f" ({remark})" if remark else "" for remark in binding["remark"]]
        yield table(binding.assign(standing=binding["standing"] + remarks), "Limit", columns)
        remark = (
            f"The cost is in {limits.metric}. It is what the model expects to gain if that limit alone is "
            f"lifted and the weights are chosen again, with the changes in return and volatility "
            f"{page.allocation.time_unit} that would follow. Costs do not add up, and a limit also guards "
            "against errors in the model, which is not counted."
        )
        if not limits.is_exact:
            remark += " Some limits here are met by a search, so the costs are approximate."
        yield element("p", remark, "aside")
    if len(slack):
        columns = {"standing": TableColumn("Where it stands", spec="")}
        yield from collapsible_table(slack, "Not binding", columns, _RISKS_IN_VIEW)


def _signals(page: AllocationPage) -> Iterator[str]:
    """Yield the section on each signal's information coefficient, if there are signals."""
    if len(page.signals):
        yield element("h2", "Signals")
        yield table(page.signals, "Signal", {name: _SIGNALS[name] for name in page.signals})
        remark = (
            "The correlation between a score and the return that follows, as it was used. One within two "
            "standard errors of 0 could be luck."
        )
        yield element("p", remark, "aside")


def _exposures(page: AllocationPage) -> Iterator[str]:
    """Yield the section on the regression on factors, if they were given."""
    if page.exposures is not None:
        yield element("h2", "Exposure to factors")
        yield table(page.exposures, "Factor", ATTRIBUTION)
        remark = (
            "The past returns of these weights, regressed on the factors. Alpha is yearly, and is flattered "
            "where the weights were chosen on the same past."
        )
        yield element("p", remark, "aside")


def _orders(page: AllocationPage) -> Iterator[str]:
    """Yield the sections on the orders, if an account was given."""
    if page.orders is not None:
        yield from account_sections(page.orders)


def _glossary(page: AllocationPage) -> Iterator[str]:
    """Yield the definitions of the terms that the page uses, and the footer."""
    terms = {
        "Volatility": "The standard deviation of the return.",
        "Value at risk": f"The loss that is exceeded with a chance of {TAIL:.0%}.",
        "CVaR": "The mean loss when it is exceeded.",
        "Budget": "The limit on the sum of the weights. Without it, the portfolio may hold cash or borrow.",
    }
    if page.limits.metric.startswith("certainty"):
        terms["Certainty equivalent"] = "The sure return that is worth as much as the portfolio, after costs."
    if page.limits.metric.startswith("charge"):
        terms["Charge"] = (
            "Variance times half the risk aversion, which prices it as a return, plus any costs."
        )
    yield element("h2", "Terms")
    yield definition_list(terms)
    yield element("footer", "Made with vbport. These figures are estimates, and losses can be larger.")


def _largest_first(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    return frame.iloc[np.argsort(-frame[column].abs().round(12).to_numpy(), kind="stable")]


def _sum_remaining_rows(assets: pd.DataFrame, shown: int) -> pd.DataFrame:
    """Return the first `shown` rows, and one that adds up the others' weights and shares of risk."""
    if len(assets) <= shown + 1:
        return assets
    rest = assets.iloc[shown:][["weight", "risk_share"]].sum().to_frame(f"{len(assets) - shown:,} others").T
    return pd.concat([assets.iloc[:shown].set_axis(assets.index[:shown].map(str)), rest])
