"""The files that a mandate file names in place of values by asset."""

from pathlib import Path
from typing import Any

import pandas as pd

from vbport.data.reading.by_asset import lists_names, read_by_asset, read_dated_table, read_names
from vbport.errors import OptionError
from vbport.mandates.field_checks import BY_ASSET_TYPES
from vbport.support.option_table import OPTIONS, ValueType

_SECTIONS = ("constraints", "costs", "objective")


def with_files_read(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the parsed mandate with the contents of each file that it names, relative to `folder`."""
    read = {key: _read_value(key, value, folder) for key, value in document.items()}
    for section in _SECTIONS:
        if isinstance(document.get(section), dict):
            read[section] = {key: _read_value(key, value, folder) for key, value in document[section].items()}
    return read


def _read_value(key: str, value: Any, folder: Path) -> Any:
    """Return the value of one key, with any file read."""
    value_type = OPTIONS[key].value_type if key in OPTIONS else None
    if value_type is ValueType.GROUPS and isinstance(value, dict):
        return {name: _read_group(f"{key}.{name}", group, folder) for name, group in value.items()}
    takes_file = value_type in BY_ASSET_TYPES or value_type is ValueType.WEIGHTS
    if not takes_file or not isinstance(value, str) or (key == "benchmark" and value == "equal"):
        return value
    path = _find_file(key, value, folder)
    if value_type is not ValueType.ASSET_LIST:
        return _read_numbers(path)
    mask = read_dated_table(path, is_mask=True)
    return read_names(path) if mask is None else mask


def _read_group(name: str, group: Any, folder: Path) -> Any:
    """Return a group's table, with its members read if they are a file of names or of coefficients."""
    if not isinstance(group, dict) or not isinstance(group.get("members"), str):
        return group
    path = _find_file(name, group["members"], folder)
    return group | {"members": read_names(path) if lists_names(path) else _read_numbers(path)}


def _read_numbers(path: Path) -> pd.DataFrame | dict[Any, float]:
    numbers = read_by_asset(path)
    return numbers.to_dict() if isinstance(numbers, pd.Series) else numbers


def _find_file(key: str, text: str, folder: Path) -> Path:
    path = folder / Path(text).expanduser()
    if not path.is_file():
        raise OptionError(
            f"`{key}` is {text!r}, and there is no file {path}. Give a value without quotation marks, a "
            "[list], or the name of a file, relative to the mandate."
        )
    return path
