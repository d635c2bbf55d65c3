"""One known history, written as many sources write it, must come back the same with no options."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from vbport import read_returns
from vbport.errors import DataWarning

ROWS = 40
CASES = (Path(__file__).parent / "vendors.txt").read_text(encoding="utf-8").split("\n== ")[1:]
MARKS = {"": ("", "."), "us": ",.", "de": ".,", "eu": ("", ","), "fr": "\u202f,", "ch": "'."}


class Number:
    def __init__(self, value, places):
        self.value, self.places = value, places

    def __format__(self, style):
        if style == "brackets":
            return f"({-self.value:.4f}%)" if self.value < 0 else f"{self.value:.4f}%"
        group, decimal = MARKS[style]
        return f"{self.value:,.{self.places}f}".translate({ord(","): group, ord("."): decimal})


class Date:
    def __init__(self, day):
        self.day = day

    def __format__(self, style):
        """A strftime pattern. In "names|pattern", a star is the month's name."""
        names, _, pattern = style.rpartition("|")
        text = self.day.strftime(pattern or "%Y-%m-%d")
        return text.replace("*", names.split()[self.day.month - 1]) if names else text


def make_history(monthly):
    rng = np.random.default_rng(0)
    dates = pd.date_range("2023-01-02", periods=ROWS, freq="ME" if monthly else "B")
    moves = rng.normal(0, 0.04 if monthly else 0.012, (ROWS, 2))
    closes = (np.cumprod(1 + moves, axis=0) * [1010, 54]).round(2)
    returns = np.vstack([moves[:1], closes[1:] / closes[:-1] - 1])
    rows = []
    for i, (day, (close, other), pair) in enumerate(zip(dates, closes, returns, strict=True)):
        start = closes[max(i - 1, 0), 0] * (1 + rng.normal(0, 0.002))
        high, low = max(start, close) + rng.uniform(0, 5), min(start, close) - rng.uniform(0, 5)
        prices = {"o": start, "h": high, "l": low, "c": close, "c2": other, "x": rng.uniform(low, high)}
        row = {name: Number(value, 2) for name, value in prices.items()}
        for suffix, value in zip(("", "2"), pair, strict=True):
            row |= {f"r{suffix}": Number(value, 6), f"p{suffix}": Number(100 * value, 4)}
        seconds = int(day.timestamp())
        row |= {
            "d": Date(day),
            "v": Number(rng.integers(10**5, 10**7), 0),
            "s": seconds,
            "e": seconds + 86399,
        }
        rows.append(row | {"i": i + 1})
    return rows, pd.DataFrame(returns, dates)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.split()[0])
def test_the_history_comes_back(case, tmp_path):
    title, *templates = case.replace("\\t", "\t").splitlines()
    name, *flags = title.split()
    settings = dict(flag.partition("=")[::2] for flag in flags)
    rows, truth = make_history("monthly" in settings)
    rows = rows[::-1] if "newest" in settings else rows
    lines = [line.format(**row) for line in templates for row in (rows if "{" in line else [{}])]
    path = tmp_path / f"{name}.csv"
    path.write_text("\n".join(lines) + "\n", encoding=settings.get("encoding", "utf-8"))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        returns = read_returns(path)

    expected = truth.iloc[
        0 if "{r}" in case or "{c" not in case else 1 :, : 1 + ("2}" in case or "2:" in case)
    ]
    assert list(returns.index) == list(expected.index)
    np.testing.assert_allclose(returns, expected, atol=1e-6)
    if "assets" in settings:
        assert list(returns.columns) == settings["assets"].split(",")
    # Only exchange rates, and a close that was known by its values alone, deserve a warning.
    deserved = "as `rates` of `Currencies`" if name == "norges_bank" else "asset's open"
    assert not [text for warning in caught if deserved not in (text := str(warning.message))]
