"""`VBPortfolio` and `MCMCPortfolio`: the Bayesian strategies, by variational inference and by MCMC."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from numpy.random import Generator

from vbport.data.history import History
from vbport.estimators.base import Allocator
from vbport.estimators.bayesian import PosteriorResults, build_regression
from vbport.estimators.records import FitInputs
from vbport.estimators.stages import signal_options
from vbport.forecasts.gibbs import MIN_DRAWS, GibbsForecast
from vbport.forecasts.posterior_sampler import PosteriorSampler, VariationalSampler
from vbport.forecasts.signals import SignalEstimates, SignalOptions
from vbport.forecasts.stage_means import shifts_from_averages
from vbport.forecasts.variational import SOLVERS, VariationalDecision, VariationalForecast
from vbport.inference.draws import SamplingSchedule
from vbport.mandates.views import View, ViewSet
from vbport.models.base import Model
from vbport.models.regression import Regression
from vbport.numerics.arrays import Floats
from vbport.numerics.uncompiled import require_compiled_kernels
from vbport.solvers.mixture import MixtureSolution
from vbport.support.options import RandomState, check_choice, check_count, check_jobs, make_generator
from vbport.support.warning import collect_warnings


class BayesianForecaster(NamedTuple):
    """A model with its views and solver, which makes a variational or a sampled forecast from inputs."""

    model: Model | None = None
    views: Any = None
    signal_options: SignalOptions = SignalOptions()
    solver: str = "joint"
    max_iter: int | None = None

    def approximate(self, inputs: FitInputs, horizon: int) -> VariationalForecast:
        """Return the variational forecast, with the mean shifted by any signals."""
        history = inputs.history
        regression, views = build_regression(self.model, self.views, inputs, horizon)
        signals = self.signal_options.estimate(inputs.signals, history, horizon)
        forecast = self._shifted_forecast(regression, views, signals, history)
        if self.signal_options.stages is not None:
            forecast.stage_shifts = self._stage_shifts(forecast, regression, inputs)
        return forecast

    def _shifted_forecast(
        self, regression: Regression, views: ViewSet | None, signals: SignalEstimates | None, history: History
    ) -> VariationalForecast:
        if signals is not None:
            regression = regression.shifted(signals.shift(np.nanvar(history.values, axis=0, ddof=1)))
        forecast = VariationalForecast(regression, views, self.solver, self.max_iter)
        forecast.rows = history.values
        forecast.signals = signals
        return forecast

    def _stage_shifts(
        self, first: VariationalForecast, regression: Regression, inputs: FitInputs
    ) -> Floats | None:
        """Return how the mean moves after the `first` stage, whose `regression` lacks the signals."""
        stages = self.signal_options.stages
        history = inputs.history
        signals = first.signals
        has_dynamics = any(term.kind in ("lag", "trend") for term in regression.terms)
        if stages is None or (signals is None and not has_dynamics):
            return None
        if signals is not None and first.views is None and not has_dynamics:
            variances = np.nanvar(history.values, axis=0, ddof=1)
            return shifts_from_averages(stages, lambda periods: signals.during(0, periods).shift(variances))

        def average_over(periods: int) -> Floats:
            if periods == stages[0]:
                return first.mean
            longer = regression
            if has_dynamics:
                with collect_warnings():  # The first stage has given them.
                    longer, _ = build_regression(self.model, None, inputs, periods)
            faded = None if signals is None else signals.during(0, periods)
            return self._shifted_forecast(longer, first.views, faded, history).mean

        return shifts_from_averages(stages, average_over)

    def sample(
        self, schedule: SamplingSchedule, seed: RandomState, inputs: FitInputs, horizon: int, **execution: Any
    ) -> GibbsForecast:
        """Return the forecast from the Gibbs sampler, for the same model as the variational one."""
        require_compiled_kernels()
        generator = make_generator(seed)
        history = inputs.history
        variational = self.approximate(inputs, horizon)
        forecast = GibbsForecast(variational, schedule, generator, **execution)
        forecast.copy_context(variational)
        forecast.warn_of_poor_mixing(history.assets[history.investable])
        return forecast


@dataclass(kw_only=True, eq=False, repr=False)
class VBPortfolio(PosteriorResults[VariationalForecast], Allocator[VariationalForecast]):
    """The weights that maximise expected exponential utility, by variational inference.

    Parameters
    ----------
    model : a model from vbport.models; GaussianWishart() by default
    risk_aversion : float
        The λ of utility 1 − exp(−λ × return). For known moments this maximises mean − λ/2 × variance.
    constraints : Constraints; long only and fully invested by default
    objective : from vbport.objectives; MaxUtility() by default
    cost : float, {asset: float} or Costs
        The transaction cost of each unit traded away from `holdings`, spread over `horizon`.
    horizon : int
        The periods for which the weights will be held: 1 by default, or a backtest's rebalance interval.
    periods_per_year : float
        Read from the dates by default. Without dates, the default prior needs it.
    check_scale : bool
        Whether to refuse values that look like prices or percentages.
    risk_free : float or Series
        The annual risk-free rate, or a series of returns on cash, of which the last known is used.
    benchmark : {asset: weight} or "equal"
        Measure risk and return against these weights.
    target_volatility : float
        Choose the risk aversion that gives this annual volatility.
    calibrate : bool
        Scale the covariance to `risk_forecast()` of the uncalibrated weights, and solve again.
    penalty : a function from a CVXPY variable w to a convex expression
        A cost per year that every objective subtracts. It is called as `Constraints.custom` is.
    taxes : Taxes
        Weigh the estimated tax on sales against risk and return. `fit` then needs an `Account` with lots.
    views : list of View
    information_coefficient : float or {signal: float}
        The correlation of `signals` with the next return. By default it is estimated.
    signal_half_life : float or {signal: float}
        The periods in which a signal's effect halves, such as {"fast": 1, "slow": 60}. With `stages`, it is
        learnt by default.
    stages : list of int
        Plan a trade before each of these stages of so many periods, such as [1, 4, 16], and make the first.
        `plan_` has the weights of each.
    scenarios : "history" or "predictive"
        What objectives such as MinRisk("cvar") measure: one scenario for each row, or many draws about each.
    gaps : "closed" or "unobserved"
        Whether an empty cell inside a history is a closed market, or a return that was not seen.
    solver : "joint" or "nested"
        Both reach the same weights. "nested" finds the fixed point after every gradient step, and is slower.
    max_iter : int
        A limit on the solver's iterations. By default it runs until it has converged.
    warm_start : bool
        Start from the last fit's weights. This changes the time taken, not the answer.

    Attributes
    ----------
    weights_, expected_returns_, covariance_ : labelled by asset; the moments are per period
    converged_, n_iter_, optimality_gap_ : the solver's certificate

    Examples
    --------
    >>> from vbport.data import load_example
    >>> fit = VBPortfolio(risk_aversion=5).fit(load_example("synthetic"))
    >>> round(float(fit.weights_.sum()), 6)
    1.0
    >>> VBPortfolio(stages=[1, 4], cost=0.001).fit(load_example("synthetic")).plan_.shape
    (2, 8)
    >>> from vbport.objectives import MinRisk
    >>> fit = VBPortfolio(objective=MinRisk("cvar"), scenarios="predictive").fit(load_example("synthetic"))
    """

    model: Model | None = field(default=None, kw_only=False)
    views: Sequence[View] | None = None
    information_coefficient: float | Mapping[Any, float] | None = None
    signal_half_life: float | Mapping[Any, float] | None = None
    solver: str = "joint"
    max_iter: int | None = None

    _method = "variational"

    def _learner(self) -> Callable[[FitInputs, int], VariationalForecast]:
        solver = check_choice("solver", self.solver, SOLVERS)
        max_iter = None if self.max_iter is None else check_count("max_iter", self.max_iter)
        return BayesianForecaster(self.model, self.views, signal_options(self), solver, max_iter).approximate

    @property
    def _forecast(self) -> VariationalForecast:
        return self._fitted.forecast

    @property
    def _posterior_sampler(self) -> PosteriorSampler:
        return VariationalSampler(self._forecast)

    def _sampler_for_intervals(self, draws: int, generator: Generator) -> PosteriorSampler:
        """Return the posterior for credible intervals: the variational one, or with missing returns MCMC's.

        Mean field treats an imputed return as observed, and so overstates what is known of a short history.
        """
        history = self._fitted.history
        if history.complete:
            return self._posterior_sampler
        schedule = SamplingSchedule(chains=4, draws=max(math.ceil(draws / 4), 250), thin=8)
        sampled = GibbsForecast(self._forecast, schedule, generator)
        sampled.warn_of_poor_mixing(history.assets[history.investable])
        return sampled

    @property
    def objective_(self) -> float:
        """The variational bound, at the weights, on log evidence + log E[exp(−λ × return after costs)]."""
        decision = self._fitted.decision
        return decision.value if isinstance(decision, VariationalDecision) else decision.objective

    @property
    def noise_covariance_(self) -> pd.DataFrame:
        """`covariance_` without the uncertainty of the mean."""
        decision = self._fitted.decision
        noise = decision.noise if isinstance(decision, VariationalDecision) else self._forecast.noise
        return self._label_matrix(self._fitted.factor * noise)

    @property
    def history_(self) -> pd.Series:
        """`objective_` at each of the solver's iterates."""
        decision = self._fitted.decision
        values = [decision.objective]
        if isinstance(decision, VariationalDecision):
            values = [decision.evaluate(weights)[0] for weights in decision.saddle.path]
        return pd.Series(values, name="objective").rename_axis("iteration")


