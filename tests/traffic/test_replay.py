import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import agents
from merge_env import InputError, evaluate, make_sb3_env, make_scenario, record_trajectories
from merge_env.backends.base import find_simulator
from merge_env.backends.replay.site import car_merges, lay_road, lay_site
from merge_env.readers.trajectories.reader import load_recording

pytest.importorskip("pandas")
pytestmark = [pytest.mark.blas, pytest.mark.filterwarnings("ignore:.*merges are episodes")]

RECORDED = find_simulator("recorded")


def scenario_of(path, **options):
    named = {"file": path, "acceleration_lane": (150, 400)} | options
    return RECORDED.fit(make_scenario("freeway", trajectories=named, accel_noise=0))


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "busy.csv"
    record_trajectories(duration=300, scenario="freeway_dense", interval=0.2).save(path)
    return scenario_of(path)


@pytest.fixture
def platoon(table, tmp_path):
    """A car merges at 10 s and 250 m, ahead of two others. A fourth drives in the far lane."""
    vehicles = [
        {"during": (0, 29), "x": lambda t: 25 * t, "lane": lambda t: t < 10},
        *({"during": (0, 31), "x": lambda t, x=x: x + 25 * t} for x in (-45, -80)),
        {"during": (0, 60), "x": lambda t: -50 + 12 * t + 6 * np.sin(t / 2), "lane": -1},
    ]
    table(vehicles).save(tmp_path / "platoon.csv")
    return scenario_of(tmp_path / "platoon.csv")


def drive(scenario, seed, actions, env_id="FreewayMerge-v0"):
    """Everyone's position after each step, by their id, and the last info."""
    env, positions = gym.make(env_id, scenario=scenario), []
    env.reset(seed=seed)
    for action in actions:
        *_, terminated, truncated, info = env.step(np.float32(action))
        vehicles = env.unwrapped.vehicles
        positions.append(dict(zip(vehicles["id"].tolist(), vehicles["x"].tolist(), strict=True)))
        positions[-1]["ego"] = env.unwrapped.state.x
        if terminated or truncated:
            break
    return positions, info


def test_the_road_becomes_the_recordings(platoon):
    assert (platoon.length, platoon.acceleration_lane, platoon.main_lanes) == (400, 250, 2)
    assert RECORDED.fit(platoon) == platoon
    assert make_scenario(platoon.to_dict()) == platoon


def test_the_recorded_controls_give_the_recorded_trip(busy):
    t = load_recording(busy.trajectories)
    assert len(RECORDED.site(busy).seats) > 0.9 * len(car_merges(t))
    records = [t.x[(t.id == number) & (t.x >= 0)] for number in t.id[car_merges(t)]]
    for seed in range(5):
        positions, info = drive(busy, seed, RECORDED.recorded_actions(busy, seed))
        driven = np.array([now["ego"] for now in positions])[1::2]
        assert not info["collision"]
        pairs = (zip(x[1:], driven, strict=False) for x in records)
        assert min(max(abs(theirs - ours) for theirs, ours in one) for one in pairs) < 0.5


def test_the_others_keep_to_their_records_until_they_must_react(platoon):
    actions = RECORDED.recorded_actions(platoon, 0)
    time = 0.1 * np.arange(1, 201)
    recorded = np.array([-45 + 25 * time, -80 + 25 * time, -50 + 12 * time + 6 * np.sin(time / 2)])

    def errors(actions):
        positions, info = drive(platoon, 0, actions[:200])
        assert "outcome" not in info
        others = sorted(set(positions[0]) - {"ego"})[:-1]
        found = np.array([[now[number] for now in positions] for number in others])
        return abs(found[[0, 2, 1]] - recorded)

    assert errors(actions).max() < 0.5
    actions[130:170, 0] = -0.5  # the ego brakes from 25 to 9 m/s, which a blind follower would hit
    first, second, far = errors(actions)
    assert max(first[:130].max(), second[:130].max(), far.max()) < 0.5
    assert min(first[-1], second[-1]) > 20


