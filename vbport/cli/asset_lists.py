"""Reading a list of assets from a flag, such as a restricted list: names with commas between, or a file."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from vbport.cli.data_files import match_assets
from vbport.cli.output import note
from vbport.cli.returns_source import ReturnsSource
from vbport.data.reading import vocabulary
from vbport.data.reading.names import tidy_name
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.text_rows import read_text_rows
from vbport.errors import OptionError
from vbport.support.options import list_names, suggest


def load_asset_list(flag: str, texts: Sequence[str], source: ReturnsSource, assets: pd.Index) -> list[Any]:
    """Return the assets that the values of `flag` name. A file may list other assets too."""
    listed = []
    for text in texts:
        if text not in assets and os.path.isfile(os.path.expanduser(text)):
            listed += _assets_in_file(flag, text, source, assets)
        else:
            listed += _assets_in_text(flag, text, assets)
    return list(dict.fromkeys(listed))


def _assets_in_text(flag: str, text: str, assets: pd.Index) -> list[Any]:
    """Return the assets of NAME,NAME,..., each of which must be known."""
    parts = [text] if text in assets else text.split(",")
    names = pd.Index([part.strip() for part in parts]).unique()
    matched = match_assets(assets, names)
    for name in names.drop(list(matched)):
        remedy = suggest(name, assets) or f" The assets are {list_names(assets)}."
        raise OptionError(f"`{flag}` names {name!r}, which is neither an asset nor a file.{remedy}")
    return list(matched.values())


def _assets_in_file(flag: str, path: str, source: ReturnsSource, assets: pd.Index) -> list[Any]:
    """Return the assets that a file lists in one row or one column. Other names get a note."""
    rows = read_text_rows(path, ReadOptions(**source.text_format), "a row for each asset")
    columns = rows if len(rows) == 1 else pd.DataFrame(rows).fillna("").T.to_numpy().tolist()
    candidates = [pd.Index([tidy_name(cell) for cell in cells if cell]).unique() for cells in columns]
    names = max(candidates, key=lambda each: len(match_assets(assets, each)), default=pd.Index([]))
    matched = match_assets(assets, names)
    others = [name for name in names.drop(list(matched)) if not vocabulary.role(name)]
    if others:
        note(f"{flag} {path}: left out {list_names(others)}, which are not assets here.")
    return list(matched.values())
