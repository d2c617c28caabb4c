"""The native vector envs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from merge_env.checks import check_seed
from merge_env.envs import spaces
from merge_env.envs.episodes import Episodes
from merge_env.envs.single import TRIP_INFO
from merge_env.errors import InputError, check_names
from merge_env.scenario import FIELDS, ScenarioLike
from merge_env.scenario.settings import BARRIERS, split_options
from merge_env.sim.records import OUTCOMES, TIMEOUT, Records

_OUTCOMES = np.array(OUTCOMES, dtype=object)


class SafeMergeVectorEnv(VectorEnv):
    """Many `SafeMerge-v0` envs in one compiled call, with the same trajectories for the same seeds.

    An env that has ended restarts at its next step. `num_threads` spreads the envs over threads,
    and does not change the results. Other arguments are the single env's.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = None,
        num_threads: int = 1,
        render_mode: None = None,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError(
                'The native vector env does not render. Use gym.make, or vectorization_mode="sync".'
            )
        self.scenario, settings = split_options(scenario, options)
        settings.require_compiled("The native vector env")
        self.mode = settings.mode
        self.episodes = Episodes(self.scenario, settings, num_envs, num_threads)
        self.num_envs = self.episodes.count
        self.metadata = dict(self.metadata)
        self.single_action_space = spaces.action_space()
        self.single_observation_space = spaces.observation_space(self.scenario)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """One seed gives env i the seed `seed + i`. `options["reset_mask"]` resets some envs."""
        chosen = self._reset_mask(options or {})
        if isinstance(seed, list | tuple | np.ndarray):
            seeds = list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(f"Expected {self.num_envs} seeds, got {len(seeds)}.")
        elif seed is None:
            seeds = [None] * self.num_envs
        else:
            first = check_seed(seed)
            super().reset(seed=first)
            seeds = [first + e for e in range(self.num_envs)]
        self.episodes.seed([s if chosen[e] else None for e, s in enumerate(seeds)])
        return self.episodes.reset(chosen), {"cost": np.zeros(self.num_envs), "_cost": chosen}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        stepped = ~self.episodes.ended
        observations, decisions, scores = self.episodes.step(actions, restart=True)
        ended = self.episodes.ended
        truncated = scores["outcome"] == TIMEOUT
        infos = {"cost": scores["cost"], "_cost": np.ones(self.num_envs, bool)}
        terms = ("reward_time", "reward_effort", "reward_failure")
        infos |= _masked({name: scores[name] for name in terms}, stepped)
        if self.mode is not None:
            infos |= _decision_infos(decisions, stepped)
        if np.count_nonzero(ended):
            infos |= self._trip_infos()
        return observations, scores["reward"].copy(), ended ^ truncated, truncated, infos

    def _trip_infos(self) -> dict[str, Any]:
        ended = self.episodes.ended.copy()
        trips, outcomes = self.episodes.trips(ended), np.empty(self.num_envs, object)
        outcomes[ended] = _OUTCOMES[trips["outcome"][ended]]
        return _masked({"outcome": outcomes} | {name: trips[name] for name in TRIP_INFO}, ended)

    def _reset_mask(self, options: dict[str, Any]) -> NDArray[np.bool_]:
        if "ego" in options:
            raise InputError('A hand-set scene needs gym.make, or vectorization_mode="sync".')
        check_names("reset option", options, ("reset_mask",))
        chosen = np.array(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be a bool array of shape ({self.num_envs},).")
        if not (self.episodes.started or chosen.all()):
            raise ResetNeeded("Reset all the envs once before resetting some of them.")
        return chosen


class MergeVectorEnv(SafeMergeVectorEnv):
    """Many `Merge-v0` envs in one compiled call."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = None,
        num_threads: int = 1,
        render_mode: None = None,
        **fields: Any,
    ) -> None:
        check_names("scenario field", fields, FIELDS)
        super().__init__(num_envs, scenario, num_threads, render_mode, mode=None, **fields)


def _masked(columns: dict[str, Any], mask: NDArray[np.bool_]) -> dict[str, Any]:
    """Gymnasium's convention: `_name` says which envs have a value for `name`."""
    return columns | {f"_{name}": mask for name in columns}


def _decision_infos(decisions: Records, stepped: NDArray[np.bool_]) -> dict[str, Any]:
    columns: dict[str, Any] = {
        name: decisions[name].astype(np.float32)[:, None]
        for name in ("proposed_action", "applied_action")
    }
    columns |= {name: decisions[name] for name in ("intervened", "infeasible", "in_safe_set")}
    values = {name: decisions[name] for name in BARRIERS}
    return _masked(columns | {"barriers": _masked(values, stepped)}, stepped)
