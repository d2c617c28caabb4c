import gymnasium as gym
import numpy as np
import pytest

import agents
from merge_env import evaluate, make_scenario
from merge_env.conditions import plan_conditions


def first_trips(policy, count=400, **fields):
    """Each env's first trip: whether the conditions held all the way, and whether it was safe."""
    envs = gym.make_vec("Merge-v0", num_envs=count, **fields)
    observations, _ = envs.reset(seed=0)
    running, held, safe = np.ones((3, count), bool)
    while running.any():
        held &= plan_conditions(observations, make_scenario(**fields)).met | ~running
        observations, _, terminated, truncated, info = envs.step(policy(observations))
        safe &= (info["cost"] == 0) | ~running
        running &= ~(terminated | truncated)
    return held, safe


def test_while_the_conditions_hold_the_plan_needs_no_filter():
    held, safe = first_trips(agents.make("oc_or_ocbf", "noiseless"), scenario="noiseless")
    assert held.sum() > 30
    assert safe[held].all()
    assert not safe[~held].all()


@pytest.mark.parametrize(("head_start", "twin"), [(6, "oc"), (0.5, "ocbf")])
def test_it_is_oc_far_behind_another_vehicle_and_ocbf_close_behind(head_start, twin):
    arrivals = {"time": [0, head_start], "lane": ["main", "ramp"], "speed": [17, 17]}
    objectives = {
        name: evaluate(agents.make(name), 1, arrivals=arrivals, ego_lane="ramp").objective.mean
        for name in ("oc", "ocbf", "oc_or_ocbf")
    }
    assert objectives["oc"] != objectives["ocbf"]
    assert objectives["oc_or_ocbf"] == objectives[twin]


def test_it_takes_on_the_scenario_of_an_evaluation():
    s = make_scenario(alpha=0.1, length=250)
    adapted, built = (evaluate(agents.make("oc_or_ocbf", one), 20, scenario=s) for one in (None, s))
    assert adapted.objective == built.objective
