"""Speed beside the peers, as ratios from one run.

    pip install highway-env
    python benchmarks/speed.py [--scenario freeway] [--against CHECKOUT] [NAME ...]

Our side is SafeMerge-v1 with the guaranteed filter, noise, traffic and resets. The cases v1_* set
-v1 against -v0, and default_* the scenario against the default one. Each side is a function that
does a piece of work and returns its amount. The two take turns, and each rate is the median over
the rounds, in CPU time but for `threads`. With --against, the peer is our side as another checkout
of merge-env runs it.
"""

import argparse
import itertools
import os
import runpy
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")

import gymnasium as gym
import numpy as np

import merge_env

ENVS = 1024
STATES = 8192
OURS = "SafeMerge-v1"
OPTIONS = {"scenario": "default"}
EXAMPLE = str(Path(__file__).parents[1] / "examples" / "my_filter.py")
DRIVERS = str(Path(EXAMPLE).with_name("my_drivers.py"))
SETTLING = 400  # steps, after which the envs' episodes are no longer in step


def timed(work, clock=time.process_time):
    """Make a side from a function with nothing to leave off the clock."""

    def side():
        start = clock()
        amount = work()
        return amount / (clock() - start)

    return side


def some_actions(space):
    """Ours vary around mild throttle, so that episodes have the length that a learner sees.

    A lane request is mostly for the left, so that trips merge and go on to change lanes.
    """
    space.seed(0)
    if isinstance(space, gym.spaces.Box) and space.high.max() == 1:
        draws = np.random.default_rng(0).normal(0.2, 0.3, (101, *space.shape))
        draws[..., 1:] -= 0.6
        return itertools.cycle(draws.clip(-1, 1).astype(np.float32))
    return itertools.cycle([space.sample() for _ in range(101)])


def stepping(env, steps, worth=1.0):
    env.reset(seed=0)
    actions = some_actions(env.action_space)

    def work():
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps * worth

    return timed(work)


def vector_stepping(
    env_id, steps, clock=time.process_time, amount=lambda envs: envs.num_envs, count=ENVS, **options
):
    envs = gym.make_vec(env_id, count, vectorization_mode="vector_entry_point", **options)
    envs.reset(seed=0)
    actions = some_actions(envs.action_space)

    def work(steps=steps):
        done = 0
        for action in itertools.islice(actions, steps):
            envs.step(action)
            done += amount(envs)
        return done

    work(SETTLING)
    return timed(work, clock)


def single():
    ours, peer = (
        stepping(env, 10_000) for env in (gym.make(OURS, **OPTIONS), gym.make("Pendulum-v1"))
    )
    return "steps/s", ours, "Pendulum-v1", peer


def simulated_time(env_id: str | None = None) -> tuple[Any, ...]:
    peer = gym.make("highway_env:merge-v1")
    seconds = 1 / peer.unwrapped.config["policy_frequency"]
    env = gym.make(OURS, **OPTIONS) if env_id is None else gym.make(env_id)
    ours = stepping(env, 10_000, worth=1 / env.metadata["render_fps"])
    return "simulated s/s", ours, "highway-env merge-v1", stepping(peer, 30, seconds)


def vector():
    ours, peer = vector_stepping(OURS, 200, **OPTIONS), vector_stepping("CartPole-v1", 1000)
    return "steps/s", ours, "vector CartPole-v1", peer


def vehicles():
    from merge_env.sim.calls.ego import EPISODE  # here, since --against may have it elsewhere

    def on_the_road(envs):  # the traffic's steps between episodes are paid for but not counted
        return envs.episodes.episodes_of(0).roads["count"][:, EPISODE].sum()

    ours, peer = (
        vector_stepping(OURS, 100, amount=on_the_road, **options)
        for options in (OPTIONS, {"scenario": "onramp"})
    )
    return "vehicle-steps/s", ours, "onramp", peer


def hook_case(make_hooks):
    def case():
        ours, peer = (vector_stepping(OURS, 100, **OPTIONS, **more) for more in (make_hooks(), {}))
        return "steps/s", ours, "no hook", peer

    return case


def drivers_case(env_id: str, steps: int) -> Callable[[], tuple[Any, ...]]:
    def case() -> tuple[Any, ...]:
        hooks = {"driver_model": runpy.run_path(DRIVERS)["gipps"]}, {}
        ours, peer = (vector_stepping(env_id, steps, count=256, **more) for more in hooks)
        return "steps/s", ours, "no hook", peer

    return case


def image():
    grey = {"type": "GrayscaleObservation", "observation_shape": (128, 64), "stack_size": 1}
    config = {"observation": grey | {"weights": [0.3, 0.59, 0.11]}, "policy_frequency": 15}
    peer = gym.make("highway_env:merge-v1", config=config)  # one step of its physics for each image
    assert peer.reset(seed=0)[0].std() > 0, "the image is blank"
    ours = vector_stepping(OURS, 20, observation="image", **OPTIONS)
    return "images/s", ours, "highway-env's grey image", stepping(peer, 50)


