import io
import sys

import pytest

from train.cli import main
from train.encoding import spelling_symbols
from train.terminal import print_table


@pytest.fixture
def printed(monkeypatch):
    """What a function prints where stdout has some encoding."""

    def run(encoding, function):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            function()
        assert stream.errors == "strict"
        return stream.buffer.getvalue().decode(encoding)

    return run


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "α=1 ± 2 m² é 道"),
        ("cp1252", "alpha=1 ± 2 m² é \\u9053"),
        ("ascii", "alpha=1 +/- 2 m^2 e \\u9053"),
    ],
)
def test_only_what_an_encoding_lacks_is_spelt_out(printed, encoding, expected):
    assert (
        printed(encoding, spelling_symbols()(lambda: print("α=1 ± 2 m² é 道", end=""))) == expected
    )


def test_a_table_stays_aligned(printed):
    rows = [["α=0.1", "1 ± 2"], ["plain", "3"]]
    text = printed("ascii", lambda: print_table("", ["", "m²"], rows))
    assert "alpha=0.1" in text
    assert len({len(line) for line in text.splitlines() if line}) == 1


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1"])
@pytest.mark.parametrize(
    ("command", "word"),
    [
        ("benchmark --help", "The alpha of"),
        ("benchmark α=cbf --episodes 2", "Safety"),
        ("reproduce --quick --tables 1 --workers 1", "Table 1"),
    ],
)
def test_commands_print_in_any_encoding(printed, monkeypatch, tmp_path, encoding, command, word):
    monkeypatch.chdir(tmp_path)

    def run():
        assert main(command.split()) == 0

    text = printed(encoding, run)
    assert word in text
    assert "\\u" not in text
