"""`walk_forward`: refit each strategy on the past, hold its weights, and keep the accounts."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vbport.backtest.blocks import Block, Run, cut_blocks, run_block
from vbport.backtest.exogenous import Aligner, Outside
from vbport.backtest.frictions import check_needs, make_dealing
from vbport.backtest.inputs import align_cash, check_panel
from vbport.backtest.labelling import label_result
from vbport.backtest.ledger import Market
from vbport.backtest.members import align_members
from vbport.backtest.result import BacktestResult
from vbport.backtest.schedule import make_schedule, tested_periods_per_year
from vbport.backtest.settings import Settings
from vbport.backtest.strategies import adapt_strategies, default_baseline, describe_strategy, name_strategies
from vbport.backtest.track import Track
from vbport.backtest.universe import describe_universe, make_universe
from vbport.backtest.windows import Panel
from vbport.data.frames import Table, label_like, unlabel
from vbport.data.frequency import infer_periods_per_year, require_periods_per_year
from vbport.data.labels import Labels
from vbport.errors import DataError
from vbport.mandates.cost_rates import resolve_costs
from vbport.mandates.costs import Costs
from vbport.mandates.requirements import trading_needs
from vbport.support.options import (
    check_choice,
    check_count,
    check_jobs,
    check_number,
    check_switch,
    list_names,
)
from vbport.support.progress import progress_bar


def walk_forward(
    returns: Any,
    strategies: Any,
    *,
    window: int | None = None,
    rebalance: int | str | None = None,
    cost: float | Mapping[Any, float] | pd.Series | Costs = 0.001,
    expanding: bool = False,
    periods_per_year: float | None = None,
    risk_free: Any = 0.0,
    risk_aversion: float = 5.0,
    predictors: Any = None,
    min_history: int | None = None,
    max_gap: int | None = None,
    on_error: str = "raise",
    check_scale: bool = True,
    n_jobs: int = 1,
    progress: bool = False,
    volumes: Any = None,
    capital: float | None = None,
    delay: int = 0,
    members: Any = None,
    benchmark_returns: Any = None,
    signals: Any = None,
    factors: Any = None,
    check_risk: bool = False,
) -> BacktestResult:
    """Find what each strategy would have earned, after costs, knowing only the past.

    Parameters
    ----------
    returns : periods × assets, simple returns as decimals, NaN where there was no price.
    strategies : a dict from name to an estimator with `fit` and `weights_`, to a function from past
        returns to weights, or to fixed weights as {asset: number}. Estimators are copied, never changed.
    window : the periods that each fit sees; with `expanding`, that the first fit sees.
        By default ten years, or two years of weekly or daily data.
    rebalance : a number of periods, or "weekly", "monthly", "quarterly" or "yearly".
        By default three months' worth of periods, or one month's worth of weekly or daily data.
    cost : paid per unit of wealth traded, for all assets or by asset; or a `Costs`.
        Strategies are not told of it.
    periods_per_year : read from the dates, and needed without them.
    risk_free : what cash earns: a yearly rate, or a series of returns, compounded if it is finer.
    risk_aversion : scores the certainty equivalent. Strategies keep their own.
    predictors : outside series, dated when they became known, for the strategies that take them.
    min_history : the periods since its listing that an asset needs to be held. By default, about `window`.
    max_gap : the periods without a price after which an asset is not held. By default, two weeks.
    on_error : "raise", or "hold" to keep the holdings where a fit fails, record it and go on.
    check_scale : refuse returns that look like prices or percentages.
    n_jobs : joblib workers. The results do not depend on it.
    progress : show a bar on standard error.
    volumes : the money traded in each asset (dates × assets), in the periods of the returns or finer ones.
    capital : the money at the start. Impact needs both; a fee for each order and `min_order` need this.
    delay : the periods from choosing weights to trading to them.
    members : where an asset may be held: dates × assets of True and False, dated when known; or spells, with
        the columns ticker, start and end.
    benchmark_returns : an index's returns. The summary measures against it, and vbport's strategies that have
        no `benchmark` manage against it.
    signals : scores (dates × assets) dated when they became known, or {name: such a table}.
    factors : dates × factor returns, for the strategies that take them and for `attribution`.
    check_risk : record each period's risk forecast, for `risk_summary`.

    Examples
    --------
    >>> result = walk_forward(returns, {"ours": VBPortfolio(), "equal": EqualWeight()}, rebalance=12)
    >>> result.returns.shape  # the months after the first window × strategies
    (120, 2)
    """
    stop_on_failure = check_choice("on_error", on_error, ("raise", "hold")) == "raise"
    n_jobs = check_jobs(n_jobs)
    expanding, check_risk = check_switch("expanding", expanding), check_switch("check_risk", check_risk)
    delay = check_count("delay", delay, at_least=0)
    capital = None if capital is None else check_number("capital", capital, above=0)
    risk_aversion = check_number("risk_aversion", risk_aversion, above=0)
    table = unlabel(returns, "returns")
    if not table.rows.is_unique:
        repeated = list_names(table.rows[table.rows.duplicated()].unique())
        raise DataError(f"the returns repeat the row labels {repeated}. Give each row its own date or label.")
    frequency = _frequency(table, periods_per_year)
    schedule = make_schedule(table.rows, frequency, window, rebalance, expanding, delay)
    if periods_per_year is None:
        frequency = tested_periods_per_year(table.rows, schedule.window, frequency)
    check_panel(table, frequency, check_scale=check_scale)
    members = align_members(members, returns, table, schedule.window - 1)
    universe = make_universe(table.values, schedule, frequency, min_history, max_gap, members)
    cash = align_cash(label_like(risk_free, returns), table.rows, schedule.window, frequency)
    market = Market(table.values, cash.returns, resolve_costs(cost, Labels(table.columns), frequency))

    strategies, offered = (
        name_strategies(strategies),
        {"capital": capital, "volumes": volumes, "factors": factors},
    )
    given = [name for name, value in offered.items() if value is not None]
    adapted = adapt_strategies(
        strategies, table.columns, given, horizon=schedule.horizon, periods_per_year=frequency
    )
    check_needs("`cost`", trading_needs(cost), given)
    for name, strategy in adapted.items():
        check_needs(f"strategy {name!r}", strategy.needs, given)
    aligner = Aligner(returns, table, frequency, universe.max_gap, check_scale)
    factors = aligner.read(factors, "factors")
    outside = Outside(
        aligner.predictors(predictors),
        aligner.signals(signals),
        aligner.benchmark(benchmark_returns, schedule.window),
        aligner.factors(factors) if any("factors" in each.takes for each in adapted.values()) else None,
        aligner.volumes(volumes, np.asarray(universe.investable.any(axis=0))),
    )
    labelled = not isinstance(returns, np.ndarray | list | tuple)
    panel = Panel(market, *table[1:], universe.listed_from, cash.known_rates, frequency, outside, labelled)
    dealing, doubts = make_dealing(panel, schedule.trades, universe, capital)
    run = Run(panel, schedule, universe.investable, dealing, capital is not None, stop_on_failure, check_risk)

    tracks = {name: Track(name, strategy.planned, run) for name, strategy in adapted.items()}
    blocks = (block for name, strategy in adapted.items() for block in cut_blocks(name, strategy, run))
    with progress_bar("Backtesting", len(tracks) * len(schedule.starts), show=progress) as advance:
        _run(blocks, tracks, n_jobs, advance)

    notes = [*describe_universe(universe, table, schedule), *aligner.notes, *doubts]
    notes += [note for track in tracks.values() for note in track.notes()]
    for text, category in notes:
        if category is not None:
            warnings.warn(text, category, stacklevel=2)
    rates = panel.market.costs.proportional
    settings = Settings(
        schedule.window,
        schedule.rebalance,
        expanding,
        (float(rates.min()), float(rates.max())),
        frequency,
        risk_aversion,
        universe.min_history,
        universe.max_gap,
        default_baseline(strategies),
        {name: describe_strategy(strategy) for name, strategy in strategies.items()},
        cost if isinstance(cost, Costs) else None,
        capital,
        delay,
    )
    return label_result(tracks, run, settings, factors, [note.text for note in notes])


def _frequency(table: Table, periods_per_year: float | None) -> float:
    if periods_per_year is not None:
        return check_number("periods_per_year", periods_per_year, above=0)
    return require_periods_per_year(infer_periods_per_year(table.rows), "a backtest")


def _run(
    blocks: Iterator[Block], tracks: Mapping[Hashable, Track], n_jobs: int, advance: Callable[[int], None]
) -> None:
    if n_jobs == 1:
        for block in blocks:
            tracks[block.name].add(run_block(block, advance))
        return
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
    outcomes = parallel(delayed(run_block)(block) for block in blocks)
    try:
        for outcome in outcomes:
            tracks[outcome.name].add(outcome)
            advance(len(outcome.orders.made))
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib remarks on the blocks that a failure cancels.
            outcomes.close()
