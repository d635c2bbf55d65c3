"""Do the risk forecasts come true? Beside arch's GJR-GARCH-t and skfolio's covariance forecasters.

    python backtest/risk_forecasts.py [peers] [others] [target] [long-short]

At each date the default strategy is fitted on the window, and every forecaster is asked about its weights.
Bias is the standard deviation of (return − expected return) / forecast volatility. Pinball loss is relative
to that of the Gaussian figure from `covariance_`. It needs `pip install arch skfolio`.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import PANELS, load_panel, print_markdown, run_study
from protocol import DAILY, MONTHLY, SCHEDULES
from scipy.special import ndtri

from vbport import Constraints, VBPortfolio, read_returns
from vbport.backtest import walk_forward
from vbport.baselines import MinVariance
from vbport.cli.output import note
from vbport.estimators.fit_risk import fit_risk_forecast
from vbport.estimators.results import fit_of
from vbport.support.options import check_choice

TAILS = np.array([0.01, 0.05])
OURS, PLAIN = "risk_forecast", "Gaussian, from covariance_"


class Date(NamedTuple):
    strategy: Any  # fitted on the rows before `row`
    returns: pd.DataFrame
    row: int
    window: int
    interval: int

    def earned(self, start: int, stop: int) -> np.ndarray:
        rows = self.returns.iloc[self.row + start : self.row + stop].to_numpy()
        return np.nan_to_num(rows) @ self.strategy.weights_.to_numpy()


# A forecaster gives the mean and volatility of the next period and of the interval, then the two quantiles.
Forecaster = Callable[[Date], list[float]]


def ours(date: Date) -> list[float]:
    """What `risk_forecast` gives, from one set of refits for all three questions."""
    outlook = fit_risk_forecast(fit_of(date.strategy))
    near, far = outlook.measure(0.05), outlook.measure(0.05, date.interval)
    moments = [figures[name] for figures in (near, far) for name in ("expected_return", "volatility")]
    return [*moments, *(-outlook.measure(tail)["value_at_risk"] for tail in TAILS)]


def gaussian(date: Date, covariance: np.ndarray | None = None) -> list[float]:
    weights, periods = date.strategy.weights_.to_numpy(), date.interval
    covariance = date.strategy.covariance_.to_numpy() if covariance is None else covariance
    mean = weights @ date.strategy.expected_returns_.to_numpy()
    volatility = math.sqrt(weights @ covariance @ weights)
    far = (1 + mean) ** periods - 1, volatility * math.sqrt(periods)
    return [mean, volatility, *far, *(mean + volatility * ndtri(TAILS))]


class Garch:
    """On the portfolio's past returns. It filters them at every date, and is estimated at every few."""

    def __init__(self, every: int) -> None:
        self.every, self.asked, self.parameters = every, 0, None

    def __call__(self, date: Date) -> list[float]:
        from arch import arch_model

        past = date.earned(-date.window, 0)
        unit = past.std()
        model = arch_model(past / unit, p=1, o=1, q=1, dist="t", rescale=False)
        if self.asked % self.every == 0:
            self.parameters = model.fit(disp="off", show_warning=False).params
        self.asked += 1
        variances = model.fix(self.parameters).forecast(horizon=date.interval).variance.to_numpy()[-1]
        mean, volatility = unit * self.parameters["mu"], unit * math.sqrt(variances[0])
        far = (1 + mean) ** date.interval - 1, unit * math.sqrt(variances.sum())
        quantiles = model.distribution.ppf(TAILS, [self.parameters["nu"]])
        return [mean, volatility, *far, *(mean + volatility * quantiles)]


class Online:
    """One of skfolio's estimators, which is given every earlier row and not only the window."""

    def __init__(self, estimator: Any) -> None:
        self.estimator, self.seen = estimator, 0

    def __call__(self, date: Date) -> list[float]:
        self.estimator.partial_fit(date.returns.to_numpy()[self.seen : date.row])
        self.seen = date.row
        return gaussian(date, self.estimator.covariance_)


def peers(arguments: argparse.Namespace) -> dict[str, Forecaster]:
    from skfolio.moments import EWCovariance, RegimeAdjustedEWCovariance

    settings = (EWCovariance, 40), (RegimeAdjustedEWCovariance, 40), (RegimeAdjustedEWCovariance, 20)
    online = {f"{kind.__name__}({life})": Online(kind(life, nearest=False)) for kind, life in settings}
    return {"GJR-GARCH-t": Garch(arguments.garch_every), **online}


def walk(returns: pd.DataFrame, schedule: dict[str, int], strategy: Any, most: int) -> Iterator[Date]:
    window, interval = schedule["window"], schedule["rebalance"]
    strategy.set_params(periods_per_year=schedule["periods_per_year"])
    for row in np.unique(np.linspace(window, len(returns) - 1, most).astype(int)):
        yield Date(strategy.fit(returns.iloc[row - window : row]), returns, row, window, interval)


