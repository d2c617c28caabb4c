import copy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import psutil
import pytest

import merge_env

IN_SUMO = {"scenario": "onramp", "simulator": "sumo"}


def workers(process=None):
    children = (process or psutil.Process()).children()
    return [child for child in children if "merge_env.backends.sumo.worker" in child.cmdline()]


def episode(env, seed=None):
    env.reset(seed=seed)
    ended = False
    while not ended:
        _, _, terminated, truncated, info = env.step(np.array([0.1]))
        ended = terminated or truncated
    return info


def test_an_envs_episode_is_the_one_that_evaluate_measures_and_the_next_is_another():
    result = merge_env.evaluate(lambda rows: np.full(len(rows), 0.1), 1, **IN_SUMO)
    with gym.make("SafeOnRamp-v0", simulator="sumo") as env:
        first, second = episode(env, result.seeds[0]), episode(env)
        assert env.unwrapped.scenario == result.scenario
        assert episode(env, result.seeds[0])["objective"] == first["objective"]
    assert first["objective"] == pytest.approx(result.objective.mean)
    assert second["objective"] != first["objective"]
    assert not workers()


@pytest.mark.slow
def test_ppo_trains_with_a_worker_process_for_each_env():
    from stable_baselines3 import PPO

    envs = merge_env.make_sb3_env("SafeOnRamp-v0", 2, seed=0, simulator="sumo", max_time=20)
    model = PPO("MlpPolicy", envs, n_steps=256, n_epochs=1, seed=0)
    before = copy.deepcopy(model.policy.state_dict())
    model.learn(512)
    assert len(workers()) == 2
    envs.close()
    assert not workers()
    assert len(model.ep_info_buffer) >= 2
    assert any((model.policy.state_dict()[name] != old).any() for name, old in before.items())


@pytest.mark.slow
def test_a_vector_env_keeps_one_worker_for_each_env_through_its_scenarios():
    scenarios = [merge_env.make_scenario("onramp", main_rate=n, max_time=1) for n in (300, 900)]
    envs = gym.make_vec("SafeOnRamp-v0", 2, scenario=scenarios, simulator="sumo")
    envs.reset(seed=0)
    rates = set()
    for _ in range(45):
        envs.step(np.zeros((2, 1)))
        rates |= {scenario.main_rate for scenario in envs.unwrapped.scenarios}
    assert (rates, len(workers())) == ({300, 900}, 2)
    envs.close()
    assert not workers()


@pytest.mark.slow
def test_the_worker_ends_with_a_process_that_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = (
        "import gymnasium as gym; env = gym.make('merge_env:SafeOnRamp-v0', simulator='sumo'); "
        "env.reset(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        parent.stdout.readline()
        [worker] = workers(psutil.Process(parent.pid))
        parent.kill()
    for _ in range(100):  # an orphan stays a zombie until the system collects it
        _, alive = psutil.wait_procs([worker], timeout=0.2)
        if not (alive := [one for one in alive if one.status() != psutil.STATUS_ZOMBIE]):
            break
    assert not alive
    assert not list(tmp_path.iterdir())


def test_after_its_worker_was_killed_an_env_says_so_and_can_be_reset():
    with gym.make("SafeOnRamp-v0", simulator="sumo") as env:
        observation, _ = env.reset(seed=3)
        with pytest.raises(merge_env.InputError, match="cannot be copied"):
            copy.deepcopy(env)
        workers()[0].kill()
        with pytest.raises(RuntimeError, match="SUMO's process ended"):
            env.step(np.zeros(1))
        assert (env.reset(seed=3)[0] == observation).all()


def test_what_an_env_cannot_do_in_sumo_is_refused():
    with pytest.raises(merge_env.InputError, match="queue's order"):
        gym.make("SafeMerge-v1", simulator="sumo")
    with pytest.raises(merge_env.InputError, match="hand-set scene"):
        gym.make("OnRamp-v0", simulator="sumo").reset(options={"ego": {"x": 9, "v": 9, "lane": 1}})
    with pytest.raises(merge_env.InputError, match="each env is a process"):
        gym.make_vec("OnRamp-v0", 1024, simulator="sumo")
    with pytest.raises(merge_env.InputError, match="simulator is for"):
        merge_env.parallel_env("onramp_mixed", simulator="sumo")
    with pytest.raises(merge_env.InputError, match="milliseconds"):
        gym.make("OnRamp-v0", simulator="sumo", dt=0.0125).reset()
    assert not workers()


def test_hooks_act_in_sumo_as_in_our_own_simulator():
    def ours(view, actions):
        return merge_env.safe_action(view.state, actions, scenario=view.scenario)

    def speed(view):
        return view.v[:, None]

    options = {"scenario": "freeway", "simulator": "sumo"}
    built_in = merge_env.evaluate(lambda rows: np.tile([1.0, -1.0], (len(rows), 1)), 1, **options)
    hooks = {"safety_filter": ours, "observation": speed, "reward": lambda view, *_: view.v}
    with gym.make("SafeFreewayMerge-v0", **options, **hooks) as env:
        env.reset(seed=built_in.seeds[0])
        ended = False
        while not ended:
            observation, reward, terminated, truncated, info = env.step([1.0, -1.0])
            ended = terminated or truncated
    assert built_in.intervention_rate.mean > 0
    assert info["objective"] == pytest.approx(built_in.objective.mean)
    assert observation.tolist() == [pytest.approx(reward)]
