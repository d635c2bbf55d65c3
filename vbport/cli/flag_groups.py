"""Declaring flags for Typer: singly, from the table of options, and in dataclasses that commands share."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from vbport.cli.parsing import as_flag
from vbport.objectives.names import OBJECTIVES
from vbport.support.option_table import OPTION_TABLE, OPTIONS, Option, OptionSection, ValueType

GroupT = TypeVar("GroupT", bound=type)

# Marks a group's field that declares no flag, and gets the value of the command's flag of that name, if any.
DECLARED_ELSEWHERE = "declared elsewhere"

# The type that Typer parses for each type of value, and its placeholder in the help.
_FLAG_TYPES: dict[ValueType, tuple[Any, str | None]] = {
    ValueType.NUMBER: (float, None),
    ValueType.COUNT: (int, None),
    ValueType.SWITCH: (bool, None),
    ValueType.BY_ASSET: (str, "N|FILE"),
    ValueType.BY_SIGNAL: (float, None),
    ValueType.WEIGHT_BOUND: (float, None),
    ValueType.INTERVAL: (str, "N|LOW,HIGH"),
    ValueType.WEIGHTS: (Path, None),
    ValueType.OBJECTIVE: (str, "NAME"),
    ValueType.PAIR: (str, "X,Y"),
    ValueType.BY_LIMIT: (list[str], "LIMIT=COST"),
}


def flag(panel: str | None, text: str, *names: str, **settings: Any) -> Any:
    """Return a Typer option with the help `text`, shown under the heading `panel`."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def table_flag(panel: str, name: str, metavar: str | None = None) -> Any:
    """Return a Typer option with the help of this row of the table of options."""
    option = OPTIONS[name]
    text = option.help
    if option.value_type is ValueType.OBJECTIVE:
        text = f"One of {', '.join(OBJECTIVES)}. {text}"
    return flag(panel, text, metavar=metavar)


def generated_flags(section: OptionSection) -> dict[str, Option]:
    """Return the rows of a section whose flags come from the table, by the name of the flag's field."""
    rows = (option for option in OPTION_TABLE[section] if not option.custom_flag)
    return {option.flag_name or option.name: option for option in rows}


def with_table_flags(panel: str, *sections: OptionSection) -> Callable[[GroupT], GroupT]:
    """Return a class decorator that adds a field for each generated flag of these sections.

    It goes below `@dataclass`. The fields come before the class's own, and default to None.
    """

    def add_fields(group: GroupT) -> GroupT:
        annotations: dict[str, Any] = {}
        for section in sections:
            for field_name, option in generated_flags(section).items():
                annotations |= _declare_flags(panel, field_name, option)
        for field_name in annotations:
            setattr(group, field_name, None)
        group.__annotations__ = annotations | inspect.get_annotations(group)
        return group

    return add_fields


def _declare_flags(panel: str, field_name: str, option: Option) -> dict[str, Any]:
    """Return the annotation of each field that a row of the table gives, by the field's name."""
    if option.value_type is not ValueType.ASSET_LIST:
        parsed_type, metavar = _FLAG_TYPES[option.value_type]
        return {field_name: Annotated[parsed_type | None, table_flag(panel, option.name, metavar)]}
    switch = flag(panel, option.help, as_flag(field_name))
    names = flag(panel, f"{as_flag(field_name)} for these assets only. Repeatable.", metavar="NAME,...|FILE")
    return {
        field_name: Annotated[bool | None, switch],
        f"{field_name}_list": Annotated[list[str] | None, names],
    }


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command so that Typer sees the fields of each dataclass parameter as flags.

    The command receives the dataclasses, filled in. A group may contain other groups.
    """
    parameters = list(_flatten(command))

    @functools.wraps(command)
    def run(**values: Any) -> None:
        command(**_arguments(command, values))

    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def field_names(*groups: type) -> set[str]:
    """Return the names of the fields of these dataclasses."""
    return {field.name for group in groups for field in fields(group)}


@functools.cache
def _parameters(function: Any) -> tuple[inspect.Parameter, ...]:
    return tuple(inspect.signature(function, eval_str=True).parameters.values())


def _flatten(function: Any) -> Iterator[inspect.Parameter]:
    """Yield the parameters of a command or a group, with each group replaced by its own."""
    for parameter in _parameters(function):
        if is_dataclass(parameter.annotation):
            yield from _flatten(parameter.annotation)
        elif not _is_declared_elsewhere(parameter):
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


def _arguments(function: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of a command or a group, with its groups built from the flags' `values`."""
    arguments = {}
    for parameter in _parameters(function):
        group: Any = parameter.annotation
        if is_dataclass(parameter.annotation):
            arguments[parameter.name] = group(**_arguments(group, values))
        elif _is_declared_elsewhere(parameter):
            arguments[parameter.name] = values.get(parameter.name)
        else:
            arguments[parameter.name] = values[parameter.name]
    return arguments


def _is_declared_elsewhere(parameter: inspect.Parameter) -> bool:
    return DECLARED_ELSEWHERE in getattr(parameter.annotation, "__metadata__", ())
