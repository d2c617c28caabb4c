"""Arrivals from trajectory tables and other programs' files, and files that hold no arrivals."""

import random

import pytest

import merge_env
from merge_env.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

CARS = [(0, 0, 15.24), (3.2, 1, 12.192), (7.5, 0, 18.288)]  # 50, 40 and 60 ft/s
NGSIM = "Vehicle_ID,Frame_ID,Global_Time,Local_Y,v_Vel,Lane_ID\n" + "".join(
    f"{car},{frame + k},{1118847000000 + 100 * (frame + k)},{5 * k},{speed + k},{lanes[k]}\n"
    for car, frame, speed, lanes in [(4, 0, 50, "666"), (9, 32, 40, "776"), (2, 75, 60, "666")]
    for k in range(3)
)
NGSIM_NAMES = {
    "columns": {"time": "Global_Time (ms)", "speed": "v_Vel (ft/s)"},
    "lanes": {6: "main", 7: "ramp"},
}
TRIPINFO = (
    "tripinfo_arrival;tripinfo_depart;tripinfo_departLane;tripinfo_departSpeed;tripinfo_id\n"
    "20.10;3.20;on_0;12.192;r.0\n21.00;0.00;A1_0;15.24;m.0\n29.40;7.50;A1_1;18.288;m.1\n"
)
TRIPINFO_NAMES = {
    "columns": {
        "time": "tripinfo_depart",
        "lane": "tripinfo_departLane",
        "speed": "tripinfo_departSpeed",
    },
    "lanes": {"A1_0": "main", "A1_1": "main", "on_0": "ramp"},
}


@pytest.fixture
def read(tmp_path):
    def read(content, **names):
        (tmp_path / "a.csv").write_text(content, "utf-8")
        arrivals = merge_env.read_arrivals(tmp_path / "a.csv", **names)
        return list(zip(*arrivals.to_dict().values(), strict=True))

    return read


def frames(title, step):
    rows = [
        f"{car},{time + k * step:.2f},{lane},{speed + k}\n"
        for car, (time, lane, speed) in enumerate(CARS)
        for k in range(5)
    ]
    random.Random(0).shuffle(rows)
    return f"{title},time,lane,speed\n" + "".join(rows)


@pytest.mark.parametrize(
    ("title", "step"),
    [("track_id", 0.1), ("Vehicle ID", 1), ("vehID", 10), ("id", 0.04), ("ID", 1), ("car", 0.5)],
)
def test_a_trajectory_table_gives_each_vehicles_first_row(read, title, step):
    assert read(frames(title, step)) == CARS


@pytest.mark.parametrize(("title", "step"), [("plate", 0.1), ("id", 5), ("track_id", 60)])
def test_rows_that_may_be_frames_give_a_warning_until_the_id_is_named(read, title, step):
    with pytest.warns(UserWarning, match="replayed as one vehicle.*name .*id in columns"):
        assert len(read(frames(title, step))) == 15
    assert read(frames(title, step), columns={"id": title}) == CARS
    assert len(read(frames(title, step), columns={"id": None})) == 15


@pytest.mark.parametrize(
    ("title", "ids"),
    [
        ("id", "777777"),  # the site
        ("id", "121212"),  # a detector on each lane
        ("vehicle", ["car", "car", "car", "van", "car", "van"]),
        ("vehicle_id", "112233"),  # counted on each lane
        ("vehicle_id", ["", "", "", "NA", "5", "NA"]),
    ],
)
def test_a_column_that_only_looks_like_an_id_loses_no_vehicle(read, title, ids):
    times = [0, 0.1, 2.9, 5, 11, 12.5]
    rows = "".join(f"{ids[k]},{time},{k % 2},15\n" for k, time in enumerate(times))
    assert [car[0] for car in read(f"{title},time,lane,speed\n{rows}")] == times


