import pytest
import torch

pytest.importorskip("tianshou")

from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic


def test_ppo_trains_past_several_episode_ends(section, watch, freeway):
    torch.manual_seed(0)
    env = section("Tianshou")["env"]
    env.seed(0)
    body, critics_body = (
        Net(state_shape=env.observation_space[0].shape, hidden_sizes=[8]) for _ in range(2)
    )
    actor = ContinuousActorProbabilistic(
        preprocess_net=body, action_shape=env.action_space[0].shape, unbounded=True
    )
    policy = ProbabilisticActorPolicy(
        actor=actor,
        dist_fn=lambda pair: torch.distributions.Independent(torch.distributions.Normal(*pair), 1),
        action_space=env.action_space[0],
    )
    critic = ContinuousCritic(preprocess_net=critics_body)
    ppo = PPO(policy=policy, critic=critic, optim=AdamOptimizerFactory(lr=1e-4))
    collector, has_learned = Collector(ppo, env, VectorReplayBuffer(1000, 4)), watch(actor)
    ppo.run_training(
        OnPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=3000,
            collection_step_num_env_steps=1000,
            update_step_num_repetitions=1,
            batch_size=250,
            verbose=False,
            show_progress=False,
        )
    )
    assert collector.collect_episode >= 3
    assert has_learned()
