"""How the figures of a release's cases are measured, through the public interface alone."""

import gymnasium as gym
import numpy as np

import agents
import merge_env
from merge_env import conditions

REPLAY = {
    "time": [0, 0.5, 2.4, 3, 5.1, 5.1, 9, 30],
    "lane": [0, 1, 1, 0, 0, 1, 0, 1],
    "speed": [20, 15, 18, 17, 19, 16, 12, 20],
}
SCENES = {
    "following": {"ego": {"x": 100, "v": 20}, "others": [{"x": 138, "v": 20}]},
    "too close": {
        "ego": {"lane": "ramp", "x": 398, "v": 20},
        "others": [{"lane": "main", "x": 410, "v": 20}],
    },
    "collision": {"ego": {"x": 100, "v": 28}, "others": [{"x": 110, "v": 2}]},
}
METRICS = (
    *("objective", "travel_time", "energy", "fuel", "jerk", "entry_delay", "violation_rate"),
    *("merge_rate", "collision_rate", "timeout_rate", "intervention_rate", "infeasible_rate"),
)
ONRAMP_METRICS = ("imposed_braking", "stop_rate", "cut_ins", "excused_rate", "breach_rate")
EXACT, SOLVED = 1e-9, 1e-4  # the second is for float32 BLAS and for iterative solvers


