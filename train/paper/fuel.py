"""Tables 4 to 7: the two CBF controllers against human drivers, in time and fuel."""

import functools
import itertools
from typing import Any, NamedTuple

from merge_env.scenario.arrivals import LANES
from train.paper import published
from train.paper.runs import NO_NOISE, Experiment, Results, Run, Sample
from train.paper.table import QUANTITIES, Cell, Conclusion, Table, measured_cell

_DEMAND = 1000  # veh/h on both lanes together
_COLUMNS = list(itertools.product(("travel_time", "fuel"), (None, *LANES)))
_ROWS = {"cbf": "CBF", "cbf_fuel": "CBF for fuel", "human": "human"}


class _Road(NamedTuple):
    title: str
    main_share: float
    exit_length: float = 0


_ROADS = {
    4: _Road("main road to ramp 1:1", 0.5),
    5: _Road("main road to ramp 3:1", 0.75),
    6: _Road("main road to ramp 1:3", 0.25),
    7: _Road("1:3, with 400 m past the merge point", 0.25, 400),
}

_EXPLANATIONS = {
    4: "The paper gives neither the demand nor the class-K function. Tables 4 to 7 share one "
    "demand, chosen for the CBF controller's published time, and one gain, chosen for its "
    "published energy (table 3). Fuel depends on the gain because braking uses none: under a "
    "small gain a follower brakes lightly for a long time. The probes also show that the published "
    "values fit neither the squared slack of the paper's text nor, in table 7, fuel spent against "
    "resistance. The published human rows come from Vissim, with settings that are not given, so "
    "only their conclusions can be compared. SUMO's drivers accelerate to the limit as hard as the "
    "CBF controller does, which makes their main road quicker and their fuel higher.",
    5: "As for table 4.",
    6: "As for table 4. The paper finds humans thriftier here, because they cross the merge point "
    "slowly and pay for regaining speed after it. "
    "SUMO's ramp is far less congested at this demand, as its time shows.",
    7: "As for table 4.",
}


def run_of(number: int, agent: str, changes: dict[str, Any] | None = None, **options: Any) -> Run:
    """An agent in the set-up of one table, with `changes` to that set-up."""
    road = _ROADS[number]
    setup = NO_NOISE | {
        "main_rate": _DEMAND * road.main_share,
        "ramp_rate": _DEMAND * (1 - road.main_share),
        "exit_length": road.exit_length,
        "barrier_gain": 10,
        "max_time": 3600,  # no wait on the ramp is cut short
    }
    return Run.of(agent, setup | (changes or {}), **options)


def _probes(number: int) -> dict[str, Run]:
    probes = {"human, zipper junction": run_of(number, "human", junction="zipper")}
    if number == 4:
        probes["CBF for fuel, gain 1"] = run_of(4, "cbf_fuel", {"barrier_gain": 1})
        probes["CBF for fuel, squared slack"] = run_of(4, "cbf_fuel", form="qp")
    if number == 7:
        probes["CBF for fuel, resistance"] = run_of(7, "cbf_fuel", {"dynamics": "resistance"})
    return probes


def _cells(number: int, row: str, run: Run, results: Results, lanes: bool = True) -> list[Cell]:
    printed = published.FUEL[number][run.agent]
    return [
        measured_cell(row, metric, value, results.get(run), lane)
        for (metric, lane), value in zip(_COLUMNS, printed, strict=True)
        if lanes or lane is None
    ]


def _conclusions(number: int, results: Results) -> list[Conclusion]:
    cbf, fuel, human = (run_of(number, agent) for agent in _ROWS)
    zipper = run_of(number, "human", junction="zipper")
    claims = [
        ("CBF for fuel uses less fuel than CBF", "fuel", fuel, cbf),
        ("CBF is quicker than humans", "travel_time", cbf, human),
        ("CBF for fuel is quicker than humans", "travel_time", fuel, human),
        ("Humans use less fuel than CBF for fuel", "fuel", human, fuel)
        if number == 6
        else ("CBF for fuel uses less fuel than humans", "fuel", fuel, human),
        ("CBF is quicker than humans at a zipper (not claimed)", "travel_time", cbf, zipper),
    ]
    return [
        Conclusion(claim, QUANTITIES[metric], getattr(results[less].minus(results[more]), metric))
        for claim, metric, less, more in claims
        if less in results and more in results
    ]


def _table(number: int, results: Results, _sample: Sample) -> Table:
    setup = dict(run_of(number, "cbf").options)
    cells = (_cells(number, row, run_of(number, agent), results) for agent, row in _ROWS.items())
    probes = (_cells(number, *probe, results, lanes=False) for probe in _probes(number).items())
    return Table(
        number,
        f"Time and fuel, {_ROADS[number].title}",
        f"{setup['main_rate']:g} veh/h on the main road and {setup['ramp_rate']:g} on the ramp, "
        "without noise or resistance. The agents `cbf` and `cbf_fuel` (its linear program) run in "
        f"`paper` mode with a linear class-K function of gain {setup['barrier_gain']}. The human "
        "rows set SUMO's Wiedemann drivers, with main-road priority, beside the paper's Vissim.",
        list(itertools.chain(*cells)),
        _EXPLANATIONS[number],
        list(itertools.chain(*probes)),
        _conclusions(number, results),
    )


EXPERIMENTS = {
    number: Experiment(
        [*(run_of(number, agent) for agent in _ROWS), *_probes(number).values()],
        functools.partial(_table, number),
        {},
    )
    for number in _ROADS
}
