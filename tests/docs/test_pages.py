"""The manual is whole, and its links also lead somewhere when it is read in the repository."""

import ast
import re
from pathlib import Path

import gymnasium as gym
import pytest

import agents
import merge_env
from merge_env.batch.holding import PLAIN_TERMS
from merge_env.scenario import FIELDS, make_scenario
from merge_env.scenario.env_ids import COST_LIMIT
from merge_env.scenario.presets import PRESETS
from merge_env.scenario.settings import FILTER_OPTIONS
from merge_env.sim.world import compile_world

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def test_links_lead_to_files_and_headings():
    def is_dead(page, target, anchor):
        linked = page.parent / target if target else page
        if not (anchor and linked.exists()):
            return not linked.exists()
        headings = re.findall(r"^#+ (.+)$", prose(linked), re.MULTILINE)
        return anchor not in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]

    link = re.compile(r"\]\((?!http)([^)#]*)#?([^)]*)\)")
    links = [(page, *found) for page in PAGES for found in link.findall(prose(page))]
    assert links
    assert [(page.name, *rest) for page, *rest in links if is_dead(page, *rest)] == []


def test_the_pages_that_the_source_names_exist():
    folders = ("merge_env", "agents", "train", "benchmarks", "examples")
    text = "".join(f.read_text("utf-8") for name in folders for f in (ROOT / name).rglob("*.py"))
    named = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_manual_names_every_field_option_preset_and_agent():
    words = set(re.findall(r"\w+", " ".join(page.read_text("utf-8") for page in PAGES)))
    assert {*FIELDS, *FILTER_OPTIONS, *PRESETS, *agents.names()} - words == set()


@pytest.mark.parametrize("env_id", ["SafeMerge-v1", "SafeFreewayMerge-v1"])
def test_the_reference_names_every_column_and_info_key(env_id):
    text = " ".join(prose(page) for page in PAGES if page.parent.name == "reference")
    env = gym.make(env_id).unwrapped
    names = {*env.observation_columns, *env.reset(seed=0)[1]}
    for preset in ("imperfect", "freeway_imperfect"):
        names |= {*compile_world(make_scenario(preset)).columns}
    others = r"^(leader|old_leader|follower|predecessor|(left_|right_)?(ahead|behind)_\d)_"
    assert {name for name in names if f"{re.sub(others, '', name)}`" not in text} == set()


def test_the_freeways_page_has_the_defaults_of_both_versions():
    page = prose(ROOT / "docs" / "reference" / "freeway.md")
    old, new = (gym.spec(f"SafeFreewayMerge-v{k}").kwargs for k in (0, 1))
    usual = PLAIN_TERMS | {"gate": make_scenario("freeway").gate, "observation": "full"}
    rows = re.findall(r"^\| `(\w+)` \| `?(\S+?)`? \| `(\S+)` \|", page, re.MULTILINE)
    listed = {name: tuple(map(ast.literal_eval, values)) for name, *values in rows}
    assert listed == {name: (new[name], usual[name]) for name in new.keys() - old.keys()}
    assert f"`env.unwrapped.cost_limit`, which is {COST_LIMIT:g}." in page


def test_the_sidebar_is_short_and_has_every_page_for_users():
    index = ROOT / "docs" / "index.md"
    listed = re.findall(r"^[a-z][\w/-]+$", index.read_text("utf-8"), re.MULTILINE)
    pages = {page.relative_to(index.parent).with_suffix("").as_posix() for page in PAGES[2:]}
    assert pages - set(listed) == {"index", "changelog", "explanation/architecture"}
    assert len(listed) < 40  # the title is a link too


def test_no_example_uses_an_earlier_env_or_suite():
    past = re.compile(r"(Merge|OnRamp)-v0|onramp|merge-v[12]")
    pages = [page for page in PAGES if page.name != "appendix.md"]
    code = [block for page in pages for block in FENCE.findall(page.read_text("utf-8"))]
    assert [block for block in code if past.search(block)] == []


def test_the_changelog_and_the_citation_have_this_version():
    assert f"\n## {merge_env.__version__}\n" in prose(ROOT / "CHANGELOG.md")
    assert f"\nversion: {merge_env.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
