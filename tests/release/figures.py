"""The cases whose figures each release fixes: a name, a function and a relative tolerance."""

from functools import partial

import freeway_measures as f
import measures as m
from freeway_measures import FREEWAY, USERS_HOOKS
from measures import EXACT, REPLAY, SCENES, SOLVED

import merge_env

SCENARIOS = {
    "default": {},
    "heavy": {"scenario": "heavy", "alpha": 0.6},
    "noiseless": {"scenario": "noiseless", "ego_lane": "ramp"},
    "replay": {"arrivals": REPLAY},
    "exit lane": {"scenario": "busy_main", "length": 250, "exit_length": 80, "min_gap": 5},
    "resistance": {"scenario": "busy_ramp", "dynamics": "resistance"},
    "fuel": {"scenario": "light", "objective": "fuel", "v_min": 5},
    "worst case": {"noise": "worst_case", "dt": 0.25, "u_min": -5, "u_max": 2},
    "no reaction time": {"reaction_time": 0, "min_gap": 10, "entry_speed": 18},
    "robust traffic": {"traffic_mode": "robust", "ego_lane": "main"},
    "paper traffic": {"scenario": "light", "traffic_mode": "paper"},
    "timeout": {"max_time": 14, "main_rate": 0, "ramp_rate": 0},
}
MODES = ("guaranteed", "robust", "paper", None)
FILTERS = {
    "clf": {"mode": "paper", "clf_weight": 1, "clf_rate": 5},
    "class K": {"barrier_gain": 0.5, "barrier_power": 3},
    "maximised recovery": {"mode": "paper", "recovery": "maximised", "recovery_weight": 10},
    "no recovery": {"mode": "robust", "recovery": None},
}
ONRAMPS = {
    "onramp": {"scenario": "onramp"},
    "dense": {"scenario": "onramp_dense", "courtesy": 0.8, "alpha": 0.6},
    "mixed": {"scenario": "onramp_mixed"},
    "automated": {"scenario": "onramp", "human_share": 0, "ego_lane": "main", "ramp_rate": 700},
    "short lane": {"scenario": "onramp", "acceleration_lane": 120, "dt": 0.25, "objective": "fuel"},
    "onramp replay": {"scenario": "onramp_mixed", "arrivals": REPLAY, "dynamics": "resistance"},
    "onramp_imperfect": {"scenario": "onramp_imperfect", "human_share": 0.5},
    "hostile links": {"scenario": "onramp_imperfect", "noise": "worst_case", "message_loss": 0.5},
}
IMPERFECT = {
    "imperfect": {"scenario": "imperfect"},
    "outages": {"scenario": "imperfect", "noise": "worst_case", "message_loss": 0.9},
}
ONRAMP_SCENES = {
    "abreast": {
        "ego": {"lane": "ramp", "x": 200, "v": 20},
        "others": [{"lane": "main", "x": x, "v": 21, "human": x > 150} for x in (240, 198, 140)],
    },
    "dead end": {
        "ego": {"lane": "ramp", "x": 385, "v": 25},
        "others": [{"lane": "main", "x": 386, "v": 25, "human": True}],
    },
}
FREEWAYS = ("", "_dense", "_jam", "_mixed", "_careless", "_imperfect")
FREEWAY_FIELDS = {
    "three lanes": {"main_lanes": 3, "drivers": "aggressive", "dt": 0.25, "lane_change_time": 3},
    "own traits": {"drivers": {"truck_share": 0.3, "time_gap": (0.8, 1.6)}, "courtesy": 0.9},
}
FREEWAY_SCENE = {
    "ego": {"lane": 0, "x": 100, "v": 24},
    "others": [{"lane": -1, "x": 90, "v": 27, "human": True}, {"lane": 0, "x": 170, "v": 18}],
}
OTHER_FILTERS = (
    *("rss", "rss:response_time=0.5,others_response_time=0.8,braking=0.6", "predictive"),
    "predictive:braking=0.6,others_response_time=0.8,entry_gap=0.7,recovery=2",
)
OBSERVATIONS = (
    *("kinematics", "kinematics:vehicles_count=3,absolute=True,normalize=False"),
    *("grid", "grid:cells=9,cell_length=8", "image", "image:width=48,metres_per_pixel=2"),
)


