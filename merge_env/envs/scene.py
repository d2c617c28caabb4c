"""Scenes set by hand through `reset(options=...)`."""

import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from merge_env.errors import InputError, check_names, check_number
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import LANES
from merge_env.scenario.descriptions import describe
from merge_env.sim.records import MAIN, RAMP, Placement, Records, allocate
from merge_env.sim.roads.freeway.drivers import can_stop
from merge_env.sim.world import compile_world


def read_scene(options: Mapping[str, Any], scenario: Scenario) -> Records:
    """The options' vehicles as `Placement`s front first, and the ego last in a tie."""
    if "ego" not in options:
        raise InputError('A scene with "others" also needs an "ego".')
    others = options.get("others", [])
    room = int(compile_world(scenario).params["capacity"][0]) - 1
    if not isinstance(others, list | tuple) or len(others) > room:
        raise InputError(f'"others" must be a list of at most {room} vehicles.')
    placed = [_vehicle(f"others[{i}]", given, scenario) for i, given in enumerate(others)]
    placed.append(_vehicle("ego", options["ego"], scenario))
    if (x := placed[-1][0]) >= scenario.trip_length:
        raise InputError(f"ego x ({x:g}) must be before the trip's end ({scenario.trip_length:g}).")
    names = [*(f"others[{i}]" for i in range(len(others))), "ego"]
    order = sorted(range(len(placed)), key=lambda k: (placed[k][2], placed[k][0]))
    for rear, front in itertools.pairwise(order):
        distance = placed[front][0] - placed[rear][0]
        if placed[rear][2] == placed[front][2] and distance < scenario.vehicle_length:
            raise InputError(
                f"{names[rear]} and {names[front]} overlap: their centres are {distance:g} m apart "
                f"in one lane, and vehicle_length is {scenario.vehicle_length:g} m."
            )
    scene = allocate(Placement, len(placed))
    scene[:] = sorted(placed, key=lambda vehicle: -vehicle[0])
    return scene


def warn_of_doomed_followers(vehicles: Records, ego: int, scenario: Scenario) -> None:
    """The safe set is about the ego's own duties. Only a scene can start like this."""
    if describe(scenario).keeps_order:
        return
    p = compile_world(scenario).params.view(np.recarray)[0]
    lane = [one for one in vehicles.view(np.recarray)[ego:] if one.lane == vehicles["lane"][ego]]
    for front, rear in itertools.pairwise(lane):
        if not can_stop(front.x - rear.x, rear.v, front, p):
            warnings.warn(
                f"The follower at x = {rear.x:g} has no room to stop from {rear.v:g} m/s. "
                "in_safe_set does not cover that: the ego may be hit from behind whatever it does.",
                stacklevel=2,
            )
            return


def _vehicle(name: str, given: Any, scenario: Scenario) -> tuple[float, float, int, bool, int]:
    """The fields of a `Placement`."""
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict with lane, x and v, got {given!r}.")
    is_ego, onramp = name == "ego", not describe(scenario).keeps_order
    keys = ("lane", "x", "v", "human") if onramp and not is_ego else ("lane", "x", "v")
    check_names(f"key of {name}", given, keys)
    lane = given.get("lane", "ramp" if scenario.ego_lane == "ramp" and is_ego else "main")
    lanes = range(RAMP, MAIN - scenario.main_lanes, -1)
    if isinstance(lane, str):
        check_names("lane", [lane], LANES)
        lane = LANES.index(lane)
    elif np.ndim(lane) or lane not in lanes:
        numbers = ", ".join(map(str, lanes))
        raise InputError(f'{name} lane must be "ramp", "main" or one of {numbers}, got {lane!r}.')
    p = compile_world(scenario).params[0]
    nearest, farthest = 0.0, math.inf
    if onramp and lane == RAMP:
        farthest = float(p["road"]["dead_end"])
    elif onramp and not is_ego:
        nearest = float(p["road"]["upstream"])
    x = check_number(f"{name} x", given.get("x", 0.0), nearest, farthest)
    usual_speed, fastest = sum(scenario.entry_speed_range) / 2, 2 * float(p["speed_scale"])
    v = check_number(f"{name} v", given.get("v", usual_speed), 0, fastest)
    if (human := given.get("human", False if is_ego else None)) not in (None, False, True):
        raise InputError(f"{name} human must be True or False, got {human!r}.")
    return x, v, int(lane), is_ego, -1 if human is None else int(human)
