"""What `vbport allocate` prints."""

from typing import Any

import pandas as pd

from vbport.accounts.account import TradeList
from vbport.cli.allocate.findings import Allocation
from vbport.cli.allocate.uncertainty import Uncertainty, describe_chains
from vbport.cli.inputs import given
from vbport.cli.outlook import print_exposures
from vbport.cli.output import Format, note, print_csv, print_json, print_table, print_text
from vbport.cli.terms import name_of
from vbport.objectives.frontier import Frontier

# With more assets than this, a table leaves out those that are neither held nor wanted.
_LONG_TABLE = 30

# Each column's heading and format. Any other is shown under its own name, as a percentage.
_COLUMNS = {
    "expected_return": ("return", ".1%"),
    "risk_share": ("risk share", ".1%"),
    "observations": ("rows", ","),
    "sharpe": ("Sharpe", ".2f"),
    "tracking_error": ("tracking error", ".1%"),
    "prob_held": ("chance held", ".0%"),
    "information_coefficient": ("coefficient", ".3f"),
    "std_error": ("std error", ".3f"),
    "price": ("price", ",.8g"),
    "shares": ("held", ",.12g"),
    "order": ("order", "+,"),
    "value": ("value", "+,.2f"),
    "cost": ("cost", ",.2f"),
    "shares_after": ("after", ",.12g"),
    "weight_after": ("weight", ".1%"),
    "target_weight": ("target", ".1%"),
}


def print_allocation(result: Allocation, output_format: Format, verbose: bool) -> None:
    fit = result.fit
    if verbose:
        iterations = f"{fit.n_iter_} iteration{'s' * (fit.n_iter_ != 1)}"
        note(f"The solver took {iterations}; the optimality gap is {fit.optimality_gap_:.1g}.")
    if hasattr(fit, "diagnostics_"):
        note(describe_chains(fit))
    if verbose and fit.relaxation_gap_ > 0:
        note(
            "A limit on the count or the least size of positions was met by a heuristic. Without it the "
            f"objective would be better by {fit.relaxation_gap_ * fit.periods_per_year_:.3%} a year."
        )
    if output_format is Format.json:
        print_json(_document(result))
    elif output_format is Format.csv:
        print_csv(_one_table(result))
    else:
        if result.outlook is not None:
            print_text(result.outlook.describe(), end="\n\n")
        _print_assets(result)
        if result.signals is not None:
            print()
            _show(result.signals, "What the signals are worth, as a correlation with the next return")
        if result.exposures is not None:
            print_exposures(result.exposures, "Exposures")
        if result.uncertainty is not None:
            _print_uncertainty(result.uncertainty)
        if result.trades is not None:
            _print_orders(result.trades)
        if result.frontier is not None:
            _print_frontier(result.frontier)


def _document(result: Allocation) -> dict[str, Any]:
    fit, assets, trades, frontier, uncertainty, kept, outlook, exposures, signals, _ = result
    portfolio = {**fit.performance(), "cash": _cash_weight(fit), "risk_aversion": fit.risk_aversion_}
    solver = ("converged", "n_iter", "optimality_gap", "relaxation_gap")
    document = {
        "weights": fit.weights_,
        "assets": assets,
        "portfolio": portfolio,
        "periods_per_year": fit.periods_per_year_,
        **{name: getattr(fit, f"{name}_") for name in solver},
        **{name: getattr(fit, f"{name}_", None) for name in ("evidence", "hyperparameters")},
    }
    if hasattr(fit, "diagnostics_"):
        document |= {"diagnostics": fit.diagnostics_, "effective_draws": fit.effective_draws_}
    if uncertainty is not None:
        document |= {"prob": uncertainty.prob, "intervals": uncertainty.intervals, "risk": uncertainty.risk}
    forecast = None if outlook is None else outlook.document()
    document |= given(kept=kept, risk_forecast=forecast, exposures=exposures, signal_strength=signals)
    if trades is not None:
        document |= {
            "orders": trades.orders,
            "trades": trades.table,
            "cost": trades.cost,
            "cash": trades.cash,
        }
    if frontier is not None:
        document["frontier"] = [
            {"risk_aversion": aversion, **point, "weights": frontier.weights.loc[aversion]}
            for aversion, point in frontier.points.iterrows()
        ]
    return document


