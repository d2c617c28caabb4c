"""What a policy sees, does and earns, where that is not the core's own step."""

from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from merge_env.batch.episodes import Episodes
from merge_env.batch.holding import COST_PARTS, PLAIN_TERMS, Holding, check_terms, pack_terms
from merge_env.checks import check_actions
from merge_env.errors import InputError
from merge_env.hooks.hook import Hook
from merge_env.hooks.observations import Compact
from merge_env.hooks.selection import Parts, Selection
from merge_env.hooks.view import View
from merge_env.scenario import Scenario, make_scenario
from merge_env.scenario.env_ids import COST_LIMIT
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import Decision, Records
from merge_env.sim.world import compile_world

TASK_OPTIONS = ("observation", "observation_space", "reward", "cost", "action", *PLAIN_TERMS)
# Those that say what a policy's actions mean. The others are about what it sees and earns.
ACTING = ("decision_time", "max_acceleration", "indicator")


class Task:
    """The keywords of `TASK_OPTIONS`. It is false if they change nothing.

    `terms` are those of `PLAIN_TERMS` that change something. With any, actions go through a
    `Holding` of `steps` steps.
    """

    def __init__(
        self,
        observation: Any = None,
        observation_space: Box | None = None,
        reward: Any = None,
        action: Any = None,
        cost: Any = None,
        **terms: Any,
    ) -> None:
        if isinstance(observation, str) and observation == "full":
            observation = None
        given = {"observation": observation, "reward": reward, "cost": cost, "action": action}
        self.hooks = [None if hook is None else Hook(kind, hook) for kind, hook in given.items()]
        self.observation, self.reward, self.cost, self.action = self.hooks
        if observation_space is not None and observation is None:
            raise InputError("observation_space is the space of your own observation=. Give both.")
        self.terms, self.steps = check_terms(terms), 1
        self.cost_limit = COST_LIMIT if "cost_form" in self.terms else 0.0
        self.cost_keys = ("cost", *(COST_PARTS if "cost_form" in self.terms else ()))
        self._meta: Any = self.action and self.action.function
        # Whether a user's code runs after the vehicles have moved.
        self.may_fail_late = any(hook and not hook.built_in for hook in self.hooks)
        self._given_space = observation_space
        self._space: Any = None
        self._packed: Any = None
        # What the reward hook is given to shape.
        self.unshaped: Callable[[Records], NDArray[np.float64]] = itemgetter("reward")

    def __bool__(self) -> bool:
        return any(self.hooks) or bool(self.terms)

    @property
    def shapes(self) -> bool:
        """Whether a hook changes the reward or the cost."""
        return bool(self.reward or self.cost)

    @property
    def compact(self) -> bool:
        """Whether the core can write its observation."""
        return self.observation is not None and isinstance(self.observation.function, Compact)

    @property
    def acting(self) -> dict[str, Any]:
        """Those of its terms that say what an action means."""
        return {name: self.terms[name] for name in ACTING if name in self.terms}

    def columns(self, scenario: Scenario) -> tuple[str, ...]:
        """The observation's, as far as they have names."""
        if self.observation is None:
            return compile_world(scenario).columns
        return Compact.columns if self.compact else ()

    def fit(self, scenarios: Iterable[Scenario]) -> Self:
        """Before its first step in these scenarios. It refuses those that it cannot serve."""
        for scenario in scenarios if self.terms else ():
            packed = pack_terms(self.terms, scenario)
            if self._packed is not None and packed != self._packed:
                raise InputError(
                    "With a decision_time, the scenarios of one env must have the same dt. "
                    "Build an env for each."
                )
            self._packed, self.steps = packed, int(packed["steps"][0])
        for hook in filter(None, (self.reward, self.cost)):
            hook.first_steps = self.steps
        return self

    def hold(self, actions: NDArray[np.float64], dtype: Any = Decision) -> Holding:
        """Begin a decision, with the actions that `controls` gave."""
        return Holding(self._packed, actions, dtype)

    def action_space(self, scenario: Scenario) -> Space:
        """Its attribute `acting` goes into a saved model, and so tells what the actions meant."""
        space = self._meta.space() if self._meta else Box(-1.0, 1.0, (scenario.action_size,))
        if self.acting:
            vars(space)["acting"] = self.acting
        return space

    def observation_space(self, scenarios: Iterable[Scenario]) -> Box:
        """One that holds these scenarios' observations, and those of all earlier calls."""
        for scenario in scenarios:
            space = self._space_in(scenario)
            if self._space is not None and space.shape != self._space.shape:
                raise InputError(
                    f"The scenarios of one env must have observations of one shape, but they have "
                    f"{self._space.shape} and {space.shape}. Build an env for each."
                )
            self._space = _widened(self._space or space, space)
        return self._space

    def _space_in(self, scenario: Scenario) -> Box:
        if (hook := self.observation) is None:
            return Box(*compile_world(scenario).bounds.copy(), dtype=np.float32)
        space = self._given_space
        if space is None and callable(method := getattr(hook.function, "space", None)):
            space = method(scenario)
        if space is None:
            return self._space or _found_space(hook, scenario)
        if not isinstance(space, Box) or not space.shape:
            raise hook.error(f"needs a Box of arrays as its space, got {space!r:.60}.")
        return space

    def observe(self, selection: Selection) -> NDArray[Any]:
        """The observation hook's result. Ask for the space first."""
        assert self.observation is not None
        if not len(selection.road):
            return self.blank(0)
        dtype = self._space.dtype
        return self.observation(selection, self._space.shape, dtype=dtype).astype(dtype)

    def blank(self, rows: int) -> NDArray[Any]:
        return np.zeros((rows, *self._space.shape), self._space.dtype)

    def check(self, actions: Any, count: int, scenario: Scenario) -> NDArray[Any]:
        """The policy's actions as a new array."""
        if self._meta:
            return self._meta.check(actions, count)
        return check_actions(actions, count, scenario.action_size)

    def controls(self, selection: Selection, actions: NDArray[Any]) -> NDArray[np.float64]:
        """The policy's actions, which have been checked, as numbers in [−1, 1]."""
        if self.action is None:
            return actions
        s, size = selection.scenario, selection.scenario.action_size
        shape = (size,) if size > 1 else ()
        return self.as_own(self.action(selection, shape, actions, self.steps * s.dt), s)

    def as_own(self, actions: NDArray[Any], scenario: Scenario) -> NDArray[np.float64]:
        """The policy's actions that come nearest to some actions of the core."""
        own = np.array(actions, float)
        if limit := self.terms.get("max_acceleration"):
            throttle = own if own.ndim == 1 else own[:, 0]
            throttle *= np.where(throttle >= 0, scenario.u_max, -scenario.u_min) / limit
        return own.clip(-1, 1)

    def masks(self, selection: Selection, filter_name: str | None) -> NDArray[np.bool_]:
        if not self._meta:
            raise InputError('Only discrete actions have masks. Give action="meta".')
        return self._meta.masks(View(selection), filter_name)

    def shape(self, parts: Parts, info: dict[str, Any], scores: Records) -> Records:
        """New scores, with the results of the reward's and the cost's hooks in the parts' rows."""
        scores = scores.copy()
        for rows, selection in (part for part in parts if len(part[1].road)):
            own = {name: column[rows].copy() for name, column in info.items()}
            if self.reward:
                unshaped = self.unshaped(scores)[rows].copy()
                scores["reward"][rows] = self.reward(selection, (), own, unshaped)
            if self.cost:
                scores["cost"][rows] = self.cost(selection, (), own, own["cost"].copy())
        return scores


def _widened(space: Box, other: Box) -> Box:
    """A space that also holds the other's observations; the same one, if it does already."""
    low, high = np.minimum(space.low, other.low), np.maximum(space.high, other.high)
    same = np.array_equal(low, space.low) and np.array_equal(high, space.high)
    return space if same else Box(low, high, dtype=space.dtype.type)


def _found_space(hook: Hook, scenario: Scenario) -> Box:
    """From one call, on traffic of its own. Bytes are taken for a picture."""
    plain = make_scenario(scenario, trajectories=None, driver_model=None)
    episodes = Episodes(plain, FilterSettings(mode=None), 2)
    episodes.seed([0, 1])
    episodes.reset()
    sample = hook(episodes.select(np.arange(2)), None)
    hook.memory = {}
    if sample.dtype == np.uint8:
        return Box(0, 255, sample.shape[1:], np.uint8)
    return Box(-np.inf, np.inf, sample.shape[1:], np.float32)
