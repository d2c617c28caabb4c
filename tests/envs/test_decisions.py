"""`FreewayMerge-v1`: held actions, the compact observation, the traffic's reward and the cost."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import agents
import merge_env
from merge_env import InputError, OCBFSafetyFilter, RecordEpisodes, evaluate

SAFE, BARE = "SafeFreewayMerge-v1", "FreewayMerge-v1"
DENSE = {"scenario": "freeway_dense"}
EMPTY = {"main_rate": 0, "ramp_rate": 0, "accel_noise": 0}
STEADY = {"desired_speed": 25 / 36, "change_threshold": 100}


def pushy(observations):
    """Half throttle, less as it gains speed, and always to the left."""
    throttle = 0.5 - 0.2 * np.atleast_2d(observations)[:, 1].astype(float)
    return np.column_stack([throttle, -np.ones(len(throttle))])


def trip(env, seed, policy=pushy):
    observation, _ = env.reset(seed=seed)
    steps = []
    while not (steps and any(steps[-1][2:4])):
        steps.append(env.step(policy(observation)[0]))
        observation = steps[-1][0]
    return steps


def scene(ego, *others, env_id=SAFE, **options):
    env = gym.make(env_id, **(EMPTY | {"drivers": STEADY} | options)).unwrapped
    ego, *others = (dict(zip(("lane", "x", "v"), one, strict=True)) for one in (ego, *others))
    env.reset(seed=0, options={"ego": ego, "others": [one | {"human": True} for one in others]})
    return env


def own(env):
    return env.vehicles[env.vehicles["id"] == env.ego_id][0]


@pytest.mark.filterwarnings("ignore:.*alternative render modes")
@pytest.mark.parametrize("env_id", [SAFE, BARE])
def test_gymnasiums_and_sb3s_checkers_pass(env_id):
    from stable_baselines3.common import env_checker

    check_env(gym.make(env_id).unwrapped, skip_render_check=True)
    env_checker.check_env(gym.make(env_id))


@pytest.mark.parametrize("slots", [None, 6])
def test_pettingzoos_checker_passes(slots):
    from pettingzoo.test import parallel_api_test

    env = merge_env.parallel_env("freeway_mixed", env=SAFE, vehicles=12, slots=slots)
    parallel_api_test(env, num_cycles=200)
    assert (env.decision_time, env.cost_limit) == (0.5, gym.make(SAFE).unwrapped.cost_limit)


def test_a_decision_is_five_steps_of_the_older_env():
    held, plain = gym.make(SAFE, **DENSE), gym.make("SafeFreewayMerge-v0", gate="safe", **DENSE)
    held.reset(seed=1), plain.reset(seed=1)
    for _ in range(12):  # on the ramp, where only the indicator tells the two apart
        info = held.step([0.25, 0])[4]
        infos = [plain.step([0.25, -0.32])[4] for _ in range(5)]
        assert held.unwrapped.vehicles.tolist() == plain.unwrapped.vehicles.tolist()
        assert info["reward_effort"] == pytest.approx(0.2 * sum(i["reward_effort"] for i in infos))
        assert info["intervened"] == max(i["intervened"] for i in infos)


@pytest.mark.parametrize(("limit", "change"), [(3.0, -1.5), (None, -4.0)])
def test_the_acceleration_is_linear_unless_the_full_range_is_asked_for(limit, change):
    env = scene((0, 0, 25), max_acceleration=limit)
    env.step([-1, 0])
    assert own(env)["v"] == pytest.approx(25 + change)


def test_the_filter_may_brake_harder_than_the_policy():
    env = scene((0, 0, 30), (0, 55, 15))
    assert env.step([0, 0])[4]["applied_action"][0] < -1


def test_a_request_makes_at_most_one_change():
    env = scene((1, 200, 25), lane_change_time=0.2, decision_time=2)
    env.step([0, -1])
    assert own(env)["lane"] == 0


@pytest.mark.parametrize(("lane", "action", "signal"), [(1, 0, -1), (1, 1, -1), (0, -0.32, 0)])
def test_the_indicator_is_on_by_itself_on_the_ramp_and_nowhere_else(lane, action, signal):
    env = scene((lane, 200, 25))
    info = env.step([0, action])[4]
    assert (own(env)["signal"], own(env)["lane"], info["applied_action"][1]) == (signal, lane, 0)


@pytest.mark.parametrize(
    ("speed", "behind", "granted"),
    [(25, 28, True), (25, 27, False), (10, 11.6, True), (10, 11.4, False)],
)
def test_the_gate_asks_for_room_to_stop_and_a_least_time_gap(speed, behind, granted):
    """Behind a car at 25 m/s: 7 m, 0.8 s and 2 m for the noise's sake, or else 7 m and 0.45 s."""
    state = merge_env.State(x=100, v=25, dead_end=np.inf)
    other = {"x": 100 - behind, "v": speed}
    assert (
        merge_env.may_change(state, other, gate="safe", accel_noise=0, scenario="freeway")
        is granted
    )


