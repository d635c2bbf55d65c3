"""Unicode normalisation of asset names, and detection of names that are nearly the same."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any

import pandas as pd

from vbport.data.reading.names import tidy_name

_DASHES = str.maketrans("‐‒–−", "----")
# Cyrillic and Greek capitals that look like Latin ones.
_LOOK_ALIKES = str.maketrans("АВЕКМНОРСТХУІЈЅΑΒΕΖΗΙΚΜΝΟΡΤΥΧ", "ABEKMHOPCTXYIJSABEZHIKMNOPTYX")
# A mark between digits, or a sign at either end as in "AA-", means something.
_INSIGNIFICANT_MARKS = re.compile(r"(?<!\d)[\s._/:'\"*]|[\s._/:'\"*](?!\d)|(?<=[A-Z])-(?=\w)")
_last_answer: tuple[pd.Index | None, tuple[tuple[Any, ...], ...]] = (None, ())


def normalise_name(name: Any) -> Any:
    """Return the name in Unicode's NFKC form, with plain hyphens and no invisible characters."""
    if isinstance(name, tuple):
        return tuple(map(normalise_name, name))
    if not isinstance(name, str) or name.isascii():
        return name
    visible = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
    return unicodedata.normalize("NFKC", visible).translate(_DASHES)


def matching_key(name: Any) -> Any:
    """Return what a name is matched by: its normalised form, tidied as the readers tidy those in files."""
    if isinstance(name, tuple):
        return tuple(map(matching_key, name))
    return tidy_name(normalise_name(name)) if isinstance(name, str) else name


def canonical_spellings(names: Iterable[Hashable]) -> dict[Any, Any]:
    """Map each name that has several spellings to the one to keep: the normalised one, or else the first."""
    spellings: dict[Hashable, list[Hashable]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(normalise_name(name), []).append(name)
    return {
        name: key if key in group else group[0]
        for key, group in spellings.items()
        if len(group) > 1
        for name in group
    }


def find_similar_names(names: pd.Index) -> tuple[tuple[Any, ...], ...]:
    """Return the groups of names that differ only in spelling, case, accents, punctuation or look-alikes."""
    global _last_answer
    last_names, groups = _last_answer
    # Frames cut from one table share their columns, and listing those takes a part of a small fit's time.
    if not names.is_(last_names):
        groups = () if names.dtype.kind in "iuf" else _group_similar(tuple(names.tolist()))
        _last_answer = names, groups
    return groups


@lru_cache(maxsize=16)
def _group_similar(names: tuple[Hashable, ...]) -> tuple[tuple[Any, ...], ...]:
    groups: dict[Hashable, list[Hashable]] = {}
    for name in names:
        key = (_comparison_key(name) or name) if isinstance(name, str) else normalise_name(name)
        groups.setdefault(key, []).append(name)
    return tuple(tuple(group) for group in groups.values() if len(group) > 1)


def _comparison_key(name: str) -> str:
    """Return the name in Latin capitals, without accents or insignificant punctuation."""
    if not name.isascii():
        letters = unicodedata.normalize("NFD", normalise_name(name).upper())
        name = re.sub("[\u0300-\u036f]", "", letters).translate(_LOOK_ALIKES)
    return name.upper() if name.isalnum() else _INSIGNIFICANT_MARKS.sub("", name.upper())
