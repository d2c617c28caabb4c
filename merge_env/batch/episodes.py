"""A batch of ego episodes: the arrays behind every single-agent env and behind `evaluate`."""

import functools
import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from merge_env.batch.base import WORK_PER_CALL, Threads, allocate_vehicles, idle_actions, new_steps
from merge_env.batch.holding import Holding
from merge_env.batch.outer import OuterFilter
from merge_env.batch.traffic_checks import check_flow, check_traffic, warn_of_forgotten_queue
from merge_env.batch.undo import Backup, Undo, copy_roads
from merge_env.checks import check_actions, check_seed
from merge_env.errors import InputError, check_count
from merge_env.hooks.drivers import DriverModel
from merge_env.hooks.selection import Selection, copied
from merge_env.limits import MAX_ENVS
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls import ego
from merge_env.sim.calls.held import hold_envs
from merge_env.sim.compiler import bind
from merge_env.sim.holding import Held
from merge_env.sim.randomness import subkey
from merge_env.sim.records import Records, Road, Trip, allocate
from merge_env.sim.step import Steps
from merge_env.sim.world import compile_world, pack_filter, seed_key

_ALONE = np.zeros(0, np.int64)  # no flags to share with other threads
_ANEW = np.uint64(0x57A27ED)  # sets a replacing stream's key apart from the old one's subkeys
_MOST_STARVED = 12  # in a row, before a scenario counts as gridlocked


