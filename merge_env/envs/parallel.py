"""The PettingZoo env in which each vehicle is an agent, and what it shares with that of slots."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from merge_env.backends.base import DEFAULT
from merge_env.batch.fleet import fleet_size
from merge_env.batch.hooked_fleet import HookedFleet
from merge_env.batch.infos import VehicleInfos
from merge_env.checks import action_shape, check_action, check_seed
from merge_env.envs.options import Configured, Fixed, Options
from merge_env.envs.viewer import RENDER_MODES, list_vehicles, take_snapshot
from merge_env.errors import InputError
from merge_env.scenario import ScenarioLike
from merge_env.scenario.descriptions import describe
from merge_env.scenario.roads import require_agents
from merge_env.sim.records import COLLISION, DRIVING, MERGED, OUTCOMES, TIMEOUT, Records

STATE_COLUMNS = ("present", "driven", "lane", "position", "speed", "last_control")
_MOST_DRAWS = 300  # of an episode's traffic, until it has an agent
_ONE_SCENARIO = "A PettingZoo env has one scenario. Build an env for each."


class FleetEnv(Configured, ParallelEnv):
    """One road, whose vehicles the agents drive. Frames follow the foremost of those vehicles."""

    metadata = {"name": "merge_v0", "render_modes": RENDER_MODES}  # noqa: RUF012
    state_columns = STATE_COLUMNS

    scenario: Any = Fixed(_ONE_SCENARIO)

    def __init__(
        self,
        scenario: ScenarioLike,
        vehicles: int | None,
        render_mode: str | None,
        options: dict[str, Any],
    ) -> None:
        if isinstance(scenario, list | tuple):
            raise InputError(_ONE_SCENARIO)
        read = Options(scenario, options, True, DEFAULT)
        (self.scenario,), self._settings = read.scenarios, read.settings
        require_agents(self.scenario, "A PettingZoo env")
        size = fleet_size(self.scenario, vehicles, warm_up=False)
        self._fleet = HookedFleet(read.task, self.scenario, read.settings, [0], size)
        self._configure(read, render_mode)
        self.agents: list[str] = []
        self._rng: np.random.Generator | None = None  # made late, so that copies of an env differ
        self._ids: list[int] = []  # of the vehicles that need an action, in the batch's order
        self._stepped: list[int] = []  # the same before the last step
        self._followed: int | None = None

    def _define_agents(self, names: Iterable[str], space: Box, kept_rows: int = 0) -> None:
        """`kept_rows` at the state's start are kept for chosen vehicles."""
        self.possible_agents = list(names)
        self.observation_spaces = dict.fromkeys(self.possible_agents, space)
        self.action_spaces = dict.fromkeys(
            self.possible_agents, self._fleet.task.action_space(self.scenario)
        )
        world, rows = self._fleet.world, kept_rows + self._fleet.vehicles.shape[1]
        farthest = 2 * world.params["road_end"].item() / self.scenario.length
        fastest = world.bounds[1, world.columns.index("speed")]
        upstream = 0 if describe(self.scenario).keeps_order else world.params["road"]["upstream"][0]
        leftmost = 1 - self.scenario.main_lanes
        lowest = 0, 0, leftmost, upstream / self.scenario.length, 0, -1
        low, high = np.array([lowest, (1, 1, 1, farthest, fastest, 1)], np.float32)
        self.state_space = Box(np.tile(low, rows), np.tile(high, rows), dtype=np.float32)

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space:
        return self.action_spaces[agent]

    def state(self) -> NDArray[np.float32]:
        """The true state for a central critic: `state_columns` for each vehicle, then zeros."""
        vehicles, space = self._traffic(), self.state_space
        table = np.zeros(space.shape, np.float32).reshape(-1, len(STATE_COLUMNS))
        table[self._state_rows(vehicles)] = np.column_stack(
            [
                np.ones(len(vehicles)),
                vehicles["driven"],
                vehicles["lane"],
                vehicles["x"] / self.scenario.length,
                vehicles["v"] / self._fleet.world.params["speed_scale"],
                self.scenario.action(vehicles["u"]),
            ]
        )
        return table.ravel().clip(space.low, space.high)

    def _state_rows(self, vehicles: Records) -> NDArray[np.intp]:
        return np.arange(len(vehicles))

    @property
    def vehicles(self) -> Records:
        """A copy of the true state, front first: `id`, `lane`, `x`, `v` and `u`."""
        return list_vehicles(self._traffic(), self.scenario)

    def render(self) -> Any:
        vehicles, followed, decision, cost = self._traffic(), self._followed, None, 0.0
        shown = self._settings.name
        if followed is None or followed not in vehicles["id"]:
            followed = int(vehicles["id"][0])
        if followed in self._stepped:
            (_, decisions, scores), row = self._fleet.last_step, self._stepped.index(followed)
            decision, cost = decisions[row] if shown else None, float(scores["cost"][row])
        moment = take_snapshot(self.scenario, vehicles, followed, shown, decision, cost)
        return self._viewer.draw(self.scenario, moment)

    def close(self) -> None:
        self._viewer.close()

    def _restart(self, seed: int | None, options: dict[str, Any] | None) -> NDArray[np.float32]:
        """Returns the observations of the vehicles in `_ids`."""
        if options and "ego" in options:  # PettingZoo's API test passes options of its own
            raise InputError("A hand-set scene needs the single env, from gym.make.")
        if options and "scenario" in options:
            raise InputError(_ONE_SCENARIO)
        if seed is not None or self._rng is None:
            self._rng = np.random.default_rng(None if seed is None else check_seed(seed))
        self._fleet.restart(0, int(self._rng.integers(2**63)) if seed is None else seed)
        for _ in range(_MOST_DRAWS):
            if len(self._fleet.select().road):
                break
            self._fleet.restart(0, int(self._rng.integers(2**63)))  # all its drivers were human
        else:
            raise InputError(
                f"In {_MOST_DRAWS} episodes none of the {self._fleet.size.measured} vehicles was "
                "automated, so there is no agent. Lower human_share, or ask for more vehicles."
            )
        self._stepped, self._followed = [], -1
        return self._observe()

    def _read_actions(
        self, actions: Mapping[Any, Any], acting: Sequence[str], rows: Any
    ) -> NDArray:
        """The core's actions for the agents that drive these rows of the batch."""
        if not self.agents:
            raise ResetNeeded("No agent is on the road. Call reset() before step().")
        if missing := [agent for agent in acting if agent not in actions]:
            raise InputError(f"There is no action for {missing[0]}; the state is unchanged.")
        task, size = self._fleet.task, self.scenario.action_size
        if task.action and acting:
            chosen = [task.check(actions[agent], 1, self.scenario) for agent in acting]
            return task.controls(self._fleet.select().only(rows), np.concatenate(chosen))
        checked = [check_action(actions[agent], size) for agent in acting]
        return np.array(checked, float).reshape(action_shape(len(acting), size))

    def _masks(self) -> NDArray[np.bool_]:
        """A row for each vehicle in `_ids`."""
        self._traffic()
        return self._fleet.task.masks(self._fleet.select(), self._settings.name)

    def _drive(self, actions: NDArray) -> tuple[NDArray[np.float32], Records, Records]:
        """Step with an action for each vehicle in `_ids`."""
        fleet = self._fleet
        fleet.watchers = [self.render] * (self.render_mode == "human" and fleet.task.steps > 1)
        fleet.undo.keep(self, "_stepped")
        self._stepped = self._ids
        return fleet.step(actions)

    def _observe(self) -> NDArray[np.float32]:
        agents, observations = self._fleet.observe()
        self._ids = agents["id"].tolist()
        self._followed = self._ids[0] if self._ids else self._followed
        shown = self._stepped and self._fleet.watchers  # they drew a decision's last step too
        if self.render_mode == "human" and not shown:
            self.render()
        return observations

    def _traffic(self) -> Records:
        if self._followed is None:
            raise ResetNeeded("Call reset() first: the env has no episode yet.")
        return self._fleet.traffic(0)


