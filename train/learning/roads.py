"""What each road, and an env that holds actions, changes in the tuned defaults."""

from collections.abc import Mapping
from typing import NamedTuple

from merge_env.scenario import Scenario
from merge_env.scenario.descriptions import describe
from merge_env.scenario.env_ids import COST_LIMIT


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


PUBLIC_STEPS = {"ppo": 8_000_000, "sac": 1_500_000, "ppo-lagrangian": 8_000_000}  # decisions
_PRIVATE = ("action_time", "failure_price", "time_price", "entry_price", "others_share")
_PUBLIC_PPO = {"n_epochs": 2, "learning_rate": 2e-3, "gae_lambda": 0.9, "copies": 4}
_PUBLIC_PPO |= {"first_noise": 0.35, "last_noise": 0.12}
_PUBLIC: dict[str, dict[str, float]] = {
    "ppo": _PUBLIC_PPO,
    "sac": {"batch_size": 512, "gradient_steps": 8},
    "ppo-lagrangian": _PUBLIC_PPO
    | {"cost_limit": COST_LIMIT, "limit_share": 0.8, "multiplier_step": 0.01, "multiplier_p": 0.1},
}
_CHECKPOINTS, _LEAST_BETWEEN = 5, 100_000


def public_tuning(usual: dict[str, float], algo: str, control: str, steps: int) -> dict[str, float]:
    """For a learner that gets the env's own decisions and reward, and so shapes nothing."""
    tuning = {name: value for name, value in usual.items() if name not in _PRIVATE} | _PUBLIC[algo]
    tuning["checkpoint_steps"] = max(steps // _CHECKPOINTS, _LEAST_BETWEEN)
    if control == "ego":
        return tuning | {"validation_episodes": 500}
    return {name: value for name, value in tuning.items() if name != "copies"}
