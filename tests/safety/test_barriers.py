"""The general method on the merging model: against the compiled core, and behind the filter."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
import sympy as sp

import merge_env
from merge_env.barriers import (
    compile_barriers,
    leader_v,
    leader_x,
    merging_model,
    predecessor_x,
    u,
    v,
    x,
)
from merge_env.control import Barrier, BarrierQP, LinearPlan, Lyapunov, System
from merge_env.errors import InputError
from merge_env.safety.state import state_rows
from merge_env.scenario import Scenario
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.calls.states import qp_terms
from merge_env.sim.world import compile_world, pack_filter

SLOW_ZONE = Barrier(v <= sp.sqrt(12**2 + 2 * 2 * sp.Max(250 - x, 0)), "slow zone")
GAP = Barrier(leader_x - x >= 70, "gap", penalty=0.5)


def papers_barriers(s, settings):
    required = s.reaction_time * v + s.min_gap
    margins = {
        "to leader": leader_x - x - required,
        "to predecessor": predecessor_x - x - x / s.length * required,
        "fast": s.v_max - v,
        "slow": v - s.v_min,
    }
    shared = {
        "penalty": settings.barrier_gain,
        "class_k": lambda b: b ** int(settings.barrier_power),
        "recovery": settings.recovery and settings.recovery_rate,
    }
    return [Barrier(b, name, **shared) for name, b in margins.items()]


def sampled_states(count):
    """Safe and broken alike, above the 2 m/s below which the core caps the position noise."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        position = rng.uniform(1, 399)
        leader, predecessor = rng.uniform([position - 10, 2, -3], [position + 90, 33, 3], (2, 3))
        yield merge_env.State(position, rng.uniform(2, 33), *leader, *predecessor)


@pytest.mark.parametrize("mode", ["paper", "robust"])
@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ({}, {}),
        ({"min_gap": 5}, {"recovery": None, "barrier_gain": 0.3, "barrier_power": 2}),
        ({"dynamics": "resistance"}, {"recovery_rate": 2.5}),
        ({"reaction_time": 0, "min_gap": 20}, {"recovery": None, "barrier_power": 3}),
        ({"reaction_time": 0, "min_gap": 20, "dynamics": "resistance"}, {"barrier_gain": 0.5}),
    ],
)
def test_the_general_method_yields_the_compiled_rows(mode, fields, options):
    scenario, settings = Scenario(v_min=5, **fields), FilterSettings(mode=mode, **options)
    general = compile_barriers(papers_barriers(scenario, settings), scenario, settings)
    params, filters = compile_world(scenario).params, pack_filter(settings)
    broken = np.zeros(4)
    for state in sampled_states(100):
        compiled = np.array(qp_terms(params, filters, state_rows(state, scenario).reshape(1))[0])
        expected = np.array([row[1:] for row in general(state)])
        assert compiled == pytest.approx(expected, rel=1e-9)
        broken += compiled[:, 0] < 0
    assert broken.all()


def test_the_general_qp_yields_the_compiled_filters_control():
    scenario = Scenario(dynamics="resistance")
    barriers = papers_barriers(scenario, FilterSettings())[:3]
    qp = BarrierQP(merging_model(scenario), barriers, [Lyapunov((v - 20) ** 2, rate=10, weight=2)])
    solved = 0
    for state in sampled_states(200):
        solution = qp.solve(state[:8], 0.25 * scenario.u_max)
        if solution.status == "optimal":
            solved += 1
            state = state._replace(reference_speed=20)
            action = merge_env.safe_action(state, 0.25, scenario, mode="paper", clf_weight=2)
            assert solution.control == pytest.approx(action * scenario.u_max, abs=1e-5)
    assert solved > 50


@pytest.mark.parametrize(
    ("speed", "length", "beta"), [(20, 400, 8 / 3), (17, 90, 0.08), (0, 900, 9)]
)
def test_the_general_method_yields_the_compiled_plan(speed, length, beta):
    ego = System({state: merging_model().dynamics[state] for state in (x, v)}, u)
    general = LinearPlan(ego, [0, speed], {x: length}, beta=beta)
    compiled = merge_env.optimal_plan(entry_speed=speed, length=length, beta=beta)
    t = np.linspace(0, 1.3 * compiled.duration, 20)
    assert general.duration == pytest.approx(compiled.duration)
    assert general.cost == pytest.approx(beta * compiled.duration + compiled.energy)
    assert general.state(t) == pytest.approx(np.c_[compiled.position(t), compiled.speed(t)])
    assert general.control(t)[:, 0] == pytest.approx(compiled.control(t))


