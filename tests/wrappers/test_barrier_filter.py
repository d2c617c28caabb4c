import pickle
import subprocess
import sys

import daqp
import gymnasium as gym
import numpy as np
import pytest
import sympy as sp
from gymnasium.utils.env_checker import check_env

from merge_env.control import Barrier, Lyapunov, SolverError, System
from merge_env.errors import InputError
from merge_env.wrappers.barrier_filter import BarrierFilter

angle, speed, torque = sp.symbols("angle speed torque")


def pendulum_state(observation):
    return np.arctan2(observation[1], observation[0]), observation[2]


def pendulum(limit=6, g=10, state=pendulum_state, **settings):
    model = System({angle: speed, speed: 1.5 * g * sp.sin(angle) + 3 * torque}, [torque])
    barriers = [Barrier(speed <= limit, "left"), Barrier(speed >= -limit, "right")]
    return BarrierFilter(gym.make("Pendulum-v1", g=g), model, barriers, state=state, **settings)


def random_steps(env, episodes=10):
    for seed in range(episodes):
        env.reset(seed=seed)
        env.action_space.seed(seed)
        for _ in range(200):
            observation, *_, info = env.step(env.action_space.sample())
            yield abs(observation[2]), info


def test_pendulum_stays_under_a_speed_limit_that_random_actions_break():
    assert max(reached for reached, _ in random_steps(gym.make("Pendulum-v1"))) > 7
    assert 5 < max(reached for reached, _ in random_steps(pendulum())) <= 6


def test_a_motor_stronger_than_gravity_keeps_a_tight_limit_with_every_qp_feasible():
    steps = list(random_steps(pendulum(limit=1, g=3), episodes=3))
    assert 0.9 < max(reached for reached, _ in steps) <= 1
    assert {info["qp_status"] for _, info in steps} == {"optimal"}


def test_an_intervention_is_reported_and_the_callers_action_is_kept():
    env = pendulum(limit=1, g=0)
    observation, _ = env.reset(seed=0)
    action = np.array([2], dtype=np.float32)
    after, *_, info = env.step(action)
    assert action == info["proposed_action"] == 2
    assert info["applied_action"] == pytest.approx((1 - observation[2]) / 3)
    assert after[2] == pytest.approx(observation[2] + 0.15 * info["applied_action"][0])
    assert info["barriers"] == pytest.approx({"left": 1 - after[2], "right": 1 + after[2]})
    assert (info["intervened"], info["infeasible"]) == (True, False)


def test_a_safe_action_is_only_clipped_to_the_action_space():
    env = pendulum(limit=100)
    env.reset(seed=0)
    for action, applied in [(0.5, 0.5), (7, 2)]:
        info = env.step([action])[-1]
        assert info["applied_action"] == applied
        assert info["intervened"] is False


def test_when_gravity_wins_the_filter_brakes_fully_and_says_so():
    env = pendulum(state=lambda _: (np.pi / 2, 5.9))
    env.reset(seed=0)
    info = env.step([2])[-1]
    assert (info["applied_action"], info["qp_status"]) == (-2, "infeasible")
    assert info["infeasible"] is True


def test_a_lyapunov_function_pulls_the_action():
    env = pendulum(g=0, lyapunovs=[Lyapunov((speed - 3) ** 2, weight=100)])
    env.reset(seed=0)
    assert [env.step([0])[0][2] for _ in range(190)][-1] == pytest.approx(3, abs=0.1)


def test_a_heavy_input_is_pulled_less():
    env = pendulum(g=0, state=lambda _: (0, 0), lyapunovs=[(speed - 1) ** 2], input_weights=[64])
    env.reset(seed=0)
    # min ½·64·u² + ½δ² with δ = 1 − 6u
    assert env.step([0])[-1]["applied_action"] == pytest.approx(6 / (64 + 36))


@pytest.mark.parametrize(("turning", "inside"), [(0.9, True), (1.1, False)])
def test_a_state_too_fast_for_the_row_is_reported_before_the_barrier_breaks(turning, inside):
    model = System({angle: speed, speed: 3 * torque}, [torque])
    env = BarrierFilter(gym.make("Pendulum-v1"), model, [angle <= 1], state=lambda _: (0, turning))
    assert env.reset(seed=0)[1]["in_invariant_set"] is inside
    assert env.step([0])[-1]["in_invariant_set"] is inside


def test_a_solver_failure_or_a_nan_never_reaches_the_env(monkeypatch):
    env = pendulum()
    env.reset(seed=0)
    before = env.unwrapped.state.copy()
    with pytest.raises(InputError, match="finite"):
        env.step([np.nan])
    monkeypatch.setattr(daqp, "solve", lambda *_, **__: (np.array([2.0]), 0.0, -4, {}))
    with pytest.raises(SolverError):
        env.step([2])
    assert (env.unwrapped.state == before).all()


def test_the_spec_rebuilds_the_same_filter_after_pickling():
    env = pendulum(limit=1, g=3)
    steps = list(random_steps(env, episodes=1))
    rebuilt = list(random_steps(gym.make(pickle.loads(pickle.dumps(env.spec))), episodes=1))
    assert [reached for reached, _ in rebuilt] == [reached for reached, _ in steps]


@pytest.mark.filterwarnings("ignore:.*(different from the unwrapped|symmetric and normalized)")
def test_gymnasiums_checker_passes():
    check_env(pendulum(), skip_render_check=True)


def test_a_model_that_does_not_fit_the_env_is_refused():
    with pytest.raises(InputError, match="Box of real actions"):
        BarrierFilter(gym.make("CartPole-v1"), System({speed: torque}, torque))
    with pytest.raises(InputError, match="2 inputs, but an action has 1"):
        BarrierFilter(gym.make("Pendulum-v1"), System({speed: torque + angle}, [torque, angle]))
    with pytest.raises(InputError, match="for each of angle, speed"):
        pendulum(state=None).reset()
    with pytest.raises(gym.error.ResetNeeded):
        pendulum().step([0])


def test_importing_the_wrapper_does_not_load_sympy():
    code = "import sys, merge_env.wrappers.barrier_filter; sys.exit('sympy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
