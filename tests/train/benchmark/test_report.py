import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from train.cli import main

LABELS = ["<b>x</b>", "=1+1", r"_$\bad$ 合流"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())

    def figure_texts(self):
        drawings = (base64.b64decode(address.partition(",")[2]) for address in self.addresses)
        return [[*ElementTree.fromstring(svg).itertext()] for svg in drawings]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    sources = ["oc", "full_throttle", "constrained_oc"]
    specs = [f"{label}={source}" for label, source in zip(LABELS, sources, strict=True)]
    flags = ["--episodes", "4", "--report-alphas", "0.1,0.6", "--out", str(out)]
    assert main(["benchmark", *specs, *flags]) == 0
    assert (out / "benchmark.png").read_bytes().startswith(b"\x89PNG")
    return Page((out / "report.html").read_text("utf-8"))


def test_the_page_needs_no_other_file_and_no_script(page):
    assert [address[:19] for address in page.addresses] == ["data:image/svg+xml;"] * 3
    assert "script" not in page.tags


def test_labels_stay_text_in_the_tables_and_the_figures(page):
    assert "b" not in page.tags
    assert set(LABELS) <= set(page.texts)
    assert set(LABELS) <= set(page.figure_texts()[0])


def test_the_page_has_every_comparison_and_plot(page):
    assert {"Paired differences from OCBF", "gap closed", "infeasible"} <= set(page.texts)
    overview, time_space, signals = map(set, page.figure_texts())
    assert {"α = 0.1", "α = 0.25", "α = 0.6"} <= overview
    assert {"position (m)", "ocbf", *LABELS[:2]} <= time_space
    assert {"Speed", "Applied control", "Headway barrier, to the leader"} <= signals


def test_a_whole_trip_simulator_is_named_as_left_out_of_the_traces(page):
    assert LABELS[2] not in page.figure_texts()[1]
    assert any(f"they give no steps: {LABELS[2]}" in text for text in page.texts)
