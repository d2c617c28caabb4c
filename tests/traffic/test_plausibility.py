"""Files that parse, but would give wrong traffic if they were taken as written."""

import gzip

import numpy as np
import pytest

from merge_env import InputError, evaluate, read_trajectories
from merge_env.traffic import driving

pandas = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore:.*tracks.*csv")
NGSIM = "Vehicle_ID,Global_Time,Local_Y,v_Length,v_Vel,Lane_ID"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "tracks.csv").write_text(text)
        return read_trajectories(tmp_path / "tracks.csv", **options)

    return read


def car(start, lane):
    return {"during": (start, start + 30), "x": lambda t: 20 * (t - start), "lane": lane}


@pytest.fixture
def tracks(table):
    """Twelve cars in each of two lanes, and twelve that merge at 200 m of a road of 600 m."""
    cars = [car(6 * k, lane) for k in range(12) for lane in (0, -1)]
    cars += [car(s, lambda t, s=s: t < s + 9.99) for s in range(3, 75, 6)]
    return pandas.DataFrame(table(cars).columns())


def fcd(y=14, speed='speed="27.8"'):
    steps = (
        f'<timestep time="{k}"><vehicle id="a" x="{24 * k}" y="{y * k}" {speed} lane="e_0"/>'
        "</timestep>\n"
        for k in range(8)
    )
    return f"<fcd-export>\n{''.join(steps)}</fcd-export>"


@pytest.mark.parametrize("speed", ['speed="27.8"', ""])
def test_a_road_at_an_angle_needs_a_centre_line(read, speed):
    with pytest.raises(InputError, match=r"does not run along x\. Give a centre_line"):
        read(fcd(speed=speed), lanes={"e_0": 0})
    t = read(fcd(speed=speed), centre_line=[(-24, -14), (240, 140)], lane_width=3.2)
    assert t.v == pytest.approx(27.8, abs=0.02)


def test_sumos_gzipped_output_is_read(tmp_path):
    (path := tmp_path / "fcd.xml.gz").write_bytes(gzip.compress(fcd(0, 'speed="24"').encode()))
    assert read_trajectories(path, lanes={"e_0": 0}, length=4).x[-1] == 7 * 24 - 2


@pytest.mark.parametrize("factor", [0.85, 1.097, 1.2])
def test_a_bias_in_the_speeds_is_not_mended_as_noise(read, tracks, factor):
    with pytest.raises(InputError, match=f"speeds are {factor:.3g} times"):
        read(tracks.assign(v=tracks.v * factor))


def test_noise_and_rounding_are_no_bias(read, tracks):
    noise = np.random.default_rng(0).normal(0, 1, (2, len(tracks)))
    t = read(tracks.assign(x=(tracks.x + noise[0] / 3).round(), v=tracks.v + noise[1]))
    assert t.v.mean() == pytest.approx(20, abs=0.1)


def test_ngsims_titles_over_metres_are_refused_with_advice_that_works(read):
    rows = "".join(f"\n1,{1000 * k},{20 * k},4.5,20,1" for k in range(8))
    with pytest.raises(InputError, match=r"1\.37 m long.* in metres.*'Local_Y \(m\)'.*\(m/s\)"):
        read(NGSIM + rows)
    t = read("Vehicle_ID,Global_Time,Local_Y (m),v_Length (m),v_Vel (m/s),Lane_ID" + rows)
    assert (t.length[0], t.v[0]) == (4.5, 20)


def test_lengths_in_feet_are_refused_until_their_unit_is_named(read, tracks):
    with pytest.raises(InputError, match=r"15 m long.* in feet"):
        read(tracks.assign(length=15))
    assert read(tracks.assign(length=15).rename(columns={"length": "length (m)"})).length[0] == 15


def test_a_length_of_0_is_a_missing_one(read, tracks):
    t = read(tracks.assign(length=0))
    assert (set(t.length), t.mended) == ({5}, {"vehicles without a length, given 5 m": 36})
    assert set(read(tracks.assign(length=0), length=4).length) == {4}


def test_lanes_that_are_numbered_from_the_other_side_are_refused(read, tracks):
    mirrored = tracks.assign(lane=-tracks.lane)
    with pytest.raises(InputError, match=r"12 of the 12 .* from the other side"):
        read(mirrored)
    with pytest.warns(UserWarning, match="from the other side"):
        read(mirrored, lanes={-1: -1, 0: 0, 1: 1})
    assert len(driving.merges(read(mirrored, lanes={-1: 1, 0: 0, 1: -1})).x) == 12


