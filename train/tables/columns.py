"""How each figure of a result file is headed and shown, in whichever table it stands."""

import math
from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import Any

from train.tables.markup import Table

Ends = dict[str, Any]  # an `Estimate` as result files hold it: mean, low and high
Entry = dict[str, Any]  # the figures of one line, by name


def number(value: float | None, sign: str = "", digits: int = 2) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:{sign}z.{digits if abs(value) < 1000 else 0}f}"


def spread(ends: Ends, sign: str = "", scale: int = 1, digits: int = 2) -> str:
    """A mean, ± half of its interval if it has one."""
    mean = ends["mean"] * scale
    digits = digits if abs(mean) < 1000 else 0
    text = number(mean, sign, digits)
    if not _has_interval(ends):
        return text
    return f"{text} ± {number((ends['high'] - ends['low']) / 2 * scale, digits=digits)}"


def percent(share: float) -> str:
    """A share in percent. Only none at all is 0, and only all is 100."""
    if share in (0, 1):
        return f"{share * 100:.0f}"
    if share < 0.0005:
        return "<0.1"
    return ">99.9" if share >= 0.9995 else number(share * 100, digits=1)


def bounded(ends: Ends, show: Any = percent) -> str:
    """A mean and the ends of its interval, which need not be symmetric."""
    text = show(ends["mean"])
    return f"{text} [{show(ends['low'])}, {show(ends['high'])}]" if _has_interval(ends) else text


def score(ends: Ends) -> str:
    return bounded(ends, number) + "*" * (_has_interval(ends) and ends["few_seeds"])


def count(ends: Ends) -> str:
    return f"{ends['mean']:,.{int(0 < ends['mean'] < 10)}f}"


def share_of_runs(ends: Ends) -> str:
    return f"{ends['mean']} of {ends['of']}"


def depth(ends: Ends) -> str:
    value = ends["mean"]
    return "0" if value == 0 else "<0.01" if value < 0.005 else number(value)


def _has_interval(ends: Ends) -> bool:
    return ends.get("low") is not None and math.isfinite(ends["low"])


# A heading has its unit on a second line.
COLUMNS: dict[str, tuple[str, Callable[[Ends], str]]] = {
    "objective": ("objective", spread),
    "objective_change": ("vs OCBF\n%", partial(spread, sign="+", scale=100, digits=1)),
    "gap_closed": ("gap closed\n%", partial(spread, scale=100, digits=0)),
    "objective_median": ("median", spread),
    "objective_p95": ("95th pct.", spread),
    "completed_time": ("time\ns", spread),
    "energy": ("energy\nm²/s³", spread),
    "fuel": ("fuel\nmL", spread),
    "jerk": ("jerk\nm/s³", spread),
    "entry_delay": ("wait upstream\ns", spread),
    "delay": ("delay\ns", spread),
    "throughput": ("throughput\nveh/h", partial(spread, digits=0)),
    "merge_rate": ("merged\n% veh.", bounded),
    "collision_rate": ("collided\n% veh.", bounded),
    "at_fault_rate": ("at fault\n% veh.", bounded),
    "timeout_rate": ("timed out\n% veh.", bounded),
    "starved_rate": ("starved\n% veh.", bounded),
    "violation_rate": ("violated\n% veh.", bounded),
    "deepest_violation": ("deepest\nm", depth),
    "deepest_speeding": ("speeding\nm/s", depth),
    "intervention_rate": ("intervened\n% steps", bounded),
    "infeasible_rate": ("infeasible\n% steps", bounded),
    "intervention_size": ("by\nm/s²", spread),
    "least_time_to_collision": ("min TTC\ns", spread),
    "close_rate": ("TTC < 3\n% steps", bounded),
    "hard_braking_rate": ("u < −3.5\n% steps", bounded),
    "lane_changes": ("lane changes\nper trip", spread),
    "imposed_braking": ("imposed braking\nm/s²", spread),
    "stop_rate": ("stopped\n% veh.", bounded),
    "cut_ins": ("cut-ins\nper trip", spread),
    "excused_rate": ("excused\n% steps", bounded),
    "breach_rate": ("in breach\n% steps", bounded),
    "cost": ("cost", partial(spread, digits=3)),
    **{
        f"cost_{part}": (f"of which\n{part}", partial(spread, digits=3))
        for part in ("collision", "violation", "disturbance")
    },
    "automated_objective": ("automated\nobjective", spread),
    "human_objective": ("human\nobjective", spread),
    "automated_delay": ("automated\ndelay, s", spread),
    "human_delay": ("human\ndelay, s", spread),
    "automated_throughput": ("automated\nveh/h", partial(spread, digits=0)),
    "human_throughput": ("human\nveh/h", partial(spread, digits=0)),
    "score_on": ("score\nfilter on", score),
    "score_off": ("score\nfilter off", score),
    "score": ("score", score),
    "cost_on": ("cost\nfilter on", partial(spread, digits=3)),
    "within_limit": ("within limit\nruns", share_of_runs),
    "within_limit_on": ("within limit\nruns", share_of_runs),
    "training_violations": ("violations\nin training", count),
    "training_collisions": ("collisions\nin training", count),
}
# A suite has each rate behind the filter and without it.
COLUMNS |= {
    f"{name}_{side}": (f"{heading}, filter {side}", show)
    for name, (heading, show) in COLUMNS.items()
    if "_rate" in name
    for side in ("on", "off")
}
MINUS = "_minus_ocbf"  # after a figure's name, its paired difference from OCBF's


