import pickle
import warnings

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import agents
import merge_env

SHORT = {"length": 150, "dt": 0.2}
RULE = agents.make("oc", merge_env.Scenario(**SHORT))


def finished_trips(env, seed):
    """Each vehicle's last info, with the return and the steps that its slot saw."""
    observations, infos = env.reset(seed=seed)
    layout = {key: (value.dtype, value.shape) for key, value in infos["slot_0"].items()}
    trips, sums, fullest = {}, {}, 0
    while env.agents:
        assert env.agents == env.possible_agents
        driving = {slot: infos[slot]["vehicle"] for slot in env.agents if observations[slot][-2]}
        fullest = max(fullest, len(driving))
        actions = {slot: RULE(observations[slot][:-2]) for slot in driving}
        observations, rewards, terminated, truncated, infos = env.step(actions)
        assert set(terminated.values()) == {not env.agents}
        assert not any(truncated.values())
        for slot, info in infos.items():
            assert {key: (value.dtype, value.shape) for key, value in info.items()} == layout
            assert observations[slot] in env.observation_space(slot)
            assert observations[slot][-2:].tolist() == [info["in_use"], info["trip_ended"]]
            if slot not in driving:
                assert rewards[slot] == info["trip_ended"] == 0
                assert info["in_use"] or not observations[slot].any()
                continue
            assert info["vehicle"] == driving[slot]
            sums[driving[slot]] = sums.get(driving[slot], 0) + rewards[slot]
            if info["trip_ended"]:
                assert observations[slot][0] >= 1
                assert sums[driving[slot]] == pytest.approx(-info["objective"])
                trips[driving[slot]] = info
    return [trips[k] for k in range(len(trips))], fullest


def test_pettingzoos_api_and_seed_tests_pass():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(merge_env.parallel_env(slots=3, vehicles=5, **SHORT), num_cycles=1000)
        parallel_seed_test(lambda: merge_env.parallel_env(slots=3), num_cycles=100)


def test_with_room_for_all_the_trips_are_those_of_a_fleet():
    arrivals = merge_env.Arrivals([0, 0, 1, 2, 900, 901], [0, 1, 1, 0, 1, 0], [15, 20] * 3)
    result = merge_env.evaluate(RULE, 1, control="fleet", arrivals=arrivals, **SHORT)
    env = merge_env.parallel_env(slots=5, arrivals=arrivals, **SHORT)
    trips, _ = finished_trips(env, result.seeds[0])
    for name in ("objective", "entry_delay"):
        assert np.mean([trip[name] for trip in trips]) == pytest.approx(getattr(result, name).mean)


@pytest.mark.parametrize("slots", [2, 3])
@pytest.mark.parametrize(
    "demand",
    [
        {"main_rate": 1500, "ramp_rate": 1500, "vehicles": 12},
        {"main_rate": 3000, "ramp_rate": 0, "vehicles": 12},
        {"arrivals": merge_env.Arrivals([0] * 10 + [1, 500], [0, 1] * 6, [15] * 12)},
    ],
)
def test_when_all_slots_are_taken_vehicles_wait_and_none_is_dropped(slots, demand):
    trips, fullest = finished_trips(merge_env.parallel_env(slots=slots, **demand, **SHORT), 0)
    roomy, _ = finished_trips(merge_env.parallel_env(slots=12, **demand, **SHORT), 0)
    assert [trip["merged"] for trip in trips] == [1] * 12
    assert fullest == slots
    waits, usual = ([trip["entry_delay"] for trip in each] for each in (trips, roomy))
    assert sum(usual) < sum(waits)
    assert max(waits) < sum(trip["travel_time"] for trip in trips)


@pytest.mark.parametrize("slots", [None, 8])
def test_the_state_lists_the_true_vehicles(slots):
    env = merge_env.parallel_env("heavy", slots=slots)
    env.reset(seed=0)
    for _ in range(250):
        *_, infos = env.step(dict.fromkeys(env.agents, 0.2))
        assert env.state() in env.state_space
    table, vehicles = env.state().reshape(-1, len(env.state_columns)), env.vehicles
    present = table[table[:, 0] == 1]
    assert sorted(present[:, 3] * 400) == pytest.approx(sorted(vehicles["x"]), abs=1e-3)
    assert 0 < present[:, 1].sum() < len(present)  # some have ended their trips
    assert list(env.observation_spaces) == list(env.action_spaces) == env.possible_agents
    for row, info in zip(table, infos.values() if slots else (), strict=False):
        own = vehicles[vehicles["id"] == info["vehicle"]]["v"] * info["in_use"]
        assert row[4] * 30 == pytest.approx(own.sum())


def test_unseeded_copies_get_traffic_of_their_own():
    frozen = pickle.dumps(merge_env.parallel_env(slots=2))
    first, second = (pickle.loads(frozen).reset()[0]["slot_0"] for _ in range(2))
    assert not np.array_equal(first, second)


def test_misuse_names_its_cause():
    with pytest.raises(merge_env.InputError, match="slots must be between 2"):
        merge_env.parallel_env(slots=1)
    with pytest.raises(merge_env.InputError, match="every driver is human"):
        merge_env.parallel_env("onramp_mixed", slots=4, human_share=1)
    env = merge_env.parallel_env(slots=2, vehicles=3, **SHORT)
    with pytest.raises(merge_env.InputError, match="one scenario"):
        env.reset(options={"scenario": "heavy"})
    env.reset(seed=0)
    with pytest.raises(merge_env.InputError, match="no action for slot_0"):
        env.step({})
    while env.agents:
        *_, infos = env.step(dict.fromkeys(env.agents, 0.5))
    assert max(info["vehicle"] for info in infos.values()) == 2


@pytest.mark.parametrize("slots", [2, 16])
def test_on_the_on_ramp_each_automated_vehicle_ends_its_trip_in_a_slot(slots):
    env = merge_env.parallel_env("onramp_mixed", slots=slots, vehicles=20, human_share=0.3)
    for seed in range(3):
        env.reset(seed=seed)
        automated, ended = set(), []
        while env.agents:
            automated |= set(env.vehicles["id"][~env.vehicles["human"].astype(bool)])
            *_, infos = env.step(dict.fromkeys(env.agents, 0.3))
            ended += [info["vehicle"] for info in infos.values() if info["trip_ended"]]
        assert sorted(ended) == sorted(automated)
        assert 0 < len(ended) < 20
