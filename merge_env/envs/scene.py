"""Scenes set by hand through `reset(options=...)`."""

from collections.abc import Mapping
from typing import Any

from merge_env.errors import InputError, check_names, check_number
from merge_env.scenario import Scenario
from merge_env.scenario.arrivals import LANES
from merge_env.sim.records import Placement, Records, allocate
from merge_env.sim.world import compile_world


def read_scene(options: Mapping[str, Any], scenario: Scenario) -> Records:
    """The options' vehicles as `Placement`s front first, and the ego last in a tie."""
    if "ego" not in options:
        raise InputError('A scene with "others" also needs an "ego".')
    others = options.get("others", [])
    room = int(compile_world(scenario).params["capacity"][0]) - 1
    if not isinstance(others, list | tuple) or len(others) > room:
        raise InputError(f'"others" must be a list of at most {room} vehicles.')
    placed = [(*_vehicle(f"others[{i}]", v, scenario), False) for i, v in enumerate(others)]
    x, v, lane = _vehicle("ego", options["ego"], scenario)
    if x >= scenario.trip_length:
        raise InputError(f"ego x ({x:g}) must be before the trip's end ({scenario.trip_length:g}).")
    scene = allocate(Placement, len(placed) + 1)
    scene[:] = sorted([*placed, (x, v, lane, True)], key=lambda vehicle: -vehicle[0])
    return scene


def _vehicle(name: str, given: Any, scenario: Scenario) -> tuple[float, float, int]:
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict with lane, x and v, got {given!r}.")
    check_names(f"key of {name}", given, ("lane", "x", "v"))
    lane = given.get("lane", "ramp" if scenario.ego_lane == "ramp" and name == "ego" else "main")
    if lane not in (0, 1):
        check_names("lane", [lane], LANES)
        lane = LANES.index(lane)
    fastest = 2 * float(compile_world(scenario).params["speed_scale"][0])
    x = check_number(f"{name} x", given.get("x", 0.0), 0)
    v = check_number(f"{name} v", given.get("v", sum(scenario.entry_speed_range) / 2), 0, fastest)
    return x, v, int(lane)
