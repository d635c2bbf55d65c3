"""What goes into the fit step, and what comes out."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from vbport.data.frequency import require_periods_per_year
from vbport.data.history import History
from vbport.data.liquidity import Liquidity
from vbport.forecasts.base import Decision, Forecast
from vbport.mandates.builder import MandateSpec
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Choice, Objective, Task
from vbport.objectives.target_volatility import meet_volatility

ForecastT = TypeVar("ForecastT", bound=Forecast, covariant=True)


class Inputs(NamedTuple):
    """What is known when the weights are chosen."""

    history: History
    cash_return: float  # a period
    holdings: Floats | None = None  # over `history.assets`; None for a first purchase
    predictors: Any = None
    # Only a backtest sets this: the wealth that it must sell out of assets that have no column here.
    sold_unseen: float | None = None
    liquidity: Liquidity | None = None
    capital: float | None = None  # the wealth now, in money
    benchmark_returns: Floats | None = None  # in each row of the history
    signals: Any = None

    @property
    def in_backtest(self) -> bool:
        return self.sold_unseen is not None


class Recipe(NamedTuple, Generic[ForecastT]):
    """A strategy's options, as they stood when it was fitted."""

    learn: Callable[[Inputs, int], ForecastT]  # from the inputs and the horizon
    learn_quickly: Callable[[Inputs, int], Forecast]  # the same, or for a sampler its variational twin
    objective: Objective
    risk_aversion: float
    target_volatility: float | None
    calibrate: bool
    terms: MandateSpec

    def choose(self, task: Task, start: Floats | None) -> Choice:
        if self.target_volatility is None:
            return task.choose(self.risk_aversion, start)
        periods = require_periods_per_year(task.mandate.periods_per_year, "`target_volatility`")
        return meet_volatility(task, self.target_volatility, periods, self.risk_aversion, start)


class Fit(NamedTuple, Generic[ForecastT]):
    recipe: Recipe[ForecastT]
    inputs: Inputs
    forecast: ForecastT  # as it was learnt; `task` may have another
    task: Task
    choice: Choice
    factor: float = 1.0  # by which calibration has multiplied the covariance
    warnings: tuple[Warning, ...] = ()  # issued while fitting

    @property
    def history(self) -> History:
        return self.inputs.history

    @property
    def mandate(self) -> Mandate:
        return self.task.mandate

    @property
    def decision(self) -> Decision:
        return self.choice.decision
