"""Converting the flags of the table of options to values, and merging them over a mandate file's."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vbport.cli.data_files import load_group_members, load_number_or_amounts
from vbport.cli.flag_groups import generated_flags
from vbport.cli.flags import ConstraintFlags, CostFlags
from vbport.cli.output import note
from vbport.cli.parsing import as_flag, parse_interval
from vbport.cli.returns_source import ReturnsSource
from vbport.data.reading.holdings.plain_lists import read_amounts
from vbport.errors import OptionError
from vbport.mandates.constraints import Constraints
from vbport.mandates.costs import Costs
from vbport.support.option_table import OptionSection, ValueType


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
        elif isinstance(value, Path):
            value = read_amounts(value, **source.text_format)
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
    """Return `constraints` with the flags in place of its fields. Groups and exposures are added."""
    base = constraints or Constraints()
    changes = flag_values(OptionSection.CONSTRAINTS, flags, source)
    has_group_bounds = flags.min_group is not None or flags.max_group is not None
    if (flags.groups is not None) != has_group_bounds:
        raise OptionError("a limit on groups needs both --groups FILE, and --max-group or --min-group.")
    if flags.groups is not None:
        changes["groups"] = dict(base.groups or {})
        for name, members in load_group_members(flags.groups, source, assets).items():
            changes["groups"][name] = (members, flags.min_group, flags.max_group)
    if flags.exposure:
        changes["exposures"] = dict(base.exposures or {}) | dict(map(_parse_exposure, flags.exposure))
    if not changes:
        return constraints
    merged = dataclasses.replace(base, **changes)
    _note_likely_percentages(flags, merged)
    return merged


def _note_likely_percentages(flags: ConstraintFlags, constraints: Constraints) -> None:
    """Note each flag that is too large to bind a long-only, unleveraged portfolio, such as --upper 25."""
    if constraints.lower != 0 or np.array(constraints.budget).max() > 1:
        return
    rows = generated_flags(OptionSection.CONSTRAINTS)
    maximums = {name: option.long_only_maximum for name, option in rows.items()}
    maximums["max_group"] = maximums["upper"]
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
