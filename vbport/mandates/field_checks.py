"""Checking the fields of `Constraints` and `Costs` against the table of options."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import pandas as pd

from vbport.data.dated_tables import DatedTable, TableKey
from vbport.data.labels import AssetValues, as_mapping, is_table
from vbport.support.option_table import OPTIONS, ValueType
from vbport.support.options import check_option

# The fields of these types may be tables of dates × assets.
BY_ASSET_TYPES = (ValueType.BY_ASSET, ValueType.WEIGHT_BOUND, ValueType.ASSET_LIST)


def check_fields(record: Any, special_checks: Mapping[ValueType, Callable[[str, Any], Any]]) -> None:
    """Replace each field of a frozen dataclass by its checked value, or raise OptionError.

    Containers are copied, so that a later change to the caller's own cannot reach the record.
    `special_checks` has a function of the name and the value for each type that `check_option` lacks.
    """
    for field in fields(record):
        name = field.name
        value = getattr(record, name)
        if value is None and field.default is None:
            continue
        value_type = OPTIONS[name].value_type
        if value_type in BY_ASSET_TYPES and is_table(value):
            object.__setattr__(record, name, DatedTable.read(TableKey(name), value))
            continue
        if isinstance(value, AssetValues):  # It is one row of a table that has been checked.
            continue
        if value_type is ValueType.BY_ASSET and isinstance(value, pd.Series):
            value = as_mapping(name, value)
        check = special_checks.get(value_type, check_option)
        object.__setattr__(record, name, check(name, value))


def repr_without_defaults(record: Any) -> str:
    """Return the constructor call of a dataclass, with only the fields that differ from their defaults."""
    changed = [field.name for field in fields(record) if getattr(record, field.name) != field.default]
    arguments = ", ".join(f"{name}={getattr(record, name)!r}" for name in changed)
    return f"{type(record).__name__}({arguments})"
