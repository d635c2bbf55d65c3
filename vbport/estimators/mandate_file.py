"""Reading a mandate from a TOML file. docs/mandates.md describes the format."""

import os
from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from vbport.accounts.taxes import Taxes
from vbport.data.labels import is_table
from vbport.errors import DataWarning, OptionError
from vbport.estimators.mandate_currencies import read_mandate_currencies
from vbport.estimators.mandate_data_files import with_files_read
from vbport.mandates.constraints import Constraints
from vbport.mandates.costs import Costs
from vbport.mandates.views import View
from vbport.objectives.names import make_objective
from vbport.support.option_table import OPTIONS, OptionSection, ValueType, option_names
from vbport.support.options import check_count, check_option, list_names, suggest
from vbport.support.toml import parse_toml
from vbport.support.warning import warn

FORMAT_VERSION = 1

_TOP_LEVEL_KEYS = (
    "format_version",
    *option_names(OptionSection.STRATEGY),
    "costs",
    "constraints",
    "taxes",
    "currencies",
    "views",
)
_COST_KEYS = option_names(OptionSection.COSTS)
_CONSTRAINT_KEYS = option_names(OptionSection.CONSTRAINTS)
# The options that are functions, and the class that takes each.
_PYTHON_ONLY_KEYS = {
    name: "`Constraints`" if name in _CONSTRAINT_KEYS else "the strategy"
    for name, option in OPTIONS.items()
    if option.value_type is ValueType.FUNCTION
}
_TAX_KEYS = option_names(OptionSection.TAXES)
_GROUP_KEYS = ("members", "low", "high")
_VIEW_KEYS = tuple(field.name for field in fields(View))
# Where each key belongs, for the message about a misplaced one.
_LOCATIONS = {
    **dict.fromkeys(_TOP_LEVEL_KEYS, "at the top of the file, before any [table]"),
    **dict.fromkeys(_COST_KEYS, "under [costs]"),
    **dict.fromkeys(_CONSTRAINT_KEYS, "under [constraints]"),
    **dict.fromkeys(_TAX_KEYS, "under [taxes]"),
}


