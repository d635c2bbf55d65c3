"""Visiting each value by asset in `constraints` and `cost`, to find or to replace those that are dated."""

import copy
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from vbport.data.dated_tables import GROUP_OPTIONS, DatedTable, TableKey
from vbport.data.labels import is_table
from vbport.mandates.constraints import Constraints
from vbport.mandates.costs import Costs
from vbport.mandates.field_checks import BY_ASSET_TYPES
from vbport.support.option_table import OPTIONS

# A function from an option and its value to the value to use in its place.
Replacer: TypeAlias = Callable[[TableKey, Any], Any]
RecordT = TypeVar("RecordT")

_FIELDS_BY_ASSET = frozenset(name for name, option in OPTIONS.items() if option.value_type in BY_ASSET_TYPES)


def map_constraints(constraints: Any, replacer: Replacer) -> Any:
    """Return the constraints with each value by asset, and each group's members, replaced."""
    if not isinstance(constraints, Constraints):
        return constraints
    changes = _replaced_fields(constraints, replacer)
    for option in GROUP_OPTIONS:
        groups = getattr(constraints, option)
        if groups:
            changes[option] = {
                name: (replacer(TableKey(option, name), members), low, high)
                for name, (members, low, high) in groups.items()
            }
    return with_attributes(constraints, changes)


def map_cost(cost: Any, replacer: Replacer) -> Any:
    """Return the option `cost` with each value by asset replaced."""
    if isinstance(cost, Costs):
        return with_attributes(cost, _replaced_fields(cost, replacer))
    return replacer(TableKey("cost"), cost)


def cost_tables(cost: Any) -> dict[TableKey, DatedTable]:
    """Return each table of dates × assets in the option `cost`."""
    parts = vars(cost) if isinstance(cost, Costs) else {"cost": cost}
    tables = {TableKey(name): part for name, part in parts.items() if is_table(part)}
    return {key: DatedTable.read(key, table) for key, table in tables.items()}


def with_attributes(record: RecordT, changes: dict[str, Any]) -> RecordT:
    """Return a copy with these attributes, which are not checked again; or `record` if there are none."""
    if not changes:
        return record
    changed = copy.copy(record)
    vars(changed).update(changes)
    return changed


def _replaced_fields(record: Constraints | Costs, replacer: Replacer) -> dict[str, Any]:
    """Return the new value of each field by asset that is more than one number."""
    return {
        name: replacer(TableKey(name), value)
        for name, value in vars(record).items()
        if value is not None and type(value) is not float and name in _FIELDS_BY_ASSET
    }
