import base64
import contextlib
import csv
import io
import shutil
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from merge_env import Scenario
from train.benchmark import plots
from train.benchmark.measure import measure
from train.benchmark.request import Request
from train.benchmark.traces import trade_off
from train.cli import main
from train.film.driving import drive
from train.learning.run_folder import learning_curve
from train.policies import PolicySpec

RUN = Path(__file__).parents[2] / "release" / "0.1.0" / "stored" / "sweep" / "jobs"
RUN /= "ppo-replay-alpha0.25-guaranteed-seed1-dcde717c"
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
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="module")
def page(out):
    sources = ["oc", "full_throttle", "constrained_oc"]
    specs = [f"{label}={source}" for label, source in zip(LABELS, sources, strict=True)]
    flags = ["--episodes", "4", "--report-alphas", "0.1,0.6", "--out", str(out)]
    with contextlib.redirect_stderr(io.StringIO()) as notes:
        assert main(["benchmark", *specs, *flags]) == 0
    assert notes.getvalue().count("font lacks some characters") == 1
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
    assert {"Speed", "Applied control", "Margin to the leader"} <= signals


def test_a_whole_trip_simulator_is_named_as_left_out_of_the_traces(page):
    assert LABELS[2] not in page.figure_texts()[1]
    assert any(f"they give no steps: {LABELS[2]}" in text for text in page.texts)


def test_the_markdown_has_the_pages_tables_and_each_figure_is_a_pdf(page, out):
    markdown = Page(MarkdownIt().enable("table").render((out / "benchmark.md").read_text("utf-8")))
    figures = [text for text in page.texts if "±" in text]
    assert [text for text in markdown.texts if "±" in text] == figures != []
    assert set(LABELS) <= set(markdown.texts)
    assert (out / "benchmark.tex").read_text("utf-8").count(r"$\pm$") == len(figures)
    pdfs = [path.read_bytes() for path in out.glob("*.pdf")]
    assert [(pdf[:4], b"/Type3" in pdf) for pdf in pdfs] == [(b"%PDF", False)] * 3


@pytest.mark.parametrize("episodes", [1, 250])
def test_the_overview_draws_paired_intervals_and_states_its_episodes(episodes):
    request = Request(policies=(PolicySpec("oc", "oc"),), scenario=Scenario(), episodes=episodes)
    ocbf, oc = rows = measure(request)
    curves = [trade_off(request, row, []) for row in rows]
    left, right = plots.overview(plots.make_series(rows), curves, request).axes
    drawn = [line.get_xdata() for line in left.lines if set(line.get_ydata()) == {1}]
    change = 100 * (oc.result.objective.mean / ocbf.result.objective.mean - 1)
    assert drawn[0] == pytest.approx([change])
    assert len(drawn) == 1 + (episodes > 1)
    if episodes > 1:
        assert drawn[1] == pytest.approx([100 * oc.change.low, 100 * oc.change.high])
        assert left.texts[-1].get_text().startswith("250 ego episodes")
        assert "first 200" in right.texts[-1].get_text()


def test_the_overview_says_when_it_leaves_rows_out():
    specs = tuple(PolicySpec(f"run {k}", "oc") for k in range(11))
    request = Request(policies=specs, scenario=Scenario(), episodes=2)
    series = plots.make_series(measure(request))
    curves = [trade_off(request, one.row, []) for one in series]
    assert "8 of the 12" in plots.overview(series, curves, request, 12).get_supxlabel()


@pytest.mark.parametrize(("share", "dashes"), [({"main_rate": 0}, "--"), ({"ramp_rate": 0}, "-")])
def test_the_legend_shows_the_followed_vehicle_as_the_plot_does(share, dashes):
    scenario = Scenario(length=100, **share)
    trip = list(drive("", "ocbf", 0, scenario).snapshots)
    figure = plots.time_space([plots.Series("a", "red", None)], [trip], scenario)
    (key,) = (line for line in figure.legends[0].get_lines() if line.get_linewidth() > 2)
    (line,) = (line for line in figure.axes[0].lines if line.get_linewidth() > 2)
    assert key.get_linestyle() == line.get_linestyle() == dashes
    assert key.get_color() == line.get_color()


@pytest.mark.filterwarnings("ignore:The policy was trained")
def test_a_run_folder_gets_its_learning_curve_which_the_next_benchmark_clears(tmp_path):
    flags = ["--episodes", "2", "--report-alphas", "0.25", "--out", str(tmp_path)]
    assert main(["benchmark", f"_mine={RUN}", *flags]) == 0
    learning = Page((tmp_path / "report.html").read_text("utf-8")).figure_texts()[1]
    assert {"_mine", "OCBF", "checkpoint kept", "Violations in training"} <= set(learning)
    assert (tmp_path / "benchmark-learning.pdf").exists()
    assert main(["benchmark", "oc", "--no-report", *flags]) == 0
    assert not list(tmp_path.glob("*.pdf"))


def test_a_learning_curve_belongs_to_its_run_alone_and_a_damaged_one_is_left_out(tmp_path):
    run = shutil.copytree(RUN, tmp_path / "run")
    with (run / "curves.csv").open() as file:
        objectives = [float(point["objective"]) for point in csv.DictReader(file)]
    for source in (run, run / "policy.npz"):
        assert learning_curve(PolicySpec("a", str(source))).objectives == objectives
    assert learning_curve(PolicySpec("a", str(run / "other.npz"))) is None
    (run / "curves.csv").write_text("steps;objective\n1;2,5\n")
    with pytest.warns(UserWarning, match=r"no learning curve of a.*curves\.csv"):
        assert learning_curve(PolicySpec("a", str(run))) is None