def version_case(make_side, name):
    def case():
        return "steps/s", make_side(f"{name}-v1"), f"{name}-v0", make_side(f"{name}-v0")

    return case


def held_case(make_side: Callable[[str, int], Any]) -> Callable[[], tuple[Any, ...]]:
    """The freeway's two versions in simulated time. A decision of -v1 is five steps of -v0."""

    def case() -> tuple[Any, ...]:
        ours, peer = make_side("SafeFreewayMerge-v1", 5), make_side("SafeFreewayMerge-v0", 1)
        return "steps of dt/s", ours, "SafeFreewayMerge-v0", peer

    return case


def threads():
    two, one = (
        vector_stepping(OURS, 200, time.perf_counter, num_threads=n, **OPTIONS) for n in (2, 1)
    )
    return "steps/s", two, "one thread", one


def default_single():
    ours, peer = (stepping(gym.make(OURS, **options), 10_000) for options in (OPTIONS, {}))
    return "steps/s", ours, "the default scenario", peer


def default_vector():
    ours, peer = (vector_stepping(OURS, 200, **options) for options in (OPTIONS, {}))
    return "steps/s", ours, "the default scenario", peer


def fleet():
    from agents.sumo import DRIVER, Junction, write_road
    from merge_env.backends.sumo.session import HUMAN, simulation
    from merge_env.backends.sumo.simulator import set_up
    from merge_env.batch.fleet import FleetSize, fleet_arrivals
    from merge_env.scenario.arrivals import LANES

    scenario = merge_env.make_scenario(**OPTIONS)
    onramp = scenario.road == "onramp"

    def ours():  # the warm-up's vehicles, and the steps after a trip, are paid for but not counted
        result = merge_env.evaluate("ocbf", 5, control="fleet", vehicles=2000, **OPTIONS)
        return result.vehicles * result.travel_time.mean / scenario.dt

    def peer():  # a bare loop: no metrics, and only the stepping is on the clock
        arrivals = fleet_arrivals(scenario, 0, FleetSize(0, 300))
        with tempfile.TemporaryDirectory() as folder:
            if onramp:
                command = set_up(scenario, "Krauss").write(Path(folder))
            else:
                command = write_road(Path(folder), scenario, Junction("zipper", 100, 1))
            with simulation(command, 0) as sumo:
                for k, (at, lane, v) in enumerate(zip(*arrivals.to_dict().values(), strict=True)):
                    start = {"depart": f"{at:.1f}", "departPos": "0", "departSpeed": str(v)}
                    sumo.vehicle.add(str(k), LANES[lane], HUMAN if onramp else DRIVER, **start)

                def work():
                    steps = 0
                    while sumo.simulation.getMinExpectedNumber():
                        sumo.simulationStep()
                        steps += sumo.vehicle.getIDCount()
                    return steps

                return timed(work)()

    return "vehicle-steps/s", timed(ours), "libsumo", peer


def filter_batch():
    """States from real episodes, and our side of filtering them."""
    envs = gym.make_vec(OURS, STATES)
    envs.reset(seed=0)
    actions = some_actions(envs.action_space)
    for action in itertools.islice(actions, 500):
        observations = envs.step(action)[0]
    state = merge_env.State(*map(np.array, merge_env.State.from_observation(observations)))

    def ours():
        for _ in range(100):
            merge_env.safe_action(state, action)
        return 100 * STATES

    return observations, action.ravel().astype(float), timed(ours)


def filter_daqp():
    import daqp

    from merge_env.safety.state import state_rows
    from merge_env.scenario.settings import FilterSettings
    from merge_env.sim.calls.states import qp_terms
    from merge_env.sim.world import compile_world, pack_filter

    observations, actions, ours = filter_batch()
    scenario = merge_env.Scenario()
    states = state_rows(observations, scenario)
    params, filters = compile_world(scenario).params, pack_filter(FilterSettings())
    problems = []
    for k, action in enumerate(actions):  # the peer gets its rows ready-made
        rows, _, guard, braking, _ = qp_terms(params, filters, states[k : k + 1])
        hard = [(row.grip, row.limit) for row in rows] + [(1.0, guard), (1.0, scenario.u_max)]
        hard = [(grip, max(limit, grip * braking)) for grip, limit in hard if limit < np.inf]
        grips, limits = np.array([*hard, (-1.0, -scenario.u_min)]).T.copy()
        linear = np.array([-scenario.acceleration(action)])
        sense = np.zeros(len(limits), np.int32)
        problems.append((np.eye(1), linear, grips[:, None], limits, limits - 1e30, sense))

    def peer():
        for problem in problems:
            daqp.solve(*problem)
        return len(problems)

    return "solves/s", ours, "daqp", timed(peer)


