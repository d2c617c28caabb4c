import gymnasium as gym
import numpy as np
import pytest

import merge_env
from merge_env.barriers import leader_x, x
from merge_env.control import Barrier

SHORT = {"length": 120, "dt": 0.2, "max_time": 12, "scenario": "heavy"}
OWN = [Barrier(leader_x - x >= 40, name="room")]
ENVS = {
    "plain": lambda v: gym.make(f"Merge-{v}", **SHORT),
    "safe": lambda v: gym.make(f"SafeMerge-{v}", **SHORT),
    "off": lambda v: gym.make(f"SafeMerge-{v}", mode=None, **SHORT),
    "wrapped": lambda v: merge_env.OCBFSafetyFilter(gym.make(f"Merge-{v}", **SHORT)),
    "own barrier": lambda v: gym.make(f"SafeMerge-{v}", barriers=OWN, **SHORT),
}


def layout(info):
    return {key: (value.dtype, value.shape) for key, value in info.items()}


@pytest.mark.parametrize("name", ENVS)
def test_v1_drives_as_v0_and_reports_the_same_under_keys_that_never_change(name):
    old, new = ENVS[name]("v0"), ENVS[name]("v1")
    expected, outcomes = layout(new.reset(seed=0)[1]), set()
    assert all(dtype.kind == "f" for dtype, _ in expected.values())
    for seed, action in enumerate([1.0, -1.0, 0.3]):
        (before, _), (observation, info) = old.reset(seed=seed), new.reset(seed=seed)
        assert np.array_equal(before, observation)
        assert layout(info) == expected
        told = {}
        while "outcome" not in told:
            (*theirs, told), (*ours, info) = old.step([action]), new.step([action])
            rounding = 1e-6 * (name == "own barrier")  # SymPy may order a sum differently
            assert np.hstack(ours) == pytest.approx(np.hstack(theirs), abs=rounding, rel=0)
            assert layout(info) == expected
            same = {f"barrier_{key}": value for key, value in told.get("barriers", {}).items()}
            same |= {key: told[key] for key in told.keys() - {"barriers", "outcome"}}
            same |= {told["outcome"]: 1} if "outcome" in told else {}
            blank = {key: np.inf if key == "barrier_room" else 0 for key in info}
            assert info.keys() >= same.keys()
            for key, value in (blank | same).items():
                assert info[key] == pytest.approx(value * 1.0, abs=rounding, rel=0), key
        outcomes.add(told["outcome"])
    new.reset(options={"ego": {}})
    assert layout(new.step([0])[4]) == expected  # also on an empty road
    assert outcomes >= {"merged", "timeout"}


@pytest.mark.parametrize("name", ["safe", "wrapped"])
def test_the_reset_says_whether_a_scene_is_safe(name):
    env = ENVS[name]("v1")
    for gap, safe in [(2, 0), (90, 1)]:
        scene = {"ego": {"x": 10, "v": 20}, "others": [{"x": 10 + gap, "v": 20}]}
        assert env.reset(options=scene)[1]["in_safe_set"] == safe
