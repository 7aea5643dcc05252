"""Each command that reads a graph, against a script that reads with pandas, calls fracpipe and writes.

Both run in this process, so the start of a command is left out. One row has that.
"""

import io
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import scipy.sparse as sp
import typer
from matplotlib.animation import PillowWriter
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import fracpipe
from benchmarks.survey.files import edge_table
from benchmarks.survey.inputs import TIMES
from benchmarks.survey.row import Row
from fracpipe.cli.app import app

_COMMANDS = typer.main.get_command(app)
_TIMES = ",".join(map(str, TIMES))
_SCRIPT = """
import sys, numpy as np, pandas as pd, scipy.sparse as sp, scipy.sparse.linalg as spla
edges = pd.read_csv(sys.argv[1])
a = sp.csr_array((edges.weight, (edges.source, edges.target)))
u = spla.expm_multiply(a.T - sp.diags_array(a.sum(axis=1)), np.full(a.shape[0], 1 / a.shape[0]))
pd.Series(u).to_csv(sys.argv[2])
"""


def call_command(*words):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO())), redirect_stderr(io.StringIO()) as messages:
        if _COMMANDS(list(map(str, words)), standalone_mode=False):
            raise RuntimeError(messages.getvalue())


def run_python(*words, folder=None):
    subprocess.run([sys.executable, *map(str, words)], cwd=folder, check=True, capture_output=True)


def _graph_file(g):
    return g.file("graph.csv", lambda path: edge_table(g).to_csv(path, index=False))


def _observed_file(g):
    return g.file("observed.csv", pd.Series(g.observed, name="value").rename_axis("node").to_csv)


_STAND_INS = {
    "SOURCE": lambda g: g.source,
    "OBSERVED": _observed_file,
    "SCANS": lambda g: g.file("scans.csv", g.scans.to_csv),
}


def _read(g):
    edges = pd.read_csv(_graph_file(g))
    return sp.csr_array((edges.weight, (edges.source, edges.target)))


def _write(result, path):
    """A row for each number, as the commands write."""
    if isinstance(result, fracpipe.Graph):
        result = result.adjacency.toarray()
    for part in ("u", "value", "alpha"):
        result = getattr(result, part, result)
    values = np.atleast_1d(result)
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["u"] = values
            file["nodes"] = list(map(str, range(values.shape[-1])))
        return
    table = pd.Series(values.ravel(), pd.MultiIndex.from_product(map(range, values.shape))).reset_index()
    (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path, index=False)


def _command(name, flags, call, suffix=".csv", **where):
    """In `flags`, a word in capitals stands for an input. `call` takes the matrix and the rest."""

    def own(g):
        words = [_STAND_INS[word](g) if word in _STAND_INS else word for word in flags.split()]
        command = name.partition(":")[0]
        call_command(command, _graph_file(g), "--undirected", *words, "-o", g.folder / f"own{suffix}")

    def peer(g):
        _write(call(_read(g), g), g.folder / f"peer{suffix}")

    return Row(f"fracpipe {name}", own, peer, **{"kinds": ("hubs",)} | where)


def _sweep(suffix, **where):
    return _command(
        f"diffuse: 16 times to {suffix}",
        f"--alpha 0.5 --t {_TIMES} --source SOURCE",
        lambda a, g: fracpipe.diffuse(a, g.u0, alpha=0.5, t=TIMES),
        suffix,
        **where,
    )


def _curve(name):
    function = getattr(fracpipe, name.replace("-", "_"))
    return _command(
        name, f"--alpha 0.5 --t {_TIMES}", lambda a, g: function(a, alpha=0.5, t=TIMES), nodes=500
    )


def _describe(g):
    graph = nx.from_pandas_edgelist(pd.read_csv(_graph_file(g)), edge_attr="weight")
    return nx.number_connected_components(graph), fracpipe.spectrum(graph)


def _animate(g):
    nodes = g.file(
        "nodes.csv", pd.DataFrame(g.graph.coordinates, columns=["x", "y"]).rename_axis("node").to_csv
    )
    flags = ["--alpha", 0.5, "--t", _TIMES, "--source", g.source, "--nodes", nodes]
    call_command("diffuse", _graph_file(g), *flags, "-o", g.folder / "own.h5", "--plot", g.folder / "own.gif")


