import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def save(tmp_path):
    """Write text, bytes or a frame to a file, and return its path."""

    def write(content, name="file.csv"):
        content = content.to_csv() if isinstance(content, pd.DataFrame) else content
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def returns():
    """Sixty trading days of two assets."""
    dates = pd.DatetimeIndex(pd.bdate_range("2020-01-01", periods=60).astype(str), name="date")
    return pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (60, 2)), dates, ["AAA", "BBB"])


@pytest.fixture
def prices(returns):
    return 100 * (1 + returns).cumprod()
