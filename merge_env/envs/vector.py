"""The native vector envs."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from merge_env.backends.base import DEFAULT, SimulatorLike
from merge_env.batch.infos import Info, masked
from merge_env.checks import check_seed
from merge_env.envs.options import CHANGE_SCENARIO, EgoEnv, Fixed, Options, Scenarios
from merge_env.envs.viewer import RENDER_MODES, list_vehicles, take_snapshot
from merge_env.errors import InputError, check_count, check_names
from merge_env.safety.state import State, as_state
from merge_env.scenario import Scenario
from merge_env.sim.records import TIMEOUT, Records

Flags = NDArray[np.bool_]


class SafeMergeVectorEnv(EgoEnv, VectorEnv):
    """Many `SafeMerge-v1` envs in one compiled call, with the same trajectories for the same seeds.

    num_threads: spreads the envs over threads, and does not change the results.
    autoreset_mode: Gymnasium's. By default an env that has ended restarts at its next step.
    max_episode_steps: truncates episodes as Gymnasium's `TimeLimit` does.
    render_mode: "rgb_array" gives every env's frame, and "human" shows the first env.

    Other arguments are the single env's.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": RENDER_MODES}  # noqa: RUF012
    _HAS_FILTER = True

    single_observation_space: gym.spaces.Box
    num_envs: Any = Fixed()
    num_threads: Any = Fixed()
    autoreset_mode: Any = Fixed()
    max_episode_steps: Any = Fixed()

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenarios = None,
        num_threads: int = 1,
        render_mode: str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        uniform_infos: bool = False,
        simulator: SimulatorLike = DEFAULT,
        **options: Any,
    ) -> None:
        read = Options(scenario, options, self._HAS_FILTER, simulator)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        if max_episode_steps in (None, -1):  # as in gym.make
            self.max_episode_steps = None
        else:
            self.max_episode_steps = check_count("max_episode_steps", max_episode_steps)
        self._open(read, render_mode, num_envs, num_threads, False)
        self.episodes, self._seeded = self._mixture, True  # its envs start with random keys
        self.num_envs, self.num_threads = self.episodes.count, num_threads
        self.uniform_infos, self.infos = uniform_infos, self.episodes.infos
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_action_space = read.task.action_space(read.scenarios[0])
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.single_observation_space = self.episodes.observation_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._elapsed = np.zeros(self.num_envs, np.int64)  # counted only for max_episode_steps
        self.decisions, self.scores = self.infos.blank(self.num_envs)
        self._stepped = np.zeros(self.num_envs, bool)

    def set_scenario(self, scenario: Scenarios) -> None:
        """Use a scenario, or draw from a list of them, from each env's next episode on."""
        self.episodes.choose(self._options.later_scenarios(scenario))
        if (space := self.episodes.observation_space) is not self.single_observation_space:
            self.single_observation_space = space
            self.observation_space = batch_space(space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[np.float32], Info]:
        """One seed gives env i the seed `seed + i`. The options are `reset_mask` and `scenario`."""
        options = options or {}
        chosen, seeds = self._reset_mask(options), self._seeds(seed)
        if "scenario" in options:
            self.set_scenario(options["scenario"])
        self.episodes.seed([s if chosen[e] else None for e, s in enumerate(seeds)])
        observations = self.restart(chosen)
        if self.render_mode == "human":
            self.render()
        if not self.uniform_infos:
            return observations, {"cost": np.zeros(self.num_envs), "_cost": chosen}
        decisions, scores = self.infos.blank(self.num_envs)
        infos = masked(self._uniform_columns(scores, decisions, None, chosen), chosen)
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            nobody = np.zeros(self.num_envs, bool)
            final = masked(self.infos.uniform(scores, decisions, None), nobody)
            infos |= masked({"final_obs": observations.copy(), "final_info": final}, nobody)
        return observations, infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        mode = self.autoreset_mode
        if mode is AutoresetMode.DISABLED and self.episodes.ended.any():
            raise ResetNeeded('Reset the envs that have ended, with options={"reset_mask": ...}.')
        if mode is AutoresetMode.SAME_STEP:
            with self.undoing():
                observations, terminated, truncated, trips = self.advance(actions)
                infos = self._restart_at_once(observations, terminated | truncated, trips)
        else:
            observations, terminated, truncated, trips = self.advance(actions)
            infos = self._step_infos(self.scores, self.decisions, trips, self._stepped)
        if self._viewer.render_mode == "human":
            self.render()
        return observations, self.scores["reward"].copy(), terminated, truncated, infos

    def undoing(self) -> AbstractContextManager[None]:
        """For `advance` and `restart` together: if a hook fails in either, neither has happened."""
        return self.episodes.undo.block() if self.episodes.task.may_fail_late else nullcontext()

    def copy_envs(self, sources: Sequence[int] | NDArray[np.integer]) -> None:
        """Make each env e a copy of env `sources[e]`, so that its observation is that env's too.

        Copies meet the same traffic and noise, now and in later episodes, so their results differ
        only by their actions. An env that is copied must be its own source.
        """
        self._require_reset()
        given, count = np.asarray(sources), self.num_envs
        fits = given.dtype.kind in "iu" and given.shape == (count,)
        if not (fits and np.isin(given, range(count)).all() and (given[given] == given).all()):
            raise InputError(
                f"sources must hold an env's index for each of the {count} envs, and an env that "
                f"is copied must be its own source. Got {sources!r:.80}."
            )
        self.episodes.copy_envs(given.astype(np.intp))
        self._elapsed, self._stepped = self._elapsed[given], np.zeros(count, bool)

    def action_masks(self) -> Flags:
        """With `action="meta"`, which of the five actions can take effect now in each env."""
        self._require_reset()
        return self.episodes.masks()

    def advance(self, actions: Any) -> tuple[NDArray[np.float32], Flags, Flags, Records | None]:
        """A step without infos: observations, terminations, truncations, and any finished trips.

        Envs that had ended restart. `scores` and `decisions` then hold the step's records.
        """
        episodes, limit = self.episodes, self.max_episode_steps
        if episodes.undo.is_open:
            episodes.undo.keep(self, "_elapsed", "_stepped", "decisions", "scores")
            episodes.undo.keep_values(self._elapsed)
        stepped, shown = ~episodes.ended, self._viewer.render_mode is not None
        watched = self._viewer.render_mode == "human" and episodes.task.steps > 1
        episodes.watchers = [self.render] if watched else []
        observations, self.decisions, self.scores = episodes.step(actions, True, shown)
        self._stepped, ended = stepped, episodes.ended
        trips = episodes.trips(ended) if np.count_nonzero(ended) else None
        truncated = self.scores["outcome"] == TIMEOUT
        terminated = ended ^ truncated
        if limit is not None:
            self._elapsed = (self._elapsed + 1) * stepped
            truncated |= self._elapsed >= limit
            episodes.end(truncated)
        return observations, terminated, truncated, trips

    def restart(self, chosen: Flags, last: NDArray[np.float32] | None = None) -> Any:
        """A reset without infos. It updates the `last` observations in place, if given them."""
        self._elapsed[chosen], self._stepped = 0, self._stepped & ~chosen
        return self.episodes.reset(chosen, last)

    def _restart_at_once(self, observations: Any, ended: Flags, trips: Records | None) -> Info:
        """The last step of an env that has ended moves to `final_obs` and `final_info`."""
        scores, decisions, final = self.scores, self.decisions, {}
        if self.uniform_infos:
            final = masked(self.infos.uniform(scores, decisions, trips), ended)
        elif ended.any():
            final = self.infos.sparse(scores, decisions, trips, ended) | {"_cost": ended}
        if final:
            final = masked({"final_obs": observations.copy(), "final_info": final}, ended)
        if ended.any():
            self.restart(ended, observations)
            scores, decisions = scores.copy(), decisions.copy()
            scores[ended] = decisions[ended] = 0
        return self._step_infos(scores, decisions, None, ~ended) | final

    def _step_infos(self, scores: Records, decisions: Records, trips: Any, stepped: Flags) -> Info:
        if not self.uniform_infos:
            return self.infos.sparse(scores, decisions, trips, stepped)
        columns = self._uniform_columns(scores, decisions, trips, ~stepped)
        return masked(columns, np.ones(self.num_envs, bool))

    def _uniform_columns(self, scores: Records, decisions: Records, trips: Any, new: Flags) -> Info:
        columns = self.infos.uniform(scores, decisions, trips)
        if self.mode is not None and len(envs := new.nonzero()[0]):
            self.infos.mark_starts(columns, envs, self.episodes.in_safe_set(envs))
        return columns

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """Each env's scenario, in its present episode."""
        return tuple(self.episodes.episodes_of(e).scenario for e in range(self.num_envs))

    @property
    def scenario(self) -> Scenario:
        """The scenario that all the envs are in."""
        first, *others = self.scenarios
        if any(other is not first for other in others):
            raise InputError("The envs are in different scenarios. `scenarios` has each one's.")
        return first

    @scenario.setter
    def scenario(self, _: Any) -> None:
        raise InputError(f"Assigning to scenario would change nothing. {CHANGE_SCENARIO}")

    @property
    def state(self) -> State:
        """What the egos measure, as arrays, which `merge_env.safe_action` takes."""
        self._require_reset()
        return as_state(self.episodes.states(np.arange(self.num_envs)), self.scenarios[0])

    @property
    def vehicles(self) -> tuple[Records, ...]:
        """A copy of each env's vehicles. Those that cannot affect the ego enter only for frames."""
        return tuple(list_vehicles(self._traffic(e)[0], s) for e, s in enumerate(self.scenarios))

    @property
    def ego_id(self) -> NDArray[np.int64]:
        """The `id` of each env's ego among its `vehicles`."""
        return np.array([v["id"][ego] for v, ego in map(self._traffic, range(self.num_envs))])

    def render(self) -> Any:
        if self.render_mode is None:
            return gym.logger.warn('render() needs render_mode="rgb_array" or "human".')
        if self.render_mode == "human":
            return self.frame(0)
        return tuple(map(self.frame, range(self.num_envs)))

    def frame(self, e: int) -> NDArray[np.uint8] | None:
        """Draw one env."""
        vehicles, ego = self._traffic(e)
        scenario, shown = self.episodes.episodes_of(e).scenario, self._options.settings.name
        _, decisions, scores = self.episodes.last_step
        decision = decisions[e] if self._stepped[e] and shown else None
        cost = float(scores["cost"][e] * self._stepped[e])
        moment = take_snapshot(scenario, vehicles, int(vehicles["id"][ego]), shown, decision, cost)
        return self._viewer.draw(scenario, moment, e)

    def call(self, name: str, *arguments: Any) -> tuple[Any, ...]:
        """A method that answers for each env, called as on Gymnasium's own vector envs."""
        check_names("method", [name], ("render", "set_scenario", "action_masks"))
        answers = getattr(self, name)(*arguments)
        return (None,) * self.num_envs if answers is None else tuple(answers)

    def close_extras(self, **_: Any) -> None:
        if "_viewer" in vars(self):  # Gymnasium may close an env that was never built
            self._viewer.close()
            self._options.simulator.close()

    def _traffic(self, e: int) -> tuple[Records, int]:
        self._require_reset()
        return self.episodes.episodes_of(e).traffic(e)

    def _require_reset(self) -> None:
        if not self.episodes.started:
            raise ResetNeeded("Call reset() first: the envs have no episodes yet.")

    def _seeds(self, seed: Any) -> list[int | None]:
        if isinstance(seed, list | tuple | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"Expected {self.num_envs} seeds, got {len(seed)}.")
            return [None if s is None else check_seed(s) for s in seed]
        seeded, self._seeded = self._seeded, True
        if seed is not None:
            first = check_seed(seed)
            super().reset(seed=first)
            return [first + e for e in range(self.num_envs)]
        if not seeded:
            return self.np_random.integers(2**63, size=self.num_envs).tolist()
        return [None] * self.num_envs

    def _reset_mask(self, options: dict[str, Any]) -> Flags:
        if "ego" in options:
            raise InputError('A hand-set scene needs gym.make, or vectorization_mode="sync".')
        check_names("reset option", options, ("reset_mask", "scenario"))
        chosen = np.array(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be a bool array of shape ({self.num_envs},).")
        if not (self.episodes.started or chosen.all()):
            raise ResetNeeded("Reset all the envs once before resetting some of them.")
        return chosen


class MergeVectorEnv(SafeMergeVectorEnv, VectorEnv):  # skrl knows an env by its direct bases
    """Many `Merge-v1` envs in one compiled call."""

    _HAS_FILTER = False


def _autoreset_mode(given: Any) -> AutoresetMode:
    if not isinstance(given, AutoresetMode):
        check_names("autoreset_mode", [given], [mode.value for mode in AutoresetMode])
    return AutoresetMode(given)
