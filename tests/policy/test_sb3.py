"""Models that were trained through something: each gets its true score, or is refused."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import merge_env
from merge_env import InputError, evaluate, load_policy
from merge_env.policy import Driver
from train.cli import main

SHORT = {"length": 150, "dt": 0.2}
FLAGS = ["--set", "length=150", "--set", "dt=0.2", "--json"]


def make():
    return gym.make("SafeMerge-v0", **SHORT)


def train(algorithm, env):
    options = {"n_steps": 32, "batch_size": 32, "n_epochs": 1}
    options = options if algorithm is PPO else {"buffer_size": 100}
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, seed=0, **options)
    model.learn(64)
    if algorithm is PPO:  # or else it would only coast, whatever it sees
        model.policy.action_net.weight.data *= 30
    return model


def objectives(policy, **options):
    return evaluate(policy, 3, **SHORT, **options).per_episode("objective")


@pytest.fixture(scope="module")
def seeds():
    return evaluate("ocbf", 3).seeds


def vec_loop(model, venv, seeds):
    """The loop of Stable-Baselines3's own manual."""
    for seed in seeds:
        venv.seed(seed)
        observations, done = venv.reset(), [False]
        while not done[0]:
            actions, _ = model.predict(observations, deterministic=True)
            observations, _, done, infos = venv.step(actions)
        yield pytest.approx(infos[0]["objective"], rel=1e-5)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_normalised_model_gets_its_true_score_or_is_refused(algorithm, seeds, tmp_path):
    venv = VecNormalize(merge_env.make_sb3_env(**SHORT))
    model, zipped, stats = train(algorithm, venv), tmp_path / "model.zip", tmp_path / "stats.pkl"
    model.save(zipped)
    venv.save(stats)
    in_memory = objectives(model).tolist()
    assert np.array_equal(venv.obs_rms.mean, VecNormalize.load(stats, venv.venv).obs_rms.mean)
    venv.training = False
    expected = list(vec_loop(model, venv, seeds))
    assert in_memory == expected
    assert objectives(load_policy(zipped, normalize=stats)).tolist() == expected
    assert objectives(lambda o: model.predict(o, deterministic=True)[0]).tolist() != expected
    for bare in (load_policy(zipped), algorithm.load(zipped)):
        with pytest.raises(InputError, match=r"VecNormalize.* normalize="):
            objectives(bare)
    with pytest.raises(InputError, match=r"not a whole file from VecNormalize\.save"):
        load_policy(zipped, normalize=zipped)


@pytest.mark.parametrize(
    ("algorithm", "build"), [(PPO, lambda venv: VecNormalize(venv, norm_obs=False)), (SAC, None)]
)
def test_a_model_that_saw_raw_observations_needs_nothing(algorithm, build, seeds, tmp_path):
    venv = merge_env.make_sb3_env(scenario="heavy", length=1000)
    model = train(algorithm, build(venv) if build else venv)
    model.save(tmp_path / "model.zip")
    expected = list(vec_loop(model, DummyVecEnv([make]), seeds))
    assert objectives(load_policy(tmp_path / "model.zip")).tolist() == expected


@pytest.mark.parametrize(
    ("algorithm", "wrapper", "cause"),
    [
        (DQN, lambda env: wrappers.DiscretizeAction(env, 5), r"actions are Discrete\(5\)"),
        (PPO, lambda env: wrappers.FrameStackObservation(env, 3), r"of shape \(3, "),
        (PPO, lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)), "actions"),
        (PPO, lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1)), "obs"),
        (PPO, lambda env: wrappers.TransformObservation(env, np.negative, None), "never gives"),
    ],
)
def test_a_zip_that_needs_its_wrapper_is_refused_without_it_and_right_with_it(
    algorithm, wrapper, cause, seeds, plain_loop, tmp_path
):
    model = train(algorithm, wrapper(make()))
    model.save(tmp_path / "model.zip")
    policy = load_policy(tmp_path / "model.zip")
    with pytest.raises(InputError, match=f"{cause}.*wrapper=wrap"):
        objectives(policy)
    expected = plain_loop(model.predict, seeds, wrapper, **SHORT)
    assert objectives(policy, wrapper=wrapper) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("num_envs", [1, 8])
def test_normalisation_is_told_from_raw_observations_wherever_training_stops(num_envs):
    venv = VecNormalize(merge_env.make_sb3_env(num_envs=num_envs, seed=0, **SHORT))
    model = SAC("MlpPolicy", make(), buffer_size=1, policy_kwargs={"net_arch": [8]})
    model.env = None  # as after loading
    venv.reset()
    for _ in range(200):  # several trips
        before = venv.get_original_obs()
        normalised, *_ = venv.step(np.zeros((num_envs, 1)))
        model._last_obs, model._last_original_obs = venv.get_original_obs(), before
        Driver(model, venv.venv.scenario)
        model._last_obs, model._last_original_obs = normalised, venv.get_original_obs()
        with pytest.raises(InputError, match="VecNormalize"):
            Driver(model, venv.venv.scenario)


def test_a_model_with_its_own_observation_is_not_taken_for_a_normalised_one(tmp_path):
    hooks = {"observation": lambda view: np.column_stack([view.v, view.x])}
    model = SAC("MlpPolicy", gym.make("SafeMerge-v0", **SHORT, **hooks), buffer_size=100, seed=0)
    model.learn(50).save(tmp_path / "model.zip")
    with warnings.catch_warnings(action="error"):
        expected = objectives(model, **hooks).tolist()
        assert objectives(load_policy(tmp_path / "model.zip"), **hooks).tolist() == expected
    model._last_obs, model._last_original_obs = np.array([[0.3, -0.8]]), np.array([[20.0, 50.0]])
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="may have been trained on VecNormalize.*False"):
        assert objectives(load_policy(tmp_path / "model.zip"), **hooks).tolist() == expected
    with warnings.catch_warnings(action="error"):
        objectives(load_policy(tmp_path / "model.zip", normalize=False), **hooks)


