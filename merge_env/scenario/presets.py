"""The named scenarios, as changes to the default one."""

from typing import Any

_ONRAMP = {
    "road": "onramp",
    "exit_length": 200,
    "acceleration_lane": 250,
    "vehicle_length": 5,
    "min_gap": 7,
    "human_share": 1,
    "courtesy": 0.3,
    "main_rate": 900,
    "ramp_rate": 300,
    "ego_lane": "ramp",
}
IMPERFECT = {
    "position_error": 0.5,
    "speed_error": 0.3,
    "message_delay": 0.2,
    "message_loss": 0.1,
    "actuation_delay": 0.1,
    "actuation_lag": 0.3,
}

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "light": {"main_rate": 400, "ramp_rate": 400},
    "heavy": {"main_rate": 800, "ramp_rate": 800},
    "busy_ramp": {"main_rate": 300, "ramp_rate": 900},
    "busy_main": {"main_rate": 900, "ramp_rate": 300},
    "noiseless": {"position_noise": 0, "accel_noise": 0},
    "onramp": _ONRAMP,
    "onramp_dense": _ONRAMP | {"main_rate": 1300},
    "onramp_mixed": _ONRAMP | {"main_rate": 1000, "human_share": 0.5, "ego_lane": "random"},
    "imperfect": IMPERFECT,
    "onramp_imperfect": _ONRAMP | IMPERFECT,
}
