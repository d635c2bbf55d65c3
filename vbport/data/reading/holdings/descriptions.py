"""What an export says of its positions in words, for a page: their names, their classes and one currency."""

from collections.abc import Hashable

from vbport.data.reading.holdings.cash import distinct_currencies
from vbport.data.reading.holdings.cell_vocabulary import is_blank, tokens
from vbport.data.reading.holdings.records import PositionRow

# A bare "Type" is often the kind of account, such as cash or margin.
_VAGUE_HEADERS = (("type",), ("typ",), ("art",), ("tipo",))


def asset_names(keys: list[Hashable], positions: list[PositionRow]) -> dict[Hashable, str]:
    """Return the full name of each asset that is keyed by something else."""
    pairs = zip(keys, positions, strict=True)
    return {key: entry.name for key, entry in pairs if entry.name and entry.name != key}


def asset_classes(keys: list[Hashable], positions: list[PositionRow]) -> dict[Hashable, str]:
    """Return the class or sector of each asset that has one."""
    return {
        key: entry.text("kind")
        for key, entry in zip(keys, positions, strict=True)
        if not is_blank(entry.text("kind")) and tokens(entry.table.label("kind")) not in _VAGUE_HEADERS
    }


def only_currency(entries: list[PositionRow]) -> str:
    """Return the currency of every row that states one, or "" if there is not just one."""
    codes = (code for entry in entries for code in (entry.currency, entry.value_currency))
    stated = distinct_currencies(code for code in codes if code != "base")
    return stated[0] if len(stated) == 1 else ""
