"""What `info` holds, for one vehicle and for a batch.

Uniform infos have the same keys at the reset and at every step, and only numbers as values. A flag
is 1.0 or 0.0, because Gymnasium batches NumPy's own bools as objects.
"""

import math
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.batch.holding import COST_PARTS
from merge_env.batch.task import Task
from merge_env.safety.action_filter import decision_dtype, user_barriers
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.scenario.settings import BARRIERS, FilterSettings
from merge_env.sim.holding import Total
from merge_env.sim.records import DRIVING, OUTCOMES, Records, Score, dtype_of

Info = dict[str, Any]

_ZERO, _ONE, _UNSEEN = np.float64(0), np.float64(1), np.float64(math.inf)
_OUTCOMES = np.array(OUTCOMES, dtype=object)
_OUTCOME_FLAGS = {name: code for code, name in enumerate(OUTCOMES) if name}
_REWARDS = ("reward_time", "reward_effort", "reward_failure")
_ACTIONS = ("proposed", "applied")
_LANE_FLAGS = ("refused", "may_left", "may_right")
_PARTS = {"reward_form": ("reward_progress",), "cost_form": COST_PARTS}
_OF_ANY_FILTER = ("intervened", "refused")  # the other flags are claims of ours


class Keys:
    """The fields of the core's records that every env with fixed agents reports."""

    actions: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each key with its `Decision` fields
    flags: tuple[str, ...] = ()
    barriers: tuple[tuple[str, str], ...] = ()  # each name with its field

    def __init__(self, scenario: Scenario, settings: FilterSettings, task: Task | None) -> None:
        road, parts = describe(scenario), ("action", "lane")[: scenario.action_size]
        more = sorted(key for term in (task.terms if task else ()) for key in _PARTS.get(term, ()))
        self.score = "cost", *_REWARDS, *road.score_keys, *more
        self.trip = "objective", "travel_time", "energy", "fuel", "entry_delay", *road.trip_keys
        if not settings.filtered:
            return
        self.actions = tuple((f"{a}_action", tuple(f"{a}_{x}" for x in parts)) for a in _ACTIONS)
        flags = "intervened", "infeasible", "in_safe_set", *(_LANE_FLAGS if "lane" in parts else ())
        self.flags = tuple(flag for flag in flags if settings.mode or flag in _OF_ANY_FILTER)
        if settings.mode:
            added = ((name, f"barrier_{name}") for name in user_barriers(settings))
            self.barriers = (*zip(BARRIERS, BARRIERS, strict=True), *added)


def _places(dtype: np.dtype, names: Iterable[str]) -> list[int]:
    """Where the fields are in a record's `item()`, which is far quicker than reading each."""
    return [(dtype.names or ()).index(name) for name in names]


read_reward_and_outcome = itemgetter(*_places(dtype_of(Score), ("reward", "outcome")))


class VehicleInfos:
    """The infos of one vehicle. A `score` or a `decision` is such a record's `item()`."""

    def __init__(
        self, scenario: Scenario, settings: FilterSettings, uniform: bool, task: Task | None = None
    ) -> None:
        keys, decision = Keys(scenario, settings, task), decision_dtype(settings)
        self.uniform, self._trip = uniform, keys.trip
        self._score = list(zip(keys.score, _places(dtype_of(Total), keys.score), strict=True))
        self._flags = list(zip(keys.flags, _places(decision, keys.flags), strict=True))
        self._barriers = [
            (f"barrier_{name}" if uniform else name, _places(decision, [field])[0])
            for name, field in keys.barriers
        ]
        self._actions = [(name, _places(decision, fields)) for name, fields in keys.actions]
        self._blank = dict.fromkeys((*keys.score, *_OUTCOME_FLAGS, *keys.trip), _ZERO)
        self._blank_filter = dict.fromkeys(keys.flags, _ZERO)
        self._blank_filter |= {name: _UNSEEN for name, _ in self._barriers}

    def at_reset(self, in_safe_set: Callable[[], bool]) -> Info:
        return self._blank.copy() if self.uniform else {"cost": 0.0, "in_safe_set": in_safe_set()}

    def of_step(self, score: tuple[Any, ...]) -> Info:
        if not self.uniform:
            info = {}
            for name, place in self._score:
                info[name] = score[place]
            return info
        info = self._blank.copy()
        for name, place in self._score:
            if score[place]:
                info[name] = _ZERO + score[place]  # the quickest way to a NumPy float
        return info

    def of_trip(self, trip: np.void) -> Info:
        """What the last step adds."""
        outcome: Any = OUTCOMES[trip["outcome"]]
        if self.uniform:
            return {outcome: _ONE} | {name: np.float64(trip[name]) for name in self._trip}
        return {"outcome": outcome} | {name: float(trip[name]) for name in self._trip}

    def filter_at_reset(self, in_safe_set: Callable[[], bool]) -> Info:
        """The filter's part of an info, before it has seen an action."""
        if not self.uniform:
            return {}
        info: Info = {name: np.zeros(len(places), np.float32) for name, places in self._actions}
        info |= self._blank_filter
        if "in_safe_set" in info and in_safe_set():
            info["in_safe_set"] = _ONE
        return info

    def add_decision(self, info: Info, decision: tuple[Any, ...]) -> None:
        """Add the filter's part to a step's info."""
        for name, places in self._actions:
            first = decision[places[0]]
            values = (first,) if len(places) == 1 else (first, decision[places[1]])
            info[name] = np.array(values, np.float32)
        if self.uniform:
            for name, place in self._flags:
                info[name] = _ONE if decision[place] else _ZERO
            for name, place in self._barriers:
                info[name] = _ZERO + decision[place]
            return
        for name, place in self._flags:
            info[name] = decision[place]
        if self._barriers:
            barriers = info["barriers"] = {}
            for name, place in self._barriers:
                if decision[place] < math.inf or name in BARRIERS:
                    barriers[name] = decision[place]


