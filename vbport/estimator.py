"""What every strategy shares: labels come off, a forecast meets the mandate, and labels go back on."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from vbport.allocation.account import Account, TradeList
from vbport.allocation.constraints import Constraints
from vbport.allocation.decision import Choice, Decision, Forecast, choose
from vbport.allocation.frontier import Frontier, describe_choice, trace_frontier
from vbport.allocation.mandate import Mandate, build_mandate
from vbport.allocation.target import meet_volatility
from vbport.arrays import Floats
from vbport.data.frames import unlabel
from vbport.data.frequency import require_periods_per_year
from vbport.data.history import History, check_returns
from vbport.errors import ConvergenceWarning, DataError, OptionError
from vbport.options import check_count, check_number, list_names

ByAsset: TypeAlias = Mapping[Any, float] | pd.Series


class Fit(NamedTuple):
    history: History
    forecast: Forecast
    mandate: Mandate
    risk_aversion: float
    decision: Decision
    relaxation_gap: float = 0.0

    @property
    def choice(self) -> Choice:
        return Choice(self.risk_aversion, self.decision, self.relaxation_gap)


class Allocator(BaseEstimator):
    """The base of all strategies. A subclass gives `_learn`; docs/reference.md describes the options."""

    def __init__(
        self,
        *,
        risk_aversion: float = 5.0,
        constraints: Constraints | None = None,
        cost: float | ByAsset = 0.0,
        horizon: int | None = None,
        periods_per_year: float | None = None,
        check_scale: bool = True,
        risk_free: float = 0.0,
        benchmark: ByAsset | str | None = None,
        target_volatility: float | None = None,
        gaps: str = "closed",
        warm_start: bool = False,
    ) -> None:
        self.risk_aversion = risk_aversion
        self.constraints = constraints
        self.cost = cost
        self.horizon = horizon
        self.periods_per_year = periods_per_year
        self.check_scale = check_scale
        self.risk_free = risk_free
        self.benchmark = benchmark
        self.target_volatility = target_volatility
        self.gaps = gaps
        self.warm_start = warm_start

    def _learn(self, history: History, *, horizon: int, cash_return: float, predictors: Any) -> Forecast:
        raise NotImplementedError

    def fit(
        self, returns: Any, y: None = None, holdings: ByAsset | None = None, predictors: Any = None
    ) -> Self:
        """Learn from `returns` (periods × assets, simple returns as decimals) and choose the weights.

        `holdings` are the current weights by asset. `predictors` are outside series, dated when they became
        known. `y` is ignored.
        """
        risk_aversion = check_number("risk_aversion", self.risk_aversion, above=0)
        horizon = 1 if self.horizon is None else check_count("horizon", self.horizon)
        history = check_returns(
            returns, periods_per_year=self.periods_per_year, check_scale=self.check_scale, gaps=self.gaps
        )
        cash_return = self._cash_return(history)
        mandate = build_mandate(
            self.constraints,
            history.assets,
            history.investable,
            holdings=holdings,
            cost=self.cost,
            horizon=horizon,
            benchmark=self.benchmark,
            cash_return=cash_return,
        )
        forecast = self._learn(history, horizon=horizon, cash_return=cash_return, predictors=predictors)
        choice = self._choose(history, forecast, mandate, risk_aversion)
        decision = choice.decision
        mandate.check(decision.weights)
        self._fit = Fit(history, forecast, mandate, *choice)
        self.weights_ = self._label(decision.weights, "weight")
        if not decision.converged:
            warnings.warn(
                f"the solver stopped at iteration {decision.n_iter} without converging. The weights meet the "
                f"limits, but better ones may add up to {decision.gap:.2g} a period. Check the scale of the "
                "returns, or lower `risk_aversion`.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def _choose(self, history: History, forecast: Forecast, mandate: Mandate, risk_aversion: float) -> Choice:
        if self.target_volatility is None:
            return choose(forecast, mandate, risk_aversion, self._start(history))
        target = check_number("target_volatility", self.target_volatility, above=0, below=3)
        periods = require_periods_per_year(history.periods_per_year, "`target_volatility`")
        return meet_volatility(forecast, mandate, target, periods, risk_aversion, self._start(history))

    def _cash_return(self, history: History) -> float:
        yearly = check_number("risk_free", self.risk_free, above=-1, below=1)
        if yearly == 0:
            return 0.0
        return float(
            (1 + yearly) ** (1 / require_periods_per_year(history.periods_per_year, "`risk_free`")) - 1
        )

    def _start(self, history: History) -> Floats | None:
        if self.warm_start and hasattr(self, "weights_") and self.weights_.index.equals(history.assets):
            return np.asarray(self.weights_.to_numpy()[history.investable])
        return None

    @property
    def _fitted(self) -> Fit:
        if "_fit" not in vars(self):
            raise NotFittedError(f"this {type(self).__name__} has no results yet. Call `fit(returns)` first.")
        return self._fit

    def _label(self, values: Floats, name: str) -> pd.Series:
        """A series over every asset given, with 0 for those that cannot be held."""
        history = self._fitted.history
        full = np.zeros(len(history.investable))
        full[history.investable] = values
        return pd.Series(full, index=history.assets, name=name, copy=False)

    def _label_matrix(self, matrix: Floats) -> pd.DataFrame:
        history = self._fitted.history
        full = np.zeros((len(history.investable),) * 2)
        full[np.ix_(history.investable, history.investable)] = matrix
        return pd.DataFrame(full, index=history.assets, columns=history.assets, copy=False)

    @property
    def expected_returns_(self) -> pd.Series:
        """The mean return a period that the weights were chosen for."""
        return self._label(self._fitted.decision.mean, "expected_return")

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance a period that the weights were chosen for."""
        return self._label_matrix(self._fitted.decision.covariance)

    @property
    def converged_(self) -> bool:
        return bool(self._fitted.decision.converged)

    @property
    def n_iter_(self) -> int:
        return int(self._fitted.decision.n_iter)

    @property
    def optimality_gap_(self) -> float:
        """A bound on the certainty equivalent, a period, that better weights could still add."""
        return float(self._fitted.decision.gap)

    @property
    def risk_aversion_(self) -> float:
        """The risk aversion used: with `target_volatility`, the one that meets it."""
        return self._fitted.risk_aversion

    @property
    def relaxation_gap_(self) -> float:
        """The certainty equivalent, a period, that lifting `max_assets` would add."""
        return float(self._fitted.relaxation_gap)

    @property
    def n_observations_(self) -> pd.Series:
        history = self._fitted.history
        return pd.Series(history.counts, index=history.assets, name="observations")

    @property
    def periods_per_year_(self) -> float | None:
        return self._fitted.history.periods_per_year

    @property
    def n_features_in_(self) -> int:
        return len(self._fitted.history.assets)

    def summary(self) -> pd.DataFrame:
        """Each asset's weight, expected return and volatility a year, share of risk and count of returns."""
        periods = require_periods_per_year(self.periods_per_year_, "a summary in yearly terms")
        decision = self._fitted.decision
        risk = decision.weights * (decision.covariance @ decision.weights)
        columns = (
            self._label(decision.weights, "weight"),
            self._label(decision.mean * periods, "expected_return"),
            self._label(np.sqrt(np.diag(decision.covariance) * periods), "volatility"),
            self._label(risk / (risk.sum() or 1.0) + 0.0, "risk_share"),
            self.n_observations_,
        )
        return pd.concat(columns, axis=1).rename_axis("asset" if self.weights_.index.nlevels == 1 else None)

    def performance(self) -> pd.Series:
        """The portfolio's expected return, volatility and Sharpe ratio a year, before costs, and turnover."""
        periods = require_periods_per_year(self.periods_per_year_, "performance in yearly terms")
        return pd.Series(describe_choice(self._fitted.choice, self._fitted.mandate, periods))

    def frontier(self, risk_aversions: Iterable[float] | None = None) -> Frontier:
        """The portfolios at other risk aversions, under the same forecast, limits and costs."""
        fit = self._fitted
        periods = require_periods_per_year(self.periods_per_year_, "a frontier in yearly terms")
        return trace_frontier(fit.forecast, fit.mandate, fit.choice, risk_aversions, periods)

    def orders(self, account: Account) -> TradeList:
        """The whole-share orders that take `account` to the weights, paying `cost` and never overspending."""
        if not isinstance(account, Account):
            raise OptionError(f"`account` is {account!r}. Give Account(prices, shares=..., cash=...).")
        weights = self._label(self._fitted.decision.weights, "weight")
        return account.orders(weights, cost=self.cost, constraints=self.constraints or Constraints())

    def predict(self, returns: Any) -> pd.Series:
        """The portfolio's return in each row of `returns`, at constant weights and before costs.

        An empty cell counts as a closed market.
        """
        fit = self._fitted
        values, index, assets = unlabel(returns, "returns")
        if not isinstance(returns, pd.DataFrame | pd.Series) and len(assets) == len(self.weights_):
            assets = self.weights_.index
        held = self.weights_[self.weights_ != 0]
        positions = assets.get_indexer(held.index)
        if (positions < 0).any():
            raise DataError(
                f"the returns have no column for {list_names(held.index[positions < 0])}, which the "
                "portfolio holds. Give the columns that it was fitted on."
            )
        risky = np.nan_to_num(values[:, positions], posinf=np.inf, neginf=-np.inf) @ held.to_numpy()
        return pd.Series(
            risky + (1 - held.sum()) * self._cash_return(fit.history), index=index, name="return"
        )

    def score(self, returns: Any, y: None = None) -> float:
        """The Sharpe ratio a period on `returns`, which unlike utility compares across risk aversions."""
        excess = self.predict(returns) - self._cash_return(self._fitted.history)
        spread = excess.std()
        return float(excess.mean() / spread) if spread > 0 else 0.0
