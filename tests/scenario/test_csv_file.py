import codecs
import csv
import io
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from merge_env.errors import InputError
from merge_env.limits import MAX_ARRIVALS, MAX_ARRIVALS_BYTES
from merge_env.scenario.arrivals import read_arrivals

CLEAN = "time,lane,speed\n0,main,18.5\n2.5,ramp,15\n1200.5,main,20\n"
VEHICLES = {"time": [0, 2.5, 1200.5], "lane": [0, 1, 0], "speed": [18.5, 15, 20]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("counts") / "a.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_arrivals(path, 0, 30).to_dict()

    return read


def times(*cells, title="time"):
    return f"{title};lane;speed\n" + "".join(f"{cell};main;15\n" for cell in cells)


SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Western code page": ("Zählung Köln\n" + GERMAN.replace("1200", "1\xa0200")).encode("cp1252"),
    "Japanese code page": ("交通量表\n" + CLEAN).encode("cp932"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "decimal commas in quotes": 'time,lane,speed\n0,0,"18,5"\n"2,5",1,15\n"1200,5",0,20',
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "bars": CLEAN.replace(",", "|"),
    "separator line": "sep=;\n" + GERMAN,
    "capitals and padding": CLEAN.upper().replace(",", " , "),
    "title": 'Counts at "Exit 7, north\n\nSite:,A3\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n , ,\n"),
    "comments": "# " + CLEAN.replace("\n2.5", "\n# rain, from here on\n2.5"),
    "footer": CLEAN + "Exported by the counter",
    "total": CLEAN + "Total,,53.5\n",
    "total of numbered lanes": CLEAN + "Total,1,53.5\n",
    "joined files": CLEAN.replace("\n2.5", "\n\ufefftime,lane,speed\n2.5"),
    "unsorted": "time,lane,speed\n1200.5,main,20\n0,main,18.5\n2.5,ramp,15",
    "lanes as numbers": CLEAN.replace("main", "0").replace("ramp", "1.0"),
    "exponents": CLEAN.replace("1200.5", "1.2005E+03").replace("ramp", "1.000e+00"),
    "full-width": CLEAN.replace("18.5", "１８.５").replace("ramp", "ｒａｍｐ"),
    "other columns": ",speed_limit,speed,note,lane,time\n"
    '0,30,18.5,"wet,\nslow",main,0\n1,30,15,5" snow,ramp,2.5\n2,30,20,,main,1200.5,,\n',
    "other names": CLEAN.replace("time,lane,speed", "ArrivalTime_s,Lane ID,Velocity [m/s]"),
    "km/h": "time,lane,Speed (km/h)\n0,main,66.6\n2.5,ramp,54\n1200.5,main,72",
    "units as suffixes": "time_ms,lane,speed_kmh\n0,main,66.6\n2500,ramp,54\n1200500,main,72",
    "row of units": "time,lane,speed\n[s],-,[km/h]\n0,main,66.6\n2.5,ramp,54\n1200.5,main,72",
    "units in cells": "time,lane,speed\n0 s,0,66.6 km/h\n2.5 s,1,54 km/h\n1200.5 s,0,72km/h",
    "date column": "date,time,lane,speed\n31.05.2024,23:59:59,0,18.5\n"
    "01.06.2024,00:00:01.5,1,15\n01.06.2024,00:19:59.5,0,20",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, form):
    assert read(SAVED_AS[form]) == VEHICLES


@pytest.mark.parametrize(
    ("title", "cells", "seconds"),
    [
        ("time", ["7", "9.5"], [7, 9.5]),
        ("time", ["0.250", "1.250"], [0.25, 1.25]),
        ("time", ["1,250", "1,2505"], [1.25, 1.2505]),
        ("time (min)", ["0.5", "2"], [30, 120]),
        ("time (s)", ["45415.3125", "45415.5"], [45415.3125, 45415.5]),
        ("time (days)", ["45415.3125", "45415.3125462963"], [0, 4]),
        ("time", ["1714721400.1", "1714721402.3"], [0, 2.2]),
        ("timestamp", ["1714721400100", "1714721402300"], [0, 2.2]),
        ("time", ["7:30:00", "07:30:02,5"], [0, 2.5]),
        ("time", ["11:59:59 AM", "12:00:01 PM", "1:00:00 p.m."], [0, 2, 3601]),
        ("time", ["0:00:00", "25:00:00"], [0, 90_000]),
        ("time (mm:ss)", ["07:30.5", "08:00"], [0, 29.5]),
        ("time (hh:mm)", ["07:30", "08:00"], [0, 1800]),
        ("time", ["2024-03-01T00:00:01", "2024-02-28 23:59:59"], [0, 86_402]),
        ("time", ["2024-03-31 01:59:59+01:00", "2024-03-31 03:00:01+02:00"], [0, 2]),
        ("time (UTC)", ["2024-05-03T12:00:00Z", "2024-05-03T08:30:05-0330"], [0, 5]),
        ("time", ["5/3/2024 7:30", "5/3/2024 7:31"], [0, 60]),
        ("time", ["12/05/2024 07:30:00", "13/05/2024 07:30:00"], [0, 86_400]),
        ("time", ["5/12/24 7:30:00", "5/13/24 7:30:00"], [0, 86_400]),
        ("time (dd/mm/yyyy)", ["01/02/2024 0:00", "02/02/2024 0:00"], [0, 86_400]),
        ("time (mm/dd/yyyy)", ["01/02/2024 0:00", "02/02/2024 0:00"], [0, 31 * 86_400]),
        ("time", ["Fri, 31 May 2024 23:59:59", "Sat, 1 Jun 2024 00:00:00"], [0, 1]),
        ("time", ["May 31, 2024 11:59:59 PM", "June 1, 2024 12:00:00 AM"], [0, 1]),
    ],
)
def test_times_become_seconds(read, title, cells, seconds):
    assert read(times(*cells, title=title))["time"] == seconds


@pytest.mark.parametrize(
    ("unit", "written", "speed"), [("mph", 50, 22.352), ("ft/s", 50, 15.24), ("km/h", 108, 30)]
)
def test_speeds_become_metres_a_second(read, unit, written, speed):
    assert read(f"time,lane,speed in {unit}\n0,main,{written}")["speed"] == [speed]


@pytest.mark.parametrize(("speed", "time"), [("18,5", 1250), ("18.5", 1.25), ("18.500", 1.25)])
def test_the_speeds_settle_what_a_point_in_the_times_means(read, speed, time):
    assert read(f"time;lane;speed\n1.250;main;{speed}")["time"] == [time]


def test_equal_rows_are_separate_vehicles(read):
    assert read(times(1, 1, 1))["time"] == [1, 1, 1]


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("0,main,15\n", 1, "no header.*time, lane and speed"),
        ("Title\ntime,speed\n0,15", 2, "'time,speed' has no column lane"),
        ("time,lane,speed\n\n", 1, "no vehicle"),
        ("time,lane,speed,Speed (km/h)\n0,0,15,54", 1, "both 'speed' and 'Speed .km/h.'"),
        ("5,ramp,15\n" + CLEAN, 1, "above the header"),
        (CLEAN.replace("ramp", "2"), 3, "lane '2' is not a lane.*0 for main"),
        (CLEAN.replace("ramp", "-1"), 3, "lane '-1'"),
        (CLEAN.replace("ramp", ""), 3, "lane is missing"),
        ("time,lane (0=ramp 1=main),speed\n0,0,15", 1, "other way round"),
        ("size,time,lane,speed\naverage,0,2,15", 2, "lane '2'"),
        (CLEAN + "1300,main", 5, "speed is missing"),
        (CLEAN + "#N/A,#N/A,#N/A", 5, "lane '#N/A'"),
        (CLEAN + "#####,main,15", 5, "time '#####'"),
        (CLEAN + "1300", 5, "lane is missing.*remove the row"),
        (CLEAN.replace(",15", ",NaN"), 3, "speed 'NaN' is not a number"),
        (CLEAN.replace(",15", ",1_5"), 3, "speed '1_5' is not a number"),
        (CLEAN.replace(",15", ",\x1b[2J"), 3, r"speed '\\x1b\[2J'"),
        (CLEAN.replace(",15", ",-1"), 3, "speed '-1'.*below v_min"),
        (CLEAN.replace(",15", ",54"), 3, r"speed '54'.*above the speed limit.*speed \(km/h\)"),
        (CLEAN.replace("speed", "speed (knots)"), 1, "unknown unit 'knots'"),
        ("Speeds in km/h\n" + CLEAN, 1, "'km/h' stands here.*no unit"),
        ("time,lane,speed,unit\n0,main,25,mph", 2, "'mph' stands here"),
        ("time,lane,speed (mph)\n0,main,25 km/h", 1, "another unit"),
        ("time,lane,speed\n0,main,25 km/h\n1,main,25 mph", 3, "'25 mph' is not in km/h"),
        (CLEAN.replace("18.5", "18,5"), 2, "more cells.*point"),
        (GERMAN.replace("1200,5", "1200.5"), 4, "'1200.5'.*decimal comma"),
        ('time,lane,speed,note\n0,0,15,"wet\n1,0,15,\n2,0,15,dry"\n', 2, "quote"),
        ('time,lane,speed,note\n0,0,15,"wet\n1,0,15,\n', 2, "quote"),
        (times("950", "1.250"), 3, "'1.250' is ambiguous.*1.2500 or 1250"),
        (times("1", "-2"), 3, "'-2' is negative"),
        (times("1", "1e999"), 3, "too large"),
        (times("1", "2", "99999999"), 4, "limit of 400 days"),
        (times("1970-01-01 0:00", "2024-05-03 7:30", "2024-05-03 7:31"), 2, "limit of 400 days"),
        (times("45415.3125", "45415.3126"), 2, r"ambiguous.*time \(days\)"),
        (times("0.3125", "0.31254"), 2, r"ambiguous.*time \(days\)"),
        (times("073000", "073004"), 2, "ambiguous.*time of day"),
        (times("07:30", "07:31"), 2, "ambiguous.*mm:ss"),
        (times("23:59:58", "00:00:03"), 3, "ambiguous.*Add the dates"),
        (times("01/02/2024 7:30", "02/02/2024 7:30"), 3, "ambiguous.*dd/mm/yyyy"),
        (times("13/02/2024 7:30", "02/14/2024 7:30"), 3, "another order"),
        (times("2023-02-29 07:30:00"), 2, "no valid date"),
        (times("2024-05-03 25:30:00"), 2, "no valid hour"),
        (times("2024-05-03"), 2, "neither a number nor a time of day"),
        (times("2024-05-03 07:30:00Z", "2024-05-03 07:30:01"), 3, "time zone on every row"),
        (times("2024-05-03 07:30:00", "07:30:01"), 3, "date on every row"),
        (times("07:30:00", "12"), 3, "'12' is not a timestamp"),
        ("day,time,lane,speed\nMon,1,0,15\nMon,9,0,15\nTue,5,0,15", 1, "'day' has several dates"),
        pytest.param(CLEAN + "," * 200_000, 5, "limit of 100,000 characters", id="long line"),
    ],
)
def test_a_wrong_or_ambiguous_file_is_refused_with_line_and_cause(read, content, line, cause):
    with pytest.raises(InputError, match=rf"a\.csv, line {line}: .*{cause}") as error:
        read(content)
    assert str(error.value).isprintable()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04\x14\x00", "workbook.*plain text"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_a_file_that_is_not_text_is_named(read, content, cause):
    with pytest.raises(InputError, match=rf"a\.csv: .*{cause}"):
        read(content)


