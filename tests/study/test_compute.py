"""`compute` from end to end: a cohort with a bad file, against dense solutions."""

import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

import fracpipe
from fracpipe import FracpipeError
from fracpipe.study.archive.agreement import compare
from fracpipe.study.archive.verifying import verify_archive
from tests.study.harness import planned_jobs, run, run_here, write_study

NODES = ["=n0", *(f"n{i}" for i in range(1, 12))]
SUBJECTS = [f"sub-{k}" for k in range(1, 11)]
SETTINGS = {
    "graphs": [{"glob": "**/sub*.csv", "directed": False}],
    "alphas": [0.5, 1],
    "times": [0.1, 1],
    "start": {"file": "u0.csv"},
    "compare": False,
    "compute": {
        "diffusion": {},
        "mean_return_probability": None,
        "return_probability": {"nodes": ["n3", "=n0"], "t": 2},
        "mixing_time": {"threshold": 0.5},
    },
}
U0 = np.eye(12)[3] / 4 + np.eye(12)[11] * 3 / 4


def adjacency(subject):
    """Two components with uneven weights, so that the largest alone would give other numbers."""
    number = int(subject.removeprefix("sub-"))
    weights = np.random.default_rng(0).lognormal(0, 2, (12, 12))
    weights *= np.random.default_rng(number).uniform(0.9, 1.1, (12, 12)) * (20 if number == 4 else 1) / 40
    weights[:8, 8:] = 0
    return np.triu(weights, 1) + np.triu(weights, 1).T


def kernel(subject, alpha, t):
    matrix = adjacency(subject)
    values, vectors = np.linalg.eigh(np.diag(matrix.sum(axis=1)) - matrix)
    values[:2] = 0
    return vectors * np.exp(-t * values**alpha) @ vectors.T


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("cohort") / "ma cohorte", **SETTINGS)
    (folder / "subjects").mkdir()
    for subject in SUBJECTS:
        pd.DataFrame(adjacency(subject), NODES, NODES).to_csv(folder / f"subjects/{subject}.csv")
    (folder / "subjects/sub-<bad>.csv").write_text("source,target,weight\nx,y,-1\n")
    (folder / "subjects/sub-gone.csv").symlink_to("nowhere")
    (folder / "u0.csv").write_text("node,mass\nn3,0.25\nn11,0.75\n")
    (folder / "printed").write_text(run(folder, "archive", status=1))
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy", symlinks=True)


@pytest.mark.parametrize("place", ["results", "results/study.zip"])
def test_the_diffusion_on_each_whole_graph_is_within_its_bound_of_the_dense_solution(finished, place):
    results = fracpipe.load_results(finished / place)
    for subject in SUBJECTS:
        found = results.diffusion(subject)
        exact = [[kernel(subject, alpha, t) @ U0 for t in (0.1, 1)] for alpha in (0.5, 1)]
        assert found.nodes == NODES and found.converged.all() and found.error_bound.max() <= 1e-10
        assert (abs(found.u - exact).sum(axis=-1) <= found.error_bound + 1e-13).all()
    np.testing.assert_array_equal(results.diffusion(subject, alpha=1, t=[1, 0.1]).u, found.u[1, ::-1])


def test_the_table_of_quantities_matches_the_dense_solutions(finished):
    table = fracpipe.load_results(finished / "results").quantities
    assert table.groupby("quantity").size().to_dict() == {
        "mean_return_probability": 40,
        "return_probability": 40,
        "mixing_time": 20,
    }
    for row in table.itertuples():
        if row.quantity == "mixing_time":
            distance = (kernel(row.graph, row.alpha, row.value) - kernel(row.graph, 1, 1e9)) @ U0
            assert abs(distance).sum() == pytest.approx(0.5, rel=1e-5) and np.isnan(row.t)
        else:
            returns = kernel(row.graph, row.alpha, row.t).diagonal()
            exact = returns[NODES.index(row.node)] if row.node else returns.mean()
            assert row.value == pytest.approx(exact, abs=1e-10)
    assert set(table[table.node != ""].t) == {2}
    assert ",'=n0\n" in (finished / "results/quantities.csv").read_text()


