"""The objectives' short names, for the command line and the mandate file. It is light to import."""

from typing import TYPE_CHECKING, Any, NamedTuple

from vbport import objectives
from vbport.errors import OptionError

if TYPE_CHECKING:
    from vbport.objectives.base import Objective


class NamedObjective(NamedTuple):
    """What a short name stands for."""

    class_name: str  # in vbport.objectives
    measure: str | None = None  # the risk measure
    options: tuple[str, ...] = ()  # the rows of the table of options that it takes


OBJECTIVES = {
    "utility": NamedObjective("MaxUtility"),
    "max-sharpe": NamedObjective("MaxSharpe"),
    "min-variance": NamedObjective("MinRisk", "variance", ("target_return",)),
    "min-semivariance": NamedObjective("MinRisk", "semivariance", ("target_return",)),
    "min-mad": NamedObjective("MinRisk", "mad", ("target_return",)),
    "min-cvar": NamedObjective("MinRisk", "cvar", ("target_return", "tail")),
    "min-evar": NamedObjective("MinRisk", "evar", ("target_return", "tail")),
    "min-worst": NamedObjective("MinRisk", "worst", ("target_return",)),
    "min-cdar": NamedObjective("MinRisk", "cdar", ("target_return", "tail")),
    "min-max-drawdown": NamedObjective("MinRisk", "max_drawdown", ("target_return",)),
    "risk-parity": NamedObjective("RiskParity", "variance", ("budgets",)),
    "cvar-parity": NamedObjective("RiskParity", "cvar", ("budgets", "tail")),
    "hrp": NamedObjective("HierarchicalRiskParity"),
    "max-diversification": NamedObjective("MaxDiversification"),
    "max-growth": NamedObjective("MaxGrowth"),
}


def make_objective(name: str, /, **options: Any) -> "Objective":
    """Return the objective of this short name, with its options checked."""
    from vbport.objectives.base import checked
    from vbport.support.options import check_choice, list_names, suggest

    class_name, measure, known = OBJECTIVES[check_choice("objective", name, OBJECTIVES)]
    for option in options:
        if option not in known:
            names = objectives_taking(option)
            hint = f" It is for {list_names(names, len(names))}." if names else suggest(option, known)
            raise OptionError(
                f"the objective {name!r} has no option `{option}`. "
                f"It takes {list_names(known) or 'none'}.{hint}"
            )
    if measure is not None:
        options["measure"] = measure
    return checked(getattr(objectives, class_name)(**options))


def objective_name(objective: "Objective | None") -> str:
    """Return the short name of an objective. None is the default, "utility"."""
    class_name = type(objective).__name__
    measure = getattr(objective, "measure", None)
    for name, entry in OBJECTIVES.items():
        if entry.class_name == class_name and entry.measure == measure:
            return name
    return "utility"


def objectives_taking(option: str) -> list[str]:
    """Return the short names of the objectives that take this option."""
    return [name for name, entry in OBJECTIVES.items() if option in entry.options]
