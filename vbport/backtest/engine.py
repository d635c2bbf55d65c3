"""`walk_forward`, the backtest: refit each strategy on the past, hold its weights, and keep the accounts."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.account import Account
from vbport.accounts.taxes import Taxes
from vbport.backtest.account_rules import make_account_rules
from vbport.backtest.adapter import StrategyAdapter
from vbport.backtest.allocator_adapter import AllocatorAdapter
from vbport.backtest.benchmark import measured_benchmark
from vbport.backtest.blocks import BacktestSetup, WindowBlock, cut_blocks, first_window, run_block
from vbport.backtest.dated_costs import costs_by_trade
from vbport.backtest.dated_weights import is_weight_table
from vbport.backtest.fixed_mix import is_mix
from vbport.backtest.frictions import check_needs, trading_conditions
from vbport.backtest.ledger import MarketReturns
from vbport.backtest.result import BacktestResult
from vbport.backtest.result_builder import build_result
from vbport.backtest.schedule import RebalanceSchedule, make_schedule, tested_periods_per_year
from vbport.backtest.settings import BacktestSettings
from vbport.backtest.starting_portfolio import starting_lots, starting_weights
from vbport.backtest.strategies import (
    adapt_strategies,
    default_baseline,
    describe_strategy,
    name_strategies,
    weight_table_dates,
)
from vbport.backtest.strategy_record import StrategyRecord
from vbport.backtest.universe import describe_universe, make_universe
from vbport.backtest.warning_tally import Note
from vbport.backtest.windows import BacktestPanel
from vbport.data.cash import cash_returns
from vbport.data.frames import NumericTable, validate_table
from vbport.data.frequency import infer_periods_per_year, require_periods_per_year
from vbport.data.history import check_table_values
from vbport.data.market_calendar import MarketCalendar, default_max_gap
from vbport.data.market_data import MarketData
from vbport.errors import DataError, OptionError
from vbport.mandates.costs import Costs
from vbport.mandates.requirements import missing_input, trading_needs
from vbport.support.options import (
    check_choice,
    check_count,
    check_jobs,
    check_number,
    check_option,
    check_switch,
    list_names,
)
from vbport.support.progress import progress_bar
from vbport.support.third_party_warnings import intercept_warnings
from vbport.support.warning import collect_warnings, warn

_MIN_FITS_TO_TRY_FIRST = 12  # With fewer, a fault shows soon enough.
_TAX_CAVEAT = (
    "tax is an estimate, under simple rules that are no country's tax code. Total returns hide dividends, so "
    "they are taxed as gains, and only when sold. Interest on cash is not taxed."
)
_UNUSED_WINDOW = (
    "the first {:,} periods are the default estimation window, and are not tested. Fixed weights need none: "
    "to test them on the whole history, give window=1."
)


def walk_forward(
    returns: Any,
    strategies: Any,
    *,
    window: int | None = None,
    rebalance: int | str | Sequence[Any] | pd.Index | None = None,
    cost: float | Mapping[Any, float] | pd.Series | pd.DataFrame | Costs = 0.001,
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
    holdings: Any = None,
    start: Any = None,
    flows: Any = None,
    band: float | None = None,
    taxes: Taxes | None = None,
) -> BacktestResult:
    """Find what each strategy would have earned, after costs, knowing only the past.

    Parameters
    ----------
    returns : periods × assets, simple returns as decimals, NaN where there was no price.
    strategies : a dict from name to an estimator with `fit` and `weights_`, to a function from past
        returns to weights, to fixed weights as {asset: number}, or to a DataFrame of dates × weights, each
        row dated when it became known. Estimators are copied, never changed.
    window : the periods that each fit sees; with `expanding`, that the first fit sees.
        By default ten years, or two years of weekly or daily data.
    rebalance : a number of periods, "weekly", "monthly", "quarterly" or "yearly", or a list of dates, at
        whose closes to trade. By default the dates of any table of weights, and otherwise three months' worth
        of periods, or one month's worth of weekly or daily data.
    cost : paid per unit of wealth traded, for all assets, by asset, or by date and asset; or a `Costs`.
        Strategies are not told of it.
    periods_per_year : read from the dates, and needed without them.
    risk_free : what cash earns: a yearly rate, or a series of returns, compounded if it is finer.
    risk_aversion : scores the certainty equivalent. Strategies keep their own.
    predictors : exogenous series, dated when they became known, for the strategies that take them.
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
        no `benchmark` manage against it. Without it, the summary measures against any dated `benchmark`.
    signals : scores (dates × assets) dated when they became known, or {name: such a table}.
    factors : dates × factor returns, for the strategies that take them and for `attribution`.
    check_risk : record each period's risk forecast, for `risk_summary`.
    holdings : the weights held at the start, by asset; or dates × weights, of which the last row known then
        is drifted to the start; or an `Account`, which `taxes` needs for its lots, and which sets `capital`.
        By default the portfolio starts in cash.
    start : the date of the first return to test on. By default the first after the window.
    flows : money paid in, or if negative taken out: an amount a year, or a Series by date. Needs `capital`.
    band : where every weight is within this distance of its target, a rebalance trades only the flows.
    taxes : the `Taxes` that are paid on realised gains, as an estimate. It needs `capital`.
        Strategies are not told of them.

    Examples
    --------
    >>> result = walk_forward(returns, {"ours": VBPortfolio(), "equal": EqualWeight()}, rebalance=12)
    >>> result.returns.shape  # the months after the first window × strategies
    (120, 2)
    >>> slow = VBPortfolio(constraints=Constraints(max_turnover=0.1))
    >>> held = {returns.columns[0]: 1.0}
    >>> result = walk_forward(returns, {"slow": slow}, holdings=held, start=returns.index[-24], rebalance=12)
    >>> result.turnover["slow"].round(6).tolist()
    [0.1, 0.1]
    >>> saver = walk_forward(returns, {"mix": held}, capital=1e5, flows=12_000, band=0.05, taxes=Taxes())
    >>> saver.balance().shape  # the money at the end of each month
    (120, 1)
    """
    stop_on_failure = check_choice("on_error", on_error, ("raise", "hold")) == "raise"
    n_jobs = check_jobs(n_jobs)
    expanding = check_switch("expanding", expanding)
    check_risk = check_switch("check_risk", check_risk)
    delay = check_count("delay", delay, at_least=0)
    if capital is None and isinstance(holdings, Account):
        capital = holdings.wealth
    if capital is None and (flows is not None or taxes is not None):
        raise missing_input("`flows`" if taxes is None else "`taxes`", "capital")
    capital = None if capital is None else check_number("capital", capital, above=0)
    risk_aversion = check_option("risk_aversion", risk_aversion)
    strategies = name_strategies(strategies)
    given = _without_none(capital=capital, volumes=volumes, factors=factors).keys()

    with collect_warnings() as data_warnings:  # They join the notes, and are issued at the end.
        table = _read_returns(returns)
        frequency = _frequency(table, periods_per_year)
        table_dates = weight_table_dates(strategies)
        needs_no_window = window is None and all(
            is_weight_table(each) or is_mix(each) for each in strategies.values()
        )
        if needs_no_window and (table_dates or start is not None):
            window = 1
        schedule = make_schedule(
            table.rows, frequency, window, rebalance, expanding, delay, start, table_dates
        )
        if periods_per_year is None:
            frequency = tested_periods_per_year(table.rows, schedule.first_tested, frequency)
        check_table_values(table, frequency, check_scale=check_scale)
        calendar = _make_calendar(returns, table, schedule, frequency, max_gap, check_scale)
        membership = MarketData.align(calendar, _without_none(members=members))
        universe = make_universe(table.values, schedule, calendar, min_history, membership)
        calendar = replace(calendar, investable=np.asarray(universe.investable.any(axis=0)))

        costs = costs_by_trade(cost, calendar, schedule.trades, universe.tradable)
        adapters = adapt_strategies(
            strategies, table.columns, given, horizon=schedule.horizon, periods_per_year=frequency
        )
        check_needs("`cost`", trading_needs(cost), given)
        for name, adapter in adapters.items():
            check_needs(f"strategy {name!r}", adapter.needs, given)
            _check_tax_planning(name, adapter, taxes, schedule)

        if factors is not None:  # The result keeps them on their own dates, for `attribution`.
            factors = pd.DataFrame(*calendar.read_table(factors, "factors"))
        series = _without_none(
            predictors=predictors,
            signals=signals,
            benchmark_returns=benchmark_returns,
            factors=factors if any("factors" in each.takes for each in adapters.values()) else None,
            volumes=volumes,
        )
        market_data = membership.updated(MarketData.align(calendar, {"risk_free": risk_free, **series}))
        data_by_strategy = {name: each.prepare(market_data, calendar) for name, each in adapters.items()}
        market = MarketReturns(table.values, cash_returns(market_data.series["risk_free"], calendar))
        panel = BacktestPanel(
            market, market_data, table.columns, universe.listed_from, frequency, calendar.is_labelled
        )
        held = starting_weights(holdings, calendar, universe, schedule)
        conditions = trading_conditions(panel, schedule.trades, universe, capital, held, costs)
        account = None
        if _without_none(flows=flows, band=band, taxes=taxes):
            first = schedule.first_tested
            lots = starting_lots(holdings, held, conditions.capital, taxes, table.columns, table.rows[:first])
            account = make_account_rules(table.rows, first, frequency, flows, band, taxes, lots)

    setup = BacktestSetup(
        panel,
        schedule,
        universe.investable,
        conditions,
        capital is not None,
        stop_on_failure,
        check_risk,
        account,
    )
    records = {name: StrategyRecord(name, adapter, setup) for name, adapter in adapters.items()}
    if stop_on_failure and len(schedule.starts) >= _MIN_FITS_TO_TRY_FIRST:
        _try_later_strategies(adapters, data_by_strategy, records, setup)
    blocks = (
        block
        for name, adapter in adapters.items()
        for block in cut_blocks(name, adapter, data_by_strategy[name], setup)
    )
    with progress_bar("Backtesting", len(records) * len(schedule.starts), show=progress) as advance:
        _run_blocks(blocks, records, n_jobs, advance)

    notes = list(describe_universe(universe, table, schedule))
    # Strategies that share a dated option each warn of it.
    notes += dict.fromkeys(Note(str(warning), type(warning)) for warning in data_warnings)
    if needs_no_window and window is None:
        notes.append(Note(_UNUSED_WINDOW.format(schedule.window)))
    benchmark = measured_benchmark(panel, data_by_strategy.values(), schedule.first_tested, notes)
    if taxes is not None:
        notes.append(Note(_TAX_CAVEAT))
    notes += [note for record in records.values() for note in record.notes()]
    for text, category in notes:
        if category is not None:
            warn(text, category)
    rates = np.array([each.proportional for each in conditions.costs])
    settings = BacktestSettings(
        window=schedule.window,
        rebalance=schedule.rebalance,
        expanding=expanding,
        cost_range=(float(rates.min()), float(rates.max())),
        periods_per_year=frequency,
        risk_aversion=risk_aversion,
        min_history=universe.min_history,
        max_gap=calendar.max_gap,
        baseline=default_baseline(strategies),
        strategies={name: describe_strategy(strategy) for name, strategy in strategies.items()},
        costs=cost if isinstance(cost, Costs) else None,
        capital=capital,
        delay=delay,
        has_holdings=bool(held.any()),
        band=None if account is None else account.band,
        taxes=taxes,
    )
    return build_result(records, setup, settings, benchmark, factors, [note.text for note in notes])


def _without_none(**inputs: Any) -> dict[str, Any]:
    return {name: value for name, value in inputs.items() if value is not None}


def _check_tax_planning(
    name: Hashable, adapter: StrategyAdapter, taxes: Taxes | None, schedule: RebalanceSchedule
) -> None:
    """Refuse a strategy that plans for tax where the backtest cannot tell it its lots."""
    if not (isinstance(adapter, AllocatorAdapter) and adapter.plans_tax):
        return
    if taxes is None:
        raise OptionError(
            f"strategy {name!r} plans for tax, and the backtest pays none. Give the backtest `taxes` too."
        )
    if (schedule.trades[:-1] >= schedule.starts[1:]).any():
        raise OptionError(
            f"strategy {name!r} plans for tax, so it must know the lots that its last trade left. Give a "
            "`delay` that is shorter than the time between rebalances."
        )


def _read_returns(returns: Any) -> NumericTable:
    """Validate the returns' shape and labels. Results go by row label, so each must be unique."""
    table = validate_table(returns, "returns")
    if not table.rows.is_unique:
        repeated = list_names(table.rows[table.rows.duplicated()].unique())
        raise DataError(f"the returns repeat the row labels {repeated}. Give each row its own date or label.")
    return table


