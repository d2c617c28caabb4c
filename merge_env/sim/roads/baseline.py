"""How automated vehicles drive where no policy does, on any road."""

from merge_env.sim.compiler import kernel
from merge_env.sim.filter.barriers import barrier_rows
from merge_env.sim.filter.qp import safe_interval
from merge_env.sim.filter.situation import Situation
from merge_env.sim.records import Params, Records, Vehicle
from merge_env.sim.roads.road import guard_of
from merge_env.sim.vehicle.dynamics import clip
from merge_env.sim.vehicle.tracking import planned, tracking_control


@kernel
def ocbf_proposal(vehicle: Vehicle, s: Situation, p: Params) -> float:
    return tracking_control(s.x, s.v, planned(vehicle, p), p, p.traffic_tracker)


@kernel
def filtered_control(u: float, vehicles: Records, i: int, s: Situation, p: Params) -> float:
    """A control behind the traffic's filter."""
    f = p.traffic_filter
    allowed = safe_interval(s, barrier_rows(s, p, f), guard_of(vehicles, i, s, p), p, f)
    return clip(u, allowed.low, allowed.high)
