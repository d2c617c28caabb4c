import json

import gymnasium as gym
import pytest

import merge_env
from merge_env import InputError, evaluate, load_policy
from train.cli import main

contrib = pytest.importorskip("sb3_contrib")

SHORT = {"length": 150, "dt": 0.2}


def discrete(env):
    return gym.wrappers.DiscretizeAction(env, 5)


@pytest.fixture(scope="module")
def recurrent():
    sizes = {"net_arch": [], "lstm_hidden_size": 8, "n_lstm_layers": 2}
    env = merge_env.make_sb3_env(num_envs=2, **SHORT)
    model = contrib.RecurrentPPO("MlpLstmPolicy", env, n_steps=16, policy_kwargs=sizes, seed=0)
    model.learn(32).policy.action_net.weight.data *= 100
    return model


def test_a_recurrent_model_scores_as_in_a_plain_loop(recurrent, plain_loop, tmp_path, capsys):
    result = evaluate(recurrent, 4, **SHORT)
    expected = plain_loop(recurrent.predict, result.seeds, **SHORT)
    assert result.per_episode("objective") == pytest.approx(expected, rel=1e-5)
    forgetful = evaluate(lambda o: recurrent.predict(o, deterministic=True)[0], 4, **SHORT)
    assert forgetful.per_episode("objective") != pytest.approx(expected, rel=1e-3)

    recurrent.save(tmp_path / "lstm.zip")
    flags = ["--episodes", "4", "--set", "length=150", "--set", "dt=0.2", "--json"]
    assert main(["benchmark", str(tmp_path / "lstm.zip"), *flags]) == 0
    row = json.loads(capsys.readouterr().out)["results"][1]
    assert row["objective"]["mean"] == pytest.approx(sum(expected) / 4, rel=1e-5)
    with pytest.raises(InputError, match=r"has a memory. Call predict"):
        load_policy(tmp_path / "lstm.zip")(recurrent.observation_space.sample())


def test_a_recurrent_fleet_scores_as_with_one_call_for_each_vehicle(recurrent):
    class Opaque:
        predict = staticmethod(recurrent.predict)

    arrivals = {"time": [0, 1, 6], "lane": ["main", "ramp", "main"], "speed": [15, 20, 18]}
    batched, single = (
        evaluate(policy, 2, control="fleet", arrivals=arrivals, **SHORT).per_episode("objective")
        for policy in (recurrent, Opaque())
    )
    assert batched == pytest.approx(single, rel=1e-5)


@pytest.mark.parametrize("name", ["TQC", "CrossQ", "TRPO", "ARS", "QRDQN"])
def test_a_zip_scores_as_its_model_does_in_a_plain_loop(name, plain_loop, tmp_path):
    wrapper = discrete if name == "QRDQN" else None
    env = gym.make("SafeMerge-v0", **SHORT)
    options = {"ARS": {"zero_policy": False}, "TRPO": {}}.get(name, {"buffer_size": 10})
    model = getattr(contrib, name)(
        "MlpPolicy", discrete(env) if wrapper else env, policy_kwargs={"net_arch": [8]}, **options
    )
    model.save(tmp_path / "model.zip")
    result = evaluate(load_policy(tmp_path / "model.zip"), 1, wrapper=wrapper, **SHORT)
    expected = plain_loop(model.predict, result.seeds, wrapper or (lambda env: env), **SHORT)
    assert result.per_episode("objective") == pytest.approx(expected, rel=1e-5)


def test_a_maskable_model_is_refused_until_it_gets_its_masks():
    model = contrib.MaskablePPO("MlpPolicy", discrete(gym.make("SafeMerge-v0")))
    with pytest.raises(InputError, match="needs its masks"):
        evaluate(model, 1, wrapper=discrete)

    def masked(observations):
        masks = [[False] * 4 + [True]] * len(observations)
        return model.predict(observations, deterministic=True, action_masks=masks)[0]

    only_choice = evaluate(lambda o: [4] * len(o), 1, wrapper=discrete, **SHORT)
    assert evaluate(masked, 1, wrapper=discrete, **SHORT).objective == only_choice.objective


def test_a_maskable_model_trains_on_the_masks_and_scores_as_in_a_plain_loop(plain_loop):
    options = {"scenario": "freeway", "dt": 0.5, "observation": "kinematics", "action": "meta"}
    env = merge_env.make_sb3_env(num_envs=4, **options)
    model = contrib.MaskablePPO("MlpPolicy", env, n_steps=32, n_epochs=2, seed=0).learn(256)
    allowed = model.rollout_buffer.action_masks.reshape(-1, 5)
    assert 0 < allowed[:, 0].mean() < 1
    model.policy.action_net.bias.data[[0, 3]] += 5  # it speeds up, and
    model.policy.action_net.bias.data[0] += 5  # moves left whenever it may
    envs = []

    def masked(observation, state, deterministic):
        masks = envs[-1].unwrapped.action_masks()
        return model.predict(observation, state, None, deterministic, masks)

    result = evaluate(model, 3, **options)
    expected = plain_loop(masked, result.seeds, lambda env: envs.append(env) or env, **options)
    assert result.per_episode("objective") == pytest.approx(expected, rel=1e-5)
    assert result.lane_changes.mean >= 1
    assert plain_loop(model.predict, result.seeds, **options) != pytest.approx(expected, rel=1e-3)


def test_a_maskable_model_gets_its_masks_through_a_frame_stack(plain_loop):
    options = {"scenario": "freeway", "dt": 0.5, "observation": "kinematics", "action": "meta"}
    envs = []

    def stack(env):
        envs.append(env)
        return gym.wrappers.FrameStackObservation(env, 3)

    def masked(observation, state, deterministic):
        masks = envs[-1].unwrapped.action_masks()
        return model.predict(observation, state, None, deterministic, masks)

    model = contrib.MaskablePPO("MlpPolicy", stack(gym.make("SafeMerge-v0", **options)), seed=0)
    model.policy.action_net.bias.data[3] += 5  # it speeds up, and
    model.policy.action_net.bias.data[0] += 10  # moves left whenever it may
    result = evaluate(model, 2, wrapper=stack, **options)
    expected = plain_loop(masked, result.seeds, stack, **options)
    assert result.per_episode("objective") == pytest.approx(expected, rel=1e-5)
    assert plain_loop(model.predict, result.seeds, stack, **options) != pytest.approx(expected)
