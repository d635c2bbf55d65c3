"""Every recorded call, by release and name.

The calls use public import paths only, and must run on their release too. They are imported on demand,
since an older release lacks the names that a newer one's calls import.
"""

from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent


class Release(NamedTuple):
    """The calls recorded for one release, the files that they read, and where their answers are stored."""

    calls: dict
    files: dict
    answers: Path


def named_calls(**groups):
    return {
        f"{group}: {name}": call for group, module in groups.items() for name, call in module.CALLS.items()
    }


def load_16fb762():
    from tests.release import backtests, commands, fits, inputs, searches

    calls = named_calls(fit=fits, backtest=backtests, search=searches, command=commands)
    return Release(calls, inputs.FILES, FOLDER / "answers.json")


def load_fe8ccd1():
    from tests.release.fe8ccd1 import accounts, backtests, commands, forecasts, inputs, objectives

    calls = named_calls(
        objective=objectives, forecast=forecasts, account=accounts, backtest=backtests, command=commands
    )
    return Release(calls, inputs.FILES, FOLDER / "fe8ccd1" / "answers.json")


RELEASES = {"16fb762": load_16fb762, "fe8ccd1": load_fe8ccd1}
