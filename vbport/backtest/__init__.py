"""Walk-forward backtests: what each strategy would have earned after costs, and whether it could be luck."""

from vbport.backtest.adapter import StrategyError
from vbport.backtest.capacities import capacity
from vbport.backtest.engine import walk_forward
from vbport.backtest.result import BacktestResult
from vbport.backtest.trend_following import trend_experts

__all__ = ["BacktestResult", "StrategyError", "capacity", "trend_experts", "walk_forward"]
