"""A cohort as its users hold it: a stack, a list of regions, a table of subjects and one of measurements."""

import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.stats

import fracpipe
from fracpipe.study.archive.agreement import compare
from fracpipe.study.archive.verifying import verify_archive
from fracpipe.study.config.cohort import check_cohort, expand_stacks, groups_of
from fracpipe.study.config.model import Study
from tests import exact
from tests.study.harness import planned_jobs, run, run_here, write_study

REGIONS = ["'=2+2", "=seed", *(f"region {k}" for k in range(2, 40))]
GRAPHS = [f"scan/{k}" for k in range(1, 9)]
GROUPS, ALPHAS = ["control", "=<b>ill"] * 4, [0.85, 0.55, 0.8, 0.6, 0.9, 0.5, 0.82, 0.58]
STACK = np.stack([exact.random_graph(40, seed=k, directed=False).toarray() for k in range(8)], axis=2)
SETTINGS = {
    "graphs": [{"name": "scan", "path": "stack.mat", "part": "all", "nodes": "regions.txt"}],
    "subjects": {"file": "participants.tsv", "group": "diagnosis"},
    "start": {"node": "=seed"},
    "compare": False,
    "compute": {
        "fit": {"observed": "pet.csv"},
        "fit_sources": {"observed": "pet.csv"},
        "distance_from_limit": {},
    },
}


def measurements():
    rng, table = np.random.default_rng(0), {}
    for k, (graph, alpha) in enumerate(zip(GRAPHS, ALPHAS, strict=True)):
        spread = exact.dense(scipy.sparse.csr_array(STACK[..., k]), lambda x, a=alpha: np.exp(-0.6 * x**a))
        table[graph] = rng.normal(1 + 10 * spread[:, 1], 2e-4)
    return pd.DataFrame(table, REGIONS)


def write_measurements(folder, table):
    table = table.iloc[::-1, ::-1].copy()
    table.loc["region 7"] = np.nan
    table.loc["cerebellum"] = 1.0
    table.assign(**{"scan/99": 1.5}).to_csv(folder / "pet.csv", index_label="region")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("fits"), **SETTINGS)
    scipy.io.savemat(folder / "stack.mat", {"sc": STACK})
    (folder / "regions.txt").write_text("\n".join(REGIONS))
    subjects = pd.DataFrame({"id": [*GRAPHS, "scan/77"], "age": 60, "diagnosis": [*GROUPS, "control"]})
    subjects.to_csv(folder / "participants.tsv", sep="\t", index=False)
    write_measurements(folder, measurements())
    (folder / "printed").write_text(run(folder, "archive"))
    return folder


@pytest.mark.parametrize("place", ["results", "results/study.zip"])
def test_each_subject_gets_its_alpha_its_group_and_its_source(finished, place):
    fits = fracpipe.load_results(finished / place).fits
    from_start, ranked = fits[fits.source == ""], fits[fits.source != ""]
    assert (list(from_start.graph), list(from_start.group)) == (GRAPHS, GROUPS)
    assert (abs(from_start.alpha - ALPHAS) < 4 * from_start.alpha_error).all()
    assert from_start.alpha_error.max() < 0.02
    assert sorted(ranked.source) == sorted(REGIONS * 8)
    assert list(ranked.drop_duplicates("graph").source) == ["=seed"] * 8
    assert not re.search("(^|,)=", (finished / "results/fits.csv").read_text())


@pytest.mark.parametrize("place", ["printed", "results/report.html"])
def test_whatever_has_no_match_is_named(finished, place):
    text = (finished / place).read_text()
    assert all(name in text for name in ("scan/77", "scan/99", "cerebellum"))


def test_the_report_has_welchs_interval_the_winning_source_and_the_start(finished):
    page = (finished / "results/report.html").read_text()
    results = fracpipe.load_results(finished / "results")
    fits = results.fits
    alphas = fits.alpha[fits.source == ""].to_numpy()
    low, high = scipy.stats.ttest_ind(alphas[1::2], alphas[::2], equal_var=False).confidence_interval()
    found = results.fit_differences.set_index("quantity").loc["fit"]
    assert (found.group, found.reference) == ("=<b>ill", "control")
    assert (found.difference_low, found.difference_high) == pytest.approx((low, high), abs=1e-3)
    assert f"{found.difference_low:.3f} to {found.difference_high:.3f}" in page
    assert "=seed</td><td>8</td><td>4</td><td>4</td>" in page
    assert "The start is all mass at the node =seed" in page
    assert "<b>ill" not in page and "could not be drawn" not in page


def test_a_change_in_one_subjects_data_repeats_only_that_subject(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "copy")
    assert not planned_jobs(folder)

    def written():
        return {path: path.stat().st_mtime_ns for path in folder.glob("results/computed/*/*.h5")}

    before, stack, table = written(), STACK.copy(), measurements()
    stack[..., 2] *= 2
    table["scan/5"] *= -3
    scipy.io.savemat(folder / "stack.mat", {"sc": stack})
    write_measurements(folder, table.drop(columns="scan/8"))
    subjects = folder / "participants.tsv"
    subjects.write_text(subjects.read_text().replace("control", "well"))
    printed = run(folder, "tables", status=1)
    assert "scan/8 failed: the table of observations has no row or column" in printed
    assert "has a caveat for 2 of 14 fits" in printed
    changed = {(path.parent.name[:6], path.stem) for path, time in written().items() if time != before[path]}
    assert changed == {("scan_3", "distance_from_limit-0")} | {
        (graph, file) for graph in ("scan_3", "scan_5") for file in ("fit-0", "fit_sources-0")
    }
    assert fracpipe.load_results(folder / "results").fits.group[0] == "well"


