"""The table of options agrees with the classes, and gives one verdict in Python, mandate files and flags."""

import json
import subprocess
import sys
from dataclasses import fields

import pytest
from typer.main import get_command

from tests.mandates.cases import simulate
from vbport import Constraints, Costs, Taxes, VBPortfolio, read_mandate
from vbport.cli.app import app
from vbport.errors import OptionError
from vbport.objectives.names import OBJECTIVES, make_objective
from vbport.support.option_table import OPTION_TABLE, OPTIONS, OptionSection, ValueType, option_names

RETURNS = simulate(60, 3)
NUMERIC_TYPES = (ValueType.NUMBER, ValueType.COUNT, ValueType.BY_ASSET, ValueType.BY_SIGNAL)
# The text before an option in a mandate file.
FOR_SIGNALS = ("information_coefficient", "signal_half_life")
HEADERS = {
    OptionSection.STRATEGY: "",
    OptionSection.OBJECTIVE: '[objective]\nname = "min-cvar"\n',
    OptionSection.CONSTRAINTS: "[constraints]\n",
    OptionSection.COSTS: "[costs]\n",
}


def flag_of(option):
    return "--" + (option.flag_name or option.name).replace("_", "-")


def boundary_cases():
    """Yield (section, option, value, whether it is valid), on both sides of each end of each range."""
    for section, options in OPTION_TABLE.items():
        for option in options:
            if option.value_type not in NUMERIC_TYPES or section is OptionSection.TAXES:
                continue
            step = 1 if option.value_type is ValueType.COUNT else 0.25
            for keyword, end in option.range.items():
                inward = step if keyword in ("above", "at_least") else -step
                is_closed = keyword.startswith("at_")
                valid, invalid = (end, end - inward) if is_closed else (end + inward, end)
                yield pytest.param(section, option, valid, True, id=f"{option.name}={valid}")
                yield pytest.param(section, option, invalid, False, id=f"{option.name}={invalid}")
            if option.value_type is not ValueType.COUNT:
                yield pytest.param(section, option, float("nan"), False, id=f"{option.name}=nan")


def use_in_python(section, name, value):
    if section is OptionSection.CONSTRAINTS:
        Constraints(**{name: value})
    elif section is OptionSection.COSTS:
        Costs(**{name: value})
    elif section is OptionSection.OBJECTIVE:
        make_objective("min-cvar", **{name: value})
    else:
        signals = RETURNS if name in FOR_SIGNALS else None
        VBPortfolio(**{name: value}).fit(RETURNS, signals=signals)


def refusal(call, *arguments):
    try:
        call(*arguments)
    except OptionError as error:
        return str(error)
    return ""


def test_the_rows_are_the_fields_of_the_classes():
    assert set(option_names(OptionSection.CONSTRAINTS)) == {field.name for field in fields(Constraints)}
    assert set(option_names(OptionSection.COSTS)) == {field.name for field in fields(Costs)}
    assert set(option_names(OptionSection.TAXES)) == {field.name for field in fields(Taxes)}
    assert set(option_names(OptionSection.STRATEGY)) <= set(VBPortfolio().get_params(deep=False))
    of_objectives = {option for entry in OBJECTIVES.values() for option in entry.options}
    assert set(option_names(OptionSection.OBJECTIVE)) == of_objectives
    assert len(OPTIONS) == sum(map(len, OPTION_TABLE.values()))


@pytest.mark.parametrize("record", [Constraints, Costs, Taxes])
def test_each_field_is_in_its_docstring(record):
    entries = [line.partition(" : ")[0].strip() for line in record.__doc__.splitlines() if " : " in line]
    assert {name for entry in entries for name in entry.split(", ")} == {each.name for each in fields(record)}


@pytest.mark.parametrize("command", ["allocate", "backtest", "tune"])
def test_each_option_has_a_flag(command):
    flags = {spelling for param in get_command(app).commands[command].params for spelling in param.opts}
    missing = {
        flag_of(option) for option in OPTIONS.values() if option.value_type is not ValueType.FUNCTION
    } - flags
    missing -= {flag_of(option) for option in OPTION_TABLE[OptionSection.TAXES]}  # Not every command has tax.
    assert missing == (set() if command == "allocate" else {"--horizon"})  # A backtest's is --rebalance.


