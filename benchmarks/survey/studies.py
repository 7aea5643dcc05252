"""The commands of a study, and the reading of its results. A command here is a whole process."""

import shutil
import tempfile
from pathlib import Path

import h5py
import pandas as pd
import scipy.sparse as sp
import yaml

import fracpipe
from benchmarks.study_compute import write_connectomes
from benchmarks.survey.commands import run_python
from benchmarks.survey.row import Row

_CASES = {"alphas": [0.5], "times": [1, 10]}
_SCRIPT = """
import glob, fracpipe, numpy as np, pandas as pd, scipy.sparse as sp, matplotlib.pyplot as plt
for path in glob.glob("subjects/*.csv") or ["graph.npz"]:
    a = sp.load_npz(path) if path == "graph.npz" else np.loadtxt(path, delimiter=",")
    u0 = np.random.default_rng(0).random(a.shape[0])
    u = fracpipe.diffuse(a, u0, alpha=0.5, t=[1, 10]).u
    pd.DataFrame(u.T).to_csv("peer.csv")
    if path == "graph.npz":
        for method in ("si-time", "eds-cauchy"):
            for t, exact in zip((1, 10), u):
                plt.semilogy(abs(fracpipe.iterates(a, u0, alpha=0.5, t=t, method=method) - exact).sum(axis=1))
    else:
        plt.plot(fracpipe.mean_return_probability(a, alpha=0.5, t=[1, 10]).value)
plt.savefig("peer.png")
"""
_PACK = """
import hashlib, pathlib, shutil
files = [path for path in pathlib.Path("results").rglob("*") if path.is_file()]
pathlib.Path("sums").write_text("\\n".join(hashlib.sha256(path.read_bytes()).hexdigest() for path in files))
shutil.make_archive("peer", "zip", "results")
"""
_CHECK = """
import bagit, shutil, tempfile
with tempfile.TemporaryDirectory() as folder:
    shutil.unpack_archive("study.zip", folder)
    bagit.Bag(folder).validate()
"""


def _fracpipe(folder, *words):
    run_python("-m", "fracpipe", *words, folder=folder)


def _write_comparison(g, folder):
    sp.save_npz(folder / "graph.npz", g.a)
    graphs = [{"name": "graph", "path": "graph.npz"}]
    return {"graphs": graphs, "methods": ["si-time", "eds-cauchy"], "compute": {"diffusion": {}}}


def _write_cohort(g, folder):
    """A connectome for each node that the row asks for."""
    write_connectomes(folder / "subjects", g.nodes)
    graphs = [{"glob": "subjects/*.csv", "directed": False}]
    return {"graphs": graphs, "compare": False, "compute": {"diffusion": {}, "mean_return_probability": {}}}


def _run(g, write, folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "study.yaml").write_text(yaml.safe_dump(_CASES | write(g, folder)))
    _fracpipe(folder, "run", "study.yaml", "--cores", 1)


def _in_a_new_folder(work):
    def own(g):
        with tempfile.TemporaryDirectory() as folder:
            work(g, Path(folder, "study"))

    return own


def _load(folder):
    results = fracpipe.load_results(folder)
    graphs = results.computations.graph.unique()
    return results.summary, results.quantities, [results.diffusion(name, alpha=0.5, t=1) for name in graphs]


def _load_by_hand(folder):
    arrays = []
    for path in folder.glob("computed/*/diffusion*.h5"):
        with h5py.File(path) as file:
            arrays += [pd.Series(item[()].ravel()) for item in file.values() if getattr(item, "ndim", 0)]
        with h5py.File(folder / "graphs" / path.parent.name / "graph.h5") as file:
            arrays.append(file["nodes"].asstr()[()])
    assert arrays
    return [pd.read_csv(path) for path in folder.glob("*.csv")], arrays


def _rows(name, write, **where):
    def study(g):
        return g.file("study", lambda folder: _run(g, write, folder))

    def archived(g):
        return g.file("study.zip", lambda path: _fracpipe(study(g), "archive", "results", "-o", path)).parent

    def run(g):
        (g.folder / "study.whole").unlink(missing_ok=True)
        study(g)

    def nothing_to_do(g):
        _fracpipe(study(g), "run", "study.yaml", "--cores", 1)

    return [
        Row(
            f"fracpipe run: {name}",
            run,
            lambda g: run_python("-c", _SCRIPT, folder=study(g)),
            runs_a_study=True,
            **where,
        ),
        Row(
            f"fracpipe clean: {name}",
            lambda g: _fracpipe(study(g), "clean", "study.yaml", "--yes"),
            nothing_to_do,
            **where,
        ),
        Row(
            f"fracpipe archive: {name}",
            lambda g: _fracpipe(study(g), "archive", "results", "--force"),
            lambda g: run_python("-c", _PACK, folder=study(g)),
            **where,
        ),
        Row(
            f"fracpipe verify: {name}",
            lambda g: _fracpipe(archived(g), "verify", "study.zip"),
            lambda g: run_python("-c", _CHECK, folder=archived(g)),
            **where,
        ),
        Row(
            f"load_results: {name}",
            lambda g: _load(study(g) / "results"),
            lambda g: _load_by_hand(study(g) / "results"),
            **where,
        ),
        Row(
            f"load_results: {name}, zipped",
            lambda g: _load(archived(g) / "study.zip"),
            lambda g: _load_by_hand(study(g) / "results"),
            **where,
        ),
    ]


ROWS = [
    Row(
        "fracpipe init",
        _in_a_new_folder(lambda g, folder: _fracpipe(None, "init", folder)),
        lambda g: _fracpipe(None, "--version"),
        kinds=("roads",),
    ),
    *_rows("a comparison", _write_comparison, kinds=("roads",)),
    *_rows("a cohort", _write_cohort, kinds=("connectome",), nodes=10),
]
