"""The figures of docs/results/traffic.md that need real data, which you must get yourself.

    python benchmarks/real_recordings.py merges "DR_DEU_Merging_MT/vehicle_tracks_00*.csv"
    python benchmarks/real_recordings.py following testSet.mat

The first takes the files of one site of the INTERACTION data set. The second takes the NGSIM
car-following events of Zhu et al. (2020), from github.com/MeixinZhu/Velocity_control.
"""

import argparse
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

import agents
from merge_env import Drivers, Scenario, evaluate, make_scenario
from merge_env.backends.replay.simulator import Recorded
from merge_env.backends.replay.site import car_merges, lay_road
from merge_env.readers.trajectories.reader import load_recording
from merge_env.readers.trajectories.table import merge_rows
from merge_env.sim.steering import FREE
from merge_env.traffic.fit import Events, distance_errors, fit_following

# The middle of the lane that goes on, read from the site's map.
CENTRE_LINE = [(1013, 1002.9), (995, 1004.2), (978, 1005.45), (960, 1005.2), (940, 1004.8)]
CENTRE_LINE += [(922, 1005.7), (903, 1007.2), (888, 1008.4)]
TOWN = {"v_max": 14, "entry_speed": (5, 10)}
AGENTS = ("human", "ocbf", "gap_seeker", "ppo_freeway", "full_throttle", "hostile", "random")


class Repeat(NamedTuple):
    error: float  # the greatest from the file's positions, in m
    is_granted: bool  # the filter would have granted the lane change as it began
    collided: bool


def repeat(scenario: Scenario, number: int) -> Repeat:
    """Give the env without a filter the recorded driver's actions, with no feedback."""
    simulator, positions, is_granted = Recorded(f"recorded:{number}"), [], None
    with gym.make("FreewayMerge-v0", scenario=scenario, simulator=simulator) as env:
        env.reset(seed=0)
        for action in simulator.recorded_actions(scenario, 0):
            if action[1] and is_granted is None:
                is_granted = env.unwrapped.state.may_left == FREE
            *_, terminated, truncated, info = env.step(action.astype(np.float32))
            positions.append(env.unwrapped.state.x)
            if terminated or truncated:
                break
    t = load_recording(scenario.trajectories)
    step, shift = t.frame - t.frame.min(), lay_road(t, scenario)[1]
    step = step - simulator.site(scenario).seats["start"][0] - 1
    during = (step >= 0) & (step < len(positions))
    errors = (
        abs(t.x[rows] + shift - np.take(positions, step[rows])).max()
        for vehicle in t.id[car_merges(t)]
        if len(rows := np.flatnonzero(during & (t.id == vehicle))) and step[rows[0]] == 0
    )
    return Repeat(min(errors), bool(is_granted), bool(info["collision"]))


def repeat_all(scenario: Scenario, **fields: Any) -> list[Repeat]:
    scenario = Recorded().fit(make_scenario(scenario, accel_noise=0, **fields))
    return [repeat(scenario, k) for k in range(len(Recorded().site(scenario).seats))]


def merges(files: str, names: list[str], episodes: int) -> None:
    recording = {"file": files, "centre_line": CENTRE_LINE, "lane_width": 2.8}
    scenario = Recorded().fit(make_scenario("freeway", trajectories=recording, **TOWN))
    t, seats = load_recording(scenario.trajectories), Recorded().site(scenario).seats
    count = len(np.unique(t.id[merge_rows(t)]))
    print(f"{len(seats)} episodes of {count} merges; {seats['is_whole'].sum()} are recorded whole")
    errors, granted, collided = np.array(repeat_all(scenario)).T
    print(f"recorded controls: within {errors.max():.2f} m, {collided.sum():.0f} collisions")
    print(f"granted as the change begins: {granted.mean():.0%} of {len(granted)}")
    _, granted, _ = np.array(repeat_all(scenario, lane_change_time=scenario.dt)).T
    print(f"granted at the marking: {granted.mean():.0%} of {len(granted)}")
    metrics = ("travel_time", "stop_rate", "timeout_rate", "collision_rate", "at_fault_rate")
    for name in names:
        result = evaluate(agents.make(name, scenario), episodes, scenario=scenario)
        figures = (f"{metric} {getattr(result, metric).mean:.4g}" for metric in metrics)
        print(f"{name}: objective {result.objective.mean:.1f}", *figures, sep=", ", flush=True)


def following(path: str) -> None:
    """Fit to the first half of the events, and drive the second half."""
    [cells] = (value for name, value in loadmat(path).items() if not name.startswith("__"))
    events: list[NDArray[Any]] = [event[:, [0, 1, 3]] for event in cells.ravel()]
    seen, unseen = (Events.of(half, 0.1) for half in (events[:200], events[200:]))
    scenario = make_scenario("freeway")
    traits = fit_following(seen, scenario)
    fitted = distance_errors(unseen, scenario, Drivers.named("freeway", **traits))
    print(f"fitted {traits}\non {len(fitted)} other events: {fitted.mean():.2f} m")
    for name in ("freeway", "classic"):
        errors = distance_errors(unseen, scenario, Drivers.named(name))
        gain, margin = np.mean(errors - fitted), 1.96 * np.std(errors - fitted) / len(errors) ** 0.5
        print(f"{name}: {errors.mean():.2f} m, which is {gain:.2f} ± {margin:.2f} m more")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", choices=["merges", "following"])
    parser.add_argument("path")
    parser.add_argument("--agents", nargs="*", default=AGENTS)
    parser.add_argument("--episodes", type=int, default=2000)
    arguments = parser.parse_args()
    if arguments.data == "merges":
        merges(arguments.path, arguments.agents, arguments.episodes)
    else:
        following(arguments.path)
