"""Graphs of up to ten million nodes, timed in sparse products, and checked against exact solutions."""

import sys
from functools import partial

import numpy as np
import scipy.sparse as sp

from benchmarks.measure import data_folder, measure, one_product
from fracpipe import Solver, read_graph
from tests import exact, problems, workloads

ALPHA, T, TOL = 0.5, 1.0, 1e-8
LINKS = 5


def scale_free(n, *, directed, seed=0):
    """Preferential attachment: each new edge copies a random end of an earlier one. Nodes are shuffled.

    When directed, each edge points either way at random, which leaves sinks and many components.
    """
    rng, edge = np.random.default_rng(seed), np.arange(n * LINKS)
    end = (rng.random(len(edge)) * 2 * edge).astype(int)
    while (copied := end % 2 == 1).any():
        end[copied] = end[end[copied] // 2]
    ends = rng.permutation(n)[[edge // LINKS, end // 2 // LINKS]]
    ends = np.where(rng.random(len(edge)) < 0.5, ends, ends[::-1])
    ends = ends[:, ends[0] != ends[1]].astype(np.int32)
    adjacency = sp.csr_array((np.ones(ends.shape[1]), ends), shape=(n, n))
    return (adjacency if directed else adjacency + adjacency.T).sign()


def product_with_solution(n, *, directed):
    """The Cartesian product of two scale-free graphs, whose modes are the products of theirs."""
    factors = [scale_free(n, directed=False, seed=seed) for seed in (1, 2)]
    if directed:
        rng = np.random.default_rng(3)
        factors = [sp.csr_array((rng.uniform(0.2, 2, a.nnz), a.indices, a.indptr)) for a in factors]
    modes = []
    for factor in factors:
        matrix = np.diag(factor.sum(axis=1)) - factor.T.toarray()
        values, vectors = (np.linalg.eig if directed else np.linalg.eigh)(matrix)
        values[np.argmin(abs(values))] = 0
        modes.append((values, vectors * np.linalg.solve(vectors, np.eye(n)[0])))
    (a, left), (b, right) = modes
    u = (left @ np.exp(-T * np.add.outer(a, b) ** ALPHA) @ right.T).real.ravel()
    return sp.kronsum(factors[1], factors[0], format="csr"), 0, u


def grid_with_solution(side):
    source = side * (side // 3) + side // 2
    return (
        exact.grid(side, side),
        source,
        exact.grid_solution(np.eye(1, side**2, source).reshape(side, -1), ALPHA, T),
    )


def from_busiest(adjacency):
    return adjacency, int(np.argmax(np.diff(adjacency.indptr))), None


def from_a_point(adjacency):
    return adjacency, adjacency.shape[0] // 3, None


def users_kinds(n):
    """By name: how to build it, and the target in products at a million nodes."""
    rng, side = partial(np.random.default_rng, 0), round(n ** (1 / 3))
    return {
        "neighbours": (lambda: from_a_point(workloads.neighbours(rng(), n, 4, adaptive=True)), 750),
        "uneven cube": (lambda: from_a_point(workloads.log_normal(rng(), problems.cube(side), 1.5)), 4000),
        "communities": (lambda: from_a_point(workloads.communities(rng(), n, 1e-2)), 1450),
        "web": (lambda: from_busiest(workloads.web(rng(), n)), 2300),
    }


def start(adjacency, source):
    n = adjacency.shape[0]
    return np.full(n, 1 / n) if source is None else np.eye(1, n, source)[0]


def solve(adjacency, u0, threads):
    return Solver(adjacency, threads=threads).diffuse(u0, alpha=ALPHA, t=T, tol=TOL)


def report(name, adjacency, source, known, *, target="", scaling=False):
    n = adjacency.shape[0]
    u0 = start(adjacency, source)
    product = one_product(adjacency)
    run = measure(solve, adjacency, u0, None, repeats=3)
    solution = run.result
    error = "" if known is None else f"{abs(solution.u - known).sum():.0e}"
    gain = f"{measure(solve, adjacency, u0, 1, repeats=3).seconds / run.seconds:.2f}" if scaling else ""
    print(
        f"{name:<21} {n:>10,} {run.seconds:>7.2f} {run.seconds / product:>8.0f} {target:>6} {gain:>5} "
        f"{run.peak_mebibytes:>6.0f} {solution.steps:>5} {solution.error_bound:>6.0e} {error:>6}  "
        f"{solution.strategy}",
        flush=True,
    )


def public(path):
    graph = read_graph(data_folder() / path, weighted=False)
    inside = graph.index(graph.largest_component().labels[0])
    return graph.adjacency, None if graph.directed else inside, None


def graphs():
    """By name: how to build it, and the target in products. The public ones need their folder."""
    made_up = {
        **{f"{name}, small": (build, "") for name, (build, _) in users_kinds(10**5).items()},
        **users_kinds(10**6),
        "grid": (lambda: grid_with_solution(1000), 1500),
        "product": (lambda: product_with_solution(1000, directed=False), 300),
        "product, directed": (lambda: product_with_solution(1000, directed=True), 600),
        "scale-free": (lambda: from_busiest(scale_free(10**6, directed=False)), ""),
        "scale-free, directed": (lambda: from_busiest(scale_free(10**6, directed=True)), ""),
        "ten million": (lambda: product_with_solution(3163, directed=False), 400),
    }
    paths = "graphs/usroads.mat", "suitesparse/MM/DIMACS10/luxembourg_osm.tar.gz", "graphs/cnr-2000.npz"
    named = {path.split("/")[-1].split(".")[0]: (partial(public, path), "") for path in paths}
    return made_up | named if data_folder() else made_up


def main(chosen=""):
    print(
        f"alpha = {ALPHA}, t = {T}, tol = {TOL}. `cores` is the gain from all of them over one (target 1.6)."
    )
    print(f"{'graph':<26} nodes seconds products target cores    MiB steps  bound  error")
    for name, (build, target) in graphs().items():
        if name.endswith(chosen):
            report(name, *build(), target=target, scaling=name != "ten million")
    if data_folder() is None:
        print("The public graphs are skipped: set FRACPIPE_TEST_DATA to the folder that holds them.")


if __name__ == "__main__":
    main(*sys.argv[1:])
