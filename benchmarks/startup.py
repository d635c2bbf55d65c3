"""The time from typing a command to its answer, with an empty cache of compiled kernels and with a full one.

Give a number of rounds, for steadier medians: `python benchmarks/startup.py 5`.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import print_table

from vbport.data import load_example

IMPORTS = "import pandas, numba, scipy.linalg, sklearn.base"
COMMANDS = (
    "allocate --example industries",
    "risk --example industries --holdings weights.csv",
    "project --example industries --holdings weights.csv --years 30",
    "stress --example industries --holdings weights.csv --shock Money=-0.3",
    "rebalance --holdings positions.csv --target weights.csv",
    "backtest --example industries",
)


def write_inputs(folder: Path) -> None:
    """Write the files that the commands name."""
    assets = load_example("industries").columns
    rows = [f"{asset},{1 / len(assets)}" for asset in assets]
    (folder / "weights.csv").write_text("\n".join(["asset,weight", *rows]))
    rows = [f"{asset},{100 * number},50.0" for number, asset in enumerate(assets, 1)]
    (folder / "positions.csv").write_text("\n".join(["Symbol,Quantity,Price", *rows]))


def seconds(arguments: list[str], folder: Path, cache: str, *, compile_at_once: bool = False) -> float:
    """Return the time that Python takes with these arguments, run in `folder` with that cache."""
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(folder / cache),
        "VBPORT_COMPILE_AFTER": "0" if compile_at_once else "",
    }
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def measure(command: str, folder: Path, rounds: int) -> list[str]:
    """Return the command's row of the table."""
    arguments = ["-m", "vbport", *command.split()]
    seconds(arguments, folder, "full", compile_at_once=True)
    turns = []
    for _ in range(rounds):
        empty = tempfile.mkdtemp(dir=folder)
        runs = ((arguments, empty), (arguments, "full"), (["-c", IMPORTS], "full"))
        turns.append([seconds(run, folder, cache) for run, cache in runs])
    first, cached, imports = map(statistics.median, zip(*turns, strict=True))
    return [f"`{arguments[2]}`", f"{first:.1f} s", f"{first / imports:.1f}×", f"{first / cached:.1f}×"]


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name))
        table = [measure(command, Path(name), count) for command in COMMANDS]
    print_table(["command", "first run", "÷ the imports", "÷ a run with a full cache"], table)