@dataclass(kw_only=True, eq=False, repr=False)
class MCMCPortfolio(PosteriorResults[GibbsForecast], Allocator[GibbsForecast]):
    """The weights that maximise expected exponential utility, over draws from a Gibbs sampler.

    Parameters
    ----------
    draws : int
        The draws kept from each chain.
    chains, warmup, thin : int
        Each chain discards `warmup` sweeps, then keeps one in every `thin`.
    random_state : int or Generator
        The same one gives the same draws, whatever `n_jobs` is.
    n_jobs : int
        The threads that run the chains: -1 for every core.
    progress : bool
        Whether to show a progress bar.
    model, risk_aversion and the other options : as for VBPortfolio

    Attributes
    ----------
    weights_, expected_returns_, covariance_ : labelled by asset; the moments are per period
    diagnostics_, effective_draws_ : the sampler's convergence diagnostics

    Examples
    --------
    >>> fit = MCMCPortfolio(random_state=0).fit(returns)
    >>> weights, diagnostics = fit.weights_, fit.diagnostics_
    """

    model: Model | None = field(default=None, kw_only=False)
    views: Sequence[View] | None = None
    information_coefficient: float | Mapping[Any, float] | None = None
    signal_half_life: float | Mapping[Any, float] | None = None
    draws: int = 2000
    chains: int = 4
    warmup: int = 250
    thin: int = 1
    random_state: RandomState = None
    n_jobs: int = -1
    progress: bool = False

    _method = "gibbs"

    def _learner(self) -> Callable[[FitInputs, int], GibbsForecast]:
        schedule = SamplingSchedule(
            check_count("chains", self.chains, at_most=1000),
            check_count("draws", self.draws, at_least=MIN_DRAWS),
            check_count("warmup", self.warmup, at_least=0),
            check_count("thin", self.thin),
        )
        execution = {"threads": effective_n_jobs(check_jobs(self.n_jobs)), "progress": self.progress}
        forecaster = BayesianForecaster(self.model, self.views, signal_options(self))
        return partial(forecaster.sample, schedule, self.random_state, **execution)

    def _quick_learner(self) -> Callable[[FitInputs, int], VariationalForecast]:
        return BayesianForecaster(self.model, self.views, signal_options(self)).approximate

    @property
    def _posterior_sampler(self) -> GibbsForecast:
        return self._fitted.forecast

    @property
    def _forecast(self) -> VariationalForecast:
        return self._posterior_sampler.variational

    @property
    def objective_(self) -> float:
        """`evidence_` + log E[exp(−λ × return after costs)], with the mean taken over the draws."""
        if not isinstance(self._fitted.decision, MixtureSolution):
            return super().objective_
        return self.evidence_ - self.risk_aversion_ * self.certainty_equivalent_

    @property
    def noise_covariance_(self) -> pd.DataFrame:
        """`covariance_` without the uncertainty of the mean."""
        return self._label_matrix(self._fitted.factor * self._posterior_sampler.covariances.mean(axis=0))

    @property
    def diagnostics_(self) -> pd.DataFrame:
        """Each sampled asset's r_hat and ess: the worse of those of its mean and its log variance."""
        history = self._fitted.history
        return pd.DataFrame(self._posterior_sampler.mixing._asdict(), history.assets[history.investable])

    @property
    def effective_draws_(self) -> float:
        """The effective number of draws, as the objective weights them. A high risk aversion leaves few."""
        decision = self._fitted.decision
        if isinstance(decision, MixtureSolution):
            return decision.effective_components
        return len(self._posterior_sampler.means)