def test_totals_for_each_interval_do_not_pass_silently_as_vehicles(read):
    with pytest.warns(UserWarning, match="'Volume' is not read: each row is .* one vehicle"):
        read("time,lane,speed,Volume\n0,main,15,12\n60,main,16,9")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"arrivals file .*none\.csv: No such file"):
        read_arrivals(tmp_path / "none.csv", 0, 30)
    with pytest.raises(InputError, match="it is a folder"):
        read_arrivals(tmp_path, 0, 30)


def test_a_file_above_the_size_limit_is_refused(tmp_path):
    (path := tmp_path / "a.csv").touch()
    os.truncate(path, MAX_ARRIVALS_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_arrivals(path, 0, 30)


def test_one_vehicle_above_the_limit_is_refused(read):
    with pytest.raises(InputError, match="limit of 1,000,000 vehicles"):
        read("time,lane,speed\n" + "0,0,9\n" * (MAX_ARRIVALS + 1))


@settings(max_examples=100)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(0, 10**6).map(lambda n: n / 100),
            st.integers(0, 1),
            st.floats(0, 30),
            st.text('ab ,;\t"#\né', max_size=6),
        ),
        min_size=1,
        max_size=5,
    ),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_whatever_a_csv_writer_saves_comes_back(read, rows, separator, mark, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["note", "time", "lane", "speed"])
    writer.writerows([row[3], *(str(n).replace(".", mark) for n in row[:3])] for row in rows)
    vehicles = read(text.getvalue().encode(encoding))
    assert list(zip(*vehicles.values(), strict=True)) == sorted(row[:3] for row in rows)


@settings(max_examples=200)
@given(st.sampled_from(sorted(SAVED_AS)), st.integers(0, 120), st.binary(max_size=2))
def test_a_damaged_file_is_read_or_refused_in_one_line(read, form, at, junk):
    content = SAVED_AS[form]
    content = content if isinstance(content, bytes) else content.encode()
    try:
        outcome = read(content[:at] + junk + content[at + 1 :])
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, dict) or (outcome.isprintable() and "a.csv" in outcome)
