"""`ReturnsSource`: the arguments that say where a command's returns come from, and how to read them."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vbport.cli.flag_groups import flag
from vbport.errors import OptionError

if TYPE_CHECKING:
    from vbport.data.reading.returns import ReturnsTable

READING = "Reading files"


@dataclass(frozen=True)
class ReturnsSource:
    """The files or the example that hold the returns, followed by the options of `read_returns`."""

    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Prices or returns: files, or a folder.", show_default=False),
    ] = None
    example: Annotated[str | None, flag(None, "Use example data: industries or synthetic.")] = None
    kind: Annotated[
        str | None, flag(READING, "What the numbers are: prices, returns, percent, log or gross.")
    ] = None
    column: Annotated[str | None, flag(READING, "The column that holds the values.")] = None
    dayfirst: Annotated[bool | None, flag(READING, "How to read 01/02/2024.", "--dayfirst/--monthfirst")] = (
        None
    )
    decimal: Annotated[str | None, flag(READING, "The decimal mark: '.' or ','.")] = None
    sheet: Annotated[str | None, flag(READING, "The sheet of a workbook.")] = None
    table: Annotated[int | None, flag(READING, "Which of a file's tables, counting from 1.")] = None
    encoding: Annotated[str | None, flag(READING, "The encoding of a text file, such as cp1250.")] = None
    frequency: Annotated[
        str | None, flag(READING, "Compound to daily, weekly, monthly, quarterly or yearly.")
    ] = None

    @property
    def is_given(self) -> bool:
        return bool(self.files) or self.example is not None

    @property
    def title(self) -> str:
        """The name of the example or of the first files, for a report's title."""
        return self.example or ", ".join(path.stem for path in (self.files or [])[:3])

    @property
    def text_format(self) -> dict[str, Any]:
        """The decimal mark and the encoding, which also apply to a command's other files."""
        return {"decimal": self.decimal, "encoding": self.encoding}

    def load(self) -> "ReturnsTable":
        """Read the returns, with any prices and a description of how the files were read."""
        from vbport.data.reading.returns import example_table, read_table

        if bool(self.files) == (self.example is not None):
            cause = "both a file and an example were given" if self.files else "no returns were given"
            raise OptionError(f"{cause}. Give either FILE, or --example industries or synthetic.")
        options = {name: getattr(self, name) for name in READER_OPTIONS}
        if self.example is None:
            return read_table(self.files or [], **options)
        return example_table(self.example, **options)


READER_OPTIONS = tuple(field.name for field in fields(ReturnsSource))[2:]
