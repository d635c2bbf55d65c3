"""The table of options: the type, range and help of each strategy option, constraint and cost.

`Constraints`, `Costs` and the estimators check their values against it, and the keys of the mandate file and
the flags of the commands come from it. It imports only the standard library, so that `--help` is quick.

A new numeric limit or cost needs one row here, a field of the same name on `Constraints` or `Costs`, and its
class in mandates/.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, NamedTuple


class OptionSection(Enum):
    """The object that an option belongs to."""

    STRATEGY = auto()  # a keyword of every estimator; at the top of a mandate file
    OBJECTIVE = auto()  # a keyword of some objectives; under [objective]
    CONSTRAINTS = auto()  # a field of `Constraints`; under [constraints]
    COSTS = auto()  # a field of `Costs`; under [costs]
    TAXES = auto()  # a field of `Taxes`; under [taxes]


class ValueType(Enum):
    """The form of an option's value. The first five need no code beyond their row."""

    NUMBER = auto()
    COUNT = auto()  # a whole number
    SWITCH = auto()  # True or False
    BY_ASSET = auto()  # a number, or {asset: number}
    BY_SIGNAL = auto()  # a number, or {signal: number}
    WEIGHT_BOUND = auto()  # a number, numbers by asset, or None for no bound
    INTERVAL = auto()  # a number, or (low, high)
    GROUPS = auto()  # {name: (members, low, high)}
    FACTOR_INTERVALS = auto()  # {factor: (low, high)}
    WEIGHTS = auto()  # {asset: weight}
    OBJECTIVE = auto()  # an objective, or its short name
    ASSET_LIST = auto()  # True for every asset, or a list of assets; a switch, and a flag --NAME-list
    PAIR = auto()  # two numbers
    BY_LIMIT = auto()  # {limit or group: number}
    CHOICE = auto()  # one of some words, which its range may list as `choices`
    COUNTS = auto()  # a list of whole numbers
    FUNCTION = auto()  # a Python function, which has neither a flag nor a key in a mandate file


class Option(NamedTuple):
    """One row of the table.

    Attributes
    ----------
    name : the keyword in Python, and the key in a mandate file
    value_type : the form of its value
    range : the keywords `above`, `at_least`, `below` and `at_most` that each of its numbers must satisfy
    help : the help text of its flag
    flag_name : the name of its flag, with underscores, if that is not `name`
    custom_flag : whether cli/ declares its flags by hand, since they differ by command or read other flags
    long_only_maximum : the value above which it cannot bind a long-only, unleveraged portfolio. A flag
        above that was probably meant as a percentage, and gets a note.
    """

    name: str
    value_type: ValueType
    range: Mapping[str, Any]
    help: str
    flag_name: str | None = None
    custom_flag: bool = False
    long_only_maximum: float | None = None


_FRACTION_TRADED = {"at_least": 0, "below": 1}
_TAX_RATE = {"at_least": 0, "below": 1}

