"""On-ramp merging for safe reinforcement learning.

Importing this package registers with Gymnasium `Merge-v1` and `SafeMerge-v1`, their -v0,
`FreewayMerge-v0` and `SafeFreewayMerge-v0`, and `OnRamp-v0` and `SafeOnRamp-v0`.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from merge_env.envs.factories import make_sb3_env as make_sb3_env
    from merge_env.envs.factories import parallel_env as parallel_env
    from merge_env.errors import InputError as InputError
    from merge_env.evaluation import evaluate as evaluate
    from merge_env.evaluation.results import Result as Result
    from merge_env.hooks.spaces import OBSERVATION_COLUMNS as OBSERVATION_COLUMNS
    from merge_env.hooks.view import View as View
    from merge_env.policy.loading import load_policy as load_policy
    from merge_env.policy.plan import optimal_plan as optimal_plan
    from merge_env.readers.trajectories.reader import read_trajectories as read_trajectories
    from merge_env.readers.trajectories.table import Trajectories as Trajectories
    from merge_env.recording import Recording as Recording
    from merge_env.recording.dataset import collect_dataset as collect_dataset
    from merge_env.safety.functions import in_safe_set as in_safe_set
    from merge_env.safety.functions import safe_action as safe_action
    from merge_env.safety.functions import safe_interval as safe_interval
    from merge_env.safety.lane_change import may_change as may_change
    from merge_env.safety.state import State as State
    from merge_env.scenario import Scenario as Scenario
    from merge_env.scenario import make_scenario as make_scenario
    from merge_env.scenario.arrivals import Arrivals as Arrivals
    from merge_env.scenario.arrivals import read_arrivals as read_arrivals
    from merge_env.scenario.drivers import Drivers as Drivers
    from merge_env.traffic.simulated import record_trajectories as record_trajectories
    from merge_env.wrappers.barrier_filter import BarrierFilter as BarrierFilter
    from merge_env.wrappers.learning import AdaptiveBarriers as AdaptiveBarriers
    from merge_env.wrappers.learning import CorrectionPenalty as CorrectionPenalty
    from merge_env.wrappers.learning import SafeIntervalActions as SafeIntervalActions
    from merge_env.wrappers.record_episodes import RecordEpisodes as RecordEpisodes
    from merge_env.wrappers.safety_filter import OCBFSafetyFilter as OCBFSafetyFilter
    from merge_env.wrappers.safety_gymnasium import SafetyGymnasiumStep as SafetyGymnasiumStep

__version__ = "0.3.0"

# Each name loads its module on first use, so that the import is quick.
_MODULES = {
    "AdaptiveBarriers": "wrappers.learning",
    "Arrivals": "scenario.arrivals",
    "BarrierFilter": "wrappers.barrier_filter",
    "CorrectionPenalty": "wrappers.learning",
    "Drivers": "scenario.drivers",
    "InputError": "errors",
    "OBSERVATION_COLUMNS": "hooks.spaces",
    "OCBFSafetyFilter": "wrappers.safety_filter",
    "RecordEpisodes": "wrappers.record_episodes",
    "Recording": "recording",
    "Result": "evaluation.results",
    "SafeIntervalActions": "wrappers.learning",
    "SafetyGymnasiumStep": "wrappers.safety_gymnasium",
    "Scenario": "scenario",
    "State": "safety.state",
    "Trajectories": "readers.trajectories.table",
    "View": "hooks.view",
    "collect_dataset": "recording.dataset",
    "evaluate": "evaluation",
    "in_safe_set": "safety.functions",
    "load_policy": "policy.loading",
    "make_sb3_env": "envs.factories",
    "make_scenario": "scenario",
    "may_change": "safety.lane_change",
    "optimal_plan": "policy.plan",
    "parallel_env": "envs.factories",
    "read_arrivals": "scenario.arrivals",
    "read_trajectories": "readers.trajectories.reader",
    "record_trajectories": "traffic.simulated",
    "safe_action": "safety.functions",
    "safe_interval": "safety.functions",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'merge_env' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"merge_env.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _register(name: str, **kwargs: Any) -> None:
    """Register an id without the filter, and the same id after "Safe" with it."""
    for prefix, module in (("", "single"), ("Safe", "safe")):
        gymnasium.register(
            f"{prefix}{name}",
            entry_point=f"merge_env.envs.{module}:{prefix}MergeEnv",
            vector_entry_point=f"merge_env.envs.vector:{prefix}MergeVectorEnv",
            kwargs=dict(kwargs),
        )


_register("Merge-v0")
_register("Merge-v1", uniform_infos=True)
_register("OnRamp-v0", uniform_infos=True, scenario="onramp", road="onramp")
_register(
    "FreewayMerge-v0", uniform_infos=True, scenario="freeway", road="onramp", lane_change="chosen"
)
