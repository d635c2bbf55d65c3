"""The records that go into the fit step (`FitInputs`, `StrategySpec`) and the one that comes out (`Fit`)."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from vbport.accounts.lots import TaxPosition
from vbport.accounts.taxes import Taxes
from vbport.data.frequency import require_periods_per_year
from vbport.data.history import History
from vbport.data.market_data import MarketSnapshot
from vbport.forecasts.base import Decision, Forecast
from vbport.mandates.builder import MandateSpec
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Objective, PortfolioChoice, PortfolioProblem
from vbport.objectives.target_volatility import solve_for_target_volatility

ForecastT = TypeVar("ForecastT", bound=Forecast, covariant=True)


class FitInputs:
    """What is known when the weights are chosen: a snapshot of the market, and the state of the portfolio.

    The parts of the snapshot that every fit reads are also attributes here.
    """

    tax_position: TaxPosition | None = None  # the lots of the holdings, for a strategy with `taxes`

    def __init__(
        self,
        market: MarketSnapshot,
        holdings: Floats | None = None,
        capital: float | None = None,
        hidden_sales: float | None = None,
        is_first_rebalance: bool = True,
    ) -> None:
        self.market = market
        self.holdings = holdings  # over `history.assets`; None for a first purchase
        self.capital = capital  # the portfolio's value now, in money
        # Only a backtest sets this: the gross weight that it must sell of assets that have no column here.
        self.hidden_sales = hidden_sales
        self.in_backtest = hidden_sales is not None
        self.is_first_rebalance = is_first_rebalance  # After it, a backtest relaxes limits that conflict.
        self.history = market.history
        self.cash_return = market.cash_return
        self.liquidity = market.liquidity
        self.predictors = market.series.get("predictors")
        self.signals = market.series.get("signals")
        self.benchmark_returns: Floats | None = market.series.get("benchmark_returns")

    def with_market(self, market: MarketSnapshot) -> "FitInputs":
        """Return the same portfolio with another snapshot."""
        inputs = FitInputs(market, self.holdings, self.capital, self.hidden_sales, self.is_first_rebalance)
        inputs.tax_position = self.tax_position
        return inputs


class StrategySpec(NamedTuple, Generic[ForecastT]):
    """A strategy's validated options, as they stood when it was fitted."""

    learn: Callable[[FitInputs, int], ForecastT]  # makes the forecast, from the inputs and the horizon
    learn_quickly: Callable[[FitInputs, int], Forecast]  # the same, or a sampler's variational approximation
    objective: Objective
    risk_aversion: float
    target_volatility: float | None
    calibrate: bool
    mandate: MandateSpec
    taxes: Taxes | None = None
    is_on_date: bool = False  # whether its options by asset have been stated for the date of one fit

    def choose(self, task: PortfolioProblem, start: Floats | None) -> PortfolioChoice:
        """Solve the task at the risk aversion, or at the one that meets the target volatility."""
        if self.target_volatility is None:
            return task.choose(self.risk_aversion, start)
        periods = require_periods_per_year(task.mandate.periods_per_year, "`target_volatility`")
        return solve_for_target_volatility(task, self.target_volatility, periods, self.risk_aversion, start)


class Fit(NamedTuple, Generic[ForecastT]):
    """The result of one fit, on arrays: its options, inputs, forecast, problem and solution."""

    spec: StrategySpec[ForecastT]
    inputs: FitInputs
    forecast: ForecastT  # as it was learnt; that of `task` may have an adjusted covariance
    task: PortfolioProblem
    choice: PortfolioChoice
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
