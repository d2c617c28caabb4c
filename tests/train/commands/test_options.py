import re
from typing import get_args

import pytest

from merge_env import InputError, Scenario
from merge_env.hooks.names import BUILT_IN, find_hook
from merge_env.scenario import PRESETS
from merge_env.scenario.assignments import parse_assignments
from train.commands.options import ScenarioOption, read_list, read_modes, read_settings


def test_flags_and_assignments_override_the_preset():
    assignments = ["entry_speed=12,14", "ramp-rate = 1e2", "noise=worst_case", "recovery=None"]
    scenario, options = read_settings("heavy", None, 0.4, assignments, "none")
    assert scenario == Scenario(
        main_rate=800, ramp_rate=100, alpha=0.4, entry_speed=(12, 14), noise="worst_case"
    )
    assert options == {"mode": None, "recovery": None}


def test_the_default_mode_yields_to_an_assignment():
    assert read_settings(assignments=["mode=paper"])[1] == {"mode": "paper"}
    assert read_settings()[1] == {"mode": "guaranteed"}


@pytest.mark.parametrize(
    ("assignments", "cause"),
    [
        (["lenght=300"], "'lenght'. Did you mean 'length'"),
        (["length"], "Expected NAME=VALUE"),
        (["length=nan"], "length must be a finite number"),
        (["dt=0,1"], "dt must be a finite number"),
        (["dt=0.1", "dt=0.2"], "dt is set twice"),
        (["alpha=0.1"], "given twice"),
        (["solver=cvxpy"], "are for Python"),
    ],
)
def test_a_bad_assignment_names_its_cause(assignments, cause):
    with pytest.raises(InputError, match=cause):
        read_settings(alpha=0.3, assignments=assignments)


def test_modes_may_be_listed_repeated_or_all():
    assert read_modes(["paper, none", "all"]) == ["paper", None, "guaranteed", "robust"]


def test_a_file_with_a_comma_in_its_name_is_one_item(tmp_path):
    file = tmp_path / "a,b.toml"
    file.touch()
    assert read_list([str(file), "light,heavy"]) == [str(file), "light", "heavy"]


def test_the_help_names_every_preset():
    assert set(PRESETS) <= set(re.findall(r"\w+", get_args(ScenarioOption)[1].help))


@pytest.mark.parametrize(
    ("text", "value"), [("1e3", 1000), ("inf", float("inf")), ("False", False), ("none", None)]
)
def test_a_hooks_option_reads_as_any_other_setting(monkeypatch, text, value):
    monkeypatch.setitem(BUILT_IN["reward"], "echo", f"{__name__}:echo")
    assert find_hook("reward", f"echo:x={text}") == parse_assignments([f"x={text}"])["x"] == value


def echo(x):
    return x
