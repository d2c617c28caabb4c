"""The built-in observations: the table "kinematics", and the rasters "grid" and "image"."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from merge_env.errors import InputError, check_count, check_number
from merge_env.hooks.view import Others, View, require_compact
from merge_env.scenario import Scenario
from merge_env.sim.records import RAMP
from merge_env.sim.roads.freeway import compact
from merge_env.sim.roads.queue.observation import COLUMN

OBSERVATION_COLUMNS: tuple[str, ...] = COLUMN._fields  # the queue's, which the core writes

LANE_WIDTH = 4.0  # m. This and the scales are highway-env's, so that its settings carry over
DISTANCE_SCALE, SPEED_SCALE = 200.0, 80.0
_BESIDE = 10.0  # m; so far back, highway-env does not count a vehicle as behind
_LANES = 5  # its own, and two on each side
_FIRST_SEARCH, _MOST_VEHICLES = 16, 512
_LONGEST = 40.0  # m; no vehicle is longer
_LANE_PIXELS, _BODY_PIXELS = 8, 4
_POINT_LENGTH = 3.0  # m, for the queue's vehicles
_TOP_SPEED = 40.0  # m/s, the brightest
_OWN, _OTHER = 255, 128


class Compact:
    """The freeway in a few columns of order 1. The envs have the core write them."""

    columns = tuple(compact.COLUMNS)

    def space(self, scenario: Scenario) -> Box:
        require_compact(scenario)
        return Box(*np.array(list(compact.COLUMNS.values()), np.float32).T, dtype=np.float32)

    def __call__(self, view: View) -> NDArray[np.float32]:
        return view.compact


class Kinematics:
    """highway-env's rows of presence, x, y, vx and vy: its own, then the others', nearest first.

    vehicles_count: the rows. Those that nobody fills are 0.
    absolute: if False, the others' rows hold differences to the first.
    normalize: scale to [-1, 1]. An absolute x is then a share of the trip's length.
    see_behind: if False, as by default in highway-env, it omits those more than 10 m behind.
    """

    def __init__(
        self,
        vehicles_count: int = 5,
        absolute: bool = False,
        normalize: bool = True,
        see_behind: bool = True,
    ) -> None:
        self._rows = check_count("vehicles_count", vehicles_count, low=2, high=100)
        flags = {"absolute": absolute, "normalize": normalize, "see_behind": see_behind}
        for name, flag in flags.items():
            if not isinstance(flag, bool):
                raise InputError(f"{name} must be True or False, got {flag!r}.")
        self._absolute, self._normalize, self._see_behind = absolute, normalize, see_behind

    def space(self, scenario: Scenario) -> Box:
        bound = 1.0 if self._normalize else math.inf
        return Box(-bound, bound, (self._rows, 5), np.float32)

    def __call__(self, view: View) -> NDArray[np.float32]:
        find = View.nearest if self._see_behind else _nearest_not_behind
        others, scenario = find(view, self._rows - 1), view.scenario
        # Envs last: NumPy is several times slower on many short rows.
        table = np.empty((self._rows, 5, len(view)), np.float32)
        own, rest = table[0], table[1:]
        own[0], rest[:, 0] = 1, others.present.T
        own[1], rest[:, 1] = view.x, others.x.T
        own[2], rest[:, 2] = view.lateral, others.lateral.T
        own[3], rest[:, 3] = view.v, others.v.T
        own[4], rest[:, 4] = lanes_a_second(view, scenario), lanes_a_second(others, scenario).T
        np.copyto(rest[:, 1], 0, where=rest[:, 0] == 0)  # or it is infinite
        if not self._absolute:
            rest[:, 1:] -= own[1:] * rest[:, :1]
        table *= self._scales(view)[:, :, None]
        if self._normalize:
            table.clip(-1, 1, out=table)
        return np.ascontiguousarray(table.transpose(2, 0, 1))

    def _scales(self, view: View) -> NDArray[np.float32]:
        scales = np.tile(np.array([1, 1, LANE_WIDTH, 1, LANE_WIDTH], np.float32), (self._rows, 1))
        if self._normalize:
            scales /= (1, DISTANCE_SCALE, LANE_WIDTH * len(view.lanes), SPEED_SCALE, SPEED_SCALE)
            scales[: None if self._absolute else 1, 1] = 1 / view.scenario.trip_length
        return scales


def _nearest_not_behind(view: View, count: int) -> Others:
    def shown(others: Others) -> NDArray[np.bool_]:
        return others.present & (others.x > view.x[:, None] - _BESIDE)

    others = _search(view, lambda found: shown(found).sum(axis=1) >= count, 2 * count)
    places = np.argsort(~shown(others), axis=1, kind="stable")[:, :count]
    columns = (np.where(shown(others), column, column.dtype.type(0)) for column in others)
    return Others._make(np.take_along_axis(column, places, axis=1) for column in columns)


def _search(view: View, enough: Callable[[Others], NDArray[np.bool_]], count: int) -> Others:
    """The nearest `count` vehicles, or more, until each row has enough or all that it can see."""
    while True:
        others = view.nearest(count)
        if count >= _MOST_VEHICLES or (enough(others) | ~others.present[:, -1]).all():
            return others
        count = min(2 * count, _MOST_VEHICLES)


def lanes_a_second(vehicles: View | Others, scenario: Scenario) -> NDArray[np.float64]:
    """The speed to the right."""
    return (vehicles.lane - vehicles.from_lane) / scenario.lane_change_time


class Grid:
    """Presence, vx, vy and on_road, for cells along the road by lanes, with its own in the middle.

    The layers are those of highway-env's occupancy grid, and speeds are relative and on its scale.
    """

    def __init__(self, cells: int = 21, cell_length: float = 5.0) -> None:
        self._cells = check_count("cells", cells, high=1000)
        self._step = check_number("cell_length", cell_length, 0.5, 100)

    def space(self, scenario: Scenario) -> Box:
        return Box(-1, 1, (4, self._cells, _LANES), np.float32)

    def __call__(self, view: View) -> NDArray[np.float32]:
        behind, s = (self._cells // 2 + 0.5) * self._step, view.scenario
        grid = np.zeros((len(view), 4, self._cells, _LANES), np.float32)
        lanes = np.rint(view.lateral)[:, None] + np.arange(_LANES) - _LANES // 2
        x = view.x[:, None] - behind + (np.arange(self._cells) + 0.5) * self._step
        grid[:, 3] = _road(view, lanes[:, None, :], x[:, :, None])
        envs, others = _within(view, behind)
        k, cells = _cover(others.x - view.x[envs] + behind, others.length, self._step, self._cells)
        across = (np.rint(others.lateral) - lanes[envs, 0]).astype(int)
        vy = LANE_WIDTH * (lanes_a_second(others, s) - lanes_a_second(view, s)[envs])
        layers = np.stack([np.full(len(envs), SPEED_SCALE), others.v - view.v[envs], vy], axis=1)
        shown = (across[k] >= 0) & (across[k] < _LANES)
        k, cells = k[shown], cells[shown]
        grid[envs[k], :3, cells, across[k]] = (layers[k] / SPEED_SCALE).clip(-1, 1)
        grid[:, :3, self._cells // 2, _LANES // 2] = 1, 0, 0
        return grid


class Image:
    """Bytes of shape (3, 40, width): the road, the vehicles, and their speeds.

    Traffic runs to the right, and a lane is 8 pixels high. The picture follows its vehicle, which
    is the brightest and stands at 3/8 of the width. An indicator is a bright line along one side.
    """

    def __init__(self, width: int = 128, metres_per_pixel: float = 1.0) -> None:
        self._width = check_count("width", width, low=8, high=1024)
        self._step = check_number("metres_per_pixel", metres_per_pixel, 0.1, 10)

    def space(self, scenario: Scenario) -> Box:
        return Box(0, 255, (3, _LANES * _LANE_PIXELS, self._width), np.uint8)

    def __call__(self, view: View) -> NDArray[np.uint8]:
        height, behind = _LANES * _LANE_PIXELS, self._width * 3 // 8 * self._step
        image = np.zeros((len(view), 3, height, self._width), np.uint8)
        across = view.lateral[:, None] + (np.arange(height) + 0.5 - height / 2) / _LANE_PIXELS
        lanes = np.rint(across)
        x = view.x[:, None] - behind + (np.arange(self._width) + 0.5) * self._step
        # A row is empty, of the main road or of the ramp. The last of each lane is its marking.
        strips = np.stack([_road(view, lane, x) for lane in (RAMP + 1, RAMP - 1, RAMP)], axis=1)
        kinds = np.where(lanes == RAMP, 2, (lanes < RAMP) & (lanes >= view.lanes[0]))
        kinds[across - lanes > 0.5 - 1 / _LANE_PIXELS] = 0
        everyone = np.arange(len(view))
        image[:, 0] = (255 * strips).astype(np.uint8)[everyone[:, None], kinds]
        envs, others = _within(view, self._width * self._step - behind)
        for rows, bodies, shade in ((envs, others, _OTHER), (everyone, view, _OWN)):
            along = bodies.x - view.x[rows] + behind
            middle = height / 2 + (bodies.lateral - view.lateral[rows]) * _LANE_PIXELS
            self._paint(image, rows, along, np.rint(middle).astype(int), bodies, shade)
        return image

    def _paint(
        self, image: Any, envs: Any, along: Any, middle: Any, bodies: View | Others, shade: int
    ) -> None:
        lengths = np.where(bodies.length > 0, bodies.length, _POINT_LENGTH)
        k, columns = _cover(along, lengths, self._step, self._width)
        envs, top, signal = envs[k], middle[k] - _BODY_PIXELS // 2, bodies.signal[k]
        speeds = (255 * (bodies.v / _TOP_SPEED).clip(0, 1)).astype(np.uint8)[k]
        for line in range(-1, _BODY_PIXELS + 1):
            side = -1 if line < 0 else line // _BODY_PIXELS  # 0 within the body
            rows = top + line
            shown = (rows >= 0) & (rows < image.shape[2]) & (signal == side if side else True)
            at = envs[shown], rows[shown], columns[shown]
            image[:, 1][at] = _OWN if side else shade
            if not side:
                image[:, 2][at] = speeds[shown]


def _cover(centres: Any, lengths: Any, step: float, cells: int) -> tuple[Any, Any]:
    """A vehicle and a cell, for each cell whose middle is within a body or that has its centre.

    Cell 0 begins at 0.
    """
    own = np.floor(centres / step)
    first = np.minimum(np.ceil((centres - lengths / 2) / step - 0.5), own).clip(0, cells)
    end = np.maximum(np.ceil((centres + lengths / 2) / step - 0.5), own + 1).clip(0, cells)
    counts = (end - first).astype(np.intp)
    vehicle = np.repeat(np.arange(len(counts)), counts)
    starts = first.astype(np.intp) - (counts.cumsum() - counts)
    return vehicle, np.arange(len(vehicle)) + starts[vehicle]


def _within(view: View, reach: float) -> tuple[NDArray[np.intp], Others]:
    """Those that may reach so near, with their rows. The nearest come last, to lie on top."""

    def near(others: Others) -> NDArray[np.bool_]:
        return abs(others.x - view.x[:, None]) < reach + _LONGEST / 2

    others = _search(view, lambda found: ~near(found)[:, -1], _FIRST_SEARCH)
    envs, places = (indices[::-1] for indices in np.nonzero(near(others)))
    return envs, Others._make(column[envs, places] for column in others)


def _road(view: View, lanes: Any, x: NDArray[np.float64]) -> NDArray[np.float32]:
    """1 where a lane is, and 0 where it is not. The ramp is 0.5 until it joins the main road."""
    s = view.scenario
    ramp = np.where(x < s.length - s.acceleration_lane, 0.5, x < s.length)
    main = np.logical_and(view.lanes[0] <= lanes, lanes < RAMP)
    return np.where(lanes == RAMP, ramp, main).astype(np.float32)
