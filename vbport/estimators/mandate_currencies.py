"""Reading the table [currencies] of a mandate file, which concerns the data and not the strategy."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vbport.data.labels import OTHERS
from vbport.data.reading.asset_currencies import read_asset_currencies
from vbport.errors import OptionError
from vbport.support.options import list_names, suggest
from vbport.support.toml import parse_toml

_KEYS = ("base", "assets", "rates", "per")


def read_mandate_currencies(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the keywords of `Currencies` that the mandate gives. Files are relative to it."""
    file = Path(os.path.expanduser(path))
    try:
        return _read_table(parse_toml(file).get("currencies", {}), file.parent)
    except OptionError as error:
        raise OptionError(f"in the mandate {os.fspath(path)}: {error}") from None


def _read_table(table: Any, folder: Path) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise OptionError(f"`currencies` is {table!r}. Give a table [currencies], with {list_names(_KEYS)}.")
    for key, value in table.items():
        if key not in _KEYS:
            remedy = suggest(key, _KEYS) or f" The keys are {list_names(_KEYS)}."
            raise OptionError(f"[currencies] has the unknown key {key!r}.{remedy}")
        if not isinstance(value, str) and not (key == "assets" and isinstance(value, dict)):
            raise OptionError(f"`{key}` in [currencies] is {value!r}. Give text, in quotation marks.")
    keywords = dict(table)
    if "rates" in table:
        keywords["rates"] = folder / Path(table["rates"]).expanduser()
    assets = table.get("assets")
    if isinstance(assets, dict):
        keywords["assets"] = dict(_flatten(assets))
    elif assets is not None:
        is_code = len(assets) == 3 and assets.isalpha()
        keywords["assets"] = (
            {OTHERS: assets} if is_code else read_asset_currencies(folder / Path(assets).expanduser())
        )
    return keywords


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each asset and its currency. TOML reads the bare key ISF.L as a table inside a table."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
