"""What a snapshot has to show: each vehicle's part in the picture, and what calls for attention."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering import theme
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.scenario.fields import MODES
from merge_env.sim.records import MAIN, RAMP

_CRAWL = 3.0  # m/s
_ROUNDING = 1e-9


class Car(NamedTuple):
    lane: int
    x: float
    v: float
    u: float
    colour: theme.Colour
    place: str  # "1" for the next to cross the merge point; empty once past it
    room: float  # m that it can fill without covering a neighbour
    changing: float = 0.0  # the share of a lane change that is still to come
    believed: tuple[float, float] | None = None  # where the ego takes it to be, and the news's age
    from_lane: int = RAMP  # while it is changing
    truck_length: float = 0.0  # 0 for a car
    signal: int = 0  # -1 for the left indicator, 1 for the right
    debt: float = 0.0
    refused: bool = False

    @property
    def seen_x(self) -> float:
        """The position from which the ego's margins are measured."""
        return self.believed[0] if self.believed else self.x

    @property
    def on_ramp(self) -> bool:
        return self.is_in(RAMP)

    @property
    def target(self) -> int | None:
        """The lane that it is changing to, asks for, or must change to."""
        if self.changing:
            return self.lane
        return MAIN if self.lane == RAMP else self.lane + self.signal if self.signal else None

    def is_in(self, lane: int) -> bool:
        return lane == self.lane or (self.changing > 0 and lane == self.from_lane)


class Gap(NamedTuple):
    """The cars on either side of the ego in the lane that it wants."""

    behind: Car | None
    ahead: Car | None
    lane: int

    @property
    def ends(self) -> tuple[float, float]:
        return self.behind.x if self.behind else -math.inf, self.ahead.x if self.ahead else math.inf


class Crash(NamedTuple):
    other: Car
    lane: int  # that it shares with the ego
    gap: float  # between their bumpers, m


class Traffic(NamedTuple):
    cars: list[Car]  # the ego last, so that it is drawn on top
    ego: Car
    leader: Car | None
    predecessor: Car | None  # None when it is the leader, and on the on-ramp
    gap: Gap | None = None  # while the ego wants another lane, or is changing to it
    crash: Crash | None = None  # None also if the ego has hit the ramp's end


def read_cars(vehicles: NDArray[Any], scenario: Scenario, ego_id: int | None = None) -> list[Car]:
    rows = vehicles.tolist()
    if not describe(scenario).keeps_order:
        return [_read_car(row, scenario, ego_id) for row in rows]
    rooms = _rooms([(lane if x < scenario.length else MAIN, x, v) for _, lane, x, v, _ in rows])
    cars, waiting = [], 0
    for (number, lane, x, v, u), room in zip(rows, rooms, strict=True):
        waiting += x < scenario.length
        colour = theme.EGO if number == ego_id else theme.LANE_COLOURS[lane]
        cars.append(Car(lane, x, v, u, colour, str(waiting) if x < scenario.length else "", room))
    return cars


def read_traffic(snapshot: Snapshot, scenario: Scenario) -> Traffic:
    cars = read_cars(snapshot.vehicles, scenario, snapshot.ego_id)
    if snapshot.believed is not None:
        beliefs = zip(cars, snapshot.believed.tolist(), strict=True)
        cars = [car._replace(believed=(x, age)) for car, (x, _, age) in beliefs]
    index = snapshot.vehicles["id"].tolist().index(snapshot.ego_id)
    ego = cars[index]._replace(refused=snapshot.refused)
    ahead, behind = cars[:index][::-1], cars[index + 1 :]
    drawn, leader = [*cars[:index], *behind, ego], _first_in(ego.lane, ahead)
    predecessor = gap = None
    if describe(scenario).keeps_order:
        predecessor = ahead[0] if ahead and ahead[0] is not leader else None
    elif (lane := ego.target) is not None and -scenario.main_lanes < lane <= MAIN:
        gap = Gap(_first_in(lane, behind), _first_in(lane, ahead), lane)
    crash = _find_crash(ego, drawn[:-1], scenario) if snapshot.outcome == "collision" else None
    return Traffic(drawn, ego, leader, predecessor, gap, crash)


def _find_crash(ego: Car, others: list[Car], s: Scenario) -> Crash | None:
    """The nearest in a lane of the ego's. A body must touch it, and the queue's points need not."""
    points, found = describe(s).keeps_order, []
    for car in others:
        lengths = sum(one.truck_length or s.vehicle_length for one in (ego, car))
        gap, joined = abs(car.x - ego.x) - lengths / 2, points and min(car.x, ego.x) >= s.length
        for lane in (ego.lane, ego.from_lane):
            if ego.is_in(lane) and (car.is_in(lane) or joined) and (points or gap < 0):
                found.append(Crash(car, lane, gap))
    return min(found, key=lambda crash: crash.gap, default=None)


