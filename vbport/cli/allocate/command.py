"""`vbport allocate`: weights from a history of returns or from forecasts, and the orders that reach them."""

from functools import partial

from vbport.cli import flags, inputs
from vbport.cli.allocate.flags import Horizon, Method, Modelled, Shown
from vbport.cli.inputs import given
from vbport.cli.output import Format, FormatOption, check_outputs, files_first
from vbport.errors import OptionError


@inputs.with_groups
def allocate(
    source: inputs.Source,
    goal: flags.Goal,
    limits: flags.Limits,
    held: flags.Held,
    frictions: flags.Frictions,
    assumed: flags.Assumed,
    outside: flags.Outside,
    modelled: Modelled,
    method: Method,
    shown: Shown,
    risk_free: flags.RiskFree = None,
    horizon: Horizon = None,
    gaps: flags.Gaps = "closed",
    check_scale: flags.CheckScale = True,
    periods_per_year: inputs.PeriodsPerYear = None,
    output_format: FormatOption = Format.table,
) -> None:
    """Choose portfolio weights, and turn them into orders.

    vbport allocate prices.csv --objective max-sharpe --upper 0.25
    vbport allocate prices.csv --holdings positions.csv --cost 0.001 --report plan.html
    vbport allocate --covariance assumptions.csv --per year
    """
    from vbport.cli import loading, terms
    from vbport.cli.allocate.estimator import make_estimator
    from vbport.cli.allocate.findings import gather
    from vbport.cli.allocate.output import print_allocation
    from vbport.cli.allocate.uncertainty import check_prob
    from vbport.cli.assumed import load_assumed, table_without_history
    from vbport.cli.position import load_position
    from vbport.mandates.requirements import trading_needs

    check_prob(method.prob, method.intervals)
    check_outputs(
        [shown.report, shown.plot],
        source,
        goal,
        limits,
        held,
        frictions,
        assumed,
        outside,
        picture=shown.plot,
    )
    options = terms.goal_options(goal, has_signals=bool(outside.signals))
    forecast = load_assumed(assumed, source)
    fit = make_estimator(modelled, method, forecast, market=outside.market, predictors=outside.predictors)
    objective = options.get("objective")
    changes = terms.objective_flags(goal, source, [terms.name_of(objective)], spare="tail")
    options |= given(
        objective=terms.adjusted(objective, changes),
        cost=terms.costs_over(options.get("cost", 0.0), frictions, source),
        risk_free=risk_free,
        horizon=horizon,
        information_coefficient=outside.information_coefficient,
        periods_per_year=periods_per_year,
        gaps=gaps,
        check_scale=check_scale,
    )

    has_history = source.is_given or not forecast
    table = source.load() if has_history else table_without_history(forecast)
    table, index = loading.split_index(table, goal.benchmark_returns)
    returns, assets = table.returns, table.returns.columns
    options |= terms.asset_options(options, goal, limits, source, assets)
    position = load_position(table, source, held)
    options |= position.limits(options.get("constraints"), assets)
    options |= given(model__market=loading.load_market(outside.market, source, assets))
    if position.weights is None and limits.max_turnover is not None:
        raise OptionError(
            "--max-turnover limits the changes from holdings, and there are none. Add --holdings."
        )
    worth = position.account.wealth if position.account and frictions.capital is None else frictions.capital
    factors = loading.load_factors(outside.factors)
    fit.set_params(**options).fit(
        returns if has_history else None,
        holdings=position.weights,
        benchmark_returns=index,
        volumes=loading.load_volumes(frictions, source, trading_needs(fit.cost, fit.constraints)),
        capital=worth,
        **loading.load_outside(outside, source, returns.index[-1] if has_history else 0),
    )
    tail = getattr(fit.objective, "tail", 0.05) if goal.tail is None else goal.tail
    result = gather(fit, position, method, shown, output_format, tail, worth, factors)
    report = partial(
        fit.report,
        title=f"Allocation: {source.title or 'your forecasts'}",
        account=position.account,
        factors=factors,
    )
    with files_first((shown.plot, result.draw), (shown.report, report)):
        print_allocation(result, output_format, shown.verbose)
