"""Walk-forward backtests: what each strategy would have earned after costs, and whether it could be luck."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vbport.backtest.adapter import StrategyError as StrategyError
    from vbport.backtest.capacities import capacity as capacity
    from vbport.backtest.engine import walk_forward as walk_forward
    from vbport.backtest.result import BacktestResult as BacktestResult
    from vbport.backtest.trend_following import trend_experts as trend_experts

# The module of each public name. It is imported on first use, so that other commands can ask the schedule for
# its defaults without loading the engine, and with it `scipy.stats`.
_MODULES = {
    "BacktestResult": "result",
    "StrategyError": "adapter",
    "capacity": "capacities",
    "trend_experts": "trend_following",
    "walk_forward": "engine",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})
