import pytest
import torch

pytest.importorskip("torchrl")

from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymEnv, check_env_specs
from torchrl.modules import ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss

import merge_env

pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")


def train(env, group, frames, watch):
    """PPO for the env's agent, or shared by a group's. Returns the steps' `next` entries."""
    torch.manual_seed(0)
    env.set_seed(0)

    def key(name):
        return (*group, name)

    width = env.observation_spec[key("observation")].shape[-1]
    network = torch.nn.Sequential(
        torch.nn.Linear(width, 2 * env.full_action_spec[key("action")].shape[-1]),
        NormalParamExtractor(),
    )
    network[0].weight.data *= 0.1
    network[0].bias.data[0] = 0.5  # so that trips are short
    spread = {"loc": key("loc"), "scale": key("scale")}
    actor = ProbabilisticActor(
        TensorDictModule(network, [key("observation")], list(spread.values())),
        in_keys=spread,
        out_keys=[key("action")],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )
    critic = TensorDictModule(torch.nn.Linear(width, 1), [key("observation")], [key("value")])
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
    loss.set_keys(
        **{name: key(name) for name in ("reward", "action", "value", "done", "terminated")}
    )
    optimiser, has_learned, seen = torch.optim.Adam(loss.parameters()), watch(network), []
    for batch in Collector(env, actor, frames_per_batch=frames // 2, total_frames=frames):
        seen.append(batch["next"].clone())
        terms = loss(batch)
        optimiser.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimiser.step()
    assert has_learned()
    return torch.cat(seen)


def test_ppo_trains_past_several_episode_ends_and_reads_the_cost(section, watch, freeway):
    steps = train(section("TorchRL")["env"], (), 400 if freeway else 800, watch)
    assert steps["done"].sum() >= 3
    assert steps["cost"].shape == (len(steps),)
    assert (steps["cost"] >= 0).all() if freeway == "v1" else not steps["cost"].any()


def test_the_specs_fit_with_every_info_and_with_skipped_frames():
    env = GymEnv("SafeMerge-v1", frame_skip=4, max_time=1).auto_register_info_dict()
    check_env_specs(env)
    steps = env.rollout(10)["next"]
    assert steps["timeout"].tolist() == [0, 0, 1]


def test_a_shared_policy_trains_on_the_slots(section, watch, short_fleet):
    from torchrl.envs import PettingZooWrapper

    check_env_specs(section("TorchRL with many agents")["env"])
    short = merge_env.parallel_env(**short_fleet)
    steps = train(PettingZooWrapper(short, return_state=True), ("slot",), 160, watch)
    assert steps["done"].sum() >= 3
    assert steps["slot", "info", "trip_ended"].sum() >= 3 * steps["done"].sum()
    assert steps["state"].shape[1:] == short.state_space.shape
