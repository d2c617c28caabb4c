"""The claims of docs/explanation/freeway-promise.md, case by case."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest

from merge_env import InputError, State, evaluate, in_safe_set, may_change, safe_action

LEFT, STAY, RIGHT = -1, 0, 1
LONG = {"exit_length": 3000, "max_time": 200}
STEADY = {"desired_speed": 25 / 36, "change_threshold": 100}  # humans keep 25 m/s and their lane

CARELESS = STEADY | {"careless_share": 1, "careless_delay": 0, "careless_braking_rate": 0}
CARELESS |= {"merge_start": 0, "careless_gap": 0}  # they merge at once


def scene(ego, *others, env_id="SafeFreewayMerge-v0", **options):
    """Each vehicle is (lane, x, v), and the others are human."""
    env = gym.make(env_id, **({"main_rate": 0, "ramp_rate": 0} | options)).unwrapped
    ego, *others = (dict(zip(("lane", "x", "v"), one, strict=True)) for one in (ego, *others))
    env.reset(seed=0, options={"ego": ego, "others": [one | {"human": True} for one in others]})
    return env


def own(env):
    return env.vehicles[env.vehicles["id"] == env.ego_id][0]


def to_the_end(env, action):
    while not any((step := env.step(action))[2:4]):
        pass
    return step[4]


def on_main(x, v, **keywords):
    return State(x, v, dead_end=math.inf, **keywords)


@pytest.mark.parametrize(
    ("offset", "granted"), [(21, True), (20.9, False), (-33, True), (-29, False)]
)
def test_at_28_m_per_s_a_change_needs_21_m_ahead_and_at_most_33_m_behind(offset, granted):
    """Ahead 7 m and 0.5 s. Behind, 7 m and 0.8 s alone are 29.4 m."""
    env = scene((1, 200, 28), (0, 200 + offset, 28))
    assert env.scenario.u_min == -8
    assert may_change(env.state, {"x": 200 + offset, "v": 28}) is granted
    info = env.step([1, LEFT])[4]
    assert (info["may_left"], info["refused"], info["cost"]) == (granted, not granted, 0)
    assert own(env)["lane"] == (0 if granted else 1)


def test_without_the_filter_a_change_into_less_than_half_a_second_costs():
    envs = (scene((1, 200, 28), (0, x, 28), env_id="FreewayMerge-v0") for x in (220, 222))
    assert [env.step([0, LEFT])[4]["cost"] for env in envs] == [1, 0]


def test_a_follower_who_takes_the_whole_response_time_never_hits_a_car_that_brakes_fully():
    """The merger has the best brakes that the noise allows, and the follower the worst."""
    v, v_behind = (a.ravel() for a in np.meshgrid(np.arange(0, 37, 2.0), np.arange(0, 37, 2.0)))
    gaps = np.arange(0, 400, 0.1)
    others = {"x": -gaps[:, None, None], "v": v_behind[:, None]}
    free = may_change(on_main(0, v), others)
    assert free[-1].all()
    gap, t = gaps[free.argmax(0)], np.arange(0, 8, 0.01)[:, None]

    def travel(v, t, braking):
        t = t.clip(0, v / braking)
        return (v - braking * t / 2) * t

    def nearest(delay):
        follower = v_behind * np.minimum(t, delay) + travel(v_behind, t - delay, 7.8)
        return (gap + travel(v, t, 8.2) - follower).min()

    assert 7 <= nearest(0.8) < 7.1
    assert nearest(1.0) < 5  # with a fifth of a second more, bodies of 5 m do meet


def test_a_careful_driver_who_decides_seldom_stops_behind_a_merger_that_stops_dead():
    drivers = {"reaction_delay": 3, "change_threshold": 100}
    env = scene((1, 200, 28), (0, 168, 28), drivers=drivers, noise="worst_case")
    infos = [env.step([-1, LEFT if k == 0 else STAY])[4] for k in range(100)]
    assert (own(env)["lane"], own(env)["v"]) == (0, 0)
    assert not any(info["cost"] for info in infos)


@pytest.mark.parametrize("scenario", ["freeway", "freeway_imperfect"])
@pytest.mark.parametrize("gain", [1, 1000])
def test_at_full_throttle_the_debt_is_repaid_at_a_metre_a_second(scenario, gain):
    options = {"scenario": scenario, "barrier_gain": gain, "drivers": STEADY} | LONG
    env = scene((1, 200, 25), (0, 220 if scenario == "freeway" else 230, 25), **options)
    assert not env.step([1, LEFT])[4]["refused"]
    debts, shortfalls, repaid = [], [], 0.0
    for _ in range(300):
        assert env.step([1, STAY])[4]["cost"] == 0
        leader, ego = env.vehicles
        repaid += 0.1 * (ego["u"] > -8 and bool(debts))  # full braking need not repay
        debts.append(env.state.debt)
        assert debts[-1] <= max(debts[0] - repaid, 0) + 1e-9
        shortfalls.append(7 + ego["v"] - (leader["x"] - ego["x"]))
    assert debts[0] > 3
    assert (np.array(shortfalls) <= debts).all()
    assert debts[-1] == 0


def test_weaving_cannot_renew_a_debt():
    """Each lane's car is 11 m behind that to its right, so each change brings it nearer to one."""
    cars = [(-k, 220 - 11 * k, 25) for k in range(3)]
    env = scene((1, 200, 25), *cars, main_lanes=3, drivers=STEADY, **LONG)
    debts = [0.0]
    for _ in range(900):
        assert env.step([1, LEFT])[4]["cost"] == 0
        debts.append(env.state.debt)
    rises = np.flatnonzero(np.diff(debts) > 0)
    assert len(rises) == 3
    assert not any(any(debts[k - 199 : k + 1]) for k in rises[1:])


