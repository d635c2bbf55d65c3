import numpy as np
import pandas as pd
import pytest

from vbport.report.backtest_text import verdict


@pytest.mark.parametrize(
    ("p_adjusted", "words"),
    [
        ([0.01, 0.02], "Against equal, the Sharpe ratio is significantly higher for up, and lower for down."),
        ([0.2, 0.02], "significantly lower for down. The other differences could be luck."),
        ([0.06, 0.9], "by more than luck could explain."),
        ([np.nan, np.nan], "returns that never vary have none."),
    ],
)
def test_the_verdict_follows_the_adjusted_p_values(p_adjusted, words):
    tests = pd.DataFrame(
        {"difference": [0.3, -0.3], "p_value": 0.01, "p_adjusted": p_adjusted}, ["up", "down"]
    )
    assert verdict(tests, "equal").endswith(words)
