"""Secrets stand in every kind of input, beside what the study uses. None may reach the archive."""

import functools
import getpass
import gzip
import io
import json
import os
import shutil
import socket
import threading
import zipfile
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse as sp

import fracpipe
from fracpipe.study.archive.writing import write_archive

# Each secret has these letters, or else these digits.
WORD, NUMBER = "s3cr3t", 7734190258
NODES = ["=a", "007", "left, upper", "é", "e", "f"]
RING = np.roll(np.eye(6), 1, axis=1) * np.arange(1, 7)
MATRIX = RING + RING.T + np.diag([0, 2, 0, 0, 0, 0])
EDGES = [(NODES[i], NODES[j], MATRIX[i, j]) for i, j in zip(*MATRIX.nonzero(), strict=True)]
GRAPHS = ["list", "zip", "book", "mat", "cells", "web"]

STUDY = """
# For s3cr3t-comment only.
results: {folder}/s3cr3t-results
mirror: {folder}
dask: {{queue: s3cr3t-queue, account: s3cr3t-account}}
download: {{cache: s3cr3t-cache}}
graphs:
  - {{name: list, path: {folder}/list.csv, directed: true, weight: weight, loops: true, credit: A. Surveyor}}
  - {{name: zip, path: parts.zip, part: edges.csv, directed: true, weight: weight}}
  - {{name: book, path: book.xlsx, part: edges, directed: true, weight: weight}}
  - {{name: mat, path: scan.mat, part: sc, nodes: nodes.csv, labels: name}}
  - {{name: cells, path: cells.h5ad}}
  - {{name: web, url: "http://s3cr3t-user:s3cr3t-password@{server}/list.csv?token=s3cr3t-token",
     directed: true, weight: weight}}
  - {{name: broken, path: broken.csv, directed: true}}
subjects: {{file: participants.tsv, group: dx}}
start: {{file: start.csv}}
laplacian: random-walk
compare: false
methods: [{{name: unused, rule: "{folder}/s3cr3t.py:rule"}}]
compute:
  evolve: {{decay: {{file: decay.csv}}}}
  fit: {{observed: observed.csv, t: 1, offset: false}}
"""


def table(rows, delimiter=","):
    return "".join(delimiter.join(f'"{cell}"' for cell in row) + "\n" for row in rows)


def write_graphs(folder):
    rows = [("source", "target", "weight", "s3cr3t-heading"), *((*edge, "s3cr3t-cell") for edge in EDGES)]
    (folder / "list.csv").write_text("# s3cr3t-remark\n" + table(rows), encoding="utf-8")
    (folder / "broken.csv").write_text("source,target,weight\na,b,1\nb,a,s3cr3t-typo\n")
    with zipfile.ZipFile(folder / "parts.zip", "w", zipfile.ZIP_DEFLATED) as parts:
        parts.writestr("edges.csv", table(rows))
        parts.writestr("s3cr3t-member.csv", "s3cr3t-content")
    book = openpyxl.Workbook()
    book.properties.creator = "s3cr3t-author"
    book.active.append(["s3cr3t-sheet"])
    edges = book.create_sheet("edges")
    for row in rows:
        edges.append(row)
    for cell in (cell for row in edges.rows for cell in row if cell.data_type == "f"):
        cell.data_type = "s"
    book.save(folder / "book.xlsx")
    scipy.io.savemat(folder / "scan.mat", {"sc": MATRIX, "patient": "s3cr3t-name", "record": float(NUMBER)})
    nodes = [("name", "s3cr3t-heading"), *((node, f"s3cr3t-owner{k}") for k, node in enumerate(NODES))]
    (folder / "nodes.csv").write_text(table(nodes), encoding="utf-8")
    with h5py.File(folder / "cells.h5ad", "w") as file:
        file.attrs["encoding-type"] = "anndata"
        file["X"] = np.full((6, 3), float(NUMBER))
        file["obs/_index"] = np.array(NODES, dtype=h5py.string_dtype())
        file["obs/donor"] = np.array(["s3cr3t-donor"] * 6, dtype=h5py.string_dtype())
        file["obs"].attrs["_index"] = "_index"
        file["obsp/connectivities"] = MATRIX


def write_tables(folder):
    people = [(name, "s3cr3t-name", NUMBER, ["-/-", "control"][k % 2]) for k, name in enumerate(GRAPHS)]
    stranger = ("s3cr3t-subject", "s3cr3t-name", NUMBER, "s3cr3t-group")
    graph = fracpipe.Graph(MATRIX, loops=True)
    u = fracpipe.diffuse(graph, {1: 1}, alpha=0.6, t=1, laplacian="random-walk").u
    tables = {
        "participants.tsv": [("participant_id", "s3cr3t-heading", "born", "dx"), *people, stranger],
        "start.csv": [("node", "mass", "remark"), ("007", 1, "s3cr3t-remark")],
        "decay.csv": [("node", "value", "remark"), ("=a", 0.5, "s3cr3t-remark"), ("007", 0.25, "")],
        "observed.csv": [
            ("subject", "s3cr3t-record", "remark", *NODES),
            *((name, NUMBER, "s3cr3t-remark", *u) for name in GRAPHS),
            ("s3cr3t-subject", NUMBER, "", *[NUMBER] * 6),
            ("broken", NUMBER, "", *[NUMBER] * 6),
        ],
    }
    for name, rows in tables.items():
        (folder / name).write_text(table(rows, "\t" if name.endswith("tsv") else ","), encoding="utf-8")


