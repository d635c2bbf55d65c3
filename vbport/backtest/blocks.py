"""The unit of work: one strategy on consecutive windows. The same blocks are cut for any `n_jobs`."""

import pickle
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vbport.backtest.answers import Strategy
from vbport.backtest.ledger import Dealing, Ledger, Orders
from vbport.backtest.notices import Notice, collecting_notices
from vbport.backtest.schedule import Schedule
from vbport.backtest.windows import Panel, Window
from vbport.data.history import windows_of_a_checked_panel
from vbport.numerics.arrays import Bools, Ints
from vbport.risk.forecast import RiskForecast

FITS_A_BLOCK = 32


class Run(NamedTuple):
    """What every strategy of a backtest shares."""

    panel: Panel
    schedule: Schedule
    investable: Bools
    dealing: Dealing
    has_capital: bool
    stop_on_failure: bool
    check_risk: bool


# Not a tuple: Dask would scatter a large one, and scattered data is gone for good with a lost worker.
@dataclass(frozen=True)
class Block:
    name: Hashable
    strategy: Strategy
    first_fit: int
    panel: Panel
    firsts: Ints  # These two count from the first row of `panel`.
    starts: Ints
    investable: Bools
    dealing: Dealing | None  # for a strategy that must keep its own accounts as it goes
    has_capital: bool
    stop_on_failure: bool
    check_risk: bool


@dataclass
class Failure:
    fit: int
    message: str
    error: Exception | None

    def __getstate__(self) -> dict[str, Any]:
        """Not every exception survives the way back from a worker. The message always does."""
        try:
            pickle.loads(pickle.dumps(self.error))
        except Exception:
            return vars(self) | {"error": None}
        return vars(self)


class Outcome(NamedTuple):
    name: Hashable
    first_fit: int
    orders: Orders
    outlooks: dict[int, RiskForecast]  # by fit
    failures: list[Failure]
    notices: list[Notice]


def cut_blocks(name: Hashable, strategy: Strategy, run: Run) -> Iterator[Block]:
    """A strategy that looks at its holdings needs every earlier fit, so it stays in one piece."""
    schedule, count = run.schedule, len(run.schedule.starts)
    size, dealing = (count, run.dealing) if strategy.uses_holdings else (FITS_A_BLOCK, None)
    switches = run.has_capital, run.stop_on_failure, run.check_risk
    for first_fit in range(0, count, size):
        fits = slice(first_fit, first_fit + size)
        firsts, starts = schedule.firsts[fits], schedule.starts[fits]
        offset = int(firsts[0])
        panel, rows = run.panel.cut(offset, int(starts[-1]) + 1), (firsts - offset, starts - offset)
        yield Block(name, strategy, first_fit, panel, *rows, run.investable[fits], dealing, *switches)


def run_block(block: Block, advance: Callable[[int], None] | None = None) -> Outcome:
    strategy, panel, starts = block.strategy.fresh(), block.panel, block.starts.tolist()
    ledger = None if block.dealing is None else Ledger(panel.market, block.dealing, starts[0])
    orders = targets, made, min_order = Orders.blank(*block.investable.shape)
    holdings, capital, failures, outlooks = None, None, [], {}
    choices = np.count_nonzero(block.investable, axis=1).tolist()
    with collecting_notices() as notices, windows_of_a_checked_panel():
        for i, (first, start) in enumerate(zip(block.firsts.tolist(), starts, strict=True)):
            notices.fit = block.first_fit + i
            if ledger is not None:
                ledger.advance(start)
                if ledger.wiped_out_at is not None:
                    break
                holdings, capital = ledger.holdings_after(i), ledger.wealth if block.has_capital else None
            try:
                if choices[i]:  # With nothing to choose from, the portfolio is cash.
                    window = Window(panel, first, start, block.investable[i])
                    targets[i] = strategy.choose(window, holdings, capital)
                    if block.check_risk and (outlook := strategy.outlook(window, targets[i])) is not None:
                        outlooks[notices.fit] = outlook
            except Exception as error:
                made[i], targets[i] = False, block.investable[i]
                # A traceback keeps its window alive, so only an error that will be raised is kept.
                kept = error if block.stop_on_failure else None
                failures.append(Failure(notices.fit, f"{type(error).__name__}: {error}", kept))
                if block.stop_on_failure:
                    break
            min_order[i] = strategy.min_order
            if ledger is not None:
                ledger.enter(i, targets[i], made[i], min_order[i])
            if advance is not None:
                advance(1)
    return Outcome(block.name, block.first_fit, orders, outlooks, failures, list(notices))
