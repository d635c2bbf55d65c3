"""The fields of `constraints` and `cost` as scikit-learn's nested parameters, such as `constraints__upper`.

`Constraints` and `Costs` are frozen and may be shared, so setting a field makes a new one. `constraints=None`
stands for `Constraints()`, and a `cost` that is no `Costs` for its field `proportional`.
"""

from collections.abc import Mapping
from typing import Any

from vbport.errors import OptionError
from vbport.mandates.constraints import Constraints
from vbport.mandates.costs import Costs
from vbport.support.options import list_names, suggest

# The strategy's parameters that have fields, and the class of each.
RECORD_CLASSES = {"constraints": Constraints, "cost": Costs}

_DEFAULT_CONSTRAINTS = Constraints()
_NO_COSTS = Costs()


def field_values(parameter: str, value: Any) -> dict[str, Any]:
    """Return the fields that this value of `constraints` or `cost` stands for. Nothing is checked."""
    if isinstance(value, RECORD_CLASSES[parameter]):
        return dict(vars(value))
    if parameter == "cost":
        return vars(_NO_COSTS) | {"proportional": value}
    return dict(vars(_DEFAULT_CONSTRAINTS))


def replace_fields(parameter: str, value: Any, changes: Mapping[str, Any]) -> Any:
    """Return the value of `constraints` or `cost` with these fields changed. `value` is not modified."""
    current = field_values(parameter, value)
    for name in changes:
        if name not in current:
            raise OptionError(_describe_unknown_field(parameter, name, current))
    # As scikit-learn expects, `set_params(**get_params())` changes nothing.
    if all(changes[name] is current[name] for name in changes):
        return value
    record_class = RECORD_CLASSES[parameter]
    if isinstance(value, record_class):
        record_class = type(value)
    elif parameter == "constraints" and value is not None:
        raise OptionError(f"`constraints` is {value!r}, which has no fields. Give Constraints(...) or None.")
    return record_class(**(current | dict(changes)))


def _describe_unknown_field(parameter: str, name: str, known: Mapping[str, Any]) -> str:
    """Return the error message for a nested name that is no field."""
    return (
        f"`{parameter}__{name}` is unknown: {RECORD_CLASSES[parameter].__name__} has no field {name!r}."
        f"{suggest(name, known)} Its fields are {list_names(known, len(known))}."
    )
