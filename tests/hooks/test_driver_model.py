"""A user's own human drivers."""

import copy
import dataclasses
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest

import agents
import merge_env
from merge_env import InputError
from merge_env.batch.fleet import Fleet, FleetSize
from merge_env.scenario.settings import FilterSettings
from merge_env.sim.records import COLLISION

IDS = ("SafeFreewayMerge-v0", "SafeFreewayMerge-v1")
MERGE = np.array([0.2, -1.0], np.float32)


def unchanged(view, actions):
    return actions


def always(acceleration=None, lane=None):
    def model(view, actions):
        for column, value in enumerate((acceleration, lane)):
            actions[:, column] = actions[:, column] if value is None else value
        return actions

    return model


def wild(view, actions):
    """Full throttle or full braking, and a request for some lane in every step."""
    actions[:, 0] = np.where(np.sin(view.time / 2 + 99 * view.desired_speed) > -0.7, np.inf, -9)
    actions[:, 1] = np.sin(1000 * view.x)
    return actions


def traffic_in(steps, model, others=None, **fields):
    """The vehicles after each step of one episode, in which the ego waits on the ramp."""
    env = gym.make(IDS[0], driver_model=model, **fields).unwrapped
    scene = {"ego": {"lane": "ramp", "x": 0, "v": 0}, "others": others} if others else None
    env.reset(seed=0, options=scene)
    for _ in range(steps):
        env.step([-1, 0])
        yield env._traffic()[0].copy()


@pytest.mark.parametrize(
    "options",
    [
        {"scenario": "freeway_dense", "episodes": 8},
        {"scenario": "freeway_careless", "episodes": 4, "env": IDS[1]},
        {"scenario": "freeway_dense", "episodes": 4, "safety_filter": "rss"},
        {"scenario": "freeway_mixed", "episodes": 2, "control": "fleet", "vehicles": 10},
    ],
)
def test_a_model_that_changes_nothing_gives_the_built_in_figures(options):
    changes = []

    def watching(view, actions):
        changes.append(np.count_nonzero(actions[:, 1]))
        return actions

    hooked = merge_env.evaluate("ocbf", driver_model=watching, **options)
    np.testing.assert_equal(hooked.rows(), merge_env.evaluate("ocbf", **options).rows())
    assert sum(changes) > 0


def test_it_changes_nothing_in_a_fleet_with_wrecks_or_without_agents():
    careless = {"careless_share": 1, "careless_delay": 5, "careless_braking_rate": 600}
    for fields in ({"human_share": 1}, {"drivers": careless}):
        scenario = merge_env.make_scenario("freeway_mixed", **fields)
        fleets = [
            Fleet(one, FilterSettings(), [0, 1, 2], FleetSize(0, 25))
            for one in (scenario, dataclasses.replace(scenario, driver_model=unchanged))
        ]
        for fleet in fleets:
            fleet.run_ocbf()
        assert fleets[0].trips.tolist() == fleets[1].trips.tolist()
    assert (fleets[0].trips["outcome"] == COLLISION).any()


@pytest.mark.parametrize("env_id", IDS)
def test_a_vector_env_with_a_model_that_changes_nothing_steps_as_without(env_id):
    scenarios = ["freeway", "freeway_dense"]
    pair = [gym.make_vec(env_id, 3, scenario=scenarios, driver_model=f) for f in (None, unchanged)]
    for envs in pair:
        envs.reset(seed=0)
    ended = 0
    for _ in range(300 if env_id == IDS[0] else 70):
        plain, hooked = (envs.step(np.tile(MERGE, (3, 1))) for envs in pair)
        np.testing.assert_equal(hooked, plain)
        ended += plain[2].sum()
    assert ended


def test_a_driver_does_what_the_model_says_within_the_scenarios_limits():
    alone = [{"lane": "main", "x": 50, "v": 20}]
    for action, u in ((0.5, 1.5), (-0.25, -2), (np.inf, 3), (-7, -8)):
        *_, last = traffic_in(10, always(action, 0), alone)
        assert last["v"][0] == pytest.approx(20 + u)
    *_, last = traffic_in(70, always(1, 0), alone)
    assert last["v"][0] == pytest.approx(36)


