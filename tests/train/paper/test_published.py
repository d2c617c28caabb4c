import pytest

from merge_env.evaluation.results import Estimate
from train.paper import fuel, published
from train.paper.runs import Sample, measure
from train.paper.table import Conclusion

MAIN_SHARES = {4: 46 / 91, 5: 63 / 90, 6: 15 / 86, 7: 14 / 79}


def test_each_published_objective_follows_from_its_time_and_energy():
    for alpha, rows in published.TRAFFIC.items():
        for time, energy, objective in rows.values():
            expected = alpha * 3.924**2 / 2 * time + (1 - alpha) * energy
            assert objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("number", "share"), MAIN_SHARES.items())
def test_each_published_average_follows_from_the_lane_weights_that_the_report_names(number, share):
    for row in published.FUEL[number].values():
        for average, main, ramp in (row[:3], row[3:]):
            assert average == pytest.approx(share * main + (1 - share) * ramp, abs=2e-4)


@pytest.mark.parametrize("number", MAIN_SHARES)
def test_the_fuel_controllers_time_and_fuel_are_within_8_percent_of_the_papers(number):
    ((_, result, _),) = measure(
        [fuel.run_of(number, "cbf_fuel")], Sample(20, 100, seed=0), workers=1
    )
    time, _, _, used, _, _ = published.FUEL[number]["cbf_fuel"]
    assert result.travel_time.mean == pytest.approx(time, rel=0.08)
    assert result.fuel.mean == pytest.approx(used, rel=0.08)


@pytest.mark.parametrize(
    ("low", "high", "verdict"), [(-3, -1, "holds"), (-3, 1, "undecided"), (1, 3, "does not hold")]
)
def test_a_claim_is_decided_only_when_its_whole_interval_is_on_one_side(low, high, verdict):
    assert Conclusion("", "", Estimate((low + high) / 2, low, high)).verdict == verdict
