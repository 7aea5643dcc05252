"""What a study costs beyond its numerics, against the least that Snakemake and Dask can cost.

The floor is one bare Snakemake job that starts a Dask worker and imports SciPy, pandas and h5py. Each study
runs through `fracpipe run` and through `snakemake`, on two cores. Name rows to measure only those:

    python -m benchmarks.study_overhead tiny nothing
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import yaml

from fracpipe.graph.examples import random_directed
from fracpipe.study.launch import create_study_folder

_BIN = Path(sys.executable).parent
_COMMANDS = {"fracpipe run": [_BIN / "fracpipe", "run"], "snakemake": [_BIN / "snakemake"]}
_FURTHER_GRAPHS = 20
_FLOOR_RULE = 'rule floor:\n    output: "done"\n    script: "floor.py"\n'
_FLOOR = """
import h5py, pandas, scipy.sparse.linalg
from distributed import Client, LocalCluster

if __name__ == "__main__":
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        client.submit(scipy.sparse.linalg.norm, scipy.sparse.eye_array(3)).result()
    open("done", "w").close()
"""
# The runs of a study, with its references and spectrum, each timed once, and with nothing stored.
_LOOP = """
import numpy as np, scipy.sparse as sp, yaml
import fracpipe
from fracpipe import experiment

study = yaml.safe_load(open("config/config.yaml"))
cases = [(alpha, t) for alpha in study["alphas"] for t in study["times"]]
for entry in study["graphs"]:
    graph = fracpipe.Graph(sp.load_npz(entry["path"])).largest_component()
    u0 = np.random.default_rng(0).random(len(graph))
    u0 /= u0.sum()
    spectrum = experiment.spectrum(graph)
    references = dict(zip(cases, experiment.reference_solutions(graph, spectrum, u0, cases)))
    terms = experiment.Experiment(graph, spectrum, u0, experiment.elimination_order(graph))
    for method in study["methods"]:
        for case in cases:
            bases = experiment.build_bases(terms, method, ["corrected", "implicit"], {case: references[case]})
            for basis in bases.values():
                experiment.trace_run(terms, basis, case)
"""


def seconds(folder: Path, *command: Any) -> float:
    began = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - began


@cache
def floor() -> tuple[float, float]:
    """The bare job, and Snakemake with nothing to do."""
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "Snakefile").write_text(_FLOOR_RULE)
        (Path(scratch) / "floor.py").write_text(_FLOOR)
        first, second = (seconds(Path(scratch), _BIN / "snakemake", "--cores", "2") for _ in range(2))
    return first, second


@contextmanager
def study(graphs: int, nodes: int, **settings: Any) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        create_study_folder(folder)
        for number in range(graphs):
            sp.save_npz(folder / f"{number}.npz", random_directed(nodes + number).adjacency)
        entries = [{"name": f"g{number}", "path": f"{number}.npz"} for number in range(graphs)]
        (folder / "config/config.yaml").write_text(yaml.safe_dump({"graphs": entries, **settings}))
        yield folder


def up_to_tables(command: list[Any], folder: Path) -> float:
    return seconds(folder, *command, "tables", "--cores", "2")


def tiny(command: list[Any]) -> tuple[float, float]:
    """One tiny graph, up to the tables, against the floor"""
    with study(1, 30) as folder:
        return up_to_tables(command, folder), floor()[0]


def nothing(command: list[Any]) -> tuple[float, float]:
    """Nothing to do, against Snakemake's own"""
    with study(1, 30, methods=["si-time", "eds-cauchy"]) as folder:
        up_to_tables(command, folder)
        return up_to_tables(command, folder), floor()[1]


def further(command: list[Any]) -> tuple[float, float]:
    """Each further small graph, against the floor"""
    with study(1, 30) as one, study(1 + _FURTHER_GRAPHS, 30) as many:
        return (up_to_tables(command, many) - up_to_tables(command, one)) / _FURTHER_GRAPHS, floor()[0]


def tasks(command: list[Any]) -> tuple[float, float]:
    """500 tasks, up to the tables, against a plain loop"""
    methods = ["polynomial", "si-spectral", "si-time", "eds-laplace", "eds-cauchy"]
    with study(5, 150, alphas=np.linspace(0.1, 1, 10).tolist(), times=[0.5, 2], methods=methods) as folder:
        return up_to_tables(command, folder), seconds(folder, sys.executable, "-c", _LOOP)


def main(*names: str) -> None:
    rows: list[Callable[[list[Any]], tuple[float, float]]] = [tiny, nothing, further, tasks]
    print("| Work | Command | Seconds | The peer's | Ratio |")
    print("|---" * 5 + "|")
    for row in (row for row in rows if row.__name__ in names or not names):
        for name, command in _COMMANDS.items():
            ours, peer = row(command)
            print(f"| {row.__doc__} | `{name}` | {ours:.2f} | {peer:.2f} | {ours / peer:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
