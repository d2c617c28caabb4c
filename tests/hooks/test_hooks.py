import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import agents
import merge_env
from merge_env import InputError, evaluate
from merge_env.barriers import v
from merge_env.control import Barrier

BYTE = gym.spaces.Box(0, 255, (1,), np.uint8)


def ours(view, actions):
    return merge_env.safe_action(view.state, actions, scenario=view.scenario)


def gaps(view):
    return np.column_stack([view.v, view.ahead().gap.clip(max=200), view.behind().gap.clip(max=99)])


def follow(seen):
    return np.clip((seen[:, 1] - 2 * seen[:, 0]) / 20 + seen[:, 2] / 999, -1, 0.5)


@pytest.mark.parametrize(
    ("scenario", "control"),
    [("default", "ego"), ("default", "fleet"), ("onramp_mixed", "fleet"), ("freeway", "ego")],
)
def test_our_filter_as_a_hook_gives_the_built_in_figures(scenario, control):
    options = {"scenario": scenario, "control": control}
    options |= {"vehicles": 10} if control == "fleet" else {}
    built_in, hooked = (
        evaluate(agents.make("full_throttle"), 3, **options, **hook)
        for hook in ({}, {"safety_filter": ours})
    )
    assert built_in.intervention_rate.mean > 0.2
    for metric in ("objective", "intervention_rate", "violation_rate", "jerk"):
        assert hooked.per_episode(metric) == pytest.approx(built_in.per_episode(metric), rel=1e-9)
    assert (hooked.filter.mode, hooked.filter.name) == (None, "ours()")


def test_with_a_users_filter_the_info_claims_no_guarantee():
    env = gym.make("SafeMerge-v1", safety_filter=lambda view, a: a.clip(max=0.25))
    _, first = env.reset(seed=0)
    info = env.step([1.0])[4]
    assert (info["applied_action"], info["intervened"]) == (0.25, 1)
    assert info.keys() == first.keys()
    assert not {"in_safe_set", "infeasible", "barrier_headway"} & info.keys()
    with pytest.raises(InputError, match="already has"):
        merge_env.OCBFSafetyFilter(env)


def test_all_envs_and_evaluate_agree_with_all_three_hooks():
    hooks = {"safety_filter": ours, "observation": gaps, "reward": {"jerk": 0.5}}
    result = evaluate(follow, 2, **hooks)
    envs, venv = gym.make_vec("SafeMerge-v1", 1, **hooks), merge_env.make_sb3_env(**hooks)
    env = gym.make("SafeMerge-v1", **hooks)
    for k, seed in enumerate(result.seeds):
        venv.seed(seed)
        seen, total, over = env.reset(seed=seed)[0], 0, False
        assert np.array_equal(envs.reset(seed=seed)[0], venv.reset())
        while not over:
            action = follow(seen[None])
            seen, reward, over, _, info = env.step(action)
            batch, rewards, *_ = envs.step(action[None])
            assert (batch[0].tolist(), rewards[0]) == (seen.tolist(), reward)
            assert venv.step(action[None])[1] == pytest.approx(reward)
            total += reward
        assert info["objective"] == result.per_episode("objective")[k]
        changes = result.per_episode("jerk")[k] * info["travel_time"]
        assert -total == pytest.approx(info["objective"] + 0.5 * changes)


def test_a_users_barrier_works_in_a_vector_env_a_fleet_and_evaluate():
    slow = {"barriers": [Barrier(21 - v, name="slow")], "main_rate": 20, "ramp_rate": 20}
    envs = gym.make_vec("SafeMerge-v1", 2, **slow)
    envs.reset(seed=0)
    for _ in range(40):
        infos = envs.step(np.ones((2, 1)))[4]
    assert (infos["barrier_slow"] >= 0).all()
    assert (infos["barrier_slow"] < 1).any()
    for options in ({}, {"control": "fleet", "vehicles": 2}):
        assert (
            evaluate(agents.make("full_throttle"), 1, **options, **slow).travel_time.mean
            > 400 / 21.2
        )


