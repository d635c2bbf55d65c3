import base64
import re

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from vbport.report.backtest_plots import plot_metric, plot_risk_check
from vbport.report.svg import svg_data_url


def test_each_breach_is_marked_once():
    limits = {"volatility": 0.02, "value_at_risk_5%": 0.03, "value_at_risk_1%": 0.05}
    forecasts = pd.DataFrame({"return": [0.06, -0.04, -0.02, -0.06, -0.07], **limits})
    forecasts.loc[4, list(limits)] = np.nan
    above, below = plot_risk_check(forecasts, "mine", 2, 4.0).axes
    assert_allclose(above.lines[0].get_ydata(), [0.04] * 4 + [np.nan])
    assert_allclose(above.lines[1].get_ydata()[1], 0.1 / 2**0.5 * 2)
    assert [line.get_xydata().tolist() for line in below.lines[1:]] == [[[1, -0.04]], [[3, -0.06]]]


def test_a_drawing_is_rounded_and_its_words_are_not():
    name = 'x d="1.2345"'
    figure = plot_metric(pd.DataFrame({name: [0.1, 0.37, 0.2]}), "0.125 of it")
    drawing = base64.b64decode(svg_data_url(figure).split(",")[1]).decode()
    assert "1.2345" in drawing and "0.125 of it" in drawing
    outlines = re.findall(r'<path d="([^"]*)"', drawing)
    assert outlines and not re.search(r"\.\d\d", " ".join(outlines))


def test_a_long_line_is_thinned_and_keeps_its_peaks():
    values = np.random.default_rng(0).normal(size=20_000)
    values[:3000] = np.nan
    figure = plot_metric(pd.DataFrame({"a": values}), "noise")
    assert len(svg_data_url(figure)) < 40_000
    x, y = figure.axes[0].lines[0].get_data()
    assert_allclose(y, values[x])
    assert {0, 19_999, np.nanargmin(values), np.nanargmax(values)} <= set(x)