class BatchInfos:
    """The infos of many envs, with an array for each key."""

    def __init__(
        self, scenario: Scenario, settings: FilterSettings, task: Task | None = None
    ) -> None:
        self._score = dtype_of(Total if task and task.terms else Score)
        self.keys, self._decision = Keys(scenario, settings, task), decision_dtype(settings)

    def blank(self, count: int) -> tuple[Records, Records]:
        """`Decision`s and `Score`s from before any step."""
        return np.zeros(count, self._decision), np.zeros(count, self._score)

    def uniform(self, scores: Records, decisions: Records, trips: Records | None) -> Info:
        """`trips` is None if no trip has ended."""
        keys = self.keys
        columns = {name: scores[name].astype(float, copy=False) for name in keys.score}
        if trips is None:
            names = (*_OUTCOME_FLAGS, *keys.trip)
            columns.update(zip(names, np.zeros((len(names), len(scores))), strict=True))
        else:
            outcomes = scores["outcome"].copy()
            columns |= {name: (outcomes == c).astype(float) for name, c in _OUTCOME_FLAGS.items()}
            columns |= {name: trips[name].astype(float, copy=False) for name in keys.trip}
        columns |= self._action_columns(decisions)
        columns |= {name: decisions[name].astype(float) for name in keys.flags}
        columns |= {f"barrier_{name}": decisions[field] for name, field in keys.barriers}
        return columns

    def mark_starts(self, columns: Info, envs: NDArray[np.intp], safe: NDArray[np.bool_]) -> None:
        """Give the filter's uniform columns their values at a reset, in rows that hold zeros."""
        columns["in_safe_set"][envs] = safe
        for name, _ in self.keys.barriers:
            columns[f"barrier_{name}"][envs] = math.inf

    def sparse(
        self, scores: Records, decisions: Records, trips: Records | None, stepped: NDArray[np.bool_]
    ) -> Info:
        """The infos of -v0, with their masks."""
        keys = self.keys
        columns: Info = {name: scores[name] for name in keys.score}
        columns |= self._action_columns(decisions) | {name: decisions[name] for name in keys.flags}
        if barriers := {name: decisions[field] for name, field in keys.barriers}:
            columns["barriers"] = masked(barriers, stepped)
        infos = masked(columns, stepped) | {"_cost": np.ones(len(scores), bool)}
        if trips is not None:
            ended, outcomes = scores["outcome"] != DRIVING, np.empty(len(scores), object)
            outcomes[ended] = _OUTCOMES[scores["outcome"][ended]]
            infos |= masked(
                {"outcome": outcomes} | {name: trips[name] for name in keys.trip}, ended
            )
        return infos

    def _action_columns(self, decisions: Records) -> Info:
        columns = {}
        for name, fields in self.keys.actions:
            column = columns[name] = np.empty((len(decisions), len(fields)), np.float32)
            for k, field in enumerate(fields):
                column[:, k] = decisions[field]
        return columns


def masked(columns: Info, mask: NDArray[np.bool_]) -> Info:
    """Gymnasium's convention: `_name` says which envs have a value for `name`."""
    return columns | {f"_{name}": mask for name in columns}
