"""Choosing each holding's identifier: its alias, or else its ticker, its ISIN or other code, or its name."""

import unicodedata
from collections.abc import Container, Hashable, Mapping
from typing import Any

import pandas as pd

from vbport.data.labels import as_mapping
from vbport.data.reading.holdings.records import PositionRow, group_by, is_close
from vbport.data.reading.messages import warn
from vbport.data.spelling import canonical_spellings
from vbport.errors import OptionError
from vbport.support.options import list_names


def _alias_key(name: object) -> str:
    """Return a name without differences of case, spacing or Unicode spelling."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def check_aliases(aliases: Any) -> dict[str, Hashable]:
    """Validate the user's aliases, and return them by normalised name."""
    if aliases is None:
        return {}
    if isinstance(aliases, Mapping | pd.Series):
        given = as_mapping("aliases", aliases)
        if all(isinstance(name, Hashable) and name not in (None, "") for name in given.values()):
            return {_alias_key(key): name for key, name in given.items() if _alias_key(key)}
    raise OptionError(
        f"`aliases` is {aliases!r}. Give {{name in the file: name in the returns}}, such as "
        '{"BRK B": "BRK-B"}.'
    )


class KnownNames:
    """The names that are certain to be assets: those with an alias, and those in the returns."""

    def __init__(self, aliases: dict[str, Hashable], assets: Container[str]) -> None:
        self._aliases = aliases
        self._assets = assets

    def __contains__(self, name: object) -> bool:
        return name in self._assets or (bool(self._aliases) and _alias_key(name) in self._aliases)

    def key(self, entry: PositionRow) -> Hashable:
        """Return the row's alias, or else its name in the returns, or else its best identifier."""
        for name in (entry.ticker, *entry.synonyms) if self._aliases else ():
            if _alias_key(name) in self._aliases:
                return self._aliases[_alias_key(name)]
        known = (name for name in (entry.ticker, *entry.synonyms) if name and name in self._assets)
        return next(known, None) or entry.key


def asset_keys(entries: list[PositionRow], names: KnownNames) -> list[Hashable]:
    """Return an identifier for each entry, the same for all rows of one asset."""
    for entry in entries:
        if entry.ticker not in names:
            entry.ticker = entry.ticker.rstrip("* ")  # It points to a footnote.
    _drop_ambiguous_tickers(entries)
    keys = {entry: names.key(entry) for entry in entries}
    # One account may give a ticker where another has only the code.
    for group in group_by((entry for entry in entries if entry.codes), lambda entry: entry.codes[0]):
        if named := {keys[entry] for entry in group if entry.ticker}:
            keys |= {entry: next(iter(named)) for entry in group if not entry.ticker and len(named) == 1}
    spellings = canonical_spellings(keys.values())
    return [spellings.get(keys[entry], keys[entry]) for entry in entries]


def _are_different_securities(group: list[PositionRow]) -> bool:
    """Return whether rows with one ticker are different securities.

    MRK is one company in New York and another in Frankfurt. An issuer's bonds all have its ticker.
    """
    if len(group) == 1 or any(len(entry.names) == 1 for entry in group):
        return False
    if all(entry.codes for entry in group):
        tables = group_by(group, lambda entry: entry.table.label("code"))
        return any(len({entry.codes[0] for entry in rows}) > 1 for rows in tables)
    prices = [entry.price for entry in group if entry.price] or [0.0]
    differ = not is_close(min(prices), max(prices), 0.1) or len({e.currency for e in group} - {""}) > 1
    return differ and len({_alias_key(entry.name) for entry in group}) > 1


def _drop_ambiguous_tickers(entries: list[PositionRow]) -> None:
    """Clear each ticker that different securities share, so that codes or names identify them, and warn."""
    shared = []
    for group in filter(
        _are_different_securities, group_by((e for e in entries if e.ticker), lambda e: e.ticker)
    ):
        shared.append(group[0].ticker)
        for entry in group:
            entry.ticker = ""
    if shared:
        warn(
            f"{entries[0].row.cells.origin.name}: different securities share the ticker "
            f"{list_names(shared)}, so they are keyed by code or name. `aliases` can match them to returns."
        )
