import math

import numpy as np
import pytest
from scipy import stats

from vbport.search.spaces.space import SearchSpace
from vbport.search.tuning.deflated_sharpe import luckiest_sharpe, probabilistic_sharpe
from vbport.search.tuning.parzen import ParzenEstimator
from vbport.search.tuning.score import RiskAwareScorer, penalty_schedule
from vbport.search.tuning.variance import Observations, estimate_variances

LINE = SearchSpace({"x": (0.0, 1.0)})


def observed(points, means, variances=0.0, counts=1.0):
    means = np.array(means, float)
    return Observations(
        np.reshape(points, (len(means), -1)), means, means * 0 + variances, means * 0 + counts
    )


@pytest.mark.parametrize(
    ("step", "expected"), [(0, 0), (100, 0.25), (150, 0.5), (200, 0.75), (300, 1), (450, 1)]
)
def test_schedule_by_hand(step, expected):
    assert penalty_schedule(step, 300) == pytest.approx(expected)


def test_score_by_hand():
    # The means have a deviation of 2. One trial is best by mean and by score, so g = q.
    seen = observed([0.1, 0.3, 0.6, 0.9], [1, 1, 5, 5], variances=4.0, counts=3)
    assert RiskAwareScorer().score(LINE, seen, 0.25).score == pytest.approx([0.5, 0.5, 4.5, 4.5])
    assert RiskAwareScorer(risk_weight=2).score(LINE, seen, 1).score == pytest.approx([-3, -3, 1, 1])
    assert RiskAwareScorer("minimize").score(LINE, seen, 1).score == pytest.approx([3, 3, 7, 7])
    assert RiskAwareScorer(risk_aware=False).score(LINE, seen, 1).score == pytest.approx([1, 1, 5, 5])


@pytest.mark.parametrize(("clip", "expected"), [(0.2, [1 - 1.44 * 2, 5 - 0.64 * 2]), (0.0, [-1, 3])])
def test_importance_is_clipped_and_squared(clip, expected):
    # The target holds the first trial and the second is the best, so g/q is far above 1, then far below.
    seen = observed([0.0, 1.0], [1, 5], variances=4.0, counts=3)
    assert RiskAwareScorer(clip=clip, target=(0, 2)).score(LINE, seen, 1).score == pytest.approx(expected)


def test_a_target_that_no_trial_meets_stands_for_the_nearest():
    seen = observed([0.0, 1.0], [1, 5], variances=4.0, counts=3)
    assert RiskAwareScorer(target=(-math.inf, -3)).score(LINE, seen, 1).importance == pytest.approx(
        [1.2, 0.8]
    )


def test_single_values_take_their_variance_from_neighbours():
    seen = observed([0.0, 0.1, 0.2, 0.9], [1, 2, 4, 10])
    assert estimate_variances(LINE, seen) == pytest.approx(
        [(1 + 9) / 2, (1 + 4) / 2, (4 + 9) / 2, (36 + 64) / 2]
    )


def test_a_variance_is_raised_towards_its_neighbours_and_never_lowered():
    seen = observed([0.0, 0.1, 0.2], [1, 1, 1], variances=np.array([0, 6, 10.0]), counts=3)
    assert estimate_variances(LINE, seen) == pytest.approx([16 / 4, 6, 10])


def test_repeats_of_one_point_are_each_other_s_neighbours():
    assert estimate_variances(LINE, observed([0.5] * 30 + [0.9] * 30, [1] * 30 + [7] * 30)) == pytest.approx(
        0
    )


def test_only_trials_with_the_same_choices_are_neighbours():
    space = SearchSpace({"x": (0.0, 1.0), "kind": ["a", "b", "c"]})
    points = [[0.1, 1, 0, 0], [0.2, 1, 0, 0], [0.1, 0, 1, 0], [0.2, 0, 1, 0], [0.1, 0, 0, 1]]
    assert estimate_variances(space, observed(points, [0, 1, 50, 53, 99])) == pytest.approx([1, 1, 9, 9, 5])


def test_in_a_small_space_only_repeats_show_noise():
    seen = observed([0.125, 0.125, 0.375, 0.375, 0.625], [0, 2, 7, 7, 30])
    assert estimate_variances(SearchSpace({"k": (1, 4)}), seen) == pytest.approx([4, 4, 0, 0, 2])


def test_a_long_range_of_integers_is_judged_as_floats_are():
    seen = observed((np.arange(30) + 0.5) / 30, np.arange(30) % 3)
    assert estimate_variances(SearchSpace({"k": (1, 30)}), seen) == pytest.approx(
        estimate_variances(LINE, seen)
    )


def test_parzen_density_integrates_to_one_and_matches_its_draws():
    space, generator = SearchSpace({"x": (0.0, 1.0), "kind": ["a", "b"]}), np.random.default_rng(0)
    density = ParzenEstimator(
        space, np.array([[0.02, 1, 0], [0.1, 1, 0], [0.7, 0, 1]]), weights=np.array([3, 1, 1.0])
    )
    grid, draws = (np.arange(1000) + 0.5) / 1000, density.sample(40_000, generator)
    masses = [
        np.exp(density.log_density(np.column_stack([grid, np.tile(option, (1000, 1))])))
        .reshape(10, -1)
        .sum(1)
        for option in np.eye(2)
    ]
    counts = [np.histogram(draws[draws[:, column] == 1, 0], 10, (0, 1))[0] for column in (1, 2)]
    assert np.sum(masses) / 1000 == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(np.divide(counts, 40_000), np.divide(masses, 1000), atol=0.006)


def test_luckiest_sharpe_is_the_mean_of_a_simulated_maximum():
    maxima = 0.3 * np.random.default_rng(0).standard_normal((5000, 100)).max(axis=1)
    assert luckiest_sharpe(100, 0.09) == pytest.approx(maxima.mean(), rel=0.02)
    assert luckiest_sharpe(1, 0.09) == 0


def test_probabilistic_sharpe_is_uniform_at_the_true_ratio_of_skewed_returns():
    returns = 1.5 - np.random.default_rng(0).exponential(size=(1000, 2000))  # Its Sharpe ratio is 0.5.
    assert stats.kstest([probabilistic_sharpe(row, 0.5) for row in returns], "uniform").pvalue > 0.01