def test_a_stack_of_normalised_frames_is_built_from_vec_wrappers(seeds, tmp_path):
    inner = VecNormalize(DummyVecEnv([make]))
    model = train(PPO, venv := VecFrameStack(inner, 3))
    inner.save(tmp_path / "stats.pkl")
    inner.training = False

    def wrapper(env):
        return VecFrameStack(
            VecNormalize.load(tmp_path / "stats.pkl", DummyVecEnv([lambda: env])), 3
        )

    assert objectives(model, wrapper=wrapper).tolist() == list(vec_loop(model, venv, seeds))
    for wrong, cause in (
        (lambda env: VecFrameStack(env, 3), "DummyVecEnv"),
        (lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 3), "inside another wrapper"),
        (lambda env: VecNormalize(DummyVecEnv([lambda: env])), "no statistics"),
    ):
        with pytest.raises(InputError, match=cause):
            objectives(model, wrapper=wrong)


def test_wrappers_that_keep_the_spaces_are_noticed_on_a_models_env():
    halved = PPO("MlpPolicy", wrappers.TransformAction(make(), lambda action: action / 2, None))
    with pytest.raises(InputError, match="trained through TransformAction"):
        objectives(halved)
    unknown = PPO("MlpPolicy", gym.Wrapper(make()))
    with pytest.warns(UserWarning, match="trained through Wrapper"):
        warned = objectives(unknown)
    assert np.array_equal(objectives(unknown, wrapper=lambda env: env), warned)


def test_the_commands_take_statistics_and_a_wrapper_and_a_moved_benchmark_reruns(
    seeds, tmp_path, monkeypatch, capsys
):
    (project := tmp_path / "project").mkdir()
    monkeypatch.chdir(project)
    venv = VecNormalize(DummyVecEnv([lambda: wrappers.DiscretizeAction(make(), 5)]))
    model = train(DQN, venv)
    model.save("dqn.zip")
    venv.save("stats.pkl")
    venv.training = False
    expected = [approximate.expected for approximate in vec_loop(model, venv, seeds)]
    (project / "mine.py").write_text(
        "import gymnasium as gym\nwrap = lambda env: gym.wrappers.DiscretizeAction(env, 5)"
    )
    spec = "dqn=dqn.zip:normalize=stats.pkl,wrapper=mine.py:wrap"

    assert main(["benchmark", spec, "--episodes", "3", "--out", "out", "--no-report", *FLAGS]) == 0
    row = json.loads(capsys.readouterr().out)["results"][1]
    assert (row["agent"], row["objective"]["mean"]) == ("dqn", pytest.approx(np.mean(expected)))
    assert main(["render", spec, "--seed", str(seeds[1]), "--csv", "out", *FLAGS]) == 0
    [episode] = json.loads(capsys.readouterr().out)["episodes"]
    assert episode["objective"] == pytest.approx(expected[1])
    monkeypatch.chdir(tmp_path)
    assert main(["benchmark", "--rerun", str(project.rename(tmp_path / "moved") / "out")]) == 0


@pytest.mark.parametrize(
    ("algorithm", "network", "hooks", "options"),
    [
        (DQN, "MlpPolicy", {"observation": "kinematics", "action": "meta"}, {"buffer_size": 200}),
        (PPO, "CnnPolicy", {"observation": "image"}, {"n_steps": 16, "n_epochs": 1}),
    ],
    ids=["kinematics", "image"],
)
def test_a_model_trains_on_hooks_and_scores_as_in_a_plain_loop(
    algorithm, network, hooks, options, plain_loop, tmp_path, capsys
):
    road = {"scenario": "freeway", "dt": 0.5, "max_time": 30}
    env = merge_env.make_sb3_env(num_envs=4, **road, **hooks)
    model = algorithm(network, env, seed=0, **options)
    before = [weights.detach().clone() for weights in model.policy.parameters()]
    model.learn(128)
    assert any((a != b).any() for a, b in zip(before, model.policy.parameters(), strict=True))
    # So little training leaves one action for all that it sees, until the outputs are centred.
    head, outputs = model.q_net.q_net[-1] if algorithm is DQN else model.policy.action_net, []
    with head.register_forward_hook(lambda *call: outputs.append(call[-1])):
        model.predict(env.reset())
    head.bias.data -= outputs[0].mean(0)
    # A network rounds differently in a batch, which in an image can move a car by a pixel.
    episodes, taken = 3 if algorithm is DQN else 1, set()

    def predict(*arguments, **keywords):
        action, state = model.predict(*arguments, **keywords)
        taken.add(action.tobytes())
        return action, state

    result = evaluate(model, episodes, **road, **hooks)
    expected = plain_loop(predict, result.seeds, **road, **hooks)
    assert len(taken) > 1
    assert result.per_episode("objective") == pytest.approx(expected, rel=1e-5)

    model.save(tmp_path / "model.zip")
    spec = f"{tmp_path}/model.zip:" + ",".join(map("=".join, hooks.items()))
    flags = f"--scenario freeway --set dt=0.5 --set max_time=30 --episodes {episodes} --json"
    assert main(["benchmark", spec, *flags.split()]) == 0
    row = json.loads(capsys.readouterr().out)["results"][-1]
    assert row["objective"]["mean"] == pytest.approx(np.mean(expected), rel=1e-5)