def read_mandate(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a mandate file into a strategy's keywords: `VBPortfolio(**read_mandate("mandate.toml"))`.

    A value by asset may be the name of a file, relative to the mandate: a list, or dates × assets.
    Only keys that the file has are present. The baselines take all but "views" and
    "information_coefficient"; EqualWeight and MinVariance have their own "objective".
    """
    options = read_strategy_options(path)
    base = read_mandate_currencies(path).get("base")
    if base is not None:
        warn(
            f"the mandate {os.fspath(path)} is in {base}, but its [currencies] are no option of a strategy, "
            "and only the commands apply them. Fit on `Currencies(...).convert_returns(returns)`.",
            DataWarning,
        )
    return options


def read_strategy_options(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return `read_mandate`, for a caller that applies the table [currencies] itself."""
    file = Path(os.path.expanduser(path))
    try:
        return _read_document(with_files_read(parse_toml(file), file.parent))
    except OptionError as error:
        raise OptionError(f"in the mandate {os.fspath(path)}: {error}") from None


def _read_document(document: dict[str, Any]) -> dict[str, Any]:
    """Return the strategy's keywords for a parsed TOML document."""
    version = check_count("format_version", document.get("format_version", FORMAT_VERSION))
    if version > FORMAT_VERSION:
        raise OptionError(
            f"`format_version` is {version}, and this vbport reads version {FORMAT_VERSION}. Upgrade vbport."
        )
    _check_keys("the top level", document, _TOP_LEVEL_KEYS)
    names = [name for name in option_names(OptionSection.STRATEGY) if name in document]
    options = {name: _read_strategy_option(name, document[name]) for name in names}
    if "costs" in document:
        if "cost" in document:
            raise OptionError("there is both `cost` and [costs]. Move the first there, as `proportional`.")
        options["cost"] = Costs(**_read_section("[costs]", document["costs"], _COST_KEYS))
    if "constraints" in document:
        limits = _read_section("[constraints]", document["constraints"], _CONSTRAINT_KEYS)
        options["constraints"] = Constraints(**limits)
    if "taxes" in document:
        _check_keys("[taxes]", document["taxes"], _TAX_KEYS, required=("short_term", "long_term"))
        options["taxes"] = Taxes(**document["taxes"])
    if document.get("views", []) != []:
        options["views"] = _read_views(document["views"])
    return options


def _read_strategy_option(name: str, written: Any) -> Any:
    """Return the checked value of a top-level key. What depends on the assets is checked by `fit`."""
    value_type = OPTIONS[name].value_type
    if value_type is ValueType.OBJECTIVE:
        return _read_objective(written)
    if value_type in (ValueType.NUMBER, ValueType.COUNT, ValueType.SWITCH):
        return check_option(name, written)
    value = _join_dotted_keys(name, written)
    if value_type is not ValueType.WEIGHTS and not isinstance(value, list) and not is_table(value):
        check_option(name, value)
    # As written, since the fingerprint of a stored tuning study tells 0 from 0.0.
    return value


def _read_section(where: str, table: Any, known: Collection[str]) -> dict[str, Any]:
    """Return the keywords of `Constraints` or `Costs` for their table of the file."""
    _check_keys(where, table, known)
    keywords = {}
    for name, written in table.items():
        value_type = OPTIONS[name].value_type
        if value_type is ValueType.GROUPS:
            keywords[name] = _read_groups(name, written)
        elif value_type is ValueType.FACTOR_INTERVALS:
            keywords[name] = written
        else:
            keywords[name] = _join_dotted_keys(name, written)
    return keywords


def _check_keys(where: str, table: Any, known: Collection[str], required: Collection[str] = ()) -> None:
    """Refuse a table with an unknown or misplaced key, or without a required one."""
    if not isinstance(table, dict):
        raise OptionError(f"{where} is {table!r}. Give a table with keys from {list_names(known, 20)}.")
    for key in table:
        if key in _PYTHON_ONLY_KEYS:
            raise OptionError(
                f"`{key}` is a Python function, which a mandate file cannot hold. Take it out, and give it "
                f"in Python, to {_PYTHON_ONLY_KEYS[key]}."
            )
        if key in known:
            continue
        if key in _LOCATIONS:
            raise OptionError(f"the key {key!r} is in {where}. It belongs {_LOCATIONS[key]}.")
        remedy = suggest(key, known) or suggest(key, _LOCATIONS) or f" The keys are {list_names(known, 20)}."
        raise OptionError(f"{where} has the unknown key {key!r}.{remedy}")
    missing = [key for key in required if key not in table]
    if missing:
        raise OptionError(f"{where} lacks {list_names(missing)}. Add it.")


def _join_dotted_keys(name: str, value: Any) -> Any:
    """Return a table of numbers by asset as a flat dict, and any other value as it is.

    TOML reads the bare key BRK.B as a table inside a table, so the parts are joined again.
    """
    if not isinstance(value, Mapping):
        return value
    flat: dict[str, Any] = {}
    for key, item in value.items():
        entries = {key: item}
        if isinstance(item, dict):
            entries = {f"{key}.{rest}": number for rest, number in _join_dotted_keys(name, item).items()}
        for asset, number in entries.items():
            if asset in flat or type(number) not in (int, float):
                cause = "twice" if asset in flat else f"as {number!r}"
                raise OptionError(f"`{name}` gives {asset!r} {cause}. Give one number for each asset.")
            flat[asset] = number
    return flat


def _read_objective(written: Any) -> Any:
    """Return the objective for a short name, or for a table of a name and its options."""
    table = dict(written) if isinstance(written, dict) else {"name": written}
    if "name" not in table:
        raise OptionError("[objective] lacks 'name'. Add one, such as name = \"min-cvar\".")
    for key in table:
        if key in _LOCATIONS:
            raise OptionError(f"the key {key!r} is in [objective]. It belongs {_LOCATIONS[key]}.")
    name = table.pop("name")
    return make_objective(name, **{key: _join_dotted_keys(key, value) for key, value in table.items()})


def _read_groups(option: str, tables: Any) -> dict[str, Any] | None:
    """Return {name: (members, low, high)}, or None if there are no groups."""
    if not isinstance(tables, dict):
        raise OptionError(f"`{option}` is not a table. Give each group as [constraints.{option}.NAME].")
    groups = {}
    for name, table in tables.items():
        _check_keys(f"group {name!r}", table, _GROUP_KEYS, required=("members",))
        if len(table) == 1:
            raise OptionError(f"group {name!r} has no limit. Give it `low`, `high` or both.")
        members = _join_dotted_keys(f"{option}.{name}", table["members"])
        groups[name] = (members, table.get("low"), table.get("high"))
    return groups or None


def _read_views(tables: Any) -> list[View]:
    """Return a `View` for each [[views]] table."""
    if not isinstance(tables, list):
        raise OptionError("`views` is not a list. Start each view with [[views]], in double brackets.")
    views = []
    for number, table in enumerate(tables, start=1):
        _check_keys(f"view {number}", table, _VIEW_KEYS, required=("assets", "expected_return"))
        try:
            views.append(View(**{key: _join_dotted_keys(key, value) for key, value in table.items()}))
        except OptionError as error:
            raise OptionError(f"view {number}: {error}") from None
    return views