def tabulate(
    title: str,
    entries: Sequence[Entry],
    columns: Sequence[str],
    intervals: Container[str] | None = None,
    names: int = 1,
) -> Table:
    """A line for each entry. A column that is no figure holds text under its own name.

    intervals: the figures whose intervals are shown, if not all.
    """
    lines = [
        [_cell(entry, name, intervals is None or name in intervals) for name in columns]
        for entry in entries
    ]
    return Table(title, list(map(_heading, columns)), lines, names)


def cost_table(entries: Sequence[Entry], names: Sequence[str]) -> Table:
    """Each line's mean cost of a trip and its parts, against the env's limit if it has one."""
    if not (limit := entries[0]["cost_limit"]):
        return tabulate("Mean cost of a trip", entries, [*names, "cost"], names=len(names))
    lines = []
    for entry in entries:
        cost = entry["cost"]["mean"]
        within = "–" if math.isnan(cost) else "no" if cost > limit else "yes"
        lines.append(entry | {"within": within})
    columns = [*names, "cost", "within", "cost_collision", "cost_violation", "cost_disturbance"]
    title = f"Mean cost of a trip, against the limit of {limit:g}"
    return tabulate(title, lines, columns, ["cost"], len(names))


def occurring(entries: Sequence[Entry], *names: str) -> list[str]:
    """Those of some rare figures that are above 0 in any line, and so deserve a column."""
    return [name for name in names if any((_ends(e.get(name))["mean"] or 0) > 0 for e in entries)]


def _ends(value: Any) -> Ends:
    return value if isinstance(value, dict) else {"mean": value}


def _heading(name: str) -> str:
    if name.endswith(f"_objective{MINUS}"):
        return f"{name.partition('_')[0]}\nminus OCBF"
    return COLUMNS.get(name.removesuffix(MINUS), [name])[0]


def _cell(entry: Entry, name: str, interval: bool) -> str:
    metric = name.removesuffix(MINUS)
    value = (entry if metric == name else entry[MINUS[1:]] or {}).get(metric)
    if metric not in COLUMNS or isinstance(value, str):
        return str(value)
    ends = _ends(value)
    if ends["mean"] is None:
        return "–"
    shown = ends if interval else {"mean": ends["mean"]}
    return COLUMNS[name][1](shown) if metric == name else spread(shown, "+")
