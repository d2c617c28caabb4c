import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import merge_env
from merge_env.batch.fleet import FleetSize, fleet_arrivals
from merge_env.limits import MAX_RATE


def test_each_lane_is_a_poisson_stream_with_uniform_speeds():
    arrivals = fleet_arrivals(merge_env.make_scenario("busy_ramp"), 0, FleetSize(0, 20_000))
    for lane, rate in enumerate((300, 900)):
        waits = np.diff(arrivals.time[arrivals.lane == lane])
        assert stats.kstest(waits, "expon", (0, 3600 / rate)).pvalue > 0.01
    assert stats.kstest(arrivals.speed, "uniform", (15, 5)).pvalue > 0.01


def test_vehicles_ahead_and_the_egos_noise_do_not_depend_on_its_actions():
    def drive(action):
        env = gym.make("Merge-v0", scenario="heavy")
        env.reset(seed=3)
        start = env.unwrapped.state.v
        for _ in range(20):
            env.step([action])
        vehicles = env.unwrapped.vehicles
        noise = env.unwrapped.state.v - start - action * 3.924 * 2
        return vehicles[vehicles["id"] < env.unwrapped.ego_id].tolist(), noise

    (ahead, noise), (same_ahead, same_noise) = drive(0.0), drive(-0.5)
    assert len(ahead) > 2
    assert ahead == same_ahead
    assert noise == pytest.approx(same_noise)


@pytest.mark.parametrize("rate", [600, MAX_RATE])
def test_every_start_is_inside_the_safe_set(rate):
    envs = gym.make_vec("Merge-v0", 1000, main_rate=rate, ramp_rate=rate)
    state = merge_env.State.from_observation(envs.reset(seed=0)[0])
    assert merge_env.in_safe_set(state).all()
    assert np.all(state.leader_x - state.x >= 1.8 * state.v)
    assert np.isfinite(state.leader_x).mean() > 0.5


@pytest.mark.parametrize(
    "fields",
    [{}, {"min_gap": 7}, {"noise": "worst_case"}, {"reaction_time": 0}, {"exit_length": 200}],
    ids=str,
)
def test_demand_far_above_capacity_waits_upstream_and_all_of_it_merges(fields):
    result = merge_env.evaluate(
        "ocbf", 2, control="fleet", vehicles=200, main_rate=MAX_RATE, ramp_rate=MAX_RATE, **fields
    )
    assert (result.vehicles, result.merge_rate.mean, result.violation_rate.mean) == (400, 1, 0)
    assert result.entry_delay.mean > 30


def test_a_vehicle_past_the_merge_point_holds_its_speed_but_avoids_crawling_and_crashing():
    env = gym.make("Merge-v0", scenario="noiseless", min_gap=4)
    others = [{"x": 540, "v": 20}, {"x": 480, "v": 0}, {"x": 401, "v": 22}]
    env.reset(options={"ego": {"v": 0}, "others": others})
    env.step([0])
    assert env.unwrapped.vehicles["v"][0] == 20
    for _ in range(80):
        env.step([0])
        assert np.all(np.diff(env.unwrapped.vehicles["x"]) <= -4)
    assert env.unwrapped.vehicles["v"][-3:-1].min() > 7


def test_traffic_queues_up_behind_a_stopped_ego():
    env = gym.make("SafeMerge-v0", min_gap=5)
    env.reset(seed=1)
    for step in range(900):
        env.step([0 if step < 150 else -1])
    vehicles = env.unwrapped.vehicles
    behind = vehicles[vehicles["id"] >= env.unwrapped.ego_id]
    assert np.sum(behind["v"] < 0.5) > 10
    for lane in (0, 1):
        assert np.all(np.diff(behind["x"][behind["lane"] == lane]) <= -5)
    assert behind["x"].max() <= 395


def test_traffic_that_cannot_move_is_an_error_and_not_a_hang():
    env = gym.make("Merge-v0", noise="worst_case", position_noise=31, length=500, max_time=5)
    with pytest.raises(merge_env.InputError, match="gridlocked"):
        env.reset(seed=0)
    with pytest.raises(gym.error.ResetNeeded):
        env.unwrapped.step([0])


@pytest.mark.parametrize(
    "fields",
    [{"accel_noise": 2.5, "entry_speed": (5, 20)}, {"alpha": 0, "entry_speed": (1.8, 20)}],
    ids=str,
)
def test_the_worst_noise_does_not_pin_slow_vehicles_to_the_road(fields):
    envs = gym.make_vec("SafeMerge-v0", 8, noise="worst_case", **fields)
    assert merge_env.in_safe_set(envs.reset(seed=0)[0], envs.scenario).all()


def test_a_lifted_speed_limit_holds_nobody_upstream():
    options = {"control": "fleet", "length": 2000, "alpha": 0, "max_time": 600, "v_max": 1000}
    assert merge_env.evaluate("ocbf", 1, **options).entry_delay.mean < 2


@pytest.mark.parametrize("dt", [0.02, 0.5, 1])
def test_ocbf_tracks_its_plan_at_any_step_length(dt):
    free_road = {"main_rate": 0, "ramp_rate": 0, "episodes": 30}
    usual, other = (merge_env.evaluate("ocbf", dt=step, **free_road) for step in (0.1, dt))
    assert other.objective.mean < 1.02 * usual.objective.mean


def test_a_vehicle_that_jumped_the_queue_collides_with_whoever_is_in_the_shared_lane():
    env = gym.make("Merge-v0", scenario="noiseless", exit_length=200)
    others = [{"x": 382, "v": 0}, {"x": 430, "v": 0}]
    _, info = env.reset(options={"ego": {"lane": "ramp", "x": 380, "v": 30}, "others": others})
    while "outcome" not in info:
        info = env.step([0])[4]
    assert (info["outcome"], info["cost"]) == ("collision", 1)
