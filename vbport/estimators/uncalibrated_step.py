"""The fit step without calibration: learn a forecast, build the mandate, and solve for the weights.

Calibration refits a strategy with this step, so it lies below `refits` and `calibration`. Everything else
uses `step.FitStep`, which adds calibration to it.
"""

from typing import Any, Generic

from vbport.accounts.tax_planning import add_tax_terms
from vbport.errors import ConvergenceWarning, DataWarning, InfeasibleError
from vbport.estimators.dated_options import spec_on_date
from vbport.estimators.records import Fit, FitInputs, ForecastT, StrategySpec
from vbport.estimators.relaxation import describe_forced_sale, relaxations
from vbport.forecasts.base import Forecast
from vbport.forecasts.index_tracking import blend_with_sample_covariance, replicate_index
from vbport.mandates.builder import MandateBuilder
from vbport.mandates.conflicts import check_bounds
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.threads import one_blas_pool
from vbport.objectives.base import PortfolioChoice, PortfolioProblem
from vbport.support.warning import warn


class UncalibratedFitStep(Generic[ForecastT]):
    """A function from `FitInputs` to a `Fit`, which takes the forecast's covariance as it is.

    Called again on the same assets, it reuses their mandate builder and warm-starts from its last weights.
    """

    def __init__(self, spec: StrategySpec[ForecastT]) -> None:
        self.spec = spec  # If any option by asset is dated, this becomes the spec on the latest fit's date.
        self._given_spec = spec
        # With neither limits nor a target of its own, nothing can be out of reach.
        self._may_be_infeasible = (
            spec.mandate.constraints is not None
            or spec.taxes is not None
            or spec.target_volatility is not None
            or hasattr(spec.objective, "target_return")
        )
        self._builder: MandateBuilder
        self._builder_key: bytes | None = None  # which assets were investable when the builder was made
        self._last_weights: Floats | None = None

    def __call__(self, inputs: FitInputs, start: Floats | None = None) -> Fit[ForecastT]:
        """Fit the inputs. `start` is a first guess of the weights, over the investable assets."""
        mandate = self._build_mandate(inputs)
        spec = self.spec
        if spec.taxes is not None and inputs.tax_position is not None:
            mandate = add_tax_terms(mandate, inputs.tax_position, spec.taxes)
        if spec.mandate.constraints is not None and inputs.is_first_rebalance:
            check_bounds(mandate)
        with one_blas_pool:
            learnt = spec.learn(inputs, spec.mandate.horizon)
            forecast: Forecast = learnt
            if inputs.benchmark_returns is not None:
                replica = replicate_index(inputs.history, inputs.benchmark_returns, forecast)
                mandate = self._builder.against_index(mandate, *replica)
                if mandate.terms.max_assets is not None:
                    forecast = blend_with_sample_covariance(forecast, inputs.history)
            if self._builder.risk_limits:
                mandate = self._builder.add_risk_limits(mandate, forecast.risk)
            fit = self._make_fit(inputs, learnt, PortfolioProblem(spec.objective, forecast, mandate), start)
        _validate(fit)
        # The result of a non-convex problem, or of a search for a target, would depend on the warm start.
        if spec.target_volatility is None and mandate.is_convex:
            self._last_weights = fit.choice.decision.weights
        return fit

    def _build_mandate(self, inputs: FitInputs) -> Mandate:
        """Return the limits and costs of this date, as arrays over the investable assets."""
        history = inputs.history
        market = inputs.market
        key = history.investable.tobytes()
        is_dated = (
            "tables" in market.series or market.columns is not None
        ) and not self._given_spec.is_on_date
        if is_dated:
            self.spec = spec_on_date(self._given_spec, market)
        if is_dated or key != self._builder_key:
            self._builder = MandateBuilder(
                self.spec.mandate, history.assets, history.investable, history.periods_per_year
            )
            if key != self._builder_key:
                self._last_weights = None
            self._builder_key = key
        hidden_sales = inputs.hidden_sales or 0.0
        return self._builder.mandate(
            market.cash_return,
            inputs.holdings,
            hidden_sales,
            market.liquidity,
            inputs.capital,
            market.loadings,
            history.index[-1] if self._builder.needs_date and len(history.values) else None,
        )

    def _make_fit(
        self, inputs: FitInputs, learnt: Any, task: PortfolioProblem, start: Floats | None
    ) -> Fit[ForecastT]:
        """Solve the task, and return the record of the fit. `FitStep` overrides this to calibrate."""
        task, choice = self._solve_or_relax(task, inputs, start)
        return Fit(self.spec, inputs, learnt, task, choice)

    def _solve_or_relax(
        self, task: PortfolioProblem, inputs: FitInputs, start: Floats | None
    ) -> tuple[PortfolioProblem, PortfolioChoice]:
        """Return the task that was solved, and its solution.

        In a backtest, limits that markets have made infeasible are relaxed with a warning.
        """
        if not (inputs.in_backtest and self._may_be_infeasible):
            return task, self._solve(task, start)
        unexplained = task._replace(mandate=task.mandate._replace(explains_conflicts=False))
        choice = self._try(unexplained, start)
        if choice is not None:
            return task, choice
        for relaxed, reason in relaxations(unexplained, is_first_rebalance=inputs.is_first_rebalance):
            choice = self._try(relaxed, start)
            if choice is not None:
                forced_sale = describe_forced_sale(task.mandate, choice.decision.weights)
                for message in filter(None, (forced_sale, reason)):
                    warn(message, DataWarning)
                return relaxed, choice
        # Solving again raises the error, and this time finds which limits conflict.
        check_bounds(task.mandate)
        return task, self._solve(task, start)

    def _try(self, task: PortfolioProblem, start: Floats | None) -> PortfolioChoice | None:
        """Return the solution, or None if the task is infeasible."""
        try:
            check_bounds(task.mandate)
            return self._solve(task, start)
        except InfeasibleError:
            return None

    def _solve(self, task: PortfolioProblem, start: Floats | None) -> PortfolioChoice:
        """Solve from the last weights, or from `start` if there are none or that does not converge."""
        if self._last_weights is not None:
            # Market impact keeps trades small, so the drifted holdings are nearer than the last weights.
            has_impact = task.mandate.terms.impact is not None and task.mandate.holdings.any()
            choice = self.spec.choose(
                task, task.mandate.holdings.copy() if has_impact else self._last_weights
            )
            if choice.decision.converged:
                return choice
        return self.spec.choose(task, start)


def _validate(fit: Fit[ForecastT]) -> None:
    """Raise if the weights breach the mandate, and warn if the model or the solver did not converge."""
    risk_aversion, decision, _ = fit.choice
    fit.task.mandate.check(decision.weights)
    message = fit.forecast.convergence_warning(decision, risk_aversion)
    if message:
        warn(message, ConvergenceWarning)
    if not decision.converged:
        warn(
            f"the solver stopped at iteration {decision.n_iter} without converging. The weights meet the "
            f"limits, but better ones may add up to {decision.gap:.2g} a period. Check the scale of the "
            "returns, or lower `risk_aversion`.",
            ConvergenceWarning,
        )
