import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import log_ndtr
from scipy.stats import norm

from vbport.search.acquisitions import normal_tails

STANDARD = np.zeros(1), np.ones(1), np.empty((0, 1)), np.empty((0, 1))


@pytest.mark.parametrize("best", [-300.0, -25.1, -24.9, -5.0, 0.0, 4.0])
def test_improvement_matches_its_integral_far_into_the_tail(best):
    relative, _ = quad(lambda t: np.exp(log_ndtr(t) - log_ndtr(best)), best - 40 / max(1, -best), best)
    expected = log_ndtr(best) + np.log(relative)
    assert normal_tails.log_improvement(*STANDARD, best)[0][0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("low", "high"), [(-1.0, 0.5), (-np.inf, -30.0), (30.0, np.inf), (8.0, 8.1)])
def test_interval_probability(low, high):
    expected = np.log(norm.sf(low) - norm.sf(high) if low > 0 else norm.cdf(high) - norm.cdf(low))
    assert normal_tails.log_interval(*STANDARD, low, high)[0][0] == pytest.approx(expected, abs=1e-7)
