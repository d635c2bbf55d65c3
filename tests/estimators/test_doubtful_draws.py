"""The warnings of a user's draws that are of a mean, or are too few."""

import numpy as np
import pytest

from vbport import ForecastPortfolio
from vbport.errors import DataWarning
from vbport.objectives import MinRisk


def fit(count, volatility, **options):
    draws = np.random.default_rng(0).normal(0.006, volatility, (count, 4))
    return ForecastPortfolio(per="period", periods_per_year=12, scenarios=draws, **options).fit()


def test_draws_of_a_mean_are_named_as_such():
    with pytest.warns(DataWarning, match="may be draws of its mean"):
        fit(4000, 0.003)


def test_a_few_hundred_draws_warn_only_where_the_weights_rest_on_the_means():
    with pytest.warns(DataWarning, match="error of 0.20 in each asset's yearly Sharpe ratio"):
        fit(300, 0.04)
    fit(300, 0.04, objective=MinRisk("cvar"))
    fit(4000, 0.04)