def test_a_bad_file_fails_one_graph_and_is_named_everywhere(finished):
    results = fracpipe.load_results(finished / "results")
    statuses = results.computations.groupby("graph", sort=False).status.agg(set).to_dict()
    assert statuses == {s: {"converged"} for s in SUBJECTS} | {
        s: {"failed"} for s in ("sub-<bad>", "sub-gone")
    }
    printed, page = ((finished / name).read_text() for name in ("printed", "results/report.html"))
    assert "sub-<bad> failed" in printed and "Traceback" not in printed
    assert "sub-gone.csv is a link to a file that is not there" in page
    assert "sub-&lt;bad&gt;" in page and "line 2" in page and "<bad>" not in page
    with pytest.raises(FracpipeError, match=r"diffusion failed on 'sub-<bad>'.*line 2"):
        results.diffusion("sub-<bad>")


def test_the_report_draws_each_quantity_and_names_the_graph_with_heavier_edges(finished):
    page = (finished / "results/report.html").read_text()
    assert page.count("<img") == 4 and "could not be drawn" not in page
    section = page.partition('id="computed-mean_return_probability"')[2].partition("<h3")[0]
    assert [subject for subject in SUBJECTS if f">{subject}<" in section] == ["sub-4"]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda results: results.diffusion("sub1"), "did you mean 'sub-1'"),
        (
            lambda results: results.diffusion("sub-1", t=5),
            r"t=5 was not computed; the study has t=\[0.1, 1.0\]",
        ),
        (lambda results: results.diffusion("sub-1", sources=["n1"]), "has no sources"),
        (lambda results: results.vectors("sub-1", "mixing_time"), "no vector"),
        (lambda results: results.component("sub-1"), "compare: false"),
    ],
)
def test_asking_for_what_was_not_computed_says_what_was(finished, ask, message):
    with pytest.raises(FracpipeError, match=message):
        ask(fracpipe.load_results(finished / "results"))


def test_a_second_command_computes_only_what_is_new_changed_or_damaged(folder):
    def stamps():
        return {
            path.relative_to(computed).as_posix(): path.stat().st_mtime_ns for path in computed.glob("*/*")
        }

    computed = folder / "results/computed"
    for name in ("sub-<bad>.csv", "sub-gone.csv"):
        (folder / "subjects" / name).unlink()
    shutil.copy(folder / "subjects/sub-1.csv", folder / "subjects/sub-2.csv")
    (computed / "sub-3/diffusion-0.h5").write_text("damaged")
    before, kept = stamps(), ("diffusion", "mean_return_probability")
    write_study(folder, **SETTINGS | {"compute": dict.fromkeys([*kept, "limit"])})
    run_here(folder)
    after = stamps()
    assert after.keys() == before.keys() | {f"{subject}/limit-0.h5" for subject in SUBJECTS}
    again = {name for name in after.keys() & before.keys() if after[name] != before[name]}
    assert again == {"sub-3/diffusion-0.h5", *(f"sub-2/{name}-0.h5" for name in kept)}
    results = fracpipe.load_results(folder / "results")
    np.testing.assert_allclose(results.vectors("sub-2", "limit").u, kernel("sub-1", 1, 1e9) @ U0, atol=1e-12)
    assert planned_jobs(folder, "tables") == {}


def test_the_archive_is_repeated(finished):
    verdict = verify_archive(finished / "results/study.zip", rerun_cores=1)
    assert (verdict.problems, verdict.agreement.computations) == ([], 40)


@pytest.mark.parametrize(
    ("file", "dataset", "factor", "count"),
    [
        ("diffusion", "u", 1 + 1e-15, 0),
        ("diffusion", "u", 1 + 1e-9, 1),
        ("diffusion", "u", np.nan, 1),
        ("diffusion", "t", 2, 1),
        ("mixing_time", "value", 1 + 1e-5, 1),
    ],
)
def test_a_stored_array_may_differ_from_the_rerun_only_by_its_error(
    finished, folder, file, dataset, factor, count
):
    with h5py.File(folder / f"results/computed/sub-5/{file}-0.h5", "r+") as stored:
        stored[dataset][...] *= factor
    sides = (fracpipe.load_results(side / "results") for side in (folder, finished))
    differences = compare(*sides, tolerance=1e-10).differences
    assert [line.startswith(f"differs: sub-5, {file}: ") for line in differences] == [True] * count


@pytest.mark.parametrize("edit", [lambda table: table.iloc[1:], lambda table: table.assign(value=0.5)])
def test_an_edited_table_of_quantities_differs_from_the_rerun(finished, edit):
    edited, original = (fracpipe.load_results(finished / "results") for _ in range(2))
    edited.quantities = edit(edited.quantities)
    differences = compare(edited, original, tolerance=1e-10).differences
    assert differences[0].startswith("differs: sub-1, mean_return_probability: at alpha")