class Flaky:
    """A hook that counts in its memory, and can be told to fail."""

    def __init__(self, kind):
        self.kind, self.fault = kind, None

    def __call__(self, view, *arguments):
        calls = view.memory("calls")
        calls += 1
        good = {"safety_filter": 1 / calls, "observation": np.c_[calls, view.x], "reward": calls}
        return self.fault(good[self.kind]) if self.fault else good[self.kind]


FAULTS = {
    "failed: ZeroDivisionError": lambda good: 1 / 0,
    "returned NaN": lambda good: good * np.nan,
    "must return the shape": lambda good: np.zeros((len(good) + 1, 3)),
    "must return an array": lambda good: None,
}
ENVS = {
    "single": lambda **o: (gym.make("SafeMerge-v1", **o).unwrapped, lambda env: [0.5]),
    "vector": lambda **o: (
        gym.make_vec("SafeMerge-v1", 2, scenario=["light", "heavy"], **o),
        lambda env: np.full((2, 1), 0.5),
    ),
    "same step": lambda **o: (
        gym.make_vec("SafeMerge-v1", 2, autoreset_mode="SameStep", max_episode_steps=9, **o),
        lambda env: np.full((2, 1), 0.5),
    ),
    "slots": lambda **o: (
        merge_env.parallel_env(slots=2, **o),
        lambda env: dict.fromkeys(env.agents, 0.5),
    ),
}


@pytest.mark.parametrize("kind", ["safety_filter", "observation", "reward"])
@pytest.mark.parametrize("make", ENVS.values(), ids=ENVS)
def test_a_hook_that_fails_is_named_and_leaves_the_env_as_it_was(kind, make):
    hook = Flaky(kind)
    (env, act), (twin, _) = (make(**{kind: one}, length=100) for one in (hook, Flaky(kind)))
    env.reset(seed=0), twin.reset(seed=0)
    for step in range(40 if isinstance(env, gym.Env) else 80):
        message, hook.fault = list(FAULTS.items())[step % len(FAULTS)]
        if not getattr(env, "episodes", None) or not env.episodes.ended.all():
            with pytest.raises(InputError, match=rf"The {kind} Flaky\(\) {message}"):
                env.step(act(env))
        hook.fault = None
        assert data_equivalence(env.step(act(env)), twin.step(act(twin)), exact=True)


def test_an_env_with_hooks_can_be_copied_in_mid_episode():
    env = gym.make("SafeMerge-v1", observation=Flaky("observation"), action="meta").unwrapped
    env.reset(seed=0)
    env.step(3)
    assert data_equivalence(pickle.loads(pickle.dumps(env)).step(1), env.step(1), exact=True)


def test_a_space_is_found_or_given():
    def space(**options):
        return gym.make("Merge-v1", **options).observation_space

    box = gym.spaces.Box(-10, 200, (3,))
    assert space(observation=gaps) == gym.spaces.Box(-np.inf, np.inf, (3,))
    assert space(observation=gaps, observation_space=box) == box
    picture = space(observation=lambda view: np.zeros((len(view), 4, 6), np.uint8))
    assert picture == gym.spaces.Box(0, 255, (4, 6), np.uint8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reward": "wieghts"}, "Did you mean 'weights'"),
        ({"reward": {"jerks": 1}}, "Did you mean 'jerk'"),
        ({"reward": "weights:jerk=-1"}, "jerk must be at least 0"),
        ({"observation": "mine.py:seen"}, "takes the function itself"),
        ({"observation": lambda view: view.ahead().gap * np.inf}, "an infinite value"),
        ({"observation_space": gym.spaces.Box(0, 1)}, "Give both"),
        ({"safety_filter": ours, "mode": "paper"}, "mode is an option of our filter"),
        ({"safety_filter": ours, "barrier_gain": 2}, "barrier_gain is an option of our filter"),
        ({"action": gaps}, "action must be a name"),
    ],
)
def test_a_bad_hook_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        gym.make("SafeMerge-v1", **options)


