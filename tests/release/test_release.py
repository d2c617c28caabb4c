"""Programs and files from each release keep working. record.py made the expected values."""

import json
import math
from ast import literal_eval
from pathlib import Path

import pytest

import agents

HERE = Path(__file__).parent
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(HERE)
    import figures
    import interface
    import stored

EXPECTED = {
    release: {p.stem: json.loads(p.read_text()) for p in HERE.glob(f"{release}/expected/*.json")}
    for release in figures.CASES
}
ONRAMP_AGENTS = ("idm", "gap_seeker", "clairvoyant", "ppo_onramp", "ppo_onramp_fleet")
ROADS = dict.fromkeys(ONRAMP_AGENTS, "onramp")
ROADS |= {"ppo_freeway": "freeway", "ppo_freeway_fleet": "freeway_mixed"}
# Defaults that gave a wrong result. With recovery=1 a fast violation ran ten times too deep.
CORRECTED = {"merge_env.control:Barrier": {"recovery": "'auto'"}}
# The bound on a rate of 0 counted all 12 episodes, of which only 6 were on the ramp.
for metric, estimate in EXPECTED["0.1.0"]["figures"]["comparison"]["ramp"].items():
    if metric.endswith("_rate") and estimate[0] == 0:
        estimate[1] = 1 - 0.025 ** (1 / 6)
# SUMO's drivers dawdled, which counted as their effort, and helped only each other to merge.
# So these two figures are those of 0.3.0, which corrected that.
for earlier in ("0.1.0", "0.2.0"):
    human = EXPECTED["0.3.0"]["figures"].pop(f"agent, human of {earlier}")
    for metric in ("objective", "travel_time"):
        EXPECTED[earlier]["figures"]["agent, human"][metric] = human[metric]


def each(part, cases=None):
    """A case that needs a looser tolerance than the core's may round as the processor does."""

    def marks(release, name):
        return [pytest.mark.blas] if cases and cases[release][name][1] > figures.EXACT else []

    names = [(release, name) for release in EXPECTED for name in EXPECTED[release][part]]
    marked = [pytest.param(*pair, marks=marks(*pair)) for pair in names]
    return pytest.mark.parametrize(("release", "name"), marked)


def differences(old, new, tolerance, where=""):
    """Where `new` departs from `old`. A dict may gain keys; infos list theirs, so they may not."""
    new = new.tolist() if hasattr(new, "tolist") else new
    if isinstance(old, dict):
        for key in old:
            yield from differences(old[key], new.get(key, "missing"), tolerance, f"{where}/{key}")
    elif isinstance(old, list) and isinstance(new, list | tuple) and len(old) == len(new):
        for k, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, tolerance, f"{where}/{k}")
    elif isinstance(old, float) and isinstance(new, int | float):
        close = math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance)
        if not (close or (math.isnan(old) and math.isnan(new))):
            yield f"{where} was {old} and is {new}"
    elif old != new:
        yield f"{where} was {old!r} and is {new!r}"


def broken_calls(old, new):
    """The parameters for which a call that fitted the old signature would fail or differ."""
    kinds = {name: kind for name, kind, _ in new}
    defaults = {name: default for name, _, default in new}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            kept = kind in kinds.values()
        else:
            placed = [entry[:2] for entry in new[place : place + 1]] == [[name, kind]]
            kept = name in kinds and default in ("required", defaults[name])
            kept &= placed or kind == "KEYWORD_ONLY"
        if not kept:
            yield name
    for name in kinds.keys() - {name for name, _, _ in old}:
        if defaults[name] == "required" and not kinds[name].startswith("VAR_"):
            yield name


@each("figures", figures.CASES)
def test_the_figures_are_the_same(release, name):
    case, tolerance = figures.CASES[release][name]
    assert list(differences(EXPECTED[release]["figures"][name], case(), tolerance)) == []


@pytest.mark.filterwarnings("ignore:Each checkpoint starts new trips")
@pytest.mark.filterwarnings("ignore:The policy was trained for", "ignore:At the speed limit")
@each("stored", stored.CASES)
def test_stored_files_give_the_same(release, name, tmp_path, monkeypatch):
    stored.copy_files(release, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    case, tolerance = stored.CASES[release][name]
    assert list(differences(EXPECTED[release]["stored"][name], case(), tolerance)) == []


@pytest.mark.parametrize("release", EXPECTED)
def test_every_public_name_is_there_and_takes_the_same_calls(release):
    broken = {}
    for path, old in EXPECTED[release]["names"].items():
        new = interface.parameters(interface.resolve(path))
        corrected = CORRECTED.get(path, {})
        old = [[name, kind, corrected.get(name, default)] for name, kind, default in old or ()]
        if old and (names := list(broken_calls(old, new or []))):
            broken[path] = names
    assert broken == {}


@each("agents")
def test_every_agent_takes_its_options(release, name):
    options = EXPECTED[release]["agents"][name]
    old = {key: literal_eval(value) for key, _, value in options if key not in ("self", "scenario")}
    assert name in agents.names()
    assert agents.make(name, ROADS.get(name, "default"), **old)


@each("flags")
def test_every_flag_is_there(release, name):
    assert set(EXPECTED[release]["flags"][name]) <= set(interface.flags(name))
