import sys

import numpy as np
import pytest

import agents
import train
from merge_env import OBSERVATION_COLUMNS, InputError, Scenario
from train.user_code import load_user_policy

BATCH = np.zeros((3, len(OBSERVATION_COLUMNS)), np.float32)


def load(folder, code, siblings=None, name="policy", file="mine.py"):
    for path, text in {file: code, **(siblings or {})}.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text)
    return load_user_policy(folder / file, name)


@pytest.mark.parametrize("package", [{"agents/__init__.py": ""}, {}])
def test_the_users_own_train_and_agents_win_and_ours_survive(tmp_path, package):
    code = """
from train import BIAS
def policy(observations):
    from agents.net import GAIN
    return observations[:, 0] + BIAS + GAIN
"""
    siblings = {"train.py": "BIAS = 0.5", "agents/net.py": "GAIN = 0.25"} | package
    policy = load(tmp_path, code, siblings)
    assert policy(BATCH).tolist() == [[0.75]] * 3
    assert (sys.modules["train"], sys.modules["agents"]) == (train, agents)
    assert "agents.net" not in sys.modules
    assert str(tmp_path) not in sys.path


def test_the_policy_may_live_in_a_file_called_train(tmp_path):
    assert load(tmp_path, "policy = lambda o: o[:, 0] + 1", file="train.py")(BATCH[0]) == 1


def test_a_folder_of_checkpoints_called_agents_does_not_hide_ours(tmp_path):
    code = "import agents\npolicy = agents.make('full_throttle')"
    assert load(tmp_path, code, {"agents/best.zip": ""})(BATCH[0]) == 1


def test_two_folders_keep_their_own_modules_of_one_name(tmp_path):
    code = "def policy(o):\n    import helpers\n    return o[:, 0] + helpers.U"
    policies = [load(tmp_path / str(u), code, {"helpers.py": f"U = {u}"}) for u in (0.5, -1)]
    assert [policy(BATCH[0]).item() for policy in policies * 2] == [0.5, -1, 0.5, -1]


def test_a_class_is_built_and_learns_the_scenario(tmp_path):
    code = """
from merge_env.policy import Policy
class Mine(Policy):
    def act(self, observations):
        return observations[:, 0] + self.scenario.alpha
"""
    assert load(tmp_path, code, name="Mine").for_scenario(Scenario(alpha=0.5))(BATCH[0]) == 0.5


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("\ndef policy(:", r"mine.py, line 2: SyntaxError"),
        ("import absent_module", r"mine.py, line 1: ModuleNotFoundError"),
        ("from helpers import policy", r"helpers.py, line 2: ZeroDivisionError"),
        ("import sys\nsys.exit()", r"mine.py, line 2: the code exits"),
        ("def polcy(o): ...", r"mine.py: Unknown name 'policy'. Did you mean 'polcy'"),
        ("policy = 3", r"mine.py: A policy must be callable"),
        ("policy = lambda o: 0.0", r"mine.py: Expected an action of shape \(3, 1\)"),
    ],
)
def test_a_fault_in_the_users_code_names_its_file_and_line(tmp_path, code, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, code, {"helpers.py": "def policy(o):\n    return 1 / 0"})(BATCH)
