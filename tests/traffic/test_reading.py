import re

import numpy as np
import pytest

from merge_env import InputError, read_trajectories
from merge_env.readers.trajectories import rows as reader
from merge_env.traffic import driving

pandas = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore:.*trajectories.csv")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trajectories.csv"


@pytest.fixture
def traffic(table):
    """A car merges at 4 s and 130 m, between a truck and a car, and a third overtakes."""
    vehicles = [
        {"during": (0, 10), "x": lambda t: 120 + 22 * t, "length": 16},
        {"during": (0, 10), "x": lambda t: 42 + 20 * t + t**2 / 2, "lane": lambda t: t < 3.99},
        {"during": (1, 10), "x": lambda t: 20 * t},
        {"during": (2, 10), "x": lambda t: 30 * t, "lane": -1},
    ]
    return table(vehicles, dt=0.2)


def rows_of(t):
    return np.array([t.time - t.time.min(), t.lane, t.x, t.v, t.length])


@pytest.mark.parametrize("layout", ["ngsim", "highd", "exid", "interaction", "sumo"])
@pytest.mark.parametrize("named", [False, True])
def test_every_layout_gives_the_same_traffic(traffic, write_layout, path, layout, named):
    options = write_layout(traffic, layout, path)
    t = read_trajectories(path, layout if named else None, **options)
    assert t.mended == {}
    np.testing.assert_allclose(rows_of(t.thinned(0.2)), rows_of(traffic), atol=2e-3)


def spreadsheet(text):
    return text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252")


def with_thousands(text):
    return re.sub(r"\b\d{4,}\b", lambda n: f'"{int(n[0]):,}"', text).encode("utf-8-sig")


def shuffled(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *np.random.default_rng(0).permutation(rows)]).encode()


@pytest.mark.parametrize(
    "save",
    [
        spreadsheet,
        with_thousands,
        shuffled,
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text).encode(),
        lambda text: text.partition("\n")[2].replace(",", "   ").replace("\n", "\n ").encode(),
        lambda text: f"I-80, 4 pm\n\n{text},,,\n# the end\nTotal,5,,,,12\n".encode(),
        lambda text: text.replace("\n3,", f"\n{text.partition(chr(10))[0]}\n3,", 1).encode(),
    ],
)
def test_the_way_that_a_file_is_saved_changes_nothing(
    traffic, write_layout, path, save, monkeypatch
):
    monkeypatch.setattr("merge_env.readers.tables.table.BLOCK", 150)
    write_layout(traffic, "ngsim", path)
    plain = read_trajectories(path)
    path.write_bytes(save(path.read_text()))
    t = read_trajectories(path)
    assert t.mended == {}
    np.testing.assert_allclose([*t.columns().values()], [*plain.columns().values()], rtol=1e-12)


def test_what_was_saved_is_read_back(traffic, path):
    traffic.save(path)
    t = read_trajectories(path, acceleration_lane=(100, 300))
    np.testing.assert_allclose([*t.columns().values()], [*traffic.columns().values()], atol=1e-3)
    assert driving.merges(t).lane_used == pytest.approx([0.15])


def test_named_columns_take_units_frames_and_lanes(path):
    rows = [f"car {k},{n},{100 * k + 50 * n},{'AB'[k]},54.864" for k in (0, 1) for n in range(9)]
    path.write_text("\n".join(["Wer,Bild,pos_ft,Spur,Tempo", *rows]))
    columns = {"id": "Wer", "frame": "Bild", "x": "pos_ft", "lane": "Spur", "v": "Tempo (km/h)"}
    lanes = {"A": "main", "B": "ramp"}
    t = read_trajectories(
        path, columns=columns, lanes=lanes, frame_rate=1, length=4, position="front"
    )
    assert t.x[t.starts] == pytest.approx([28.48, -2])
    assert t.lane[t.starts].tolist() == [1, 0]
    assert t.v == pytest.approx(15.24)