def test_the_gate_does_not_ask_for_the_followers_comfort():
    """From rest, a follower at 22 m/s needs 7 + 17.6 + 30 m to stop, and 146 m to do so gently."""
    for gate, lane in (("safe", 0), ("comfortable", 1)):
        env = scene((1, 300, 0), (0, 240, 22), gate=gate)
        infos = [env.step([0.5, -1])[4] for _ in range(6)]
        assert (infos[0]["may_left"], any(i["cost_violation"] for i in infos)) == (1 - lane, False)
        assert (sum(i["cost_disturbance"] for i in infos) > 1) == (gate == "safe")


def test_the_disturbance_is_the_speed_that_the_follower_loses_beyond_2_m_per_s2():
    env = RecordEpisodes(scene((1, 300, 10), (0, 240, 24)))
    env.reset(
        options={
            "ego": {"lane": 1, "x": 300, "v": 10},
            "others": [{"lane": 0, "x": 240, "v": 24, "human": True}],
        }
    )
    cost = sum(env.step([0, -1 if k == 0 else 0])[4]["cost"] for k in range(16))
    speeds = np.array([s.vehicles["v"][-1] for s in env.recording.snapshots])
    assert len(speeds) == 81
    assert cost == pytest.approx((-np.diff(speeds) - 0.2).clip(0).sum())
    assert cost > 1


def test_the_return_is_the_empty_roads_cost_less_the_objective():
    env = gym.make(SAFE, entry_speed=17, **DENSE)
    steps, s = trip(env, 3), env.unwrapped.scenario
    plan = merge_env.optimal_plan(17, s.trip_length, s.beta, s.u_max)
    empty = (1 - s.alpha) * (s.beta * plan.duration + plan.energy)
    assert sum(step[1] for step in steps) == pytest.approx(
        0.2 * (empty - steps[-1][4]["objective"])
    )
    for _, reward, _, _, info in steps:
        assert reward == pytest.approx(sum(v for k, v in info.items() if k.startswith("reward_")))


def test_crashing_at_once_earns_less_than_waiting_to_the_end():
    returns, costs = {}, {}
    for name, throttle in (("collision", 1), ("timeout", -1)):
        env, steps = scene((1, 380, 5), env_id=BARE), []
        while not (steps and any(steps[-1][2:4])):
            steps.append(env.step([throttle * (own(env)["v"] > 0), 0]))
        assert steps[-1][4][name] == 1
        returns[name], costs[name] = (
            sum(step[k] if k == 1 else step[k]["cost"] for step in steps) for k in (1, 4)
        )
    assert -100 < returns["collision"] < returns["timeout"] < -70
    assert costs["collision"] >= 100 * env.cost_limit > costs["timeout"] == 0


def as_hook(view, actions):
    return merge_env.safe_action(view.state, actions, scenario=view.scenario)


@pytest.mark.parametrize(
    "make",
    [
        lambda: OCBFSafetyFilter(gym.make(BARE, **DENSE)),
        lambda: RecordEpisodes(gym.make(SAFE, **DENSE)),
        lambda: RecordEpisodes(OCBFSafetyFilter(gym.make(BARE, **DENSE))),
        lambda: gym.make(SAFE, observation=lambda view: view.compact, **DENSE),
    ],
)
def test_step_by_step_in_python_a_trip_is_the_same(make):
    ours, other = gym.make(SAFE, **DENSE), make()
    for seed in range(4):
        assert data_equivalence(trip(ours, seed), trip(other, seed))


