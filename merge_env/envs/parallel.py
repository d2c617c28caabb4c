"""The PettingZoo env."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from merge_env.checks import check_action, check_seed
from merge_env.envs import spaces
from merge_env.envs.fleet import Fleet, fleet_size
from merge_env.envs.view import RENDER_MODES, View, list_vehicles
from merge_env.errors import InputError
from merge_env.safety.action_filter import decision_info
from merge_env.scenario import ScenarioLike
from merge_env.scenario.settings import split_options
from merge_env.sim.records import COLLISION, DRIVING, MERGED, OUTCOMES, TIMEOUT, Records


class MergeParallelEnv(ParallelEnv):
    """Agents are "vehicle_0", "vehicle_1", ... in queue order, each from its entry to its end.

    Each has the single env's action, observation, reward and cost. Time in which the road is
    empty is skipped, so `agents` is empty only when the episode is over. Frames follow the agent
    that is first in the queue.
    """

    metadata = {"name": "merge_v0", "render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike,
        vehicles: int | None,
        render_mode: str | None,
        options: dict[str, Any],
    ) -> None:
        self.scenario, settings = split_options(scenario, options)
        self.mode, self.render_mode = settings.mode, render_mode
        size = fleet_size(self.scenario, vehicles, warm_up=False)
        self._fleet = Fleet(self.scenario, settings, [0], size)
        self._view = View(self.scenario, render_mode)
        self.metadata = self.metadata | self._view.metadata
        self.possible_agents = [f"vehicle_{k}" for k in range(size.measured)]
        self.agents: list[str] = []
        self._observation_space = spaces.observation_space(self.scenario)
        self._action_space = spaces.action_space()
        self._rng = np.random.default_rng()
        self._last_steps: dict[str, tuple[Any, float]] = {}
        self._followed: str | None = None

    def observation_space(self, agent: str) -> Box:
        return self._observation_space

    def action_space(self, agent: str) -> Box:
        return self._action_space

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        if options and "ego" in options:  # PettingZoo's API test passes options of its own
            raise InputError("A hand-set scene needs the single env, from gym.make.")
        if seed is not None:
            self._rng = np.random.default_rng(check_seed(seed))
        self._fleet.restart(0, int(self._rng.integers(2**63)) if seed is None else seed)
        self._last_steps = {}
        observations = self._observe()
        return observations, {agent: {"cost": 0.0} for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        acting = self.agents
        if not acting:
            raise ResetNeeded("No agent is on the road. Call reset() before step().")
        if missing := [agent for agent in acting if agent not in actions]:
            raise InputError(f"There is no action for {missing[0]}; the state is unchanged.")
        last, decisions, scores = self._fleet.step([check_action(actions[a]) for a in acting])
        outcomes = dict(zip(acting, scores["outcome"].tolist(), strict=True))
        self._last_steps = {
            agent: (decisions[row] if self.mode else None, float(scores["cost"][row]))
            for row, agent in enumerate(acting)
        }
        observations = dict(zip(acting, last, strict=True)) | self._observe()
        rewards = dict.fromkeys(observations, 0.0)
        infos: dict[str, Any] = {agent: {"cost": 0.0} for agent in observations}
        for row, agent in enumerate(acting):
            rewards[agent] = float(scores["reward"][row])
            infos[agent] = self._info(decisions[row : row + 1], scores[row])
        terminated = {agent: outcomes.get(agent) in (MERGED, COLLISION) for agent in observations}
        truncated = {agent: outcomes.get(agent) == TIMEOUT for agent in observations}
        return observations, rewards, terminated, truncated, infos

    def _info(self, decision: Records, score: np.void) -> dict[str, Any]:
        info: dict[str, Any] = {"cost": float(score["cost"])}
        if score["outcome"] != DRIVING:
            info["outcome"] = OUTCOMES[score["outcome"]]
        return info | decision_info(decision) if self.mode else info

    def _observe(self) -> dict[str, Any]:
        agents, observations = self._fleet.observe()
        self.agents = [self.possible_agents[k] for k in agents["id"]]
        self._followed = self.agents[0] if self.agents else self._followed
        if self.render_mode == "human":
            self.render()
        return dict(zip(self.agents, observations, strict=True))

    @property
    def vehicles(self) -> Records:
        """A copy of the true state in queue order; agent "vehicle_k" has the `id` k."""
        return list_vehicles(self._queue())

    def _queue(self) -> Records:
        if self._followed is None:
            raise ResetNeeded("Call reset() first: the env has no episode yet.")
        return self._fleet.traffic(0)

    def render(self) -> Any:
        queue, agent = self._queue(), str(self._followed)
        decision, cost = self._last_steps.get(agent, (None, 0.0))
        followed = max(int(agent.removeprefix("vehicle_")), int(queue["id"][0]))
        return self._view.draw(self._view.snapshot(queue, followed, self.mode, decision, cost))

    def close(self) -> None:
        self._view.close()
