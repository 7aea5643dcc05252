import base64
import os
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import h5py
import pandas as pd
import pytest

import fracpipe
from fracpipe.krylov.poles import POLE_RULES
from fracpipe.plots.palette import method_style
from fracpipe.study.config.loading import load_study
from fracpipe.study.config.plan import RunPlan
from fracpipe.study.report import selection
from fracpipe.study.report.page import write_report
from fracpipe.study.stages.point_source import diffuse_from_one_node
from fracpipe.study.storage.comparison_store import write_point_source
from fracpipe.study.storage.layout import Layout

STORED = Path(__file__).parents[1] / "format-1" / "results"
AWKWARD = r"<b>$\wheel{$ & co"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.rows, self.text, self._in_cell = [], [], "", False
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())
        self.images = [attributes["src"] for tag, attributes in self.tags if tag == "img"]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        if tag == "td":
            self._in_cell = True
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell &= tag != "td"

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    layout = Layout(shutil.copytree(STORED, tmp_path_factory.mktemp("report") / "results"))
    study = load_study(layout.config)
    graph = fracpipe.load_results(layout.root).component(AWKWARD)
    picture = diffuse_from_one_node(graph, RunPlan.of(study, study.graphs[0]))
    write_point_source(layout.graph(AWKWARD).point_source, picture)
    write_report(layout)
    return layout


@pytest.fixture
def layout(drawn, tmp_path):
    return Layout(shutil.copytree(drawn.root, tmp_path / "results"))


def edit_summary(layout, change):
    change(pd.read_csv(layout.summary, keep_default_na=False)).to_csv(layout.summary, index=False)


def stamps(layout):
    return {path.name: path.stat().st_mtime_ns for path in layout.figures.glob("*.p??")}


def test_the_page_embeds_every_figure_and_refers_to_nothing_outside(drawn):
    page = Page(drawn.report)
    embedded = {base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in page.images}
    for_a_paper = set(drawn.figures.glob("*.steps.png"))
    assert embedded == {path.read_bytes() for path in set(drawn.figures.glob("*.png")) - for_a_paper}
    assert (len(embedded), len(for_a_paper), len(list(drawn.figures.glob("*.pdf")))) == (5, 2, 7)
    anchors = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    assert {attributes["href"] for _, attributes in page.tags if "href" in attributes} <= anchors


def test_the_table_of_graphs_shows_the_name_as_text_and_the_eigenvalues_of_a_wheel(drawn):
    # A hub joined to a ring of 11: the eigenvalues are 3 - 2 cos(2 pi / 11) at the least, and 12 at the most.
    assert [AWKWARD, "12", "12", "44", "0", "1.317e+00", "1.200e+01"] in [
        row[:7] for row in Page(drawn.report).rows
    ]


def test_the_winner_of_a_case_is_the_one_that_the_summary_gives(layout):
    def change(runs):
        good, winner = runs.status != "failed", runs.method == "eds-cauchy"
        return runs.assign(
            status=runs.status.mask(good, "converged"),
            steps_to_tolerance=winner.map({True: 3, False: 9}).where(good),
            seconds=winner.map({True: 2.0, False: 1.0}).where(good),
        )

    edit_summary(layout, change)
    write_report(layout)
    page = Page(layout.report)
    assert [AWKWARD, "0.5", "1", "9 1 s", "3 2 s"] in page.rows
    assert re.findall("<mark>(.*?)</mark>", layout.report.read_text(encoding="utf-8")) == ["1 s", "3"] * 2
    assert "Most often the fewest steps: eds-cauchy, in 2 of 4 cases" in page.text


def test_times_that_differ_by_noise_crown_no_method(layout):
    edit_summary(layout, lambda runs: runs.assign(seconds=(runs.method == "polynomial") * 0.003 + 0.001))
    write_report(layout)
    assert "Most often the least time: no method stands out" in Page(layout.report).text


