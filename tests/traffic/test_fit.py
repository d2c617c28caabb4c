import numpy as np
import pytest

from merge_env import Drivers, make_scenario, record_trajectories
from merge_env.traffic.fit import distance_errors, fit_drivers, following_events

pytestmark = pytest.mark.blas

KNOWN = {
    "slow": {
        "desired_speed": (0.55, 0.8),
        "time_gap": (1.3, 1.7, 2.4),
        "acceleration": (0.7, 1.3),
        "merge_start": (0.3, 0.6),
        "truck_share": 0.15,
        "truck_length": 12,
        "truck_speed": (0.55, 0.6),
    },
    "keen": {
        "desired_speed": (0.8, 1.0),
        "time_gap": (0.4, 0.6, 0.9),
        "acceleration": (2.0, 3.0),
        "merge_start": (0.0, 0.2),
        "truck_share": 0.1,
        "truck_length": 18,
    },
}
WITHIN = {"desired_speed": 0.04, "time_gap": 0.15, "acceleration": 0.6, "merge_start": 0.1}


def median(spread):
    return spread[1] if len(spread) == 3 else np.mean(spread)


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
def test_fitting_recovers_known_drivers(known):
    scenario = make_scenario("freeway")
    seen, unseen = (
        record_trajectories(duration=time, seed=seed, scenario=scenario, drivers=known)
        for seed, time in enumerate((1200, 300))
    )
    fitted = fit_drivers(seen, scenario).traits
    for name, within in WITHIN.items():
        assert median(fitted[name]) == pytest.approx(median(known[name]), abs=within), name
    assert fitted["truck_share"] == pytest.approx(known["truck_share"], abs=0.03)
    assert fitted["truck_length"] == known["truck_length"]
    ours, usual = (
        distance_errors(following_events(unseen), scenario, Drivers.named("freeway", **traits))
        for traits in (fitted, {})
    )
    assert ours.mean() < usual.mean()


def test_a_trait_that_the_trajectories_say_too_little_about_is_not_fitted(table):
    few = table([{"during": (0, 30), "x": lambda t, x=x: x + 20 * t} for x in (0, 30, 60)])
    assert fit_drivers(few, make_scenario("freeway")).traits == {}
