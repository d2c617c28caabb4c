"""How the freeway, the hooks and their users' functions are measured."""

import gymnasium as gym
import numpy as np
from measures import METRICS, ONRAMP_METRICS, actions, digest, estimates, trip

import agents
import merge_env

FREEWAY = "SafeFreewayMerge-v0"
FREEWAY_METRICS = (
    *(*METRICS, *ONRAMP_METRICS, "completed_time", "starved_rate", "at_fault_rate", "close_rate"),
    *("hard_braking_rate", "intervention_size", "lane_changes", "delay", "throughput"),
)
OWN = ("x", "v", "u", "length", "lane", "from_lane", "lateral", "signal")
OTHERS = (*OWN, "present", "human", "gap", "age")


def evaluation(agent="ocbf", episodes=4, scenario="freeway", **options):
    result = merge_env.evaluate(agents.make(agent), episodes, 8, scenario=scenario, **options)
    extremes = ("objective_median", "objective_p95", "least_time_to_collision", "vehicles")
    figures = estimates(result, FREEWAY_METRICS)
    if result.control == "fleet":
        figures |= {k: estimates(result.kind(k), ["delay"]) for k in ("human", "automated")}
    return figures | {name: getattr(result, name) for name in extremes}


def registered(env_id):
    spec = gym.spec(env_id)
    return [spec.entry_point, spec.vector_entry_point, spec.kwargs]


def filter_functions(scenario):
    """The filter's functions on the states and the observations of whole trips."""
    envs, figures = gym.make_vec(FREEWAY, num_envs=2, scenario=scenario), []
    envs.reset(seed=10)
    for step in range(240):
        proposed = actions(envs.single_action_space, step, 2)
        observations = envs.step(proposed)[0]
        for given in (envs.unwrapped.state, observations) if step % 8 == 0 else ():
            safe = merge_env.in_safe_set(given, scenario=scenario)
            low, high = merge_env.safe_interval(given, scenario=scenario)
            applied = merge_env.safe_action(given, proposed, scenario=scenario)
            figures += np.column_stack([safe, low, high, applied]).tolist()
    return digest(figures)


def lane_changes():
    """Whether a change is granted, as a car in that lane goes from far behind to far ahead."""
    state = merge_env.State(x=200, v=22, dead_end=400)
    others = {"x": np.arange(100.0, 300.0, 10)[:, None], "v": 26}
    return [merge_env.may_change(state, others, may_borrow=borrow) for borrow in (True, False)]


def trajectories(policy="ocbf", **options):
    table = merge_env.record_trajectories(policy, 20, 3, interval=0.5, **options)
    return table_figures(table)


def table_figures(table):
    columns = {name: digest(column) for name, column in table.columns().items()}
    return columns | {"size": [len(table), table.dt, table.duration, table.main_lanes]}


def observed(observation):
    """A trip with a built-in observation, whose many cells are digested once more."""
    env = gym.make(FREEWAY, observation=observation, scenario="freeway_dense")
    cells, space = np.array(trip(env, 3)["observations"]), env.observation_space
    sides = [digest(np.moveaxis(cells, axis, 0).ravel()) for axis in range(cells.ndim)]
    return [space.shape, str(space.dtype), digest(space.low.ravel()), space.high.max(), sides]


def rewarded(reward):
    return trip(gym.make(FREEWAY, reward=reward, scenario="freeway_dense"), 3)["reward, x, v"]


def masks():
    env = gym.make(FREEWAY, action="meta", scenario="freeway_dense")
    env.reset(seed=3)
    allowed, flags = [], [False]
    while not any(flags):
        allowed.append(env.unwrapped.action_masks())
        flags = env.step(actions(env.action_space, len(allowed))[0])[2:4]
    return digest(allowed)


def keep_distance(view, proposed):
    lane = view.lane + np.sign(proposed[:, 1]).astype(int)
    proposed[(view.ahead().gap < view.v) | (view.to_lane_end < 3 * view.v), 0] = -1
    proposed[(view.ahead(lane).gap < 10) | (view.behind(lane).gap < 10), 1] = 0
    return proposed


def built_in_filter(view, proposed):
    return merge_env.safe_action(view.state, proposed, scenario=view.scenario)


def speed_and_gap(view):
    return np.column_stack([view.v / 30, view.ahead().gap.clip(max=200) / 200])


def self_reliant(view, info, rewards):
    return rewards - 0.125 * info["intervened"] - view.u**2 / 64


USERS_HOOKS = {"safety_filter": keep_distance, "observation": speed_and_gap, "reward": self_reliant}


def view_members(env_id, **options):
    """All that a view tells a hook during a trip."""
    seen = []

    def look(view, info, rewards):
        calls = view.memory("calls")
        calls += 1
        members = {name: getattr(view, name) for name in (*OWN, "time", "to_lane_end", "lanes")}
        members |= {"len": len(view), "memory": calls.copy(), "may_enter": view.may_enter(0)}
        members |= {"so_far": view.so_far("energy"), "observations": view.observations[:, :8]}
        members["state"] = [view.state.x, view.state.leader_x, view.state.leader_v]
        near = {"ahead": view.ahead(), "behind": view.behind(0), "nearest": view.nearest(2)}
        for side, others in near.items():
            members |= {f"{side}.{name}": getattr(others, name) for name in OTHERS}
        seen.append(members)
        return rewards

    trip(gym.make(env_id, reward=look, **options), 3)
    return {name: digest([members[name] for members in seen]) for name in seen[0]}