def test_a_model_that_asks_for_no_lane_keeps_everyone_in_theirs():
    def changes(model):
        steps = traffic_in(200, model, scenario="freeway_dense")
        return sum(np.count_nonzero(now["place"]["changing"] == 45) for now in steps)

    assert changes(always(lane=0)) == 0 < changes(unchanged)


def test_nobody_leaves_the_road_or_the_ramp_too_early_or_breaks_a_change_off():
    def lanes(side, lane, x):
        steps = traffic_in(60, always(0, side), [{"lane": lane, "x": x, "v": 10}], main_lanes=3)
        return [int(now["lane"][0]) for now in steps]

    assert lanes(1, "main", 200) == [0] * 60
    assert lanes(-1, "main", 200) == [-1] * 45 + [-2] * 15  # a change takes 4.5 s
    assert lanes(-1, "ramp", 130.5) == [1] * 19 + [0] * 41  # the acceleration lane starts at 150 m


@pytest.mark.parametrize("careless", [0, 1])
def test_only_a_careless_driver_can_be_sent_into_another(careless):
    fields = {"drivers.careless_share": careless}
    in_line = [{"lane": "main", "x": 150, "v": 0}, {"lane": "main", "x": 100, "v": 20}]
    abreast = [{"lane": -1, "x": 101, "v": 20}, {"lane": "main", "x": 100, "v": 20}]

    def ramming(view, actions):
        return np.column_stack([np.where(view.v > 0, 1, -1), np.zeros(len(view))])

    for model, others in ((ramming, in_line), (always(0, -1), abreast)):
        *_, last = traffic_in(50, model, others, **fields)
        assert len(last) == (1 if careless else 3)


@pytest.mark.parametrize("scenario", ["freeway_dense", "freeway_careless"])
def test_the_promise_holds_among_wild_drivers(scenario):
    result = merge_env.evaluate("ocbf", 24, scenario=scenario, driver_model=wild, max_time=40)
    assert result.at_fault_rate.mean == 0
    assert (result.collision_rate.mean > 0) == (scenario == "freeway_careless")


def test_the_model_also_drives_where_no_policy_does():
    def slow(view, actions):
        actions[:, 0] = np.minimum(actions[:, 0], view.scenario.action(15 - view.v))
        return actions

    options = {"scenario": "freeway", "driver_model": slow}
    stream = merge_env.record_trajectories(duration=5, main_rate=200, **options)
    assert stream.v[stream.x > 0].max() < 20.1  # as fast as anyone enters the ramp
    human = agents.make("human", merge_env.make_scenario("freeway"))
    for control in ({}, {"control": "fleet", "vehicles": 5, "main_rate": 200}):
        assert merge_env.evaluate(human, 2, **control, **options).travel_time.mean > 600 / 16


def test_each_driver_has_a_memory_that_ends_with_the_episode():
    calls = Counter()

    def counting(view, actions):
        count = view.memory("calls", 0)
        assert count.tolist() == [calls[name] for name in view.desired_speed]
        count += 1
        calls.update(view.desired_speed)
        return actions

    env = gym.make(IDS[0], driver_model=counting)
    for seed in (0, None):
        env.reset(seed=seed)
        calls.clear()
        for _ in range(100):
            env.step(MERGE)
        assert max(calls.values()) == 100 > min(calls.values())
    ((names, _),) = env.unwrapped._episodes.drivers.hook.memory.values()
    assert len(names) < len(calls)


class Fickle:
    """It fails in one call, and remembers the others in its view."""

    def __init__(self, failing_call):
        self.left = failing_call

    def __call__(self, view, actions):
        count = view.memory("calls")
        count += 1
        self.left -= 1
        actions[:, 0] = np.sin(count) / 4
        return actions * np.nan if self.left == 0 else actions


