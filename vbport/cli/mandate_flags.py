"""Converting the flags of the table of options to values, and merging them over a mandate file's."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vbport.cli.asset_lists import load_asset_list
from vbport.cli.data_files import load_dated_table, load_group_members, load_number_or_amounts
from vbport.cli.flag_groups import generated_flags
from vbport.cli.flags import ConstraintFlags, CostFlags
from vbport.cli.output import note
from vbport.cli.parsing import as_flag, parse_interval, parse_numbers
from vbport.cli.returns_source import ReturnsSource
from vbport.data.reading.by_asset import read_by_asset
from vbport.errors import OptionError
from vbport.mandates.constraints import Constraints
from vbport.mandates.costs import Costs
from vbport.support.option_table import OPTION_TABLE, OptionSection, ValueType
from vbport.support.options import check_number

# The field of `Constraints` that each flag sets.
_OPTION_OF_FLAG = {
    as_flag(option.flag_name or option.name): option.name
    for option in OPTION_TABLE[OptionSection.CONSTRAINTS]
} | {"--max-group": "groups", "--min-group": "groups"}


def flag_values(section: OptionSection, flags: Any, source: ReturnsSource) -> dict[str, Any]:
    """Return the values of the section's generated flags that were given, by option name. Files are read."""
    values = {}
    for field_name, option in generated_flags(section).items():
        value = getattr(flags, field_name)
        if value is None:
            continue
        if option.value_type is ValueType.BY_ASSET:
            value = load_number_or_amounts(field_name, value, source)
        elif option.value_type is ValueType.INTERVAL:
            value = parse_interval(field_name, value)
        elif option.value_type is ValueType.PAIR:
            value = tuple(parse_numbers(field_name, value, "0.05,0.4"))
        elif option.value_type is ValueType.BY_LIMIT:
            value = dict(_parse_limit_cost(field_name, text) for text in value)
        elif isinstance(value, Path):
            value = read_by_asset(value, dayfirst=source.dayfirst, **source.text_format)
        values[option.name] = value
    return values


def merge_costs(cost: Any, flags: CostFlags, source: ReturnsSource) -> Any:
    """Return the option `cost` with the flags in place of its fields. It is a `Costs` only if it must be."""
    changes = flag_values(OptionSection.COSTS, flags, source)
    if isinstance(cost, Costs):
        return dataclasses.replace(cost, **changes)
    proportional = changes.pop("proportional", cost)
    return Costs(proportional=proportional, **changes) if changes else proportional


def merge_constraints(
    constraints: Constraints | None, flags: ConstraintFlags, source: ReturnsSource, assets: pd.Index
) -> Constraints | None:
    """Return `constraints` with the flags in place of its fields.

    Groups, exposures, soft limits and restricted lists are added to those that it has.
    """
    base = constraints or Constraints()
    changes = flag_values(OptionSection.CONSTRAINTS, flags, source)
    changes |= _group_limits(base, flags, source, assets)
    # A switch covers every asset, and so any list too.
    changes = _restricted_lists(base, flags, source, assets) | changes
    if "soft" in changes:
        changes["soft"] = dict(base.soft or {}) | changes["soft"]
    if flags.exposure:
        changes["exposures"] = dict(base.exposures or {}) | dict(map(_parse_exposure, flags.exposure))
    if not changes:
        return constraints
    merged = dataclasses.replace(base, **changes)
    _note_likely_percentages(flags, merged)
    return merged


def _group_limits(
    base: Constraints, flags: ConstraintFlags, source: ReturnsSource, assets: pd.Index
) -> dict[str, Any]:
    """Return `groups` and `active_groups`, where the flags add to them."""
    intervals: dict[str, tuple[float | None, float | None]] = {}
    if flags.min_group is not None or flags.max_group is not None:
        intervals["groups"] = (flags.min_group, flags.max_group)
    if flags.max_active_group is not None:
        band = check_number("--max-active-group", flags.max_active_group, at_least=0)
        intervals["active_groups"] = (-band, band)
    if (flags.groups is not None) != bool(intervals):
        raise OptionError(
            "a limit on groups needs both --groups FILE, and --max-group, --min-group or --max-active-group."
        )
    if flags.groups is None:
        return {}
    groups = load_group_members(flags.groups, source, assets)
    limits = {}
    for option, (low, high) in intervals.items():
        added = {name: (members, low, high) for name, members in groups.items()}
        limits[option] = dict(getattr(base, option) or {}) | added
    return limits


def _restricted_lists(
    base: Constraints, flags: ConstraintFlags, source: ReturnsSource, assets: pd.Index
) -> dict[str, Any]:
    """Return `no_buy` and `no_sell`, where a flag such as --no-buy-list adds assets to them."""
    lists = {}
    for field_name, option in generated_flags(OptionSection.CONSTRAINTS).items():
        if option.value_type is not ValueType.ASSET_LIST:
            continue
        texts = getattr(flags, f"{field_name}_list")
        if not texts:
            continue
        list_flag = as_flag(f"{field_name}_list")
        current = getattr(base, option.name)
        masks = [load_dated_table(text, source, is_mask=True) for text in texts if text not in assets]
        if current is not True and any(mask is not None for mask in masks):
            if len(texts) > 1 or current:
                raise OptionError(
                    f"a dated file of {list_flag} cannot be added to another list. Put every asset in it."
                )
            lists[option.name] = masks[0]
            continue
        added = load_asset_list(list_flag, texts, source, assets)
        if current is True:
            continue
        if not isinstance(current, list | bool | None):
            raise OptionError(f"the mandate's `{option.name}` is dated. Add the assets of {list_flag} there.")
        listed = current if isinstance(current, list) else []
        lists[option.name] = list(dict.fromkeys([*listed, *added]))
    return lists


def _parse_limit_cost(field_name: str, text: str) -> tuple[str, float]:
    """Return the limit and the cost of LIMIT=COST. A limit may be spelled as its flag is."""
    name, _, written = text.rpartition("=")
    try:
        cost = float(written)
    except ValueError:
        name = ""
    if not name:
        raise OptionError(f"`{as_flag(field_name)}` is {text!r}. Give a limit and its cost, as in upper=0.5.")
    return _OPTION_OF_FLAG.get(as_flag(name), name), cost


def _note_likely_percentages(flags: ConstraintFlags, constraints: Constraints) -> None:
    """Note each flag that is too large to bind a long-only, unleveraged portfolio, such as --upper 25."""
    if constraints.lower != 0 or np.array(constraints.budget).max() > 1:
        return
    rows = generated_flags(OptionSection.CONSTRAINTS)
    maximums = {name: option.long_only_maximum for name, option in rows.items()}
    maximums["max_group"] = maximums["upper"]
    maximums["max_active_group"] = maximums["upper"]
    for name, maximum in maximums.items():
        value = getattr(flags, name)
        if maximum is not None and value is not None and maximum < value <= 100:
            note(f"{as_flag(name)} {value:g} limits nothing. For {value:g}% of wealth, give {value / 100:g}.")


def _parse_exposure(text: str) -> tuple[str, tuple[float | None, float | None]]:
    """Return the factor and the interval of NAME=LOW:HIGH. An empty end is open."""
    name, _, ends = text.rpartition("=")
    try:
        low, high = (float(end) if end else None for end in ends.split(":"))
    except ValueError:
        name = ""
    if not name:
        raise OptionError(f"`--exposure` is {text!r}. Give value=-0.1:0.1, or value=:0.1 for one side.")
    return name, (low, high)