def test_the_weights_price_imposed_braking_as_the_trip_measures_it():
    scene = {"ego": {"lane": "ramp", "x": 200, "v": 15}, "others": [{"x": -20, "v": 28}]}
    returns = []
    for reward in (None, {"imposed_braking": 10}, {"delay": 10}):
        env = gym.make("SafeOnRamp-v0", reward=reward)
        env.reset(seed=0, options=scene)
        steps = [env.step([0.0])]
        while not steps[-1][2]:
            steps.append(env.step([0.0]))
        returns.append(sum(step[1] for step in steps))
    assert steps[-1][4]["imposed_braking"] > 0.05
    assert returns[0] - returns[1] == pytest.approx(10 * steps[-1][4]["imposed_braking"])
    assert 0 < returns[0] - returns[2] < 10 * steps[-1][4]["travel_time"] / 2


def test_meta_actions_set_a_target_speed_that_idle_holds():
    env = gym.make("SafeMerge-v1", scenario="noiseless", action="meta")
    env.reset(options={"ego": {"v": 20}})
    assert env.action_space == gym.spaces.Discrete(5)
    for action in (3, *[1] * 120):
        env.step(action)
    assert env.unwrapped.state.v == pytest.approx(25, abs=0.05)
    assert env.unwrapped.action_masks().tolist() == [False, True, False, True, True]
    with pytest.raises(InputError, match="0, 1, 2, 3 or 4, got 5"):
        env.step(5)


@pytest.mark.parametrize("slots", [None, 3])
def test_pettingzoo_envs_take_all_the_hooks(slots):
    from pettingzoo.test import parallel_api_test

    hooks = {"safety_filter": ours, "observation": gaps, "reward": {"jerk": 1}, "action": "meta"}
    env = merge_env.parallel_env(slots=slots, vehicles=4, length=100, **hooks)
    parallel_api_test(env, 300)
    env.reset(seed=0)
    assert env.action_masks().keys() == set(env.agents)


@pytest.mark.parametrize(
    ("hooks", "cause"),
    [
        ({"observation": lambda view: np.nan_to_num(view.ahead(0).gap)}, "float32"),
        ({"reward": lambda view, info, rewards: -np.nan_to_num(view.ahead(0).gap)}, "float32"),
        ({"observation": lambda view: 100 * view.v, "observation_space": BYTE}, "uint8"),
        ({"observation": lambda view: -view.lane, "observation_space": BYTE}, "uint8"),
    ],
)
def test_a_value_is_checked_in_the_type_that_the_user_gets(hooks, cause):
    def drive():
        env = gym.make("OnRamp-v0", main_rate=0, **hooks)
        env.reset(seed=0, options={"ego": {"lane": "ramp"}})
        env.step(np.zeros(1, np.float32))

    with pytest.raises(InputError, match=f"which {cause} cannot hold"):
        drive()


def test_a_huge_value_passes_where_it_is_kept_or_clipped():
    env = gym.make(
        "OnRamp-v0",
        observation=lambda view: np.full(len(view), 1e300),
        observation_space=gym.spaces.Box(0, np.inf, (1,), np.float64),
        safety_filter=lambda view, actions: actions + 1e300,
    )
    env.reset(seed=0)
    observation, *_, info = env.step(np.zeros(1, np.float32))
    assert (observation[0], info["applied_action"][0]) == (1e300, 1)


@pytest.mark.parametrize("name", ["rss", "predictive:entry_gap=1.5"])
def test_the_masks_are_those_of_the_filter_in_use(name):
    options = {"action": "meta", "safety_filter": name, "dt": 0.5}
    envs = gym.make_vec("FreewayMerge-v0", 8, **options)
    envs.reset(seed=0)
    allowed, refused = 0, 0
    for _ in range(40):
        masks, driving = envs.action_masks()[:, 0], ~envs.episodes.ended
        before = envs.state.may_left >= 0
        infos = envs.step(np.zeros(8, int))[4]
        assert (masks == (before & (infos["refused"] == 0)))[driving].all()
        allowed, refused = allowed + masks.sum(), refused + infos["refused"].sum()
    assert min(allowed, refused) > 3

    def obedient(observations, action_masks):
        return np.where(action_masks[:, 0], 0, 1)

    result = evaluate(obedient, 2, scenario="freeway", **options)
    asking = evaluate(lambda seen: np.zeros(len(seen), int), 2, scenario="freeway", **options)
    assert result.lane_changes.mean > 0
    assert result.intervention_rate.mean < asking.intervention_rate.mean
