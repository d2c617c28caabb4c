"""A snapshot's vehicles, with the part that each plays in the picture."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering.road import MAIN
from merge_env.rendering.theme import EGO, LANE_COLOURS, Colour
from merge_env.scenario import Scenario

_CRAWL = 3.0  # m/s


class Car(NamedTuple):
    lane: int
    x: float
    v: float
    u: float
    colour: Colour
    place: str  # "1" for the next to cross the merge point; empty once past it
    room: float  # m that it can fill without covering a neighbour


class Traffic(NamedTuple):
    cars: list[Car]  # the ego last, so that it is drawn on top
    ego: Car
    leader: Car | None
    predecessor: Car | None  # None when it is the leader


def read_cars(vehicles: NDArray[Any], scenario: Scenario, ego_id: int | None = None) -> list[Car]:
    rows = vehicles.tolist()
    rooms = _rooms([(lane if x < scenario.length else MAIN, x, v) for _, lane, x, v, _ in rows])
    cars, waiting = [], 0
    for (number, lane, x, v, u), room in zip(rows, rooms, strict=True):
        waiting += x < scenario.length
        colour = EGO if number == ego_id else LANE_COLOURS[lane]
        cars.append(Car(lane, x, v, u, colour, str(waiting) if x < scenario.length else "", room))
    return cars


def read_traffic(snapshot: Snapshot, scenario: Scenario) -> Traffic:
    cars = read_cars(snapshot.vehicles, scenario, snapshot.ego_id)
    index = snapshot.vehicles["id"].tolist().index(snapshot.ego_id)
    ego, ahead = cars[index], cars[:index]
    leader = next((car for car in reversed(ahead) if car.lane == ego.lane), None)
    predecessor = ahead[-1] if ahead and ahead[-1] is not leader else None
    return Traffic([*ahead, *cars[index + 1 :], ego], ego, leader, predecessor)


def _rooms(vehicles: list[tuple[int, float, float]]) -> list[float]:
    """For each (lane, x, v). Speed adds room, so that a queue is drawn tight but a crash is not."""
    rooms = [math.inf] * len(vehicles)
    last_in_lane: dict[int, int] = {}
    for i, (lane, x, v) in enumerate(vehicles):
        if (ahead := last_in_lane.get(lane)) is not None:
            _, its_x, its_v = vehicles[ahead]
            rooms[i] = abs(its_x - x) + max(v, its_v, _CRAWL) - _CRAWL
            rooms[ahead] = min(rooms[ahead], rooms[i])
        last_in_lane[lane] = i
    return rooms
