"""Parsing a Pareto search's objectives: their functions, names, directions and reference point."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.search.studies.evaluation import call_each, check_callable
from vbport.support.options import check_choice, check_number, list_names

_RESERVED_COLUMNS = ("state", "error", "on_front")
_DIRECTIONS = {"minimize": "minimize", "maximize": "maximize", "min": "minimize", "max": "maximize"}


def default_names(count: int) -> list[str]:
    return [f"f{number}" for number in range(1, count + 1)]


def parse_objectives(objectives: Any, directions: Any) -> tuple[Callable[[Floats], Any], Any]:
    """Return one function for all the objectives, and their directions: None if their count is unknown."""
    if not isinstance(objectives, Mapping | list | tuple):
        check_callable("objectives", objectives)
        return objectives, directions
    if isinstance(objectives, Mapping):
        names = list(objectives)
        functions = list(objectives.values())
    else:
        functions = list(objectives)
        names = list(directions) if isinstance(directions, Mapping) else default_names(len(functions))
    for function in functions:
        check_callable("objectives", function)
    ordered = (
        ["minimize"] * len(functions)
        if directions is None
        else order_by_objective("directions", directions, names)
    )
    if len(ordered) != len(functions):
        raise OptionError(
            f"`directions` is {directions!r}. Give one for each of {len(functions)} objectives."
        )
    named = isinstance(objectives, Mapping) or isinstance(directions, Mapping)
    combined = partial(call_each, dict(zip(names, functions, strict=True)))
    if named:
        return combined, dict(zip(names, ordered, strict=True))
    return combined, ordered


def parse_directions(directions: Any) -> dict[str, str]:
    """Return {name: "minimize" or "maximize"}, given a list of directions or a dict of them."""
    if isinstance(directions, str) or not isinstance(directions, Mapping | Sequence | np.ndarray):
        raise OptionError(f'`directions` is {directions!r}. Give one for each objective: ["minimize", ...].')
    if len(directions) not in (2, 3):
        raise OptionError(f"a Pareto search takes two or three objectives, not {len(directions)}.")
    if not isinstance(directions, Mapping):
        directions = dict(zip(default_names(len(directions)), directions, strict=True))
    invalid = [name for name in directions if not isinstance(name, str) or name in _RESERVED_COLUMNS]
    if invalid:
        raise OptionError(
            f"an objective cannot be named {list_names(invalid)}. Give it other text as a name."
        )
    return {
        name: _DIRECTIONS[check_choice("directions", direction, _DIRECTIONS)]
        for name, direction in directions.items()
    }


def parse_reference(reference: Any, names: list[str]) -> Floats:
    """Return the reference point of the hypervolume, in the order of `names`."""
    return np.array(
        [check_number("reference", value) for value in order_by_objective("reference", reference, names)]
    )


def order_by_objective(option: str, given: Any, names: list[str]) -> list[Any]:
    """Return the user's `option`, a list or a mapping by objective, as a list in the order of `names`."""
    if hasattr(given, "keys"):
        if set(given.keys()) == set(names):
            return [given[name] for name in names]
    elif isinstance(given, list | tuple | np.ndarray) and np.shape(given)[:1] == (len(names),):
        return list(given)
    raise OptionError(f"`{option}` is {given!r}. Give one for each objective: {list_names(names)}.")
