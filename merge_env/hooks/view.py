"""What a hook knows of a batch of vehicles."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from merge_env.errors import InputError, check_count
from merge_env.hooks import reading
from merge_env.hooks.selection import Recall, Selection
from merge_env.safety.state import State, as_state
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.sim.records import MAIN, RAMP, Records, allocate
from merge_env.sim.roads.freeway import compact
from merge_env.sim.world import compile_world

_MOST_NEAREST = 1000


class Others(NamedTuple):
    """Other vehicles, as measured. Where nobody is, `x` and `gap` are infinite and the rest 0."""

    present: NDArray[np.bool_]
    human: NDArray[np.bool_]
    x: NDArray[np.float64]  # of the centre, m
    gap: NDArray[np.float64]  # from bumper to bumper, m; negative beside the own vehicle
    v: NDArray[np.float64]
    u: NDArray[np.float64]
    age: NDArray[np.float64]  # of the last message, s. `x` is carried forward to now
    lane: NDArray[np.int64]
    from_lane: NDArray[np.int64]
    lateral: NDArray[np.float64]
    length: NDArray[np.float64]
    signal: NDArray[np.int64]


def _own(name: str, doc: str) -> Any:
    return property(lambda view: view._body[name].copy(), doc=doc)


class View:
    """What each vehicle of a batch knows, in SI units. Every array has a row for each vehicle.

    With imperfect information it holds what was measured, but humans see the true state. Lanes are
    numbered from right to left: 1 is the ramp, 0 lies beside it, then come −1, −2 and −3. A view
    reads the road only when it is asked, so it serves only during the hook's call. The arrays that
    it gives are yours to keep.
    """

    x = _own("x", "The position of its centre, m from the ramp's entry.")
    v = _own("v", "Its speed, m/s.")
    u = _own("u", "Its last control, m/s².")
    lane = _own("lane", "The lane that it is in, or is moving into.")
    from_lane = _own("from_lane", "The lane that it is leaving; `lane` if it is not changing.")
    lateral = _own("lateral", "Its place across the road in lanes: a fraction during a change.")
    length = _own("length", "Its length, m; 0 on the queue.")
    signal = _own("signal", "Its indicator: −1 left, 0 off, 1 right.")

    def __init__(self, selection: Selection, recall: Recall | None = None) -> None:
        self.scenario, self._count = selection.scenario, len(selection.road)
        self._world = compile_world(self.scenario)
        self._open: tuple[Selection, Recall] | None = selection, recall or Recall({}, selection)

    def __len__(self) -> int:
        return self._count

    @property
    def time(self) -> NDArray[np.float64]:
        """For how long its trip has lasted, s."""
        if self._selection.humans:  # a trip begins at x = 0
            return np.where(self.x < 0, 0.0, self._selection.read("age") * self.scenario.dt)
        return self._selection.read("trip", "travel_time")

    @property
    def desired_speed(self) -> NDArray[np.float64]:
        """For a `driver_model`: the speed that each human wants on a free road, m/s."""
        return self._only_of(True, "desired_speed").read("place", "traits", "desired_speed")

    @property
    def to_lane_end(self) -> NDArray[np.float64]:
        """From its nose to the ramp's end, m. It is infinite off the ramp, and on the queue."""
        if describe(self.scenario).keeps_order:
            return np.full(len(self), math.inf)
        distance = self.scenario.length - self.x - self.length / 2
        return np.where(self.from_lane == RAMP, distance, math.inf)

    @property
    def lanes(self) -> tuple[int, ...]:
        """The road's lanes, from left to right."""
        return tuple(range(RAMP - self.scenario.main_lanes, RAMP + 1))

    def may_enter(self, lane: ArrayLike) -> NDArray[np.bool_]:
        """Whether a change into that lane can begin here, whatever the traffic."""
        s, own, wanted = self.scenario, self.lane, self._lanes(lane)
        beside = (abs(wanted - own) == 1) & (self.lanes[0] <= wanted) & (wanted <= MAIN)
        opened = (own != RAMP) | (self.x >= s.length - s.acceleration_lane)
        return beside & opened & (self.from_lane == own) & (not describe(s).keeps_order)

    def ahead(self, lane: ArrayLike | None = None) -> Others:
        """The nearest vehicle ahead in a lane, by default its own. One that changes is in both."""
        return _others(self._find(reading.AHEAD, lane, 1)[:, 0])

    def behind(self, lane: ArrayLike | None = None) -> Others:
        """The nearest vehicle behind in a lane, by default its own."""
        return _others(self._find(reading.BEHIND, lane, 1)[:, 0])

    def nearest(self, count: int) -> Others:
        """Those in sight in any lane, nearest first, in arrays of shape (len(view), count)."""
        count = check_count("count", count, high=_MOST_NEAREST)
        return _others(self._find(reading.ANYWHERE, MAIN, count))

    @cached_property
    def state(self) -> State:
        """The built-in filter's input, which `merge_env.safe_action` takes."""
        return as_state(state_rows(self._only_of(False, "state")), self.scenario)

    @cached_property
    def observations(self) -> NDArray[np.float32]:
        """The built-in observation."""
        return self._observe(self._only_of(False, "observations"), len(self._world.columns))

    @property
    def compact(self) -> NDArray[np.float32]:
        """The freeway's compact observation."""
        require_compact(self.scenario)
        return self._observe(self._selection, compact.WIDTH)

    def _observe(self, at: Selection, width: int) -> NDArray[np.float32]:
        """The core's observation that has so many columns."""
        world, rows = self._world, np.empty((len(self), width), np.float32)
        reading.read_observations(world.params, world.bounds, *at[1:5], rows)
        return rows

    def so_far(self, total: str) -> NDArray[np.float64]:
        """A total of its trip until now: `objective`, `energy`, `imposed_braking` and so on."""
        return self._only_of(False, "so_far").read("trip", total).astype(float)

    def memory(self, name: str, initial: ArrayLike = 0.0) -> NDArray[Any]:
        """An array to change in place. A vehicle's row starts as `initial`, and lasts its trip."""
        return self._parts()[1].lend(name, initial)

    def close(self) -> None:
        """From now on the road is not what the hook saw."""
        self._open = None

    def _parts(self) -> tuple[Selection, Recall]:
        if self._open is None:
            raise InputError(
                "A View serves only during the hook's call. Keep its arrays, or use view.memory."
            )
        return self._open

    @property
    def _selection(self) -> Selection:
        return self._parts()[0]

    def _only_of(self, humans: bool, member: str) -> Selection:
        if self._selection.humans != humans:
            whose = "human drivers, in a driver_model" if humans else "automated vehicles"
            raise InputError(f"view.{member} is only for {whose}.")
        return self._selection

    @cached_property
    def _body(self) -> Records:
        at, own = self._selection, allocate(reading.Sighting, len(self))
        reading.read_own(self._world.params, at.vehicles, at.road, at.place, own)
        return own

    def _lanes(self, lane: ArrayLike) -> NDArray[np.int64]:
        given = np.asarray(lane)
        if given.dtype.kind not in "iu" or given.shape not in ((), (len(self),)):
            raise InputError(f"A lane is a whole number, or one for each row, got {lane!r:.60}.")
        return np.full(len(self), given, np.int64)

    def _find(self, side: int, lane: ArrayLike | None, count: int) -> Records:
        lanes = self.lane if lane is None else self._lanes(lane)
        found, out = np.empty(count, np.int64), allocate(reading.Sighting, len(self), count)
        arrays = *self._selection[1:5], self._body, side, lanes, found, out
        reading.read_others(self._world.params, *arrays)
        return out


def require_compact(scenario: Scenario) -> None:
    if scenario.lane_change != "chosen":
        raise InputError(
            'The observation "compact" is for the freeway, with lane_change="chosen". '
            'On this road, give observation="full".'
        )


def _others(sightings: Records) -> Others:
    return Others(*(sightings[name] for name in Others._fields))


def state_rows(selection: Selection) -> Records:
    """Each vehicle's `StateRow`."""
    world = compile_world(selection.scenario)
    states = allocate(world.state, len(selection.road))
    reading.read_states(world.params, *selection[2:5], states)
    return states
