import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vbport import DataError, VBPortfolio
from vbport.data import load_example
from vbport.data.frames import validate_table
from vbport.errors import DataWarning

RETURNS = load_example("synthetic")


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d.%m.%y", "%b %Y", "%Y%m", "%Y%m%d"])
def test_newest_first_is_sorted_however_the_dates_are_spelt(spelling):
    labels = RETURNS.index.strftime(spelling)
    labels = labels.astype(int) if labels[0].isdecimal() else labels
    with pytest.warns(DataWarning, match="were sorted"):
        assert_array_equal(validate_table(RETURNS.set_axis(labels)[::-1], "returns").values, RETURNS)


def test_text_that_could_be_day_or_month_first_is_refused():
    frame = pd.DataFrame(np.zeros((3, 1)), ["01/02/2024", "01/03/2024", "01/04/2024"])
    with pytest.raises(DataError, match="'01/02/2024'.*to_datetime"):
        validate_table(frame, "returns")


def test_other_labels_keep_their_order_with_a_word_if_they_run_backwards():
    names = [f"t{number}" for number in range(len(RETURNS))][::-1]
    assert_array_equal(validate_table(RETURNS.set_axis(names), "returns").values, RETURNS)
    with pytest.warns(DataWarning, match="run backwards, from 239 to 0"):
        assert_array_equal(
            validate_table(RETURNS.reset_index(drop=True)[::-1], "returns").values, RETURNS[::-1]
        )


def test_columns_may_have_several_levels():
    nested = pd.concat({"Close": RETURNS}, axis=1)
    assert_array_equal(VBPortfolio().fit(nested).summary().loc["Close"], VBPortfolio().fit(RETURNS).summary())
