import json
import zipfile

import numpy as np
import pytest

from merge_env.errors import InputError
from merge_env.files.versioned import read_archive, write_archive


@pytest.fixture
def path(tmp_path):
    write_archive(tmp_path / "a.npz", "policy", 2, {"name": "α"}, {"w": np.arange(3.0)})
    return tmp_path / "a.npz"


def load(path, kind="policy", newest=2, entry="w"):
    with read_archive(path, kind, newest) as (header, arrays):
        return header["name"], arrays[entry].tolist()


def test_an_archive_comes_back_and_opens_in_numpy(path):
    assert load(path) == ("α", [0, 1, 2])
    with np.load(path) as arrays:
        assert arrays["w"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kind": "recording"}, "not a merge-env recording"),
        ({"newest": 1}, "format version 2.*Upgrade"),
        ({"entry": "bias"}, "damaged: it lacks 'bias'"),
    ],
)
def test_another_kind_a_newer_version_and_a_missing_entry_are_named(path, options, cause):
    with pytest.raises(InputError, match=f"a.npz: .*{cause}"):
        load(path, **options)


def test_every_truncation_is_refused(path):
    whole = path.read_bytes()
    for size in range(0, len(whole), 7):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="cut short"):
            load(path)


def test_a_flipped_byte_is_refused_or_harmless(path):
    whole = path.read_bytes()
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            content = load(path)
        except InputError:
            continue
        assert content == ("α", [0, 1, 2])


def test_other_programs_files_are_foreign(path):
    np.savez(path, w=np.arange(3.0))
    with pytest.raises(InputError, match="not a merge-env policy"):
        load(path)
    path.write_text("time,lane,speed")
    with pytest.raises(InputError, match="not a merge-env policy"):
        load(path)


def test_pickled_objects_are_not_loaded(path):
    with zipfile.ZipFile(path, "w") as archive:
        header = {"format": "merge-env policy", "version": 1, "name": ""}
        archive.writestr("header.json", json.dumps(header))
        with archive.open("w.npy", "w") as member:
            np.save(member, np.array([{}]))
    with pytest.raises(InputError, match="damaged"):
        load(path)
