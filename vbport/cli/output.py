"""Printing: results go to standard output as a table, CSV or JSON, and notes to standard error."""

from __future__ import annotations

import json
import math
import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vbport.errors import OptionError
from vbport.support.files import check_writable
from vbport.support.run_notes import merge_run_notes
from vbport.support.text import printable as printable
from vbport.support.text import without_sign_of_zero

if TYPE_CHECKING:
    import pandas as pd


class Format(StrEnum):
    """The values of --format."""

    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[
    Format, typer.Option("--format", help="How to print the result.", rich_help_panel="Output")
]


def note(text: str) -> None:
    """Print a line on standard error, and keep it for the run's HTML page and JSON."""
    merge_run_notes([text.removeprefix("note: ")])
    status(text)


def status(text: str) -> None:
    """Print a line on standard error only, with control characters escaped.

    It is wrapped for a terminal, or if COLUMNS is set. In a log, each message stays on one line.
    """
    text = printable(text)
    if sys.stderr.isatty() or "COLUMNS" in os.environ:
        wrapper = textwrap.TextWrapper(
            _text_width(), subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        text = "\n".join(map(wrapper.fill, text.splitlines()))
    print(text, file=sys.stderr)


def _text_width() -> int:
    return min(shutil.get_terminal_size((100, 0)).columns, 100)


@contextmanager
def write_files_first(*files: tuple[Path | None, Callable[[Path], object]]) -> Iterator[None]:
    """Write each file that has a path, with its function, and then run the block, which prints.

    If a file cannot be written, the others still are, the block still runs, and the error is raised last.
    """
    errors = []
    for path, write in files:
        if path is not None:
            try:
                write(path)
            except OptionError as error:
                errors.append(str(error))
            else:
                status(f"Wrote {path}")
    yield
    if errors:
        raise OptionError("\n".join(errors))


def print_text(text: str, *, before: str = "", end: str = "\n") -> None:
    """Print each line as a paragraph that fits the terminal."""
    width = _text_width()
    lines = (textwrap.fill(printable(line), width, break_on_hyphens=False) for line in text.splitlines())
    print(before + "\n".join(lines), end=end)


def check_outputs(outputs: Iterable[Path | None], inputs: list[Any], *, picture: Path | None) -> None:
    """Before a long run, refuse an output path that cannot be written, or that would overwrite an input.

    `inputs` holds values of flags and groups of flags. `picture` must also have an image's extension.
    """
    if picture is not None:
        from vbport.report.style import check_picture_path

        check_picture_path(picture)
    paths = map(os.path.expanduser, _possible_paths(inputs))
    taken = {key for path in paths if os.path.exists(path) for key in _file_identities(Path(path))}
    for path in filter(None, outputs):
        target = check_writable(path).resolve()
        if taken & _file_identities(target):
            raise OptionError(f"{path} is also an input, or another output. Choose another path.")
        if target.exists() and any(taken & _file_identities(folder) for folder in target.parents):
            raise OptionError(f"{path} is in a folder of inputs, and would be lost. Choose another path.")
        taken |= _file_identities(target)


def _file_identities(path: Path) -> set[object]:
    """Return keys that two paths share if they are one file: its real name, and its inode if it exists."""
    name = os.path.realpath(path)
    if sys.platform in ("darwin", "win32"):  # Their disks ignore letter case by default.
        name = unicodedata.normalize("NFC", name).casefold()
    keys: set[object] = {name}
    with suppress(OSError):
        found = path.stat()
        if found.st_ino:  # Some network disks have none.
            keys.add((found.st_dev, found.st_ino))
    return keys


def _possible_paths(value: Any) -> Iterator[str]:
    """Yield each text in a flag's value or a group of flags, with and without a trailing :COLUMN."""
    if isinstance(value, Path | str):
        yield str(value)
        yield str(value).rpartition(":")[0]
    elif isinstance(value, list):
        for item in value:
            yield from _possible_paths(item)
    elif is_dataclass(value):
        yield from _possible_paths(list(vars(value).values()))


def print_table(frame: pd.DataFrame, formats: Mapping[Any, str] | None = None, *, title: str = "") -> None:
    """Print a frame with its index. `formats` maps a column to a format spec such as ".1%"."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(Text(printable(frame.index.name or "")), no_wrap=True)
    for column in frame.columns:
        table.add_column(Text(printable(column)), justify="right", no_wrap=True)
    specs = [(formats or {}).get(column, "") for column in frame.columns]
    for label, *cells in frame.itertuples(name=None):
        table.add_row(Text(printable(label)), *map(Text, map(_format_cell, cells, specs)))
    if title:
        print(printable(title))
    # A narrow terminal may wrap the lines, but no digit is ever cut off.
    Console(width=100_000, highlight=False).print(table)


def _format_cell(value: Any, spec: str) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return without_sign_of_zero(format(value, spec or ".4g"))
    return printable(value if isinstance(value, str) else format(value, spec))


def cash_weight(weights: pd.Series) -> float:
    """Return 1 − Σw, without rounding noise or a negative zero."""
    return round(1 - float(weights.sum()), 12) + 0.0


def print_csv(frame: pd.DataFrame) -> None:
    """Print a frame with its index as CSV."""
    from vbport.data.csv_export import to_csv

    sys.stdout.write(to_csv(frame))


def print_json(document: dict[str, Any]) -> None:
    """Print strict JSON, with the run's notes and warnings under "messages".

    Series and frames become objects keyed by label; NaN and infinity become null.
    """
    document = document | {"messages": merge_run_notes(document.get("notes", ()))}
    print(json.dumps(_to_json_types(document), indent=2, allow_nan=False))


def _to_json_types(value: Any) -> Any:
    """Return the value in dicts, lists, strings, finite numbers and None."""
    if hasattr(value, "iterrows"):
        return {str(label): _to_json_types(row) for label, row in value.astype(object).iterrows()}
    if hasattr(value, "items"):
        return {str(key): _to_json_types(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _to_json_types(value.tolist())
    if isinstance(value, list | tuple):
        return [_to_json_types(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
