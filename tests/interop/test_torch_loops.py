import gymnasium as gym
import numpy as np
import pytest
import torch

contrib = pytest.importorskip("sb3_contrib")
pytest.importorskip("array_api_compat")


def test_sb3_contrib_trains_on_a_reward_of_ones_own(section, watch):
    variables = section("Stable-Baselines3")
    assert len(variables["model"].ep_info_buffer) >= 3
    sizes = {"net_arch": [], "lstm_hidden_size": 8}
    env = variables["env"]
    model = contrib.RecurrentPPO(
        "MlpLstmPolicy", env, n_steps=100, batch_size=1600, n_epochs=1, policy_kwargs=sizes, seed=0
    )
    has_learned = watch(model.policy)
    assert len(model.learn(16 * 300).ep_info_buffer) >= 3
    assert has_learned()
    env.reset()
    _, rewards, _, infos = [env.step(np.ones((16, 1))) for _ in range(60)][-1]
    assert rewards == pytest.approx(env.venv.scores["reward"] - 0.1)
    assert infos[0].keys() == {"cost", "intervened"}


def test_a_clamped_policy_leaves_the_filter_nothing_to_do(section):
    torch.manual_seed(0)
    page = section("A loop of your own in torch")
    observations, ends, clamped = page["observations"], 0, 0
    page["actor"].bias.data += 2
    for _ in range(400):
        actions = page["act"](observations).detach()
        clamped += (actions < 0.5).sum()
        observations, _, terminated, _, infos = page["tensors"].step(actions)
        assert not infos["intervened"].any()
        ends += terminated.sum()
    assert ends >= 8
    assert clamped > 100


@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync"])
def test_every_info_becomes_a_tensor(vectorization):
    same_step = {"autoreset_mode": "SameStep"} if vectorization != "sync" else {}
    envs = gym.make_vec("SafeMerge-v1", 2, vectorization, max_time=0.2, **same_step)
    envs = gym.wrappers.vector.NumpyToTorch(envs)
    envs.reset(seed=0)
    infos = [envs.step(torch.zeros(2, 1))[4] for _ in range(2)][-1]
    assert infos.get("final_info", infos)["timeout"].tolist() == [1, 1]


@pytest.mark.parametrize("freeway", ["v0", "v1"], indirect=True)
def test_sb3_trains_on_the_freeway(section, freeway):
    model = section("Stable-Baselines3")["model"]
    assert model.action_space.shape == (2,)
    assert len(model.ep_info_buffer) >= 3
