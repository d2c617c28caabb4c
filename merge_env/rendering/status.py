"""What a moment calls attention to, and in which colour."""

import math
from typing import NamedTuple

from merge_env.recording.snapshot import Snapshot
from merge_env.rendering.theme import CAUTION, DANGER, DEBT, MUTED, SAFE, Colour
from merge_env.rendering.traffic import Car, Traffic
from merge_env.scenario import Scenario
from merge_env.scenario.fields import MODES
from merge_env.sim.records import MAIN, RAMP

_ROUNDING = 1e-9


class Status(NamedTuple):
    words: str
    colour: Colour


def status_of(snapshot: Snapshot) -> Status | None:
    """The gravest thing that happened in the step."""
    if snapshot.outcome == "merged":
        return Status("merged unsafely", DANGER) if snapshot.cost else Status("merged", SAFE)
    if snapshot.outcome is not None:
        return Status(snapshot.outcome, MUTED if snapshot.outcome == "timeout" else DANGER)
    if snapshot.infeasible:
        return Status("no safe action", DANGER)
    if snapshot.cost:
        return Status("constraint broken", DANGER)
    if snapshot.refused:
        return Status("lane change refused", CAUTION)
    return Status("filter intervenes", CAUTION) if snapshot.intervened else None


def caption_of(snapshot: Snapshot, traffic: Traffic, scenario: Scenario) -> Status | None:
    """What the ego has hit, how its lane change stands, or why its headway is short."""
    ego, crash = traffic.ego, traffic.crash
    if crash and (ego.changing or crash.other.changing):
        return Status("they overlap: a car that changes lanes fills both", DANGER)
    if snapshot.outcome == "collision":
        ran_off = ego.on_ramp and not crash and ego.x + scenario.vehicle_length > scenario.length
        return Status("ran off the ramp's end", DANGER) if ran_off else None
    if snapshot.refused:
        side = "left" if snapshot.proposed_lane < 0 else "right"
        cause = _obstacle(snapshot, ego, scenario)
        words = cause.words if cause else _unseen_cause(snapshot, side)
        return Status(f"{side} refused: {words}", DANGER)
    if ego.debt > 0.05 and not snapshot.cost:
        owing = f"repaying {math.ceil(ego.debt)} m of headway"
        return Status(f"changing lanes, {owing}" if ego.changing else owing, DEBT)
    if is_excused(snapshot) and snapshot.grace:
        return Status(f"cut-in: headway excused for {math.ceil(snapshot.grace)} s more", CAUTION)
    if ego.changing:
        return Status("changing lanes", SAFE)
    return None if ego.target is None else _obstacle(snapshot, ego, scenario)


def _obstacle(snapshot: Snapshot, ego: Car, scenario: Scenario) -> Status | None:
    if ego.changing:
        return Status("still changing", MUTED)
    side = (-1 if snapshot.proposed_lane < 0 else 1) * snapshot.refused
    if side and not -scenario.main_lanes < ego.lane + side <= MAIN:
        return Status("no lane there", MUTED)
    to_go = scenario.length - scenario.acceleration_lane - ego.seen_x
    if ego.lane == RAMP and to_go > 0:
        return Status(f"acceleration lane in {math.ceil(to_go)} m", MUTED)
    margins = {"behind": snapshot.margin_behind, "ahead": snapshot.margin_ahead}
    short = [f"{max(-m, 1):.0f} m {side}" for side, m in margins.items() if m < 0]
    return Status(f"too close by {' and '.join(short)}", CAUTION) if short else None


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


def gap_colour(margin: float, binding: bool) -> Colour:
    """A short gap is a violation only where it binds, as the merge gap does at the merge point."""
    if margin >= -_ROUNDING:
        return SAFE
    return DANGER if binding else CAUTION
