"""`FoldedBacktest`: the objective of `tune_strategy`, from parameters to a Sharpe ratio for each fold."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.backtest import BacktestResult, StrategyError, walk_forward
from vbport.backtest.allocator_adapter import find_allocator
from vbport.backtest.warning_tally import tally_warnings
from vbport.data.forecast_series import is_dated_covariance
from vbport.data.frames import label_like, validate_table
from vbport.data.labels import is_table
from vbport.data.market_data import READERS
from vbport.errors import DataError, OptionError
from vbport.estimators.baselines import EqualWeight
from vbport.mandates.by_asset import cost_tables
from vbport.numerics.arrays import Floats
from vbport.search.spaces.dimensions import Categorical
from vbport.search.spaces.space import SearchSpace
from vbport.search.tuning.strategy_factory import StrategyFactory
from vbport.support.options import check_count, check_number

MIN_PERIODS = 6  # in a fold, and in the holdout period
# A standard deviation of returns below this counts as 0.
_MIN_STD = 1e-14
# The keywords that can affect a strategy but not equal weights. Stored fingerprints depend on this order.
_FINGERPRINTED_OPTIONS = ("predictors", "volumes", "benchmark_returns", "signals", "factors", "capital")


class FoldSharpes(NamedTuple):
    """One trial's annualised Sharpe ratios on the searched period."""

    values: Floats  # `folds` less the part that follows the market, which leaves their mean unchanged
    folds: Floats
    overall: float


class FoldedBacktest:
    """A walk-forward backtest as a function of a strategy's parameters, scored on consecutive folds.

    The rows are split into a first window, the searched period in `folds` parts, and the holdout period,
    whose size is `unseen`. A trial is given no row of the holdout. `options` are those of `walk_forward`.

    Attributes
    ----------
    searched : the number of rows in the searched period
    stop : the position of the first row of the holdout period
    market : the excess returns of equal weights over the searched period
    fingerprint : text that identifies the strategy, the data and the options, for a stored study
    """

    def __init__(
        self,
        returns: Any,
        strategy: Any,
        space: SearchSpace,
        folds: int,
        unseen: float,
        options: Mapping[str, Any],
    ) -> None:
        self.candidates = StrategyFactory(strategy, space.dimensions)
        self.folds = check_count("folds", folds, at_least=2)
        self.options = dict(options)
        for name in READERS.keys() & options.keys():
            self.options[name] = label_like(options[name], returns)
        for name in self.candidates.for_backtest:
            if options.get(name) is not None:
                raise OptionError(f"`{name}` is both fixed and in the space. Give it in one place.")
        if "window" in self.candidates.for_backtest:
            self.options["window"] = _longest_window(space)

        values, rows, assets = validate_table(returns, "returns")
        self.returns = (
            values if isinstance(returns, np.ndarray | list | tuple) else pd.DataFrame(values, rows, assets)
        )
        # Equal weights run first, so that a bad option is refused before any trial.
        with tally_warnings():
            equal_weights = walk_forward(self.returns, EqualWeight(check_scale=False), **self.options)
        self.settings = equal_weights.settings
        self.options |= {"window": self.settings.window, "periods_per_year": self.settings.periods_per_year}
        self.searched = self._count_searched(len(equal_weights.returns), unseen)
        self.stop = self.settings.window + self.searched
        self.market = _excess_returns(equal_weights)[: self.searched]
        self.fingerprint = self._fingerprint()

    def __call__(self, params: Mapping[str, Any]) -> FoldSharpes:
        """Backtest one trial's parameters over the searched period."""
        with tally_warnings():  # Every trial would repeat them. The winner's last run gives them once.
            result = self.run({"tuned": self.candidates.make(params)}, params, self.stop, check_risk=False)
        if result.returns["tuned"].min() <= -1:
            raise StrategyError("the strategy was wiped out.")
        excess = _excess_returns(result)
        folds = self._sharpe_by_fold(excess)
        # Good years lift every trial. That common swing would be most of the variance, so it is removed.
        market = self._sharpe_by_fold(self.market)
        values = folds - _correlation(excess, self.market) * (market - market.mean())
        return FoldSharpes(values, folds, self.sharpe(excess))

    def run(
        self, strategies: Any, params: Mapping[str, Any], stop: int | None, **more: Any
    ) -> BacktestResult:
        """Backtest up to row `stop`. A shorter window skips rows, so that all trials share their periods."""
        options = self.options | {name: params[name] for name in self.candidates.for_backtest} | more
        rows = slice(self.settings.window - options["window"], stop)
        for name in READERS.keys() & options.keys():
            options[name] = self._slice_rows(options[name], rows)
        if rows.start and isinstance(self.returns, np.ndarray):
            _refuse_numbered_options(strategies, options.get("cost"))
        returns = self.returns[rows] if isinstance(self.returns, np.ndarray) else self.returns.iloc[rows]
        return walk_forward(returns, strategies, **options)

    def sharpe(self, excess: Floats) -> float:
        """Return the annualised Sharpe ratio of excess returns, or 0 if they are constant, as in cash."""
        std = excess.std(ddof=1)
        if std > _MIN_STD:
            return float(excess.mean() / std * math.sqrt(self.settings.periods_per_year))
        return 0.0

    def _sharpe_by_fold(self, excess: Floats) -> Floats:
        return np.array([self.sharpe(fold) for fold in np.array_split(excess, self.folds)])

    def _slice_rows(self, series: Any, rows: slice) -> Any:
        """Return these rows of an unlabelled series. A dated one stays whole, for the backtest to align."""
        if isinstance(series, Mapping):
            return {name: self._slice_rows(each, rows) for name, each in series.items()}
        if isinstance(series, np.ndarray | list | tuple):
            return series[rows]
        if isinstance(series, pd.Series | pd.DataFrame) and isinstance(self.returns, np.ndarray):
            return series.set_axis(series.index - rows.start)  # An array's rows are counted afresh.
        return series

    def _count_searched(self, tested: int, unseen: float) -> int:
        """Return how many of the `tested` rows are left after holding out the share or count `unseen`."""
        if isinstance(unseen, Integral):
            holdout = check_count("unseen", unseen)
        else:
            holdout = round(tested * check_number("unseen", unseen, above=0, below=1))
        if holdout < MIN_PERIODS or tested - holdout < MIN_PERIODS * self.folds:
            raise DataError(
                f"the returns have {tested} periods after the first window of {self.settings.window}: "
                f"{max(tested - holdout, 0)} for {self.folds} folds, and {min(holdout, tested)} unseen. "
                f"Each fold and the unseen period need {MIN_PERIODS}. "
                "Use fewer `folds`, a shorter `window`, another `unseen` or a longer history."
            )
        return tested - holdout

    def _fingerprint(self) -> str:
        """Return text that identifies what the search sees. Studies store it, so it must not change."""
        digest = hashlib.sha256(self.candidates.describe().encode())
        for numbers in self._fingerprinted_data():
            digest.update(np.nan_to_num(np.asarray(numbers, float), nan=-2.0).astype("<f4").tobytes())
        settings = self.settings
        return (
            f"folds {self.folds}, periods {self.searched}, window {settings.window}, "
            f"rebalance {settings.rebalance}, expanding {settings.expanding}, "
            f"year {settings.periods_per_year:g}, strategy and data {digest.hexdigest()[:16]}"
        )

    def _fingerprinted_data(self) -> Iterator[Any]:
        """Yield each array or number that the fingerprint covers."""
        yield np.asarray(self.returns)[: self.stop]
        yield self.market  # It reflects the costs, the return on cash and the rules on listings.
        for table in cost_tables(self.options.get("cost")).values():
            yield list(bytes.fromhex(table.digest))
        for name in _FINGERPRINTED_OPTIONS:
            value = self.options.get(name)
            if value is None:
                continue
            for table in value.values() if isinstance(value, Mapping) else [value]:
                is_labelled = isinstance(table, pd.Series | pd.DataFrame)
                yield table.to_numpy(float, na_value=np.nan) if is_labelled else table