def _first():
    fleet = {"control": "fleet", "episodes": 2, "vehicles": 8}
    for name, scenario in SCENARIOS.items():
        yield f"single, {name}", partial(m.single, **scenario), EXACT
        yield f"ego, {name}", partial(m.evaluation, **scenario), EXACT
        if name != "timeout":  # its road is empty
            yield f"fleet, {name}", partial(m.evaluation, **fleet, **scenario), EXACT
    for mode in MODES:
        hostile = {"agent": "full_throttle", "scenario": "heavy", "mode": mode}
        yield f"single, {mode}", partial(m.single, scenario="heavy", mode=mode), EXACT
        yield f"ego, {mode}", partial(m.evaluation, **hostile), EXACT
        yield f"fleet, {mode}", partial(m.evaluation, **fleet, **hostile), EXACT
        yield f"pettingzoo, {mode}", partial(m.pettingzoo, vehicles=4, mode=mode), EXACT
    for mode in MODES[:3]:
        yield f"wrapper, {mode}", partial(m.wrapped, mode=mode), EXACT
        yield f"functions, {mode}", partial(m.filter_functions, mode=mode), EXACT
    for name, options in FILTERS.items():
        yield f"filter, {name}", partial(m.evaluation, "full_throttle", **options), EXACT
    for name, scene in SCENES.items():
        yield f"scene, {name}", partial(m.single, scene=scene), EXACT
    for env_id in ("Merge-v0", "SafeMerge-v0"):
        yield f"vector, {env_id}", partial(m.vector, env_id), EXACT
        yield f"sb3, {env_id}", partial(m.sb3, env_id), EXACT
    for agent in ("oc", "oc_or_ocbf", "cbf", "cbf_fuel", "cbf_comfort", "random"):
        yield f"agent, {agent}", partial(m.evaluation, agent), 1e-6  # NumPy's float32 functions
    linear = {"control_reference": "linear", "speed_reference": "exponential", "clf_weight": 2}
    yield "agent, ocbf with options", partial(m.evaluation, agent_options=linear), EXACT
    yield "agent, ppo", partial(m.costs, "ppo", 6), SOLVED
    yield "agent, ppo_fleet", partial(m.costs, "ppo_fleet", **fleet), SOLVED
    yield "agent, constrained_oc", partial(m.costs, "constrained_oc", 6), SOLVED
    yield "agent, mpc", partial(m.costs, "mpc", 1, length=120, dt=0.25), 1e-3
    yield "agent, human", partial(m.costs, "human", 1, control="fleet", arrivals=REPLAY), 1e-2
    yield "single, Merge-v0", partial(m.single, "Merge-v0"), EXACT
    yield "single, second episode", m.second_episode, EXACT
    yield "single, own barrier", m.own_barrier, EXACT
    yield "vector, replay", partial(m.vector, "SafeMerge-v0", arrivals=REPLAY, mode="paper"), EXACT
    yield "pettingzoo, replay", partial(m.pettingzoo, arrivals=REPLAY, exit_length=50), EXACT
    yield "six values", m.six_values, EXACT
    yield "spaces", m.spaces, EXACT
    yield "columns", lambda: merge_env.OBSERVATION_COLUMNS, EXACT
    yield "comparison", m.comparison, EXACT
    yield "plan", partial(m.plan, beta=8 / 3), EXACT
    yield "plan with an arc", partial(m.plan, beta=8 / 3, u_max=1), EXACT
    yield "theorems", m.theorems, EXACT
    yield "general method", m.general_method, 1e-6
    for name in ("default", "noiseless", "light", "heavy", "busy_ramp", "busy_main"):
        yield f"preset, {name}", lambda name=name: merge_env.make_scenario(name).to_dict(), EXACT


