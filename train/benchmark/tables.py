"""The tables of a benchmark, for the terminal, the report and a paper."""

from pathlib import Path
from typing import Any

from merge_env.backends.base import BUILTIN
from merge_env.backends.replay.simulator import Recorded
from merge_env.backends.sumo.simulator import driver_model
from merge_env.scenario import FIELDS, Scenario, make_scenario
from merge_env.scenario.descriptions import describe
from merge_env.scenario.drivers import NAMED, Drivers
from merge_env.scenario.presets import PRESETS
from train.benchmark.request import Request, lineup
from train.policies import is_hook
from train.tables.columns import MINUS, Entry, cost_table, occurring, tabulate
from train.tables.markup import Table

_COSTS = ["objective", "completed_time", "energy", "fuel", "jerk", "entry_delay"]
_TAILS = ["objective_median", "objective_p95"]
_OUTCOMES = ["merge_rate", "collision_rate", "at_fault_rate", "timeout_rate"]
_SAFETY = [
    *("violation_rate", "deepest_violation", "deepest_speeding"),
    *("intervention_rate", "infeasible_rate"),
]
_NEUTRAL = [
    *("collision_rate", "at_fault_rate", "least_time_to_collision", "close_rate"),
    *("hard_braking_rate", "intervention_rate", "intervention_size"),
]
_FLOW = ["throughput", "delay"]


def tables(request: Request, results: list[Entry], brief: bool = False) -> list[Table]:
    """Every figure with its interval, or in brief what fits 80 columns."""
    # An agent that no mode changes has one line.
    lines = {(entry["agent"], entry["filter"]): as_shown(entry) for entry in results}
    road, entries = describe(request.scenario), list(lines.values())
    compares = len(request.modes) > 1 or is_hook(request.modes[0])
    names = ["agent", "filter"][: 1 + compares]
    means = () if brief else None

    def table(title: str, figures: list[str], intervals: Any = None, lines: Any = entries) -> Table:
        return tabulate(title, lines, names + figures, intervals, len(names))

    outcomes = _OUTCOMES + occurring(entries, "starved_rate")
    title = "Objective (lower is better)"
    if brief:
        figures = ["objective", "objective_change", *_TAILS, "completed_time"]
        figures += [request.scenario.objective]
        made = [table(title, figures, figures[:2])]
    else:
        made = [table(title, [_COSTS[0], *_TAILS, *_COSTS[1:]])]
        if paired := [entry for entry in entries if entry["minus_ocbf"]]:
            figures = ["objective_change", *(name + MINUS for name in _COSTS)]
            title = f"Paired differences from {reference_name(request)}"
            made.append(table(title, figures, lines=paired))
    made += [cost_table(entries, names)] if "cost" in entries[0] else []
    made.append(table("Outcomes", outcomes, means))
    mixed = "human_objective" in entries[0]
    if request.control == "fleet":
        parts = [f"{kind}_{name}" for name in _FLOW[brief:] for kind in road.kinds]
        made.append(table("Traffic", [*_FLOW, "entry_delay", *parts], means))
    if request.yardstick is not None:
        title = lineup(request.scenario).yardstick_title
        made.append(table(f"OCBF's gap to {title}", ["objective", "gap_closed"]))
    if mixed:
        figures = [f"{kind}_objective{end}" for kind in road.kinds for end in ("", MINUS)]
        made.append(table("Objective by kind", figures, figures[1::2] if brief else None))
    if road.metrics:
        mirrored = request.simulator != BUILTIN
        figures = [name for name in road.metrics if mirrored or name != "breach_rate"]
        figures += ["lane_changes"] * (request.scenario.main_lanes > 1)
        made.append(table("Merging", figures, means))
    if compares or not brief:
        made.append(table("Filter-neutral metrics", _NEUTRAL, means))
    title = "Safety of the automated vehicles" if mixed else "Safety"
    return [*made, table(title, ["objective"] * (not mixed) + _SAFETY, () if brief else _SAFETY)]


def as_shown(entry: Entry) -> Entry:
    """Tables have one reference, a fleet's automated vehicles' rates, and none of no filter."""
    shown = entry | (entry.get("vs_reference") or {})
    shown |= {
        name: entry[own] for name in _SAFETY + _NEUTRAL if (own := f"automated_{name}") in entry
    }
    if entry.get("filter") in ("none", "its own"):
        shown |= {"intervention_rate": None, "infeasible_rate": None}
    return shown


def reference_name(request: Request) -> str:
    return "OCBF" + f" behind {request.reference_mode}" * (len(request.modes) > 1)


def _changes(scenario: Scenario, preset: str) -> dict[str, Any]:
    """α, and the fields that are not the preset's."""
    usual = make_scenario(preset)
    return {
        name: getattr(scenario, name)
        for name in FIELDS
        if name == "alpha" or getattr(scenario, name) != getattr(usual, name)
    }


def _traits(drivers: Drivers) -> dict[str, Any]:
    """The nearest named drivers, and the traits that differ from theirs."""

    def changes(name: str) -> dict[str, Any]:
        usual = vars(Drivers.named(name))
        own = {f"drivers.{trait}": x for trait, x in vars(drivers).items() if x != usual[trait]}
        return {"drivers": name} | own

    return min(map(changes, NAMED), key=len)


def caption(request: Request, vehicles: int) -> str:
    """What was measured, in a sentence. `vehicles` is the number that one policy drove."""
    episodes = f"{request.episodes:,} {request.control} episode{'s' * (request.episodes != 1)}"
    if request.control == "fleet":
        episodes += f" ({vehicles:,} vehicles)"
    if model := driver_model(request.simulator):
        episodes += f" in SUMO, among {model} drivers"
    if (recording := request.scenario.trajectories) is not None:
        count = len(Recorded(request.simulator).site(request.scenario).seats)
        episodes += f" drawn from {count:,} merges of {Path(recording.file).name}"
        episodes += f" ({request.simulator})" * (":" in request.simulator)
    settings = _changes(request.scenario, "default")
    if describe(request.scenario).preset != "default":  # it differs from that in a dozen fields
        described = ({"scenario": name} | _changes(request.scenario, name) for name in PRESETS)
        settings = min(described, key=len)
    settings.pop("trajectories", None)
    if request.env is not None:
        settings.pop("gate", None)  # the env's own, unless it is among its options
        settings = {"env": request.env} | settings | request.env_options
    settings |= {"cost": request.cost} if request.cost else {}
    if len(request.modes) == 1:
        [mode] = request.modes
        settings["safety_filter" if is_hook(mode) else "mode"] = mode or "none"
    if drivers := settings.pop("drivers", None):
        settings |= _traits(drivers)
    listed = (
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in (settings | request.filter).items()
    )
    text = f"{episodes}, seed {request.seed}, {', '.join(listed)}. "
    if len(request.modes) > 1:
        text += f"Every row is compared with {reference_name(request)}. "
    if hooks := [str(mode) for mode in request.modes if is_hook(mode)]:
        text += f"Our guarantee does not cover {' or '.join(hooks)}. "
    return text + "Time is that of completed trips. Intervals are 95%."