@pytest.mark.parametrize("lane", [(150, 400), None])
def test_no_choice_hangs_on_the_last_bits_of_a_position(table, lane):
    """A car starts at x = 0, another stands, and every length is a whole number of metres."""
    merger = {"during": (0, 29), "x": lambda t: 25 * t, "lane": lambda t: t < 10}
    parked = {"during": (0, 29), "x": lambda t: 50 + 0 * t, "lane": -1}
    exact, found = table([merger, parked], acceleration_lane=lane), []
    for error in (-1e-13, 0, 1e-13):
        t = dataclasses.replace(exact, x=exact.x + error)
        scenario = lay_road(t, make_scenario("freeway"))[0]
        site = lay_site(t, scenario)
        found.append((scenario, site.seats.tolist(), site.samples.tolist()))
        assert set(site.samples["v"]) == {0, 25}
        assert lane is None or site.seats["start"].tolist() == [0]
    assert found[0] == found[1] == found[2]


def test_laying_out_a_recording_takes_work_in_proportion_to_its_length(table):
    work = []

    class Counted(np.ndarray):
        def __array_ufunc__(self, ufunc, method, *inputs, **options):
            work[-1] += self.size
            if "out" in options:
                options["out"] = tuple(map(np.asarray, options["out"]))
            result = getattr(ufunc, method)(*map(np.asarray, inputs), **options)
            return result.view(Counted) if np.ndim(result) else result

    for cars in (5, 50):
        merger = {"x": lambda t: 25 * (t % 30), "lane": lambda t: t % 30 < 10}
        t = table([merger | {"during": (30 * k, 30 * k + 29)} for k in range(cars)])
        scenario = lay_road(t, make_scenario("freeway"))[0]
        work.append(0)
        assert len(lay_site(dataclasses.replace(t, x=t.x.view(Counted)), scenario).seats) == cars
    assert 0 < work[1] < 11 * work[0]


def test_our_own_simulator_is_never_replaced_by_a_recording_in_silence(platoon):
    with pytest.raises(InputError, match="makes its own traffic"):
        gym.make("FreewayMerge-v0", scenario=platoon, simulator="builtin")
    result = evaluate("ocbf", 1, scenario=platoon, simulator="builtin", trajectories=None)
    assert result.simulator == "builtin"


def test_the_recorded_driver_is_the_agent_human(platoon):
    result = evaluate(agents.make("human", platoon), 3, scenario=platoon)
    assert result.simulator == "recorded"
    assert result.travel_time.mean == pytest.approx(platoon.trip_length / 25, abs=0.02)
    assert result.energy.mean == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("name", ["ocbf", "full_throttle", "random", "hostile"])
def test_behind_the_filter_nobody_collides_at_fault(busy, name):
    result = evaluate(agents.make(name, busy), 40, scenario=busy)
    assert result.at_fault_rate.mean == 0
    assert name == "random" or result.merge_rate.mean > 0.5


def test_without_the_filter_a_car_that_rams_a_recorded_one_is_at_fault(busy):
    result = evaluate(agents.make("full_throttle", busy), 40, scenario=busy, mode=None)
    assert result.at_fault_rate.mean > 0.5


def test_a_start_outside_the_safe_set_is_said_and_recovered_from(table, tmp_path):
    def merger(x, at):
        return {"during": (0, 29), "x": lambda t: x + 25 * t, "lane": lambda t: t < at}

    table([merger(0, 10), merger(6, 9) | {"length": 4}]).save(tmp_path / "close.csv")
    env = gym.make("SafeFreewayMerge-v0", scenario=scenario_of(tmp_path / "close.csv"))
    starts = {bool(env.reset(seed=seed)[1]["in_safe_set"]): seed for seed in range(12)}
    assert starts.keys() == {True, False}
    env.reset(seed=starts[False])
    infos = [env.step(np.float32([1, -1]))[-1] for _ in range(60)]
    assert infos[-1]["in_safe_set"]