@pytest.mark.filterwarnings("ignore::vbport.errors.VbportWarning")
@pytest.mark.parametrize(("section", "option", "value", "is_valid"), list(boundary_cases()))
def test_python_the_mandate_file_and_the_flag_agree(section, option, value, is_valid, run, tmp_path):
    mandate = tmp_path / "mandate.toml"
    mandate.write_text(f"{HEADERS[section]}{option.name} = {value}\n")
    RETURNS.to_csv(tmp_path / "returns.csv")
    command = ["allocate", tmp_path / "returns.csv", "--no-risk-forecast", flag_of(option), value]
    if section is OptionSection.OBJECTIVE:
        command += ["--objective", "min-cvar"]
    if option.name in FOR_SIGNALS:
        command += ["--signals", tmp_path / "returns.csv"]
    messages = [refusal(use_in_python, section, option.name, value), refusal(read_mandate, mandate)]
    messages.append(run(*command).err)
    # A valid value may still fail for another reason, such as a limit that needs a benchmark.
    is_refused = ["Give a finite number" in text or "Give a whole number" in text for text in messages]
    assert is_refused == [not is_valid] * 3, messages


NEW_ROWS = """
import dataclasses, json, sys
from vbport.support import option_table as table

for section, row in [
    (table.OptionSection.CONSTRAINTS, table.Option("max_norm", table.ValueType.NUMBER, {"above": 0}, "")),
    (table.OptionSection.COSTS, table.Option("stamp", table.ValueType.BY_ASSET, {"at_least": 0}, "A duty.")),
]:
    table.OPTION_TABLE[section] += (row,)
    table.OPTIONS[row.name] = row

from vbport.mandates import constraints, costs

def with_field(record, name, default):
    new = [(name, object, default)]
    return dataclasses.make_dataclass(record.__name__, new, bases=(record,), frozen=True, repr=False)

constraints.Constraints = with_field(constraints.Constraints, "max_norm", None)
costs.Costs = with_field(costs.Costs, "stamp", 0.0)

from typer.main import get_command
from vbport import read_mandate
from vbport.cli.app import app
from vbport.cli.builder import StrategyBuilder
from vbport.cli.flags import ConstraintFlags, CostFlags, StrategyFlags
from vbport.cli.returns_source import ReturnsSource

flags = StrategyFlags(constraints=ConstraintFlags(max_norm=0.3), costs=CostFlags(stamp="0.005"))
builder = StrategyBuilder(flags, ReturnsSource(example="synthetic"))
builder.load_returns()
found = {"flags": repr(builder.options), "file": repr(read_mandate(sys.argv[1]))}
found["commands"] = [
    name
    for name, command in get_command(app).commands.items()
    if {"--max-norm", "--stamp"} <= {spelling for param in command.params for spelling in param.opts}
]
try:
    constraints.Constraints(max_norm=0)
except ValueError as error:
    found["error"] = str(error)
print(json.dumps(found))
"""


def test_a_row_and_a_field_give_a_check_a_key_and_flags(tmp_path):
    (tmp_path / "mandate.toml").write_text("[constraints]\nmax_norm = 0.3\n[costs]\nstamp = 0.005\n")
    found = json.loads(subprocess.check_output([sys.executable, "-c", NEW_ROWS, tmp_path / "mandate.toml"]))
    assert found == {
        "flags": "{'cost': Costs(stamp=0.005), 'constraints': Constraints(max_norm=0.3)}",
        "file": "{'cost': Costs(stamp=0.005), 'constraints': Constraints(max_norm=0.3)}",
        "commands": ["allocate", "stress", "project", "backtest", "tune"],
        "error": "`max_norm` is 0. Give a finite number above 0.",
    }


def test_the_table_and_the_help_load_no_numerical_library():
    program = "import sys, vbport.cli.app; print(sorted({'numpy', 'pandas', 'sklearn'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
