import math

import pytest

from merge_env.evaluation.results import Estimate
from train.benchmark.cells import percent, spread


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0"), (1e-7, "<0.1"), (0.123, "12.3"), (1 - 1e-7, ">99.9"), (1, "100"), (math.nan, "–")],
)
def test_rounding_never_hides_a_rare_event(share, text):
    assert percent(share) == text


def test_a_figure_shows_half_of_its_interval_if_it_has_one():
    assert spread(Estimate(2, 1.5, 2.5), "+") == "+2.00 ± 0.50"
    assert spread(Estimate(2, -math.inf, math.inf)) == "2.00"
