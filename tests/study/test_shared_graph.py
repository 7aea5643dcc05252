"""One graph that serves all the subjects of a table of observations."""

import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import fracpipe
from fracpipe.study.archive.agreement import compare
from fracpipe.study.archive.verifying import verify_archive
from tests import exact
from tests.study.harness import run_here, write_study

REGIONS = [f"region {k}" for k in range(30)]
ATLAS = exact.random_graph(30, seed=0, directed=False)
ALPHAS = {"=m1": 0.85, "m2": 0.55, "m3": 0.8, "m4": 0.6, "m5": 0.9, "m6": 0.5}
MONTHS = dict(zip(ALPHAS, [1, 1, 3, 3, 6, 6], strict=True))
PAIR = ["region 1", "region 2"]
SETTINGS = {
    "graphs": [{"name": "atlas", "path": "connectome.csv"}],
    "subjects": {"file": "mice.csv", "group": "dx", "id": "code"},
    "start": {"node": PAIR},
    "compare": False,
    "compute": {
        "fit": {"observed": "tau.csv"},
        "fit_sources": {"observed": "tau.csv", "sources": ["region 1", PAIR], "alpha": 0.7},
    },
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder, rng = write_study(tmp_path_factory.mktemp("atlas"), **SETTINGS), np.random.default_rng(0)
    pd.DataFrame(ATLAS.toarray(), REGIONS, REGIONS).to_csv(folder / "connectome.csv")
    spreads = [
        exact.dense(ATLAS, lambda x, a=alpha, t=MONTHS[mouse]: np.exp(-0.1 * t * x**a))[1:3].sum(axis=0)
        for mouse, alpha in ALPHAS.items()
    ]
    tau = pd.DataFrame(rng.normal(1 + 10 * np.array(spreads), 1e-4), list(ALPHAS), REGIONS)
    tau.loc["unused-mouse"] = np.nan
    tau.assign(t=[*MONTHS.values(), 1], **{"unused-region": 4.25, "note": "unused-note"}).to_csv(
        folder / "tau.csv"
    )
    codes = [*ALPHAS, "unused-mouse"]
    mice = {"mate": codes[::-1], "code": codes, "dx": ["wild", "tau"] * 3 + ["unused-group"]}
    pd.DataFrame(mice).to_csv(folder / "mice.csv")
    run_here(folder, "archive")
    return folder


@pytest.mark.parametrize("place", ["results", "results/study.zip"])
def test_each_subject_and_each_group_gets_its_alpha(finished, place):
    results = fracpipe.load_results(finished / place)
    fits = results.fits[results.fits.source == ""].set_index("subject")
    assert (set(fits.graph), list(fits.group)) == ({"atlas"}, ["wild", "tau"] * 3)
    assert fits.alpha.to_dict() == pytest.approx(ALPHAS, abs=0.01)
    assert fits.p_ordinary.max() < 1e-6
    groups = results.fit_groups.set_index(["quantity", "group"])
    assert groups.alpha.tolist() == pytest.approx([0.85, 0.55, 0.7, 0.7], abs=0.005)
    assert groups.rate["fit"].tolist() == pytest.approx([0.1, 0.1], rel=0.02)
    assert results.fit_differences.difference.tolist() == pytest.approx([-0.3, 0], abs=0.005)


def test_a_list_is_one_source_and_alpha_can_be_held(finished):
    ranked = fracpipe.load_results(finished / "results").fits.query("source != ''")
    assert list(ranked.source) == ["region 1 + region 2", "region 1"] * 6
    assert set(ranked.alpha) == {0.7}


def test_the_report_names_what_was_left_out_and_the_archive_holds_none_of_it(finished):
    page = (finished / "results/report.html").read_text()
    assert "unused-mouse" in page and "unused-region" in page and "could not be drawn" not in page
    with zipfile.ZipFile(finished / "results/study.zip") as archive:
        assert not [name for name in archive.namelist() if b"unused-" in archive.read(name)]


def test_a_rerun_agrees(finished):
    verdict = verify_archive(finished / "results/study.zip", rerun_cores=1)
    assert (verdict.problems, verdict.agreement.differences, verdict.agreement.computations) == ([], [], 2)


@pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")
@pytest.mark.parametrize(("table", "column"), [("fit_groups", "alpha_low"), ("fit_differences", "p_equal")])
def test_a_rerun_notices_an_edited_estimate(finished, tmp_path, table, column):
    edited = shutil.copytree(finished / "results", tmp_path / "results")
    pd.read_csv(edited / f"{table}.csv").assign(**{column: 0.3}).to_csv(edited / f"{table}.csv", index=False)
    results = map(fracpipe.load_results, (edited, finished / "results"))
    assert column in compare(*results, tolerance=1e-10).differences[0]
