"""Adapters for skfolio: our posterior as its prior, and our strategies as its optimisers."""

from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import validate_data

from vbport.data.cash import rate_per_period
from vbport.data.columnar import as_pandas
from vbport.data.dates import parse_labels
from vbport.errors import OptionError
from vbport.estimators.base import Allocator, last_fit, plans_trades
from vbport.estimators.portfolio import MCMCPortfolio, VBPortfolio
from vbport.numerics.arrays import Floats
from vbport.objectives.utility import MaxReturn
from vbport.support.extras import missing_extra
from vbport.support.options import RandomState, check_choice, check_count, make_generator

try:
    from skfolio.optimization import BaseOptimization
    from skfolio.prior import BasePrior, ReturnDistribution
except ImportError as error:
    raise missing_extra("skfolio", "skfolio") from error


class VBPrior(BasePrior):
    """The posterior predictive of next period's returns, for skfolio's optimisers and risk measures.

    Parameters
    ----------
    model, views, periods_per_year, check_scale, gaps : as for VBPortfolio
    method : "vb" or "mcmc"
    n_scenarios : the number of predictive draws, on which skfolio measures CVaR and the like
    random_state : seeds those draws. Without it they differ on each fit, and so do weights that rest on them.
    scenarios : "draws", or "steady" for the history's own rows moved to the predictive moments
        Steady ones involve no chance. They are the default when `fit` is given a benchmark's returns `y`,
        which skfolio matches with the scenarios row by row.

    Attributes
    ----------
    return_distribution_ : moments and scenarios a period. An asset that cannot be held is NaN, which skfolio
        takes to mean the same.
    portfolio_ : the fit behind them

    Examples
    --------
    >>> from skfolio.optimization import MeanRisk
    >>> fit = MeanRisk(prior_estimator=VBPrior(random_state=0)).fit(returns)
    """

    # What scikit-learn's metadata routing hands to `fit`, without a call of `set_fit_request`.
    __metadata_request__fit: ClassVar = {"predictors": True, "signals": True}

    def __init__(
        self,
        model: Any = None,
        *,
        views: Any = None,
        method: str = "vb",
        n_scenarios: int = 4000,
        random_state: RandomState = None,
        periods_per_year: float | None = None,
        check_scale: bool = True,
        gaps: str = "closed",
        scenarios: str | None = None,
    ) -> None:
        self.model = model
        self.views = views
        self.method = method
        self.n_scenarios = n_scenarios
        self.random_state = random_state
        self.periods_per_year = periods_per_year
        self.check_scale = check_scale
        self.gaps = gaps
        self.scenarios = scenarios

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> Self:
        """Fit to the returns `X`. `fit_params` may hold `predictors` and `signals`."""
        X = as_pandas(X, "returns")
        if self.scenarios is None:
            kind = "draws" if y is None else "steady"
        else:
            kind = check_choice("scenarios", self.scenarios, ("draws", "steady"))
        count = check_count("n_scenarios", self.n_scenarios, at_least=2)
        generator = make_generator(self.random_state)
        shared = ("views", "periods_per_year", "check_scale", "gaps")
        options: dict[str, Any] = {name: getattr(self, name) for name in shared}
        options["objective"] = MaxReturn()  # Utility would tilt the forecast towards losses.
        portfolio: Any
        if check_choice("method", self.method, ("vb", "mcmc")) == "vb":
            portfolio = VBPortfolio(self.model, **options)
        else:
            portfolio = MCMCPortfolio(self.model, random_state=generator, **options)
        self.portfolio_ = portfolio.fit(X, **fit_params)
        validate_data(self, X, skip_check_array=True)
        mean = np.array(portfolio.expected_returns_)
        covariance = np.array(portfolio.covariance_)
        if kind == "steady":
            scenarios = _align_scenarios(portfolio.scenarios_, X, mean)
        else:
            scenarios = np.array(portfolio.sample_returns(count, random_state=generator))
            # Sampling error in the mean of the draws would be as large as the assets' differences.
            scenarios += mean - scenarios.mean(axis=0)
        not_investable = covariance.diagonal() == 0
        mean[not_investable] = np.nan
        covariance[not_investable] = np.nan
        covariance[:, not_investable] = np.nan
        scenarios[:, not_investable] = np.nan
        self.return_distribution_ = ReturnDistribution(mu=mean, covariance=covariance, returns=scenarios)
        return self


