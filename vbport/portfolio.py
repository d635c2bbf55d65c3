"""The Bayesian estimators: fit a model to returns, and allocate."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from vbport.allocation.constraints import Constraints
from vbport.allocation.views import View, resolve_views
from vbport.data.history import History
from vbport.estimator import Allocator, ByAsset
from vbport.inference.draws import draw_noise, mean_root, thicken_tails
from vbport.inference.memory import check_fits
from vbport.inference.posterior import fit_posterior
from vbport.models import GaussianWishart, Prior
from vbport.models.base import Model, regress
from vbport.options import RandomState, check_choice, check_count, make_generator
from vbport.variational import SOLVERS, VariationalDecision, VariationalForecast

_DEFAULT_MODEL = GaussianWishart()


class VBPortfolio(Allocator):
    """The weights that maximise expected exponential utility, by variational inference.

    Parameters
    ----------
    model : a model from vbport.models; GaussianWishart() by default
    risk_aversion : float
        The λ of utility 1 − exp(−λ × return). For known moments this maximises mean − λ/2 × variance.
    constraints : Constraints; long only and fully invested by default
    cost : float or {asset: float}
        The cost of each unit traded away from `holdings`, spread over `horizon`.
    horizon : int
        The periods for which the weights will be held: 1 by default, or a backtest's rebalance interval.
    periods_per_year : float
        Read from the dates by default. Without dates, the default prior needs it.
    check_scale : bool
        Whether to refuse values that look like prices or percentages.
    risk_free : float
        What cash earns a year.
    benchmark : {asset: weight} or "equal"
        Measure risk and return against these weights.
    target_volatility : float
        Choose the risk aversion that gives this volatility a year.
    views : list of View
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
    """

    def __init__(
        self,
        model: Model | None = None,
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
        views: Sequence[View] | None = None,
        gaps: str = "closed",
        solver: str = "joint",
        max_iter: int | None = None,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            risk_aversion=risk_aversion,
            constraints=constraints,
            cost=cost,
            horizon=horizon,
            periods_per_year=periods_per_year,
            check_scale=check_scale,
            risk_free=risk_free,
            benchmark=benchmark,
            target_volatility=target_volatility,
            gaps=gaps,
            warm_start=warm_start,
        )
        self.model = model
        self.views = views
        self.solver = solver
        self.max_iter = max_iter

    def _learn(
        self, history: History, *, horizon: int, cash_return: float, predictors: Any
    ) -> VariationalForecast:
        solver = check_choice("solver", self.solver, SOLVERS)
        max_iter = None if self.max_iter is None else check_count("max_iter", self.max_iter)
        views = None
        if self.views is not None:
            views = resolve_views(self.views, history.assets, history.investable, history.periods_per_year)
        model = _DEFAULT_MODEL if self.model is None else self.model
        regression = regress(model, history, horizon=horizon, cash_return=cash_return, predictors=predictors)
        return VariationalForecast(regression, views, solver, max_iter)

    @property
    def _forecast(self) -> VariationalForecast:
        return cast(VariationalForecast, self._fitted.forecast)

    @property
    def _decision(self) -> VariationalDecision:
        return cast(VariationalDecision, self._fitted.decision)

    @property
    def objective_(self) -> float:
        """R at the weights: the bound on log evidence + log E[exp(−λ × return after costs)]."""
        return self._decision.value

    @property
    def certainty_equivalent_(self) -> float:
        """The sure return a period that is worth as much as the portfolio, after costs."""
        return self._decision.certainty_equivalent

    @property
    def evidence_(self) -> float:
        """The lower bound on the log marginal likelihood. Compare it only between fits to the same rows."""
        return self._forecast.posterior.evidence

    @property
    def prior_(self) -> Prior:
        """The prior that was used, as arrays over the assets that could be held."""
        return self._forecast.regression.prior()

    @property
    def hyperparameters_(self) -> dict[str, float]:
        """The order, length scale and prior scales that were given or chosen by evidence."""
        return dict(self._forecast.regression.hyperparameters or {})

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The posterior mean of each regressor's coefficient (rows) in each asset's return (columns)."""
        forecast, history = self._forecast, self._fitted.history
        regression = forecast.regression
        values = regression.coef_mean + forecast.reduced[1] @ forecast.posterior.coefficients
        terms = pd.Index([str(term) for term in regression.terms], name="term")
        return pd.DataFrame(values, index=terms, columns=history.assets[history.investable])

    @property
    def noise_covariance_(self) -> pd.DataFrame:
        """`covariance_` without the doubt about the mean."""
        return self._label_matrix(self._decision.noise)

    @property
    def history_(self) -> pd.Series:
        """R at each of the solver's iterates."""
        decision = self._decision
        values = np.array([decision.evaluate(weights)[0] for weights in decision.saddle.path])
        return pd.Series(values, name="objective").rename_axis("iteration")

    def sample_returns(self, size: int, *, random_state: RandomState = None) -> pd.DataFrame:
        """Draws of next period's returns (size × assets), with 0 for an asset that cannot be held."""
        forecast, history = self._forecast, self._fitted.history
        count, generator = check_count("size", size), make_generator(random_state)
        check_fits("size", count, 4 * len(history.assets))
        posterior = fit_posterior(forecast.problem, forecast.completion._replace(moments=forecast.moments))
        centre, root = mean_root(forecast.problem, posterior)
        if forecast.views is not None:
            centre, doubt = forecast.views.condition(centre, root.T @ root)
            values, vectors = np.linalg.eigh(doubt)
            root = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        noise = thicken_tails(draw_noise(posterior, count, generator), forecast.problem.tail_dof, generator)
        returns = np.zeros((count, len(history.assets)))
        returns[:, history.investable] = centre + generator.standard_normal(noise.shape) @ root + noise
        return pd.DataFrame(returns, columns=history.assets).rename_axis("draw")
