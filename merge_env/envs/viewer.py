"""What an env shows of its road: vehicles, snapshots and frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from merge_env.errors import check_names
from merge_env.recording.snapshot import BELIEF_DTYPE, VEHICLE_DTYPE, Snapshot, vehicle_dtype
from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.scenario.settings import BARRIERS, FilterSettings
from merge_env.sim.calls.states import qp_terms, read_true_state
from merge_env.sim.records import MAIN, OUTCOMES, RAMP, Records, allocate
from merge_env.sim.roads.freeway.gate import margins
from merge_env.sim.steering import FREE
from merge_env.sim.vehicle.sensing import felt, seen
from merge_env.sim.world import compile_world, pack_filter

RENDER_MODES = ["human", "rgb_array"]
_FILTERS = pack_filter(FilterSettings())
_LANE_DECISION = ("proposed_lane", "applied_lane", "refused")


def list_vehicles(vehicles: Records, scenario: Scenario) -> Records:
    """A copy of the vehicles' public fields."""
    listed = np.zeros(vehicles.shape, vehicle_dtype(scenario))
    for name in VEHICLE_DTYPE.names or ():
        listed[name] = vehicles[name]
    for name, _ in describe(scenario).vehicle_columns:
        listed[name] = vehicles["trip" if name == "human" else "place"][name]
        if name == "changing":
            listed[name] /= compile_world(scenario).params["road"]["change_steps"]
    return listed


def take_snapshot(
    scenario: Scenario,
    vehicles: Records,
    ego_id: int,
    mode: str | None,
    decision: Any,
    cost: float,
    action: Any = None,
) -> Snapshot:
    """`decision` is the filter's last for this vehicle. Without one, give its `action`."""
    world = compile_world(scenario)
    p = world.params.view(np.recarray)[0]  # for kernels that run as plain Python
    state = allocate(world.state, 1)
    i = int(np.flatnonzero(vehicles["id"] == ego_id)[0])
    read_true_state(world.params, vehicles, i, state)
    rows = qp_terms(world.params, _FILTERS, state)[0]
    ego = vehicles[i]
    step: dict[str, Any] = {"proposed": float(ego["u"])}
    if decision is not None:
        step = {
            "proposed": scenario.acceleration(float(decision["proposed_action"])),
            "intervened": bool(decision["intervened"]),
            "infeasible": bool(decision["infeasible"]),
        }
        if scenario.action_size == 2:
            step |= {name: decision[name].item() for name in _LANE_DECISION}
    elif np.size(action) == 2 and ego["trip"]["steps"]:
        step |= dict.fromkeys(_LANE_DECISION[:2], float(np.clip(action[1], -1, 1)))
    if scenario.action_size == 2:
        step |= {name: bool(state[name][0] == FREE) for name in ("may_left", "may_right")}
    if (lane := _wanted_lane(ego, scenario)) is not None:
        ahead, behind = margins(vehicles.view(np.recarray), i, p, lane)
        step |= {"margin_ahead": float(ahead), "margin_behind": float(behind)}
    return Snapshot(
        time=float(ego["trip"]["travel_time"]),
        vehicles=list_vehicles(vehicles, scenario),
        ego_id=ego_id,
        barriers={name: getattr(rows, name).value for name in BARRIERS},
        objective=float(ego["trip"]["objective"]),
        mode=mode,
        applied=float(ego["u"]),
        cost=cost,
        outcome=OUTCOMES[ego["trip"]["outcome"]],
        grace=float(state["grace"][0]),
        believed=_beliefs(vehicles, i, p) if scenario.imperfect else None,
        **step,
    )


def _wanted_lane(ego: Any, scenario: Scenario) -> int | None:
    if describe(scenario).keeps_order or ego["place"]["changing"]:
        return None
    lane, signal = int(ego["lane"]), int(ego["place"]["signal"])
    return MAIN if lane == RAMP else lane + signal if signal else None


def _beliefs(vehicles: Records, ego: int, p: Any) -> Records:
    records = vehicles.view(np.recarray)
    others, own = (seen(vehicle, p) for vehicle in records), felt(records[ego], p)
    believed = np.array([(other.x, other.v, other.age) for other in others], BELIEF_DTYPE)
    believed[ego] = own.x, own.v, 0.0
    return believed


class Viewer:
    """Draws the snapshots of each of an env's roads. pygame loads with the first frame."""

    def __init__(self, render_mode: str | None) -> None:
        if render_mode is not None:
            check_names("render_mode", [render_mode], RENDER_MODES)
        self.render_mode = render_mode
        self._renderers: dict[int, tuple[Scenario, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.render_mode,)

    def draw(self, scenario: Scenario, moment: Snapshot, road: int = 0) -> NDArray[np.uint8] | None:
        if self.render_mode is None:
            return None
        from merge_env.rendering import Renderer

        if road in self._renderers and self._renderers[road][0] is not scenario:
            self._renderers.pop(road)[1].close()
        if road not in self._renderers:
            self._renderers[road] = scenario, Renderer(scenario, self.render_mode)
        return self._renderers[road][1].draw(moment)

    def close(self) -> None:
        while self._renderers:
            _, (_, renderer) = self._renderers.popitem()
            renderer.close()
