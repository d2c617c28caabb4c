"""A batch of ego episodes, each in a scenario that is drawn for it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from merge_env.batch.base import Threads
from merge_env.batch.episodes import Episodes, hold_together, step_together
from merge_env.batch.holding import Holding
from merge_env.batch.outer import OuterFilter
from merge_env.batch.undo import Undo
from merge_env.errors import InputError, check_count
from merge_env.limits import MAX_ENVS, MAX_STATE_BYTES
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.randomness import subkey
from merge_env.sim.records import Records, Trip, allocate
from merge_env.sim.world import compile_world

_DRAWS = np.uint64(0x5CE7A810)  # sets these random numbers apart from a stream's own


class _Part(NamedTuple):
    """One scenario's envs."""

    episodes: Episodes
    here: NDArray[np.bool_]  # the envs that are in this scenario; the others rest
    opened: NDArray[np.bool_]  # those that have a stream here, which follows from their last seed


def check_columns(scenario: Scenario, others: tuple[str, ...]) -> None:
    """Refuse a scenario whose observation differs from that of the others in its list."""
    columns = compile_world(scenario).columns
    if columns != others:
        odd = sorted(set(columns) ^ set(others))
        cause = f"{odd[0]!r} is in one and not in another" if odd else "their order differs"
        raise InputError(
            f"The scenarios of one env must have the same observation columns, but {cause}. "
            "Build an env for each."
        )