def _second():
    fleet = {"control": "fleet", "episodes": 2, "vehicles": 8}
    for name, scenario in (ONRAMPS | IMPERFECT).items():
        measure = m.on_the_ramp if name in ONRAMPS else m.evaluation
        yield f"single, {name}", partial(m.single, "SafeMerge-v1", **scenario), EXACT
        yield f"ego, {name}", partial(measure, "ocbf", **scenario), EXACT
        yield f"fleet, {name}", partial(measure, "ocbf", **fleet, **scenario), EXACT
    for mode in MODES:
        hostile = {"scenario": "onramp_dense", "human_share": 0.5, "mode": mode}
        yield f"ego, {mode}", partial(m.on_the_ramp, "full_throttle", **hostile), EXACT
        yield f"fleet, {mode}", partial(m.on_the_ramp, "full_throttle", **fleet, **hostile), EXACT
    for name, scene in ONRAMP_SCENES.items():
        yield f"scene, {name}", partial(m.single, "SafeOnRamp-v0", scene), EXACT
    for env_id in ("Merge-v1", "SafeMerge-v1", "OnRamp-v0", "SafeOnRamp-v0"):
        yield f"single, {env_id}", partial(m.single, env_id), EXACT
        yield f"vector, {env_id}", partial(m.vector, env_id), EXACT
    yield "sb3, SafeOnRamp-v0", partial(m.sb3, "SafeOnRamp-v0", scenario="onramp_dense"), EXACT
    mixture = ["light", "heavy"]
    yield "vector, two scenarios", partial(m.vector, "SafeMerge-v1", scenario=mixture), EXACT
    for name in ("onramp_mixed", "imperfect", "onramp_imperfect"):
        options = {"scenario": name} | ({"human_share": 0.5} if "onramp" in name else {})
        yield f"pettingzoo, {name}", partial(m.pettingzoo, vehicles=5, **options), EXACT
        yield f"functions, {name}", partial(m.filter_from_outside, name), EXACT
        yield f"columns, {name}", partial(m.columns, name), EXACT
    for name in ("CorrectionPenalty", "SafeIntervalActions", "AdaptiveBarriers"):
        yield f"wrapper, {name}", partial(m.learning_wrapper, name), 1e-6
    yield (
        "wrapper, onramp",
        partial(m.wrapped, "onramp_dense"),
        EXACT,
    )
    for agent in ("idm", "gap_seeker", "cbf", "oc"):
        yield f"agent, {agent}", partial(m.on_the_ramp, agent, scenario="onramp_dense"), 1e-6
    yield "agent, keep_turn", partial(m.evaluation, "keep_turn"), 1e-6
    yield (
        "agent, keep_turn, imperfect",
        partial(m.evaluation, "keep_turn", scenario="imperfect"),
        1e-6,
    )
    yield "agent, ppo_onramp", partial(m.costs, "ppo_onramp", 6, scenario="onramp"), SOLVED
    mixed = partial(m.costs, "ppo_onramp_fleet", scenario="onramp_mixed", **fleet)
    yield "agent, ppo_onramp_fleet", mixed, SOLVED
    yield "agent, clairvoyant", partial(m.costs, "clairvoyant", 2, scenario="onramp"), SOLVED
    yield "agent, human", partial(m.costs, "human", 2, scenario="onramp"), 1e-2
    yield "ego, in SUMO", partial(m.costs, "ocbf", 2, scenario="onramp", simulator="sumo"), 1e-2
    for name in ("onramp", "onramp_dense", "onramp_mixed", "imperfect", "onramp_imperfect"):
        yield f"preset, {name}", lambda name=name: merge_env.make_scenario(name).to_dict(), EXACT