def test_a_row_of_totals_below_the_frames_is_no_vehicle(read):
    assert read(frames("track_id", 0.1) + "Total,56.5,,258.6\n") == CARS


def test_an_id_that_is_used_again_much_later_is_another_vehicle(read):
    with pytest.warns(UserWarning, match="comes back after over 300 s, in 1 of"):
        cars = read(frames("track_id", 0.1) + "0,900,1,20\n0,900.1,1,21\n")
    assert cars == [*CARS, (900, 1, 20)]


def test_only_a_vehicles_first_speed_is_held_to_the_limits(read):
    assert read(frames("track_id", 0.1), v_max=19) == CARS
    with pytest.raises(InputError, match=r"line 8: v_Vel '60' is 18\.288 m/s, above"):
        read(NGSIM, v_max=18, **NGSIM_NAMES)


@pytest.mark.parametrize(("content", "names"), [(NGSIM, NGSIM_NAMES), (TRIPINFO, TRIPINFO_NAMES)])
def test_other_programs_files_load_from_python_and_from_a_scenario(read, tmp_path, content, names):
    assert read(content, **names) == CARS
    tables = "".join(
        f"[arrivals.{table}]\n" + "".join(f'{key} = "{value}"\n' for key, value in pairs.items())
        for table, pairs in names.items()
    )
    (tmp_path / "s.toml").write_text(f'[arrivals]\nfile = "a.csv"\n{tables}')
    arrivals = merge_env.make_scenario(tmp_path / "s.toml").arrivals
    assert arrivals == merge_env.Arrivals(*zip(*CARS, strict=True))


def test_rows_of_other_lanes_are_left_out_and_counted(read):
    others = "5,0,1118846000000,0,200,1\n5,1,1118846000100,0,?,1.0\n6,0,1118847000000,0,50,3\n"
    with pytest.warns(UserWarning, match=r"3 rows of other lanes, left out: '1' \(2\), '3' \(1\)"):
        assert read(NGSIM + others + "\n# the end\n", **NGSIM_NAMES) == CARS


def test_a_named_lane_that_the_file_lacks_is_reported(read):
    with pytest.warns(UserWarning, match="no row of the named lane '8'"):
        read(NGSIM, columns=NGSIM_NAMES["columns"], lanes={6: "main", 7: "ramp", 8: "ramp"})


