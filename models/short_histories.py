"""The variational forecast for an asset that listed late, beside the sampler's."""

from functools import partial

import numpy as np
import pandas as pd

from vbport.cli.output import print_table
from vbport.consistency import simulate
from vbport.consistency.harness import ExperimentOptions, Measure, Measures, repeat
from vbport.forecasts.gibbs import GibbsForecast
from vbport.inference.draws import SamplingSchedule
from vbport.inference.meanfield import MeanField
from vbport.models import GaussianWishart

ROWS, ASSETS, LATE = 240, 20, 4
MEASURES = ("complete", "short", "relative", "uncorrected", "mean_miss", "mean_spread")


def trial(draws: int, generator: np.random.Generator, prior: str) -> Measure:
    returns = simulate.one_factor_returns(generator, ROWS, ASSETS)

    def measure(seen: int) -> Measures:
        values = returns.copy()
        values[:-seen, :LATE] = np.nan
        forecast = simulate.fit_variational(values, GaussianWishart(prior), 1e-6).forecast
        sampled = GibbsForecast(forecast, SamplingSchedule(draws=draws), generator)
        doubt = sampled.means.std(axis=0)
        exact = doubt**2 + sampled.covariances.mean(axis=0).diagonal()
        mean, covariance = forecast.mean_field.predictive(forecast.untilted.state)
        plain = MeanField(forecast.problem, forecast.completion.statistics, ahead=True)
        ratios = covariance.diagonal() / exact
        plain_ratios = plain.predictive(plain.solve_fixed_point(plain.start()).state)[1].diagonal() / exact
        spread = np.sqrt((covariance - forecast.mean_field.noise(forecast.untilted.state)).diagonal())
        return {
            "complete": ratios[LATE:].mean(),
            "short": ratios[:LATE].mean(),
            "relative": ratios[:LATE].mean() / ratios[LATE:].mean(),
            "uncorrected": plain_ratios[:LATE].mean() / plain_ratios[LATE:].mean(),
            "mean_miss": (np.abs(mean - sampled.means.mean(axis=0)) / doubt)[:LATE].mean(),
            "mean_spread": (spread / doubt)[:LATE].mean(),
        }

    return measure


if __name__ == "__main__":
    setting = ExperimentOptions(repetitions=10, draws=1000, progress=True)
    priors, seen = pd.Index(["default", "empirical"], name="prior"), pd.Index([120, 60, 24], name="rows")
    table = repeat(partial(trial, setting.draws), priors, seen, setting, MEASURES).reset_index("rows")
    print_table(
        table, dict.fromkeys(MEASURES, ".3f"), title=f"{LATE} of {ASSETS} assets lack some of {ROWS} rows"
    )
