"""Printing the results of `vbport allocate` as tables, CSV or JSON."""

from typing import Any

import pandas as pd

from vbport.accounts.trade_list import TradeList
from vbport.cli.allocate.intervals import WeightUncertainty, describe_chains
from vbport.cli.allocate.results import AllocationResults
from vbport.cli.exposures import print_exposures
from vbport.cli.order_output import print_exchange_rates, print_tax, tax_as_json
from vbport.cli.output import Format, cash_weight, note, print_csv, print_json, print_table, print_text
from vbport.cli.parsing import without_none
from vbport.cli.tail_rows import note_few_tail_rows
from vbport.estimators.results import fit_of
from vbport.estimators.stages import plan_by_period
from vbport.objectives.frontier import Frontier
from vbport.objectives.names import objective_name
from vbport.report.account_text import describe_tax
from vbport.report.formatting import format_span

# With more assets than this, a table leaves out those that are neither held nor bought.
_LONG_TABLE = 30
_NOTABLE_RISK_SHARE = 0.005  # An underweight with this share of the active variance is shown all the same.
_NOTABLE_VOLATILITY = 0.001  # Two yearly volatilities that differ by more are explained.

# Each column's heading and format. Any other is shown under its own name, as a percentage.
_COLUMNS = {
    "expected_return": ("return", ".1%"),
    "risk_share": ("risk share", ".1%"),
    "active_weight": ("active", "+.1%"),
    "active_risk_share": ("active risk share", ".1%"),
    "observations": ("rows", ","),
    "sharpe": ("Sharpe", ".2f"),
    "tracking_error": ("tracking error", ".1%"),
    "prob_held": ("chance held", ".0%"),
    "information_coefficient": ("coefficient", ".3f"),
    "std_error": ("std error", ".3f"),
    "half_life": ("half-life", ",.1f"),
    "price": ("price", ",.8g"),
    "shares": ("held", ",.12g"),
    "order": ("order", "+,.12g"),
    "currency": ("in", ""),
    "value": ("value", "+,.2f"),
    "cost": ("cost", ",.2f"),
    "shares_after": ("after", ",.12g"),
    "weight_after": ("weight", ".1%"),
    "target_weight": ("target", ".1%"),
}


def print_allocation(result: AllocationResults, output_format: Format) -> None:
    """Print the results on standard output."""
    if output_format is Format.json:
        print_json(_as_json(result))
    elif output_format is Format.csv:
        print_csv(_as_one_table(result))
    else:
        _print_tables(result)


def note_diagnostics(fit: Any, verbose: bool) -> None:
    """Print a sampler's diagnostics and, if `verbose`, the solver's."""
    note_few_tail_rows([fit], fit.n_observations_.max(), fit.n_features_in_)
    if verbose:
        iterations = "1 iteration" if fit.n_iter_ == 1 else f"{fit.n_iter_} iterations"
        note(f"The solver took {iterations}; the optimality gap is {fit.optimality_gap_:.1g}.")
    if hasattr(fit, "diagnostics_"):
        note(describe_chains(fit))
    if verbose and fit.relaxation_gap_ > 0:
        note(
            "A limit on the number or the minimum size of positions was met by a heuristic. Without it the "
            f"objective would be better by {fit.relaxation_gap_ * fit.periods_per_year_:.3%} a year."
        )


def _print_tables(result: AllocationResults) -> None:
    """Print each part of the results, for a person to read."""
    if result.risk_forecast is not None:
        print_text(result.risk_forecast.describe() + _describe_horizon(result), end="\n\n")
    _print_assets(result)
    _print_performance(result)
    _print_plan(result.fit)
    if result.signal_strength is not None:
        print()
        _print_formatted(
            result.signal_strength, "Information coefficients: correlations with the next return"
        )
    if result.exposures is not None:
        print_exposures(result.exposures, "Exposures")
    if result.uncertainty is not None:
        _print_uncertainty(result.uncertainty)
    if result.trades is not None:
        _print_orders(result.trades)
    if result.orders is not None:
        print_exchange_rates(result.orders)
        print_tax(result.orders)
    if result.frontier is not None:
        _print_frontier(result.frontier)


