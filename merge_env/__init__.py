"""On-ramp merging for safe reinforcement learning.

Importing this package registers with Gymnasium `Merge-v1` and `FreewayMerge-v1`, their -v0, and
`OnRamp-v0`. Each also has an id that starts with `Safe`, which adds the safety filter.
"""

import ast
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from merge_env.envs.factories import make_sb3_env as make_sb3_env
    from merge_env.envs.factories import parallel_env as parallel_env
    from merge_env.errors import InputError as InputError
    from merge_env.evaluation import evaluate as evaluate
    from merge_env.evaluation.results import Result as Result
    from merge_env.hooks.observations import OBSERVATION_COLUMNS as OBSERVATION_COLUMNS
    from merge_env.hooks.view import View as View
    from merge_env.policy.loading import load_policy as load_policy
    from merge_env.policy.plan import optimal_plan as optimal_plan
    from merge_env.readers.trajectories.reader import read_trajectories as read_trajectories
    from merge_env.readers.trajectories.table import Trajectories as Trajectories
    from merge_env.recording import Recording as Recording
    from merge_env.recording.dataset import collect_dataset as collect_dataset
    from merge_env.safety.functions import in_safe_set as in_safe_set
    from merge_env.safety.functions import may_change as may_change
    from merge_env.safety.functions import safe_action as safe_action
    from merge_env.safety.functions import safe_interval as safe_interval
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

__version__ = "0.4.0"

# The imports above are the list of public names. Each loads its module on first use, so that
# importing the package is quick.
_MODULES = {
    alias.name: node.module
    for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
    if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith("merge_env.")
    for alias in node.names
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'merge_env' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_MODULES[name]), name)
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
_FREEWAY = {"uniform_infos": True, "scenario": "freeway", "road": "onramp", "lane_change": "chosen"}
_register("FreewayMerge-v0", **_FREEWAY)
_register(
    "FreewayMerge-v1",
    **_FREEWAY,
    gate="safe",
    decision_time=0.5,
    max_acceleration=3.0,
    indicator="automatic",
    observation="compact",
    reward_form="traffic",
    cost_form="parts",
)