class MergeParallelEnv(FleetEnv, ParallelEnv):  # skrl knows an env by its direct bases
    """Agent "vehicle_k" drives the vehicle with the `id` k, from its entry to its trip's end.

    Each has the single env's action, observation, reward and cost. Humans never become agents.
    Time without an agent is skipped, so `agents` is empty only when the episode is over.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._infos = VehicleInfos(self.scenario, self._settings, uniform=False)
        self._costs = self._fleet.task.cost_keys
        names = (f"vehicle_{k}" for k in range(self._fleet.size.measured))
        self._define_agents(names, self._fleet.observation_space)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        observations = self._name(self._restart(seed, options))
        return observations, {agent: dict.fromkeys(self._costs, 0.0) for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        acting = self.agents
        with self._fleet.undo.block(self._fleet.task.action):
            last, decisions, scores = self._drive(self._read_actions(actions, acting, slice(None)))
        outcomes = dict(zip(acting, scores["outcome"].tolist(), strict=True))
        observations = dict(zip(acting, last, strict=True)) | self._name(self._observe())
        rewards = dict.fromkeys(observations, 0.0)
        infos: dict[str, Any] = {agent: dict.fromkeys(self._costs, 0.0) for agent in observations}
        for row, agent in enumerate(acting):
            rewards[agent] = float(scores["reward"][row])
            infos[agent] = self._info(decisions[row : row + 1], scores[row])
        terminated = {agent: outcomes.get(agent) in (MERGED, COLLISION) for agent in observations}
        truncated = {agent: outcomes.get(agent) == TIMEOUT for agent in observations}
        return observations, rewards, terminated, truncated, infos

    def _info(self, decision: Records, score: np.void) -> dict[str, Any]:
        info: dict[str, Any] = {name: float(score[name]) for name in self._costs}
        if score["outcome"] != DRIVING:
            info["outcome"] = OUTCOMES[score["outcome"]]
        self._infos.add_decision(info, decision.item())
        return info

    def action_masks(self) -> dict[str, NDArray[np.bool_]]:
        """With `action="meta"`, which of the five actions can take effect now for each agent."""
        return dict(zip(self.agents, self._masks(), strict=True))

    def _name(self, observations: NDArray[np.float32]) -> dict[str, Any]:
        self.agents = [self.possible_agents[k] for k in self._ids]
        return dict(zip(self.agents, observations, strict=True))
