"""Drive on the on-ramp as its humans do, with their mean traits and without courtesy."""

import numpy as np
from numpy.typing import NDArray

from merge_env.policy import Policy
from merge_env.scenario import Scenario, ScenarioLike
from merge_env.scenario.roads import require_automatic, require_road
from merge_env.sim.compiler import entry_point, kernel
from merge_env.sim.records import Params, Records
from merge_env.sim.roads.freeway import drivers
from merge_env.sim.roads.freeway.observation import FIRST_AHEAD, OWN, read_sighting
from merge_env.sim.roads.road import read_situation
from merge_env.sim.vehicle.dynamics import action_of, clip, resistance
from merge_env.sim.vehicle.sensing import present
from merge_env.sim.world import compile_world


@kernel
def _control(row: NDArray, p: Params) -> float:
    s, body, on_ramp = read_situation(row, p), p.road.vehicle_length, row[OWN.lane] > 0.5
    merging = on_ramp or row[OWN.changing] > 0
    d = p.road.drivers
    style = drivers.Style(
        drivers.between(d.desired_speed, 0.5) * p.speed_scale,
        drivers.between(d.time_gap, 0.5),
        max(drivers.between(d.acceleration, 0.5), d.merging_acceleration if merging else 0.0),
        d.comfortable_braking,
        d.standstill_gap,
    )
    u = drivers.free_road(s.v, style)
    for ahead in (s.leader, s.predecessor):
        if present(ahead):
            u_ahead = ahead.u if ahead.v > 0 else 0.0
            u = min(u, drivers.following(ahead.x - s.x - body, s.v, ahead.v, u_ahead, style, p))
    if on_ramp:
        u = min(u, drivers.before_the_end(s.dead_end - s.x, s.v, style, p))
        other = read_sighting(row, FIRST_AHEAD, s.x, s.v, p)
        if present(other) and s.x >= p.road.lane_start:
            u = min(u, drivers.falling_in(other.x - s.x - body, s.v, other.v, style, p))
    return clip(u + resistance(s.v, p), p.u_min if s.v > 0 else 0.0, p.u_max)


@entry_point
def _act(params: Records, observations: NDArray, actions: NDArray) -> None:
    for k in range(len(actions)):
        actions[k] = action_of(_control(observations[k], params[0]), params[0])


class IntelligentDriver(Policy):
    def __init__(self, scenario: ScenarioLike = None) -> None:
        super().__init__("onramp" if scenario is None else scenario)

    def check_scenario(self, scenario: Scenario) -> None:
        require_road(scenario, "onramp", "idm", "it drives as that road's humans do")
        require_automatic(scenario, "idm")

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        actions = np.empty(len(observations))
        _act(compile_world(self.scenario).params, observations, actions)
        return actions
