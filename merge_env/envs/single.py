"""`Merge-v0`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from merge_env.checks import check_action, check_seed
from merge_env.envs import spaces
from merge_env.envs.batch import new_steps
from merge_env.envs.episodes import Episodes
from merge_env.envs.scene import read_scene
from merge_env.envs.view import RENDER_MODES, View, list_vehicles
from merge_env.recording.snapshot import Snapshot
from merge_env.safety.state import State, as_state
from merge_env.scenario import ScenarioLike, make_scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.entry.states import read_true_state
from merge_env.sim.records import (
    DRIVING,
    OUTCOMES,
    TIMEOUT,
    Records,
    StateRow,
    allocate,
)

TRIP_INFO = ("objective", "travel_time", "energy", "fuel", "entry_delay")

Step = tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]


class MergeEnv(gym.Env):
    """Drive one automated vehicle from an entry to the merge point, in OCBF traffic.

    A main road and a ramp meet, and vehicles cross the merge point in the order in which they
    entered. Each must keep the gap `reaction_time·v + min_gap` to its leader at all times, the
    same gap to its predecessor in the queue as it crosses, and the speed limit.

    Action
        `Box(-1, 1, (1,))`: −1 is `u_min`, 0 no acceleration, 1 is `u_max`. Beyond that it clips.
    Observation
        The scaled columns named in `merge_env.OBSERVATION_COLUMNS`; see docs/environment.md.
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
        `reward_failure` add up to the reward. The last step adds `outcome` ("merged",
        "collision" or "timeout"), `objective`, `travel_time`, `energy`, `fuel` and `entry_delay`.
    Arguments
        `scenario` is a preset's name, a `Scenario` or a TOML file; keywords replace its fields.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012

    def __init__(
        self, scenario: ScenarioLike = None, render_mode: str | None = None, **fields: Any
    ) -> None:
        self.scenario = make_scenario(scenario, **fields)
        self.render_mode = render_mode
        self.action_space = spaces.action_space()
        self.observation_space = spaces.observation_space(self.scenario)
        self._view = View(self.scenario, render_mode)
        self.metadata = self._view.metadata
        self._episodes = Episodes(self.scenario, FilterSettings(mode=None), 1, scenes=True)
        self._steps = new_steps(np.zeros(1))
        self._states = allocate(StateRow, 1)
        self._shown: tuple[str | None, Records | None] = (None, None)
        self._ego_id, self._running = -1, False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        scene = read_scene(options, self.scenario) if options else None
        super().reset(seed=None if seed is None else check_seed(seed))
        if seed is None and self._ego_id < 0:
            seed = int(self.np_random.integers(2**63))
        episodes = self._episodes
        episodes.seed([seed])
        self._ego_id, self._running = -1, False
        observation = episodes.reset()[0] if scene is None else episodes.place(scene)
        vehicles, ego = episodes.traffic(0)
        self._ego_id, self._running = int(vehicles["id"][ego]), True
        self._steps.scores["cost"] = 0.0
        self._shown = (self._shown[0], None)
        if self.render_mode == "human":
            self.render()
        return observation, {"cost": 0.0, "in_safe_set": self._read_state()}

    def step(self, action: Any) -> Step:
        if not self._running:
            self._refuse_step()
        episodes = self._episodes
        self._steps.actions[0] = check_action(action)
        observation = episodes.step_alone(self._steps)
        reward, time, effort, failure, cost, outcome = self._steps.scores.item()
        info = {
            "cost": cost,
            "reward_time": time,
            "reward_effort": effort,
            "reward_failure": failure,
        }
        if self.render_mode == "human":
            self.render()
        if outcome == DRIVING:
            return observation, reward, False, False, info
        self._running = False
        trip = episodes.trips(np.ones(1, bool))[0]
        info |= {"outcome": OUTCOMES[outcome]} | {name: float(trip[name]) for name in TRIP_INFO}
        return observation, reward, outcome != TIMEOUT, outcome == TIMEOUT, info

    @property
    def ego_id(self) -> int:
        """The `id` of the ego among `vehicles`."""
        self._require_reset()
        return self._ego_id

    @property
    def vehicles(self) -> Records:
        """A copy of the true state, front first: `id`, `lane` (0 main, 1 ramp), `x`, `v`, `u`."""
        return list_vehicles(self._traffic()[0])

    @property
    def state(self) -> State:
        """The ego's true state, as `merge_env.safe_action` and `safe_interval` take it."""
        self._read_state()
        return as_state(self._states[0])

    def snapshot(self) -> Snapshot:
        """This moment, for drawing or recording."""
        mode, decisions = self._shown
        decision = None if decisions is None else decisions[0]
        cost = float(self._steps.scores["cost"][0])
        return self._view.snapshot(self._traffic()[0], self._ego_id, mode, decision, cost)

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() needs gym.make(..., render_mode="rgb_array" or "human").')
        return self._view.draw(self.snapshot())

    def close(self) -> None:
        self._view.close()

    def filter_input(self, for_step: bool = False) -> Records:
        """For a filter in front of this env: the ego's `StateRow`."""
        if for_step and not self._running:
            self._refuse_step()
        self._read_state()
        return self._states

    def show_filter(self, mode: str | None, decisions: Records | None = None) -> None:
        """For a filter in front of this env: its mode and last `Decision`, as frames show them."""
        self._shown = (mode, decisions)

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
