"""Held actions: a whole decision of each ego in one call, or its parts for Python to call."""

from numpy.typing import NDArray

from merge_env.sim.calls.ego import EPISODE, Envs, block_of, look_ahead, show_ego, step_ego
from merge_env.sim.compiler import entry_point, hot_entry_point, kernel
from merge_env.sim.holding import Held, add_up, close, follow
from merge_env.sim.records import Records
from merge_env.sim.step import Steps


@kernel
def hold_ego(e: int, envs: Envs, steps: Steps, held: Held, followers: bool) -> None:
    """All the steps of one env come in a row, so its vehicles stay in the processor's cache."""
    p, road, vehicles = envs.params[0], envs.roads[e, EPISODE], envs.vehicles[e, EPISODE]
    while not envs.ended[e]:
        follow(steps.actions, e, held, e, vehicles[road.ego_index], p)
        if held.holds[e].steps == held.terms[0].steps:
            break
        step_ego(e, envs, steps, followers)
        add_up(held, e, steps.decisions[e], steps.scores[e], p)
    close(held, e, p)


@hot_entry_point
def hold_envs(
    envs: Envs,
    steps: Steps,
    held: Held,
    observations: NDArray,
    restart: bool,
    followers: bool,
    taken: NDArray,
    start: int,
    end: int,
) -> int:
    """`step_envs` for a decision. `steps` are left with its last step."""
    stuck = 0
    for k in range(start, start + max(len(taken), end - start)):
        for e in block_of(k, start, end, taken, len(envs.ended)):
            look_ahead(e, envs.roads, envs.vehicles)
            resting = envs.ended[e]
            if not resting:
                hold_ego(e, envs, steps, held, followers)
            stuck += show_ego(e, envs, resting and restart, observations)
    return stuck


@entry_point
def follow_rows(
    params: Records,
    held: Held,
    rows: NDArray,
    vehicles: Records,
    road: NDArray,
    index: NDArray,
    out: NDArray,
) -> None:
    """For each `vehicles[road[k], index[k]]`. All that have not decided share the row −1."""
    for k, row in enumerate(rows):
        follow(out, k, held, row, vehicles[road[k], index[k]], params[0])
        held.holds[row].begun = row >= 0


@entry_point
def add_up_rows(
    params: Records, held: Held, rows: NDArray, decisions: Records, scores: Records
) -> None:
    for k, row in enumerate(rows):
        if row >= 0:
            add_up(held, row, decisions[k], scores[k], params[0])


@entry_point
def close_rows(params: Records, held: Held, rows: NDArray) -> None:
    for row in rows:
        close(held, row, params[0])