def _describe_horizon(result: AllocationResults) -> str:
    """Return a line on how to forecast the risk over `horizon`, if only one period of it is forecast."""
    horizon = result.fit.horizon or 1
    if horizon == 1 or result.risk_forecast is None or result.risk_forecast.periods > 1:
        return ""
    span = format_span(horizon, result.fit.periods_per_year_)
    return f"\nFor the risk over your horizon of {span}, add --periods {horizon}."


def _as_json(result: AllocationResults) -> dict[str, Any]:
    """Return the document of --format json, whose keys docs/commands.md lists."""
    fit = result.fit
    trades = result.trades
    frontier = result.frontier
    uncertainty = result.uncertainty
    portfolio = {**fit.performance(), "cash": cash_weight(fit.weights_), "risk_aversion": fit.risk_aversion_}
    solver = ("converged", "n_iter", "optimality_gap", "relaxation_gap")
    document = {
        "weights": fit.weights_,
        "assets": result.assets,
        "portfolio": portfolio,
        "periods_per_year": fit.periods_per_year_,
        "record": fit.record(),
        **{name: getattr(fit, f"{name}_") for name in solver},
        **{name: getattr(fit, f"{name}_", None) for name in ("evidence", "hyperparameters")},
    }
    if hasattr(fit, "diagnostics_"):
        document |= {"diagnostics": fit.diagnostics_, "effective_draws": fit.effective_draws_}
    if uncertainty is not None:
        document |= {"prob": uncertainty.prob, "intervals": uncertainty.intervals, "risk": uncertainty.risk}
    document |= without_none(
        kept=result.kept,
        risk_forecast=None if result.risk_forecast is None else result.risk_forecast.as_json(),
        exposures=result.exposures,
        signal_strength=result.signal_strength,
        plan=None if fit.stages is None else [weights for _, weights in fit.plan_.iterrows()],
    )
    if trades is not None:
        document |= {
            "orders": trades.orders,
            "trades": trades.table,
            "cost": trades.cost,
            "cash": trades.cash,
        }
    if result.orders is not None:
        document |= tax_as_json(result.orders)
    if frontier is not None:
        document["frontier"] = [
            {"risk_aversion": aversion, **point, "weights": frontier.weights.loc[aversion]}
            for aversion, point in frontier.points.iterrows()
        ]
    return document


def _as_one_table(result: AllocationResults) -> pd.DataFrame:
    """Return the table of --format csv: the frontier, or else the assets with any intervals and orders."""
    if result.frontier is not None:
        return pd.concat([result.frontier.points, result.frontier.weights], axis=1)
    assets = result.assets if result.uncertainty is None else result.assets.join(result.uncertainty.intervals)
    if result.trades is None:
        return assets
    note(_describe_cash(result.trades))
    if result.orders is not None and result.orders.lots is not None:
        note(describe_tax(result.orders))
    orders = result.trades.table.drop(columns="target_weight")
    filled = orders.select_dtypes("number").reindex(assets.index, fill_value=0)
    return assets.join(filled.assign(**orders.filter(["price", "currency"])))


def _print_formatted(frame: pd.DataFrame, title: str) -> None:
    """Print a table with the headings and formats of `_COLUMNS`."""
    styles = [_COLUMNS.get(column, (column, ".1%")) for column in frame.columns]
    print_table(frame.set_axis([name for name, _ in styles], axis=1), dict(styles), title=title)