def score(dates: Iterator[Date], forecasters: dict[str, Forecaster]) -> pd.DataFrame:
    outcomes, forecasts = [], []
    for date in dates:
        later = date.earned(0, date.interval)
        outcomes.append([later[0], np.prod(1 + later) - 1 if len(later) == date.interval else np.nan])
        forecasts.append([forecaster(date) for forecaster in forecasters.values()])
    near, far = np.array(outcomes).T[:, :, None]
    mean, volatility, far_mean, far_volatility, *quantiles = np.array(forecasts).transpose(2, 0, 1)
    table = {
        "bias": ((near - mean) / volatility).std(axis=0),
        "bias, interval": np.nanstd((far - far_mean) / far_volatility, axis=0),
    }
    for tail, quantile in zip(TAILS, quantiles, strict=True):
        table[f"{tail:.0%} breaches, %"] = 100 * (near < quantile).mean(axis=0)
    for tail, quantile in zip(TAILS, quantiles, strict=True):
        loss = ((tail - (near < quantile)) * (near - quantile)).mean(axis=0)
        table[f"pinball, {tail:.0%}"] = loss / loss[list(forecasters).index(PLAIN)]
    return pd.DataFrame(table, pd.Index(forecasters, name="forecast"))


def ten_panels() -> Iterator[tuple[str, pd.DataFrame, dict[str, int]]]:
    for name, schedule in SCHEDULES.items():
        returns = load_panel(name)
        yield name, returns.loc["1970":] if name.startswith("ff") else returns, schedule


def other_panels() -> Iterator[tuple[str, pd.DataFrame, dict[str, int]]]:
    """None of these had a part in choosing the forecast's constants."""
    downloads = PANELS.parent / "downloads"
    yield "coins", load_panel("crypto14_daily"), DAILY | {"periods_per_year": 365}
    yield "stocks that list late", load_panel("us20_listings_daily"), DAILY
    yield "three factors", load_panel("ff3_factors").drop(columns="RF"), MONTHLY
    yield "30 industries to 1969", load_panel("ff30_industry").loc[:"1969"], MONTHLY
    yield "currencies", read_returns(downloads / "ecb_eurofxref_hist.csv"), DAILY | {"window": 126}
    yield (
        "commodities",
        read_returns(downloads / "worldbank_commodities_title_rows.xlsx", sheet="Monthly Prices"),
        MONTHLY,
    )


def compare(panels: Iterator[Any], rivals: Callable[[], dict[str, Forecaster]], most: int) -> None:
    scores = {}
    for name, returns, schedule in panels:
        note(name)
        scores[name] = score(
            walk(returns, schedule, VBPortfolio(), most), {OURS: ours, PLAIN: gaussian, **rivals()}
        )
    table = pd.concat(scores, names=["panel"])
    print_markdown("Means over the panels", table.groupby("forecast", sort=False).mean(), ".3f")
    print_markdown(f"{OURS} on each", table.xs(OURS, level="forecast"))


def deliver_target() -> None:
    options = {"target_volatility": 0.04, "constraints": Constraints(budget=(0, 1))}
    strategies = {"plain": VBPortfolio(**options), "calibrated": VBPortfolio(**options, calibrate=True)}
    delivered = {
        name: walk_forward(returns, strategies, **schedule).summary()["volatility"] / 0.04
        for name, returns, schedule in ten_panels()
    }
    table = pd.DataFrame(delivered).T
    table.loc["mean"] = table.mean()
    print_markdown("Volatility delivered, as a multiple of a 4% target", table.rename_axis("panel"))


def long_short(most: int) -> None:
    """500 of the stocks with a whole history. Each forecast is also rolled on over its interval."""
    market = pd.read_csv(PANELS.parent / "us_market" / "returns.csv.gz", index_col=0, parse_dates=True)
    returns, table = market.dropna(axis=1).iloc[:, -500:], {}
    for kind in (VBPortfolio, MinVariance):
        first, rolled, plain = [], [], []
        for date in walk(returns, DAILY, kind(constraints=Constraints(lower=-1)), most):
            later = date.earned(0, date.interval)
            forecast = fit_risk_forecast(fit_of(date.strategy)).roll(later)
            surprises = later - forecast.expected_return
            first.append(surprises[0] / forecast.volatility[0])
            rolled.extend(surprises / forecast.volatility)
            plain.append(surprises[0] / gaussian(date)[1])
        table[kind.__name__] = {PLAIN: np.std(plain), OURS: np.std(first), "rolled on": np.std(rolled)}
    print_markdown("Bias, long and short in 500 stocks", pd.DataFrame(table).T.rename_axis("strategy"))


def study(arguments: argparse.Namespace) -> None:
    parts = {
        "peers": lambda: compare(ten_panels(), lambda: peers(arguments), arguments.dates),
        "others": lambda: compare(other_panels(), dict, arguments.dates),
        "target": deliver_target,
        "long-short": lambda: long_short(min(arguments.dates, 250)),
    }
    with warnings.catch_warnings(action="ignore"):
        for name in arguments.parts or parts:
            parts[check_choice("part", name, parts)]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help="peers, others, target or long-short; by default, all")
    parser.add_argument("--dates", type=int, default=900, help="the most forecasts on a panel")
    parser.add_argument("--garch-every", type=int, default=20, help="forecasts between GARCH's estimates")
    run_study(study, parser)
