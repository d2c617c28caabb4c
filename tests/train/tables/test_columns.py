import math

import pytest

from train.tables.columns import percent, spread


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0"), (1e-7, "<0.1"), (0.123, "12.3"), (1 - 1e-7, ">99.9"), (1, "100"), (math.nan, "–")],
)
def test_rounding_never_hides_a_rare_event(share, text):
    assert percent(share) == text


def test_a_figure_shows_half_of_its_interval_if_it_has_one():
    assert spread({"mean": 2, "low": 1.5, "high": 2.5}, "+") == "+2.00 ± 0.50"
    assert spread({"mean": 2, "low": -math.inf, "high": math.inf}) == "2.00"
