"""Aligning values that the user gives by asset name with the columns of the returns."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.spelling import matching_key, normalise_name
from vbport.errors import DataError, OptionError
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names, suggest

OTHERS = "*"  # the key that stands for every asset that a mapping does not name


def as_mapping(name: str, values: Mapping[Any, Any] | pd.Series) -> dict[Hashable, Any]:
    """Return a mapping or a Series as a new dict. A Series must not repeat a label."""
    if not isinstance(values, pd.Series):
        return dict(values)
    if not values.index.is_unique:
        repeated = values.index[values.index.duplicated()].unique()
        raise DataError(f"`{name}` names {list_names(repeated)} more than once. Give each asset once.")
    return dict(zip(values.index.tolist(), values.tolist(), strict=True))


def is_table(value: Any) -> bool:
    """Return whether a value has rows and columns, as a table of pandas, Polars or Arrow does."""
    return hasattr(type(value), "columns")


class AssetValues(Mapping[Hashable, float]):
    """Checked numbers by asset, in an array that is lined up with `assets` and so needs no look-ups.

    `others` is the value of the key "*", if it has one.
    """

    def __init__(self, assets: pd.Index, array: Floats, others: float | None = None) -> None:
        self.assets = assets
        self.array = array
        self.others = others

    @cached_property
    def _by_name(self) -> dict[Hashable, float]:
        by_name = dict(zip(self.assets.tolist(), self.array.tolist(), strict=True))
        return by_name if self.others is None else by_name | {OTHERS: self.others}

    def __getitem__(self, asset: Hashable) -> float:
        return self._by_name[asset]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self.array) if self.others is None else len(self.array) + 1

    def values(self) -> Any:
        return self.array.tolist() if self.others is None else self._by_name.values()

    def __repr__(self) -> str:
        return repr(self._by_name)


class AssetLabels:
    """A lookup from asset names, in any Unicode spelling or spacing, to their positions among `assets`."""

    def __init__(self, assets: pd.Index) -> None:
        self.assets = assets
        self._positions: dict[Hashable, int] = {}

    def locate(self, where: str, names: Iterable[Hashable]) -> list[int]:
        """Return the position of each name, or raise for an unknown one. `where` says what names them."""
        if isinstance(names, AssetValues) and names.assets is self.assets and names.others is None:
            return list(range(len(self.assets)))
        _refuse_table(where, names)
        positions = self._by_name()
        names = list(names)
        try:
            return [positions[name] for name in names]
        except KeyError:
            spelled = self.respell(where, names)
        for unknown in (name for name in spelled if name not in positions):
            remedy = suggest(unknown, positions) or f" They are {list_names(positions)}."
            raise DataError(f"{where} names {list_names([unknown])}, which is not among the assets.{remedy}")
        return [positions[name] for name in spelled]

    def respell(self, where: str, names: Iterable[Hashable]) -> list[Hashable]:
        """Return the names as the assets spell them. One that is unknown is unchanged."""
        positions = self._by_name()
        names = list(names)
        if all(name in positions for name in names):
            return names
        spellings = {normalise_name(asset): asset for asset in positions}
        by_key: dict[Hashable, list[Hashable]] = {}
        for asset in positions:
            by_key.setdefault(matching_key(asset), []).append(asset)

        def respell(name: Hashable) -> Hashable:
            alike = by_key.get(matching_key(name), [])
            return alike[0] if len(alike) == 1 else spellings.get(normalise_name(name), name)

        spelled = [name if name in positions else respell(name) for name in names]
        given: dict[Hashable, Hashable] = {}
        for name, asset in zip(names, spelled, strict=True):
            if given.setdefault(asset, name) != name:
                raise DataError(
                    f"{where} names {asset!r} twice, as {given[asset]!a} and {name!a}. Give each asset once."
                )
        return spelled

    def _by_name(self) -> dict[Hashable, int]:
        if not self._positions:
            self._positions = {asset: i for i, asset in enumerate(self.assets.tolist())}
        return self._positions

    def broadcast(self, name: str, values: Any, default: float | None) -> Floats:
        """Broadcast a number, a mapping, a Series or a sequence in column order to one number an asset.

        Assets that a mapping leaves out take its key "*", or else `default`; None requires them all.
        """
        if isinstance(values, Real) and not isinstance(values, bool):
            return np.full(len(self.assets), float(values))
        if isinstance(values, AssetValues) and values.assets.equals(self.assets):
            return values.array.copy()
        if isinstance(values, pd.Series) and values.index.equals(self.assets):
            return _as_floats(name, values.to_numpy())
        if isinstance(values, Mapping | pd.Series):
            return self._broadcast_mapping(name, as_mapping(name, values), default)
        _refuse_table(f"`{name}`", values)
        numbers = _as_floats(name, values)
        if numbers.shape != (len(self.assets),):
            raise OptionError(
                f"`{name}` has shape {numbers.shape}, but there are {len(self.assets)} assets. "
                "Give one number an asset, best as {asset: number}."
            )
        return numbers

    def _broadcast_mapping(self, name: str, values: dict[Hashable, Any], default: float | None) -> Floats:
        if OTHERS in values and OTHERS not in self.assets:
            default = _as_floats(name, [values.pop(OTHERS)])[0]
        positions = self.locate(f"`{name}`", values)
        if default is None and len(positions) < len(self.assets):
            raise OptionError(
                f"`{name}` leaves out {list_names(self.assets.delete(positions))}. "
                f'Name every asset, or add the key "{OTHERS}" for all the others.'
            )
        numbers = np.full(len(self.assets), default or 0.0)
        numbers[positions] = _as_floats(name, list(values.values()))
        return numbers

    def broadcast_finite(self, name: str, values: Any, default: float | None) -> Floats:
        """Broadcast as `broadcast` does, and raise if a number is missing or infinite."""
        numbers = self.broadcast(name, values, default)
        if not np.isfinite(numbers).all():
            names = list_names(self.assets[~np.isfinite(numbers)])
            raise DataError(f"`{name}` is missing or infinite for {names}. Give finite numbers.")
        return numbers


def _refuse_table(where: str, values: Any) -> None:
    if is_table(values):
        raise OptionError(
            f"{where} is a table, but here it cannot change by date. Give the values of one date, by asset."
        )


def _is_object_vector(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype == object


def _as_floats(name: str, values: Any) -> Floats:
    """Convert numbers to an array of floats, with NaN for `pd.NA`."""
    try:
        if not isinstance(values, str | bool):
            if isinstance(values, list | tuple) or _is_object_vector(values):
                values = [np.nan if value is pd.NA else value for value in values]
            return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise OptionError(f"`{name}` holds something that is not a number. Give numbers, as {{asset: number}}.")
