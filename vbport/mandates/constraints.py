"""`Constraints`: the limits on a portfolio, as the user states them, and their validation."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vbport.data.dated_tables import DatedTable, TableKey
from vbport.data.labels import as_mapping, is_table
from vbport.errors import OptionError
from vbport.mandates.field_checks import check_fields, repr_without_defaults
from vbport.support.option_table import ValueType
from vbport.support.options import check_number, check_option

Bound: TypeAlias = float | Mapping[Any, float] | Sequence[float] | pd.DataFrame | None
Group: TypeAlias = tuple[Sequence[Any] | Mapping[Any, float] | pd.DataFrame, float | None, float | None]


@dataclass(frozen=True, kw_only=True, repr=False)
class Constraints:
    """Limits on the weights, which are fractions of wealth. The default is long only and fully invested.

    Whatever is given by asset, a group's members included, may be a table of dates × assets. Each row is
    known on its date, and stands until the next.

    Parameters
    ----------
    lower, upper : a number, or {asset: number}
        Bounds on each weight; None is no bound. Assets that a mapping leaves out take the value of its
        key "*", or else 0 and 1.
    budget : a number, or (low, high)
        The sum of the weights. The rest is cash. Use 0 for a market-neutral book.
    groups : {name: (members, low, high)}
        Limits on the members' total weight; None leaves a side open. Members given as
        {asset: coefficient} make a general linear limit.
    max_gross : a number
        The maximum gross exposure, Σ|w|.
    max_turnover : a number
        The maximum turnover, Σ|w − holdings|. It applies when `fit` is given holdings.
    max_assets : a whole number
        The maximum number of assets held, met by a heuristic.
    min_position : a number
        The minimum |w| of an asset that is held at all, met by the same heuristic.
    max_tracking_error : a number
        The maximum annual tracking error: the volatility of the return less the benchmark's.
    max_active : a number, or {asset: number}
        The maximum active weight of an asset, |w − benchmark|. One that a mapping leaves out takes the value
        of its key "*", or else has no limit.
    exposures : {factor: (low, high)}
        Limits on the portfolio's loadings on the factors of a `FactorRisk`; None leaves a side open.
    max_participation : a number
        The maximum share of a period's volume that a trade may be. It needs `volumes` and `capital`.
    min_order : a number
        The minimum value of an order, in money, unless it closes a position. It needs `capital`.
    active_groups : {name: (members, low, high)}
        The same as `groups`, for the weights less the benchmark's.
    no_buy, no_sell : True, a list of assets, or a table of dates × assets of True and False
        The weight may not rise, or may not fall, from the holding.
    concentration : (threshold, total)
        The weights above the threshold add up to at most the total. With upper=0.1, (0.05, 0.4) is the
        5/10/40 rule. It is met exactly for up to 20 assets, and by a heuristic beyond.
    custom : a function from a CVXPY variable w to a list of convex constraints
        w has an entry for each column of the returns. The function may also ask for `assets`, `holdings`
        and `date`, by name. It needs the extra `cvxpy`.
    soft : {limit, group or factor: cost}
        These convex limits may be breached, at this cost a year for each unit beyond them.

    Examples
    --------
    >>> bonds = {"bonds": (["Credit", "Treasuries"], 0.2, 0.5)}
    >>> limits = Constraints(upper={"*": 0.3, "Gold": 0.1}, budget=(0.9, 1), groups=bonds)
    >>> fit = VBPortfolio(constraints=limits).fit(returns)
    """

    lower: Bound = 0.0
    upper: Bound = 1.0
    budget: float | tuple[float | None, float | None] = 1.0
    groups: Mapping[Any, Group] | None = None
    max_gross: float | None = None
    max_turnover: float | None = None
    max_assets: int | None = None
    min_position: float | None = None
    max_tracking_error: float | None = None
    max_active: float | Mapping[Any, float] | pd.DataFrame | None = None
    exposures: Mapping[Any, tuple[float | None, float | None]] | None = None
    max_participation: float | None = None
    min_order: float | None = None
    active_groups: Mapping[Any, Group] | None = None
    no_buy: bool | Sequence[Any] | pd.DataFrame | None = None
    no_sell: bool | Sequence[Any] | pd.DataFrame | None = None
    concentration: tuple[float, float] | None = None
    custom: Callable[..., Any] | None = None
    soft: Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        check_fields(self, _SPECIAL_CHECKS)

    def __repr__(self) -> str:
        return repr_without_defaults(self)


def _check_endpoint(name: str, value: Any, open_end: float) -> float:
    """Return one end of an interval. None, or the infinity `open_end`, means no limit on that side."""
    if value is None or (isinstance(value, Real) and value == open_end):
        return open_end
    return check_number(name, value)


def _check_weight_bound(name: str, bound: Any) -> Bound:
    """Return `lower` or `upper` as a number, a dict by asset or a tuple by position."""
    open_end = -math.inf if name == "lower" else math.inf
    if isinstance(bound, Mapping | pd.Series):
        by_asset = as_mapping(name, bound)
        return {key: _check_endpoint(f"{name}[{key!r}]", value, open_end) for key, value in by_asset.items()}
    if _is_sequence(bound):
        return tuple(_check_endpoint(f"{name}[{i}]", value, open_end) for i, value in enumerate(bound))
    return _check_endpoint(name, bound, open_end)


def _check_interval(name: str, interval: Any) -> float | tuple[float, float]:
    """Return a number, or (low, high) with an infinity for an open end."""
    if not _is_sequence(interval):
        return check_number(name, interval)
    if len(interval) != 2:
        raise OptionError(f"`{name}` is {interval!r}. Give a number, or a range such as (0, 1).")
    low = _check_endpoint(f"{name}[0]", interval[0], -math.inf)
    high = _check_endpoint(f"{name}[1]", interval[1], math.inf)
    return low, high


def _check_factor_intervals(name: str, intervals: Any) -> dict[Hashable, tuple[float, float]]:
    """Return {factor: (low, high)}, with an infinity for an open end."""
    is_mapping = isinstance(intervals, Mapping)
    if not is_mapping or not all(_is_sequence(ends) and len(ends) == 2 for ends in intervals.values()):
        raise OptionError(f'`{name}` is {intervals!r}. Give a range by factor: {{"value": (-0.1, 0.1)}}.')
    return {
        factor: (
            _check_endpoint(f"{name}[{factor!r}]", low, -math.inf),
            _check_endpoint(f"{name}[{factor!r}]", high, math.inf),
        )
        for factor, (low, high) in intervals.items()
    }


def _check_groups(name: str, groups: Any) -> dict[Hashable, Group]:
    """Return {group: (members, low, high)}."""
    if not isinstance(groups, Mapping):
        raise OptionError(f'`{name}` is {groups!r}. Give a mapping such as {{"tech": (["A", "B"], 0, 0.3)}}.')
    return {key: _check_group(TableKey(name, key), group) for key, group in groups.items()}


def _check_group(key: TableKey, group: Any) -> Group:
    """Return (members, low, high), where the members are a list, {asset: coefficient} or a dated table."""
    name = key.name
    members: Any = group[0] if isinstance(group, tuple | list) and len(group) == 3 else None
    if is_table(members):
        members = DatedTable.read(key, members)
    elif isinstance(members, Mapping | pd.Series):
        by_asset = as_mapping(name, members)
        members = {asset: check_number(f"{name}[{asset!r}]", value) for asset, value in by_asset.items()}
    elif isinstance(members, Iterable) and not isinstance(members, str):
        members = list(members)
    else:
        raise OptionError(f'`{name}` is {group!r}. Give (members, low, high), such as (["A", "B"], 0, 0.3).')
    if not is_table(members) and not (members and all(isinstance(each, Hashable) for each in members)):
        raise OptionError(f"the members of `{name}` are {members!r}. Name at least one asset.")
    low = _check_endpoint(f"{name} low", group[1], -math.inf)
    high = _check_endpoint(f"{name} high", group[2], math.inf)
    return members, low, high


def _check_asset_list(name: str, assets: Any) -> bool | list[Hashable]:
    """Return True for every asset, False for none, or a list of names."""
    if isinstance(assets, bool | np.bool_):
        return bool(assets)
    if isinstance(assets, Mapping | pd.Series):
        by_asset = as_mapping(name, assets)
        if all(isinstance(flag, bool | np.bool_) for flag in by_asset.values()):
            return [asset for asset, flag in by_asset.items() if flag]
    elif isinstance(assets, Iterable) and not isinstance(assets, str | pd.DataFrame):
        listed = list(assets)
        if all(isinstance(asset, Hashable) and not isinstance(asset, bool | np.bool_) for asset in listed):
            return listed
    raise OptionError(f'`{name}` is {assets!r}. Give True, or a list of assets such as ["A", "B"].')


def _check_concentration(name: str, pair: Any) -> tuple[float, float]:
    """Return (threshold, total)."""
    if not _is_sequence(pair) or len(pair) != 2:
        raise OptionError(f"`{name}` is {pair!r}. Give (threshold, total), such as (0.05, 0.4).")
    threshold = check_number(f"{name} threshold", pair[0], above=0, below=1)
    total = check_number(f"{name} total", pair[1], at_least=0)
    if 0 < total < threshold:
        raise OptionError(
            f"`{name}` is {pair!r}, with its total below its threshold. Give the threshold first."
        )
    return threshold, total


def _check_costs_by_limit(name: str, costs: Any) -> dict[Hashable, float]:
    """Return {limit: cost}."""
    if not isinstance(costs, Mapping):
        raise OptionError(f'`{name}` is {costs!r}. Give a cost for each limit, such as {{"upper": 0.5}}.')
    return dict(check_option(name, costs))


def _is_sequence(value: Any) -> bool:
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)


_SPECIAL_CHECKS: dict[ValueType, Callable[[str, Any], Any]] = {
    ValueType.WEIGHT_BOUND: _check_weight_bound,
    ValueType.INTERVAL: _check_interval,
    ValueType.GROUPS: _check_groups,
    ValueType.ASSET_LIST: _check_asset_list,
    ValueType.PAIR: _check_concentration,
    ValueType.BY_LIMIT: _check_costs_by_limit,
    ValueType.FACTOR_INTERVALS: _check_factor_intervals,
}
