"""A control-affine system, dx/dt = f(x) + g(x)·u + w, and derivatives along it."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp
from scipy.integrate import solve_ivp

from merge_env.control.symbolic import (
    Array,
    Formula,
    Values,
    as_expression,
    as_interval,
    as_tuple,
    as_vector,
    by_symbol,
    check_positive,
    check_symbols,
    is_zero,
)
from merge_env.errors import InputError, check_number


class System:
    """A model, checked when it is built.

    Args:
        dynamics: Each state's time derivative, affine in the inputs. Its order is the order of
            a state vector. A measured parameter is a state with derivative 0; time has 1.
        inputs: The input symbols, or a dict from each to its (low, high) bounds.
        state_bounds: (low, high) for some states, with None for an open side. They become soft
            barriers: in a conflict they give way to the others.
        noise: The known bound W on |w| for some states. It makes every barrier row robust.
    """

    def __init__(
        self,
        dynamics: Mapping[Any, Any],
        inputs: Mapping[Any, Any] | Iterable[Any] | sp.Symbol,
        *,
        state_bounds: Mapping[Any, Any] | None = None,
        noise: Mapping[Any, float] | None = None,
    ) -> None:
        self.dynamics = {
            state: as_expression(f"The derivative of {state}", rate)
            for state, rate in by_symbol("dynamics", dynamics).items()
        }
        bounded = inputs if isinstance(inputs, Mapping) else dict.fromkeys(as_tuple(inputs))
        self.input_bounds = _intervals("inputs", bounded)
        self.state_bounds = _intervals("state_bounds", state_bounds or {})
        self.noise = {
            state: check_number(f"The noise bound of {state}", bound, 0)
            for state, bound in by_symbol("noise", noise or {}).items()
        }
        self.states = tuple(self.dynamics)
        self.inputs = tuple(self.input_bounds)
        self._check_symbols()
        rates = sp.Matrix(list(self.dynamics.values()))
        self._drift = rates.subs(dict.fromkeys(self.inputs, 0))
        self._input_matrix = _input_matrix(rates, self.inputs)
        self._rates = Formula("The model", self.states + self.inputs, rates)

    def _check_symbols(self) -> None:
        if not self.states or not self.inputs:
            raise InputError("A system needs at least one state and one input.")
        for symbol in self.inputs:
            if symbol in self.dynamics:
                raise InputError(f"{symbol} cannot be both a state and an input.")
        for rate in self.dynamics.values():
            check_symbols("symbol in the dynamics", rate.free_symbols, self.states + self.inputs)
        check_symbols("state", [*self.state_bounds, *self.noise], self.states)

    def lie_derivatives(self, function: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
        """L_f h and L_g h, such that dh/dt = L_f h + L_g h · u without noise."""
        function = as_expression("A function of the state", function)
        check_symbols("state", function.free_symbols, self.states)
        gradient = sp.Matrix([function]).jacobian(self.states)
        return (gradient * self._drift)[0], list(gradient * self._input_matrix)

    def relative_degree(self, function: sp.Expr) -> int:
        """How often `function` must be differentiated in time until an input appears."""
        derivative = function
        for degree in range(1, len(self.states) + 1):
            derivative, gains = self.lie_derivatives(derivative)
            if not all(map(is_zero, gains)):
                return degree
        raise InputError(f"No input acts on {function}, however often it is differentiated.")

    def step(self, state: Values, control: Values, dt: float) -> Array:
        """The state after holding `control` for `dt`, without noise."""
        held = as_vector("control", control, self.inputs).tolist()
        dt = check_positive("dt", dt)
        path = solve_ivp(
            lambda _, now: self._rates(now.tolist() + held),
            (0, dt),
            as_vector("state", state, self.states),
            first_step=dt,
            rtol=1e-8,
            atol=1e-10,
        )
        if not path.success:
            raise InputError(f"The model cannot be integrated over {dt:g} s: {path.message}")
        return path.y[:, -1]


def _intervals(what: str, bounds: object) -> dict[sp.Symbol, tuple[float, float]]:
    return {symbol: as_interval(symbol, pair) for symbol, pair in by_symbol(what, bounds).items()}


def _input_matrix(rates: sp.Matrix, inputs: tuple[sp.Symbol, ...]) -> sp.Matrix:
    matrix = rates.jacobian(inputs).applyfunc(lambda g: sp.simplify(g) if g.has(*inputs) else g)
    # A branch on an input, as in sign(u), can have a constant derivative.
    branches_on_input = any(test.has(*inputs) for test in rates.atoms(sp.Rel))
    if matrix.has(*inputs) or branches_on_input:
        raise InputError(
            "The dynamics must be affine in the inputs. "
            "Make the offending input a state, and its rate the input."
        )
    return matrix


def late_inputs(system: System, function: sp.Expr) -> list[sp.Symbol]:
    """The inputs that act on `function` only at a later derivative than the first input does."""
    if len(system.inputs) == 1:
        return []
    derivative = function
    for _ in range(system.relative_degree(function)):
        derivative, gains = system.lie_derivatives(derivative)
    causes = sp.Tuple(derivative, *gains).free_symbols
    for _ in system.states:
        causes = causes.union(*(system.dynamics[s].free_symbols for s in causes & {*system.states}))
    pairs = zip(system.inputs, gains, strict=True)
    return [symbol for symbol, gain in pairs if symbol in causes and is_zero(gain)]


def check_system(system: object) -> System:
    """Refuse anything but a `System`."""
    if not isinstance(system, System):
        raise InputError(f"system must be a merge_env.control.System, got {system!r}.")
    return system