class Episodes:
    """`count` independent envs. Every array that a method returns is new.

    With `scenes` they have room for hand-set scenes, which may be denser than any traffic.
    `starved` counts each env's episodes whose ego never entered, and which new traffic replaced.
    """

    can_undo = True  # not where another simulator holds a part of the state

    def __init__(
        self,
        scenario: Scenario,
        settings: FilterSettings,
        count: int,
        threads: Threads | None = None,
        scenes: bool = False,
    ) -> None:
        self.count = check_count("num_envs", count, high=MAX_ENVS)
        self.scenario, self._threads = scenario, threads or Threads(1)
        self.action_size = scenario.action_size
        self.outer = None if settings.compiled else OuterFilter(scenario, settings)
        check_traffic(scenario)
        world = self.world = compile_world(scenario)
        room = "capacity" if scenes else "most_vehicles"
        self.vehicles = allocate_vehicles(world, self.count, 2, room=room)
        self.roads = allocate(Road, count, 2)
        hooked = scenario.driver_model is not None
        self.drivers = DriverModel(scenario, self.vehicles) if hooked else None
        self.roads["key"] = np.random.default_rng().integers(2**64, size=(count, 2), dtype="u8")
        self.ended = np.ones(count, bool)
        self.starved = np.zeros(count, np.int64)
        self.started = self._checked = False
        self.width = len(world.columns)  # that of the compact observation asks for that one
        self.arrays = ego.Envs(
            params=world.params,
            replay=world.replay,
            bounds=world.bounds,
            filters=pack_filter(settings.in_kernel),
            roads=self.roads,
            vehicles=self.vehicles,
            ended=self.ended,
        )
        warmup = world.params["warmup_steps"].item() * world.params["most_vehicles"].item()
        self._resets_per_call = math.ceil(WORK_PER_CALL / max(warmup, 1))

    @property
    def streams(self) -> Records:
        """A view of the `Road` of each env's stream."""
        return self.roads[:, ego.STREAM]

    @property
    def all_roads(self) -> tuple[Records, Records]:
        """Views of `roads` and `vehicles` with one axis for the roads."""
        return self.roads.reshape(-1), self.vehicles.reshape(2 * self.count, -1)

    @functools.cached_property
    def _backup(self) -> Backup:
        return Backup(*self.all_roads)

    def keep(self, undo: Undo, restarting: NDArray[np.bool_]) -> None:
        """Before a step or a reset: each episode's road, and the streams that will move on."""
        undo.keep(self, "started")
        if self.drivers:
            undo.keep(self.drivers.hook, "memory")
        undo.keep_values(self.ended, self.starved)
        chosen = np.column_stack([restarting, np.ones(self.count, bool)]).ravel()
        undo.keep_roads(self._backup, *self.all_roads, chosen)

    def copy_envs(self, sources: NDArray[np.intp]) -> None:
        """Put each env e into the state of `sources[e]`, which stays as it is."""
        if not self.can_undo:
            raise InputError("An env in SUMO cannot be copied.")
        (roads, vehicles), origins = self.all_roads, (2 * sources[:, None] + (0, 1)).ravel()
        targets = np.flatnonzero(origins != np.arange(len(roads)))
        copy_roads(vehicles, roads, targets, vehicles, roads, origins[targets])
        self.ended[:] = self.ended[sources]
        if self.drivers:
            self.drivers.hook.memory = copied(self.drivers.hook.memory, sources)

    def select(self, envs: NDArray[np.intp]) -> Selection:
        """The egos of the envs with these indices, for a hook."""
        roads, vehicles = self.all_roads
        road = 2 * envs + ego.EPISODE
        return Selection(self.scenario, roads, vehicles, road, roads["ego_index"][road])

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Give each env the stream of its seed. For None it keeps the one it has."""
        if envs := [e for e, seed in enumerate(seeds) if seed is not None]:
            self.open_streams(envs, [seed_key(check_seed(seeds[e])) for e in envs])

    def open_streams(self, envs: Any, keys: Any) -> None:
        """Give the envs with these indices new streams."""
        fresh = allocate(Road, len(envs))
        fresh["key"] = keys
        self.streams[envs] = fresh

    def vacate(self, chosen: NDArray[np.bool_]) -> None:
        """Until their next reset, a step leaves these envs and their observations alone."""
        self.ended[chosen] = True
        self.roads["ego_index"][chosen, ego.EPISODE] = -1

    def new_actions(self) -> NDArray[np.float64]:
        return idle_actions(self.scenario, self.count)

    def new_observations(self) -> NDArray[np.float32]:
        return np.empty((self.count, self.width), np.float32)

    def reset(
        self, chosen: NDArray[np.bool_] | None = None, last: NDArray[np.float32] | None = None
    ) -> NDArray[np.float32]:
        """Start the next episode of the chosen envs, or of all, and observe every env.

        Given the `last` observations, it updates those in place and so saves the other rows' work.
        """
        chosen = np.ones(self.count, bool) if chosen is None else chosen
        observations = self.new_observations() if last is None else last
        self.started = False  # a gridlocked env has no ego to step
        self.reset_into(chosen, observations, last is None)
        self.started = True
        return observations

    def reset_into(self, chosen: NDArray[np.bool_], observations: Any, blank: bool) -> None:
        """`blank` observations also lack the rows of the envs that are not chosen."""
        if not self._checked:
            warn_of_forgotten_queue(self.scenario)
            self._checked = True
        first, failures = 0, Counter[int]()
        while first < self.count:
            most = self._resets_per_call
            reached = ego.reset_envs(self.arrays, chosen, first, most, blank, observations)
            if reached < 0:
                reached = first + int((chosen & self._without_ego())[first:].argmax())
                failures[reached] += 1
                check_flow(failures[reached] == _MOST_STARVED)
                self._replace_traffic([reached])
            first = reached
        if failures:
            _warn_of_starving()
        self.ended[chosen] = False

    def _without_ego(self) -> NDArray[np.bool_]:
        return self.roads["ego_index"][:, ego.EPISODE] < 0

    def _replace_traffic(self, envs: Any) -> None:
        """Count these envs' episodes as starved. Their streams would starve the next ones too."""
        self.starved[envs] += 1
        old = self.streams[envs]
        self.open_streams(envs, subkey(old["key"] ^ _ANEW, old["episode"].astype(np.uint64)))

    def step(
        self, actions: Any, restart: bool, followers: bool = False
    ) -> tuple[NDArray[np.float32], Records, Records]:
        """Observations, `Decision`s and `Score`s. An env that had ended restarts or rests.

        With `followers`, vehicles enter behind the ego even where they cannot affect it.
        """
        if not self.started:
            raise ResetNeeded("Call reset() before step().")
        return step_together([self], actions, restart, followers)

    def step_into(
        self, steps: Steps, observations: NDArray[np.float32], restart: bool, followers: bool
    ) -> None:
        if self.drivers:
            (roads, vehicles), envs = self.all_roads, np.flatnonzero(~self.ended)
            arrays = self.arrays._replace(roads=roads, vehicles=vehicles)
            self.drivers(arrays, 2 * envs + ego.EPISODE, steps.actions[envs], False)
        self.share(ego.step_envs, (steps,), observations, restart, followers)

    def share(self, entry: Any, rows: tuple[Any, ...], observations: Any, *flags: bool) -> None:
        blocks = math.ceil(self.count / ego.BLOCK)
        taken = np.zeros(blocks, np.int64) if self._threads.count > 1 else _ALONE
        if self._threads.share(entry, blocks, self.arrays, *rows, observations, *flags, taken):
            starved = self._without_ego()
            self._replace_traffic(np.flatnonzero(starved))
            self.reset(starved, observations)
            _warn_of_starving()

    def observe(self, observations: NDArray[np.float32]) -> None:
        """Write the observation of each env that has an ego, by a step in which all rest."""
        resting = self.arrays._replace(ended=np.ones(self.count, bool))
        steps, blocks = new_steps(self.new_actions()), math.ceil(self.count / ego.BLOCK)
        ego.step_envs(resting, steps, observations, False, False, _ALONE, 0, blocks)

    def place(self, scene: Records) -> NDArray[np.float32]:
        """Start a single env's episode from `Placement`s. Returns the observation."""
        observation = self.new_observations()[0]
        ego.place_scene(self.arrays, scene, observation)
        self.ended[0], self.started = False, True
        return observation

    def traffic(self, e: int) -> tuple[Records, int]:
        """A view of the vehicles on an env's road, and the ego's index among them."""
        road = self.roads[e, ego.EPISODE]
        return self.vehicles[e, ego.EPISODE, : road["count"]], int(road["ego_index"])

    def trips(self, chosen: NDArray[np.bool_], out: Records | None = None) -> Records:
        """The ego's `Trip` so far in each chosen env; in the others zeros, or what `out` has."""
        trips = allocate(Trip, self.count) if out is None else out
        ego.copy_trips(self.vehicles, self.roads, chosen, trips)
        return trips

    def states(self, envs: NDArray[np.intp]) -> Records:
        """The ego's `StateRow` in the envs with these indices."""
        states = allocate(self.world.state, len(envs))
        ego.read_ego_states(self.arrays, np.ascontiguousarray(envs), states)
        return states


