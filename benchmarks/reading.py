"""Time and memory of `read_returns` beside `pandas.read_csv`, on clean files.

pandas is asked for the same thing, a frame indexed by date, for which it too uses one thread.
Memory is measured only on Linux.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import print_table, race  # isort: skip

import numpy as np
import pandas as pd

from vbport import read_returns

# A fresh process, with the libraries loaded, reports how far one call raises its peak resident memory.
PEAK = """
import re, sys, pandas, vbport.data.reader
def status(field): return int(re.search(field + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) * 1024
def read(path): return {call}
read(sys.argv[2])
before = status("VmRSS")
read(sys.argv[1])
print(status("VmHWM") - before)
"""
CALLS = ("vbport.read_returns(path, quiet=True)", "pandas.read_csv(path, index_col=0, parse_dates=True)")
CASES = (
    ("prices", 5_000, 500),
    ("returns", 5_000, 500),
    ("prices", 50_000, 500),
    ("prices", 5_000, 5_000),
    ("long", 5_000, 100),
)


def write(path: Path, layout: str, rows: int, assets: int) -> Path:
    """Prices have four decimals and returns six."""
    returns = np.random.default_rng(0).normal(0, 0.01 * (5_000 / max(rows, 5_000)) ** 0.5, (rows, assets))
    values = returns if layout == "returns" else 100 * np.exp(returns.cumsum(axis=0))
    dates, names = (
        pd.bdate_range(end="2024-12-31", periods=rows).astype(str),
        [f"S{i}" for i in range(assets)],
    )
    with path.open("w") as file:
        file.write("date,ticker,close\n" if layout == "long" else f"date,{','.join(names)}\n")
        line = "{0}" + (",%.6f" if layout == "returns" else ",%.4f") * assets + "\n"
        if layout == "long":
            line = "".join(f"{{0}},{name},%.4f\n" for name in names)
        file.writelines(
            line.format(date) % tuple(row.tolist()) for date, row in zip(dates, values, strict=True)
        )
    return path


def peak(call: str, path: Path, small: Path) -> str:
    if sys.platform != "linux":
        return "-"
    added = subprocess.check_output([sys.executable, "-c", PEAK.format(call=call), path, small])
    return f"{int(added) / path.stat().st_size:.1f}"


def main() -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        small = write(Path(folder) / "small.csv", "prices", 50, 5)
        for layout, rows, assets in CASES:
            path = write(Path(folder) / "large.csv", layout, rows, assets)
            size = path.stat().st_size
            entrants = {
                "vbport": partial(read_returns, path, quiet=True),
                "pandas": partial(pd.read_csv, path, index_col=0, parse_dates=True),
            }
            ours, theirs = race(entrants, rounds=7 if size < 1e8 else 1).values()
            timings = (f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}")
            peaks = [peak(call, path, small) for call in CALLS]
            results.append((f"{layout}, {rows:,} × {assets:,}", f"{size / 1e6:.0f}", *timings, *peaks))
    memory = ("vbport, memory ÷ file", "pandas, memory ÷ file")
    print_table(("file", "MB", "vbport, s", "pandas, s", "time ratio", *memory), results)


if __name__ == "__main__":
    main()
