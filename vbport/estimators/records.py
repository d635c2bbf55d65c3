"""The records that go into the fit step (`Inputs`, `Recipe`) and the one that comes out (`Fit`)."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from vbport.data.frequency import require_periods_per_year
from vbport.data.history import History
from vbport.data.liquidity import Liquidity
from vbport.data.market_data import MarketSnapshot
from vbport.forecasts.base import Decision, Forecast
from vbport.mandates.builder import MandateSpec
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Choice, Objective, Task
from vbport.objectives.target_volatility import meet_volatility

ForecastT = TypeVar("ForecastT", bound=Forecast, covariant=True)


class Inputs(NamedTuple):
    """What is known when the weights are chosen: a snapshot of the market, and the state of the portfolio."""

    market: MarketSnapshot
    holdings: Floats | None = None  # over `history.assets`; None for a first purchase
    capital: float | None = None  # the portfolio's value now, in money
    # Only a backtest sets this: the gross weight that it must sell of assets that have no column here.
    sold_unseen: float | None = None

    @property
    def in_backtest(self) -> bool:
        return self.sold_unseen is not None

    @property
    def history(self) -> History:
        return self.market.history

    @property
    def cash_return(self) -> float:
        return self.market.cash_return

    @property
    def liquidity(self) -> Liquidity | None:
        return self.market.liquidity

    @property
    def predictors(self) -> Any:
        return self.market.series.get("predictors")

    @property
    def signals(self) -> Any:
        return self.market.series.get("signals")

    @property
    def benchmark_returns(self) -> Floats | None:
        return self.market.series.get("benchmark_returns")


class Recipe(NamedTuple, Generic[ForecastT]):
    """A strategy's validated options, as they stood when it was fitted."""

    learn: Callable[[Inputs, int], ForecastT]  # makes the forecast, from the inputs and the horizon
    learn_quickly: Callable[[Inputs, int], Forecast]  # the same, or a sampler's variational approximation
    objective: Objective
    risk_aversion: float
    target_volatility: float | None
    calibrate: bool
    terms: MandateSpec

    def choose(self, task: Task, start: Floats | None) -> Choice:
        """Solve the task at the risk aversion, or at the one that meets the target volatility."""
        if self.target_volatility is None:
            return task.choose(self.risk_aversion, start)
        periods = require_periods_per_year(task.mandate.periods_per_year, "`target_volatility`")
        return meet_volatility(task, self.target_volatility, periods, self.risk_aversion, start)


class Fit(NamedTuple, Generic[ForecastT]):
    """The result of one fit, on arrays: its options, inputs, forecast, problem and solution."""

    recipe: Recipe[ForecastT]
    inputs: Inputs
    forecast: ForecastT  # as it was learnt; that of `task` may have an adjusted covariance
    task: Task
    choice: Choice
    factor: float = 1.0  # by which calibration has multiplied the covariance
    warnings: tuple[Warning, ...] = ()  # issued while fitting

    @property
    def history(self) -> History:
        return self.inputs.market.history

    @property
    def mandate(self) -> Mandate:
        return self.task.mandate

    @property
    def decision(self) -> Decision:
        return self.choice.decision