def _align_scenarios(scenarios: pd.DataFrame, returns: Any, mean: Floats) -> Floats:
    """Return one scenario for each row of the returns as given, with the mean where there is none.

    A fit sorts its rows, and leaves out empty ones at the ends.
    """
    if isinstance(returns, pd.DataFrame):
        rows = parse_labels(returns.index, "returns")
    else:
        rows = pd.RangeIndex(len(returns))
    if rows.is_unique and scenarios.index.isin(rows).all():
        scenarios = scenarios.reindex(rows)
    return np.where(scenarios.isna(), mean, scenarios)


class VBOptimization(BaseOptimization):
    """A vbport strategy as a skfolio optimiser, for its `cross_val_predict`, pipelines and searches.

    Parameters
    ----------
    portfolio : any vbport strategy; VBPortfolio() by default
    previous_weights : become its `holdings`. skfolio passes them from fold to fold if the strategy has a
        `cost` or a `max_turnover`.
    portfolio_params, fallback, raise_on_failure : as in skfolio

    Attributes
    ----------
    weights_ : an array, in the order of the columns
    portfolio_ : the fitted strategy

    Examples
    --------
    >>> VBOptimization(VBPortfolio(risk_aversion=3)).fit(returns).weights_.shape
    (8,)
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("predictors", "signals", "benchmark_returns", "volumes", "capital"), True
    )

    def __init__(
        self,
        portfolio: Allocator | None = None,
        *,
        previous_weights: Any = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(
            portfolio_params=portfolio_params,
            fallback=fallback,
            previous_weights=previous_weights,
            raise_on_failure=raise_on_failure,
        )
        self.portfolio = portfolio

    @property
    def needs_previous_weights(self) -> bool:
        """Whether skfolio must pass the weights on from fold to fold."""
        return bool(plans_trades(self.portfolio) or super().needs_previous_weights)

    @property
    def risk_free_rate(self) -> float:
        """The strategy's `risk_free` a period, which skfolio takes off the mean return in its ratios.

        skfolio pays no interest on cash, so after a fit this is the rate times the sum of the weights. Before
        one it is known only from a yearly rate and `periods_per_year`, and is otherwise absent.
        """
        fit = last_fit(getattr(self, "portfolio_", None))
        if fit is not None and self.weights_ is not None:
            return float(fit.mandate.cash_return * self.weights_.sum())
        yearly_rate = getattr(self.portfolio, "risk_free", 0.0)
        periods_per_year = getattr(self.portfolio, "periods_per_year", None)
        if isinstance(yearly_rate, Real) and (yearly_rate == 0 or periods_per_year is not None):
            return rate_per_period(float(yearly_rate), periods_per_year)
        raise AttributeError("`risk_free_rate` needs a fit, or a yearly `risk_free` and `periods_per_year`.")

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> Self:
        """Fit to the returns `X`. `y` is ignored, and `fit_params`, such as `signals`, go to the strategy."""
        if hasattr(self, "portfolio_"):
            delattr(self, "portfolio_")  # If this fit fails, skfolio may go on with a fallback.
        X = as_pandas(X, "returns")
        portfolio = VBPortfolio() if self.portfolio is None else self.portfolio
        if not isinstance(portfolio, Allocator):
            raise OptionError(f"`portfolio` is {portfolio!r}. Give a strategy, such as VBPortfolio(model).")
        self.portfolio_ = clone(portfolio).fit(X, holdings=self._holdings(X), **fit_params)
        validate_data(self, X, skip_check_array=True)
        self.weights_ = np.array(self.portfolio_.weights_)
        return self

    def predict(self, X: Any) -> Any:
        """Return skfolio's `Portfolio` of the weights on the returns `X`, in any form that `fit` takes."""
        return super().predict(as_pandas(X, "returns"))

    def _holdings(self, returns: Any) -> Any:
        """Convert skfolio's `previous_weights` into the `holdings` of a fit."""
        held = self.previous_weights
        if isinstance(held, dict) and isinstance(returns, pd.DataFrame):
            # A selection step in a pipeline may have dropped some, which are then sold.
            return {asset: weight for asset, weight in held.items() if asset in returns.columns}
        return {"*": held} if np.isscalar(held) else held