def test_failed_runs_are_shown_with_their_reason(drawn):
    summary = fracpipe.load_results(drawn.root).summary
    (reason,) = set(summary.reason[summary.status == "failed"])
    assert ["NA", "8", reason] in [[*row[:2], row[-1]] for row in Page(drawn.report).rows if row]


def test_a_study_in_which_everything_failed_has_a_report_and_no_stale_figures(layout):
    edit_summary(layout, lambda runs: runs.assign(status="failed", reason="<script>", steps_to_tolerance=""))
    layout.graphs.write_text(layout.graphs.read_text().splitlines()[0])
    (layout.figures / "mine.png").write_text("the user's own")
    write_report(layout)
    page = Page(layout.report)
    assert "0 converged, 0 did not converge and 16 failed" in page.text
    assert "<script>" in page.text
    assert "Most often" not in page.text
    assert stamps(layout).keys() == {
        "overview.png",
        "overview.pdf",
        "performance-profile.png",
        "performance-profile.pdf",
        "mine.png",
    }


def test_a_reference_that_misses_the_tolerance_is_pointed_out(layout):
    assert "is in doubt" not in Page(layout.report).text
    edit_summary(layout, lambda runs: runs.assign(reference_error=1e-7))
    write_report(layout)
    assert "In 2 cases the reference's own estimated error is above" in Page(layout.report).text


def test_only_the_figure_whose_numbers_changed_is_drawn_again(layout):
    before = stamps(layout)
    changed = next(layout.graph(AWKWARD).iterates.glob("alpha1_*"))
    status = changed.stat()
    with h5py.File(changed, "r+") as file:
        file["implicit/error"][...] *= 2
    os.utime(changed, ns=(status.st_atime_ns, status.st_mtime_ns))
    next(layout.graph(AWKWARD).iterates.glob("alpha0.5_*")).touch()
    write_report(layout)
    redrawn = {name for name, stamp in stamps(layout).items() if stamp != before[name]}
    suffixes = "png", "pdf", "steps.png", "steps.pdf"
    assert redrawn == {f"{layout.graph(AWKWARD).name}_alpha1_t1.{suffix}" for suffix in suffixes}


def test_a_figure_that_cannot_be_drawn_is_explained_and_the_others_stay(layout):
    next(layout.graph(AWKWARD).iterates.glob("alpha1_*")).write_text("damaged")
    write_report(layout)
    page = Page(layout.report)
    assert len(page.images) == 4
    assert "could not be drawn: iterates/" in page.text


def test_results_that_store_no_picture_get_a_report_without_it(layout):
    layout.graph(AWKWARD).point_source.unlink()
    write_report(layout)
    page = Page(layout.report)
    assert len(page.images) == 4
    assert "could not be drawn" not in page.text


def test_a_large_study_is_drawn_in_part_and_says_so(layout, monkeypatch):
    monkeypatch.setattr(selection, "MOST_CASES_ALL_DRAWN", 1)
    monkeypatch.setattr(selection, "SAMPLE_SIZE", 1)
    write_report(layout)
    page = Page(layout.report)
    assert len(page.images) == 4
    assert "drawn only in part: here, 1 case" in page.text


def test_a_new_pole_rule_gets_its_own_colour_and_its_docstring_on_the_page(layout, monkeypatch):
    def newest(setting):
        """Poles by a new rule.

        Details for the maintainer.
        """

    for name in ("newer", "newest"):
        monkeypatch.setitem(POLE_RULES, name, newest)
    edit_summary(layout, lambda runs: runs.replace({"method": {"polynomial": "newest"}}))
    write_report(layout)
    assert ["newest", "Poles by a new rule."] in [row[:2] for row in Page(layout.report).rows]
    assert method_style("newest")["color"] in layout.report.read_text(encoding="utf-8")
    assert len({method_style(method)["color"] for method in [*POLE_RULES, "auto"]}) == len(POLE_RULES) + 1
