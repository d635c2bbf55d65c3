"""Reading a mandate from a TOML file. docs/mandates.md describes the format."""

import os
from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from vbport.errors import OptionError
from vbport.mandates.constraints import Constraints
from vbport.mandates.costs import Costs
from vbport.mandates.views import View
from vbport.objectives.names import make_objective
from vbport.support.options import check_count, check_number, check_switch, list_names, suggest
from vbport.support.toml import parse_toml

FORMAT_VERSION = 1

_NUMBERS: dict[str, dict[str, float]] = {
    "risk_aversion": {"above": 0},
    "target_volatility": {"above": 0, "below": 3},
    "risk_free": {"above": -1, "below": 1},
}
_PLAIN = ("cost", "horizon", "benchmark", "calibrate", "information_coefficient")
_TOP = ("format_version", *_NUMBERS, *_PLAIN, "objective", "costs", "constraints", "views")
_COSTS = tuple(field.name for field in fields(Costs))
_CONSTRAINTS = tuple(field.name for field in fields(Constraints))
_GROUP = ("members", "low", "high")
_VIEW = tuple(field.name for field in fields(View))
_HOMES = {
    **dict.fromkeys(_TOP, "at the top of the file, before any [table]"),
    **dict.fromkeys(_COSTS, "under [costs]"),
    **dict.fromkeys(_CONSTRAINTS, "under [constraints]"),
}


def read_mandate(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The options that a mandate file sets, as keywords: `VBPortfolio(**read_mandate("mandate.toml"))`.

    Only keys that the file has are present. The baselines take all but "views" and
    "information_coefficient"; EqualWeight and MinVariance have their own "objective".
    """
    try:
        return _interpret(parse_toml(Path(os.path.expanduser(path))))
    except OptionError as error:
        raise OptionError(f"in the mandate {os.fspath(path)}: {error}") from None


def _interpret(document: dict[str, Any]) -> dict[str, Any]:
    version = check_count("format_version", document.get("format_version", FORMAT_VERSION))
    if version > FORMAT_VERSION:
        raise OptionError(
            f"`format_version` is {version}, and this vbport reads version {FORMAT_VERSION}. Upgrade vbport."
        )
    _check_keys("the top level", document, _TOP)
    options: dict[str, Any] = {
        key: check_number(key, document[key], **limits) for key, limits in _NUMBERS.items() if key in document
    }
    if "horizon" in document:
        options["horizon"] = check_count("horizon", document["horizon"])
    for key in ("cost", "benchmark", "information_coefficient"):
        if key in document:
            options[key] = _by_asset(key, document[key])
    if "calibrate" in document:
        options["calibrate"] = check_switch("calibrate", document["calibrate"])
    if "objective" in document:
        options["objective"] = _objective(document["objective"])
    if "costs" in document:
        if "cost" in document:
            raise OptionError("there is both `cost` and [costs]. Move the first there, as `proportional`.")
        _check_keys("[costs]", document["costs"], _COSTS)
        options["cost"] = Costs(**{key: _by_asset(key, value) for key, value in document["costs"].items()})
    if "constraints" in document:
        options["constraints"] = _constraints(document["constraints"])
    if document.get("views", []) != []:
        options["views"] = _views(document["views"])
    return options


def _check_keys(where: str, table: Any, known: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(table, dict):
        raise OptionError(f"{where} is {table!r}. Give a table with keys from {list_names(known, 20)}.")
    for key in table:
        if key in _HOMES and key not in known:
            raise OptionError(f"the key {key!r} is in {where}. It belongs {_HOMES[key]}.")
        if key not in known:
            remedy = suggest(key, known) or suggest(key, _HOMES) or f" The keys are {list_names(known, 20)}."
            raise OptionError(f"{where} has the unknown key {key!r}.{remedy}")
    if absent := [key for key in required if key not in table]:
        raise OptionError(f"{where} lacks {list_names(absent)}. Add it.")


def _by_asset(name: str, value: Any) -> Any:
    """TOML reads the bare key BRK.B as a table inside a table, which is put back together here."""
    if not isinstance(value, Mapping):
        return value
    flat: dict[str, Any] = {}
    for key, item in value.items():
        inner = _by_asset(name, item)
        parts = {f"{key}.{rest}": x for rest, x in inner.items()} if isinstance(item, dict) else {key: item}
        for asset, number in parts.items():
            if asset in flat or type(number) not in (int, float):
                cause = "twice" if asset in flat else f"as {number!r}"
                raise OptionError(f"`{name}` gives {asset!r} {cause}. Give one number an asset.")
            flat[asset] = number
    return flat


def _objective(given: Any) -> Any:
    """A name, or a table of a name and its options."""
    options = dict(given) if isinstance(given, dict) else {"name": given}
    if "name" not in options:
        raise OptionError("[objective] lacks 'name'. Add one, such as name = \"min-cvar\".")
    for key in options.keys() & _HOMES.keys():
        raise OptionError(f"the key {key!r} is in [objective]. It belongs {_HOMES[key]}.")
    return make_objective(options.pop("name"), **{key: _by_asset(key, x) for key, x in options.items()})


def _constraints(table: Any) -> Constraints:
    _check_keys("[constraints]", table, _CONSTRAINTS)
    limits = {
        key: x if key == "exposures" else _by_asset(key, x) for key, x in table.items() if key != "groups"
    }
    groups = table.get("groups", {})
    if not isinstance(groups, dict):
        raise OptionError("`groups` is not a table. Give each group as [constraints.groups.NAME].")
    return Constraints(**limits, groups={name: _group(name, each) for name, each in groups.items()} or None)


def _group(name: str, table: Any) -> Any:
    _check_keys(f"group {name!r}", table, _GROUP, required=("members",))
    if len(table) == 1:
        raise OptionError(f"group {name!r} has no limit. Give it `low`, `high` or both.")
    return _by_asset(f"groups.{name}", table["members"]), table.get("low"), table.get("high")


def _views(tables: Any) -> list[View]:
    if not isinstance(tables, list):
        raise OptionError("`views` is not a list. Start each view with [[views]], in double brackets.")
    views = []
    for number, table in enumerate(tables, start=1):
        _check_keys(f"view {number}", table, _VIEW, required=("assets", "expected_return"))
        try:
            views.append(View(**{key: _by_asset(key, value) for key, value in table.items()}))
        except OptionError as error:
            raise OptionError(f"view {number}: {error}") from None
    return views