@pytest.mark.parametrize(
    "clock", ["2024-01-31T13:05:{:04.1f}Z", "13:05:{:04.1f}", "5/3/2024 13:05:{:04.1f}"]
)
def test_times_may_be_those_of_a_clock(path, clock):
    rows = [f"1,{clock.format(n / 2)},{10 * n},−1" for n in range(9)]
    path.write_text("\n".join(["id,time,x,lane", *rows]), "utf-8")
    t = read_trajectories(path, length=4)
    assert (t.v, t.lane, t.mended) == (pytest.approx(20), pytest.approx(-1), {})


def test_a_bend_is_measured_along_its_centre_line(path):
    """A circle of 100 m to the left, with the ramp outside it."""
    time, around = np.arange(0, 12, 0.1), np.linspace(-0.2, 1.6, 10)
    radius = 103.5 - 3.5 * np.clip((time - 3.52) / 5, 0, 1)
    x, y = radius * np.cos(time / 10), radius * np.sin(time / 10)
    pandas.DataFrame({"id": 1, "time": time, "x": x, "y": y}).to_csv(path)
    line = 100 * np.array([np.cos(around), np.sin(around)]).T
    t = read_trajectories(path, centre_line=line, lane_width=3.5)
    assert t.x == pytest.approx(20 + 10 * time, abs=0.1)
    found = driving.merges(t)
    assert (*found.time, *found.duration) == pytest.approx((6.1, 4), abs=0.11)
    assert read_trajectories(path, centre_line=line, lane_width=-3.5).lane[0] == -1
    with pytest.raises(InputError, match="Reverse its points"):
        read_trajectories(path, centre_line=line[::-1], lane_width=3.5)


def damaged(traffic, path, change):
    d = pandas.DataFrame(traffic.columns()).astype({"v": float})
    change(d).to_csv(path, index=False)
    with pytest.warns(UserWarning, match="trajectories.csv") as caught:
        t = read_trajectories(path)
    assert all(f"{what}: {count}" in str(caught[0].message) for what, count in t.mended.items())
    return t


def put(rows, column, value):
    return lambda d: d.assign(**{column: d[column].mask(d.index.isin(rows), value)})


@pytest.mark.parametrize(
    ("change", "mended"),
    [
        (lambda d: d.drop([5, 6, 7]), {"missing frames": 3}),
        (lambda d: pandas.concat([d, d[:4]]), {"repeated rows": 4}),
        (put([9], "x", np.nan), {"rows without a position": 1, "missing frames": 1}),
        (put([9], "x", 900), {"positions that jump": 1, "missing frames": 1}),
        (put([9, 10], "v", 0), {"speeds that jump": 2}),
        (put([9], "v", np.nan), {"missing speeds": 1}),
        (put([4, 5, 7], "lane", -1), {"frames of a flickering lane": 3}),
        (put([67], "lane", 0), {"frames of a flickering lane": 1}),
        (
            lambda d: pandas.concat([d, d[:50].assign(id=9, x=-d.x)]),
            {"rows of traffic in the other direction": 50},
        ),
    ],
)
def test_what_has_one_reading_is_mended_and_counted(traffic, path, change, mended):
    t = damaged(traffic, path, change)
    assert len(t.mended) == len(mended)
    for (what, count), (start, expected) in zip(t.mended.items(), mended.items(), strict=True):
        assert (what[: len(start)], count) == (start, expected)
    np.testing.assert_allclose(rows_of(t), rows_of(traffic), atol=1e-3)


def test_an_id_that_comes_back_is_another_vehicle(traffic, path):
    t = damaged(traffic, path, lambda d: pandas.concat([d, d[:50].assign(time=d.time + 60)]))
    assert t.id[t.starts].tolist() == [0, 1, 2, 3, 4]
    assert t.time[t.starts[-1]] == pytest.approx(60)


def test_bodies_that_overlap_are_counted(traffic, path):
    t = damaged(traffic, path, lambda d: pandas.concat([d, d[:7].assign(id=9, x=d.x + 3)]))
    assert t.mended == {"rows in which two bodies overlap, kept": 7}


def test_times_between_frames_are_interpolated(traffic, path):
    def late(d):
        return d.assign(time=d.time + 0.07 * (d.id == 2), x=d.x + 1.4 * (d.id == 2))

    t = damaged(traffic, path, late)
    assert t.x[t.id == 2] == pytest.approx(20 * t.time[t.id == 2])


