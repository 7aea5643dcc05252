"""Cold solves on the paper's nine graphs against the peers, then sweeps and blocks against one solve."""

import csv

import numpy as np
import scipy.sparse.linalg as spla

from benchmarks import peers
from benchmarks.measure import data_folder, measure, one_product
from fracpipe import diffuse, read_graph

ALPHAS, TIMES = np.linspace(0.1, 1, 10), np.logspace(-2, 2, 20)
STARTS = 256
PRODUCTS_PER_START = {"Oregon-1": 100, "as-22july06": 100, "p2p-Gnutella30": 150, "hvdc1": 200}


def first_cases(folder):
    cases = {}
    with (folder / "reference/figures.csv").open() as table:
        for row in csv.DictReader(table):
            cases.setdefault(row["graph"], (row["alpha"], row["t"]))
    return cases


def applicable(graph):
    methods = {"fracpipe": peers.fracpipe, "baseline": peers.baseline}
    if hasattr(spla, "funm_multiply_krylov"):
        methods["SciPy"] = peers.scipy_krylov
    if not graph.directed:
        methods["PyGSP"] = peers.pygsp
    if len(graph) <= 3000:
        methods["dense"] = peers.dense
    return methods


def converged(adjacency, u0, alpha, t):
    return bool(diffuse(adjacency, u0, alpha=alpha, t=t).converged.all())


def compare(name, graph, case, exact):
    """Print a row for each method, and return the seconds of fracpipe and of the baseline."""
    u0, found = np.eye(1, len(graph))[0], {}
    for method, solve in applicable(graph).items():
        run = found[method] = measure(solve, graph.adjacency, u0, *case)
        print(
            f"{name:<15} {method:<9} {run.seconds:>8.3f} {run.first_seconds:>8.3f} "
            f"{run.seconds / found['fracpipe'].seconds:>7.1f} {abs(run.result - exact).sum():>8.0e} "
            f"{run.added_mebibytes:>6.0f}",
            flush=True,
        )
    return found["fracpipe"].seconds, found["baseline"].seconds


def share_work(name, graph, case):
    n, u0 = len(graph), np.eye(1, len(graph))[0]
    block = np.zeros((n, STARTS))
    block[np.random.default_rng(0).choice(n, STARTS, replace=False), np.arange(STARTS)] = 1
    one, sweep, many = (
        measure(converged, graph.adjacency, *work)
        for work in ((u0, *case), (u0, ALPHAS, TIMES), (block, 0.5, 1))
    )
    print(
        f"{name:<15} {sweep.seconds / one.seconds:>12.1f} "
        f"{many.seconds / one_product(graph.adjacency) / STARTS:>12.0f} "
        f"{PRODUCTS_PER_START.get(name, ''):>6} {many.added_mebibytes:>6.0f}  "
        f"{'all' if sweep.result and many.result else 'NOT ALL'}",
        flush=True,
    )


def main():
    if (folder := data_folder()) is None:
        print("The paper's graphs are skipped: set FRACPIPE_TEST_DATA to the folder that holds them.")
        return
    solutions, loaded, seconds = np.load(folder / "reference/solutions.npz"), {}, []
    print("A point source to 1e-10, set-up included. `first` is the first call in a new process.")
    print(f"{'graph':<15} {'method':<9} {'seconds':>8} {'first':>8} {'ratio':>7} {'error':>8} {'MiB':>6}")
    for name, (alpha, t) in first_cases(folder).items():
        graph = read_graph(next(folder.glob(f"suitesparse/MM/*/{name}.tar.gz")), weighted=False)
        loaded[name] = graph.largest_component(), (float(alpha), float(t))
        seconds.append(compare(name, *loaded[name], solutions[f"{name} {alpha} {t}"]))
    own, baseline = np.transpose(seconds)
    print(
        f"Against the baseline: {np.exp(np.log(baseline / own).mean()):.1f} times as fast in geometric mean "
        f"(target 20), {baseline.sum() / own.sum():.1f} in total, {min(baseline / own):.1f} at least (4)\n"
    )
    print(f"200 cases in single solves, and each of {STARTS} starts at alpha = 0.5 in sparse products")
    print(f"{'graph':<15} {'sweep':>12} {'each start':>12} target {'MiB':>6}  converged")
    for name, (graph, case) in loaded.items():
        if len(graph) > 8000:
            share_work(name, graph, case)
