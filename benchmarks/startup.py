"""The time from typing a command to its answer: with an empty Numba cache, and then with a full one."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from timing import print_table

COMMANDS = (
    "allocate --example industries",
    "allocate --example industries --model ar",
    "allocate --example industries --model gp",
    "backtest --example industries",
    "read --example industries",
)


def seconds(command: str, cache: str) -> float:
    environment, start = os.environ | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "vbport", *command.split()], env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    table = []
    for command in COMMANDS:
        with tempfile.TemporaryDirectory() as cache:
            first = seconds(command, cache)
            later = statistics.median(seconds(command, cache) for _ in range(3))
        table.append([f"`vbport {command}`", f"{first:.1f} s", f"{later:.1f} s"])
    print_table(["command", "first run", "later runs"], table)
