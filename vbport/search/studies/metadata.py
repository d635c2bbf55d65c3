"""The metadata of a stored study, which identifies its problem so that only the same search resumes it.

Every later release must open what this one writes. So the metadata holds data and no wording, a key never
changes its meaning, a new key is absent or null by default, and anything else needs a new FORMAT_VERSION
together with a reader for the old one. docs/search.md describes the format.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from vbport.search.spaces.dimensions import Categorical, Dimension
from vbport.search.spaces.space import SearchSpace

FORMAT_VERSION = 1

Metadata = dict[str, Any]


def make_metadata(
    kind: str, space: SearchSpace, objectives: Mapping[str, str], problem: Mapping[str, Any], seed: int
) -> Metadata:
    """Return a study's metadata, in the form that it has after a round trip through JSON."""
    metadata = {
        "format": FORMAT_VERSION,
        "kind": kind,
        "seed": seed,
        "directions": list(objectives.values()),
        "space": {name: _dimension_record(dimension) for name, dimension in space.dimensions.items()},
        "budget": space.budget,
        "problem": problem,
    }
    return json.loads(json.dumps(metadata))


def first_difference(stored: Metadata, current: Metadata) -> str | None:
    """Describe the first difference between the stored and the current metadata. None if they agree."""
    for subject, old, new in _compared_fields(stored, current):
        if _comparable(old) != _comparable(new):
            return f"{subject} was {_describe_value(old)}, and is now {_describe_value(new)}"
    return None


def _dimension_record(dimension: Dimension) -> dict[str, Any]:
    """Return a dimension of the search space as the metadata stores it."""
    if isinstance(dimension, Categorical):
        return {"choices": dimension.labels}
    fields = ("low", "high", "log", "step", "integer")
    return {field: getattr(dimension, field) for field in fields}


def _compared_fields(stored: Metadata, current: Metadata) -> Iterator[tuple[str, Any, Any]]:
    """Yield each field that must match on resuming: its description, stored value and current value."""
    yield "the kind of search", stored["kind"], current["kind"]
    yield "the list of directions", stored["directions"], current["directions"]
    for name in stored["space"] | current["space"]:
        yield f"the range of {name!r}", stored["space"].get(name), current["space"].get(name)
    yield "`budget`", stored["budget"], current["budget"]
    for key in stored["problem"] | current["problem"]:
        subject = f"`{key}`" if key.isidentifier() else key
        yield subject, stored["problem"].get(key), current["problem"].get(key)


def _comparable(value: Any) -> Any:
    # Choices are compared as text, because 1 == True and NaN != NaN.
    return repr(value["choices"]) if isinstance(value, dict) and "choices" in value else value


def _describe_value(value: Any) -> str:
    """Format a field of the metadata for a message."""
    if isinstance(value, dict) and "choices" in value:
        return f"one of {value['choices']!r}"
    if isinstance(value, dict) and "integer" in value:
        kind = "integers" if value["integer"] else "numbers"
        default_step = 1 if value["integer"] else None
        step = "" if value["step"] == default_step else f" in steps of {value['step']!r}"
        scale = " on a log scale" if value["log"] else ""
        return f"{kind} from {value['low']!r} to {value['high']!r}{step}{scale}"
    return "absent" if value is None else repr(value)
