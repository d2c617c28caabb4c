import numpy as np
import pytest

import merge_env
from merge_env import OBSERVATION_COLUMNS, Scenario
from merge_env.scenario import make_scenario
from merge_env.sim.records import MAIN, RAMP, allocate
from merge_env.sim.world import compile_world
from train.learning.learning_env import Inputs, LearningEnv, ShapedRewards
from train.learning.seats import Fleets, Traffic
from train.learning.settings import TrainSettings

SPEED, AGE = map(OBSERVATION_COLUMNS.index, ("speed", "elapsed_time"))
RAW = Inputs(OBSERVATION_COLUMNS, np.float32(0), np.float32(1))
EMPTY_ROAD = {"main_rate": 0, "ramp_rate": 0, "entry_speed": 20}
QUIET = {"position_noise": 0, "accel_noise": 0}
UNIT = 150 / (3.924**2 / 2 * 20)  # the learner's reward for one of the env's


def started(seats=1, tuning=(), **fields):
    env = LearningEnv(TrainSettings(tuning={"num_envs": seats, **dict(tuning)}, **fields), RAW, 1)
    env.seed(0)
    return env, env.reset()


def trip_return(action, **fields):
    env, _ = started(**fields)
    total, done = 0.0, False
    while not done:
        _, (reward,), (done,), _ = env.step(np.array([[action]]))
        total += reward
    return total / UNIT, env.seats.tally


def test_a_shaped_return_is_the_optimal_objective_less_the_trips_own():
    scenario = Scenario(**EMPTY_ROAD, **QUIET)
    plan = merge_env.optimal_plan(20, 400, scenario.beta)
    best, coasting = 0.75 * (scenario.beta * plan.duration + plan.energy), 0.75 * scenario.beta * 20
    assert trip_return(0.0, scenario=scenario)[0] == pytest.approx(best - coasting, abs=1e-3)


def test_stopping_is_worse_than_merging_even_where_time_is_free():
    scenario = Scenario(**EMPTY_ROAD, **QUIET, alpha=0)
    assert trip_return(-0.2, scenario=scenario)[0] < trip_return(0.2, scenario=scenario)[0] - 10


def test_the_penalty_is_paid_for_each_step_with_an_intervention():
    scenario = Scenario(**EMPTY_ROAD)
    free, tally = trip_return(1.0, scenario=scenario)
    fined, _ = trip_return(1.0, scenario=scenario, intervention_penalty=0.5)
    assert tally.interventions > 50
    assert free - fined == pytest.approx(0.5 * tally.interventions)


def test_the_tally_counts_each_step_above_the_speed_limit():
    """From 20 m/s at 3.924 m/s², 30 m/s comes in step 26 and 400 m in step 101."""
    _, tally = trip_return(1.0, scenario=Scenario(**EMPTY_ROAD, **QUIET), mode=None)
    assert (tally.steps, tally.violations, tally.episodes) == (101, 76, 1)


@pytest.mark.parametrize(
    "traffic",
    [
        {},
        {"main_rate": 20, "ramp_rate": 20},
        {"arrivals": {"time": [0, 1, 2, 3, 4, 5], "lane": [0, 1] * 3, "speed": [17] * 6}},
    ],
)
def test_each_seat_of_a_fleet_drives_one_vehicle_until_its_trip_ends(traffic):
    env, before = started(12, control="fleet", scenario=Scenario(**QUIET, **traffic), mode=None)
    actions, trips = np.linspace(0, 0.1, 12), 0
    for _ in range(80):
        after, _, dones, _ = env.step(actions[:, None])
        change = (after - before)[~dones]
        assert change[:, SPEED] * 30 == pytest.approx(actions[~dones] * 3.924 * 0.8, abs=1e-4)
        assert change[:, AGE] * 20 == pytest.approx(0.8, abs=1e-4)
        before, trips = after, trips + dones.sum()
    assert trips >= 24


@pytest.mark.parametrize(
    "traffic", [{}, {"arrivals": {"time": [0, 3], "lane": [0, 1], "speed": [25, 17]}}]
)
def test_a_seat_keeps_its_vehicle_where_vehicles_pass_each_other_or_all_are_human(traffic):
    scenario = make_scenario("onramp_mixed", **traffic)
    seats = Fleets(TrainSettings(control="fleet", scenario=scenario, tuning={"num_envs": 12}))
    seats.reset(np.random.default_rng(0))
    age, trips = compile_world(scenario).columns.index("elapsed_time"), 0
    for _ in range(600):
        before = seats.observations[:, age].copy()
        seats.step(np.full(12, 0.1))
        assert (seats.observations[:, age] - before) * 30 == pytest.approx(0.1, abs=1e-4)
        trips += seats.refill().sum()
    assert trips >= 12


def test_a_fleets_seats_are_split_among_its_scenarios():
    scenario, other = (make_scenario("onramp_mixed", human_share=share) for share in (0, 0.8))
    settings = TrainSettings(
        control="fleet", scenario=scenario, other_scenarios=[other], tuning={"num_envs": 9}
    )
    seats = Fleets(settings)
    seats.reset(np.random.default_rng(0))
    actions = np.linspace(-0.3, -0.2, 9)
    assert seats.step(actions).decisions["proposed_action"] == pytest.approx(actions)
    parts = seats.traffic()
    assert [len(part.ids) for part in parts] == [5, 4]
    humans = [part.vehicles["trip"]["human"][part.vehicles["id"] >= 0].mean() for part in parts]
    assert humans == [0, pytest.approx(0.8, abs=0.2)]


@pytest.mark.parametrize(
    ("x", "lane", "weight"), [(150, MAIN, np.exp(-1)), (375, MAIN, 0), (375, RAMP, np.exp(-0.5))]
)
def test_a_fleet_pays_for_the_loss_of_one_behind_or_on_the_ramp(x, lane, weight):
    settings = TrainSettings(control="fleet", scenario="onramp_mixed", tuning={"others_share": 0.5})
    before = allocate(compile_world(settings.scenario).vehicle, 1, 3)
    before["id"], before["x"], before["lane"], before["v"] = (4, 7, -1), (300, x, 290), 0, 20
    before["lane"][0, 1] = lane
    after = before[:, [1, 0, 2]]
    after["trip"]["objective"] = 6
    old, new = (
        Traffic(np.zeros(1), each, np.array([0]), np.array([4])) for each in (before, after)
    )
    unit = 10 / (3.924**2 / 2 * 30)
    assert ShapedRewards(settings).of_others(old, new) == pytest.approx([-0.5 * 6 * weight * unit])
