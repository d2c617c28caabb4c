"""Episodes of one vehicle in baseline traffic.

Each env has two roads. The stream holds baseline traffic alone, and moves on a little between
episodes. An episode copies it and adds the ego as one more arrival. An arrival added to a Poisson
stream at a time fixed in advance is a typical vehicle of that stream (Slivnyak's theorem).
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from merge_env.sim.calls.states import store_vehicle
from merge_env.sim.compiler import entry_point, hot_entry_point, kernel, routine
from merge_env.sim.processor import claim, copy, prefetch
from merge_env.sim.randomness import subkey, uniform_pair
from merge_env.sim.records import HOT, Key, Params, Records, Road
from merge_env.sim.roads.arrivals import draw_vehicle, due_step, load_arrival
from merge_env.sim.roads.entry import (
    ENDLESS,
    admit,
    gridlocked,
    make_ego,
    next_arrival_step,
    open_road,
)
from merge_env.sim.roads.road import observe, place, rearrange
from merge_env.sim.step import Steps, run_traffic, step_road

STREAM, EPISODE = range(2)  # the second axis of `roads` and `vehicles`
BLOCK = 8  # envs that a thread takes at a time


class Envs(NamedTuple):
    """A batch of envs. The first three are the `World`'s."""

    params: Records
    replay: Records
    bounds: NDArray
    filters: Records
    roads: Records
    vehicles: Records
    ended: NDArray


@kernel
def next_episode_key(stream: Road) -> Key:
    stream.episode += 1
    return subkey(stream.key, -1 - stream.episode)  # arrivals have the indices from 0 up


@kernel
def next_start(stream: Road, replay: Records, p: Params) -> int:
    """The stream's step at which the next episode starts. A new stream warms up until then."""
    # Above the road's capacity the backlog would grow with every episode, so the stream restarts.
    if stream.step == 0 or stream.step - next_arrival_step(stream, p) > p.warmup_steps:
        open_road(stream, subkey(stream.key, -1), 0, ENDLESS, replay, p)
        return p.warmup_steps
    return stream.step + p.episode_spacing


@kernel
def fork_stream(roads: Records, vehicles: Records, key: Key, p: Params) -> None:
    """Copy the stream, with the ego about to arrive."""
    copy(roads[EPISODE], roads[STREAM])
    road = roads[EPISODE]
    for i in range(road.count):
        copy(vehicles[EPISODE, i], vehicles[STREAM, i])
    draw_vehicle(road.ego, key, p.ego_ramp_share, p)
    road.ego.time = (road.step + 0.5) * p.dt


@kernel
def open_replay(road: Road, vehicles: Records, key: Key, replay: Records, p: Params) -> None:
    """Choose a row as the ego, and start the replay one warm-up before it."""
    row = first = replay[int(uniform_pair(key, -1)[0] * p.ego_candidates)].ego_row
    start = replay[row].time - p.warmup_steps * p.dt
    while first > max(row - p.capacity, 0) and replay[first - 1].time >= start:
        first -= 1
    open_road(road, key, first, len(replay), replay, p)
    load_arrival(road.ego, row, road, replay, p)
    admit(road, vehicles, replay, p)


@routine
def start_episode(roads: Records, vehicles: Records, replay: Records, p: Params) -> bool:
    """Run the traffic until the ego has entered. False if gridlock keeps it out."""
    road = roads[EPISODE]
    if len(replay) > 0:
        open_replay(road, vehicles[EPISODE], next_episode_key(roads[STREAM]), replay, p)
    else:
        start = next_start(roads[STREAM], replay, p)
        while roads[STREAM].step < start:
            run_traffic(roads[STREAM], vehicles[STREAM], float(start), replay, p)
        fork_stream(roads, vehicles, next_episode_key(roads[STREAM]), p)
    # One lane can also be starved while the other flows.
    due = due_step(road.ego, p) if road.ego.time < math.inf else float(road.step)
    while road.ego_index < 0 and not gridlocked(road, p) and road.step - due <= p.patience:
        run_traffic(road, vehicles[EPISODE], math.inf, replay, p)
    return road.ego_index >= 0


@entry_point
def reset_envs(
    envs: Envs, chosen: NDArray, first: int, most: int, observe_all: bool, observations: NDArray
) -> int:
    """From env `first` on, start an episode in up to `most` chosen ones, and observe them or all.

    Returns the env to go on from, or −1 on gridlock.
    """
    for e in range(first, len(chosen)):
        if chosen[e]:
            if most == 0:
                return e
            most -= 1
            if not start_episode(envs.roads[e], envs.vehicles[e], envs.replay, envs.params[0]):
                return -1
        if chosen[e] or observe_all:
            road, vehicles = envs.roads[e, EPISODE], envs.vehicles[e, EPISODE]
            observe(observations[e], envs.bounds, road, vehicles, road.ego_index, envs.params[0])
    return len(chosen)


