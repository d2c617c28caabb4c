import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import agents
from merge_env import InputError, evaluate, make_scenario
from merge_env.batch.fleet import Fleet, fleet_size
from merge_env.scenario.settings import FilterSettings


@pytest.mark.parametrize(
    ("alpha", "without_noise", "with_noise"),
    [(0.25, 37.1139, 38.1605), (0.40, 53.7157, 54.6325), (0.60, 70.8720, 71.4938)],
)
def test_fleet_ocbf_is_within_3_percent_of_the_paper(alpha, without_noise, with_noise):
    for scenario, published in (("noiseless", without_noise), ("default", with_noise)):
        result = evaluate(
            "ocbf", 60, control="fleet", scenario=scenario, mode="paper", alpha=alpha, v_max=100
        )
        assert result.objective.mean == pytest.approx(published, rel=0.03)


def test_the_ego_is_a_typical_vehicle_of_the_fleet():
    ego, fleet = evaluate("ocbf", 2000), evaluate("ocbf", 150, control="fleet")
    for metric in ("objective", "travel_time", "entry_delay"):
        a, b = getattr(ego, metric), getattr(fleet, metric)
        assert abs(a.mean - b.mean) < 1.3 * np.hypot(a.high - a.mean, b.high - b.mean)


def test_an_episode_can_be_driven_again_from_its_seed():
    policy = agents.make("oc")
    result, env = evaluate(policy, 3, seed=1), gym.make("SafeMerge-v0")
    for seed, objective in zip(result.seeds, result.per_episode("objective"), strict=True):
        observation, info = env.reset(seed=seed)
        while "outcome" not in info:
            observation, _, _, _, info = env.step(policy(observation))
        assert info["objective"] == objective


def test_intervals_and_paired_differences_are_students():
    ocbf, oc = evaluate("ocbf", 50), evaluate(agents.make("oc"), 50)
    a, b = oc.per_episode("objective"), ocbf.per_episode("objective")
    difference = oc.minus(ocbf).objective
    assert (difference.low, difference.high) == pytest.approx(
        stats.ttest_rel(a, b).confidence_interval()
    )
    assert (oc.objective.low, oc.objective.high) == pytest.approx(
        stats.ttest_1samp(a, 0).confidence_interval()
    )
    assert oc.violation_rate.high == pytest.approx(stats.binomtest(0, 50).proportion_ci().high)
    with pytest.raises(InputError, match="same seed"):
        oc.minus(evaluate("ocbf", 50, seed=1))


def test_the_lanes_add_up_to_the_whole():
    result = evaluate("ocbf", 5, control="fleet", scenario="busy_ramp")
    main, ramp = result.lane("main"), result.lane("ramp")
    assert main.vehicles + ramp.vehicles == result.vehicles == 500
    assert ramp.vehicles / 500 == pytest.approx(0.75, abs=0.06)
    assert main.fuel.mean * main.vehicles + ramp.fuel.mean * ramp.vehicles == pytest.approx(
        500 * result.fuel.mean
    )


def test_a_lane_that_occurs_in_one_episode_alone_has_no_interval():
    ocbf, oc = (evaluate(agents.make(name), 3) for name in ("ocbf", "oc"))
    lane = min(("main", "ramp"), key=lambda lane: ocbf.lane(lane).vehicles)
    assert ocbf.lane(lane).vehicles == 1
    for metrics in (ocbf.lane(lane), oc.lane(lane).minus(ocbf.lane(lane))):
        assert (metrics.objective.low, metrics.objective.high) == (-np.inf, np.inf)


def test_a_lanes_bound_on_what_never_happened_counts_only_its_own_episodes():
    ramp = evaluate("ocbf", 40, scenario="busy_main").lane("ramp")
    assert 2 <= ramp.vehicles < 20
    assert (1 - ramp.violation_rate.high) ** ramp.vehicles == pytest.approx(0.025)


def test_traffic_goes_on_behind_the_measured_vehicles_of_an_onramp_fleet():
    scenario = make_scenario("onramp_mixed")
    result = evaluate("ocbf", 10, control="fleet", vehicles=5, scenario=scenario)
    longer = Fleet(scenario, FilterSettings(), result.seeds, fleet_size(scenario, 200))
    longer.run_ocbf()
    assert result.vehicles == 50
    assert result.objective.mean == pytest.approx(longer.trips["objective"][:, :5].mean())


def test_the_compiled_fleet_a_function_and_predict_all_drive_the_same_ocbf():
    agent = agents.make("ocbf")

    class Model:
        def predict(self, observations, deterministic):
            return agent(observations), None

    builtin, *others = (
        evaluate(policy, 2, control="fleet", vehicles=30).objective.mean
        for policy in ("ocbf", lambda o: agent(o), Model())
    )
    assert others == pytest.approx([builtin] * 2, rel=1e-4)


def test_a_fleet_that_stops_times_out_and_ends():
    with pytest.warns(UserWarning, match="max_time"):
        result = evaluate(lambda o: -np.ones(len(o)), 1, control="fleet", vehicles=5, max_time=10)
    assert (result.timeout_rate.mean, result.objective.high) == (1, np.inf)


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        ("ppo", {}, "agents.make"),
        (3, {}, "callable"),
        (lambda _: [0.0], {}, "shape"),
        ("ocbf", {"control": "feet"}, "Did you mean 'fleet'"),
        ("ocbf", {"episodes": 0}, "episodes"),
        ("ocbf", {"seed": -1}, "seed"),
        ("ocbf", {"vehicles": 5}, "fleet"),
        ("ocbf", {"alhpa": 0.3}, "Did you mean 'alpha'"),
        ("ocbf", {"control": "fleet", "main_rate": 0, "ramp_rate": 0}, "needs traffic"),
    ],
)
def test_bad_arguments_name_their_cause(policy, options, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(policy, **({"episodes": 2} | options))
