"""The `strategies` argument of a backtest: naming, describing and copying each, and choosing its adapter."""

import copy
from collections.abc import Collection, Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from vbport.backtest.adapter import StrategyAdapter
from vbport.backtest.allocator_adapter import find_allocator
from vbport.backtest.dated_weights import DatedWeightsAdapter, is_weight_table, read_weight_table
from vbport.backtest.external_adapters import EstimatorAdapter, FunctionAdapter
from vbport.backtest.fixed_mix import FixedMixAdapter, is_mix, name_mix
from vbport.data.labels import is_table
from vbport.errors import DataWarning, OptionError
from vbport.estimators.base import Allocator
from vbport.estimators.baselines import EqualWeight
from vbport.estimators.dated_options import with_tables_summarised
from vbport.report.formatting import format_count
from vbport.support.warning import warn


def name_strategies(strategies: Any) -> Mapping[Hashable, Any]:
    """Return {name: strategy}, from such a dict, from a list or from one strategy."""
    if not isinstance(strategies, Mapping) or is_mix(strategies):
        listed = list(strategies) if isinstance(strategies, list | tuple) else [strategies]
        strategies = {_default_name(each): each for each in listed}
        if len(strategies) < len(listed):
            raise OptionError("two strategies have the same name. Give a dict from name to strategy.")
    if not strategies:
        raise OptionError("there are no strategies. Give a dict such as {'vb': VBPortfolio()}.")
    return strategies


def adapt_strategies(
    strategies: Mapping[Hashable, Any], assets: pd.Index, given: Collection[str], **defaults: float
) -> dict[Hashable, StrategyAdapter]:
    """Return an adapter around a copy of each strategy, with `defaults` for any options that are None.

    `given` names the optional inputs that the backtest has.
    """
    return {name: _adapt(name, strategy, assets, given, defaults) for name, strategy in strategies.items()}


def weight_table_dates(strategies: Mapping[Hashable, Any]) -> list[pd.Index]:
    """Return the dates of each strategy that is a table of weights."""
    return [read_weight_table(name, each).rows for name, each in strategies.items() if is_weight_table(each)]


def default_baseline(strategies: Mapping[Hashable, Any]) -> Hashable:
    """Return the name of the equal-weight strategy if there is one, or else of the last."""
    equal = (name for name, strategy in strategies.items() if isinstance(strategy, EqualWeight))
    return next(equal, list(strategies)[-1])


def describe_strategy(strategy: Any) -> str:
    """Return a description for the report. Reports get forwarded, so a user's own code is only named."""
    if is_mix(strategy):
        return f"Fixed weights: {name_mix(strategy)}."
    if is_weight_table(strategy):
        return f"Given weights, on {format_count(len(strategy), 'date')}."
    if not isinstance(strategy, BaseEstimator):
        return f"A custom strategy, {_default_name(strategy)}."
    call = " ".join(repr(with_tables_summarised(strategy)).split())
    if not type(strategy).__module__.startswith("vbport."):
        return call
    purpose = (type(strategy).__doc__ or "").partition("\n")[0]
    return f"{purpose} {call}"


def copy_estimator(estimator: Any) -> Any:
    """Return a clone, or a deep copy of an estimator that breaks scikit-learn's rules for constructors."""
    try:
        return clone(estimator, safe=False)
    except (RuntimeError, AttributeError, TypeError):
        return copy.deepcopy(estimator)


def _adapt(
    name: Hashable, strategy: Any, assets: pd.Index, given: Collection[str], defaults: Mapping[str, Any]
) -> StrategyAdapter:
    if is_mix(strategy):
        return FixedMixAdapter(name, strategy, assets)
    if is_weight_table(strategy):
        return DatedWeightsAdapter(name, strategy, assets)
    if isinstance(strategy, type):
        raise OptionError(f"strategy {name!r} is a class. Give an instance: {strategy.__name__}().")
    if not hasattr(strategy, "fit"):
        if not callable(strategy):
            raise OptionError(
                f"strategy {name!r} is a {type(strategy).__name__}. Give an estimator with `fit` and "
                "`weights_`, a function from past returns to weights, fixed weights as {asset: number}, "
                "or a DataFrame of dates × weights."
            )
        return FunctionAdapter(strategy, given)
    estimator = copy_estimator(strategy)
    nested = estimator.get_params().values() if isinstance(estimator, BaseEstimator) else ()
    for part in (estimator, *nested):
        for option, value in defaults.items():
            if hasattr(part, "fit") and getattr(part, option, value) is None:
                setattr(part, option, value)
        if isinstance(part, Allocator):
            _warn_of_undated_benchmark(part.benchmark)
    return find_allocator(estimator, given) or EstimatorAdapter(estimator, given)


def _warn_of_undated_benchmark(benchmark: Any) -> None:
    """Warn of benchmark weights without dates, unless they are equal and so know nothing."""
    if benchmark is None or isinstance(benchmark, str) or is_table(benchmark):
        return
    weights = benchmark.values() if isinstance(benchmark, Mapping) else np.ravel(benchmark)
    if len({float(weight) for weight in weights if isinstance(weight, Real)} - {0.0}) > 1:
        warn(
            "`benchmark` has no dates and is used at every rebalance. If its weights are today's, such as "
            "market values, they favour past winners and flatter the results. Give dates × assets.",
            DataWarning,
        )


def _default_name(strategy: Any) -> str:
    if is_mix(strategy):
        return name_mix(strategy)
    if is_weight_table(strategy):
        return "given weights"
    return str(getattr(strategy, "__name__", type(strategy).__name__))
