"""`Merge-v1` and `Merge-v0`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from merge_env.backends.base import DEFAULT, SimulatorLike
from merge_env.batch.base import idle_actions, new_steps
from merge_env.batch.episodes import Alone
from merge_env.batch.infos import VehicleInfos, read_reward_and_outcome
from merge_env.batch.outer import OuterFilter
from merge_env.checks import check_action, check_seed
from merge_env.envs.options import CHANGE_SCENARIO, EgoEnv, Fixed, Options, Scenarios
from merge_env.envs.scene import read_scene, warn_of_doomed_followers
from merge_env.envs.viewer import RENDER_MODES, list_vehicles, take_snapshot
from merge_env.errors import check_names
from merge_env.recording.snapshot import Snapshot
from merge_env.safety.state import State, as_state
from merge_env.scenario import Scenario
from merge_env.sim.calls.states import read_true_state
from merge_env.sim.records import DRIVING, TIMEOUT, Records, allocate
from merge_env.sim.step import Steps

_THE_ENV = np.ones(1, bool)
_RESET_OPTIONS = ("scenario", "ego", "others", "minari_autoseed")  # Minari passes its own on

Step = tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]


class MergeEnv(EgoEnv, gym.Env):
    """Drive one automated vehicle from an entry to the merge point, in OCBF traffic.

    A main road and a ramp meet, and vehicles cross the merge point in the order in which they
    entered. Each must keep the gap `reaction_time·v + min_gap` to its leader at all times, the
    same gap to its predecessor in the queue as it crosses, and the speed limit. With
    `scenario="onramp"` it must find a gap among human drivers; see docs/appendix.md.

    Action
        `Box(-1, 1, (1,))`: −1 is `u_min`, 0 no acceleration, 1 is `u_max`. Beyond that it clips.
        With `lane_change="chosen"` a second number asks for the lane to the left (below −1/3) or
        to the right (above 1/3).
    Observation
        The scaled columns named in `observation_columns`; see docs/reference/merge.md.
    Reward
        −(α·max(u_min², u_max²)/2 + (1 − α)·u²/2)·dt, so the return is minus the paper's
        objective. A collision or a timeout also costs as much as the worst trip that merges.
    Start
        At an entry, in warmed-up traffic, inside the safe set. Or by hand:
        `reset(options={"ego": {"lane": "ramp", "x": 398, "v": 20}, "others": [...]})`.
    End
        Finishing the trip or a collision terminates, and `max_time` truncates.
    Info
        `cost` is 1.0 if the step broke a constraint. `reward_time`, `reward_effort` and
        `reward_failure` add up to the reward. At the last step one of `merged`, `collision` and
        `timeout` is 1.0, and `objective`, `travel_time`, `energy`, `fuel` and `entry_delay` are
        the trip's. All are 0.0 otherwise, and the reset has the same keys.
    Arguments
        `scenario` is a preset's name, a `Scenario`, a TOML file, or a list of them from which each
        episode draws one. Keywords replace its fields. `reset(options={"scenario": ...})` changes
        it for that episode and those after it. `simulator="sumo"` lets SUMO drive the humans.
        `safety_filter`, `observation`, `reward` and `cost` take functions of a `merge_env.View`,
        and so does `driver_model`, for the humans. `action="meta"` gives five discrete actions.
        See docs/reference/hooks.md.
        `FreewayMerge-v1` is this env with other defaults for `decision_time` and some more
        keywords; see docs/reference/freeway.md.
    Versions
        -v0 drives the same, with `uniform_infos=False`: only its last step has the trip's keys,
        and `outcome` in place of the three flags.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012
    _HAS_FILTER = False
    _quick: bool  # the core takes a step by itself

    scenario: Any = Fixed(CHANGE_SCENARIO)  # that of the present episode

    def __init__(
        self,
        scenario: Scenarios = None,
        render_mode: str | None = None,
        *,
        uniform_infos: bool = False,
        simulator: SimulatorLike = DEFAULT,
        **fields: Any,
    ) -> None:
        read = Options(scenario, fields, self._HAS_FILTER, simulator)
        self._open(read, render_mode, 1, 1, True)
        settings, task, self._pool = read.settings, read.task, read.scenarios
        # The quick way reads `_own.actions` and fills in the rest. `_steps` are the core's last.
        self._own = self._steps = new_steps(idle_actions(self._pool[0], 1))
        self.holds, self._held = bool(task.terms), None
        if self.holds:
            self._held = task.hold(self._steps.actions).arrays
            self._own = Steps(*self._held[2:])
        self._follow_scenario()
        self.uniform_infos, self._size = uniform_infos, self.scenario.action_size
        self.action_space = task.action_space(self.scenario)
        self.observation_space = self._space = self._mixture.observation_space
        self._infos = VehicleInfos(self.scenario, settings, uniform_infos, task)
        self._filter = settings.name
        self.check_step: Callable[[Any], Any] | None = None  # a filter in front of it sets this
        self._shown: tuple[str | None, Records | None] = (self._filter, None)
        self._ego_id, self._running = -1, False

    def set_scenario(self, scenario: Scenarios) -> None:
        """Use a scenario, or draw from a list of them, from the next episode on."""
        self._choose(self._options.later_scenarios(scenario))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        seed = None if seed is None else check_seed(seed)
        by_hand = self._take_options(options) if options else False
        super().reset(seed=seed)
        if seed is None and not self._seeded:
            seed = int(self.np_random.integers(2**63))
        self._ego_id, self._running, self._seeded = -1, False, False
        self._mixture.seed([seed])
        self._mixture.draw(_THE_ENV)
        if self._mixture.episodes_of(0) is not self._episodes:
            self._follow_scenario()
        episodes = self._episodes
        if options and by_hand:
            observation = episodes.place(read_scene(options, self.scenario))
            warn_of_doomed_followers(*episodes.traffic(0), self.scenario)
        else:
            observation = episodes.reset()[0]
        observation = self._mixture.begin(observation[None], _THE_ENV)[0]
        vehicles, ego = episodes.traffic(0)
        self._ego_id, self._running, self._seeded = int(vehicles["id"][ego]), True, True
        self._steps.scores["cost"] = 0.0
        self._shown = (self._shown[0], None)
        if self._viewer.render_mode == "human":
            self.render()
        info = self._infos.at_reset(self._read_state)
        return observation, info | self._infos.filter_at_reset(self._read_state)

    def step(self, action: Any) -> Step:
        if not self._running:
            self._refuse_step()
        if self.check_step is not None:
            action = self.check_step(action)
        human = self._viewer.render_mode == "human"
        if self._quick and not human:
            actions, decisions, scores = self._own
            actions[0] = check_action(action, self._size)
            self._alone.step()
            observation = self._alone.observation.copy()
            if self._filter is not None:
                self._shown = (self._filter, self._steps.decisions)
        else:
            observation, decisions, scores = self._step_in_python(action, human)
        score = scores.item()
        reward, outcome = read_reward_and_outcome(score)
        info = self._infos.of_step(score)
        if self._filter is not None:
            self._infos.add_decision(info, decisions.item())
        if outcome == DRIVING:
            return observation, reward, False, False, info
        self._running = False
        info |= self._infos.of_trip(self._episodes.trips(_THE_ENV)[0])
        return observation, reward, outcome != TIMEOUT, outcome == TIMEOUT, info

    def _step_in_python(self, action: Any, human: bool) -> tuple[Any, Records, Records]:
        with self.stepwise(self.render if human and self.holds else None):
            (observation,), self.decisions, scores = self._mixture.step(action, False, True)
        self._note_step()
        if human and not self.holds:
            self.render()
        return observation, self.decisions, scores

    def _note_step(self) -> None:
        """Keep the core's last step, for a snapshot."""
        actions, decisions, self._steps.scores[:] = self._mixture.last_step
        self._steps.actions[:] = np.reshape(actions, self._steps.actions.shape)
        if self._filter is not None or self._mixture.step_filter:
            self._shown = (self._shown[0], decisions)

    @contextmanager
    def stepwise(
        self, watcher: Callable[[], Any] | None, step_filter: OuterFilter | None = None
    ) -> Iterator[None]:
        """For a wrapper that must see or filter each step of a decision.

        Afterwards `decisions` holds what that filter did in the whole decision.
        """
        mixture = self._mixture
        before = self._quick, mixture.watchers, mixture.step_filter
        self._quick, mixture.step_filter = False, step_filter or mixture.step_filter
        if watcher is not None:
            mixture.watchers = [*mixture.watchers, self._note_step, watcher]
        try:
            yield
        finally:
            self._quick, mixture.watchers, mixture.step_filter = before

    @property
    def in_safe_set(self) -> bool:
        """Whether the ego's state is in the safe set now."""
        return self._read_state()

    @property
    def ego_id(self) -> int:
        """The `id` of the ego among `vehicles`."""
        self._require_reset()
        return self._ego_id

    @property
    def vehicles(self) -> Records:
        """A copy of the true state, front first: `id`, `lane` (0 main, 1 ramp), `x`, `v`, `u`."""
        return list_vehicles(self._traffic()[0], self.scenario)

    @property
    def state(self) -> State:
        """What the ego measures, as `merge_env.safe_action` and `safe_interval` take it."""
        self._read_state()
        return as_state(self._states[0], self.scenario)

    def action_masks(self) -> NDArray[np.bool_]:
        """With `action="meta"`, which of the five actions can take effect now."""
        self._require_reset()
        return self._mixture.masks()[0]

    def snapshot(self) -> Snapshot:
        """This moment, for drawing or recording."""
        mode, decisions = self._shown
        decision = None if decisions is None else decisions[0]
        cost = float(self._steps.scores["cost"][0])
        vehicles, action = self._traffic()[0], self._steps.actions.ravel()
        return take_snapshot(self.scenario, vehicles, self._ego_id, mode, decision, cost, action)

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() needs gym.make(..., render_mode="rgb_array" or "human").')
        return self._viewer.draw(self.scenario, self.snapshot())

    def close(self) -> None:
        self._viewer.close()
        self._options.simulator.close()

    def filter_input(self, for_step: bool = False) -> Records:
        """For a filter in front of this env: the ego's `StateRow`."""
        if for_step and not self._running:
            self._refuse_step()
        self._read_state()
        return self._states

    def show_filter(self, mode: str | None, decisions: Records | None = None) -> None:
        """For a filter in front of this env: its mode and last `Decision`, as frames show them."""
        self._shown = (mode, decisions)

    def _take_options(self, options: dict[str, Any]) -> bool:
        """Check the reset's options, and only then apply them. Returns whether they set a scene."""
        check_names("reset option", options, _RESET_OPTIONS)
        by_hand, pool = "ego" in options or "others" in options, self._pool
        if "scenario" in options:
            pool = self._options.later_scenarios(options["scenario"])
        for scenario in pool if by_hand else ():
            read_scene(options, scenario)
        if pool is not self._pool:
            self._choose(pool)
        return by_hand

    def _choose(self, pool: tuple[Scenario, ...]) -> None:
        self._mixture.choose(pool)
        self._pool = pool
        if (space := self._mixture.observation_space) is not self._space:
            self.observation_space = self._space = space

    def _follow_scenario(self) -> None:
        self._episodes = self._mixture.episodes_of(0)
        self._alone = Alone(self._episodes, self._steps, self._held)
        in_core = self._mixture.holds_in_core if self.holds else self._mixture.outer is None
        self._quick = in_core and not (self._mixture.has_hooks or self._episodes.drivers)
        self._states = allocate(self._episodes.world.state, 1)
        vars(self)["scenario"] = self._episodes.scenario
        self.metadata = self.metadata | {
            "render_fps": 1 / (self._mixture.task.steps * self.scenario.dt)
        }

    def _traffic(self) -> tuple[Records, int]:
        self._require_reset()
        return self._episodes.traffic(0)

    def _read_state(self) -> bool:
        """Update `_states`. Returns whether the state is in the safe set."""
        read_true_state(self._episodes.world.params, *self._traffic(), self._states)
        return bool(self._states["guard_safe"][0])

    def _require_reset(self) -> None:
        if self._ego_id < 0:
            raise ResetNeeded("Call reset() first: the env has no episode yet.")

    def _refuse_step(self) -> None:
        self._require_reset()
        raise ResetNeeded("The episode has ended. Call reset() before the next step().")
