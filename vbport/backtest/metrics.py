"""Performance metrics of a backtest. Unless stated, a frame is periods × strategies, of simple returns."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from vbport.data.frames import has_dates
from vbport.numerics.arrays import Floats

TAIL = 0.05  # the share of periods that `cvar` averages over
# A deviation or a loss this small is rounding error, and a ratio to it would be noise.
_NEGLIGIBLE = 1e-14


def wealth(returns: pd.DataFrame) -> pd.DataFrame:
    """Return the growth of 1 to the end of each period."""
    return (1.0 + returns).cumprod()


def drawdown(returns: pd.DataFrame) -> pd.DataFrame:
    """Return the fraction lost since the highest wealth so far, the starting wealth included."""
    path = wealth(returns)
    return 1.0 - path / path.cummax().clip(lower=1.0)


def yearly_returns(returns: pd.DataFrame) -> pd.DataFrame:
    """Compound dated returns into calendar years × strategies, with NaN for a year that lacks a return."""
    years = returns.index.year
    compounded = (1.0 + returns).groupby(years).prod() - 1.0
    return compounded.mask(returns.isna().groupby(years).any())


def monthly_returns(returns: pd.Series) -> pd.DataFrame:
    """Compound one dated series into calendar years × months (1 to 12), with NaN where no period ends."""
    dates = returns.index
    compounded = (1.0 + returns).groupby([dates.year.rename("year"), dates.month.rename("month")]).prod()
    return compounded.unstack().reindex(columns=range(1, 13)) - 1.0


def worst_drawdowns(returns: pd.Series, count: int = 5) -> pd.DataFrame:
    """Return the deepest drawdowns of one series, worst first.

    `start` is the first period below the peak, `trough` the lowest, and `recovery` the first back at it.
    `depth` is the fraction lost. `periods` counts those below the peak, and `periods_to_recover` those from
    the trough. That and `recovery` are missing for a drawdown that has not ended.
    """
    lost = drawdown(returns.to_frame()).to_numpy()[:, 0]
    labels = returns.index
    crossings = np.flatnonzero(np.diff(lost > _NEGLIGIBLE, prepend=False, append=False))
    starts, ends = crossings.reshape(-1, 2).T
    troughs = np.array([a + lost[a:b].argmax() for a, b in zip(starts, ends, strict=True)], dtype=np.int64)
    worst = np.argsort(-lost[troughs], kind="stable")[:count]
    starts = starts[worst]
    troughs = troughs[worst]
    ends = ends[worst]
    recovered = ends < len(labels)
    recoveries = pd.Series(labels[np.minimum(ends, len(labels) - 1)])
    columns = {
        "depth": lost[troughs],
        "start": labels[starts],
        "trough": labels[troughs],
        "recovery": (recoveries if has_dates(labels) else recoveries.astype(object)).where(recovered),
        "periods": ends - starts,
        "periods_to_recover": pd.Series(ends - troughs, dtype="Int64").where(recovered),
    }
    return pd.DataFrame(columns)


def rolling_window(periods: int, periods_per_year: float) -> int:
    """Return the window of the rolling metrics, in periods.

    It is a year of weekly or finer data and three years of coarser, but at most half of the `periods` tested.
    """
    years = 1 if periods_per_year > 40 else 3
    return max(2, min(round(periods_per_year * years), periods // 2))


def rolling_volatility(returns: pd.DataFrame, window: int, periods_per_year: float) -> pd.DataFrame:
    """Return the yearly volatility over the trailing `window` periods, or NaN until there are that many."""
    return returns.rolling(window).std() * np.sqrt(periods_per_year)


def rolling_sharpe(excess: pd.DataFrame, window: int, periods_per_year: float) -> pd.DataFrame:
    """Return the yearly Sharpe ratio over the trailing `window` periods, or NaN until there are that many."""
    return excess.rolling(window).mean() / _rolling_std(excess, window) * np.sqrt(periods_per_year)


def rolling_beta(excess: pd.DataFrame, benchmark_excess: pd.Series, window: int) -> pd.DataFrame:
    """Return the beta over the trailing `window` periods, or NaN until there are that many."""
    variance = _rolling_std(benchmark_excess, window) ** 2
    return excess.rolling(window).cov(benchmark_excess).div(variance, axis=0)


def relative_to_benchmark(
    returns: pd.DataFrame, benchmark: pd.Series, cash_returns: pd.Series, periods_per_year: float
) -> pd.DataFrame:
    """Return each strategy's yearly tracking error, information ratio, beta and alpha.

    Beta and alpha are of returns above cash. Periods in which the benchmark is NaN are left out.
    """
    observed = benchmark.notna().to_numpy()
    if not observed.all():
        returns = returns[observed]
        benchmark = benchmark[observed]
        cash_returns = cash_returns[observed]
    active = returns.sub(benchmark, axis=0)
    excess = returns.sub(cash_returns, axis=0)
    market = benchmark - cash_returns
    variance = market.var() if market.std() > _NEGLIGIBLE else np.nan
    beta = excess.apply(market.cov) / variance
    columns = {
        "tracking_error": active.std() * np.sqrt(periods_per_year),
        "information_ratio": sharpe(active, periods_per_year),
        "beta": beta,
        "alpha": (excess.mean() - beta * market.mean()) * periods_per_year,
    }
    return pd.DataFrame(columns, index=returns.columns)


def rescaled_sum(returns: pd.DataFrame, periods_per_year: float) -> pd.DataFrame:
    """Return the cumulative sum of the returns, in units of their own yearly volatility."""
    return returns.cumsum() / (_nan_if_negligible(returns.std()) * np.sqrt(periods_per_year))


def regret(returns: pd.DataFrame, best: pd.Series) -> pd.DataFrame:
    """Return the wealth of the best asset less that of each strategy."""
    return wealth(returns).rsub((1.0 + best).cumprod(), axis=0)


def rescaled_regret(returns: pd.DataFrame, best: pd.Series, periods_per_year: float) -> pd.DataFrame:
    """Return the cumulative shortfall from the best asset, in units of that shortfall's yearly volatility."""
    shortfall = returns.rsub(best, axis=0)
    return rescaled_sum(shortfall, periods_per_year).mask(shortfall.abs().cummax() < _NEGLIGIBLE, 0.0)


