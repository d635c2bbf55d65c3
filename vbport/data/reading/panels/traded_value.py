"""Computing the traded value: a column of volumes times the price beside it."""

from collections.abc import Callable
from dataclasses import replace

from vbport.data.reading import vocabulary
from vbport.data.reading.panel import FilePanel
from vbport.data.reading.panels.column_headers import ColumnHeader
from vbport.errors import DataError

_TURNOVER_HEADERS = frozenset(
    map(
        vocabulary.match_key,
        [
            "turnover",
            "umsatz",
            "omsättning",
            "omsætning",
            "omsetning",
            "omzet",
            "efectivo",
            "controvalore",
            "capitaux",
        ],
    )
)


def traded_value(
    headers: list[ColumnHeader],
    chosen: list[ColumnHeader],
    fill: Callable[[list[ColumnHeader]], FilePanel],
    name: str,
) -> FilePanel:
    """Return the panel of volume × price, or of the turnover where the file states it in money.

    `chosen` are the assets' price columns. An unadjusted close is preferred, since that is what was paid.
    """
    volumes = best_by_asset(headers, "volume")
    closes = best_by_asset(headers, "close")
    prices = [closes.get(header.asset, header) for header in chosen]
    if any(
        h.asset not in volumes or vocabulary.role(h.field) not in ("close", "adjusted", "value")
        for h in prices
    ):
        raise DataError(
            f"{name}: there is no volume beside each price. Give the money traded, by date and asset, in a "
            "file of its own (--volumes)."
        )
    volume_columns = [volumes[header.asset] for header in prices]
    panel = fill(volume_columns)
    if vocabulary.match_key(volume_columns[0].field) in _TURNOVER_HEADERS:
        return replace(panel, notes=(f"{volume_columns[0].field!r} as the money traded",))
    note = f"{volume_columns[0].field!r} × {prices[0].field!r} as the money traded"
    return replace(panel, values=panel.values * fill(prices).values, notes=(note,))


def best_by_asset(headers: list[ColumnHeader], role: str) -> dict[str, ColumnHeader]:
    """Return each asset's best column of a role."""
    found = [header for header in headers if vocabulary.role(header.field) == role]
    return {header.asset: header for header in sorted(found, key=lambda h: -vocabulary.rank(h.field))}