def _warn_of_starving() -> None:
    warnings.warn(
        "An ego never entered the road, because far more demand than the road carries starved its "
        "lane. Such episodes are counted and left out, so the rest flatter the scenario.",
        stacklevel=1,
    )


def step_together(
    batches: Sequence[Episodes], actions: Any, restart: bool, followers: bool
) -> tuple[NDArray[np.float32], Records, Records]:
    """Step batches of one size and filter, of which at most one has each env under way."""
    first = batches[0]
    steps = new_steps(check_actions(actions, first.count, first.action_size))
    observations, decisions = first.new_observations(), steps.decisions
    if first.outer is not None:
        followers |= first.outer.hook is not None  # it may look behind
        running = [(batch, np.flatnonzero(~batch.ended)) for batch in batches]
        decisions = first.outer(
            [(envs, each.select(envs)) for each, envs in running], steps.actions
        )
    for batch in batches:
        batch.step_into(steps, observations, restart, followers)
    return observations, decisions, steps.scores


def hold_together(
    batches: Sequence[Episodes], holding: Holding, restart: bool, followers: bool
) -> tuple[NDArray[np.float32], Records, Records]:
    """The same for all the steps of a decision at once, which only our own simulator can take."""
    observations, rows = batches[0].new_observations(), (holding.last_step, holding.arrays)
    for batch in batches:
        batch.share(hold_envs, rows, observations, restart, followers)
    return observations, holding.decisions, holding.totals


class Alone:
    """The quick way to step a single env, with all its traffic. `step()` writes `observation`.

    With `held` it takes a whole decision.
    """

    def __init__(self, episodes: Episodes, steps: Steps, held: Held | None = None) -> None:
        self._episodes, self._steps, self._held = episodes, steps, held
        self._rows = episodes.new_observations()
        self.observation = self._rows[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._episodes, self._steps, self._held)

    @functools.cached_property
    def step(self) -> Callable[[], Any]:
        arrays, rest = self._episodes.arrays, (self._rows, False, True, _ALONE, 0, 1)
        if self._held is not None:
            return bind(hold_envs, arrays, self._steps, self._held, *rest)
        if type(self._episodes) is not Episodes:  # another simulator's
            return functools.partial(self._episodes.step_into, self._steps, *rest[:3])
        return bind(ego.step_envs, arrays, self._steps, *rest)
