import io
import sys

import pytest

from train.cli import main
from train.terminal import print_table


@pytest.fixture
def printed(monkeypatch):
    """What a function prints where stdout has some encoding."""

    def run(encoding, function):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            function()
        return stream.buffer.getvalue().decode(encoding)

    return run


def test_a_table_stays_aligned(printed):
    rows = [["α=0.1", "1 ± 2"], ["plain", "3"]]
    text = printed("ascii", lambda: print_table("", ["", "m²"], rows))
    assert r"\u03b1=0.1" in text
    assert len({len(line) for line in text.splitlines() if line}) == 1


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1"])
@pytest.mark.parametrize(
    ("command", "word"),
    [
        ("benchmark --help", "The alphas of"),
        ("benchmark α=cbf --episodes 2", r"\u03b1"),
        ("reproduce --quick --tables 1 --workers 1", "Table 1"),
    ],
)
def test_commands_print_in_any_encoding(printed, monkeypatch, tmp_path, encoding, command, word):
    monkeypatch.chdir(tmp_path)

    def run():
        assert main(command.split()) == 0

    assert word in printed(encoding, run)
