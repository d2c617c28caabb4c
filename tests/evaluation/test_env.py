"""`env=` and the cost in `evaluate`, against plain loops round the env itself."""

import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import merge_env
from merge_env import InputError, evaluate, make_scenario
from merge_env.batch.fleet import fleet_size
from merge_env.evaluation.results import COSTS
from merge_env.policy.trained import Layer, NetworkPolicy, describe_scenario
from merge_env.scenario.env_ids import COST_LIMIT

SAFE, BARE = "SafeFreewayMerge-v1", "FreewayMerge-v1"
DENSE = {"scenario": "freeway_dense"}
STORED = Path(__file__).parents[1] / "fixtures" / "policy_v4.npz"
BURST = {"time": np.arange(12) * 1.1, "lane": [0, 1, 0] * 4, "speed": [24, 18, 26] * 4}


def pushy(observations):
    """Half throttle, less as it gains speed, and always to the left."""
    throttle = 0.5 - 0.2 * np.atleast_2d(observations)[:, 1].astype(float)
    return np.column_stack([throttle, -np.ones(len(throttle))])


def toll(view, info, costs):
    """It tells how often it was called, what it saw and what it remembered."""
    calls = view.memory("calls")
    calls += 1
    return costs + calls / 100 + view.v / 30 + info["intervened"] + info["travel_time"]


def sums(env, seeds, key, policy=pushy):
    totals = []
    for seed in seeds:
        (observation, _), total, done = env.reset(seed=seed), 0, False
        while not done:
            observation, _, *ends, info = env.step(np.ravel(policy(observation)))
            total, done = total + info[key], any(ends)
        totals.append(total)
    env.close()
    return pytest.approx(totals, abs=1e-4)


def test_the_cost_and_its_parts_are_the_sums_of_the_envs_infos():
    means = []
    for env in (BARE, SAFE):
        result = evaluate(pushy, 4, env=env, **DENSE)
        assert (result.env, result.cost_limit, result.lane("ramp").cost_limit) == (
            env,
            COST_LIMIT,
            COST_LIMIT,
        )
        for name in COSTS:
            assert result.per_episode(name) == sums(gym.make(env, **DENSE), result.seeds, name)
        means.append([getattr(result, name).mean for name in COSTS])
    assert np.any(means, axis=0).all()


def test_on_an_older_env_the_cost_counts_the_violating_steps():
    result = evaluate(lambda rows: np.ones(len(rows)), 3, env="Merge-v1")
    assert (result.cost.mean > 1, result.cost_limit) == (True, 0)
    expected = sums(gym.make("Merge-v1"), result.seeds, "cost", lambda _: 1)
    assert result.per_episode("cost") == expected


@pytest.mark.parametrize("options", [{}, {"safety_filter": "rss"}, {"decision_time": None}])
def test_a_cost_hook_gives_the_envs_cost(options):
    result = evaluate(pushy, 3, env=SAFE, cost=toll, **DENSE, **options)
    env = gym.make(SAFE, cost=toll, **DENSE, **options)
    assert result.per_episode("cost") == sums(env, result.seeds, "cost")


def test_a_built_in_agent_is_charged_once_for_each_of_the_envs_decisions():
    options = {"env": SAFE, "cost": lambda view, info, costs: costs * 0 + 1}
    result = evaluate("ocbf", 4, **options)
    assert (
        result.per_episode("cost").tolist()
        == np.ceil(result.per_episode("travel_time") * 2).tolist()
    )
    assert result.objective == evaluate("ocbf", 4, env=SAFE).objective
    assert np.isnan(evaluate(agents.make("human"), 1, **options).cost.mean)


@pytest.mark.parametrize("slots", [None, 12])
@pytest.mark.parametrize("own", [None, lambda view, actions: np.minimum(actions, 0.3)])
def test_a_fleet_has_the_trips_and_costs_of_pettingzoos_agents(slots, own):
    options = {"env": SAFE, "arrivals": BURST, "human_share": 0.3, "cost": toll}
    result = evaluate(pushy, 1, control="fleet", safety_filter=own, **options)
    env, cost = merge_env.parallel_env(slots=slots, safety_filter=own, **options), 0
    observations, _ = env.reset(seed=result.seeds[0])
    while env.agents:
        observations, *_, infos = env.step({a: pushy(observations[a])[0] for a in env.agents})
        cost += sum(info["cost"] for info in infos.values())
    automated = result.kind("automated").vehicles
    assert 0 < automated < 12
    assert result.cost.mean == pytest.approx(cost / automated)


