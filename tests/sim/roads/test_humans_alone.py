"""Careful drivers neither collide nor wait for each other for ever, whatever their traits."""

import gymnasium as gym
import numpy as np
import pytest

from merge_env import Drivers, InputError, evaluate, make_scenario
from merge_env.scenario.drivers import NAMED
from merge_env.sim.roads.freeway.drivers import Style, following
from merge_env.sim.world import compile_world


def scene(*humans, seed=0, **options):
    """Each human is (lane, x, v). The ego is parked at the ramp's start, out of their way."""
    env = gym.make("SafeOnRamp-v0", main_rate=0, ramp_rate=0, **options).unwrapped
    others = [{"lane": lane, "x": x, "v": v, "human": True} for lane, x, v in humans]
    env.reset(seed=seed, options={"ego": {"lane": "ramp", "x": 0, "v": 0}, "others": others})
    return env


def random_drivers(rng):
    traits = {
        "time_gap": rng.uniform(0.1, 3),
        "acceleration": rng.uniform(0.5, 4),
        "standstill_gap": rng.uniform(0.5, 5),
        "reaction_delay": rng.uniform(0, 3),
        "accepted_gap": rng.uniform(0.05, 1),
        "accepted_braking": rng.uniform(0.5, 10),
        "run_up": rng.uniform(1, 60),
        "politeness": rng.random(),
        "truck_share": rng.uniform(0, 0.4),
    }
    return Drivers.named(str(rng.choice(list(NAMED))), **traits)


@pytest.mark.parametrize("seed", range(12))
def test_every_careful_driver_gets_through(seed):
    rng = np.random.default_rng(seed)
    road = {"main_lanes": 1 + seed % 4, "courtesy": seed % 3 / 2, "min_gap": rng.uniform(5, 9)}
    scenario = make_scenario("freeway_jam", drivers=random_drivers(rng), max_time=3000, **road)
    result = evaluate("ocbf", 1, seed, "fleet", vehicles=80, scenario=scenario)
    assert (result.collision_rate.mean, result.merge_rate.mean) == (0, 1)


@pytest.mark.parametrize("drivers", ["classic", "freeway"])
def test_two_at_rest_side_by_side_do_not_wait_for_each_other(drivers):
    for seed, x in enumerate([374.95] * 6 + [*np.arange(368, 378, 0.5)]):
        options = {"min_gap": 5, "courtesy": 1, "drivers": drivers}
        env = scene(("ramp", 381, 0), ("main", x, 0), seed=seed, **options)
        for _ in range(300):
            env.step([-1])
        assert (env.vehicles["lane"] == 1).sum() == 1, x


def test_the_published_blend_brakes_no_less_when_the_leader_is_nearer():
    def changes(preset):
        """Of the braking, centimetre by centimetre, at 3 m/s behind a leader that brakes."""
        p = compile_world(make_scenario(preset)).params.view(np.recarray)[0]
        style, distances = Style(30.0, 1.0, 1.5, 2.0, 2.0), np.arange(4, 2, -0.01)
        return -np.diff([following(distance, 3.0, 3.0, -3.0, style, p) for distance in distances])

    assert 0 <= changes("freeway").min() <= changes("freeway").max() < 0.1
    assert changes("onramp").min() < 0  # the classic drivers keep their shortcut


@pytest.mark.parametrize(
    ("preset", "fields", "cause"),
    [
        ("onramp", {"acceleration_lane": 12, "dt": 2}, "parks a vehicle"),
        (
            "freeway",
            {
                "length": 90,
                "acceleration_lane": 90,
                "entry_speed": 34,
                "drivers": {"truck_length": 40},
            },
            "truck to stop",
        ),
    ],
)
def test_a_ramp_that_nobody_could_leave_is_refused(preset, fields, cause):
    with pytest.raises(InputError, match=cause):
        make_scenario(preset, **fields)
