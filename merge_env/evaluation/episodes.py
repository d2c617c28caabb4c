"""Measuring a policy over independent episodes."""

import warnings
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from merge_env.backends.base import BUILTIN, DEFAULT, Simulator, SimulatorLike, find_simulator
from merge_env.batch.fleet import FleetSize, fleet_size, with_followers
from merge_env.batch.holding import COLLISION_COST
from merge_env.batch.task import Task
from merge_env.checks import check_seed
from merge_env.errors import InputError, check_count, check_names
from merge_env.evaluation.results import COSTS, Result, make_result, total_trips
from merge_env.limits import MAX_EPISODES
from merge_env.policy import Driver, PlanTracker
from merge_env.policy.driver import Wrapped
from merge_env.policy.rollout import Egos, Scorer, roll_out
from merge_env.policy.setting import Setting
from merge_env.policy.stand_in import Wrapper
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.descriptions import describe
from merge_env.scenario.settings import FilterSettings, TrackerSettings
from merge_env.sim.records import COLLISION, Records

DEFAULT_EPISODES = {"ego": 1000, "fleet": 100}
_BATCH_EPISODES = 1024
_BATCH_TRIPS = 25_600  # bounds a fleet's memory


@runtime_checkable
class TripSimulator(Protocol):
    """An agent that needs more than observations, and so drives whole trips by itself."""

    def drive_trips(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        seeds: Sequence[int],
        size: FleetSize | None,
    ) -> Records:
        """`Trip`s with a row for each seed: the measured vehicles, or the ego if size is None."""


def simulates_trips(policy: Any) -> bool:
    """Whether an agent can only drive whole trips, and so gives no steps to plot or render."""
    return isinstance(policy, TripSimulator) and not callable(policy)


