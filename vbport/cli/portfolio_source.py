"""The portfolio that `vbport project` and `vbport stress` examine: a mix, the holdings, or a new fit."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import pandas as pd

from vbport.cli import data_files
from vbport.cli.backtest.strategy_list import load_mixes
from vbport.cli.builder import StrategyBuilder
from vbport.cli.flags import AccountFlags, StrategyFlags
from vbport.cli.holdings import load_holdings
from vbport.cli.output import note
from vbport.cli.parsing import as_flag, without_none
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.strategies import GIVEN, StrategyName
from vbport.data.reading.returns import ReturnsTable
from vbport.errors import OptionError
from vbport.models import GaussianWishart
from vbport.support.options import check_number

_LARGEST_SHOWN = 8
# Of the flags of the objective and the costs, these also apply to weights that are given.
_FOR_GIVEN_WEIGHTS = ("risk_free", "mandate", "capital")


class ExaminedPortfolio(NamedTuple):
    """A portfolio, and what is known of its assets."""

    returns: pd.DataFrame  # which has no rows if the user's assumptions stand alone
    weights: Any  # None for those of the fit
    capital: float | None
    # It returns the fitted strategy: call it once all else is checked. None where the history alone serves.
    run_fit: Callable[[], Any] | None
    has_user_forecast: bool
    risk_free: Any
    table: ReturnsTable  # the returns with their prices


def load_mix(text: str, source: ReturnsSource, table: ReturnsTable) -> Any:
    """Return the weights of A=0.6,B=0.4, "equal" or a file."""
    if text == "equal":
        return text
    (mix,) = load_mixes([text], source, table, []).values()
    return mix


def load_portfolio(
    source: ReturnsSource,
    mix: str | None,
    account_flags: AccountFlags,
    strategy_flags: StrategyFlags,
    prior: str,
    history_options: dict[str, Any],
) -> ExaminedPortfolio:
    """Read the portfolio. Without --mix or --holdings, its weights are to be chosen under `prior`."""
    builder = StrategyBuilder(strategy_flags, source)
    builder.options |= without_none(**history_options)
    table, benchmark_returns = builder.load_returns(optional=True)
    holdings = load_holdings(table, source, account_flags)
    weights = holdings.weights if mix is None else load_mix(mix, source, table)
    capital = strategy_flags.costs.capital
    if capital is not None:
        check_number("--capital", capital, at_least=0)
    elif holdings.account:
        capital = holdings.account.wealth
    if holdings.kept is not None and len(holdings.kept):
        note("What --keep names is left out, so these figures are for the rest of the portfolio.")
    if weights is not None:
        _refuse_flags_that_choose_weights(strategy_flags)
    if mix is None and weights is not None and strategy_flags.objective.mandate is not None:
        note(
            "These figures are for --holdings as they are, and the mandate's limits play no part. For a "
            "proposal, save `vbport allocate --format csv` to a file, and give that as --mix."
        )
    exogenous = data_files.load_exogenous(strategy_flags.exogenous, source)
    has_beliefs = builder.user_forecast or exogenous or {"views", "market"} & builder.options.keys()

    def run_fit() -> Any:
        builder.options["model"] = GaussianWishart(prior)
        (fit,) = builder.build({"": StrategyName(GIVEN if builder.user_forecast else "gw")}, 0).values()
        fit.fit(
            table.returns if source.is_given else None,
            benchmark_returns=benchmark_returns,
            volumes=builder.load_volumes(),
            capital=capital or None,
            **exogenous,
        )
        if weights is None:
            _note_chosen_weights(fit)
        return fit

    return ExaminedPortfolio(
        returns=table.returns,
        weights=weights,
        capital=capital,
        run_fit=run_fit if weights is None or has_beliefs else None,
        has_user_forecast=bool(builder.user_forecast),
        risk_free=builder.options.get("risk_free", 0.0),
        table=table,
    )


def _refuse_flags_that_choose_weights(flags: StrategyFlags) -> None:
    for group in (flags.objective, flags.constraints, flags.costs):
        for field in fields(group):
            if getattr(group, field.name) != field.default and field.name not in _FOR_GIVEN_WEIGHTS:
                raise OptionError(
                    f"{as_flag(field.name)} is for choosing weights, and --mix or --holdings gives them. "
                    "Leave one out."
                )


def _note_chosen_weights(fit: Any) -> None:
    held = fit.weights_[fit.weights_.abs() > 5e-4].sort_values(ascending=False, key=abs)
    listed = [f"{name} {weight:.0%}" for name, weight in held.iloc[:_LARGEST_SHOWN].items()]
    if len(held) > _LARGEST_SHOWN:
        listed.append(f"and {len(held) - _LARGEST_SHOWN:,} more")
    note(f"With no --mix or --holdings, the weights were chosen for you: {', '.join(listed) or 'all cash'}.")