def _one_table(result: Allocation) -> pd.DataFrame:
    if result.frontier is not None:
        return pd.concat([result.frontier.points, result.frontier.weights], axis=1)
    assets = result.assets if result.uncertainty is None else result.assets.join(result.uncertainty.intervals)
    if result.trades is None:
        return assets
    note(_describe_cash(result.trades))
    orders = result.trades.table.drop(columns="target_weight")
    filled = orders.reindex(assets.index, fill_value=0)
    return assets.join(filled.assign(price=orders["price"]))


def _show(frame: pd.DataFrame, title: str) -> None:
    styles = [_COLUMNS.get(column, (column, ".1%")) for column in frame.columns]
    print_table(frame.set_axis([name for name, _ in styles], axis=1), dict(styles), title=title)


def _print_assets(result: Allocation) -> None:
    fit, assets = result.fit, result.assets.sort_values("weight", ascending=False, kind="stable")
    shown = assets
    if len(assets) > _LONG_TABLE:
        shown = assets[assets.filter(["weight", "held"]).any(axis=1)]
    if not shown["observations"].any():
        shown = shown.drop(columns="observations")
    _show(shown, "Weights, with expected return and volatility a year")
    if len(shown) < len(assets):
        print(f"and {len(assets) - len(shown):,} assets at 0, which --format csv lists.")
    point = fit.performance()
    parts = [
        f"expected return {point['expected_return']:.1%}",
        f"volatility {point['volatility']:.1%}",
        f"Sharpe {point['sharpe']:.2f}",
        *([f"tracking error {point['tracking_error']:.1%}"] if "tracking_error" in point else []),
        *([f"cash {_cash_weight(fit):.1%}"] if abs(_cash_weight(fit)) > 5e-4 else []),
        *([f"turnover {point['turnover']:.1%}"] if "held" in assets else []),
    ]
    name = name_of(fit.objective)
    goal = f"at risk aversion {fit.risk_aversion_:.3g}" if name == "utility" else f"for {name}"
    print_text(f"By the model, a year, {goal}: {', '.join(parts)}.", before="\n")


def _print_uncertainty(uncertainty: Uncertainty) -> None:
    table = pd.concat([uncertainty.weights, uncertainty.intervals], axis=1).rename_axis("asset")
    shown = table.sort_values(["weight", "prob_held"], ascending=False, kind="stable")
    if len(table) > _LONG_TABLE:
        shown = shown[shown[["weight", "lower", "upper"]].any(axis=1)]
    print()
    _show(shown, f"{100 * uncertainty.prob:g}% credible intervals of the best weights")
    if len(shown) < len(table):
        print(f"and {len(table) - len(shown):,} assets whose whole interval is 0.")
    print(f"\n{uncertainty.describe_risk()}")


def _print_orders(trades: TradeList) -> None:
    print()
    if trades.orders.empty:
        print("No orders.")
    else:
        _show(trades.table.loc[trades.orders.index], "Orders in whole shares, sales first")
    print(f"\n{_describe_cash(trades)}")


def _print_frontier(frontier: Frontier) -> None:
    points = frontier.points.assign(assets=(frontier.weights != 0).sum(axis=1).astype(str))
    points = points.set_axis(pd.Index([f"{value:.3g}" for value in points.index], name="risk aversion"))
    print()
    _show(points, "Frontier; --format csv adds the weights")


def _describe_cash(trades: TradeList) -> str:
    return f"Costs come to {trades.cost:,.2f}, and {trades.cash:,.2f} is left in cash."


def _cash_weight(fit: Any) -> float:
    return round(1 - float(fit.weights_.sum()), 12) + 0.0