def evaluate(
    policy: Any,
    episodes: int | None = None,
    seed: int = 0,
    control: str = "ego",
    *,
    env: str | None = None,
    scenario: ScenarioLike = None,
    vehicles: int | None = None,
    wrapper: Wrapper | None = None,
    simulator: SimulatorLike = DEFAULT,
    **options: Any,
) -> Result:
    """Measure a policy. The same `seed` gives every policy the same arrivals and noise.

    policy: "ocbf", a function from a batch of observations to a batch of actions, or anything
        with Stable-Baselines3's `predict`. The rows of a batch change from call to call, so each
        vehicle gets its own `state` in `predict`, or its own copy of a policy that has `reset`.
    episodes: 1000 by default, or 100 for a fleet. Their seeds are drawn from `seed`.
    control: "ego" drives one vehicle in baseline traffic. "fleet" drives every vehicle of a
        stream, and measures `vehicles` of them after the warm-up: 100, or all of a replay.
    env: an id such as "SafeFreewayMerge-v1", whose defaults it takes. A stored policy brings its
        own. Built-in agents decide in every step with their full range, behind that env's filter.
    wrapper: a function from an env to that env inside the wrappers that the policy was trained
        through. Each vehicle gets its own. The figures are still those of the env itself.
    simulator: "sumo" puts the on-ramp's vehicles among SUMO's drivers, and "sumo:IDM" names their
        car-following model. `assumed_braking` then defaults to theirs.
    scenario, options: as for `gym.make("SafeMerge-v1")`; `mode=None` means no filter. A
        stored policy brings its own `observation`, and its `safety_filter` unless you name a mode
        or another. A `cost` gives the metric of that name. A `reward` changes no figure.
    """
    check_names("control", [control], DEFAULT_EPISODES)
    setting = Setting.of(policy, env, scenario, options)
    found = find_simulator(simulator).serving(setting.scenario)
    setting = setting._replace(scenario=found.fit(setting.scenario))
    built, settings, task = setting.scenario, setting.filter, setting.task()
    if built.trip_length > built.v_max * built.max_time:
        warnings.warn(
            f"At the speed limit a trip takes longer than max_time ({built.max_time:g} s), "
            "so vehicles will time out.",
            stacklevel=2,
        )
    seeds = episode_seeds(seed, DEFAULT_EPISODES[control] if episodes is None else episodes)
    if control == "ego" and vehicles is not None:
        raise InputError('vehicles is the size of a fleet; it needs control="fleet".')
    size = fleet_size(built, vehicles) if control == "fleet" else None
    batch, measured = min(_BATCH_EPISODES, found.batch), 1
    if size is not None:
        measured = size.measured
        size = size if describe(built).keeps_order else with_followers(size)
        batch = min(batch, max(_BATCH_TRIPS // size.measured, 1))
    drive, totals = _way_to_drive(policy, setting, wrapper, found, size), []
    with found:
        for first in range(0, len(seeds), batch):
            driven, hooked = (part[:, :measured] for part in drive(seeds[first : first + batch]))
            costs = _trip_costs(driven, built.dt, "cost_form" in task.terms, control)
            if task.cost:
                costs["cost"] = hooked * costs["charged"]
            totals.append(total_trips(driven, costs))
    summed = np.concatenate(totals)
    if not settings.filtered and (wrapper or (isinstance(policy, Wrapped) and policy.wrapper)):
        # The wrapper may be a filter, whose work is not seen from here.
        summed["interventions"] = summed["infeasible_steps"] = np.nan
    return make_result(summed, built, settings, control, seeds, **about_env(setting, found.name))


def _trip_costs(trips: Records, dt: float, in_parts: bool, control: str) -> dict[str, Any]:
    """Each trip's `COSTS`. An env charges its agents, and so none of a fleet's humans."""
    collided = trips["outcome"] == COLLISION
    parts = COLLISION_COST * collided, dt * trips["violations"], trips["disturbance"]
    costs = zip(COSTS, (sum(parts) if in_parts else trips["violations"], *parts), strict=True)
    charged = ~trips["human"] | (control == "ego")
    return {name: cost * charged for name, cost in costs} | {"charged": charged}


def about_env(setting: Setting, simulator: str) -> dict[str, Any]:
    """What a `Result` says of its env."""
    task = Task(**setting.hooks)
    about = {"simulator": simulator, "env": setting.env, "cost_limit": task.cost_limit}
    return about | {"cost_hook": task.cost.name if task.cost else None}


def episode_seeds(seed: int, episodes: int) -> tuple[int, ...]:
    """Seeds unrelated to those of `seed + 1`, and small enough for any JSON reader."""
    count = check_count("episodes", episodes, high=MAX_EPISODES)
    words = np.random.SeedSequence(check_seed(seed)).generate_state(count, np.uint64)
    return tuple((words >> np.uint64(11)).tolist())


def _way_to_drive(
    policy: Any, setting: Setting, wrapper: Wrapper | None, found: Simulator, size: FleetSize | None
) -> Callable[[Sequence[int]], tuple[Records, NDArray[np.float64]]]:
    """From some seeds to their `Trip`s, and to the sum of the env's cost hook over each."""
    _, scenario, settings, hooks = setting
    ours, has_cost = found.name == BUILTIN, hooks.get("cost") is not None
    plain = ours and wrapper is None and not has_cost

    def by_itself(seeds: Sequence[int]) -> tuple[Records, NDArray[np.float64]]:
        trips = policy.drive_trips(scenario, settings, seeds, size)
        return trips, np.full(trips.shape, np.nan)  # a hook cannot see such an agent's steps

    def in_steps(seeds: Sequence[int]) -> tuple[Records, NDArray[np.float64]]:
        if size is None:
            egos = Egos(found.episodes(scenario, settings, len(seeds)), seeds)
            costs = _roll_out(egos, driver, setting, seeds, FleetSize(0, 1))
            # A starved trip is all zeros.
            return egos.episodes.trips(egos.episodes.starved == 0)[:, None], costs
        fleet = found.fleet(scenario, settings, seeds, size)
        tracker = type(policy) is PlanTracker and policy.settings == TrackerSettings()
        if plain and settings.compiled and (tracker or isinstance(policy, str)):
            fleet.run_ocbf()  # without Python
        return fleet.trips, _roll_out(fleet, driver, setting, seeds, size)

    if simulates_trips(policy):
        if wrapper is not None:
            raise InputError("This agent simulates whole trips by itself, so it takes no wrapper.")
        if not (ours or hasattr(policy, "in_simulator")):
            raise InputError(
                f"This agent simulates whole trips by itself, so it cannot run in {found.title}."
            )
        policy = policy if ours else policy.in_simulator(found)
    elif not (plain and isinstance(policy, TripSimulator)):
        driver = setting.driver(policy, wrapper)
        return in_steps
    return by_itself


def _roll_out(
    roads: Any, driver: Driver, setting: Setting, seeds: Sequence[int], size: FleetSize
) -> NDArray[np.float64]:
    """Drive to the end. Returns the sum of the env's cost hook over each trip, if it has one."""
    moments, costs = roll_out(roads, driver, seeds), np.zeros((len(seeds), size.measured))
    if setting.hooks.get("cost") is None:
        deque(moments, maxlen=0)
        return costs
    scorer = Scorer(roads, setting.task(reward=None), setting.filter)
    for road, number, _, scores in filter(None, map(scorer.see, moments)):
        column = 0 * number if isinstance(roads, Egos) else number - size.warmup
        counted = (column >= 0) & (column < size.measured)
        costs[road[counted], column[counted]] += scores["cost"][counted]
    return costs
