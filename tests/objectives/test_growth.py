"""The growth-optimal portfolio."""

import numpy as np
import pytest

from tests.objectives.fits import fit
from tests.samples import monthly
from vbport import Constraints, InfeasibleError
from vbport.objectives import (
    MaxGrowth,
)


def test_growth_is_kelly_s_bet_and_never_ruin():
    coin = monthly(np.tile([0.5, 0.5, 0.5, -0.4, -0.4], 10)[:, None])
    options = {"check_scale": False, "constraints": Constraints(upper=50, budget=(0, 50))}
    assert fit(MaxGrowth(), coin, **options).weights_.item() == pytest.approx(0.6 / 0.4 - 0.4 / 0.5)
    with pytest.raises(InfeasibleError, match="loses everything"):
        fit(MaxGrowth(), coin, check_scale=False, constraints=Constraints(upper=3, budget=3))