def extreme_values(dimension: Any) -> tuple[Any, ...]:
    """Return the two ends of a numeric dimension, or all the options of a categorical one."""
    return dimension.options if isinstance(dimension, Categorical) else (dimension.low, dimension.high)


def _refuse_numbered_options(strategies: Mapping[Any, Any], cost: Any) -> None:
    """Raise if an option goes by row number, since a shorter window numbers an array's rows afresh."""
    found = (find_allocator(each) for each in strategies.values() if hasattr(each, "fit"))
    dated = [each.strategy._dated_options() for each in found if each is not None]
    is_dated = any(
        "tables" in each or is_table(each.get("mean")) or is_dated_covariance(each.get("covariance"))
        for each in dated
    )
    if is_dated or cost_tables(cost):
        raise OptionError(
            "`window` cannot be searched where the returns are an array and an option is dated by row "
            "number. Give the returns as a DataFrame."
        )


def _excess_returns(result: BacktestResult) -> Floats:
    """Return the first strategy's returns less those on cash."""
    return result.returns.to_numpy()[:, 0] - result.cash_returns.to_numpy()


def _correlation(first: Floats, second: Floats) -> float:
    """Return the correlation of two series, which approximates that of the errors in their Sharpe ratios."""
    return float(np.corrcoef(first, second)[0, 1]) if min(first.std(), second.std()) > _MIN_STD else 0.0


def _longest_window(space: SearchSpace) -> int:
    """Return the largest `window` in the space."""
    return max(check_count("window", value) for value in extreme_values(space.dimensions["window"]))