def test_the_archive_holds_the_inputs_and_a_rerun_agrees(finished):
    with zipfile.ZipFile(finished / "results/study.zip") as archive:
        names = {name.rpartition("/")[2] for name in archive.namelist()}
    assert {"graph.npz", "subjects.csv", "observed.csv", "fits.csv", "fit.cohort.pdf"} <= names
    verdict = verify_archive(finished / "results/study.zip", rerun_cores=1)
    assert (verdict.problems, verdict.agreement.differences, verdict.agreement.computations) == ([], [], 24)


@pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")
@pytest.mark.parametrize(
    ("column", "value"), [("alpha", 0.7), ("rate", 9), ("group", "other"), ("residual", 1)]
)
def test_a_rerun_notices_an_edited_fit(finished, tmp_path, column, value):
    edited = shutil.copytree(finished / "results", tmp_path / "results")
    table = pd.read_csv(edited / "fits.csv", keep_default_na=False)
    table.loc[0, column] = value
    table.to_csv(edited / "fits.csv", index=False)
    results = map(fracpipe.load_results, (edited, finished / "results"))
    [difference] = compare(*results, tolerance=1e-10).differences
    assert "scan/1, fit:" in difference and column in difference


def stacked(path, part="all", **settings):
    return expand_stacks(Study(graphs=[{"name": "scan", "path": str(path), "part": part}], **settings))


def test_subjects_with_names_of_their_own_name_the_matrices_in_order_with_a_notice(tmp_path):
    np.save(tmp_path / "stack.npy", np.moveaxis(STACK[..., :2], 2, 0))
    (tmp_path / "who.csv").write_text("Our cohort\nid,arm\nsub-9,a\nsub-4,b\n")
    study, [notice] = stacked(
        tmp_path / "stack.npy", subjects={"file": str(tmp_path / "who.csv"), "group": "Arm"}
    )
    assert [(graph.name, graph.matrix) for graph in study.graphs] == [
        ("sub-9", "array/1"),
        ("sub-4", "array/2"),
    ]
    assert "in their order" in notice


def test_subjects_that_match_the_matrices_neither_by_name_nor_in_number_are_refused(tmp_path):
    np.save(tmp_path / "stack.npy", np.moveaxis(STACK[..., :3], 2, 0))
    (tmp_path / "who.csv").write_text("id,arm\nsub-9,a\nsub-4,b\n")
    with pytest.raises(fracpipe.FracpipeError, match=r"who\.csv has 2 subjects for 3 matrices.*'scan/1'"):
        stacked(tmp_path / "stack.npy", subjects={"file": str(tmp_path / "who.csv"), "group": "arm"})


@pytest.mark.parametrize("ids", [["=b", "a", "Total"], None])
def test_neither_an_index_nor_a_total_nor_a_formula_moves_a_stacks_groups(tmp_path, ids):
    np.save(tmp_path / "stack.npy", np.moveaxis(STACK[..., :2], 2, 0))
    table = pd.DataFrame({"dx": ["ill", "well", None], "code": ids} if ids else {"dx": ["ill", "well"]})
    table.to_csv(tmp_path / "who.csv")
    study, _ = stacked(tmp_path / "stack.npy", subjects={"file": str(tmp_path / "who.csv"), "group": "dx"})
    assert [groups_of(study)[graph.name] for graph in study.graphs] == ["ill", "well"]


def test_a_fit_without_a_start_is_refused():
    settings = {"graphs": [{"name": "ring", "example": "ring"}], "compute": {"fit": {"observed": "pet.csv"}}}
    with pytest.raises(fracpipe.FracpipeError, match="fit needs the start"):
        check_cohort(Study(**settings))
    check_cohort(Study(**settings, start="uniform"))


def test_one_of_several_stacks_must_be_named_and_a_variable_may_be_called_all(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"sc": STACK, "fc": STACK[..., :3]})
    with pytest.raises(fracpipe.FracpipeError, match="'sc/all', 'fc/all'"):
        stacked(tmp_path / "two.mat")
    assert len(stacked(tmp_path / "two.mat", "fc/all")[0].graphs) == 3
    scipy.io.savemat(tmp_path / "one.mat", {"sc": STACK, "all": STACK[..., 0]})
    assert [graph.part for graph in stacked(tmp_path / "one.mat")[0].graphs] == ["all"]


def test_new_names_of_nodes_reach_the_comparison_and_odd_file_names_are_archived(tmp_path):
    graphs = [{"glob": "in/*.csv", "nodes": "my\tnodes.txt"}]
    folder = write_study(
        tmp_path, graphs=graphs, start={"file": "u0.csv "}, times=[1], methods=["eds-cauchy"]
    )
    (folder / "in").mkdir()
    (folder / "in/two\nlines.csv").write_text("0,1.5,1\n1.5,0,2\n1,2,0\n")
    (folder / "u0.csv ").write_text("node,mass\nx,1\n")
    (folder / "my\tnodes.txt").write_text("x\ny\nz\n")
    run_here(folder)
    (folder / "my\tnodes.txt").write_text("w\nx\nz\n")
    run_here(folder, "archive")
    results = fracpipe.load_results(folder / "results/study.zip")
    assert list(results.component("two_lines").labels) == ["w", "x", "z"]
    assert list(results.start("two_lines")) == [0, 1, 0]
