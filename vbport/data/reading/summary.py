"""The one-line summary that tells the user how their files were read."""

from dataclasses import dataclass

import pandas as pd

from vbport.data.reading.messages import count_noun, show_date
from vbport.data.reading.panel import FilePanel

_KIND_NAMES = {
    "prices": "prices",
    "returns": "decimal returns",
    "percent": "percent returns",
    "basis points": "returns in basis points",
    "log": "log returns",
    "gross": "gross returns",
    "numbers": "plain numbers",
}


@dataclass(frozen=True)
class FileSummary:
    """How one file, or one sheet of it, was read."""

    name: str
    kind: str
    assets: tuple[str, ...]
    notes: tuple[str, ...]


def summarise_panels(panels: list[FilePanel]) -> tuple[FileSummary, ...]:
    """Return the name, kind, assets and notes of each panel."""
    return tuple(FileSummary(p.name, p.kind or "numbers", tuple(p.values.columns), p.notes) for p in panels)


def format_summary(files: tuple[FileSummary, ...], returns: pd.DataFrame, frequency: str | None) -> str:
    """Return one line with the files' kind, shape, frequency, dates and notes."""
    names = list(dict.fromkeys(file.name for file in files))
    kinds = " and ".join(dict.fromkeys(_KIND_NAMES[file.kind] for file in files))
    notes = list(dict.fromkeys(note for file in files for note in file.notes))
    column_noun, row_noun = ("column", "row") if files[0].kind == "numbers" else ("asset", "return")
    shape = f"{count_noun(returns.shape[1], column_noun)}, {count_noun(len(returns), row_noun)}"
    span = f"{show_date(returns.index[0])} to {show_date(returns.index[-1])}"
    line = f"{names[0] if len(names) == 1 else count_noun(len(names), 'table')}: read as {kinds}; "
    line += ", ".join(filter(None, (shape, frequency, span)))
    line += "".join(f"; {note}" for note in notes[:10]) + ("; and more" if len(notes) > 10 else "")
    # A file's name must not drive the terminal.
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line)