def actions(space, step, count=1):
    """Mostly throttle and the left lane, with spells of braking. Each value is exact in float32."""

    def in_turn(values, steps):
        return [values[(step // steps + k) % len(values)] for k in range(count)]

    if isinstance(space, gym.spaces.Discrete):
        return np.array(in_turn([3, 0, 1, 3, 0, 4, 2], 9))
    columns = [in_turn([1, 0.5, 0.75, -0.5, 1, 0.25], 7), in_turn([-1, 0, -1, -1, 1], 25)]
    return np.float32(columns[: space.shape[0]]).T


def digest(series):
    """For each column, a mean in which later rows weigh more, so that the order counts."""
    series = np.nan_to_num(np.array(series, float), posinf=1e3, neginf=-1e3)
    return np.average(series, axis=0, weights=np.arange(len(series)) + len(series)).tolist()


def digest_infos(infos):
    """By key: in how many infos it stands, and its values."""
    figures = {"keys": sorted({key for info in infos for key in info})}
    for key in figures["keys"]:
        values = [info[key] for info in infos if key in info]
        if isinstance(values[0], dict):
            figures[key] = digest_infos(values)
        elif np.asarray(values[0]).dtype.kind in "UO":
            figures[key] = [str(value) for value in np.ravel(values) if value]
        else:
            figures[key] = [len(values), digest(values)]
    return figures


def vehicles(env):
    return {name: digest(env.unwrapped.vehicles[name]) for name in ("id", "x", "v", "u")}


def trip(env, seed=None, options=None):
    observation, first = env.reset(seed=seed, options=options)
    observations, steps, infos, flags = [observation], [], [], [False]
    while not any(flags):
        observation, reward, *flags, info = env.step(actions(env.action_space, len(steps))[0])
        observations.append(observation)
        steps.append([reward, env.unwrapped.state.x, env.unwrapped.state.v])
        infos.append(info)
    return {
        "end": [len(steps), *flags, env.unwrapped.ego_id],
        "observations": digest(observations),
        "reward, x, v": digest(steps),
        "reset": digest_infos([first]),
        "infos": digest_infos(infos),
        "vehicles": vehicles(env),
    }


def single(env_id="SafeMerge-v0", scene=None, **options):
    return trip(gym.make(env_id, **options), 3, scene)


def second_episode():
    env = gym.make("SafeMerge-v0")
    trip(env, 1)
    return trip(env)


def wrapped(scenario="heavy", **options):
    return trip(merge_env.OCBFSafetyFilter(gym.make("Merge-v0", scenario=scenario), **options), 4)


def own_barrier():
    from merge_env.barriers import v
    from merge_env.control import Barrier

    return single(barriers=[Barrier(v <= 22, "slow")], length=150)


def six_values():
    env = merge_env.SafetyGymnasiumStep(gym.make("Merge-v0"))
    env.reset(options=SCENES["too close"], seed=0)
    return env.step([1.0])[1:5]


def spaces(**options):
    env = gym.make("Merge-v0", **options)
    boxes = env.observation_space, env.action_space
    return [[box.low, box.high, str(box.dtype)] for box in boxes]


def vector(env_id, **options):
    envs = gym.make_vec(env_id, num_envs=2, **options)
    observations, first = envs.reset(seed=5)
    steps = [envs.step(actions(envs.single_action_space, step, 2)) for step in range(420)]
    *columns, infos = zip(*steps, strict=True)
    again, _ = envs.reset(options={"reset_mask": np.array([False, True])})
    return {
        "starts": digest([*observations, *again]),
        "steps": [digest(column) for column in columns],
        "reset": digest_infos([first]),
        "infos": digest_infos(infos),
    }


def sb3(env_id, scenario="heavy"):
    envs = merge_env.make_sb3_env(env_id, num_envs=2, seed=6, scenario=scenario)
    first = envs.reset()
    steps = [envs.step(actions(envs.action_space, step, 2)) for step in range(420)]
    *columns, infos = zip(*steps, strict=True)
    infos = [info for pair in infos for info in pair]
    for info in infos:
        info.get("episode", {}).pop("t", None)  # the wall clock
    return [digest(first), [digest(column) for column in columns], digest_infos(infos)]


def pettingzoo(**options):
    env = merge_env.parallel_env(**options)
    _, first = env.reset(seed=7)
    names, columns, step = {}, [[], [], [], [], []], 0
    while env.agents:
        chosen = actions(env.action_space(env.agents[0]), step, len(env.agents))
        results = env.step(dict(zip(env.agents, chosen, strict=True)))
        for column, result in zip(columns, results, strict=True):
            column += result.values()
        names |= dict.fromkeys(env.agents, step := step + 1)
    return {
        "last steps": list(names.items()),
        "steps": [digest(column) for column in columns[:4]],
        "reset": digest_infos(list(first.values())),
        "infos": digest_infos(columns[4]),
    }


def estimates(metrics, names=METRICS):
    return {name: [getattr(metrics, name).mean, getattr(metrics, name).high] for name in names}


def evaluation(agent="ocbf", episodes=6, agent_options=None, **options):
    result = merge_env.evaluate(agents.make(agent, **agent_options or {}), episodes, 8, **options)
    deepest = [result.deepest_violation, result.deepest_speeding]
    return estimates(result) | {"deepest": deepest, "vehicles": result.vehicles}


def costs(agent, episodes, **options):
    """Without the counts of steps, which a last digit can tip."""
    figures = evaluation(agent, episodes, **options)
    return {name: figures[name][0] for name in ("objective", "travel_time", "merge_rate")}


def comparison():
    ocbf = merge_env.evaluate("ocbf", 12, 9)
    mine = merge_env.evaluate(lambda observations: 0.875 - observations[:, [1]], 12, 9)
    return {
        "seeds": [str(seed) for seed in mine.seeds],
        "minus": estimates(mine.minus(ocbf)),
        "ramp": estimates(mine.lane("ramp")),
        "energy": mine.per_episode("energy"),
    }


def on_the_ramp(agent, episodes=6, **options):
    result = merge_env.evaluate(agents.make(agent), episodes, 8, **options)
    return estimates(result, METRICS + ONRAMP_METRICS) | {"vehicles": result.vehicles}


def columns(scenario):
    env = gym.make("Merge-v1", scenario=scenario)
    return [list(env.unwrapped.observation_columns), spaces(scenario=scenario)]


def learning_wrapper(name, env_id="SafeMerge-v1"):
    return trip(getattr(merge_env, name)(gym.make(env_id)), 4)


def filter_from_outside(scenario):
    """The filter's functions on an env's states and on its observations."""
    envs = gym.make_vec("Merge-v1", num_envs=4, scenario=scenario)
    envs.reset(seed=10)
    for _ in range(90):
        observations = envs.step(np.full((4, 1), 0.125))[0]
    return [
        [
            merge_env.in_safe_set(given, scenario=scenario),
            merge_env.safe_interval(given, scenario=scenario),
            merge_env.safe_action(given, np.ones((4, 1)), scenario=scenario),
        ]
        for given in (envs.unwrapped.state, observations)
    ]


def filter_functions(**options):
    envs = gym.make_vec("Merge-v0", num_envs=6)
    envs.reset(seed=10)
    for _ in range(40):
        observations = envs.step(np.full((6, 1), 0.5))[0]
    state = merge_env.State(x=100, v=20, leader_x=138, leader_v=20)
    return [
        [
            merge_env.in_safe_set(given),
            merge_env.safe_interval(given, **options),
            merge_env.safe_action(given, proposed, **options),
        ]
        for given, proposed in ((state, [1.0]), (observations, np.ones((6, 1))))
    ]


def plan(**options):
    plan, times = merge_env.optimal_plan(entry_speed=20, length=400, **options), [0, 5, 30]
    curves = [curve(times) for curve in (plan.position, plan.speed, plan.control)]
    return [plan.duration, plan.final_speed, plan.energy, plan.arc_time, curves]


def theorems():
    observations, _ = gym.make_vec("Merge-v0", num_envs=40).reset(seed=11)
    met = conditions.plan_conditions(observations, "default")
    names = ("headway", "merge", "speed", "on_plan", "met")
    longest = conditions.max_length(entry_speed=20, scenario="default")
    return {name: digest(getattr(met, name)) for name in names} | {"max_length": longest}


def general_method():
    import sympy as sp

    from merge_env.control import OCBF, Barrier, LinearFeedback, LinearPlan, System

    x, v, u = sp.symbols("x v u")
    cart = System({x: v, v: u}, inputs={u: (-3, 3)})
    plan = LinearPlan(cart, start=[0, 0], goal={x: 10, v: 0}, beta=0.2)
    walls = [Barrier(x <= 8, "wall", penalty=2), v <= 1.5]
    controller = OCBF(cart, plan, walls, feedback=LinearFeedback({x: 1, v: 2}))
    states = [plan.state(0)]
    for t in np.arange(0, 8, 0.1):
        states.append(cart.step(states[-1], controller(t, states[-1]).control, dt=0.1))
    return [plan.duration, plan.cost, digest(states)]
