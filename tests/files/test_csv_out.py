import csv

import numpy as np
import pytest

from merge_env.files.csv_out import write_csv


def written(tmp_path, header, *rows):
    write_csv(tmp_path / "table.csv", header, iter(rows))
    with open(tmp_path / "table.csv", encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-2+3", "@SUM(A1)", "  =1+1", "＝1+1"])
def test_a_formula_stays_text_in_cells_and_headers(tmp_path, text):
    assert written(tmp_path, [text], [text]) == [["'" + text], ["'" + text]]


def test_a_formula_stays_text_where_the_separator_is_a_semicolon(tmp_path):
    assert written(tmp_path, ["agent"], ["mine;=1+1"])[1] == ["mine;'=1+1"]


def test_other_text_is_unchanged(tmp_path):
    row = ["<b>x</b>", 'a "b", c', "α = 0.25", "two\nlines", "ppo-lagrangian"]
    assert written(tmp_path, "abcde", row)[1] == row


def test_numbers_stay_numbers_and_missing_values_are_empty(tmp_path):
    row = [-1.5, -2, np.float32(-0.1), np.float64(1e-9), np.int8(-3), None, np.nan]
    assert written(tmp_path, "abcdefg", row)[1] == ["-1.5", "-2", "-0.1", "1e-09", "-3", "", ""]


def test_a_failure_half_way_keeps_the_old_file(tmp_path):
    written(tmp_path, ["old"])
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "table.csv", ["new"], ([1 / n] for n in (1, 0)))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old\n"]
