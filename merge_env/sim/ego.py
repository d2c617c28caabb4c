"""Episodes of one vehicle in baseline traffic.

Each env has two roads. The stream holds baseline traffic alone, and moves on a little between
episodes. An episode copies it and adds the ego as one more arrival. An arrival added to a Poisson
stream at a time fixed in advance is a typical vehicle of that stream (Slivnyak's theorem).
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from merge_env.sim.compiler import entry_point, kernel, routine, threaded_entry_point
from merge_env.sim.observation import observe
from merge_env.sim.processor import claim, prefetch
from merge_env.sim.queue import (
    ENDLESS,
    admit,
    gridlocked,
    join,
    line_up,
    next_arrival_step,
    open_road,
    retire,
)
from merge_env.sim.randomness import subkey, uniform_pair
from merge_env.sim.records import DRIVING, Decision, Filter, Key, Params, Records, Road, Score
from merge_env.sim.roads.arrivals import draw_vehicle, load_arrival
from merge_env.sim.scoring import score_step
from merge_env.sim.traffic import command, move_all, run_baseline

STREAM, EPISODE = range(2)  # the second axis of `roads` and `vehicles`
_BLOCK = 8  # envs that a thread takes at a time


@kernel
def ego_index(road: Road, vehicles: Records) -> int:
    return road.ego_id - vehicles[0].id


@kernel
def next_episode_key(stream: Road) -> Key:
    stream.episode += 1
    return subkey(stream.key, -1 - stream.episode)  # arrivals have the indices from 0 up


@kernel
def advance_stream(stream: Road, vehicles: Records, replay: Records, p: Params) -> None:
    """Move the stream on to the next episode's start, warming it up if it is new."""
    until = stream.step + p.episode_spacing
    # Above the road's capacity the backlog would grow with every episode, so the stream restarts.
    if stream.step == 0 or stream.step - next_arrival_step(stream, p) > p.warmup_steps:
        open_road(stream, subkey(stream.key, -1), 0, ENDLESS, replay, p)
        until = p.warmup_steps
    while stream.step < until:
        run_baseline(stream, vehicles, float(until), replay, p)


@kernel
def fork_stream(roads: Records, vehicles: Records, key: Key, p: Params) -> None:
    """Copy the stream, with the ego about to arrive."""
    roads[EPISODE] = roads[STREAM]
    road = roads[EPISODE]
    for i in range(road.count):
        vehicles[EPISODE, i] = vehicles[STREAM, i]
    draw_vehicle(road.ego, key, p.ego_ramp_share, p)
    road.ego.time = (road.step + 0.5) * p.dt


@kernel
def open_replay(road: Road, vehicles: Records, key: Key, replay: Records, p: Params) -> None:
    """Choose a row as the ego, and start the replay one warm-up before it."""
    row = first = replay[int(uniform_pair(key, -1)[0] * p.ego_candidates)].ego_row
    start = replay[row].time - p.warmup_steps * p.dt
    while first > max(row - len(vehicles), 0) and replay[first - 1].time >= start:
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
        advance_stream(roads[STREAM], vehicles[STREAM], replay, p)
        fork_stream(roads, vehicles, next_episode_key(roads[STREAM]), p)
    while road.ego_id < 0 and not gridlocked(road, p):
        run_baseline(road, vehicles[EPISODE], math.inf, replay, p)
    return road.ego_id >= 0


@kernel
def step_episode(
    decision: Decision,
    score: Score,
    action: float,
    road: Road,
    vehicles: Records,
    p: Params,
    f: Filter,
) -> None:
    ego = ego_index(road, vehicles)
    command(decision, action, vehicles, ego, p, f)
    move_all(road, vehicles, p)
    score_step(score, vehicles, ego, p)
    retire(road, vehicles, p)


@kernel
def observe_ego(out: NDArray, bounds: NDArray, road: Road, vehicles: Records, p: Params) -> None:
    observe(out, bounds, road, vehicles, ego_index(road, vehicles), p)