class Mixture:
    """`Episodes` over a list of scenarios, with the same methods. With one, it is just those.

    Each env keeps a stream of traffic in each scenario, so that a change needs no new warm-up. An
    env's draws depend on its seed alone, and its first episode is the one that the seed gives in
    the drawn scenario. Another simulator gives its own `make_episodes`.
    """

    width = 0  # a subclass may ask for the compact observation, which all scenarios share

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        settings: FilterSettings,
        count: int,
        threads: int = 1,
        scenes: bool = False,
        make_episodes: Callable[..., Episodes] = Episodes,
    ) -> None:
        self.count = check_count("num_envs", count, high=MAX_ENVS)
        self.columns = compile_world(scenarios[0]).columns
        self.started = False
        self.settings, self._make = settings, make_episodes
        self.outer: OuterFilter | None = None  # one for all scenarios, with one memory
        self._options = {"threads": Threads(check_count("num_threads", threads)), "scenes": scenes}
        self._parts: list[_Part] = []
        self._starved_before = 0  # in scenarios that it has forgotten
        self.choose(scenarios)
        self._parts[0].here[:] = self._parts[0].opened[:] = True

    def choose(self, scenarios: Sequence[Scenario]) -> None:
        """Draw from these scenarios from each env's next episode on."""
        parts = {part.episodes.scenario: part for part in self._parts}
        for scenario in scenarios:
            if scenario not in parts:
                parts[scenario] = self._new_part(scenario)
                if sum(part.episodes.vehicles.nbytes for part in parts.values()) > MAX_STATE_BYTES:
                    raise InputError(
                        f"{self.count:,} envs in {len(scenarios):,} scenarios would take more than "
                        f"{MAX_STATE_BYTES / 2**30:g} GiB. Use fewer of either."
                    )
        self._pool, self._parts = [parts[scenario] for scenario in scenarios], list(parts.values())
        self._tidy()

    def _new_part(self, scenario: Scenario) -> _Part:
        if not self.width:
            check_columns(scenario, self.columns)
        episodes = self._make(scenario, self.settings, self.count, **self._options)
        self.outer = episodes.outer = self.outer or episodes.outer
        episodes.width = self.width or episodes.width
        episodes.vacate(np.ones(self.count, bool))
        return _Part(episodes, np.zeros(self.count, bool), np.zeros(self.count, bool))

    def _tidy(self) -> None:
        """Forget the scenarios that no env is in, or will draw."""
        wanted = set(map(id, self._pool))
        for part in self._parts:
            if id(part) not in wanted:
                part.opened[:] = part.here
        starved = self.starved
        self._parts = [part for part in self._parts if id(part) in wanted or part.here.any()]
        self._starved_before += starved - self.starved
        self._only = self._parts[0].episodes if len(self._parts) == 1 else None

    def _occupied(self, chosen: Any = True) -> list[tuple[Episodes, NDArray[np.bool_]]]:
        """Each scenario's episodes with the chosen envs that are in it, if there are any."""
        pairs = ((part.episodes, part.here & chosen) for part in self._parts)
        return [(episodes, here) for episodes, here in pairs if np.count_nonzero(here)]

    def episodes_of(self, e: int) -> Episodes:
        """The episodes of the scenario that an env is in."""
        return self._only or next(part.episodes for part in self._parts if part.here[e])

    @property
    def ended(self) -> NDArray[np.bool_]:
        """A new array."""
        if self._only:
            return self._only.ended.copy()
        return np.logical_and.reduce([part.episodes.ended for part in self._parts])

    @property
    def starved(self) -> int:
        """How many episodes were replaced because their ego never entered."""
        return self._starved_before + sum(int(p.episodes.starved.sum()) for p in self._parts)

    def keep(self, undo: Undo, restarting: NDArray[np.bool_]) -> None:
        """Before a step or a reset that may have to be undone."""
        undo.keep(self, "started", "_parts", "_only", "_starved_before")
        for part in self._parts:
            undo.keep_values(part.here, part.opened)
            part.episodes.keep(undo, restarting)

    def end(self, chosen: NDArray[np.bool_]) -> None:
        """Cut the chosen envs' episodes short."""
        for part in self._parts:
            part.episodes.ended |= chosen

    def seed(self, seeds: Sequence[int | None]) -> None:
        given = np.array([seed is not None for seed in seeds])
        for episodes, here in self._occupied(given):
            episodes.seed([seed if here[e] else None for e, seed in enumerate(seeds)])
        for part in self._parts:
            part.opened[given] = part.here[given]

    def draw(self, chosen: NDArray[np.bool_]) -> None:
        """Move each chosen env to the scenario of its next episode. `reset` does this itself."""
        if self._only:
            return
        keys, counts = np.zeros((2, self.count), np.uint64)
        for episodes, here in self._occupied(chosen):
            streams = episodes.streams
            keys[here], counts[here] = streams["key"][here], streams["episode"][here]
        envs = np.flatnonzero(chosen)
        luck: Any = subkey(keys[envs] ^ _DRAWS, counts[envs])  # type: ignore[arg-type]
        draws = luck % np.uint64(len(self._pool))
        keys[envs] = np.where(counts[envs] == 0, keys[envs], subkey(luck, 0))
        unused = chosen & (counts == 0)
        for episodes, here in self._occupied(chosen):
            episodes.vacate(here)
        for part in self._parts:
            part.here[chosen] = part.opened[unused] = False
        for draw in np.unique(draws):
            part, coming = self._pool[draw], envs[draws == draw]
            new = coming[~part.opened[coming]]
            part.episodes.open_streams(new, keys[new])
            part.here[coming] = part.opened[coming] = True
        self._tidy()

    def reset(
        self, chosen: NDArray[np.bool_] | None = None, last: NDArray[np.float32] | None = None
    ) -> NDArray[np.float32]:
        chosen = np.ones(self.count, bool) if chosen is None else chosen
        self.started = False
        if self._only:
            last = self._only.reset(chosen, last)
        else:
            if last is None:
                last = self._parts[0].episodes.new_observations()
                for episodes, _ in self._occupied(~chosen):
                    episodes.observe(last)
            self.draw(chosen)
            for episodes, here in self._occupied(chosen):
                episodes.reset(here, last)
        self.started = True
        return last

    def step(
        self, actions: Any, restart: bool, followers: bool = False
    ) -> tuple[NDArray[np.float32], Records, Records]:
        """`actions` are the core's, or a `Holding` that the core is to take at once."""
        together: Any = hold_together if isinstance(actions, Holding) else step_together
        if not self.started:
            raise ResetNeeded("Call reset() before step().")
        if self._only:
            return together([self._only], actions, restart, followers)
        batches, resting = [episodes for episodes, _ in self._occupied()], self.ended
        stepped = together(batches, actions, False, followers)
        if restart and resting.any():
            Mixture.reset(self, resting, stepped[0])
        return stepped

    def trips(self, chosen: NDArray[np.bool_]) -> Records:
        if self._only:
            return self._only.trips(chosen)
        trips = allocate(Trip, self.count)
        for episodes, here in self._occupied(chosen):
            episodes.trips(here, trips)
        return trips

    def states(self, envs: NDArray[np.intp]) -> Records:
        if self._only:
            return self._only.states(envs)
        kinds = {part.episodes.world.state for part in self._parts}
        if len(kinds) > 1:
            raise InputError("Scenarios with exact and imperfect information share no `state`.")
        states = allocate(kinds.pop(), len(envs))
        for part in self._parts:
            if (here := part.here[envs]).any():
                states[here] = part.episodes.states(envs[here])
        return states

    def in_safe_set(self, envs: NDArray[np.intp]) -> NDArray[np.bool_]:
        safe = np.zeros(len(envs), bool)
        for part in self._parts:
            here = part.here[envs]
            safe[here] = part.episodes.states(envs[here])["guard_safe"]
        return safe