OPTION_TABLE: dict[OptionSection, tuple[Option, ...]] = {
    OptionSection.STRATEGY: (
        Option("objective", ValueType.OBJECTIVE, {}, "Default: utility."),
        Option(
            "risk_aversion", ValueType.NUMBER, {"above": 0}, "The λ of mean − λ/2 × variance. Default: 5."
        ),
        Option(
            "target_volatility",
            ValueType.NUMBER,
            {"above": 0, "below": 3},
            "The target annual volatility: 0.1 is 10%.",
        ),
        Option(
            "calibrate",
            ValueType.SWITCH,
            {},
            "Scale the model's covariance to the risk forecast, so that risk targets hold.",
        ),
        Option(
            "risk_free",
            ValueType.NUMBER,
            {"above": -1, "below": 1},
            "The annual risk-free rate, such as 0.03, or a file of returns on cash.",
            custom_flag=True,
        ),
        Option(
            "horizon",
            ValueType.COUNT,
            {"at_least": 1},
            "The periods until the next trade. Default: 1.",
            custom_flag=True,
        ),
        Option(
            "benchmark",
            ValueType.WEIGHTS,
            {},
            "Benchmark weights: equal, a list by asset, or a fund's holdings.",
            custom_flag=True,
        ),
        Option(
            "information_coefficient",
            ValueType.BY_SIGNAL,
            {"above": -1, "below": 1},
            "The signals' correlation with the next return, such as 0.05. Default: estimated.",
            custom_flag=True,
        ),
        Option(
            "signal_half_life",
            ValueType.BY_SIGNAL,
            {"above": 0},
            "The periods in which a signal's effect halves. Default: learnt, with --stages.",
            custom_flag=True,
        ),
        Option(
            "stages",
            ValueType.COUNTS,
            {"at_least": 1},
            "Plan several trades, and make the first: the periods after each, such as 1,4,16.",
            custom_flag=True,
        ),
        Option(
            "scenarios",
            ValueType.CHOICE,
            {"choices": ("history", "predictive")},
            "What CVaR and the like measure: history (the default), predictive, or a file of your own draws.",
            custom_flag=True,
        ),
        Option("cost", ValueType.BY_ASSET, _FRACTION_TRADED, "Short for `proportional`.", custom_flag=True),
        Option("penalty", ValueType.FUNCTION, {}, "A CVXPY cost per year.", custom_flag=True),
    ),
    OptionSection.OBJECTIVE: (
        Option("target_return", ValueType.NUMBER, {}, "The minimum annual return of a min-... objective."),
        Option(
            "tail",
            ValueType.NUMBER,
            {"above": 0, "below": 1},
            "The tail probability of VaR and CVaR. Default: 0.05.",
        ),
        Option("budgets", ValueType.WEIGHTS, {"at_least": 0}, "Each asset's risk budget, for risk parity."),
    ),
    OptionSection.CONSTRAINTS: (
        Option("lower", ValueType.WEIGHT_BOUND, {}, "The minimum weight of each asset. Default: 0."),
        Option(
            "upper",
            ValueType.WEIGHT_BOUND,
            {},
            "The maximum weight of each asset. Default: 1.",
            long_only_maximum=1,
        ),
        Option("budget", ValueType.INTERVAL, {}, "The sum of the weights; 0,1 allows cash. Default: 1."),
        Option(
            "groups",
            ValueType.GROUPS,
            {},
            "A file of each asset's sector, or other group.",
            custom_flag=True,
        ),
        Option("max_gross", ValueType.NUMBER, {"above": 0}, "The maximum gross exposure: longs plus shorts."),
        Option(
            "max_turnover",
            ValueType.NUMBER,
            {"at_least": 0},
            "The maximum turnover: purchases plus sales.",
            long_only_maximum=2,
        ),
        Option("max_assets", ValueType.COUNT, {"at_least": 1}, "The maximum number of assets held."),
        Option(
            "min_position",
            ValueType.NUMBER,
            {"at_least": 0, "at_most": 1},
            "The minimum weight of an asset that is held.",
        ),
        Option(
            "max_tracking_error",
            ValueType.NUMBER,
            {"above": 0, "below": 1},
            "The maximum annual tracking error.",
        ),
        Option(
            "max_active",
            ValueType.BY_ASSET,
            {"at_least": 0},
            "The maximum active weight of each asset, against --benchmark.",
        ),
        Option(
            "exposures",
            ValueType.FACTOR_INTERVALS,
            {},
            "Limit the exposure to a factor of --loadings. Repeatable.",
            flag_name="exposure",
            custom_flag=True,
        ),
        Option(
            "max_participation",
            ValueType.NUMBER,
            {"above": 0},
            "The maximum share of an asset's volume that a trade may be.",
        ),
        Option("min_order", ValueType.NUMBER, {"at_least": 0}, "The minimum value of an order, in money."),
        Option(
            "active_groups",
            ValueType.GROUPS,
            {},
            "The maximum active weight of each of those groups, on either side of --benchmark.",
            flag_name="max_active_group",
            custom_flag=True,
        ),
        Option("no_buy", ValueType.ASSET_LIST, {}, "Buy nothing."),
        Option("no_sell", ValueType.ASSET_LIST, {}, "Sell nothing."),
        Option(
            "concentration",
            ValueType.PAIR,
            {},
            "Weights above the threshold add up to at most the total, as in 0.05,0.4.",
        ),
        Option("custom", ValueType.FUNCTION, {}, "CVXPY constraints.", custom_flag=True),
        Option(
            "soft",
            ValueType.BY_LIMIT,
            {"at_least": 0},
            "Let a limit or a group be breached, at a yearly cost for each unit beyond it. Repeatable.",
        ),
    ),
    # A cost beyond its range is surely in another unit, such as percent.
    OptionSection.COSTS: (
        Option(
            "proportional",
            ValueType.BY_ASSET,
            _FRACTION_TRADED,
            "The transaction cost per unit traded. Default: 0, or in a backtest 0.001 (0.1%).",
            flag_name="cost",
        ),
        Option(
            "impact",
            ValueType.BY_ASSET,
            {"at_least": 0, "below": 100},
            "The coefficient of square-root market impact: about 1.",
        ),
        Option(
            "borrow",
            ValueType.BY_ASSET,
            {"at_least": 0, "below": 10},
            "The annual borrow fee on short positions.",
        ),
        Option(
            "financing",
            ValueType.NUMBER,
            {"at_least": 0, "below": 1},
            "The annual spread over the risk-free rate on borrowed cash.",
        ),
        Option("per_order", ValueType.BY_ASSET, {"at_least": 0}, "The fixed fee for each order, in money."),
    ),
    OptionSection.TAXES: (
        Option("short_term", ValueType.NUMBER, _TAX_RATE, "The tax rate on short-term gains: 0.37 is 37%."),
        Option("long_term", ValueType.NUMBER, _TAX_RATE, "The tax rate on long-term gains."),
        Option(
            "long_after_days",
            ValueType.COUNT,
            {"at_least": 0},
            "A lot is long-term after more than these days. Default: 365.",
        ),
        Option(
            "method",
            ValueType.CHOICE,
            {},
            "Which lots are sold first. Default: fifo.",
            flag_name="tax_method",
            custom_flag=True,
        ),
        Option(
            "wash_days",
            ValueType.COUNT,
            {"at_least": 0},
            "The days that must lie between a purchase and a sale at a loss. Default: 0.",
        ),
        Option(
            "spread_years",
            ValueType.NUMBER,
            {"above": 0},
            "The years over which a strategy spreads a tax. Default: 5.",
        ),
    ),
}

# Every row by name. No name is in two sections.
OPTIONS = {option.name: option for rows in OPTION_TABLE.values() for option in rows}


def option_names(section: OptionSection) -> tuple[str, ...]:
    """Return the names of a section's options, in the table's order."""
    return tuple(option.name for option in OPTION_TABLE[section])
