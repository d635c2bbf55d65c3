"""Parsing the numbers that an external program printed, apart from its log."""

import re

from vbport.search.studies.evaluation import TrialFailure

_WORD = re.compile(r"[^\s,\[\]()]+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+")
_R_INDEX = re.compile(r"^\s*\[\d+\]\s+(?=[^\s\[])")
_AFTER_A_BRACKET = re.compile(r"[\])]\s*[^\s,\[\]()]")


class ProgramError(TrialFailure):
    """One run of the external program gave no usable numbers."""


def read_numbers(output: str) -> list[float]:
    """Return the numbers on the last consecutive lines that hold only numbers. Other lines are a log."""
    rows: list[list[float]] = []
    for line in reversed(output.split("\n")):
        # A counter that rewrites its line is a log, unless the result has taken its place.
        *rewritten, visible = line.rstrip().split("\r")
        visible = _R_INDEX.sub("", visible)
        row = _parse_line(visible)
        if rows and (row is None or rewritten or _AFTER_A_BRACKET.search(visible)):
            break
        if row:
            _check_unambiguous(visible)
            rows.append(row)
            if rewritten:
                break
    return [number for row in reversed(rows) for number in row]


def _parse_line(line: str) -> list[float] | None:
    """Return a line's numbers: None if it is blank or has words, and [] if it has only a bracket."""
    try:
        return [float(word) for word in _WORD.findall(line)] if line else None
    except ValueError:
        return None


def _check_unambiguous(line: str) -> None:
    """Raise ProgramError if the line may hold a decimal comma, or a label in brackets."""
    if word := next(filter(_DECIMAL_COMMA.fullmatch, line.split()), None):
        raise ProgramError(
            f"the program printed {word!r}, which may be one number or two. "
            "Print a decimal point, or a space after the comma."
        )
    if _AFTER_A_BRACKET.search(line):
        raise ProgramError(
            f"the program printed {line[:80]!r}, where the brackets may hold a label or a result. "
            "Print the numbers alone."
        )
