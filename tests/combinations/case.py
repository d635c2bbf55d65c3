"""A case: one call of `fit` or `walk_forward`, with its limits restated independently of the package."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport import Account, Constraints, Costs, VBPortfolio

PERIODS_PER_YEAR = 12
BY_ASSET = ("lower", "upper", "max_active", "proportional", "impact", "borrow", "per_order")


class State(NamedTuple):
    """What is known at one rebalance, as arrays in the order of the case's assets. None is unknown."""

    tradable: np.ndarray
    holdings: np.ndarray | None = None  # all 0 before a first purchase
    capital: float | None = None
    volume: np.ndarray | None = None  # the money traded in a period
    mean: np.ndarray | None = None  # a year
    covariance: np.ndarray | None = None  # a year


class Limit(NamedTuple):
    """A limit, as a function `excess(w, state, xp)` of the weights that is at most 0 where it is met.

    `xp` is NumPy where weights are checked. For a convex limit it is CVXPY where feasibility is decided,
    so that the limit is written once.
    """

    name: str
    excess: Callable
    needs: tuple[str, ...] = ()  # the fields of `State` that it reads, and that may be unknown
    convex: bool = True
    tolerance: float = 1e-8

    def can_be_checked(self, state):
        return all(getattr(state, name) is not None for name in self.needs)


@dataclass
class Case:
    """The inputs of one call. Each feature adds to them."""

    returns: pd.DataFrame
    # Limits are drawn around these weights, so that most mandates have a known feasible point.
    reference: pd.Series
    features: list[str] = field(default_factory=list)
    estimator: type = VBPortfolio
    options: dict = field(default_factory=dict)  # of the estimator
    constraints: dict = field(default_factory=dict)  # of `Constraints`
    costs: dict = field(default_factory=dict)  # of `Costs`
    data: dict = field(default_factory=dict)  # the arguments that `fit` and `walk_forward` share
    holdings: pd.Series | None = None
    account: Account | None = None  # the same holdings with their tax lots, for `fit`
    backtest: dict | None = None  # the further options of `walk_forward`, or None to call `fit`
    limits: list[Limit] = field(default_factory=list)
    convex: bool = True
    unique_weights: bool = True  # False where many weights may share the optimal value
    sampled: bool = False  # whether random draws are dealt to the assets by position
    is_dated: bool = False  # whether the strategy gets its costs and bounds as tables of dates × assets
    documented_errors: tuple[type, ...] = ()  # the refusals that a feature is documented to make

    @property
    def assets(self):
        return list(self.returns.columns)

    def has(self, *features):
        """Return whether any of these features is in the case."""
        return any(name in self.features for name in features)

    def add_limit(self, name, excess, **properties):
        limit = Limit(name, excess, **properties)
        self.limits.append(limit)
        self.convex = self.convex and limit.convex

    def strategy(self):
        constraints = Constraints(**self.with_tables(self.constraints))
        return self.estimator(
            constraints=constraints, cost=Costs(**self.with_tables(self.costs)), **self.options
        )

    def with_tables(self, options):
        """Return the options with tables if the case is dated. Their last row is one that no fit reaches."""
        dates = [self.returns.index[0], self.returns.index[-1] + pd.Timedelta(days=1)]
        rows = {
            name: pd.Series(value, self.assets)
            for name, value in options.items()
            if self.is_dated and name in BY_ASSET and isinstance(value, float | pd.Series)
        }
        return options | {name: pd.DataFrame([row, row / 2], dates) for name, row in rows.items()}

    def __str__(self):
        return "\n".join(
            [
                f"features: {', '.join(self.features)}",
                f"returns: {self.returns.shape}, data: {list(self.data)}",
                f"strategy: {self.strategy()!r}",
                f"holdings: {None if self.holdings is None else self.holdings.to_dict()}",
                f"backtest: {self.backtest}",
            ]
        )