def filter_cvxpy():
    observations, actions, ours = filter_batch()

    def peer():
        return len(merge_env.safe_action(observations[:200], actions[:200], solver="cvxpy"))

    return "solves/s", ours, "cvxpy", timed(peer)


def ppo():
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)

    def learning(venv):
        settings = {"n_steps": 64, "batch_size": 1024, "n_epochs": 4, "gamma": 1.0}
        model = PPO("MlpPolicy", venv, seed=0, device="cpu", **settings)
        return timed(lambda: model.learn(32_768, reset_num_timesteps=False) and 32_768)

    real, idle = (merge_env.make_sb3_env(OURS, 256, 0, info_keys=(), **OPTIONS) for _ in range(2))
    nothing = idle.reset(), np.zeros(256, np.float32), np.zeros(256, bool), [{}] * 256
    idle.step_wait = lambda: nothing
    return "steps/s", learning(real), "PPO on an idle env", learning(idle)


def frame():
    def drawing(env):
        env.reset(seed=0)
        actions = some_actions(env.action_space)
        assert env.render().std() > 0, "the frame is blank"

        def side():  # only render() is on the clock
            spent = 0.0
            for action in itertools.islice(actions, 40):
                if any(env.step(action)[2:4]):
                    env.reset()
                start = time.process_time()
                env.render()
                spent += time.process_time() - start
            return 40 / spent

        return side

    ours = gym.make(OURS, render_mode="rgb_array", **OPTIONS)
    ours.reset(seed=0)
    height, width, _ = ours.render().shape
    size = {"screen_width": width, "screen_height": height}
    peer = gym.make("highway_env:merge-v1", render_mode="rgb_array", config=size)
    return "frames/s", drawing(ours), f"highway-env at {width}×{height}", drawing(peer)


CASES = {
    case.__name__: case
    for case in (
        single,
        simulated_time,
        vector,
        vehicles,
        threads,
        default_single,
        default_vector,
        fleet,
        filter_daqp,
        filter_cvxpy,
        ppo,
        frame,
        image,
    )
}
CASES["own_filter"] = hook_case(lambda: {"safety_filter": runpy.run_path(EXAMPLE)["keep_room"]})
CASES["kinematics"] = hook_case(lambda: {"observation": "kinematics"})
CASES["v1_freeway_single"] = held_case(lambda id, n: stepping(gym.make(id), 10_000 // n, n))
CASES["v1_freeway_vector"] = held_case(
    lambda id, n: vector_stepping(id, 100 // n, amount=lambda envs: n * ENVS)
)
CASES["v1_freeway_time"] = lambda: simulated_time("SafeFreewayMerge-v1")
CASES["own_drivers"] = drivers_case("SafeFreewayMerge-v0", 100)
CASES["v1_own_drivers"] = drivers_case("SafeFreewayMerge-v1", 20)
for prefix, name in (("", "SafeMerge"), ("unfiltered_", "Merge")):
    CASES[f"v1_{prefix}single"] = version_case(lambda id: stepping(gym.make(id), 20_000), name)
    CASES[f"v1_{prefix}vector"] = version_case(lambda id: vector_stepping(id, 500), name)


def in_checkout(folder, name):
    """A case's own side, in a process that imports merge-env from the folder."""
    if not Path(folder, "merge_env").is_dir():
        sys.exit(f"{folder} is not a checkout of merge-env.")
    command = [sys.executable, __file__, "--serve", "--scenario", OPTIONS["scenario"], name]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    other = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": folder}, **pipes)

    def side():
        print(file=other.stdin, flush=True)
        return float(other.stdout.readline())

    return side


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--scenario", default="default", help="not for filter_*, v1_*, own_drivers")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--against", metavar="CHECKOUT", help="such as that of an earlier release")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    names, OPTIONS["scenario"] = args.names or list(CASES), args.scenario
    if unknown := set(names) - set(CASES):
        parser.error(f"unknown: {', '.join(unknown)}")
    for name in names:
        unit, ours, peer_name, peer = CASES[name]()
        if args.serve:
            for _ in sys.stdin:
                print(ours(), flush=True)
            return
        if args.against:
            peer_name, peer = args.against, in_checkout(args.against, name)
        rates = [(ours(), peer()) for _ in range(1 + args.rounds)][1:]  # the first round warms up
        our_rate, peer_rate = map(statistics.median, zip(*rates, strict=True))
        ratios = sorted(a / b for a, b in rates)
        print(
            f"{name:21}{our_rate:>12,.0f} {unit:16}{peer_name:>24}{peer_rate:>12,.0f}"
            f"{our_rate / peer_rate:>10.2f}×  (rounds: {ratios[0]:.2f} to {ratios[-1]:.2f})",
            flush=True,
        )


if __name__ == "__main__":
    main()