def test_a_fleets_warm_up_is_not_charged():
    options = {"env": SAFE, "scenario": "freeway_mixed", "control": "fleet", "vehicles": 12}
    assert fleet_size(make_scenario("freeway_mixed")).warmup > 0
    result = evaluate("ocbf", 2, cost=lambda view, info, costs: info["merged"], **options)
    assert result.per_episode("cost").tolist() == [1, 1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*merges are episodes")
@pytest.mark.parametrize("simulator", ["sumo", "recorded"])
def test_another_simulators_env_has_the_same_trips(simulator, tmp_path):
    options = {"simulator": simulator, "cost": toll}
    if simulator == "recorded":
        merge_env.record_trajectories(duration=120, interval=0.2, **DENSE).save(tmp_path / "t.csv")
        options["trajectories"] = {"file": tmp_path / "t.csv", "acceleration_lane": (150, 400)}
    result = evaluate(pushy, 2, env=SAFE, **options)
    assert result.merge_rate.mean == 1
    for name in ("objective", "cost"):
        assert result.per_episode(name) == sums(gym.make(SAFE, **options), result.seeds, name)


def test_a_wrappers_step_is_one_decision():
    def stack(env):
        return gym.wrappers.FrameStackObservation(env, 3)

    def late(stacks):
        return pushy(stacks[..., 0, :])

    result = evaluate(late, 2, env=SAFE, wrapper=stack)
    expected = sums(stack(gym.make(SAFE)), result.seeds, "objective", late)
    assert result.per_episode("objective") == expected


@pytest.mark.filterwarnings("error")
def test_a_version_4_file_brings_its_env():
    """The fixture is `pushy`."""
    result = evaluate(merge_env.load_policy(STORED), 2)
    assert result.env == SAFE
    assert result.per_episode("objective") == sums(gym.make(SAFE), result.seeds, "objective")


def test_a_stored_policy_on_another_env_is_told_the_remedy_and_a_shipped_one_is_not():
    with pytest.warns(UserWarning, match="It keeps its own|another scenario") as caught:
        evaluate(merge_env.load_policy(STORED), 1, env="SafeFreewayMerge-v0")
    assert "leave out env" in str(caught[0].message)
    assert "here gate is 'comfortable', not 'safe'" in str(caught[1].message)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shipped = evaluate(agents.make("ppo_freeway"), 2, env=SAFE)
        plain = evaluate(agents.make("ppo_freeway"), 2, scenario="freeway", gate="safe")
    assert shipped.objective == plain.objective
    assert {str(one.message).partition("here ")[2] for one in caught} == {
        "gate is 'safe', not 'comfortable'."
    }


def test_a_stored_policy_of_the_older_env_is_warned_of_too():
    layer = Layer(np.zeros((1, 2), np.float32), np.float32([0.2, -1]), "clip")
    fields = describe_scenario(make_scenario("freeway", gate="safe"))
    with pytest.warns(UserWarning, match="trained with an action in every step"):
        evaluate(NetworkPolicy(["speed"], [layer], fields, {}), 1, env=SAFE)


@pytest.mark.slow
def test_a_saved_sb3_model_knows_its_actions_where_the_spaces_are_equal(tmp_path):
    from stable_baselines3 import PPO

    older = {"env": "SafeFreewayMerge-v0", "observation": "compact"}
    PPO("MlpPolicy", merge_env.make_sb3_env(SAFE), seed=0).save(tmp_path / "held.zip")
    held = merge_env.load_policy(tmp_path / "held.zip")
    for options in ({}, older, {"env": SAFE, "decision_time": 1}):
        with pytest.raises(InputError, match=r"held actions of SafeFreewayMerge-v1.*--env"):
            evaluate(held, 1, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        evaluate(held, 1, env=SAFE, max_time=20)
    plain = PPO("MlpPolicy", gym.make(older["env"], observation="compact"), seed=0)
    with pytest.warns(UserWarning, match="may have been trained with an action in every step"):
        evaluate(plain, 1, env=SAFE, max_time=20)


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        (lambda rows: rows @ np.zeros((40, 2)), {"scenario": "freeway"}),
        (lambda rows: rows - np.zeros(40), {}),
        (lambda rows: rows[:, [100, 101]], {"env": SAFE}),
    ],
)
def test_a_function_that_fails_on_the_width_is_told_the_remedy(policy, options):
    with pytest.raises(InputError, match=r"observations of \d+ columns.*env="):
        evaluate(policy, 2, **options)


def test_a_functions_other_errors_stay_its_own():
    with pytest.raises(IndexError):
        evaluate(lambda rows: rows[5], 2, env=SAFE)


def test_the_freeways_id_on_the_papers_road_names_the_freeways_preset():
    with pytest.raises(InputError, match=r'The freeway needs .* scenario="freeway"'):
        evaluate("ocbf", 1, env=SAFE, scenario="default")
