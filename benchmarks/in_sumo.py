"""Our simulator and SUMO side by side, on the preset `onramp`. docs/sumo.md has the results.

python benchmarks/in_sumo.py                      # everything; about half an hour
python benchmarks/in_sumo.py gap_seeker humans    # some rows
"""

import argparse
import math

import numpy as np

import agents
import merge_env
from merge_env.envs.fleet import Fleet, fleet_size
from merge_env.evaluation import episode_seeds
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.compiler import entry_point
from merge_env.sim.roads.onramp.observation import OWN
from merge_env.sim.step import run_traffic
from merge_env.sumo.road import SumoRoad
from merge_env.sumo.simulator import fit_scenario

SIMULATORS = ("builtin", "sumo:Krauss", "sumo:W99")
SCENARIO = fit_scenario(merge_env.make_scenario("onramp"), "sumo")  # the same filter everywhere
SEED = 15
EPISODES = {
    "ocbf": 500,
    "gap_seeker": 2000,
    "ppo_onramp": 2000,
    "full_throttle": 2000,
    "random_switching": 2000,
}
UNFILTERED_EPISODES = 100
STREAMS = 20


def random_switching(observations):
    """Full throttle or, one time in four, full braking, drawn anew about every second.

    The draw depends on the trip and its time alone, so it is the same in every simulator.
    """
    trip = observations[:, OWN.entry_speed].astype(float)
    turn = np.floor(observations[:, OWN.elapsed_time] * 30).astype(float)
    return np.where(np.sin(1e5 * trip + turn) * 1e4 % 1 < 0.25, -1.0, 1.0)


def measure(name, simulator, episodes, **options):
    policy = random_switching if name == "random_switching" else agents.make(name, SCENARIO)
    options |= {"scenario": SCENARIO, "simulator": simulator}
    return merge_env.evaluate(policy, episodes, SEED, **options)
