import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def monthly():
    """Ninety months of five assets with a common factor."""
    generator = np.random.default_rng(0)
    shocks = generator.normal(0, 0.03, (90, 1)) + generator.normal(0, 0.03, (90, 5)) * [0.6, 0.8, 1, 1.2, 1.4]
    dates = pd.date_range("2010-01-31", periods=90, freq="ME", name="date")
    return pd.DataFrame(0.008 + shocks, dates, list("ABCDE"))


class Spy:
    """A strategy that holds equal weights and keeps each window that it is shown."""

    def __init__(self):
        self.windows = []

    def __call__(self, past):
        self.windows.append(past)
        return np.full(past.shape[1], 1 / past.shape[1])


@pytest.fixture
def spy():
    return Spy()
