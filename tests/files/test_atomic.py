import pytest

from merge_env.errors import InputError
from merge_env.files.atomic import atomic_path, writable_file, writable_folder, write_text


def test_the_old_content_stays_until_the_new_is_whole(tmp_path):
    path = tmp_path / "result.json"
    write_text(path, "old")
    with atomic_path(path) as partial:
        partial.write_text("new")
        assert (path.read_text(), partial.suffix) == ("old", ".json")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]


def test_a_file_in_place_of_a_folder_is_named(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="out: it is a file"):
        writable_folder(tmp_path / "out")


def test_a_folder_in_place_of_a_file_is_named(tmp_path):
    with pytest.raises(InputError, match="it is a folder"):
        writable_file(tmp_path)


def test_checking_a_file_creates_only_its_folder(tmp_path):
    writable_file(tmp_path / "new" / "episode.npz")
    assert list((tmp_path / "new").iterdir()) == []


def test_a_tilde_is_the_home_folder_as_it_is_for_reading(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert writable_folder("~/a") == tmp_path / "home" / "a"
    assert writable_file("~/a/b.txt") == tmp_path / "home" / "a" / "b.txt"
    write_text("~/a/b.txt", "text")
    assert (tmp_path / "home" / "a" / "b.txt").read_text() == "text"
    assert not (tmp_path / "~").exists()
