"""A random panel, written in a random mix of conventions, comes back or is refused as ambiguous."""

import csv
import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from vbport import DataError, read_returns

pytestmark = pytest.mark.filterwarnings("ignore::vbport.errors.DataWarning")

NAMES = ["AAPL", "LOW", "Nestlé", "BRK B", "Fund, class A", "^GSPC", "7203", "Value", "T", "EUR/USD", "NA"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d"]
DATES += ["offsets", "spreadsheet", "unix", "periods"]
MONTHS = ["%Y%m", "%YM%m", "%b %Y", "%Y-%m"]
GAPS = ["", "null", ".", "N/A", "#N/A N/A", "-99.99", "C", "NaN", "-"]


class Writer:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.kind = self.pick("prices", "prices", "returns", "percent", "signs", "log")
        self.step = self.pick("B", "W-FRI", "ME")
        self.dates = self.pick(*DATES, *(MONTHS if self.step == "ME" else ()))
        self.layout = self.pick("wide", "long", "fields" if self.kind == "prices" else "wide")
        self.decimal = self.pick(".", ",")
        self.group = self.pick("", " ", "'", ",."[self.decimal == ","])
        self.currency = self.pick("{}", "{}", "${}", "{} €") if self.kind == "prices" else "{}"
        self.minus = self.pick("-{}", "-{}", "({})")
        self.gap = self.pick(*GAPS)
        self.case = self.pick(str.lower, str.upper, str.title)
        self.places = self.pick(2, 3, 4) if self.kind in ("prices", "percent", "signs") else 6

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def make_panel(self):
        """The numbers to write, and the returns that they stand for."""
        rows, assets = self.pick(8, 15, 40, 90), self.rng.integers(1, 5)
        start = pd.Timestamp("1985-01-01") + pd.Timedelta(days=self.rng.integers(11_000))
        dates = pd.date_range(start, periods=rows, freq=self.step)
        scale = self.rng.uniform(0.08, 0.4) / {"B": 16, "W-FRI": 7, "ME": 3.5}[self.step]
        moves = pd.DataFrame(self.rng.normal(0, scale, (rows, assets)), dates)
        moves.columns = self.rng.choice(NAMES, assets, replace=False).tolist()
        missing = self.rng.random(moves.shape) < self.pick(0, 0.1)
        missing[: self.rng.integers(rows // 2)] = True
        missing[:, 0] = False
        if self.kind == "prices":
            prices = (np.exp(moves.cumsum()) * 10 ** self.rng.uniform(0.5, 4.5, assets)).round(self.places)
            prices = prices.mask(missing)
            return prices, (prices / prices.ffill().shift() - 1).iloc[1:]
        unit = 100 if self.kind in ("percent", "signs") else 1
        numbers = (unit * moves).round(self.places).mask(missing)
        return numbers, np.expm1(numbers) if self.kind == "log" else numbers / unit

    def number(self, value):
        if np.isnan(value):
            return self.gap.replace("9.", "9" + self.decimal)
        text = f"{abs(value):,.{self.places}f}".translate({ord(","): self.group, ord("."): self.decimal})
        text = self.currency.format(text) + "%" * (self.kind == "signs")
        return self.minus.format(text) if value < 0 else text

    def labels(self, dates):
        special = {
            "offsets": lambda: dates.tz_localize("America/New_York"),
            "spreadsheet": lambda: (dates - pd.Timestamp("1899-12-30")).days,
            "unix": lambda: dates.as_unit(self.pick("s", "ms")).asi8,
            "periods": lambda: range(1, len(dates) + 1),
        }
        return list(map(str, special[self.dates]() if self.dates in special else dates.strftime(self.dates)))

    def table(self, numbers):
        corner = self.case("period" if self.dates == "periods" else self.pick("date", "datum", "fecha"))
        rows = list(zip(self.labels(numbers.index), numbers.to_numpy(), strict=True))[:: self.pick(1, -1)]
        names = list(numbers.columns)
        if self.layout == "wide":
            return [[corner, *names]], [[day, *map(self.number, row)] for day, row in rows]
        if self.layout == "long":
            order = self.rng.permutation(3)
            field = (
                self.pick("close", "kurs", "value") if self.kind == "prices" else self.pick("ret", "value")
            )
            table = [[corner, self.case("ticker"), self.case(field)]]
            table += [[day, name, self.number(row[i])] for i, name in enumerate(names) for day, row in rows]
            table = [[row[position] for position in order] for row in table]
            return table[:1], table[1:]
        fields = [self.case(field) for field in ("close", "adj close", "volume") for _ in names]
        header = [["Price", *fields], ["Ticker", *names * 3]][:: self.pick(1, -1)]
        body = [[day, *map(self.number, [*row + 1, *row]), *["12000"] * len(row)] for day, row in rows]
        return [*header, [corner] + [""] * len(fields)], body

    def write(self, numbers, folder):
        header, body = self.table(numbers)
        titles = self.pick([], [], [["Report for 2024"], []], [["History of the funds, net of fees"]])
        footer = self.pick([], [], [[], ["Copyright 2024 the publisher"]])
        body.insert(self.rng.integers(len(body)), self.pick([], body[0], [""] * len(body[0])))
        trailing = self.pick([], [], [""])
        text = io.StringIO()
        csv.writer(
            text,
            delimiter=self.pick(",", ";", "\t"),
            lineterminator=self.pick("\n", "\r\n", "\r"),
            quoting=self.pick(csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        ).writerows([*titles, *(row + trailing for row in header + body), *footer])
        data = text.getvalue().encode(self.pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
        path, packing = folder / "panel.csv", self.pick("", "", "gzip", "zip")
        path.write_bytes(gzip.compress(data) if packing == "gzip" else data)
        if packing == "zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("panel.csv", data)
        return path


def round_trip(seed, folder):
    """Check one file, and return the options that it asked for."""
    writer = Writer(seed)
    numbers, expected = writer.make_panel()
    path = writer.write(numbers, folder)
    answers = {
        "kind": writer.kind.replace("signs", "percent"),
        "dayfirst": writer.dates.startswith("%d"),
        "decimal": writer.decimal,
    }
    options, asked = {"kind": "log"} if writer.kind == "log" else {}, []
    while True:
        try:
            found = read_returns(path, quiet=True, **options)
            break
        except DataError as error:
            named = [name for name in re.findall(r"`(\w+)`", str(error)) if name in answers.keys() - options]
            if not named:
                raise
            options[named[0]] = answers[named[0]]
            asked.append(named[0])
    if writer.dates == "periods":
        expected.index = numbers.index.get_indexer(expected.index) + 1
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-12)
    # A lone column called "Value" is a field, and its asset takes the file's name.
    assert list(found.columns) == list(expected.columns) or list(expected.columns) == ["Value"]
    return asked


@pytest.mark.parametrize("batch", range(6))
def test_the_panel_comes_back(batch, tmp_path):
    refusals = 0
    for seed in range(50 * batch, 50 * batch + 50):
        try:
            refusals += bool(round_trip(seed, tmp_path))
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    assert refusals <= 10
