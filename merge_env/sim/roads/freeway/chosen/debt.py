"""How a vehicle's debt rises and falls. `filter/debt.py` has the safe set that it belongs to."""

import math

from merge_env.sim import steering
from merge_env.sim.compiler import chosen_by, implements, kernel, routine
from merge_env.sim.filter.debt import after_repayment
from merge_env.sim.filter.worst_case import command_delay
from merge_env.sim.records import RAMP, Params, Records, Road, Vehicle
from merge_env.sim.roads.freeway.gate import sure_headway
from merge_env.sim.roads.freeway.neighbours import as_leader
from merge_env.sim.steering import AUTOMATIC, CHOSEN, chooses
from merge_env.sim.vehicle.sensing import felt


@kernel
def is_new(own: Vehicle, vehicles: Records, j: int) -> bool:
    """Whether j is a leader for which the debt has not been reviewed."""
    return (
        j >= 0 and vehicles[j].id != own.place.creditor and vehicles[j].id != own.place.old_creditor
    )


@kernel
def name_creditors(own: Vehicle, vehicles: Records) -> None:
    """From here on its present leaders are not new, and cannot raise its debt."""
    leader, old_leader = own.place.leader, own.place.old_leader
    own.place.creditor = vehicles[leader].id if leader >= 0 else -1
    own.place.old_creditor = vehicles[old_leader].id if old_leader >= 0 else -1


@kernel
def forgo_debt(own: Vehicle, vehicles: Records) -> None:
    """In a change without credit, its new leader cannot raise its debt."""
    own.place.old_creditor = own.place.creditor
    own.place.creditor = vehicles[own.place.leader].id if own.place.leader >= 0 else -1


@routine
def next_debt(own: Vehicle, vehicles: Records, p: Params) -> float:
    """It falls by c·dt in a step without full braking, and to what fits. A new leader raises it.

    What fits includes the metres that fall due before the next command can act.
    """
    known, needed, for_new = felt(own, p), -math.inf, -math.inf
    for j in (own.place.leader, own.place.old_leader):
        if j >= 0:
            fit = -sure_headway(known, as_leader(vehicles[j], p), p) - p.clearance / 2
            fit += p.steering.repayment * command_delay(p) if fit > 0 else 0.0
            needed = max(needed, fit)
            for_new = max(for_new, fit) if is_new(own, vehicles, j) else for_new
    debt = own.place.debt if own.u <= p.u_min else after_repayment(own.place.debt, p.dt, p)
    debt = min(debt, needed + p.steering.slack) if needed > 0 else 0.0
    return for_new + p.steering.slack if for_new > debt else debt


@chosen_by("steering")
def review_debt(vehicles: Records, i: int, p: Params) -> None:
    """Once in a step, after all its lane changes."""
    raise NotImplementedError


implements(review_debt, AUTOMATIC)(lambda vehicles, i, p: None)


@implements(review_debt, CHOSEN)
def _review_debt(vehicles: Records, i: int, p: Params) -> None:
    own, place = vehicles[i], vehicles[i].place
    if own.trip.human:
        return
    if (
        place.debt > 0
        or is_new(own, vehicles, place.leader)
        or is_new(own, vehicles, place.old_leader)
    ):
        place.debt = next_debt(own, vehicles, p)
    name_creditors(own, vehicles)
    place.credit_wait = p.steering.credit_steps if place.debt > 0 else max(place.credit_wait - 1, 0)
    if own.lane == RAMP:  # a merge may always borrow
        place.credit_wait = 0


@kernel
def review_debts(road: Road, vehicles: Records, p: Params) -> None:
    if chooses(p):
        for i in range(road.count):
            review_debt(vehicles, i, p)


@implements(steering.unpaid_time, CHOSEN)
def unpaid_time(vehicle: Vehicle, p: Params) -> float:
    return min(vehicle.place.debt / max(vehicle.v, 0.01), p.reaction_time)
