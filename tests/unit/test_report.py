import base64
import re
import tracemalloc
from html import unescape
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from support.cli import cli
from support.runs import AWKWARD_NAMES, awkward_grid, record
from support.scenarios import embedded, paper_grid

import droopnet
from droopnet._results.report.figure import BUCKETS
from droopnet._results.report.thinning import Peaks


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def figure_texts(self, index=0):
        return svg_texts(base64.b64decode(self.links[index].removeprefix("data:image/svg+xml;base64,")))


def svg_texts(svg):
    return {"".join(text.itertext()).strip() for text in ElementTree.fromstring(svg).findall(".//{*}text")}


@pytest.fixture(scope="module")
def drift(tmp_path_factory):
    return embedded("clock-drift", {"duration": 2}, out=tmp_path_factory.mktemp("drift"))


def test_a_run_leaves_one_page_that_leads_with_the_verdict(drift):
    page = Page(drift.folder / "report.html")
    parts = [drift.summary["verdict"], "Converters at the end", "Plots", "cut_sync", "Settings"]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert len(page.links) == 1 and not page.tags & {"script", "link"}
    labels = {
        "Power (W)",
        "Frequency error (µHz)",
        "Angle (mrad)",
        "Clock error (µs)",
        "▾cut_sync",
        "c1",
        "c2",
    }
    assert labels <= page.figure_texts()


def test_users_text_stays_text_on_the_page_and_in_the_plots():
    trip = {"at": 0.01, "do": "trip", "converter": AWKWARD_NAMES[1]}
    scenario = awkward_grid(model="emt", duration=0.04, events=[trip])
    result = embedded(scenario, {"record.waveforms": [{"from": 0, "to": 0.02}]}, out="run")
    page = Page("run/report.html")
    assert not page.tags & {"script", "b"} and all(link.startswith("data:") for link in page.links)
    assert all(text in page.text for text in (scenario["name"], scenario["description"], *AWKWARD_NAMES))
    assert {*AWKWARD_NAMES, f"▾trip {AWKWARD_NAMES[1]}", "Voltage (V)"} <= page.figure_texts()
    assert "Current a (A)" in page.figure_texts(1)
    fragment = result._repr_html_()
    assert not re.search("<script|<b>|<style", fragment) and result.summary["verdict"] in unescape(fragment)


@given(st.integers(0, 2**32), st.integers(1, 400), st.integers(1, 20), st.integers(1, 9))
def test_thinning_keeps_each_buckets_peaks_however_the_chunks_fall(seed, rows, buckets, chunks):
    t, values = np.arange(rows) + 0.01, np.random.default_rng(seed).normal(size=(rows, 2))
    peaks = Peaks(0, rows, buckets, 2)
    for part in np.array_split(np.arange(rows), chunks):
        peaks.add(t[part], values[part])
    expected = {0, rows - 1}
    for bucket in np.unique(of_row := t * buckets // rows):
        inside = np.flatnonzero(of_row == bucket)
        expected |= {inside[values[inside, 1].argmin()], inside[values[inside, 1].argmax()]}
    np.testing.assert_array_equal(peaks.line(1), (t[sorted(expected)], values[sorted(expected), 1]))


def test_a_long_run_is_plotted_with_its_spike_and_without_loading_it(drift):
    fault = {"at": 7.3, "do": "fault", "bus": "pcc", "r": 1, "duration": 1e-3}
    run = record("run", paper_grid(40, duration=16, events=[fault]))
    drift.plot("p")  # loads the modules
    tracemalloc.start()
    figure = droopnet.load("run").plot("p", converters=["c7"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    drawn = figure.axes[0].lines[0].get_ydata()
    assert drawn.max() == run["c7.p"].max() > 2 * run["c7.p"][0] and len(drawn) <= 2 * BUCKETS + 2
    assert peak < run.across("p").nbytes / 2


def test_rounding_noise_is_not_magnified():
    result = embedded(paper_grid(duration=0.2))
    for axes in result.plot("p", "q", "f", "angle", "v", "clock_error").axes:
        assert np.ptp(axes.lines[0].get_ydata()) < 1e-4 * np.ptp(axes.get_ylim())


def test_a_large_grid_is_a_band_with_its_outliers():
    overrides = {"duration": 0.5, "sync.type": "none", "converters.c123.clock.skew_ppm": 500}
    result = embedded("lab", overrides, converters=150, out="run")
    page = Page("run/report.html")
    assert {"c123", "all 150"} <= page.figure_texts() and page.text.count("15 kVA") == 16
    [axes] = result.plot("p").axes
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (result.across("p").min(), result.across("p").max())
    assert len(axes.lines) < 10


def test_waveform_windows_are_not_joined():
    windows = [{"from": 0, "to": 0.01}, {"from": 0.03, "to": 0.04}]
    result = embedded(paper_grid(1, model="emt", duration=0.04, record={"waveforms": windows}))
    t = result.plot("va").axes[0].lines[0].get_xdata()
    assert np.isnan(t).sum() == 1 and np.nanmax(np.diff(t)) < 1e-4


def test_an_overlay_names_the_runs_and_what_differs(drift):
    record("soft", "clock-drift", {"duration": 2, "converters.c2.control.gamma": 500})
    assert cli("report", drift.folder, "soft").status == 0
    page = Page("comparison.html")
    assert {drift.folder.name, "soft", "c1"} <= page.figure_texts()
    assert re.search(r"converters\.c2\.control\.gamma\s*50000\s*500\s", page.text)
    assert "converters.c1.control.gamma" not in page.text
    again = cli("report", drift.folder, "soft")
    assert again.status == 2 and "--force" in again.err


def test_figures_for_a_paper(drift):
    choice = ["--plot", "P,v", "--converter", "c2", "--from", 1.5, "--size", "3.5x3"]
    for name in ("a.svg", "a.png", "a.pdf"):
        assert cli("report", drift.folder, "--out", name, *choice).status == 0
    texts = svg_texts(Path("a.svg").read_bytes())
    assert {"Power (W)", "Voltage (V)", "c2"} <= texts and not texts & {"c1", "▾cut_sync", "1.0"}
    assert imread("a.png").shape[:2] == (900, 1050)
    assert b"/MediaBox [ 0 0 252 216 ]" in Path("a.pdf").read_bytes()
    assert matplotlib.rcParams["svg.hashsalt"] is None


def test_a_plot_shows_itself_in_a_notebook(drift):
    figure = drift.plot("f", converters=["c1"], span=(1.5, None))
    t, values = figure.axes[0].lines[0].get_data()
    np.testing.assert_array_equal(values, drift["c1.f"][np.isin(drift["t"], t)] - 50)
    assert (t[0], t[-1]) == (1.5, 2) and figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--plot", "angel"], "did you mean 'angle'"),
        (["--plot", "va"], "has no waveforms"),
        (["--converter", "C1"], "did you mean 'c1'"),
        (["--from", 5], "the samples go from 0 to 2 s"),
        (["--from", 1, "--to", 0.5], "nothing to plot"),
        (["--to", "nan"], "expected seconds"),
        (["--out", "a.docx"], "follows the extension"),
        (["--size", "3x3"], "is for a saved figure"),
        (["--size", "900x3", "--out", "a.png"], "expected inches"),
    ],
)
def test_a_wrong_choice_is_explained_and_changes_nothing(drift, arguments, message):
    before = (drift.folder / "report.html").read_bytes()
    outcome = cli("report", drift.folder, *arguments)
    assert outcome.status == 2 and message in outcome.err
    assert (drift.folder / "report.html").read_bytes() == before and not list(Path().iterdir())
