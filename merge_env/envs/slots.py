"""The PettingZoo env with a fixed set of agents."""

from collections import deque
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from merge_env.batch.fleet import ENTRIES
from merge_env.batch.infos import Info, VehicleInfos, read_reward_and_outcome
from merge_env.batch.seating import Seating
from merge_env.envs.options import Fixed
from merge_env.envs.parallel import FleetEnv
from merge_env.errors import check_count
from merge_env.limits import MAX_ENVS
from merge_env.policy import PlanTracker
from merge_env.sim.records import DRIVING, Records

_IN_USE, _TRIP_ENDED = -2, -1


class SlotEnv(FleetEnv, ParallelEnv):  # skrl knows an env by its direct bases
    """Agents are "slot_0", "slot_1", ..., all present from the reset until the last trip has ended.

    A vehicle takes the slot that has been free for longest as it enters, and waits upstream while
    none is free. An observation is the vehicle's, made flat, and two flags that the info repeats.
    `in_use` says that the next action will drive a vehicle. `trip_ended` comes with a trip's last
    reward and observation. A free slot observes zeros, earns 0, and needs no action.

    Where vehicles drive some way before their trips begin, slots are kept for them. If more of
    them come at once than there are slots, OCBF drives those until a slot is free.

    Infos have the keys of `SafeMerge-v1`, the flags, and the slot's `vehicle`: its `id`, or −1.
    The state starts with a row for each slot.
    """

    _MORE_COLUMNS = ("in_use", "trip_ended")
    slots: Any = Fixed()

    def __init__(self, slots: int, *arguments: Any) -> None:
        self.slots = check_count("slots", slots, low=len(ENTRIES), high=MAX_ENVS)
        super().__init__(*arguments)
        own = self._fleet.observation_space
        low, high = np.append(own.low.clip(max=0), (0, 0)), np.append(own.high.clip(min=0), (1, 1))
        space = Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)
        self._width = len(low)
        self._define_agents((f"slot_{k}" for k in range(self.slots)), space, self.slots)
        self._infos = VehicleInfos(self.scenario, self._settings, True, self._fleet.task)
        self._ocbf = PlanTracker(self.scenario)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        self._batch = self._restart(seed, options)
        self._seating, self._free = Seating(self.slots), deque(range(self.slots))
        self._numbers = [0] * self.slots  # of their vehicles, in the order of arrival
        self.agents = list(self.possible_agents)
        return self._report(self._blank_observations(), {})

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        names, ids, seating = self.possible_agents, self._ids, self._seating
        slots = seating.taken().tolist()
        room = self.slots - len(ids) - self._fleet.approaching(0)
        fleet = self._fleet
        with fleet.admitting(0, max(room, 0)), fleet.undo.block(fleet.task.action):
            given = self._read_actions(actions, [names[k] for k in slots], seating.rows[slots])
            batch = seating.actions(given, self._stand_ins)
            last, decisions, scores = self._drive(batch)
        observations, rewards = self._blank_observations(), dict.fromkeys(names, 0.0)
        infos: dict[int, Info] = {}
        for row, slot in sorted(zip(seating.rows[slots].tolist(), slots, strict=True)):
            score, decision = scores[row].item(), decisions[row].item()
            rewards[names[slot]], outcome = read_reward_and_outcome(score)
            info = infos[slot] = self._infos.of_step(score)
            self._infos.add_decision(info, decision)
            info["vehicle"] = np.float64(ids[row])
            if outcome != DRIVING:
                info |= self._infos.of_trip(self._fleet.trips[0, self._numbers[slot]])
                observations[slot, :_IN_USE], observations[slot, _TRIP_ENDED] = last[row].ravel(), 1
                self._free.append(slot)
                seating.free(slot)
        self._batch = self._observe()
        named_observations, named_infos = self._report(observations, infos)
        over = not self._ids and not self._fleet.awaits_arrivals(0)
        if over:
            self.agents = []
        terminated, truncated = dict.fromkeys(names, over), dict.fromkeys(names, False)
        return named_observations, rewards, terminated, truncated, named_infos

    def action_masks(self) -> dict[str, NDArray[np.bool_]]:
        """With `action="meta"`, which of the five actions can take effect. A free slot has all."""
        masks = self._masks()
        masks = np.vstack([masks, np.ones(masks.shape[1], bool)])  # for the row −1
        return dict(zip(self.possible_agents, masks[self._seating.rows], strict=True))

    def _stand_ins(self, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        """OCBF's actions for the vehicles that have no slot."""
        actions = self._ocbf.act(self._fleet.plain[rows]).astype(np.float32)
        return self._fleet.task.as_own(actions, self.scenario)

    def _blank_observations(self) -> NDArray[np.float32]:
        return np.zeros((self.slots, self._width), np.float32)

    def _report(
        self, observations: NDArray[np.float32], infos: dict[int, Info]
    ) -> tuple[dict[str, Any], dict[str, Info]]:
        """Seat the vehicles that have entered, and fill in what the step has left open."""
        seating, vehicles = self._seating, self._traffic()
        seating.follow(np.array(self._ids, np.int64))
        for row in seating.unseated().tolist():
            if self._free and not observations[self._free[0], _TRIP_ENDED]:
                slot, k = self._free.popleft(), self._ids[row]
                seating.take(slot, row)
                self._numbers[slot] = vehicles["number"][vehicles["id"] == k].item()
                infos[slot] = self._info_before_a_step(k)
        slots = seating.taken()
        observations[slots, :_IN_USE] = self._batch[seating.rows[slots]].reshape(
            -1, self._width - 2
        )
        observations[slots, _IN_USE] = 1
        named: dict[str, Info] = {}
        flags = zip(*observations[:, _IN_USE:].T.astype(float), strict=True)
        for slot, (name, pair) in enumerate(zip(self.possible_agents, flags, strict=True)):
            info = named[name] = infos.get(slot) or self._info_before_a_step(-1)
            info["in_use"], info["trip_ended"] = pair
        return dict(zip(self.possible_agents, observations, strict=True)), named

    def _info_before_a_step(self, vehicle: int) -> Info:
        info = self._infos.at_reset(lambda: True)
        info |= self._infos.filter_at_reset(lambda: vehicle < 0 or self._fleet.is_safe(0, vehicle))
        info["vehicle"] = np.float64(vehicle)
        return info

    def _state_rows(self, vehicles: Records) -> NDArray[np.intp]:
        slot_of = {self._seating.names[slot]: slot for slot in self._seating.taken()}
        rows = np.array([slot_of.get(k, -1) for k in vehicles["id"].tolist()], np.intp)
        others = rows < 0
        rows[others] = self.slots + np.arange(np.count_nonzero(others))
        return rows
