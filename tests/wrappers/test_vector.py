import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import merge_env
from merge_env import CorrectionPenalty, InputError, SafetyGymnasiumStep

SHORT = {"max_time": 4, "dt": 0.5, "v_max": 21}  # full throttle meets the limit, and then the end
FULL = np.ones((2, 1), np.float32)


def vector(env_id, kind, mode):
    options = {"autoreset_mode": mode}
    options = {"vector_kwargs": options} if kind == "sync" else options
    return gym.make_vec(env_id, 2, kind, **SHORT, **options)


def steps_alone(env, mode, place, count=20):
    """One value of each step, with the zero of a step in which a vector env only restarts."""
    values = []
    env.reset(seed=0)
    while len(values) < count:
        step = env.step(FULL[0])
        values.append(step[place])
        if step[-2] or step[-3]:
            env.reset()
            values += [0] * (mode is AutoresetMode.NEXT_STEP)
    return values[:count]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("version", ["v0", "v1"])
@pytest.mark.parametrize(
    ("wrap", "name", "place"),
    [
        (lambda env: CorrectionPenalty(env, price=3), "SafeMerge", 1),
        (SafetyGymnasiumStep, "Merge", 2),
    ],
)
def test_round_a_vector_env_a_wrapper_gives_what_it_gives_round_one(
    wrap, name, place, version, kind, mode
):
    env_id = f"{name}-{version}"
    expected = steps_alone(copy.deepcopy(wrap(gym.make(env_id, **SHORT))), mode, place)
    envs = wrap(vector(env_id, kind, mode))
    envs.reset(seed=0)
    assert abs(expected[7]) >= 1  # the last step of an episode counts too
    assert [envs.step(FULL)[place][0] for _ in expected] == pytest.approx(expected)


def test_a_vector_env_without_a_filter_is_named():
    envs = CorrectionPenalty(gym.make_vec("Merge-v1", 2))
    envs.reset(seed=0)
    with pytest.raises(InputError, match="needs a filter"):
        envs.step(FULL)


@pytest.mark.parametrize(
    "wrap",
    [
        merge_env.SafeIntervalActions,
        merge_env.AdaptiveBarriers,
        merge_env.OCBFSafetyFilter,
        merge_env.RecordEpisodes,
        lambda env: merge_env.BarrierFilter(env, None),
    ],
)
def test_the_wrappers_of_one_env_refuse_a_vector_env(wrap):
    with pytest.raises(InputError, match="MergeVectorEnv"):
        wrap(gym.make_vec("Merge-v1", 2))


@pytest.mark.parametrize("wrap", [CorrectionPenalty, SafetyGymnasiumStep])
def test_another_librarys_batch_is_refused_with_advice(wrap):
    with pytest.raises(InputError, match="Wrap each of its envs"):
        wrap(merge_env.make_sb3_env(num_envs=2))
