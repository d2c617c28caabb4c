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


class Viewer:
    """Takes snapshots of a road and draws them. pygame loads with the first frame."""

    def __init__(self, scenario: Scenario, render_mode: str | None) -> None:
        self._scenario, self._render_mode = scenario, render_mode
        self._params = compile_world(scenario).params
        self._p = self._params.view(np.recarray)[0]  # for kernels that run as plain Python
        self._filters = pack_filter(FilterSettings())
        self._renderer: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._scenario, self._render_mode)

    def snapshot(
        self,
        vehicles: Records,
        ego_id: int,
        mode: str | None,
        decision: Any,
        cost: float,
        action: Any = None,
    ) -> Snapshot:
        """`decision` is the filter's last for this vehicle. Without one, give its `action`."""
        state = allocate(compile_world(self._scenario).state, 1)
        i = int(np.flatnonzero(vehicles["id"] == ego_id)[0])
        read_true_state(self._params, vehicles, i, state)
        rows = qp_terms(self._params, self._filters, state)[0]
        ego = vehicles[i]
        step: dict[str, Any] = {"proposed": float(ego["u"])}
        if decision is not None:
            step = {
                "proposed": self._scenario.acceleration(float(decision["proposed_action"])),
                "intervened": bool(decision["intervened"]),
                "infeasible": bool(decision["infeasible"]),
            }
            if self._scenario.action_size == 2:
                step |= {name: decision[name].item() for name in _LANE_DECISION}
        elif np.size(action) == 2 and ego["trip"]["steps"]:
            step |= dict.fromkeys(_LANE_DECISION[:2], float(np.clip(action[1], -1, 1)))
        if self._scenario.action_size == 2:
            step |= {name: bool(state[name][0] == FREE) for name in ("may_left", "may_right")}
        if (lane := self._wanted_lane(ego)) is not None:
            ahead, behind = margins(vehicles.view(np.recarray), i, self._p, lane)
            step |= {"margin_ahead": float(ahead), "margin_behind": float(behind)}
        return Snapshot(
            time=float(ego["trip"]["travel_time"]),
            vehicles=list_vehicles(vehicles, self._scenario),
            ego_id=ego_id,
            barriers={name: getattr(rows, name).value for name in BARRIERS},
            objective=float(ego["trip"]["objective"]),
            mode=mode,
            applied=float(ego["u"]),
            cost=cost,
            outcome=OUTCOMES[ego["trip"]["outcome"]],
            grace=float(state["grace"][0]),
            believed=self._beliefs(vehicles, i) if self._scenario.imperfect else None,
            **step,
        )

    def _wanted_lane(self, ego: Any) -> int | None:
        if describe(self._scenario).keeps_order or ego["place"]["changing"]:
            return None
        lane, signal = int(ego["lane"]), int(ego["place"]["signal"])
        return MAIN if lane == RAMP else lane + signal if signal else None

    def _beliefs(self, vehicles: Records, ego: int) -> Records:
        records = vehicles.view(np.recarray)
        others, own = (seen(vehicle, self._p) for vehicle in records), felt(records[ego], self._p)
        believed = np.array([(other.x, other.v, other.age) for other in others], BELIEF_DTYPE)
        believed[ego] = own.x, own.v, 0.0
        return believed

    def draw(self, snapshot: Snapshot) -> NDArray[np.uint8] | None:
        if self._render_mode is None:
            return None
        if self._renderer is None:
            from merge_env.rendering import Renderer

            self._renderer = Renderer(self._scenario, self._render_mode)
        return self._renderer.draw(snapshot)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None


class Viewers:
    """A `Viewer` for each of an env's roads, made on first use and again for another scenario."""

    def __init__(self, render_mode: str | None) -> None:
        if render_mode is not None:
            check_names("render_mode", [render_mode], RENDER_MODES)
        self.render_mode = render_mode
        self._viewers: dict[int, tuple[Scenario, Viewer]] = {}

    def get(self, scenario: Scenario, road: int = 0) -> Viewer:
        shown, view = self._viewers.get(road, (None, None))
        if view is None or shown is not scenario:
            if view is not None:
                view.close()
            view = Viewer(scenario, self.render_mode)
            self._viewers[road] = scenario, view
        return view

    def close(self) -> None:
        for _, view in self._viewers.values():
            view.close()


def _set_render_mode(env: Any, render_mode: str | None) -> None:
    old, env._viewers = env._viewers, Viewers(render_mode)
    old.close()


# The `render_mode` of an env that keeps its `Viewers` as `_viewers`.
RENDER_MODE: Any = property(lambda env: env._viewers.render_mode, _set_render_mode)
