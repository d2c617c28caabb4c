import numpy as np
import pytest
from scipy import stats

from train.benchmark.measure import mean_of, ratio_of


def test_the_mean_has_students_interval():
    samples = [3.0, 4.5, 4.0]
    estimate = mean_of(samples)
    expected = stats.ttest_1samp(samples, 0).confidence_interval()
    assert (estimate.low, estimate.high) == pytest.approx(expected)


def test_a_ratios_interval_holds_the_true_ratio_95_times_in_100():
    rng = np.random.default_rng(0)
    bottoms = rng.normal(2, 1, (2000, 100))
    tops = 0.3 * bottoms + rng.normal(0.4, 0.3, bottoms.shape)  # (0.3·2 + 0.4) / 2 = 0.5
    covered = [ratio.low < 0.5 < ratio.high for ratio in map(ratio_of, tops, bottoms)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


def test_a_gap_that_may_be_zero_has_no_share():
    assert ratio_of(np.ones(4), np.array([1.0, -1.0, 2.0, -1.0])) is None
