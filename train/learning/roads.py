"""What each road changes in the tuned defaults."""

from collections.abc import Mapping
from typing import NamedTuple

from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe


class Training(NamedTuple):
    hidden: str = "tanh"  # PPO's activation
    reward_scale: float = 1.0  # so that traffic costs a trip a few units
    tuning: Mapping[str, float] = {}
    ppo_tuning: Mapping[str, float] = {}
    control_tuning: Mapping[str, Mapping[str, float]] = {}
    ppo_steps: Mapping[str, int] = {}  # by control


_ONRAMP = Training(
    hidden="relu",  # with wide layers, tanh trains a fifth slower
    reward_scale=1 / 15,
    tuning={"action_time": 1.5, "failure_price": 400.0},
    ppo_tuning={
        "width": 128,
        "checkpoint_steps": 10_000_000,
        "n_epochs": 3,
        "learning_rate": 2.5e-3,
        "gae_lambda": 0.85,
        "first_noise": 0.45,
        "last_noise": 0.12,
    },
    control_tuning={
        "ego": {"validation_episodes": 1000},
        "fleet": {"validation_episodes": 48, "time_price": 0, "entry_price": 0, "others_share": 1},
    },
    ppo_steps={"ego": 50_000_000, "fleet": 30_000_000},
)
_FREEWAY = _ONRAMP._replace(
    tuning={"action_time": 1.5, "failure_price": 200.0},
    ppo_tuning={
        **_ONRAMP.ppo_tuning,
        "learning_rate": 1.5e-3,
        "gae_lambda": 0.5,  # most of a long return is the luck of the traffic
        "first_noise": 0.25,
        "last_noise": 0.08,
    },
    ppo_steps={"ego": 40_000_000, "fleet": 20_000_000},
)


def training_on(scenario: Scenario) -> Training:
    roads = {"default": Training(), "onramp": _ONRAMP, "freeway": _FREEWAY}
    return roads[describe(scenario).preset]
