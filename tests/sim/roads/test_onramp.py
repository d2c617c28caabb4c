import gymnasium as gym
import numpy as np
import pytest

from merge_env import InputError, Scenario, evaluate, make_scenario
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.roads.freeway.observation import OWN

POLICIES = {
    "full throttle": lambda o: np.ones(len(o)),
    "stop and go": lambda o: np.sign(np.sin(25 * o[:, OWN.elapsed_time]) + 0.3),
    "stop dead after the change": lambda o: np.where(o[:, OWN.lane] == 0, -1.0, 1.0),
}
QUIET = {"position_noise": 0, "accel_noise": 0, "courtesy": 0}


def scene(ego, *others, **options):
    env = gym.make("SafeOnRamp-v0", **(QUIET | options)).unwrapped
    keys = ("lane", "x", "v", "human")
    placed = [dict(zip(keys, vehicle, strict=False)) for vehicle in (ego, *others)]
    env.reset(seed=0, options={"ego": placed[0], "others": placed[1:]})
    return env


def ego_of(env):
    return env.vehicles[env.vehicles["id"] == env.ego_id][0]


@pytest.mark.parametrize("fields", [{}, {"noise": "worst_case", "dt": 0.5, "reaction_time": 0}])
@pytest.mark.parametrize("policy", POLICIES)
def test_no_policy_and_no_human_crashes(policy, fields):
    options = {"scenario": "onramp_mixed", "barrier_gain": 1000, "max_time": 60} | fields
    result = evaluate(POLICIES[policy], 1, control="fleet", vehicles=40, **options)
    assert result.violation_rate.mean == result.collision_rate.mean == 0
    assert result.kind("human").vehicles + result.kind("automated").vehicles == 40


def test_without_the_filter_full_throttle_crashes():
    result = evaluate(POLICIES["full throttle"], 40, scenario="onramp_dense", mode=None)
    assert result.collision_rate.mean > 0.3


def test_the_nose_at_the_ramps_end_is_a_collision():
    env = scene(("ramp", 396, 20), ("main", 397, 20, True), mode=None)
    assert env.step([0])[4]["collision"]


@pytest.mark.parametrize(
    ("other", "changes"),
    [
        (("main", 200 + 1.8 * 20 + 7 + 0.5, 20, False), True),
        (("main", 200 + 1.8 * 20 + 7 - 0.5, 20, False), False),
        (("main", 200 - 20 - 7 - 3, 20, True), True),  # equal brakes: only the response time counts
        (("main", 200 - 20 - 7 + 1, 20, True), False),
    ],
)
def test_a_change_needs_the_headway_ahead_and_a_response_time_behind(other, changes):
    env = scene(("ramp", 200, 20), other)
    env.step([0])
    assert (ego_of(env)["lane"] == 0) == changes


def test_in_a_scene_a_change_looks_past_a_leader_that_has_no_room_itself():
    env = scene(("ramp", 160, 28), ("main", 225, 28, True), ("main", 250, 0, True))
    env.step([0])
    assert ego_of(env)["lane"] == 1


def test_a_change_waits_for_the_acceleration_lane_and_takes_two_seconds():
    env, steps = scene(("ramp", 101, 20)), []
    for _ in range(60):
        env.step([0])
        steps += [ego_of(env)["x"]] * bool(ego_of(env)["changing"])
    assert (steps[0], len(steps)) == (pytest.approx(151), 20)


def test_a_cut_in_is_excused_and_answered_gently_and_the_excuse_ends():
    def drive(**options):
        long = {"exit_length": 1500, "v_max": 25}
        env = scene(("main", 160, 22), ("ramp", 185, 22, True), **long, **options)
        infos = [env.step([1])[4] for _ in range(300)]
        assert not any(info["cost"] for info in infos)
        excused = [step for step, info in enumerate(infos) if info["excused"]]
        return excused, min(infos[step]["applied_action"][0] for step in excused)

    excused, hardest = drive()
    assert excused[0] <= 2
    assert hardest > -0.5
    excused, _ = drive(recovery_rate=0, recovery="fixed")
    assert 100 < len(excused) <= 150


def test_tailgating_after_the_excuse_costs():
    env = scene(("main", 160, 22), ("ramp", 185, 22, True), exit_length=1500, mode=None)
    costs = []
    for _ in range(200):
        state = env.state
        gap = min(state.leader_x - state.x, 100)
        costs.append(env.step([0.05 * (gap - 25) + 0.3 * (state.leader_v - state.v)])[4]["cost"])
    assert not any(costs[:150])
    assert all(costs[155:])


def test_one_lane_of_humans_carries_a_realistic_flow():
    scenario = make_scenario("onramp", main_rate=4000, ramp_rate=0)
    fleet = Fleet(scenario, FilterSettings(), [0], FleetSize(0, 1000))
    assert 1800 < 1000 / (fleet.roads["step"][0] * scenario.dt / 3600) < 2400
    assert (fleet.trips["outcome"] == 1).all()


@pytest.mark.parametrize("preset", ["onramp", "onramp_dense", "onramp_mixed"])
def test_each_preset_has_a_steady_state(preset):
    fleet = Fleet(make_scenario(preset), FilterSettings(), [0], FleetSize(0, 2000))
    fleet.run_ocbf()
    early, late = np.split((fleet.trips["travel_time"] + fleet.trips["entry_delay"])[0], 2)
    assert late.mean() == pytest.approx(early.mean(), rel=0.2)
    assert not (fleet.trips["outcome"] == 2).any()


@pytest.mark.parametrize(
    ("preset", "fields", "cause"),
    [
        ("default", {"human_share": 0.5}, "human_share is for the on-ramp"),
        ("default", {"road": "onramp"}, 'scenario="onramp"'),
        ("onramp", {"min_gap": 4}, "at least vehicle_length"),
        ("onramp", {"acceleration_lane": 500}, "acceleration_lane"),
        ("onramp", {"traffic_mode": "paper"}, "traffic_mode"),
        ("onramp", {"length": 60, "acceleration_lane": 50}, "stop in time"),
        ("onramp", {"assumed_braking": 1}, "assumed_braking"),
    ],
)
def test_a_field_that_does_not_fit_the_road_is_refused(preset, fields, cause):
    with pytest.raises(InputError, match=cause):
        make_scenario(preset, **fields)


def test_a_higher_assumed_braking_keeps_more_distance():
    gentle, hard = (
        scene(("main", 100, 28), ("main", 160, 28), assumed_braking=braking).safe_interval()[1]
        for braking in (None, 9)
    )
    assert hard == Scenario().u_min < gentle


def test_an_ego_whose_lane_is_starved_gets_an_error_and_no_hang():
    short = {"length": 80, "acceleration_lane": 70, "exit_length": 0, "entry_speed": 5, "v_max": 13}
    jam = short | {"main_rate": 3000, "ramp_rate": 3000, "human_share": 0, "dt": 0.5}
    with pytest.raises(InputError, match="starve one lane"):
        gym.make("SafeOnRamp-v0", **jam).reset(seed=0)


def test_a_courteous_driver_who_has_stopped_too_near_drives_on():
    env = scene(("ramp", 397, 0), ("main", 388.5, 0, True), courtesy=1, position_noise=2)
    for _ in range(200):
        env.step([-1])
    assert ego_of(env)["lane"] == 0


def test_humans_merge_from_a_lane_that_is_shorter_than_their_usual_run_up():
    options = {"scenario": "onramp", "acceleration_lane": 14, "main_rate": 100}
    assert evaluate("ocbf", 1, control="fleet", vehicles=20, **options).merge_rate.mean == 1
