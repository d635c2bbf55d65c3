"""The vector autoregression (VAR) model of returns."""

from typing import Any

import numpy as np

from vbport.data.history import MIN_ROWS, History
from vbport.errors import DataError, OptionError
from vbport.inference.posterior import fit_posterior
from vbport.models.base import WishartModel
from vbport.models.prior import Prior
from vbport.models.regression import Regression, RegressorBlock, RegressorLabel, check_dense_model
from vbport.models.selection import SELECTION_TOLERANCE
from vbport.numerics.arrays import Floats
from vbport.support.options import check_choice, check_count

MAX_LAG_TERMS = 20_000
_MAX_AUTO_ORDER = 6
_ROWS_PER_ORDER = 10


class AutoRegressive(WishartModel):
    """A vector autoregression: returns depend on those of all assets in the last `order` periods.

    Parameters
    ----------
    order : int or "auto"
        "auto" compares orders up to 6 by evidence, on the same rows.
        The first `order` rows serve only as lags.
    prior, half_life, tail_dof, market : as for GaussianWishart

    Examples
    --------
    >>> fit = VBPortfolio(AutoRegressive(order=2)).fit(returns)
    """

    def __init__(
        self,
        order: int | str = 1,
        *,
        prior: str | Prior = "default",
        half_life: float | None = None,
        tail_dof: float | None = None,
        market: Any = None,
    ) -> None:
        self.order = order
        self.prior = prior
        self.half_life = half_life
        self.tail_dof = tail_dof
        self.market = market

    def _regress(
        self, history: History, horizon: int, cash_return: float, exogenous: RegressorBlock | None
    ) -> Regression:
        if isinstance(self.order, str):
            check_choice("order", self.order, ("auto",))
            order = self._best_order(history, cash_return, exogenous)
        else:
            order = check_count("order", self.order)
        rows = len(history.values) - order
        regression = self._linear_regression(
            history, cash_return, exogenous, _lag_block(history, order), rows
        )
        hyperparameters = {"order": order, **(regression.hyperparameters or {})}
        regression = regression._replace(hyperparameters=hyperparameters)
        return regression if horizon == 1 else _average_over_horizon(regression, order, horizon)

    def _best_order(self, history: History, cash_return: float, exogenous: RegressorBlock | None) -> int:
        """Choose the order with the highest evidence on the rows that all share. Ties go to the lowest."""
        if isinstance(self.prior, Prior):
            raise OptionError(
                "order='auto' cannot be used with a Prior, whose shape fixes the order. Give `order`."
            )
        rows, size = history.values.shape
        max_order = max(1, min(_MAX_AUTO_ORDER, rows // _ROWS_PER_ORDER, MAX_LAG_TERMS // size))
        evidence = []
        for order in range(1, max_order + 1):
            lags = _lag_block(history, order)
            regression = self._linear_regression(history, cash_return, exogenous, lags, rows - max_order)
            problem, _ = regression.reduce()
            evidence.append(fit_posterior(problem, tolerance=SELECTION_TOLERANCE**2).evidence)
        # Orders whose lags are all switched off tie, to rounding.
        return 1 + int(np.argmax(np.array(evidence) > max(evidence) - SELECTION_TOLERANCE))


def _lag_block(history: History, order: int) -> RegressorBlock:
    """Return the lagged returns as regressors. A missing lag is set to the asset's mean."""
    values = history.values
    rows, size = values.shape
    if rows - order < MIN_ROWS - 1:
        raise DataError(
            f"too few rows: the returns have {rows}, and order {order} needs at least "
            f"{order + MIN_ROWS - 1}. Give a longer history or a lower `order`."
        )
    if order * size > MAX_LAG_TERMS:
        raise OptionError(
            f"order {order} on {size:,} assets makes {order * size:,} lags, above the limit of "
            f"{MAX_LAG_TERMS:,}. Use a lower `order` or fewer assets."
        )
    check_dense_model(size, order)
    if not history.complete:
        values = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    lagged = np.hstack([values[order - lag : rows + 1 - lag] for lag in range(1, order + 1)])
    assets = history.assets[history.investable].tolist()
    terms = tuple(RegressorLabel("lag", asset, lag) for lag in range(1, order + 1) for asset in assets)
    return RegressorBlock(terms, lagged[:-1], lagged[-1])


def _average_over_horizon(regression: Regression, order: int, horizon: int) -> Regression:
    """Average the next period's regressor over the horizon, feeding each forecast back as the next lag."""
    size = regression.responses.shape[1]
    lags = slice(1, 1 + order * size)
    if not (regression.row_root[lags].any() or regression.coef_mean[lags].any()):
        return regression
    problem, root = regression.reduce()
    coefficients = regression.coef_mean + root @ fit_posterior(problem).coefficients
    regressor: Floats = regression.regressor.copy()
    average = regressor / horizon
    limit = 100 * np.abs(regression.design[:, lags]).max()
    for step in range(1, horizon):
        forecast = regressor @ coefficients
        if not np.abs(forecast).max() <= limit:
            raise DataError(
                f"the fitted autoregression is explosive: its forecast reaches {np.abs(forecast).max():.3g} "
                f"after {step} of the horizon's {horizon} periods. Use prior='default', or horizon=1."
            )
        regressor[lags] = np.append(forecast, regressor[lags][:-size])
        average += regressor / horizon
    return regression._replace(regressor=average)