@pytest.mark.parametrize(
    ("make", "actions"),
    [
        (lambda **more: gym.make(IDS[0], **more), MERGE),
        (lambda **more: gym.make(IDS[1], **more), MERGE),
        (lambda **more: gym.make("FreewayMerge-v0", safety_filter="rss", **more), [1, -1]),
        (lambda **more: gym.make_vec(IDS[0], 4, scenario=["freeway", "freeway_dense"], **more), 0),
    ],
)
def test_a_step_in_which_the_model_fails_is_undone(make, actions):
    actions = np.tile(MERGE, (4, 1)) if np.isscalar(actions) else actions
    steady, failing = make(driver_model=Fickle(0)), make(driver_model=Fickle(8))
    for env in (steady, failing):
        env.reset(seed=0)
    expected, steps, errors = [steady.step(actions) for _ in range(12)], [], []
    while len(steps) < 12:
        try:
            steps.append(failing.step(actions))
        except InputError as error:
            errors.append(str(error))
    assert errors == ["The driver_model Fickle() returned NaN at [0, 0]."]
    np.testing.assert_equal(steps, expected)


@pytest.mark.parametrize("env_id", IDS)
def test_a_fleets_step_is_undone_too(env_id):
    pytest.importorskip("pettingzoo")
    model = Fickle(0)
    env = merge_env.parallel_env("freeway_mixed", env=env_id, vehicles=20, driver_model=model)
    env.reset(seed=0)
    steady = copy.deepcopy(env)
    model.left, errors = 28, 0
    for _ in range(30):
        actions = dict.fromkeys(env.agents, MERGE)
        try:
            step = env.step(actions)
        except InputError:
            errors, step = errors + 1, env.step(actions)
        np.testing.assert_equal(step, steady.step(actions))
    assert errors == 1


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda view, actions: actions[:, 0], r"driver_model <lambda>\(\) must return the shape"),
        (lambda view, actions: view.observations, "only for automated vehicles"),
        (lambda view, actions: 1 / 0, "failed: ZeroDivisionError"),
    ],
)
def test_a_faulty_model_is_named(model, message):
    with pytest.raises(InputError, match=message):
        next(traffic_in(1, model))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "default"}, "no human drivers"),
        ({"human_share": 0}, "every vehicle is automated"),
        ({"trajectories": "recording.csv"}, "follow their recording"),
        ({"simulator": "sumo"}, "SUMO moves its humans"),
        ({"driver_model": "mine.py:gipps"}, "a name runs no code"),
        ({"driver_model": 3}, "must be a function"),
    ],
)
def test_it_is_refused_where_it_cannot_work(options, message):
    with pytest.raises(InputError, match=message):
        merge_env.evaluate("ocbf", 1, **{"scenario": "freeway", "driver_model": wild} | options)


def test_a_scenario_stores_only_the_models_name_and_an_env_keeps_the_model(tmp_path):
    @dataclasses.dataclass
    class Steady:  # it cannot be hashed
        action: np.ndarray

        def __call__(self, view, actions):
            return np.tile(self.action, (len(view), 1))

    scenario = merge_env.make_scenario("freeway", driver_model=Steady(np.zeros(2)))
    assert scenario.to_dict()["driver_model"] == "Steady()"
    assert "driver_model" not in merge_env.make_scenario("freeway").to_dict()
    rebuilt = gym.make(gym.make(IDS[0], scenario=scenario).spec).unwrapped
    assert callable(rebuilt.scenario.driver_model)
    env = gym.make(IDS[0], driver_model=wild).unwrapped
    env.reset(options={"scenario": merge_env.make_scenario("freeway_dense")})
    assert env.scenario.driver_model is wild
    (file := tmp_path / "road.toml").write_text('preset = "freeway"\ndriver_model = "a.py:f"')
    with pytest.raises(InputError, match="A file runs no code"):
        merge_env.make_scenario(file)