def _print_assets(result: AllocationResults) -> None:
    """Print the assets: the largest weight first, or with a benchmark the largest share of active risk."""
    is_active = "active_risk_share" in result.assets
    assets = result.assets.sort_values("weight", ascending=False, kind="stable")
    if is_active:
        assets = assets.sort_values("active_risk_share", key=abs, ascending=False, kind="stable")
        assets = assets.drop(columns="risk_share")
    shown = assets
    if len(assets) > _LONG_TABLE:
        is_shown = assets.filter(["weight", "held"]).any(axis=1)
        if is_active:
            is_shown |= assets["active_risk_share"].abs() >= _NOTABLE_RISK_SHARE
        shown = assets[is_shown]
    if not shown["observations"].any():
        shown = shown.drop(columns="observations")
    _print_formatted(shown, "Weights, with expected return and volatility a year")
    if len(shown) < len(assets):
        print(f"and {len(assets) - len(shown):,} assets at 0, which --format csv lists.")


def _print_performance(result: AllocationResults) -> None:
    """Print the portfolio's annual figures under the model, in one sentence."""
    fit = result.fit
    performance = fit.performance()
    cash = cash_weight(fit.weights_)
    parts = [
        f"expected return {performance['expected_return']:.1%}",
        f"volatility {performance['volatility']:.1%}",
        f"Sharpe {performance['sharpe']:.2f}",
    ]
    if "tracking_error" in performance:
        parts.append(f"tracking error {performance['tracking_error']:.1%}")
    if abs(cash) > 5e-4:
        parts.append(f"cash {cash:.1%}")
    if "held" in result.assets:
        parts.append(f"turnover {performance['turnover']:.1%}")
    name = objective_name(fit.objective)
    objective = f"at risk aversion {fit.risk_aversion_:.3g}" if name == "utility" else f"for {name}"
    print_text(f"Annual figures under the model, {objective}: {', '.join(parts)}.", before="\n")
    forecast = result.risk_forecast
    if forecast is None or not result.assets["observations"].any():
        return
    if abs(forecast.annualised("volatility") - performance["volatility"]) > _NOTABLE_VOLATILITY:
        print_text(
            "The weights were chosen with this volatility. The forecast at the top differs because it starts "
            "from recent volatility, and allows for estimation error."
        )


def _print_plan(fit: Any) -> None:
    """Print the weights of each stage, if there are several."""
    plan = plan_by_period(fit_of(fit))
    if plan is not None:
        held = plan[plan.any(axis=1).to_numpy()].sort_values(list(plan.columns), ascending=False)
        print()
        _print_formatted(held.rename_axis("asset"), "The plan: only its first stage is traded now")


def _print_uncertainty(uncertainty: WeightUncertainty) -> None:
    """Print the weights' credible intervals, and the predictive risk."""
    table = pd.concat([uncertainty.weights, uncertainty.intervals], axis=1).rename_axis("asset")
    shown = table.sort_values(["weight", "prob_held"], ascending=False, kind="stable")
    if len(table) > _LONG_TABLE:
        shown = shown[shown[["weight", "lower", "upper"]].any(axis=1)]
    print()
    _print_formatted(shown, f"{100 * uncertainty.prob:g}% credible intervals of the optimal weights")
    if len(shown) < len(table):
        print(f"and {len(table) - len(shown):,} assets whose whole interval is 0.")
    print(f"\n{uncertainty.describe_risk()}")


def _print_orders(trades: TradeList) -> None:
    print()
    if trades.orders.empty:
        print("No orders.")
    else:
        unit = " in whole shares" if (trades.orders % 1 == 0).all() else ""
        _print_formatted(trades.table.loc[trades.orders.index], f"Orders{unit}, sales first")
    print(f"\n{_describe_cash(trades)}")


def _print_frontier(frontier: Frontier) -> None:
    points = frontier.points.assign(assets=(frontier.weights != 0).sum(axis=1).astype(str))
    points = points.set_axis(pd.Index([f"{value:.3g}" for value in points.index], name="risk aversion"))
    print()
    _print_formatted(points, "Frontier; --format csv adds the weights")


def _describe_cash(trades: TradeList) -> str:
    return f"Costs come to {trades.cost:,.2f}, and {trades.cash:,.2f} is left in cash."
