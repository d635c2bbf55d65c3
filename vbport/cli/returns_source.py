"""`ReturnsSource`: the arguments that say where a command's returns come from, and how to read them."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vbport.cli.currency_flags import CurrencyFlags
from vbport.cli.flag_groups import flag
from vbport.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

    from vbport.data.currencies import Currencies
    from vbport.data.reading.returns import ReturnsTable

READING = "Reading files"


@dataclass(frozen=True)
class ReturnsSource:
    """The files or the example that hold the returns, the options of `read_returns`, and the currencies."""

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
    currency_flags: CurrencyFlags = field(default_factory=CurrencyFlags)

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
        """Read the returns, with any prices and a description of how the files were read.

        With a base currency, the returns and the prices are in it.
        """
        from vbport.data.reading.returns import example_table, read_table

        if bool(self.files) == (self.example is not None):
            cause = "both a file and an example were given" if self.files else "no returns were given"
            raise OptionError(f"{cause}. Give either FILE, or --example industries or synthetic.")
        options = {name: getattr(self, name) for name in READER_OPTIONS}
        convert = None if self._stated_currencies is None else self._convert_returns
        if self.example is None:
            table = read_table(self.files or [], convert=convert, **options)
        else:
            table = example_table(self.example, convert=convert, **options)
        currencies = self.load_currencies(table.returns.columns)
        if currencies is None:
            return table
        from vbport.cli.base_currency import with_prices_in_base

        return with_prices_in_base(table, currencies)

    def load_currencies(self, assets: "pd.Index") -> "Currencies | None":
        """Return the currencies that the flags, the mandate and any export state; None without a base."""
        if self._stated_currencies is None:
            return None
        from vbport.cli.base_currency import with_exports

        return with_exports(self._stated_currencies, self.currency_flags, assets, self.text_format)

    @cached_property
    def _stated_currencies(self) -> "Currencies | None":
        flags = self.currency_flags
        if not any((flags.base, flags.currencies, flags.rates, flags.rates_per, flags.mandate)):
            return None
        from vbport.cli.base_currency import stated_currencies

        return stated_currencies(flags, self.encoding)

    def _convert_returns(self, returns: "pd.DataFrame", prices: "pd.DataFrame | None") -> "pd.DataFrame":
        from vbport.cli.base_currency import convert_and_describe

        currencies = self.load_currencies(returns.columns)
        assert currencies is not None and self._stated_currencies is not None
        return convert_and_describe(self._stated_currencies, currencies, returns, prices)


READER_OPTIONS = tuple(each.name for each in fields(ReturnsSource))[2:-1]