def _freeway():
    for name in (f"freeway{ending}" for ending in FREEWAYS):
        yield f"preset, {name}", lambda name=name: merge_env.make_scenario(name).to_dict(), EXACT
        yield f"single, {name}", partial(m.single, FREEWAY, scenario=name), EXACT
        yield f"ego, {name}", partial(f.evaluation, scenario=name), EXACT
    for name in ("freeway", "aggressive", "cautious", "classic"):
        drivers = partial(merge_env.make_scenario, "freeway", drivers=name)
        yield f"drivers, {name}", lambda drivers=drivers: drivers().to_dict()["drivers"], EXACT
    for name, fields in FREEWAY_FIELDS.items():
        yield f"ego, {name}", partial(f.evaluation, **fields), EXACT
    for name in ("freeway", "freeway_imperfect"):
        yield f"columns, {name}", partial(m.columns, name), EXACT
        yield f"functions, {name}", partial(f.filter_functions, name), EXACT
    for env_id in ("Merge-v0", "Merge-v1", "OnRamp-v0", "FreewayMerge-v0"):
        for name in (env_id, f"Safe{env_id}"):
            yield f"registered, {name}", partial(f.registered, name), EXACT
    yield "single, FreewayMerge-v0", partial(m.single, "FreewayMerge-v0"), EXACT
    yield "scene", partial(m.single, FREEWAY, FREEWAY_SCENE), EXACT
    yield "vector", partial(m.vector, FREEWAY), EXACT
    yield "sb3", partial(m.sb3, FREEWAY, "freeway_dense"), EXACT
    yield "pettingzoo", partial(m.pettingzoo, scenario="freeway_mixed", vehicles=8), EXACT
    yield "wrapper, OCBFSafetyFilter", partial(m.wrapped, "freeway"), EXACT
    yield "wrapper, penalty", partial(m.learning_wrapper, "CorrectionPenalty", FREEWAY), 1e-6
    yield "may_change", f.lane_changes, EXACT
    yield "trajectories", partial(f.trajectories, scenario="freeway_mixed"), EXACT

    fleet = {"scenario": "freeway_mixed", "control": "fleet", "episodes": 2, "vehicles": 12}
    yield "fleet", partial(f.evaluation, **fleet), EXACT
    for agent in ("gap_seeker", "cbf", "human", "random", "full_throttle", "hostile"):
        yield f"agent, {agent}", partial(f.evaluation, agent, scenario="freeway_dense"), 1e-6
    yield (
        "agent, hostile, no filter",
        partial(m.costs, "hostile", 4, scenario="freeway", mode=None),
        EXACT,
    )
    yield "agent, ppo_freeway", partial(m.costs, "ppo_freeway", 4, scenario="freeway"), SOLVED
    yield "agent, ppo_freeway_fleet", partial(m.costs, "ppo_freeway_fleet", **fleet), SOLVED
    for agent, simulator in (("ocbf", "sumo"), ("human", "sumo:W99")):
        in_sumo = partial(m.costs, agent, 2, scenario="freeway", simulator=simulator)
        yield f"{agent}, in SUMO", in_sumo, 1e-2


def _hooks():
    dense = {"scenario": "freeway_dense"}
    for name in OTHER_FILTERS:
        behind = partial(f.evaluation, "hostile", 2, safety_filter=name, **dense)
        yield f"filter, {name}", behind, 1e-6
    for name in OBSERVATIONS:
        yield f"observation, {name}", partial(f.observed, name), 1e-6
    weights = {"jerk": 0.1, "imposed_braking": 0.5, "delay": 0.2}
    yield "reward, weights", partial(f.rewarded, weights), EXACT
    yield "meta actions", partial(m.single, FREEWAY, action="meta", **dense), EXACT
    yield "meta actions, masks", f.masks, EXACT
    yield "own hooks, single", partial(m.single, FREEWAY, **USERS_HOOKS), EXACT
    yield "own hooks, vector", partial(m.vector, FREEWAY, **USERS_HOOKS), EXACT
    mixed = {"scenario": "freeway_mixed", "vehicles": 6}
    yield "own hooks, pettingzoo", partial(m.pettingzoo, **mixed, **USERS_HOOKS), EXACT
    ours = partial(f.evaluation, "hostile", 2, safety_filter=f.built_in_filter, **dense)
    yield "our filter as a hook", ours, EXACT
    yield "view, freeway", partial(f.view_members, FREEWAY, **dense), EXACT
    yield "view, paper's road", partial(f.view_members, "SafeMerge-v1", scenario="heavy"), EXACT


def _third():
    yield from _freeway()
    yield from _hooks()
    for release, cases in (("0.1.0", _first), ("0.2.0", _second)):  # corrected in this release
        [human] = (case for name, *case in cases() if name == "agent, human")
        yield f"agent, human of {release}", *human


CASES = {
    release: {name: (measure, tolerance) for name, measure, tolerance in cases()}
    for release, cases in (("0.1.0", _first), ("0.2.0", _second), ("0.3.0", _third))
}