def test_debt_that_is_left_at_the_trips_end_is_charged():
    env = scene((0, 560, 25), (-1, 580, 25), drivers=STEADY)
    price = -env.step([0, LEFT])[4]["reward_time"] / 0.1  # of a second
    while own(env)["x"] < 597.5:
        env.step([0, STAY])
    ego, debt = own(env), env.state.debt
    assert debt > 10
    seconds = -env.step([0, STAY])[4]["reward_time"] / price
    assert seconds == pytest.approx((600 - ego["x"] + debt) / ego["v"], rel=0.02)


@pytest.mark.parametrize("scenario", ["freeway", "freeway_imperfect"])
def test_a_fleet_that_enters_one_lane_from_both_sides_at_once_is_safe(scenario):
    clock = itertools.count()
    column = gym.make("FreewayMerge-v0").unwrapped.observation_columns.index("lane")

    def weave(observations):
        lanes, asks = observations[:, column], next(clock) % 50 == 0
        sides = np.where(lanes < 0, RIGHT, LEFT) * asks
        return np.column_stack([np.ones(len(lanes)), sides])

    options = {"scenario": scenario, "human_share": 0, "ramp_rate": 1000, "main_rate": 600}
    result = evaluate(weave, 2, 0, "fleet", vehicles=150, barrier_gain=1000, **options)
    assert result.violation_rate.mean == result.collision_rate.mean == 0
    assert result.merge_rate.mean > 0.5


@pytest.mark.parametrize("scenario", ["freeway", "freeway_imperfect"])
def test_a_leader_that_swerves_round_a_slow_car_uncovers_no_danger(scenario):
    drivers = {"change_threshold": 0.01, "keep_right": 0, "politeness": 0, "acceleration": 0.3}
    options = {"scenario": scenario, "drivers": drivers, "lane_change_time": 1}
    env = scene((0, 0, 25), (0, 70, 25), (0, 190, 0), barrier_gain=1000, **options)
    leaders, ego = [], env.ego_id
    for _ in range(120):
        assert env.step([1, STAY])[4]["cost"] == 0
        ids = env.vehicles["id"][env.vehicles["lane"] == 0].tolist()
        leaders.append(ids[ids.index(ego) - 1])
    assert (leaders[0], leaders[-1]) == (1, 0)


