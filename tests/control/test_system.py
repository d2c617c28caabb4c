import math

import pytest
import sympy as sp

from merge_env.control import System
from merge_env.errors import InputError

x, v, a, u, w = sp.symbols("x v a u w")
CHAIN = System({x: v, v: a, a: u}, [u])


@pytest.mark.parametrize(("function", "degree"), [(a, 1), (v**2, 2), (5 - x, 3), (x + a, 1)])
def test_relative_degree_counts_the_integrators_to_the_input(function, degree):
    assert CHAIN.relative_degree(function) == degree


def test_an_input_whose_terms_cancel_does_not_count():
    system = System({x: v + (sp.sin(v) ** 2 + sp.cos(v) ** 2 - 1) * u, v: u}, [u])
    assert system.relative_degree(x) == 2


def test_a_function_that_no_input_reaches_is_refused():
    with pytest.raises(InputError, match="No input acts on a"):
        System({x: u, a: -a}, [u]).relative_degree(a)


def test_a_symbol_is_known_by_its_name_whatever_its_assumptions():
    assert CHAIN.relative_degree(sp.Symbol("v", positive=True)) == 2


def test_a_bound_may_be_a_sympy_constant_or_open():
    system = System({x: u}, {u: (-sp.pi / 4, sp.oo)})
    assert list(system.input_bounds.values()) == [(-math.pi / 4, math.inf)]


def test_step_follows_the_closed_form():
    state = System({x: v, v: -x + u}, u).step({"v": 0, x: 3}, 1, dt=2)
    assert state == pytest.approx([1 + 2 * math.cos(2), -2 * math.sin(2)], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dynamics": {x: u**2}}, "affine"),
        ({"dynamics": {x: sp.sign(u)}}, "affine"),
        ({"dynamics": {x: u * w}, "inputs": [u, w]}, "affine"),
        ({"dynamics": {x: v + u}}, "Unknown symbol in the dynamics 'v'"),
        ({"dynamics": {x: "u"}}, "SymPy expression"),
        ({"dynamics": {x: u + math.nan}}, "finite"),
        ({"dynamics": [u]}, "must be a dict"),
        ({"inputs": [x]}, "both a state and an input"),
        ({"inputs": []}, "at least one"),
        ({"inputs": {u: (1, -1)}}, "low < high"),
        ({"inputs": {u: 3}}, r"\(low, high\) pair"),
        ({"inputs": {u: (math.nan, 1)}}, "finite number"),
        ({"noise": {x: -1}}, "noise bound of x"),
        ({"state_bounds": {v: (0, 1)}}, "Unknown state 'v'"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        System(**({"dynamics": {x: u}, "inputs": [u]} | arguments))
