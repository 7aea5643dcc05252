"""The files in format-1/ were written once, and every later release must read them as they are."""

import json
import shutil
import zipfile
from pathlib import Path
from unittest.mock import Mock

import h5py
import networkx as nx
import numpy as np
import pytest

import fracpipe
from fracpipe import FracpipeError
from fracpipe.study.archive.verifying import verify_archive

STORED = Path(__file__).parent / "format-1"
WHEEL = r"<b>$\wheel{$ & co"
RUN = {"alpha": 0.5, "t": 1, "method": "eds-cauchy", "desingularization": "implicit"}


@pytest.fixture(params=["results", "study.zip"])
def results(request):
    return fracpipe.load_results(STORED / request.param)


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(STORED / "results", tmp_path / "results")


def test_version_1_gives_the_solution_that_an_eigendecomposition_gives(results):
    graph = results.component(WHEEL)
    laplacian = nx.laplacian_matrix(nx.wheel_graph(12), nodelist=list(map(int, graph.labels))).toarray()
    values, vectors = np.linalg.eigh(laplacian)
    values[0] = 0
    exact = vectors @ (np.exp(-np.sqrt(values)) * (vectors.T @ results.start(WHEEL)))
    run = results.run(WHEEL, **RUN, iterates=True)
    np.testing.assert_allclose(run.u, exact, rtol=1e-9)
    np.testing.assert_allclose(results.reference(WHEEL, alpha=0.5, t=1).u, exact, rtol=1e-12)
    errors = np.linalg.norm(run.iterates - exact, axis=1) / np.linalg.norm(exact)
    np.testing.assert_allclose(run.error[run.steps - 1], errors, atol=1e-13)


def test_version_1_tables_keep_names_as_written_and_numbers_as_numbers(results):
    assert results.summary.groupby("graph").status.unique().map(list).to_dict() == {
        WHEEL: ["not-converged", "converged"],
        "NA": ["failed"],
    }
    assert results.summary.steps_to_tolerance.isna().sum() == 9
    assert results.graphs.lambda_n.tolist() == pytest.approx([12])


def test_version_1_gives_a_curve_for_each_run_of_a_case(results):
    curves = {(c.method, c.desingularization): c for c in results.curves(WHEEL, alpha=0.5, t=1)}
    assert len(curves) == 4
    np.testing.assert_array_equal(curves["eds-cauchy", "implicit"].error, results.run(WHEEL, **RUN).error)


def test_the_version_1_archive_is_verified_and_repeated():
    verdict = verify_archive(STORED / "study.zip", rerun_cores=1)
    assert (verdict.problems, verdict.agreement.runs) == ([], 8)


@pytest.mark.parametrize(
    ("graph", "change", "message"),
    [
        (WHEEL, {"method": "eds-cauchi"}, "did you mean 'eds-cauchy'"),
        (WHEEL, {"t": 2}, r"no case alpha=0.5, t=2; its \(alpha, t\) are \(0.5, 1.0\), \(1.0, 1.0\)"),
        ("other", {}, "unknown graph 'other'"),
        ("NA", {}, "that run failed.*line 3"),
    ],
)
def test_asking_for_a_run_that_is_not_there_says_what_is(results, graph, change, message):
    with pytest.raises(FracpipeError, match=message):
        results.run(graph, **RUN | change)


def test_a_newer_folder_is_refused_before_its_tables_are_read(copy):
    (copy / "provenance.json").write_text(json.dumps({"format_version": 99}))
    (copy / "summary.csv").unlink()
    with pytest.raises(FracpipeError, match=r"format version 99.*upgrade fracpipe"):
        fracpipe.load_results(copy)


def test_a_newer_file_of_runs_is_refused(copy):
    for path in copy.glob("iterates/*/*.h5"):
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 99
    with pytest.raises(FracpipeError, match=r"\.h5 has format version 99"):
        fracpipe.load_results(copy).run(WHEEL, **RUN)


@pytest.mark.parametrize("name", ["summary.csv", "graphs.csv", "provenance.json"])
@pytest.mark.parametrize("content", [b"", b"a,b\n1,2\n", b"\xff\xfe\x00", b"[1]"])
def test_a_damaged_table_is_named(copy, name, content):
    (copy / name).write_bytes(content)
    with pytest.raises(FracpipeError, match=f"{name} in .* is damaged"):
        fracpipe.load_results(copy)


def test_an_archive_is_listed_once_and_again_when_it_is_replaced(tmp_path, monkeypatch):
    path = shutil.copyfile(STORED / "study.zip", tmp_path / "study.zip")
    listings = Mock(wraps=zipfile.ZipFile)
    monkeypatch.setattr(zipfile, "ZipFile", listings)
    results = fracpipe.load_results(path)
    assert len(results.component(WHEEL)) == len(results.start(WHEEL)) == 12
    assert listings.call_count == 1
    path.write_bytes(b"no zip")
    with pytest.raises(FracpipeError, match="cannot read"):
        results.component(WHEEL)
