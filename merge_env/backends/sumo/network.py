"""The on-ramp as SUMO's network and vehicle types.

SUMO places a vehicle by its nose, and the core by its centre. Each entry is where the longest
vehicle's tail is at the start of its edge. SUMO numbers an edge's lanes from the right.
"""

import functools
import tempfile
from pathlib import Path
from typing import Any

from merge_env.backends.sumo.session import (
    ANY_SPEED,
    AUTOMATED,
    HUMAN,
    LANE_WIDTH,
    TRUCK,
    Elements,
    Setup,
    write_network,
)
from merge_env.scenario import Scenario
from merge_env.sim.world import compile_world

DRIVERS_BRAKING = 4.5  # m/s², SUMO's default for a car outside emergencies


def following_model(model: str) -> dict[str, Any]:
    """A vehicle type's attributes for one of SUMO's car-following models, without its noise.

    Random dawdling is drawn anew in every step, so it would count as braking, energy and jerk.
    """
    attributes = {"carFollowModel": model, "sigma": 0}
    if model == "EIDM":
        return attributes | {"sigmaerror": 0, "sigmagap": 0, "sigmaleader": 0}
    if model == "Wiedemann":  # SUMO adds minGap to the model's own standstill distance
        return attributes | {"minGap": 0}  # as github.com/eclipse-sumo/sumo/issues/14907 advises
    return attributes


@functools.lru_cache(maxsize=16)
def set_up(scenario: Scenario, model: str) -> Setup:
    p = compile_world(scenario).params[0]
    with tempfile.TemporaryDirectory() as folder:
        network = _write_network(Path(folder), scenario, p).read_bytes()
    indicators, truck_length = scenario.lane_change == "chosen", scenario.drivers.truck_length
    car = {"length": scenario.vehicle_length, "speedDev": 0}
    car["lcMaxSpeedLatStanding"] = ANY_SPEED  # or a change from rest lasts longer than the core's
    # An automatic lane change has no indicator. So that both kinds fare alike, nobody is helped.
    human = car | following_model(model) | {"maxSpeed": scenario.v_max}
    human["lcCooperative"] = int(indicators)
    # These limit nothing. They are what the drivers expect of it, which is no more than of a car.
    automated = car | {"accel": scenario.u_max, "decel": min(-scenario.u_min, DRIVERS_BRAKING)}
    automated |= {"emergencyDecel": -scenario.u_min, "maxSpeed": ANY_SPEED, "sigma": 0}
    traffic: Elements = [
        ("vType", {"id": HUMAN} | human),
        ("vType", {"id": TRUCK} | human | {"vClass": "truck", "length": truck_length}),
        ("vType", {"id": AUTOMATED, "lcMaxSpeedLatFactor": 0} | automated),
        ("route", {"id": "main", "edges": "main beside exit"}),
        ("route", {"id": "ramp", "edges": "ramp beside exit"}),
    ]
    change_time = round(int(p["road"]["change_steps"]) * scenario.dt, 3)
    options = {
        "lanechange.duration": change_time,
        "collision.check-junctions": "false",  # they have no length here
        "thread-rngs": 8,  # still one for each lane, and fewer to seed in every episode
    }
    return Setup(
        network=network,
        traffic=traffic,
        options=options,
        dt=scenario.dt,
        speed_limit=float(p["speed_scale"]),
        main_lanes=scenario.main_lanes,
        indicators=indicators,
        car_entry=(_longest(scenario) + scenario.vehicle_length) / 2,
        truck_entry=(_longest(scenario) + truck_length) / 2,
    )


def _longest(s: Scenario) -> float:
    return max(s.vehicle_length, s.drivers.truck_length if s.drivers.truck_share else 0)


def _write_network(folder: Path, scenario: Scenario, p: Any) -> Path:
    half, lanes = _longest(scenario) / 2, scenario.main_lanes
    longest_step = (scenario.v_max + scenario.u_max * scenario.max_time) * scenario.dt
    places = {
        "main": p["road"]["upstream"] - half,
        "ramp": -half,
        "open": p["road"]["lane_start"] + scenario.vehicle_length / 2,
        "closed": scenario.length,
        "end": p["road_end"] + half + 2 * longest_step,  # the core takes vehicles off before it
    }
    nodes: Elements = [
        (
            "node",
            {"id": name, "x": x, "y": -LANE_WIDTH * lanes * (name == "ramp"), "type": "priority"},
        )
        for name, x in places.items()
    ]

    def edge(name: str, start: str, end: str, count: int) -> tuple[str, dict[str, Any]]:
        shape = {"from": start, "to": end, "length": places[end] - places[start], "numLanes": count}
        return "edge", {"id": name, "speed": p["speed_scale"]} | shape

    edges = [
        edge("main", "main", "open", lanes),
        edge("ramp", "ramp", "open", 1),
        edge("beside", "open", "closed", lanes + 1),
        ("lane", {"index": 0, "acceleration": "true"}),
        ("lane", {"index": 1, "changeRight": "emergency"}),  # no overtaking on the ramp
        edge("exit", "closed", "end", lanes),
    ]
    fields = ("from", "fromLane", "to", "toLane")
    joined = [("ramp", 0, "beside", 0)]
    for k in range(lanes):
        joined += [("main", k, "beside", k + 1), ("beside", k + 1, "exit", k)]
    links: Elements = [("connection", dict(zip(fields, link, strict=True))) for link in joined]
    return write_network(folder, nodes, edges, links, **{"no-internal-links": "true"})
