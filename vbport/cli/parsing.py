"""Parsing the text of flags into numbers, lists and paths."""

from pathlib import Path
from typing import Any

from vbport.errors import OptionError


def without_none(**values: Any) -> dict[str, Any]:
    """Return the keywords that are not None. A flag that is None was not given."""
    return {name: value for name, value in values.items() if value is not None}


def as_flag(name: str) -> str:
    """Return a name as it is typed on the command line: max_assets is --max-assets."""
    return f"--{name.replace('_', '-')}"


def parse_number_or_file(name: str, text: str, example: str) -> float | Path:
    """Return the number that `text` is, or else the path of an existing file."""
    try:
        return float(text)
    except ValueError:
        if not Path(text).expanduser().is_file():
            raise OptionError(
                f"`{as_flag(name)}` is {text!r}, which is neither a number nor a file. Give {example}."
            ) from None
    return Path(text)


def parse_numbers(name: str, text: str, example: str) -> list[float]:
    """Return the numbers of a comma-separated list."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(
            f"`{as_flag(name)}` is {text!r}. Give numbers with commas between: {example}."
        ) from None


def parse_counts(name: str, text: str) -> list[int | float]:
    """Return the numbers of a comma-separated list, as ints where they are whole."""
    return [int(number) if number.is_integer() else number for number in parse_numbers(name, text, "1,4,16")]


def parse_number_by_name(name: str, text: str) -> float | dict[str, float]:
    """Return the number N, or the dict for NAME=N,NAME=N."""
    try:
        if "=" not in text:
            return float(text)
        return {key.strip(): float(value) for key, value in (part.split("=") for part in text.split(","))}
    except ValueError:
        raise OptionError(f"`{as_flag(name)}` is {text!r}. Give a number, or fast=1,slow=60.") from None


def parse_interval(name: str, text: str) -> Any:
    """Return the number N, or the tuple for LOW,HIGH."""
    ends = parse_numbers(name, text, "0,1")
    return ends[0] if len(ends) == 1 else tuple(ends)
