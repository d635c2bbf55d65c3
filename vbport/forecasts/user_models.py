"""Forecasts from the user's own models: a table of draws, and scikit-learn's or skfolio's estimators."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from vbport.data.history import MIN_ROWS, History
from vbport.errors import DataError, DataWarning, OptionError, VbportError
from vbport.forecasts.mixture import MixtureForecast
from vbport.forecasts.plug_in import sample_moments
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import Risk
from vbport.solvers.mixture import MixtureSolution
from vbport.support.options import list_names
from vbport.support.warning import warn

_MIN_EFFECTIVE_DRAWS = 30
# Where a fitted estimator keeps each figure: skfolio's name, then any other of scikit-learn's.
_ATTRIBUTES = {"mean": ("mu_", "location_"), "covariance": ("covariance_",)}
_PRIOR_FIELDS = {"mean": "mu", "covariance": "covariance"}  # of a skfolio prior's `return_distribution_`


class DrawsForecast(MixtureForecast):
    """Equally likely draws (draws × assets) of next period's returns. They are its scenarios as they stand.

    As a mixture of point masses, its expected exponential utility is exact.
    """

    def __init__(self, draws: Floats) -> None:
        count, size = draws.shape
        check_dense("a forecast from draws", size, 6)
        super().__init__(draws, np.zeros((1, size, size)), np.zeros(count))
        self.given_draws = draws

    def _estimate(self) -> tuple[Floats, Risk]:
        return sample_moments(self.means, True)

    def _historical_scenarios(self) -> Floats:
        return self.means

    def with_components(self, means: Floats, covariances: Floats) -> MixtureForecast:
        return DrawsForecast(means)

    def maximise_utility(
        self, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> MixtureSolution:
        return super().maximise_utility(mandate, risk_aversion, start)._replace(risk=self.risk)

    def convergence_warning(self, decision: Any, risk_aversion: float) -> str | None:
        if not isinstance(decision, MixtureSolution):
            return None
        count = len(self.means)
        if decision.effective_components >= min(_MIN_EFFECTIVE_DRAWS, count / 4):
            return None
        return (
            f"at a risk aversion of {risk_aversion:g}, the utility rests on the worst "
            f"{decision.effective_components:.0f} or so of the {count:,} draws. Give more draws, or lower "
            "`risk_aversion`."
        )


def is_estimator(value: Any) -> bool:
    """Return whether the value of `mean` or `covariance` is an estimator, and not a figure."""
    return callable(getattr(type(value), "fit", None)) or isinstance(value, type)


def fit_moment_estimators(estimators: Mapping[str, Any], history: History) -> dict[str, Floats]:
    """Return the "mean" or "covariance" per period that each estimator finds in the history.

    Copies are fitted, and an estimator that gives both figures is fitted once.
    """
    assets = history.assets[history.investable]
    returns = pd.DataFrame(history.values, history.index, assets, copy=True)
    fitted: dict[int, Any] = {}
    figures = {}
    for name, estimator in estimators.items():
        if id(estimator) not in fitted:
            fitted[id(estimator)] = _fit_copy(name, estimator, returns)
        figures[name] = _read_figure(name, fitted[id(estimator)], len(assets))
    return figures


def _fit_copy(name: str, estimator: Any, returns: pd.DataFrame) -> Any:
    """Return a copy of the estimator, fitted to the complete rows."""
    if isinstance(estimator, type):
        raise OptionError(f"`{name}` is a class. Give an instance: {estimator.__name__}().")
    title = f"{type(estimator).__name__}, the estimator of `{name}`,"
    is_missing = returns.isna()
    if is_missing.to_numpy().any():
        returns = _complete_rows(title, returns, is_missing)
    copied = clone(estimator, safe=False)
    try:
        # scikit-learn refuses column names of mixed types.
        copied.fit(returns if returns.columns.inferred_type == "string" else returns.to_numpy())
    except VbportError:
        raise
    except (ValueError, TypeError, ArithmeticError) as error:
        raise DataError(
            f"{title} raised {type(error).__name__}: {error} It is fitted to the returns alone, as a table "
            f"of {len(returns):,} periods × {returns.shape[1]:,} assets."
        ) from error
    return copied


def _complete_rows(title: str, returns: pd.DataFrame, is_missing: pd.DataFrame) -> pd.DataFrame:
    """Return the rows in which every asset has a return, with a warning."""
    complete = returns[~is_missing.any(axis=1).to_numpy()]
    counts = is_missing.sum()
    shortest = list_names(counts[counts > 0].sort_values(ascending=False, kind="stable").index, 3)
    finding = f"only {len(complete):,} of the {len(returns):,} rows have a return for every asset"
    remedy = f"Leave out {shortest}, or use the default model, which takes unequal histories."
    if len(complete) < MIN_ROWS:
        raise DataError(f"{title} needs complete rows, and {finding}. {remedy}")
    warn(f"{title} was fitted to the complete rows: {finding}. {remedy}", DataWarning)
    return complete


def _read_figure(name: str, fitted: Any, size: int) -> Floats:
    """Return the mean or the covariance of a fitted estimator."""
    found = [getattr(fitted, each) for each in _ATTRIBUTES[name] if hasattr(fitted, each)]
    if hasattr(fitted, "return_distribution_"):
        found.append(getattr(fitted.return_distribution_, _PRIOR_FIELDS[name]))
    shape = (size,) if name == "mean" else (size, size)
    if not found or np.shape(found[0]) != shape:
        raise OptionError(
            f"{type(fitted).__name__} gives no `{name}` of {size:,} assets. Give an estimator that has "
            f"`{_ATTRIBUTES[name][0]}` once it is fitted, or one of skfolio's priors."
        )
    figure = np.array(found[0], dtype=np.float64)
    if not np.isfinite(figure).all():
        raise DataError(
            f"{type(fitted).__name__} gave a `{name}` that is not finite. Give it a longer history, or use "
            "another estimator."
        )
    return figure