def full_throttle(env, seed=0, options=None):
    """Every vehicle's state after each step of one trip, as (ego, all, info)."""
    env.reset(seed=seed, options=options)
    done = False
    while not done:
        *_, terminated, truncated, info = env.step(np.ones(1, np.float32))
        vehicles = env.unwrapped.vehicles
        yield vehicles[vehicles["id"] == env.unwrapped.ego_id][0], vehicles, info
        done = terminated or truncated
    assert info["outcome"] == "merged"


def fastest_in_zone(env, seed):
    steps = list(full_throttle(env, seed))
    assert not any(info["cost"] for *_, info in steps)
    return max(ego["v"] for ego, *_ in steps if ego["x"] >= 250)


@pytest.mark.parametrize("fields", [{}, {"noise": "worst_case"}, {"dynamics": "resistance"}])
def test_a_slow_zone_holds_at_full_throttle(fields):
    env = gym.make("SafeMerge-v0", barriers=[SLOW_ZONE], **fields)
    assert 11.5 < max(fastest_in_zone(env, seed) for seed in range(5)) <= 12
    assert fastest_in_zone(gym.make("SafeMerge-v0", **fields), 0) > 20


@pytest.mark.parametrize("noise", ["uniform", "worst_case"])
def test_a_distance_only_gap_holds_at_full_throttle(noise):
    scene = {
        "ego": {"lane": "main", "x": 0, "v": 20},
        "others": [{"lane": "main", "x": 90, "v": 12}],
    }

    def least_gap(barriers):
        env = merge_env.OCBFSafetyFilter(gym.make("Merge-v0", noise=noise), barriers=barriers)
        return min(
            (others["x"][others["x"] > ego["x"]] - ego["x"]).min(initial=np.inf)
            for ego, others, _ in full_throttle(env, options=scene)
        )

    assert least_gap([]) < 65
    # The row knows only the leader's last control, and the worst noise leaves no margin for that.
    assert 70 - (0.01 if noise == "worst_case" else 0) <= least_gap([GAP]) < 90


def test_a_barrier_that_demands_speed_cannot_override_the_guard():
    env = gym.make("SafeMerge-v0", scenario="heavy", barriers=[v >= 29])
    infos = [info for seed in range(3) for *_, info in full_throttle(env, seed)]
    assert any(info["infeasible"] for info in infos)
    assert not any(info["cost"] for info in infos)


def test_a_barrier_about_an_absent_vehicle_is_skipped():
    barriers = [SLOW_ZONE, Barrier(v <= leader_v, "match"), Barrier(x <= predecessor_x, "order")]
    rows = compile_barriers(barriers, Scenario(), FilterSettings())
    assert [row[0] for row in rows(merge_env.State(0, 20))] == ["slow zone"]
    assert [row[0] for row in rows(merge_env.State(0, 20, 50, 20))] == ["slow zone", "match"]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda spec: pickle.loads(pickle.dumps(spec))])
def test_barriers_survive_in_the_spec(clone):
    barrier = Barrier(v <= 21, "limit", class_k=lambda b: b**2)
    env = gym.make("SafeMerge-v0", barriers=[barrier])
    wrapped = merge_env.OCBFSafetyFilter(gym.make("Merge-v0"), barriers=[barrier])
    for original in (env, wrapped):
        steps = list(full_throttle(gym.make(clone(original.spec))))
        assert max(ego["v"] for ego, *_ in steps) <= 21
        assert steps[1][2]["barriers"]["limit"] == pytest.approx(21 - steps[0][0]["v"])


@pytest.mark.parametrize(
    ("barrier", "message"),
    [
        (sp.Symbol("leader_pos") - x, "'leader_pos'. Choose from: .*leader_x"),
        (leader_v >= 3, "No input acts on"),
        ("v <= 20", "SymPy expression"),
        (Barrier(v <= 20, "speed"), "its own barrier 'speed'"),
        (Barrier(v <= 20, soft=True), "neither soft nor recovery_weight"),
    ],
)
def test_a_bad_barrier_is_refused_when_the_env_is_made(barrier, message):
    with pytest.raises(InputError, match=message):
        gym.make("SafeMerge-v0", barriers=[barrier])