@pytest.mark.parametrize("form", [None, "%H:%M:%S.%f", "%I:%M:%S.%f"])
def test_a_clock_that_starts_again_needs_its_dates(read, tracks, form):
    start = "2024-05-31 12:59:30" if form and "%I" in form else "2024-05-31 23:59:30"
    moments = pandas.Timestamp(start) + pandas.to_timedelta(tracks.time, "s")
    times = moments.dt.strftime(form) if form else (tracks.time + 86_370).round(1) % 86_400
    with pytest.raises(InputError, match=r"line \d+: .*midnight"):
        read(tracks.assign(time=times))
    assert read(tracks.assign(time=moments)).duration == pytest.approx(99)


def test_a_stray_time_is_refused_with_its_line(read, tracks):
    tracks.loc[8, "time"] = 50_000
    with pytest.raises(InputError, match="line 10: this row's time lies"):
        read(tracks)


@pytest.mark.parametrize(
    ("move", "cause"),
    [
        (lambda x: 800 - x, "other way"),
        (lambda x: 200 - x, "other way"),
        (lambda x: x + 900, "other places"),
    ],
)
def test_files_that_are_joined_must_share_their_x(tracks, tmp_path, move, cause):
    tracks.to_csv(tmp_path / "tracks1.csv")
    tracks.assign(x=move(tracks.x)).to_csv(tmp_path / "tracks2.csv")
    with pytest.raises(InputError, match=rf"tracks2\.csv: its x .*{cause} .*tracks1\.csv"):
        read_trajectories(tmp_path / "tracks*.csv", acceleration_lane=(100, 300))


def test_a_frame_rate_is_applied_or_refused(read, tracks):
    frames = tracks.assign(time=(5 * tracks.time).round()).drop(columns="v")
    assert read(frames, frame_rate=5).v == pytest.approx(20)
    assert read(tracks, frame_rate=25).dt == 0.2  # every fifth frame was kept
    with pytest.raises(InputError, match=r"0\.2 s apart.*frame_rate of 2 Hz"):
        read(tracks, frame_rate=2)


@pytest.mark.parametrize("ends", [(100, 300), (0, 300), (190, 250)])
def test_an_acceleration_lane_in_feet_is_named(read, tracks, ends):
    assert read(tracks, acceleration_lane=ends).acceleration_lane == ends
    with pytest.raises(InputError, match=r"acceleration_lane .* in feet"):
        read(tracks, acceleration_lane=np.divide(ends, 0.3048))


def test_ids_are_text_unless_all_are_whole_numbers(read, tracks):
    names = {0: "0.1", 1: "0.10", 2: "0.100", 3: "1e1", 4: "10", 5: "a", 6: "A"}
    for count in (3, 7):
        some = tracks[tracks.id < count]
        assert len(read(some.assign(id=some.id.map(names))).starts) == count
    mixed = tracks.id.astype(str) + np.where(tracks.index % 2, ".0", "")
    assert read(tracks.assign(id=mixed)).id.tolist() == tracks.id.tolist()


def ngsim(site, *paths):
    rows = (
        f"\n{number},{1000 * k},{60 * k + 100 * number},15,60,{lane},{site}"
        for number, lanes in enumerate(paths)
        for k, lane in enumerate(lanes)
    )
    return NGSIM + ",Location" + "".join(rows)


def test_the_site_that_a_file_names_tells_its_lanes(read):
    assert read(ngsim("us-101", "776655")).lane.tolist() == [1, 1, 1, 1, 0, 0]
    assert read(ngsim("i-80", "7766558")).lane.tolist() == [1, 1, 0, 0, -1, -1]


def test_only_cars_that_came_from_the_ramp_merge(read):
    t = read(ngsim("us-101", "556655", "776655", "7766556655"))
    assert driving.merges(t).id.tolist() == [1, 2]


@pytest.mark.filterwarnings("ignore:.*merges are episodes")
def test_main_lanes_that_do_not_fit_the_road_are_reported(tracks, tmp_path):
    tracks.assign(lane=tracks.lane.replace(-1, -5)).to_csv(tmp_path / "tracks.csv")
    recording = {"file": tmp_path / "tracks.csv", "acceleration_lane": (100, 300)}
    with pytest.warns(UserWarning, match="6 main lanes.* 4 "):
        evaluate("ocbf", 1, scenario="freeway", trajectories=recording)
