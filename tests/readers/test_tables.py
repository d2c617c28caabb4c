"""Arrivals and trajectories accept the same spellings."""

import gzip
import re
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from merge_env import InputError, read_arrivals, read_trajectories
from merge_env.files.reading import open_text, read_text

# As arrivals, each row is a vehicle. As trajectories, each is a frame.
TABLE = "id,time,x,lane,speed\n" + "".join(f"7,{n}.5,{1000 + 20 * n}.25,0,20.0\n" for n in range(9))


def clock(form):
    return re.sub(r"7,(\d)\.5", lambda time: "7," + form.format(time[1]), TABLE)


SAVED_AS = {
    "clean": TABLE,
    "twelve hours": clock("7:30:0{} AM"),
    "timestamps": clock("2024-05-31T07:30:0{}.5+02:00"),
    "a date in another language": clock("31. Mai 2024 07:30:0{}"),
    "a day without a year": clock("31.5. 7:3:{}"),
    "a comment with a number": TABLE.replace("7,4", "# pause,5 min\n7,4"),
    "numbers in the title": "Survey 2024,5,100 m,3,2\n" + TABLE,
    "a column of dates": clock("31.05.2024,07:30:0{}").replace("time", "date,time"),
    "units in cells": TABLE.replace("20.0", "72 km/h"),
    "units in titles": TABLE.replace("20.0", "72").replace("speed", "Velocity_kmh"),
    "units in a row": TABLE.replace("20.0", "72").replace("speed", "speed\n-,s,m,-,km/h"),
    "milliseconds": clock("{}500").replace("time", "timestamp_ms"),
    "spaces": TABLE.replace(",", "   ").replace("speed", "speed (m/s)"),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', TABLE),
    "named lanes": TABLE.replace(",0,", ",Main line,"),
    "title, total and footer": f"Site 4, May\n\n{TABLE}Total,,,,180\nExported by the counter\n",
    "joined files": TABLE.replace("7,4", "\ufeffid,time,x,lane,speed\n7,4") + "\x1a",
    "UTF-16 without a mark": TABLE.encode("utf-16-be"),
    "gzip": gzip.compress(TABLE.encode("utf-16")),
}


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "a.csv"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def as_arrivals(path):
    arrivals = read_arrivals(path, columns={"id": None})
    return arrivals.time, arrivals.lane, arrivals.speed


def as_trajectories(path):
    t = read_trajectories(path, length=4)
    assert (t.x[0], t.mended) == (1000.25, {})
    return t.time, t.lane, t.v


@pytest.mark.parametrize("read", [as_arrivals, as_trajectories])
@pytest.mark.parametrize("form", SAVED_AS)
def test_both_readers_take_every_spelling_and_need_no_pandas(save, read, form, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    time, lane, speed = read(save(SAVED_AS[form]))
    assert time - time[0] == pytest.approx(range(9))
    assert (set(lane), speed) == ({0}, pytest.approx(20))


@pytest.mark.parametrize("read", [as_arrivals, as_trajectories])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("n" * 200_000 + "," + TABLE, "line 1: .*limit of 100,000 characters"),
        (TABLE + "7," + "9" * 200_000, "line 11: .*limit of 100,000 characters"),
        (clock("171472140{}").replace("1714721404", "0"), "line 6: "),
        (gzip.compress(TABLE.encode())[:-20], "gzip archive is cut short"),
    ],
    ids=["long title", "long cell", "one Unix time of 0", "cut archive"],
)
def test_both_readers_name_the_same_faults(save, read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(save(content))


def test_lines_are_counted_across_blocks_and_notes(save, monkeypatch):
    monkeypatch.setattr("merge_env.readers.tables.table.BLOCK", 2)
    text = TABLE.replace("speed", "speed,note").replace("20.0", '20.0,"wet\nroad"')
    assert len(as_trajectories(save(text))[0]) == 9
    with pytest.raises(InputError, match="line 20: x 'far'"):
        as_trajectories(save(text + "7,9.5,far,0,20"))


@pytest.mark.parametrize(
    ("cell", "cause"), [("inf", "not a number"), ("1e30", "too large"), ("1,5", "decimal point")]
)
def test_later_blocks_are_held_to_the_same_rules(save, monkeypatch, cell, cause):
    monkeypatch.setattr("merge_env.readers.tables.table.BLOCK", 2)
    with pytest.raises(InputError, match=f"line 10: x '{cell}' .*{cause}"):
        read_trajectories(save(TABLE.replace(",", ";").replace("1160.25", cell)))


@settings(max_examples=150)
@given(
    title=st.sampled_from(["", "Köln", "Zählung Straße", "é", "µs; m²", "’", "Höhe: 5° – 7°"]),
    rows=st.text("0123456789.,;-\t\n", max_size=40),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
)
def test_text_comes_back_in_each_encoding(save, title, rows, encoding):
    text = f"# {title}\ntime,lane,speed\n{rows}"
    assert read_text(save(text.encode(encoding)), "file", 1000) == text


@pytest.mark.parametrize("padding", range(3))
def test_a_letter_across_the_end_of_the_head_does_not_change_the_encoding(save, padding):
    text = " " * padding + "Straße;道路;1\n" * 20_000
    with open_text(save(text), "file") as (file, _):
        assert file.read() == text
