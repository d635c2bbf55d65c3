"""What the benchmarks share: one thread, interleaved timing, and Markdown tables. Import this first."""

import os
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_variable] = "1"
os.environ["VBPORT_COMPILE_AFTER"] = "0"  # One call must be enough to warm up.

PANELS = Path(os.environ.get("VBPORT_DATA", Path(__file__).parents[2] / "shared" / "data")) / "panels"


def race(entrants: Mapping[str, Callable[[], object]], *, rounds: int = 7) -> dict[str, float]:
    """Median seconds a call, warm. Entrants take turns, so that drift in the machine hits all alike."""
    repeats = {}
    for name, call in entrants.items():
        call()
        repeats[name] = max(1, int(0.05 / _seconds(call, 1)))
    samples: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(rounds):
        for name, call in entrants.items():
            samples[name].append(_seconds(call, repeats[name]))
    return {name: statistics.median(seconds) for name, seconds in samples.items()}


def _seconds(call: Callable[[], object], repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:,.{2 if seconds < 0.01 else 0}f} ms"