def test_ngsims_periods_and_sites_are_kept_apart(traffic, write_layout, path):
    write_layout(traffic, "ngsim", path)
    d = pandas.read_csv(path)
    pandas.concat([d, d.assign(Frame_ID=d.Frame_ID + 500, Local_Y=d.Local_Y + 30)]).to_csv(path)
    t = read_trajectories(path)
    assert (len(t.starts), t.distance.min() > 0) == (8, True)

    us_101 = d.assign(Location="us-101", Global_Time=d.Global_Time + 5413 * 10**6)
    pandas.concat([d.assign(Location="i-80"), us_101]).to_csv(path)
    with pytest.raises(InputError, match=rf"line {len(d) + 2}: a second Location .* 'us-101'"):
        read_trajectories(path)
    assert set(read_trajectories(path, where={"Location": "I-80"}).lane) == {-1, 0, 1}
    assert set(read_trajectories(path, where={"Location": "us-101"}).lane) == {0, 1}


def test_highd_without_lanes_has_no_ramp(traffic, write_layout, path):
    write_layout(traffic, "highd", path)
    t = read_trajectories(path)
    assert t.lane[t.starts].tolist() == [-1, 0, -1, -2]


GOOD = "id,time,x,lane,v\n" + "".join(f"1,{n},{20 * n},0,20\n" for n in range(9))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (GOOD + "1,9,far,0,20", {}, "line 11: x 'far' is not a number"),
        (GOOD + "1,9,inf,0,20", {}, "line 11: x 'inf' is not a number"),
        (GOOD + "1,9,180,5,0,20", {}, "line 11: the row has more cells"),
        (GOOD + "1,9,180,5,0,20,1,1", {}, "line 11: the row has more cells"),
        (GOOD + "1,,180,0,20", {}, "line 11: the time is missing"),
        (GOOD + ",9,180,0,20", {}, "line 11: the id is missing"),
        (GOOD + '1,9,"180,0,20\n1,10,200,0,20', {}, "line 11: a quote"),
        (GOOD + "1,3,99,0,20", {}, "line 11: vehicle '1' is in two places .* line 5"),
        (GOOD + "1,9,180,4,20", {}, "line 11: the lane '4'"),
        (GOOD.replace(",20\n", ",72\n"), {}, "speeds are 3.6 times"),
        (GOOD.replace("x,", "x (yards),"), {}, "line 1: .* unknown unit"),
        (GOOD.replace("x,", "where,"), {}, "line 1: the header .* has no column 'x'"),
        (GOOD.replace(",v", ",x"), {}, "both 'x' and 'x'"),
        (GOOD.replace("time", "frame"), {}, "frame_rate"),
        ("1,0,0,0,20\n" + GOOD, {}, "line 1: this row stands above the header"),
        (GOOD[:17] + "1,5/3/24 23:59:59,0,0,9\n1,6/3/24 0:00:00,9,0,9", {}, "line 3: .* ambiguous"),
        (GOOD[:17], {}, "no vehicle"),
        (GOOD[:28], {}, "only one row"),
        ("track_id,timestamp_ms,x,y\n1,0,0,0\n1,100,2,0", {}, "centre_line"),
        ("<fcd-export>\n<timestep time='0'>\n<vehicle", {}, "line 3: the XML is cut short"),
        (GOOD, {"layout": "highd"}, "no column 'frame'"),
        (GOOD, {"layout": "nsgim"}, "Did you mean 'ngsim'"),
        (GOOD, {"center_line": []}, "Did you mean 'centre_line'"),
        (GOOD, {"lanes": {7: 1}}, "none of the named lanes"),
        (GOOD, {"lanes": {0: 2}}, "lanes must lead"),
        (GOOD, {"lane_width": 3.5}, "go together"),
        (GOOD, {"where": {"lane": 3}}, "no row has '3'"),
        (GOOD, {"acceleration_lane": (900, 1000)}, "off its road"),
    ],
)
def test_the_rest_is_refused_with_the_line_and_the_cause(path, text, options, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_trajectories(path, **options)


def test_a_file_above_the_limit_is_refused(path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_TRAJECTORY_ROWS", 5)
    path.write_text(GOOD)
    with pytest.raises(InputError, match="over 5 rows"):
        read_trajectories(path)