def test_a_users_filter_acts_in_every_step_and_a_failure_in_the_third_is_undone():
    calls = []

    def brake(view, actions):
        calls.append(view.time[0])
        return actions * 0 + [-0.1, np.nan if len(calls) == 3 else 0]

    env = scene((0, 0, 25), safety_filter=brake)
    with pytest.raises(InputError, match="The safety_filter brake"):
        env.step([1, 0])
    info = env.step([1, 0])[4]
    assert calls[3:] == pytest.approx([0, 0.1, 0.2, 0.3, 0.4])
    assert own(env)["v"] == pytest.approx(25 - 0.8 * 0.5)
    assert info["applied_action"] == pytest.approx([-0.8 / 3, 0])


@pytest.mark.parametrize("options", [{}, {"num_threads": 2}, {"safety_filter": "rss"}])
def test_the_vector_env_has_the_single_envs_trips_over_restarts(options):
    scenarios = {"scenario": ["freeway_dense", "freeway_imperfect"]}
    envs = gym.make_vec(SAFE, 3, **scenarios, **options)
    single = {k: v for k, v in options.items() if k != "num_threads"}
    twins = gym.make_vec(SAFE, 3, vectorization_mode="sync", **scenarios, **single)
    observations, _ = envs.reset(seed=5)
    assert np.array_equal(observations, twins.reset(seed=5)[0])
    for _ in range(130):
        actions = pushy(observations)
        (observations, *ours, infos), (theirs, *rest, their_infos) = (
            e.step(actions) for e in (envs, twins)
        )
        assert data_equivalence((observations, *ours), (theirs, *rest))
        assert all(np.allclose(infos[key], their_infos[key]) for key in their_infos)


def test_evaluate_and_sb3_give_the_envs_trips():
    result, env = evaluate(pushy, 6, env=SAFE, **DENSE), gym.make(SAFE, **DENSE)
    trips = [trip(env, seed) for seed in result.seeds]
    assert result.per_episode("objective") == pytest.approx([t[-1][4]["objective"] for t in trips])
    costs = [sum(step[4]["cost_disturbance"] for step in one) for one in trips]
    assert result.per_episode("cost_disturbance") == pytest.approx(costs, abs=1e-5)
    venv = merge_env.make_sb3_env(SAFE, 1, result.seeds[0], **DENSE)
    observations, done = venv.reset(), False
    while not done:
        observations, _, (done,), (info,) = venv.step(pushy(observations))
    assert info["episode"]["r"] == pytest.approx(sum(step[1] for step in trips[0]))


def test_a_built_in_agent_decides_in_every_step_behind_the_same_gate():
    held, plain = (
        evaluate("ocbf", 8, env=SAFE),
        evaluate("ocbf", 8, scenario="freeway", gate="safe"),
    )
    for metric in ("objective", "jerk", "cost_disturbance"):
        assert held.per_episode(metric).tolist() == plain.per_episode(metric).tolist()


def test_hooks_see_each_decision_once_and_forget_at_a_restart():
    def count(view, info, values):
        calls = view.memory("calls")
        calls += 1
        return calls

    env = gym.make(SAFE, reward=count, cost=lambda v, info, costs: costs + count(v, info, costs))
    for seed in (0, 1):
        steps = trip(env, seed)
        assert [step[1] for step in steps] == list(range(1, len(steps) + 1))
        assert [step[4]["cost"] - step[4]["cost_disturbance"] for step in steps] == pytest.approx(
            [step[1] for step in steps]
        )


