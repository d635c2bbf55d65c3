"""The options of the readers, and their validation."""

from dataclasses import dataclass

from vbport.errors import OptionError
from vbport.support.options import check_choice, check_count

KINDS = ("prices", "returns", "percent", "log", "gross")
FREQUENCIES = ("daily", "weekly", "monthly", "quarterly", "yearly")


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading a file. None means that the reader infers it."""

    kind: str | None = None
    column: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    table: int | None = None
    encoding: str | None = None
    frequency: str | None = None
    # Whether the columns are plain numbers of any sort, so that a volume is read as a price is.
    plain: bool = False
    # To read the money traded: "beside prices", or "any" to take a table with no prices as it stands too.
    volumes: str | None = None
    # Whether to read each asset's last unadjusted close too.
    last_closes: bool = False

    def __post_init__(self) -> None:
        for name, choices in (("kind", KINDS), ("decimal", (".", ",")), ("frequency", FREQUENCIES)):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        for name in ("column", "sheet", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise OptionError(f"`{name}` is {getattr(self, name)!r}. Give its name, as text.")
        if self.dayfirst not in (None, True, False):
            raise OptionError(f"`dayfirst` is {self.dayfirst!r}. Give True or False.")
        if self.table is not None:
            check_count("table", self.table)
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise OptionError(
                f"`encoding` is {self.encoding!r}, which is unknown. Give a name such as 'cp1250'."
            ) from None