def sharpe(excess: pd.DataFrame, periods_per_year: float) -> pd.Series:
    """Return each column's yearly Sharpe ratio: its mean over its standard deviation."""
    return excess.mean() / _nan_if_negligible(excess.std()) * np.sqrt(periods_per_year)


def sortino(excess: pd.DataFrame, periods_per_year: float) -> pd.Series:
    """Return each column's yearly Sortino ratio: its mean over its downside deviation below 0."""
    downside = np.sqrt((excess.clip(upper=0.0) ** 2).mean())
    return excess.mean() / _nan_if_negligible(downside) * np.sqrt(periods_per_year)


def certainty_equivalent(returns: pd.DataFrame, risk_aversion: float) -> Floats:
    """Return the sure return a period that has the same exponential utility: −log(mean(exp(−λr))) / λ."""
    return (np.log(len(returns)) - logsumexp(-risk_aversion * returns.to_numpy(), axis=0)) / risk_aversion


def cvar(returns: pd.DataFrame) -> Floats:
    """Return the mean loss in the worst `TAIL` of periods. The period on the boundary counts in part."""
    size = TAIL * len(returns)
    shares = np.clip(size - np.arange(len(returns)), 0.0, 1.0)
    return -shares @ np.sort(returns.to_numpy(), axis=0) / size


def summarize(
    returns: pd.DataFrame,
    cash_returns: pd.Series,
    turnover: pd.DataFrame,
    best: pd.Series,
    periods_per_year: float,
    risk_aversion: float,
) -> pd.DataFrame:
    """Return the table of `BacktestResult.summary`, as strategies × metrics.

    `best` holds the returns of the best asset in hindsight, and `turnover` has a row for each rebalance.
    """
    years = len(returns) / periods_per_year
    excess = returns.sub(cash_returns, axis=0)
    final_wealth = wealth(returns).iloc[-1]
    columns = {
        "annual_return": final_wealth ** (1.0 / years) - 1.0,
        "volatility": returns.std() * np.sqrt(periods_per_year),
        "sharpe": sharpe(excess, periods_per_year),
        "sortino": sortino(excess, periods_per_year),
        "certainty_equivalent": certainty_equivalent(returns, risk_aversion) * periods_per_year,
        "cvar": cvar(returns),
        "max_drawdown": drawdown(returns).max(),
        "turnover": turnover.sum() / years,
        "wealth": final_wealth,
        "regret": regret(returns, best).iloc[-1],
        "rescaled_regret": rescaled_regret(returns, best, periods_per_year).iloc[-1],
    }
    return pd.DataFrame(columns, index=returns.columns).rename_axis(index="strategy")


def _nan_if_negligible(deviation: pd.Series) -> pd.Series:
    return deviation.where(deviation > _NEGLIGIBLE)


def _rolling_std(returns: pd.DataFrame | pd.Series, window: int) -> pd.DataFrame | pd.Series:
    """Return the rolling standard deviation, or NaN where the window's returns are constant.

    A running variance keeps rounding error from rows that have left it, so the range tells what is constant.
    """
    rolling = returns.rolling(window)
    return rolling.std().where(rolling.max() - rolling.min() > _NEGLIGIBLE)