def test_the_compact_observation_is_small_named_and_of_order_one():
    env = gym.make(SAFE, **DENSE)
    seen = np.array([step[0] for seed in range(5) for step in trip(env, seed)])
    assert seen.shape[1] == len(env.unwrapped.observation_columns) == 40
    assert np.sqrt((seen**2).mean(0)).max() < 2.5
    assert (
        gym.make(SAFE, observation="full").observation_space
        == gym.make("SafeFreewayMerge-v0").observation_space
    )
    env = scene((1, 200, 20), (0, 230, 25))
    named = dict(zip(env.observation_columns, env.step([0, 0])[0], strict=True))
    assert named["left_ahead_1_nearness"] == pytest.approx(60 / 62.5, abs=0.01)
    assert (named["speed"], named["on_ramp"], named["follower_nearness"]) == (-1, 1, 0)


def test_the_keywords_work_on_the_papers_road():
    env = gym.make(
        "SafeMerge-v1",
        decision_time=1,
        max_acceleration=2,
        reward_form="traffic",
        cost_form="parts",
    )
    steps = trip(env, 0, lambda _: [[0.3]])
    assert len(steps) == np.ceil(steps[-1][4]["travel_time"])
    assert -2 < sum(step[1] for step in steps) < 0


def test_a_copy_in_mid_episode_drives_on_alike_and_a_later_scenario_keeps_the_gate():
    env = gym.make(SAFE)
    env.reset(seed=0, options={"scenario": merge_env.make_scenario("freeway_dense")})
    env.step([0.3, 0])
    assert env.unwrapped.scenario.gate == "safe"
    assert data_equivalence(copy.deepcopy(env).step([0.6, -1]), env.step([0.6, -1]))


@pytest.mark.parametrize(
    ("env_id", "options", "remedy"),
    [
        (SAFE, {"dt": 0.2}, "Give decision_time=0.4 or decision_time=0.6"),
        (SAFE, {"decision_time": 0.01}, "Give decision_time=0.1, or"),
        (SAFE, {"decision_time": -1}, "decision_time"),
        (SAFE, {"objective": "fuel"}, 'give reward_form="objective"'),
        (SAFE, {"cost_form": "part"}, "parts"),
        (SAFE, {"cost": "mine"}, "cost must be a function"),
        (
            SAFE,
            {
                "scenario": [
                    "freeway",
                    {
                        "dt": 0.25,
                        **{
                            k: v
                            for k, v in merge_env.make_scenario("freeway").to_dict().items()
                            if k != "dt"
                        },
                    },
                ]
            },
            "same dt",
        ),
        ("SafeMerge-v1", {"observation": "compact"}, 'observation="full"'),
        ("SafeMerge-v1", {"indicator": "automatic"}, 'lane_change="chosen"'),
    ],
)
def test_a_keyword_that_does_not_fit_names_the_remedy(env_id, options, remedy):
    with pytest.raises(InputError, match=remedy):
        gym.make(env_id, **options)


def test_copies_of_an_env_drive_alike_over_restarts_with_their_hooks_memory():
    def so_far(view, info, rewards):
        total = view.memory("total")
        total += rewards
        return total

    envs = gym.make_vec(SAFE, 4, scenario=["freeway", "freeway_dense"], reward=so_far)
    twin = gym.make_vec(SAFE, 4, scenario=["freeway", "freeway_dense"], reward=so_far)
    actions, sources = np.tile([0.2, -1], (4, 1)), [3, 1, 1, 3]
    envs.reset(seed=0), twin.reset(seed=0)
    for step in range(150):
        if step == 10:
            envs.copy_envs(sources)
        ours, theirs = envs.step(actions)[:4], twin.step(actions)[:4]
        rows = sources if step >= 10 else slice(None)
        assert data_equivalence(ours, tuple(column[rows] for column in theirs))
    with pytest.raises(InputError, match="its own source"):
        envs.copy_envs([1, 2, 2, 3])


def test_at_rest_ocbf_takes_any_gap_that_the_safe_gate_grants():
    """A car at 22 m/s has just passed. On the move, OCBF would wait until it is 18 m ahead."""
    env = scene((1, 370, 0), (0, 380, 22), env_id="SafeFreewayMerge-v0", gate="safe")
    observation = env.step([0, 0])[0]
    assert agents.make("ocbf", env.scenario)(observation)[1] == -1