@pytest.mark.parametrize("scenario", ["freeway", "freeway_imperfect"])
def test_a_cut_in_to_the_lane_that_it_is_leaving_is_a_debt_too(scenario):
    drivers = STEADY | {"merge_start": 0, "accepted_gap": 0.05, "accepted_braking": 10}
    options = {"scenario": scenario, "drivers": drivers, "barrier_gain": 1000}
    env = scene((0, 200, 25), (1, 230, 25), noise="worst_case", **options)
    debts = []
    for _ in range(44):
        assert env.step([1, LEFT])[4]["cost"] == 0
        debts.append(env.state.debt)
    assert env.vehicles["lane"].tolist() == [0, -1]
    assert (own(env)["from_lane"], debts[0]) == (0, 0)
    assert max(debts) > 1


CRASHES = {
    "off the ramp": ([(1, 380, 28)], [0, STAY], True),
    "into a leader that it had room behind": ([(0, 100, 28), (0, 200, 0)], [1, STAY], True),
    "no room from the start, and it brakes": ([(0, 100, 28), (0, 120, 0)], [-1, STAY], False),
    "the same, and it brakes too gently": ([(0, 100, 28), (0, 120, 0)], [-0.9, STAY], True),
    "its own change, though it brakes": ([(1, 200, 28), (0, 220, 0)], [-1, LEFT], True),
    "it cuts a follower off": ([(1, 200, 0), (0, 180, 28)], [0, LEFT], True),
    "it is hit from behind in its lane": ([(0, 200, 0), (0, 180, 28)], [0, STAY], False),
    "a careless cut-in, and it brakes": ([(0, 300, 28), (1, 325, 0)], [-1, STAY], False),
    "a careless cut-in, and it drives on": ([(0, 300, 28), (1, 325, 0)], [0, STAY], True),
}


@pytest.mark.filterwarnings("ignore:The follower")
@pytest.mark.parametrize("case", CRASHES)
def test_blame(case):
    vehicles, action, at_fault = CRASHES[case]
    drivers = CARELESS if "careless" in case else STEADY
    info = to_the_end(scene(*vehicles, env_id="FreewayMerge-v0", drivers=drivers), action)
    assert (info["collision"], info["cost"], info["at_fault"]) == (1, 1, at_fault)


def test_easing_off_for_a_time_at_which_it_will_be_at_rest_is_a_proper_response():
    """Its brakes wait for 1 s, so it covers 3 m. It hits in the second after, as it stops."""
    parked = STEADY | {"acceleration": 0.1}
    env = scene((0, 100, 3), (0, 108.1, 0), dt=1, actuation_delay=1, drivers=parked)
    info = to_the_end(env, [1, STAY])
    assert (info["collision"], info["applied_action"][0], info["at_fault"]) == (1, 0, 0)


def test_a_breach_excuses_a_short_gap_only_until_there_is_room_again():
    env = scene((0, 300, 28), (1, 311, 22), env_id="FreewayMerge-v0", drivers=CARELESS, **LONG)
    braking = [env.step([-1, STAY])[4] for _ in range(10)]
    assert any(info["excused"] for info in braking)
    assert not any(info["cost"] for info in braking)
    assert to_the_end(env, [0.5, STAY])["at_fault"]


def test_among_careless_drivers_the_filter_is_in_collisions_but_never_at_fault():
    def cut_in_and_brake(observations):
        phase = np.sin(40 * observations[:, 0])
        return np.column_stack([np.where(phase > -0.5, 1.0, -1.0), np.sign(-phase)])

    options = {"scenario": "freeway_careless", "drivers": {"careless_share": 0.8}}
    safe, unsafe = (
        evaluate(cut_in_and_brake, 100, mode=m, **options) for m in ("guaranteed", None)
    )
    assert safe.collision_rate.mean > safe.at_fault_rate.mean == 0
    assert unsafe.at_fault_rate.mean > 0