def _frequency(table: NumericTable, periods_per_year: float | None) -> float:
    """Return the periods in a year, as given or inferred from the dates."""
    if periods_per_year is not None:
        return check_number("periods_per_year", periods_per_year, above=0)
    return require_periods_per_year(infer_periods_per_year(table.rows), "a backtest")


def _make_calendar(
    returns: Any,
    table: NumericTable,
    schedule: RebalanceSchedule,
    periods_per_year: float,
    max_gap: int | None,
    check_scale: bool,
) -> MarketCalendar:
    """Return the backtest's calendar, in which every asset is investable until the universe is known."""
    if max_gap is None:
        max_gap = default_max_gap(periods_per_year)
    return MarketCalendar(
        returns=returns,
        rows=table.rows,
        assets=table.columns,
        periods_per_year=periods_per_year,
        investable=np.ones(len(table.columns), dtype=np.bool_),
        max_gap=check_count("max_gap", max_gap, at_least=0),
        check_scale=check_scale,
        first_return=int(np.isnan(table.values).all(axis=1).argmin()),
        first_tested=schedule.first_tested,
    )


def _try_later_strategies(
    adapters: Mapping[Hashable, StrategyAdapter],
    data_by_strategy: Mapping[Hashable, MarketData],
    records: Mapping[Hashable, StrategyRecord],
    setup: BacktestSetup,
) -> None:
    """Fit each later strategy to its first window, so that a fault in it does not wait for the others' runs.

    A user's own estimator is left out, since a second call might change what it does.
    """
    for name, adapter in list(adapters.items())[1:]:
        if isinstance(adapter, AllocatorAdapter) and adapter.is_built_in:
            result = run_block(first_window(next(cut_blocks(name, adapter, data_by_strategy[name], setup))))
            if result.failures:
                records[name].add(result)  # It raises the error.


def _run_blocks(
    blocks: Iterator[WindowBlock],
    records: Mapping[Hashable, StrategyRecord],
    n_jobs: int,
    advance: Callable[[int], None],
) -> None:
    """Run the blocks, here or on joblib's workers, and add each result to its strategy's record in order."""
    if n_jobs == 1:
        for block in blocks:
            records[block.name].add(run_block(block, advance))
        return
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
    results = parallel(delayed(run_block)(block) for block in blocks)
    try:
        for result in results:
            records[result.name].add(result)
            advance(len(result.orders.made))
    finally:
        with intercept_warnings():  # joblib warns of the blocks that a failure cancels.
            results.close()