@pytest.fixture(scope="module")
def study(tmp_path_factory, command):
    """The results folder, with the zip of the target `archive`."""
    folder = tmp_path_factory.mktemp("s3cr3t-folder")
    write_graphs(folder)
    write_tables(folder)
    for name in ("participants.tsv", "scan.mat", "start.csv", "observed.csv", "nodes.csv"):
        (folder / name).chmod(0o600)
    package = folder / "site/s3cr3t_package-1.0.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: s3cr3t-package\nVersion: 1.0\n")
    environment = os.environ | {"PYTHONPATH": str(package.parent), "no_proxy": "127.0.0.1"}
    handler = functools.partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        text = STUDY.format(folder=folder, server=f"127.0.0.1:{server.server_port}")
        (folder / "study.yaml").write_text(text)
        done = command("run", "study.yaml", "archive", "--cores", 2, cwd=folder, env=environment)
        server.shutdown()
    assert (folder / "s3cr3t-results/study.zip").is_file(), done.stderr
    return folder / "s3cr3t-results"


def pieces(name, content):
    """The bytes and the name of a file, and those of all that is packed in it."""
    yield name, name.encode() + content
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as packed:
            for member in packed.namelist():
                yield from pieces(f"{name}/{member}", packed.read(member))
    elif content.startswith(b"\x1f\x8b"):
        yield from pieces(name, gzip.decompress(content))
    elif content.startswith(b"\x89HDF"):
        with h5py.File(io.BytesIO(content)) as file:
            members = []
            file.visit(members.append)
            datasets = [file[member] for member in members if isinstance(file[member], h5py.Dataset)]
            for dataset in datasets:
                array = np.asarray(dataset[()])
                yield name, repr(array.tolist()).encode() if array.dtype == object else array.tobytes()


def leaks(path, *words):
    # MATLAB and NumPy store text in wider encodings.
    signs = [word.encode(code) for word in (WORD, *words) for code in ("utf-8", "utf-16-le", "utf-32-le")]
    signs += [str(NUMBER).encode(), np.float64(NUMBER).tobytes()]
    found = pieces(path.name, path.read_bytes())
    return sorted({name for name, content in found if any(sign in content for sign in signs)})


def test_the_search_finds_the_secrets_of_each_input(study):
    inputs = [path for path in study.parent.iterdir() if path.is_file()]
    assert len(inputs) == 12
    assert [path.name for path in inputs if not leaks(path)] == []


def test_no_byte_of_the_archive_holds_a_secret(study):
    done = fracpipe.load_results(study / "study.zip").computations
    assert set(done.graph[done.status != "failed"]) == set(GRAPHS)
    assert set(done.graph[done.status == "failed"]) == {"broken"}
    # A short name, such as `root`, would be found by chance.
    names = [name for name in (socket.gethostname(), getpass.getuser()) if len(name) > 8]
    assert leaks(study / "study.zip", *names, str(Path(fracpipe.__file__).parent), "pytest") == []


def test_the_user_still_reads_the_reasons_and_notices_at_home(study):
    page = (study / "report.html").read_text(encoding="utf-8")
    assert "s3cr3t-typo" in page and "s3cr3t-subject" in page
    assert "s3cr3t-token" not in page


def test_the_archive_has_each_graph_as_it_was_used_with_its_origin_and_credit(study):
    with zipfile.ZipFile(study / "study.zip") as archive:
        content = archive.read("data/results/graphs/list/input/graph.npz")
        source = json.loads(archive.read("data/results/graphs/web/source.json"))
        for name in ("README.md", "ro-crate-metadata.json", "results/report.html"):
            assert b"A. Surveyor" in archive.read(f"data/{name}")
    order = list(map(NODES.index, np.load(io.BytesIO(content))["labels"]))
    assert (sp.load_npz(io.BytesIO(content)).toarray() == MATRIX[np.ix_(order, order)]).all()
    assert source["source"].startswith("http://127.0.0.1:") and source["source"].endswith("/list.csv")


def test_what_is_left_suffices_for_a_rerun(study, command):
    done = command("verify", study / "study.zip", "--rerun", "--cores", 2)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "over all graphs: 12" in done.stdout


def test_the_copies_of_private_files_are_private(study):
    names = ("participants.tsv", "scan.mat", "start.csv", "observed.csv", "nodes.csv", "study.zip")
    modes = {(name, path.stat().st_mode & 0o077) for name in names for path in study.rglob(name)}
    assert modes == {(name, 0) for name in names}
    assert not (study / "graphs/mat/graph.h5").stat().st_mode & 0o077


@pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")
def test_what_an_earlier_release_recorded_is_left_out_too(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "format-1/results", tmp_path / "results")
    provenance = json.loads((folder / "provenance.json").read_bytes())
    provenance["packages"]["s3cr3t-package"] = "1.0"
    (folder / "provenance.json").write_text(json.dumps(provenance))
    for path in folder.glob("graphs/*/source.json"):
        origin = {"kind": "url", "source": "https://example.org/g.csv?key=s3cr3t", "downloaded_from": WORD}
        path.write_text(json.dumps(json.loads(path.read_bytes()) | origin))
    (folder / "report.html").write_text(WORD)
    write_archive(folder, tmp_path / "study.zip")
    assert leaks(tmp_path / "study.zip") == []