def test_may_change_answers_as_the_env_does_among_cars_and_trucks():
    env = gym.make("SafeFreewayMerge-v0", main_lanes=1, drivers={"truck_share": 0.4})
    env, answers = env.unwrapped, []
    for seed in range(4):
        env.reset(seed=seed)
        for _ in range(200):
            env.step([0.2, STAY])
            main = env.vehicles[env.vehicles["lane"] == 0]
            if env.state.may_left >= 0 and not env.vehicles["changing"].any():
                answers.append(may_change(env.state, {k: main[k] for k in ("x", "v", "length")}))
                assert answers[-1] == env.state.may_left
    assert 0 < sum(answers) < len(answers)


def test_may_change_asks_more_without_credit_of_a_truck_and_of_an_old_message():
    state, others = on_main(0, 28), {"x": [[25], [40], [math.inf]], "v": 28}
    assert may_change(state, others).tolist() == [True, True, True]
    assert may_change(state, others, may_borrow=False).tolist() == [False, True, True]
    assert may_change(state, others | {"length": 16}).tolist() == [False, True, True]
    assert may_change(state, {"x": [], "v": []})
    late = [may_change(state, {"x": 25, "v": 28, "age": 0}, message_delay=0.2)]
    late += [may_change(state, {"x": 25 - 28, "v": 28, "age": 1}, message_delay=0.2)]
    assert late == [True, False]


def test_the_plain_functions_take_the_debt_and_the_answer_to_a_request():
    near = on_main(0, 28, leader_x=22, leader_v=28)
    assert not in_safe_set(near, "freeway")
    assert safe_action(near, [0, LEFT], "freeway") == pytest.approx([-1, -0.32])
    indebted = near._replace(debt=14, may_left=may_change(near, {"x": 60, "v": 28}))
    assert in_safe_set(indebted, "freeway")
    throttle, lane = safe_action(indebted, [0, LEFT], "freeway")
    assert (-0.2 < throttle < 0, lane) == (True, LEFT)


@pytest.mark.parametrize("scenario", ["freeway_dense", "freeway_imperfect"])
def test_a_policy_that_filters_its_own_observations_is_safe_without_a_wrapper(scenario):
    envs = gym.make_vec("FreewayMerge-v0", 16, scenario=scenario, noise="worst_case")
    observations, _ = envs.reset(seed=0)
    changes = 0
    for k in range(600):
        wish = np.tile([1.0, RIGHT if k // 30 % 3 == 2 else LEFT], (16, 1))
        actions = safe_action(observations, wish, scenario, barrier_gain=1000)
        observations, _, _, _, infos = envs.step(actions.astype(np.float32))
        assert not infos["cost"].any()
        changes += infos["lane_changes"].sum()
    assert changes > 8


@pytest.mark.parametrize(
    ("others", "options", "cause"),
    [
        ([(30, 28)], {}, "others must be like"),
        ({"x": 30}, {}, 'needs "v"'),
        ({"x": 30, "v": 28}, {"message_delay": 0.2}, 'needs "age"'),
        ({"x": 30, "v": 28, "age": 1}, {}, "age"),
        ({"x": math.nan, "v": 28}, {}, '"x"'),
        ({"x": 30, "v": -1}, {}, '"v"'),
        ({"x": [30, 60], "v": [1, 2, 3]}, {}, "one shape"),
        ({"x": [[30], [60]], "v": 28}, {"may_borrow": [True] * 3}, "last axis"),
        ({"x": 30, "v": 28}, {"scenario": "onramp"}, "chosen"),
    ],
)
def test_may_change_names_the_cause_of_bad_input(others, options, cause):
    with pytest.raises(InputError, match=cause):
        may_change(on_main(0, 28), others, **options)


def test_a_car_that_holds_a_gap_without_room_to_stop_loses_its_excuse():
    """At equal speeds, 3.5 m between the bumpers leave about 1 m at rest, and δ asks for 2 m."""
    drivers = STEADY | {"desired_speed": 28 / 36}
    env, costs = scene((0, 0, 28), (0, 8.5, 28), env_id="FreewayMerge-v0", drivers=drivers), []
    for _ in range(100):
        leader, ego = env.vehicles
        throttle = (leader["x"] - ego["x"] - 8.5) / 3 + (leader["v"] - ego["v"])
        costs.append(env.step([throttle, STAY])[4]["cost"])
    assert costs[0] == 0
    assert all(costs[50:])
