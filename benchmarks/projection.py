"""What 10,000 paths of 40 years cost, beside NumPy's drawing of their normal numbers. The target is three.

python benchmarks/projection.py
"""

import warnings

from timing import milliseconds, print_table, race  # isort: skip

import numpy as np
from samples import daily_returns

from vbport import VBPortfolio
from vbport.models import GaussianWishart

YEARS = 40
PATHS = 10_000


def measure(rows: int, size: int) -> list[str]:
    fit = VBPortfolio(GaussianWishart("long-run")).fit(daily_returns(rows, size))
    generator = np.random.default_rng(0)
    seconds = race(
        {
            "normals": lambda: generator.standard_normal((12 * YEARS, PATHS)),
            "projection": lambda: fit.project(years=YEARS, paths=PATHS, capital=1e6, flows=-3e4),
        }
    )
    ratio = seconds["projection"] / seconds["normals"]
    return [f"{rows:,} × {size:,}", *map(milliseconds, seconds.values()), f"{ratio:.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = [(1260, 8), (1260, 200), (504, 2000)]
    print_table(
        ["rows × assets", "normal numbers", "projection", "ratio"], [measure(*case) for case in cases]
    )