@entry_point
def place_scene(envs: Envs, scene: Records, observation: NDArray) -> None:
    """Start the first env's episode from placements, front first. Nobody else arrives."""
    p, road, vehicles = envs.params[0], envs.roads[0, EPISODE], envs.vehicles[0, EPISODE]
    open_road(road, next_episode_key(envs.roads[0, STREAM]), 0, 0, envs.replay, p)
    for i in range(len(scene)):
        place(scene[i], subkey(road.key, i), road, vehicles, p)
        if scene[i].is_ego:
            make_ego(i, road, vehicles)
            vehicles[i].wary = True
    observe(observation, envs.bounds, road, vehicles, road.ego_index, p)


@entry_point
def copy_trips(vehicles: Records, roads: Records, chosen: NDArray, trips: Records) -> None:
    for e in range(len(chosen)):
        if chosen[e]:
            copy(trips[e], vehicles[e, EPISODE, roads[e, EPISODE].ego_index].trip)


@kernel
def look_ahead(e: int, roads: Records, vehicles: Records) -> None:
    """Envs lie too far apart in memory for the processor to see which comes next."""
    if e + 2 < len(roads):
        prefetch(roads[e + 2, EPISODE], 0)
        road = roads[e + 1, EPISODE]
        prefetch(vehicles[e + 1, EPISODE, max(road.ego_index, 0)].trip, 0)
        for i in range(road.count):
            prefetch(vehicles[e + 1, EPISODE, i], HOT)


@kernel
def block_of(k: int, start: int, end: int, taken: NDArray, count: int) -> range:
    """The envs of a thread's k-th block, or none if another thread has taken it.

    Threads share the blocks through the flags in `taken`, which one thread leaves empty. Each
    begins with its own, from `start` to `end`, then helps the others from behind.
    """
    block = k if k < end else (start + end - 1 - k) % len(taken)
    free = len(taken) == 0 or claim(taken, block)
    return range(block * BLOCK, min((block + 1) * BLOCK, count) if free else 0)


@kernel
def step_ego(e: int, envs: Envs, steps: Steps, followers: bool) -> None:
    """Vehicles enter behind the ego only if they can affect it, or if `followers` asks for them."""
    p, road, vehicles = envs.params[0], envs.roads[e, EPISODE], envs.vehicles[e, EPISODE]
    ego = range(road.ego_index, road.ego_index + 1)
    envs.ended[e] = step_road(road, vehicles, ego, steps, e, p, envs.filters[0])[1]
    rearrange(road, vehicles, p)
    if followers or p.followers_matter:
        admit(road, vehicles, envs.replay, p)


@kernel
def show_ego(e: int, envs: Envs, restart: bool, observations: NDArray) -> bool:
    """Observe an env, in a new episode if it is to restart. True if that one is gridlocked."""
    p, road, vehicles = envs.params[0], envs.roads[e, EPISODE], envs.vehicles[e, EPISODE]
    if restart:
        envs.ended[e] = not start_episode(envs.roads[e], envs.vehicles[e], envs.replay, p)
    if road.ego_index >= 0:
        observe(observations[e], envs.bounds, road, vehicles, road.ego_index, p)
    return restart and envs.ended[e]


@hot_entry_point
def step_envs(
    envs: Envs,
    steps: Steps,
    observations: NDArray,
    restart: bool,
    followers: bool,
    taken: NDArray,
    start: int,
    end: int,
) -> int:
    """Step the envs; one that has ended restarts or rests. Returns how many are gridlocked."""
    stuck = 0
    for k in range(start, start + max(len(taken), end - start)):
        for e in block_of(k, start, end, taken, len(envs.ended)):
            look_ahead(e, envs.roads, envs.vehicles)
            resting = envs.ended[e]
            if not resting:
                step_ego(e, envs, steps, followers)
            stuck += show_ego(e, envs, resting and restart, observations)
    return stuck


@entry_point
def read_ego_states(envs: Envs, chosen: NDArray, states: Records) -> None:
    """Write the states of the egos of the envs with the chosen indices, one after another."""
    p = envs.params[0]
    for row, e in enumerate(chosen):
        vehicles, i = envs.vehicles[e, EPISODE], envs.roads[e, EPISODE].ego_index
        store_vehicle(states[row], vehicles, i, p)
