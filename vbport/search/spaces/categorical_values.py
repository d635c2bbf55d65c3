"""Stable labels and safe copies of a categorical parameter's choices, which may be any objects."""

import copy
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def choice_label(choice: Any) -> Any:
    """Return the label under which a study stores `choice`: a JSON scalar, equal in every process."""
    plain = choice.item() if isinstance(choice, np.generic) else choice
    if _is_json_scalar(plain):
        return plain
    if name := getattr(plain, "__qualname__", None):
        return name
    if type(plain).__repr__ is object.__repr__:
        fields = sorted(getattr(plain, "__dict__", {}).items())
        shown = (f"{name}={value!r}" for name, value in fields if name[:1] != "_" and _is_json_scalar(value))
        return f"{type(plain).__qualname__}({', '.join(shown)})"
    return _ADDRESS.sub("", repr(plain))


def choice_labels(choices: Sequence[Any]) -> tuple[Any, ...]:
    """Return each choice's label. Distinct objects that share one, as lambdas do, get their position too."""
    labels: list[Any] = []
    for position, choice in enumerate(choices):
        label = choice_label(choice)
        is_repeat = any(choice is earlier for earlier in choices[:position])
        if _has_ambiguous_label(choice) and label in labels and not is_repeat:
            label = f"{label} #{position + 1}"
        labels.append(label)
    return tuple(labels)


def copy_choice(choice: Any) -> Any:
    """Return a deep copy, or `choice` itself if it is a sentinel or cannot be copied, as a connection."""
    if type(choice) is object:
        return choice
    try:
        return copy.deepcopy(choice)
    except Exception:
        return choice


def _is_json_scalar(value: Any) -> bool:
    return value is None or isinstance(value, bool | int | float | str)


def _has_ambiguous_label(choice: Any) -> bool:
    """Return whether a different object could have the same label as `choice`."""
    if _is_json_scalar(choice):
        return False
    return hasattr(choice, "__qualname__") or bool(_ADDRESS.search(repr(choice)))