def _animate_by_matplotlib(g):
    u = fracpipe.diffuse(_read(g), g.u0, alpha=0.5, t=TIMES).u.clip(1e-10)
    figure = Figure()
    on_graph, by_rank = figure.subplots(1, 2)
    dots = on_graph.scatter(*g.graph.coordinates.T, c=u[0], s=4, norm=LogNorm(1e-10, 1))
    figure.colorbar(dots)
    (line,) = by_rank.loglog(np.sort(u[0]))
    with PillowWriter().saving(figure, g.folder / "peer.gif", 90) as writer:
        for frame in u:
            dots.set_array(frame)
            line.set_ydata(np.sort(frame))
            writer.grab_frame()


_ONE_CASE = "--alpha 0.5 --t 1 --source SOURCE"
ROWS = [
    Row(
        "fracpipe diffuse: a whole process",
        lambda g: run_python(
            "-m",
            "fracpipe",
            "diffuse",
            _graph_file(g),
            "--alpha=1",
            "--t=1",
            "--uniform",
            "-o",
            g.folder / "own.csv",
        ),
        lambda g: run_python("-c", _SCRIPT, _graph_file(g), g.folder / "peer.csv"),
        kinds=("roads",),
    ),
    Row("fracpipe info", lambda g: call_command("info", _graph_file(g)), _describe, kinds=("roads", "hubs")),
    _command("diffuse", _ONE_CASE, lambda a, g: fracpipe.diffuse(a, g.u0, alpha=0.5, t=1)),
    _sweep(".csv"),
    _sweep(".h5"),
    _sweep(".xlsx", nodes=200),
    Row("fracpipe diffuse: 16 times to .gif", _animate, _animate_by_matplotlib, kinds=("roads",)),
    _command(
        "evolve", f"{_ONE_CASE} --decay 0.1", lambda a, g: fracpipe.evolve(a, g.u0, alpha=0.5, t=1, decay=0.1)
    ),
    _command(
        "restart-walk",
        "--alpha 0.5 --rate 0.2 --source SOURCE",
        lambda a, g: fracpipe.restart_walk(a, g.u0, alpha=0.5, rate=0.2),
    ),
    _command("pagerank", "", lambda a, g: fracpipe.pagerank(a)),
    _command("power", "--alpha 0.5 --source SOURCE", lambda a, g: fracpipe.power(a, g.u0, alpha=0.5)),
    _command(
        "jump-probabilities",
        "--alpha 0.5 --source SOURCE",
        lambda a, g: fracpipe.jump_probabilities(a, g.source, alpha=0.5),
    ),
    _command("passage-times", "--target SOURCE", lambda a, g: fracpipe.passage_times(a, [g.source])),
    _command(
        "kernel", "--alpha 0.5 --t 1", lambda a, g: fracpipe.kernel(a, alpha=0.5, t=1), nodes=50, needs=100
    ),
    _command(
        "fractional-graph",
        "--alpha 0.5",
        lambda a, g: fracpipe.fractional_graph(a, alpha=0.5),
        nodes=50,
        needs=100,
    ),
    _command(
        "return-probability",
        _ONE_CASE,
        lambda a, g: fracpipe.return_probability(a, alpha=0.5, t=1, nodes=[g.source]),
    ),
    *map(_curve, ["mean-return-probability", "entropy", "specific-heat"]),
    _command(
        "distance-from-limit", _ONE_CASE, lambda a, g: fracpipe.distance_from_limit(a, g.u0, alpha=0.5, t=1)
    ),
    _command(
        "mixing-time",
        "--alpha 0.5 --threshold 0.25 --source SOURCE",
        lambda a, g: fracpipe.mixing_time(a, g.u0, alpha=0.5, threshold=0.25),
    ),
    _command(
        "fit",
        "--observed OBSERVED --source SOURCE",
        lambda a, g: fracpipe.fit(a, g.u0, g.observed),
        nodes=200,
    ),
    _command(
        "fit-cohort",
        "--observed SCANS --source SOURCE",
        lambda a, g: fracpipe.fit_cohort(a, g.u0, g.scans).fits,
        nodes=100,
    ),
    _command(
        "fit-sources",
        "--observed OBSERVED",
        lambda a, g: fracpipe.fit_sources(a, g.observed),
        nodes=30,
        needs=100,
    ),
]
