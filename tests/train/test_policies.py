from pathlib import Path

import pytest

from merge_env import InputError, Scenario
from train.policies import PolicySpec


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs" / "alpha=0.4").mkdir(parents=True)
    (tmp_path / "mine.py").touch()


@pytest.mark.parametrize(
    ("text", "label", "source"),
    [
        ("ocbf", "ocbf", "ocbf"),
        ("ocbf:clf_weight=2", "ocbf:clf_weight=2", "ocbf:clf_weight=2"),
        ("<b>x</b>=oc:feedback=none", "<b>x</b>", "oc:feedback=none"),
        ("=1+1=random", "=1+1", "random"),
        ("oc=cbf", "oc", "cbf"),
        ("runs/alpha=0.4/", "runs/alpha=0.4", "runs/alpha=0.4/"),
        ("α=0.4=runs/alpha=0.4", "α=0.4", "runs/alpha=0.4"),
        ("v2: best=mine.py:act", "v2: best", "mine.py:act"),
        ("a=mine.py:act:wrapper=mine.py", "a", "mine.py:act:wrapper=mine.py"),
        ("two\nlines=cbf", "two lines", "cbf"),
    ],
)
def test_label_and_source_may_both_hold_an_equals_sign(text, label, source):
    assert PolicySpec.parse(text) == PolicySpec(label, source)


def test_options_reach_the_agent():
    spec = PolicySpec.parse("ocbf:sigma=6,16,speed_reference=none,clf_weight=2")
    agent = spec.load(Scenario(alpha=0.4))
    settings = agent.settings
    assert (settings.sigma, settings.speed_reference, settings.clf_weight) == ((6, 16), None, 2)
    assert agent.scenario.alpha == 0.4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ocfb", "'ocfb'. Did you mean 'ocbf'"),
        ("mine=ocfb:clf_weight=2", "'ocfb'. Did you mean 'ocbf'"),
        ("ocbf:clf_wieght=2", "Did you mean 'clf_weight'"),
        ("ppo-fleet", "Did you mean 'ppo_fleet'"),
        ("ppo,mine.py", "spaces between the policies"),
        ("ppo:width=2", "'width'. There are none"),
        ("ocbf:fast", "Expected NAME=VALUE"),
        ("runs/none", "no such file or folder"),
        ("other.py:policy", "no such file or folder"),
        (r"C:\nope\x.py:policy", "no such file or folder"),
        ("mine=d:/nope/model.zip", "no such file or folder"),
        ("gone.zip:wrapper=mine.py", "'gone.zip': there is no such file"),
        ("mine.py:wraper=mine.py", "Did you mean 'wrapper'"),
        ("ocbf:wrapper=gone.py:wrap", "the wrapper 'gone.py'"),
        ("ocbf:wrapper=wrap", "Expected wrapper=FILE.py:NAME"),
        ("ocbf:wrapper=mine.py", "Unknown name 'wrapper'"),
        ("ocbf:wrapper=mine.py,wrapper=mine.py", "given twice"),
        ("constrained_oc:wrapper=mine.py", "takes no wrapper"),
        ("mine.py:normalize=stats.pkl", "for a Stable-Baselines3 zip"),
        ("", "Unknown agent ''"),
    ],
)
def test_a_bad_spec_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        PolicySpec.parse(text).load(Scenario())


def test_a_folder_named_like_an_agent_is_not_passed_over_silently(tmp_path):
    (tmp_path / "cbf").mkdir()
    with pytest.warns(UserWarning, match=r"write \./cbf"):
        assert PolicySpec.parse("cbf").file is None
    assert PolicySpec.parse("./cbf").file.resolve() == tmp_path / "cbf"


@pytest.mark.parametrize(
    ("options", "observation", "normalize"),
    [
        ("action=meta,observation=kinematics:normalize=False", "kinematics:normalize=False", None),
        (
            "observation=kinematics:absolute=true,normalize=false",
            "kinematics:absolute=true,normalize=false",
            None,
        ),
        ("observation=kinematics,normalize=False", "kinematics", False),
        ("observation=kinematics:normalize=stats.pkl", "kinematics", "stats.pkl"),
        ("observation=grid:normalize=False", "grid", False),
        (
            "normalize=False,observation=kinematics:normalize=False",
            "kinematics:normalize=False",
            False,
        ),
    ],
)
@pytest.mark.parametrize("folder", [".", "runs"])
def test_an_option_goes_to_the_hook_that_takes_it(
    monkeypatch, options, observation, normalize, folder
):
    Path("m.zip").touch()
    monkeypatch.setattr("train.policies.load_policy", lambda _, normalize: [normalize])
    monkeypatch.setattr(
        "train.policies.with_hooks", lambda got, **hooks: (*got, hooks["observation"])
    )
    spec = PolicySpec.parse(f"m.zip:{options}").seen_from(Path(folder))
    assert spec.load(Scenario()) == (normalize, observation)