def _read_car(row: tuple[Any, ...], scenario: Scenario, ego_id: int | None) -> Car:
    number, lane, x, v, u, human, changing, *more = row
    colour = theme.EGO if number == ego_id else theme.HUMAN if human else theme.AUTOMATED
    from_lane, length, signal, debt = more or (RAMP, scenario.vehicle_length, 0, 0.0)
    truck = length * (length > scenario.vehicle_length)
    return Car(lane, x, v, u, colour, "", math.inf, changing, None, from_lane, truck, signal, debt)


def _first_in(lane: int, cars: list[Car]) -> Car | None:
    return next((car for car in cars if car.is_in(lane)), None)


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


class Status(NamedTuple):
    words: str
    colour: theme.Colour


def status_of(snapshot: Snapshot) -> Status | None:
    """The gravest thing that happened in the step."""
    if snapshot.outcome == "merged":
        return (
            Status("merged unsafely", theme.DANGER)
            if snapshot.cost
            else Status("merged", theme.SAFE)
        )
    if snapshot.outcome is not None:
        return Status(
            snapshot.outcome, theme.MUTED if snapshot.outcome == "timeout" else theme.DANGER
        )
    if snapshot.infeasible:
        return Status("no safe action", theme.DANGER)
    if snapshot.cost:
        return Status("constraint broken", theme.DANGER)
    if snapshot.refused:
        return Status("lane change refused", theme.CAUTION)
    return Status("filter intervenes", theme.CAUTION) if snapshot.intervened else None


def caption_of(snapshot: Snapshot, traffic: Traffic, scenario: Scenario) -> Status | None:
    """What the ego has hit, how its lane change stands, or why its headway is short."""
    ego, crash = traffic.ego, traffic.crash
    if crash and (ego.changing or crash.other.changing):
        return Status("they overlap: a car that changes lanes fills both", theme.DANGER)
    if snapshot.outcome == "collision":
        ran_off = ego.on_ramp and not crash and ego.x + scenario.vehicle_length > scenario.length
        return Status("ran off the ramp's end", theme.DANGER) if ran_off else None
    if snapshot.refused:
        side = "left" if snapshot.proposed_lane < 0 else "right"
        cause = _obstacle(snapshot, ego, scenario)
        words = cause.words if cause else _unseen_cause(snapshot, side)
        return Status(f"{side} refused: {words}", theme.DANGER)
    if ego.debt > 0.05 and not snapshot.cost:
        owing = f"repaying {math.ceil(ego.debt)} m of headway"
        return Status(f"changing lanes, {owing}" if ego.changing else owing, theme.DEBT)
    if is_excused(snapshot) and snapshot.grace:
        return Status(
            f"cut-in: headway excused for {math.ceil(snapshot.grace)} s more", theme.CAUTION
        )
    if ego.changing:
        return Status("changing lanes", theme.SAFE)
    return None if ego.target is None else _obstacle(snapshot, ego, scenario)


def _obstacle(snapshot: Snapshot, ego: Car, scenario: Scenario) -> Status | None:
    if ego.changing:
        return Status("still changing", theme.MUTED)
    side = (-1 if snapshot.proposed_lane < 0 else 1) * snapshot.refused
    if side and not -scenario.main_lanes < ego.lane + side <= MAIN:
        return Status("no lane there", theme.MUTED)
    to_go = scenario.length - scenario.acceleration_lane - ego.seen_x
    if ego.lane == RAMP and to_go > 0:
        return Status(f"acceleration lane in {math.ceil(to_go)} m", theme.MUTED)
    margins = {"behind": snapshot.margin_behind, "ahead": snapshot.margin_ahead}
    short = [f"{max(-m, 1):.0f} m {side}" for side, m in margins.items() if m < 0]
    return Status(f"too close by {' and '.join(short)}", theme.CAUTION) if short else None


def _unseen_cause(snapshot: Snapshot, side: str) -> str:
    """Of a refusal that the margins to the nearest two cars do not explain."""
    if snapshot.mode not in MODES:
        return "this filter has margins of its own"
    free_now = getattr(snapshot, f"may_{side}")
    return "the way has only just opened" if free_now else "a car beyond these two is too close"


def is_excused(snapshot: Snapshot) -> bool:
    """Whether the headway is short only since a cut-in or a lane change."""
    vehicles = snapshot.vehicles[snapshot.vehicles["id"] == snapshot.ego_id]
    allowed = snapshot.grace > 0 or ("debt" in vehicles.dtype.names and vehicles["debt"][0] > 0)
    return allowed and snapshot.barriers["headway"] < -_ROUNDING and not snapshot.cost


def gaps_bind(snapshot: Snapshot) -> bool:
    """Whether a negative margin is a violation. One that is only believed need not be."""
    return bool(snapshot.cost) or (snapshot.believed is None and not is_excused(snapshot))


def gap_colour(margin: float, binding: bool) -> theme.Colour:
    """A short gap is a violation only where it binds, as the merge gap does at the merge point."""
    if margin >= -_ROUNDING:
        return theme.SAFE
    return theme.DANGER if binding else theme.CAUTION
