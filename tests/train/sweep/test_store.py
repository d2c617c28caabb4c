import pytest

from merge_env import InputError
from train.sweep.isolation import Outcome
from train.sweep.store import Store


def test_a_job_that_finishes_at_last_replaces_its_log_with_its_files(tmp_path):
    store = Store(tmp_path)
    store.save("job", Outcome({}, "the log", "it failed"))
    assert store.log("job").read_text() == "the log"
    store.save("job", Outcome({"curves/a.csv": b"1"}))
    assert [path.name for path in store.jobs.iterdir()] == ["job"]
    assert (store.jobs / "job" / "curves" / "a.csv").read_bytes() == b"1"


def test_a_job_that_cannot_be_saved_whole_leaves_nothing(tmp_path):
    store = Store(tmp_path)
    with pytest.raises(InputError, match="outside its job"):
        store.save("job", Outcome({"policy.npz": b"1", "../../other": b"2"}))
    assert list(store.jobs.iterdir()) == []
