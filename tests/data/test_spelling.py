import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from vbport import DataError, read_returns
from vbport.data.frames import validate_table
from vbport.data.history import check_returns
from vbport.data.labels import AssetLabels
from vbport.data.spelling import find_similar_names
from vbport.errors import DataWarning

DAYS = pd.bdate_range("2021-01-04", periods=40, name="date")
MOVES = pd.Series(np.random.default_rng(0).normal(0, 0.01, 40), DAYS, name="return")
spellings = pytest.mark.parametrize(
    ("usual", "other"),
    [("CAFÉ", "CAFE\u0301"), ("ACME", "ＡＣＭＥ"), ("BRK-B", "BRK\u2011B"), ("SPY", "S\u200bPY")],
)


@spellings
def test_two_spellings_are_one_asset_by_every_door(usual, other, tmp_path):
    parts = {other: MOVES[:10], usual: MOVES[10:]}
    wide = pd.DataFrame(parts)
    wide.to_csv(tmp_path / "wide.csv")
    pd.concat(parts, names=["ticker"]).to_csv(tmp_path / "long.csv")
    files = [tmp_path / "early.csv", tmp_path / "late.csv"]
    for path, name in zip(files, parts, strict=True):
        wide[name].to_csv(path)
    with pytest.warns(DataWarning, match="two Unicode spellings"):
        frame = pd.DataFrame(*validate_table(wide, "returns"))
    for found in (frame, *map(read_returns, (tmp_path / "wide.csv", tmp_path / "long.csv", files))):
        assert list(found.columns) == [usual]
        assert_allclose(found[usual], MOVES, atol=1e-15)
    with pytest.raises(DataError, match="two Unicode spellings.*differ on 2021-01-04"):
        validate_table(pd.DataFrame({usual: MOVES, other: -MOVES}), "returns")


@spellings
def test_a_name_finds_its_asset_in_either_spelling(usual, other):
    for asset, name in ((usual, other), (other, usual)):
        labels = AssetLabels(pd.Index(["Oak", asset]))
        assert labels.broadcast("upper", {name: 0.2}, 1.0).tolist() == [1.0, 0.2]
        with pytest.raises(DataError, match="twice"):
            labels.broadcast("upper", {name: 0.2, asset: 0.3}, 1.0)


@pytest.mark.parametrize("twin", ["ACME.", "acme", "ACME ", "AC-ME", "ACMÉ", "\u0410CME"])
def test_a_near_twin_draws_a_warning(twin):
    with pytest.warns(DataWarning, match=f"differ only in .*'ACME'; '{twin}'"):
        assert check_returns(pd.DataFrame({"ACME": MOVES, twin: -MOVES})).investable.all()


def test_marks_that_mean_something_make_no_twins():
    assert not find_similar_names(pd.Index(["AA", "AA-", "AA+", "2.5", "25", "1-3y", "13y", "x", "-x", 25]))
