"""Recognising a table of exchange rates that is given as if it held assets."""

from vbport.data.reading.holdings.cell_vocabulary import as_currency
from vbport.data.reading.messages import warn
from vbport.data.reading.panel import FilePanel
from vbport.support.options import list_names


def warn_of_exchange_rates(panel: FilePanel) -> None:
    """Warn if most of a file's levels are named as currencies. A few tickers are, such as USD and COP."""
    columns = panel.values.columns
    codes = [name for name in columns if isinstance(name, str) and as_currency(name) == name]
    if panel.kind == "prices" and len(codes) >= 2 and 2 * len(codes) > len(columns):
        warn(
            f"{panel.name}: the columns {list_names(codes)} look like exchange rates, and were read as the "
            "prices of assets. A rate in units for one euro falls as that currency rises. To convert other "
            "assets with them, give the file as `rates` of `Currencies` (--rates, with --base)."
        )