def test_training_and_testing_share_no_merger(busy):
    everything, train, test = (
        find_simulator(f"recorded{part}").site(busy) for part in ("", ":train", ":test")
    )
    assert len(test.seats) == pytest.approx(len(everything.seats) / 5, abs=1)
    assert len(train.seats) > len(everything.seats) / 2
    assert train.tracks["end"][train.seats["track"]].max() <= test.seats["start"].min()
    one = evaluate(agents.make("human"), 4, scenario=busy, simulator="recorded:3")
    assert np.ptp(one.per_episode("travel_time")) < 0.01


def test_a_vector_env_restarts_its_episodes(busy):
    pytest.importorskip("stable_baselines3")
    options = {"scenario": busy, "simulator": "recorded:train", "max_time": 40}
    envs = make_sb3_env("SafeFreewayMerge-v0", 4, seed=0, **options)
    envs.reset()
    ends = sum(envs.step(np.tile(np.float32([0.3, -1]), (4, 1)))[2] for _ in range(810))
    assert ends.min() >= 2


def test_a_recording_that_stops_leaves_its_vehicles_to_the_driver_model(table, tmp_path):
    """The first file stops 2 s after the merge, behind a slow car that must not vanish."""
    merger = {"during": (0, 22), "x": lambda t: 12 * t, "lane": lambda t: t < 20}
    table([merger, {"during": (0, 22), "x": lambda t: 30 + 12 * t}]).save(tmp_path / "1.csv")
    table([{"during": (0, 30), "x": lambda t: 25 * t}]).save(tmp_path / "2.csv")
    with pytest.warns(UserWarning, match="In 1 the record ends early"):
        scenario = scenario_of(tmp_path / "*.csv")
    assert evaluate(agents.make("human", scenario), 1, scenario=scenario).merge_rate.mean == 1
    positions, _ = drive(scenario, 0, RECORDED.recorded_actions(scenario, 0)[:240])
    assert len(positions[-1]) == len(positions[0]) == 3


def test_a_scenario_file_names_the_recording(platoon, tmp_path):
    (file := tmp_path / "site.toml").write_text(
        'preset = "freeway"\naccel_noise = 0\n[trajectories]\nfile = "plat*.csv"\n'
        "acceleration_lane = [150, 400]\n"
    )
    found, expected = (evaluate("ocbf", 2, scenario=s).objective.mean for s in (file, platoon))
    assert found == expected
    file.write_text(file.read_text() + "lane_width = 35\n")
    with pytest.raises(InputError, match=r"line 6: .*lane_width"):
        make_scenario(file)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": "fleet"}, "one vehicle is driven"),
        ({"simulator": "builtin"}, "makes its own traffic"),
        ({"simulator": "recorded:7"}, "has 1 episodes"),
        ({"simulator": "recorded:all"}, "train, test or a number"),
        ({"simulator": "recorded", "trajectories": None}, "needs a file"),
        ({"u_max": 0.01, "max_time": 5}, "other 1 cannot be repeated"),
    ],
)
def test_what_a_recording_cannot_do_is_refused(platoon, options, message):
    with pytest.raises(InputError, match=message):
        evaluate("ocbf", 1, scenario=platoon, **options)


@pytest.mark.parametrize("kind", ["observation", "reward"])
def test_a_step_in_which_a_hook_fails_is_undone(busy, kind):
    failing = []

    def hook(view, *_):
        return view.x * (np.nan if failing else 1)

    env, twin = (gym.make("SafeFreewayMerge-v0", scenario=busy, **{kind: hook}) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    for _ in range(100):
        failing.append(True)
        with pytest.raises(InputError, match=f"The {kind} hook"):
            env.step([0.2, -1])
        failing.clear()
        env.step([0.2, -1]), twin.step([0.2, -1])
    assert env.unwrapped.vehicles.tolist() == twin.unwrapped.vehicles.tolist()
