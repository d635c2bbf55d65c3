"""The arguments of `fit`, lined up with the history of returns."""

from typing import Any

from vbport.data.frames import label_like
from vbport.data.history import History
from vbport.data.labels import Labels
from vbport.data.liquidity import liquidity_after
from vbport.estimators.records import Inputs
from vbport.estimators.step import period_return
from vbport.forecasts.index import align_index
from vbport.mandates.builder import resolve_weights
from vbport.support.options import check_number

# The key in `holdings.attrs` under which a backtest sends `Inputs.sold_unseen` through any wrapper's `fit`.
SOLD_UNSEEN = "vbport.sold_unseen"


def gather_inputs(
    history: History,
    returns: Any,
    *,
    risk_free: Any,
    check_scale: bool,
    holdings: Any,
    predictors: Any,
    signals: Any,
    benchmark_returns: Any,
    volumes: Any,
    capital: float | None,
) -> Inputs:
    return Inputs(
        history,
        period_return(risk_free, history),
        None if holdings is None else resolve_weights("holdings", holdings, Labels(history.assets)),
        label_like(predictors, returns),
        getattr(holdings, "attrs", {}).get(SOLD_UNSEEN),
        None if volumes is None else liquidity_after(history, label_like(volumes, returns)),
        None if capital is None else check_number("capital", capital, above=0),
        None
        if benchmark_returns is None
        else align_index(label_like(benchmark_returns, returns), history.index, check_scale=check_scale),
        signals,
    )


class FitInputsMixin:
    """The part of a strategy that turns the arguments of `fit`, and its own dated options, into inputs."""

    risk_free: Any
    check_scale: bool

    def _gather_inputs(
        self, history: History, returns: Any, holdings: Any, capital: float | None, **series: Any
    ) -> Inputs:
        return gather_inputs(
            history,
            returns,
            risk_free=self.risk_free,
            check_scale=self.check_scale,
            holdings=holdings,
            capital=capital,
            **series,
        )