def test_named_lanes_outrank_the_usual_numbers(read):
    content = "time,lane (0=ramp 1=main),speed\n0,1.0,15\n1,00,15"
    assert read(content, lanes={1: "main", "0": "Ramp"}) == [(0, 0, 15), (1, 1, 15)]


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("Tempo", "tempo (km/h)"),
        ("Tempo [km/h]", "Tempo [km/h]"),
        ("Tempo [km/h]", "Tempo"),
        ("Tempo [km/h]", "Tempo (kph)"),
        ("Tempo (Radar)", "Tempo (Radar) (km/h)"),
        ("tempo_km_h", "tempo_km_h"),
        ("TempoKmh", "TempoKmh"),
    ],
)
def test_a_named_column_outranks_the_usual_one_and_keeps_its_unit(read, title, name):
    assert read(f"time,lane,speed,{title}\n0,0,9,54", columns={"speed": name}) == [(0, 0, 15)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (NGSIM, "line 1: .*no column time or speed.*'Global_Time', 'Local_Y', 'v_Vel'.*columns in"),
        (TRIPINFO, "line 1: .*'tripinfo_departSpeed', 'tripinfo_id'.*read_arrivals"),
        ("Zählung, Mai\nZeit;Spur;Tempo\n0;1;15", "line 2: .*'Zeit', 'Spur', 'Tempo'"),
        ('<?xml version="1.0"?>\n<tripinfos>\n</tripinfos>', "an XML file.*xml2csv"),
        ("<routes>" + '<vehicle depart="0"/>' * 5000, "an XML file"),
        ("<!DOCTYPE html>\n<html>", "a web page"),
        ('[\n {"time": 0, "lane": 0, "speed": 15}\n]', "a JSON file"),
        ("time,main,ramp\n07:00,61,20\n07:05,70,24", "'time', 'main', 'ramp'.*table of counts"),
        ("start,lane,count\n07:00,main,61", "'start', 'lane', 'count'.*table of counts.*main_rate"),
        ("time,lane,speed,flow\n0,0,25,61\n300,0,24,70", "table of counts, one every 300 s"),
        ("time,lane,speed,volume\n07:00,1,25,61\n07:05,2,24,70", "table of counts"),
        ("time,lane,speed\n0,6,15", "lane '6' is not a lane.*with lanes in"),
        ("time,lane,speed\n5163019100,0,15\n5163021500,0,15", r"name its unit.*time \(ms\)"),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_with_nothing_named_is_told_what_it_has(read, content, cause):
    with pytest.raises(InputError, match=rf"a\.csv.*{cause}") as error:
        read(content)
    assert "no header" not in str(error.value)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"columns": {"time": "Time (ms)"}}, r"no column 'Time \(ms\)' or speed.*'Global_Time'"),
        ({"columns": NGSIM_NAMES["columns"] | {"id": "Car"}}, "no column 'Car'"),
        ({"columns": {"time": "v_Vel", "speed": "v_Vel"}}, "both the time and the speed"),
        ({"columns": {"time": "Global_Time", "speed": "v_Vel (knots)"}}, "unknown unit 'knots'"),
        ({"columns": {"Global_Time": "time"}}, "keys of columns are time, lane, speed"),
        ({"columns": {"time": 2}}, "must be a column's title"),
        ({"columns": {"time": None}}, "must be a column's title"),
        ({"columns": ["time"]}, "columns must be a mapping"),
        ({"lanes": {"main": 6}}, "lanes must lead from each lane of the file"),
        ({"lanes": {6: "main", "6.0": "ramp"}}, "both main and ramp"),
        ({"lanes": {}}, "lanes must be a mapping"),
        ({"lanes": {1: "main"}}, r"none of the named lanes.*'6' \(7\), '7' \(2\)"),
    ],
)
def test_wrong_names_are_refused_with_their_cause(read, names, cause):
    with pytest.raises(InputError, match=cause):
        read(NGSIM, **(NGSIM_NAMES | names))


def test_a_named_unit_may_not_contradict_the_files(read):
    with pytest.raises(InputError, match=r"'speed \(mph\)' is not in 'km/h'"):
        read("time,lane,speed (mph)\n0,0,40", columns={"speed": "speed (km/h)"})


def test_a_frame_without_its_id_is_refused(read):
    with pytest.raises(InputError, match="line 17: the id is missing"):
        read(frames("track_id", 0.1) + ",9,0,15\n")


@pytest.mark.parametrize("start", [0, 1163019100])
def test_milliseconds_without_a_unit_do_not_pass_silently_as_seconds(read, start):
    content = "time,lane,speed\n" + "".join(f"{start + t},0,15\n" for t in (0, 2400, 868_200))
    with pytest.warns(UserWarning, match=r"span 868,200 s.*name it 'time \(ms\)'"):
        read(content)
    assert [car[0] for car in read(content, columns={"time": "time (ms)"})] == [0, 2.4, 868.2]
    assert read(content, columns={"time": "time (s)"})[-1][0] == 868_200


def test_unix_seconds_that_are_named_milliseconds_give_a_warning(read):
    with pytest.warns(UserWarning, match=r"0\.007 s apart.*Unix time in seconds"):
        read("time (ms),lane,speed\n1714721400,0,15\n1714721407,1,15")


def test_unix_seconds_at_a_plausible_rate_need_no_unit(read):
    assert read("time,lane,speed\n1714721400,0,15\n1714721407,1,15")[-1][0] == 7