@entry_point
def reset_envs(
    params: Records,
    replay: Records,
    bounds: NDArray,
    roads: Records,
    vehicles: Records,
    chosen: NDArray,
    observe_all: bool,
    observations: NDArray,
) -> int:
    """Start an episode in each chosen env, and observe it or all. Returns how many are stuck."""
    p, stuck = params[0], 0
    for e in range(len(roads)):
        if chosen[e] and not start_episode(roads[e], vehicles[e], replay, p):
            stuck += 1
        elif chosen[e] or observe_all:
            observe_ego(observations[e], bounds, roads[e, EPISODE], vehicles[e, EPISODE], p)
    return stuck


@entry_point
def place_scene(
    params: Records,
    replay: Records,
    bounds: NDArray,
    roads: Records,
    vehicles: Records,
    scene: Records,
    observation: NDArray,
) -> None:
    """Start the first env's episode from placements in queue order. Nobody else arrives."""
    p, road, queue = params[0], roads[0, EPISODE], vehicles[0, EPISODE]
    open_road(road, next_episode_key(roads[0, STREAM]), 0, 0, replay, p)
    for i in range(len(scene)):
        line_up(road, queue, scene[i].lane, scene[i].x, scene[i].v)
        join(road, queue, subkey(road.key, i), 0.0, p)
        if scene[i].is_ego:
            road.ego_id, queue[i].driven = i, True
    observe_ego(observation, bounds, road, queue, p)


@entry_point
def step_one(
    params: Records,
    filters: Records,
    replay: Records,
    bounds: NDArray,
    roads: Records,
    vehicles: Records,
    action: float,
    observation: NDArray,
    decisions: Records,
    scores: Records,
) -> None:
    """Step the first env, with the traffic that enters behind the ego."""
    p, road, queue = params[0], roads[0, EPISODE], vehicles[0, EPISODE]
    step_episode(decisions[0], scores[0], action, road, queue, p, filters[0])
    admit(road, queue, replay, p)
    observe_ego(observation, bounds, road, queue, p)


@entry_point
def copy_trips(roads: Records, vehicles: Records, chosen: NDArray, trips: Records) -> None:
    for e in range(len(roads)):
        if chosen[e]:
            trips[e] = vehicles[e, EPISODE, ego_index(roads[e, EPISODE], vehicles[e, EPISODE])].trip


@kernel
def look_ahead(e: int, roads: Records, vehicles: Records) -> None:
    """Envs lie too far apart in memory for the processor to see which comes next."""
    if e + 2 < len(roads):
        prefetch(roads[e + 2, EPISODE])
        for i in range(roads[e + 1, EPISODE].count):
            prefetch(vehicles[e + 1, EPISODE, i])


@routine
def step_range(first: int, end: int, restart: bool, arrays: tuple[NDArray, ...]) -> int:
    """Step some envs; one that has ended restarts or rests. Returns how many are gridlocked.

    Nothing behind the ego can affect it, so no vehicle enters during an episode.
    """
    params, filters, replay, bounds, roads, vehicles, ended, actions = arrays[:8]
    observations, decisions, scores = arrays[8:]
    p, stuck = params[0], 0
    for e in range(first, min(end, len(roads))):
        look_ahead(e, roads, vehicles)
        road, queue = roads[e, EPISODE], vehicles[e, EPISODE]
        if not ended[e]:
            step_episode(decisions[e], scores[e], actions[e], road, queue, p, filters[0])
            ended[e] = scores[e].outcome != DRIVING
        elif restart:
            ended[e] = not start_episode(roads[e], vehicles[e], replay, p)
            stuck += ended[e]
        if road.ego_id >= 0:
            observe_ego(observations[e], bounds, road, queue, p)
    return stuck


@entry_point
def step_envs(count: int, restart: bool, *arrays: NDArray) -> int:
    return step_range(0, count, restart, arrays)


@threaded_entry_point
def step_envs_on_threads(threads: int, count: int, restart: bool, *arrays: NDArray) -> int:
    """Each thread steps its own share, which is in its cache, then helps others from behind."""
    blocks = (count + _BLOCK - 1) // _BLOCK
    taken, stuck = np.zeros(blocks, np.int64), 0
    for thread in numba.prange(threads):
        start, end = int(thread) * blocks // threads, int(thread + 1) * blocks // threads
        for k in range(start, start + blocks):
            block = k if k < end else (start + end - 1 - k) % blocks
            if claim(taken, block):
                stuck += step_range(block * _BLOCK, (block + 1) * _BLOCK, restart, arrays)
    return stuck
