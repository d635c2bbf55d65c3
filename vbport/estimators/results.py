"""The attributes and methods of every fitted strategy, which put asset labels back on the fit's arrays."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, Generic

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.exceptions import NotFittedError

from vbport.accounts.account import Account
from vbport.data.columnar import as_pandas
from vbport.data.frames import validate_table
from vbport.data.frequency import require_periods_per_year
from vbport.data.labels import AssetLabels
from vbport.errors import DataError, OptionError
from vbport.estimators.active_risk import active_positions_table
from vbport.estimators.allocation_report import notebook_table, write_report
from vbport.estimators.assumption_checks import warn_of_tracking_error
from vbport.estimators.audit_record import audit_record
from vbport.estimators.binding_limits import limit_standings, limit_table
from vbport.estimators.explanation import explain_fit
from vbport.estimators.fit_risk import measure_fit_risk
from vbport.estimators.objective_metrics import objective_metric_of
from vbport.estimators.records import Fit, ForecastT
from vbport.estimators.refits import Refits
from vbport.estimators.stages import plan_table
from vbport.forecasts.signals import SignalEstimates
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.threads import one_blas_pool
from vbport.objectives.frontier import Frontier, portfolio_statistics, trace_frontier
from vbport.risk.attribution import align_factors, attribute, split_risk
from vbport.support.options import list_names
from vbport.support.warning import collect_warnings


class Results(Generic[ForecastT]):
    """The mixin that presents a strategy's `Fit` as labelled pandas results."""

    _fit: Fit[ForecastT]
    _refits: Refits  # shared by every result that forecasts risk
    _attributes_at_fit: dict[str, Any]
    weights_: pd.Series

    def _keep(self, fit: Fit[ForecastT]) -> None:
        """Store a new fit, with the options as they stand, which `set_params` may change later."""
        attributes = vars(self).copy()
        # Earlier fits are not kept alive.
        attributes["_fit"] = attributes["_refits"] = attributes["_attributes_at_fit"] = None
        self._attributes_at_fit = attributes
        self._fit = fit
        self._refits = Refits(fit)
        self.weights_ = self._label(fit.decision.weights, "weight")

    @property
    def _fitted(self) -> Fit[ForecastT]:
        if "_fit" not in vars(self):
            raise NotFittedError(f"this {type(self).__name__} has no results yet. Call `fit(returns)` first.")
        return self._fit

    def _label(self, values: Floats, name: str) -> pd.Series:
        """Return values over the investable assets as a series over every asset, with 0 for the others."""
        history = self._fitted.history
        if len(values) == len(history.investable):
            full = values.copy()
        else:
            full = np.zeros(len(history.investable))
            full[history.investable] = values
        return pd.Series(full, index=history.assets, name=name, copy=False)

    def _label_matrix(self, matrix: Floats) -> pd.DataFrame:
        """Return a matrix over the investable assets as a frame over every asset, with 0 for the others."""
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
        check_dense("`covariance_`", len(self._fitted.history.assets), 3)
        return self._label_matrix(self._fitted.decision.risk.dense())

    @property
    def scenarios_(self) -> pd.DataFrame:
        """The equally likely returns over which an objective measures risk, as scenarios × assets."""
        fit = self._fitted
        scenarios = fit.task.forecast.scenarios
        history = fit.history
        full = np.zeros((len(scenarios), len(history.assets)))
        full[:, history.investable] = scenarios
        rows = history.index if len(history.index) == len(full) else pd.RangeIndex(len(full), name="scenario")
        return pd.DataFrame(full, rows, history.assets, copy=False)

    @property
    def plan_(self) -> pd.DataFrame:
        """The weights of each of the `stages`, as stages × assets. The first row is `weights_`."""
        return plan_table(self._fitted)

    @property
    def objective_(self) -> float:
        """The value of the objective that was minimised, a period."""
        return float(self._fitted.decision.objective)

    @property
    def certainty_equivalent_(self) -> float:
        """The sure return a period that is worth as much as the portfolio, after costs."""
        _, forecast, mandate = self._fitted.task
        return forecast.certainty_equivalent(mandate, self.risk_aversion_, self._fitted.decision.weights)

    @property
    def signal_strength_(self) -> pd.DataFrame:
        """Each signal's information_coefficient as used, its std_error, and any half_life."""
        nothing = np.zeros(0)
        return (self._fitted.forecast.signals or SignalEstimates([], nothing, nothing, nothing)).table()

    @property
    def converged_(self) -> bool:
        """Whether the solver converged."""
        return bool(self._fitted.decision.converged)

    @property
    def n_iter_(self) -> int:
        """The number of iterations that the solver took."""
        return int(self._fitted.decision.n_iter)

    @property
    def optimality_gap_(self) -> float:
        """A bound on the certainty equivalent, a period, that better weights could still add."""
        return float(self._fitted.decision.gap)

    @property
    def risk_aversion_(self) -> float:
        """The risk aversion used: with `target_volatility`, the one that meets it."""
        return self._fitted.choice.risk_aversion

    @property
    def relaxation_gap_(self) -> float:
        """What lifting the limits and fees that are not convex would add to the objective, a period."""
        return float(self._fitted.choice.relaxation_gap)

    @property
    def n_observations_(self) -> pd.Series:
        """The number of returns that each asset has in the history."""
        history = self._fitted.history
        return pd.Series(history.counts, index=history.assets, name="observations")

    @property
    def periods_per_year_(self) -> float | None:
        """The number of periods in a year, as given or read from the dates, or None if unknown."""
        return self._fitted.history.periods_per_year

    @property
    def n_features_in_(self) -> int:
        """The number of assets given to `fit`, under scikit-learn's name."""
        return len(self._fitted.history.assets)

    def summary(self) -> pd.DataFrame:
        """Return each asset's weight, yearly expected return and volatility, risk share and observations.

        With a benchmark it adds active_weight, and active_risk_share: the share of the active variance.
        """
        periods = require_periods_per_year(self.periods_per_year_, "a summary in yearly terms")
        warn_of_tracking_error(self._fitted, self._refits)
        decision = self._fitted.decision
        contributions = decision.weights * decision.risk.times(decision.weights)
        columns = [
            self._label(decision.weights, "weight"),
            self._label(decision.mean * periods, "expected_return"),
            self._label(np.sqrt(decision.risk.diagonal() * periods), "volatility"),
            self._label(contributions / (contributions.sum() or 1.0) + 0.0, "risk_share"),
            self.n_observations_,
        ]
        for name, values in active_positions_table(self._fitted).items():
            columns.append(self._label(values, name))
        table = pd.concat(columns, axis=1)
        return table.rename_axis("asset") if table.index.nlevels == 1 else table

    def performance(self) -> pd.Series:
        """Return the yearly expected return, volatility and Sharpe ratio before costs, and the turnover."""
        periods = require_periods_per_year(self.periods_per_year_, "performance in yearly terms")
        fit = self._fitted
        warn_of_tracking_error(fit, self._refits)
        return pd.Series(portfolio_statistics(fit.decision.weights, fit.decision, fit.mandate, periods))

    def limits(self) -> pd.DataFrame:
        """Return a row for each limit, with its value, low, high, binding, breached, cost and asset.

        A row has the name of its option, group or factor. For a bound on each weight, it is of the `asset`
        with the least room. Only a soft limit can be `breached`. `cost` is what removing that limit alone
        would gain: under utility, in certainty equivalent a year. It is NaN for the budget, and where no best
        portfolio exists without the limit.

        Examples
        --------
        >>> limits = VBPortfolio(constraints=Constraints(upper=0.2)).fit(returns).limits()
        >>> bool(limits.loc["upper", "binding"])
        True
        """
        return limit_table(self._fitted, objective_metric_of(self._fitted))

    def explain(self) -> pd.DataFrame:
        """Return why each asset was traded or left: its `trade`, and its marginal utilities a year.

        `trade` is the change in weight. Each other column is what a little more of the asset would add:
        `expected_return` over cash, `risk` (under utility, −λΣ(w − benchmark)), `cost`, and each binding
        limit. They add up to 0 in each row, since at the optimum no change gains anything.

        Examples
        --------
        >>> table = VBPortfolio(constraints=Constraints(upper=0.2)).fit(returns).explain()
        >>> bool(table.drop(columns="trade").sum(axis=1).abs().max() < 1e-6)
        True
        """
        periods = require_periods_per_year(self.periods_per_year_, "an explanation in yearly terms")
        with one_blas_pool:
            return explain_fit(self._fitted, periods)

    def record(self) -> dict[str, Any]:
        """Return what an auditor needs to repeat the decision, as a dict for JSON.

        It has the versions, the last date, every option as it stood at `fit`, a SHA-256 digest of each
        input as it was used, the weights, the limits without their costs, and the warnings.

        Examples
        --------
        >>> record = VBPortfolio(risk_aversion=3).fit(returns).record()
        >>> record["options"]["risk_aversion"]
        3
        """
        fit = self._fitted
        names = self.get_params(deep=False)  # type: ignore[attr-defined]
        options = {name: self._attributes_at_fit[name] for name in names}
        weights = self._label(fit.decision.weights, "weight")
        with collect_warnings() as later:
            warn_of_tracking_error(fit, self._refits)
        fit = fit._replace(warnings=(*fit.warnings, *later))
        limits = limit_standings(fit, objective_metric_of(fit))
        return audit_record(type(self).__name__, options, fit, weights, limits)

    def risk_forecast(self, tail: float = 0.05, periods: int = 1) -> pd.Series:
        """Forecast the expected_return, volatility, value_at_risk and cvar over the next `periods`.

        Unlike `performance()`, it allows for the present level of volatility, for heavy tails and for the
        optimism of fitted weights. The value at risk is the loss that is exceeded with probability `tail`.
        With a benchmark it adds tracking_error.
        """
        figures = measure_fit_risk(self._fitted, self._refits, tail, periods)
        warn_of_tracking_error(self._fitted, self._refits)
        return figures.to_series()

    def exposures(self, factors: Any = None) -> pd.DataFrame:
        """Return the portfolio's exposure to each factor.

        Given `factors` (dates × factor returns), the weights' past returns are regressed on them. Each
        factor, then alpha, has its coefficient, std_error, return a year, return_share and risk_share.
        Without, a `FactorRisk` gives each factor's exposure and risk_share, then the specific share.
        """
        fit = self._fitted
        history = fit.history
        weights = fit.decision.weights
        model = fit.inputs.market.factor_risk if factors is None else None
        if model is not None:
            return split_risk(model, history, weights)
        if factors is None or not len(history.values):
            raise OptionError(
                "exposures need the factors' returns and a history, or a FactorRisk as the `covariance`. "
                "Fit on returns, and give `factors` (--factors)."
            )
        periods = require_periods_per_year(self.periods_per_year_, "alpha in yearly terms")
        aligned = align_factors(factors, history.index, history.values)
        cash = aligned["RF"].to_numpy() if "RF" in aligned else fit.mandate.cash_return
        held = weights != 0
        portfolio_returns = history.values[:, held] @ weights[held] + (1 - weights.sum()) * cash
        return attribute(portfolio_returns, cash, aligned, periods)

    def frontier(self, risk_aversions: Iterable[float] | None = None) -> Frontier:
        """Compute the efficient frontier: other risk aversions, with the same forecast, limits and costs."""
        fit = self._fitted
        periods = require_periods_per_year(self.periods_per_year_, "a frontier in yearly terms")
        with one_blas_pool:
            return trace_frontier(fit.task, fit.choice, risk_aversions, periods)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = "Allocation report",
        account: Account | None = None,
        factors: Any = None,
    ) -> Path:
        """Write the report as one self-contained HTML page, whole or not at all, and return its path.

        It has the weights, their risk, what each limit costs, and the fit's warnings. `account` adds the
        orders, and `factors` (dates × factor returns) the exposures.
        """
        return write_report(self, self._fitted, path, title, account, factors)

    @property
    def _shows_table(self) -> bool:
        """Whether a notebook shows our table. Unfitted, or with diagrams off, it shows scikit-learn's."""
        return "_fit" in vars(self) and get_config()["display"] == "diagram"

    @property
    def _repr_html_(self) -> Callable[[], str]:
        if not self._shows_table:
            return super()._repr_html_  # type: ignore[misc]
        return partial(notebook_table, self, self._fit)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not self._shows_table:
            return super()._repr_mimebundle_(**options)  # type: ignore[misc]
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def predict(self, returns: Any) -> pd.Series:
        """Return the portfolio's return in each row of `returns`, at constant weights and before costs.

        An empty cell counts as a closed market.
        """
        returns = as_pandas(returns, "returns")
        values, index, assets = validate_table(returns, "returns")
        if not isinstance(returns, pd.DataFrame | pd.Series) and len(assets) == len(self.weights_):
            assets = self.weights_.index
        held = self.weights_[self.weights_ != 0]
        positions = assets.get_indexer(AssetLabels(assets).respell("the portfolio", held.index))
        if (positions < 0).any():
            raise DataError(
                f"the returns have no column for {list_names(held.index[positions < 0])}, which the "
                "portfolio holds. Give the columns that it was fitted on."
            )
        risky = np.nan_to_num(values[:, positions], posinf=np.inf, neginf=-np.inf) @ held.to_numpy()
        return pd.Series(
            risky + (1 - held.sum()) * self._fitted.mandate.cash_return, index=index, name="return"
        )

    def score(self, returns: Any, y: None = None) -> float:
        """Return the Sharpe ratio a period on `returns`, which compares across risk aversions."""
        excess = self.predict(returns) - self._fitted.mandate.cash_return
        volatility = excess.std()
        return float(excess.mean() / volatility) if volatility > 0 else 0.0


def fit_of(strategy: Results[ForecastT]) -> Fit[ForecastT]:
    """Return the `Fit` behind a fitted strategy, for use inside the package."""
    return strategy._fitted
