"""The merging model in SymPy, and the rows that users' barriers add to the filter."""

import math
from collections.abc import Iterable

import sympy as sp

from merge_env.control import Barrier, System
from merge_env.control.barrier import BarrierRow, as_barriers
from merge_env.errors import InputError
from merge_env.safety.state import State
from merge_env.scenario import Scenario, ScenarioLike, make_scenario
from merge_env.scenario.settings import BARRIERS, FilterSettings
from merge_env.sim.world import compile_world

# The public names, which `merge_env.barriers` offers.
__all__ = [
    "compile_barriers",
    "leader_u",
    "leader_v",
    "leader_x",
    "merging_model",
    "predecessor_u",
    "predecessor_v",
    "predecessor_x",
    "u",
    "v",
    "x",
]

x, v, u = sp.symbols("x v u", real=True)
leader_x, leader_v, leader_u = sp.symbols("leader_x leader_v leader_u", real=True)
predecessor_x, predecessor_v, predecessor_u = sp.symbols(
    "predecessor_x predecessor_v predecessor_u", real=True
)

_OTHERS = ((leader_x, leader_v, leader_u), (predecessor_x, predecessor_v, predecessor_u))


def merging_model(scenario: ScenarioLike = None, *, robust: bool = False) -> System:
    """The ego, its leader and its predecessor, who are taken to hold their last controls.

    The states are the first eight fields of `merge_env.State`, and the input is u. With `robust`,
    the model has the scenario's noise bounds.
    """
    s = make_scenario(scenario)
    p = compile_world(s).params[0]
    dynamics: dict[sp.Symbol, sp.Expr] = {}
    noise: dict[sp.Symbol, float] = {}
    for position, speed, control in ((x, v, u), *_OTHERS):
        drag = p["rolling_drag"] + p["viscous_drag"] * speed + p["air_drag"] * speed**2
        dynamics |= {position: speed, speed: control - sp.Piecewise((drag, speed > 0), (0, True))}
        if control != u:
            dynamics[control] = 0
        noise |= {position: s.position_noise, speed: s.accel_noise}
    return System(dynamics, {u: (s.u_min, s.u_max)}, noise=noise if robust else None)


class UserRows:
    """From a state to each barrier's (name, b, grip, limit), which asks for grip·u ≤ limit."""

    def __init__(self, model: System, barriers: list[Barrier]) -> None:
        self._fields = [symbol.name for symbol in model.states]
        self._rows = [(BarrierRow(model, item), _others_in(item)) for item in barriers]

    def __call__(self, state: State) -> list[tuple[str, float, float, float]]:
        floats = [float(getattr(state, field)) for field in self._fields]
        rows = [
            row(floats)
            for row, others in self._rows
            if all(getattr(state, position) < math.inf for position in others)
        ]
        return [(row.name, row.value, row.grip[0], row.limit) for row in rows]


def compile_barriers(
    barriers: Iterable[Barrier | sp.Basic], scenario: Scenario, settings: FilterSettings
) -> UserRows:
    """The rows that the safety filter adds to its own. A row about an absent vehicle is skipped."""
    listed = as_barriers(barriers)
    for barrier in listed:
        if barrier.name in BARRIERS:
            raise InputError(f"The filter has its own barrier {barrier.name!r}. Use another name.")
        if barrier.soft or barrier.recovery_weight:
            raise InputError(
                f"Barrier {barrier.name!r}: the merging filter takes neither soft nor "
                "recovery_weight on a barrier of your own."
            )
    return UserRows(merging_model(scenario, robust=settings.mode != "paper"), listed)


def _others_in(barrier: Barrier) -> list[str]:
    """The position fields of the other vehicles that a barrier mentions."""
    return [symbols[0].name for symbols in _OTHERS if barrier.expression.has(*symbols)]
