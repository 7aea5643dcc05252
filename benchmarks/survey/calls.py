"""The functions that compute, each from the adjacency matrix, and the SciPy that would do instead."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.optimize import least_squares
from scipy.sparse.csgraph import connected_components

import fracpipe
from benchmarks.survey.inputs import ALPHAS, TIMES, UNDIRECTED
from benchmarks.survey.row import Row
from tests import problems

_LOWEST_MODES = 300
_KEPT = 32
# The Poisson weights of t = 2 that come after these add up to less than 1e-4.
_WALK_STEPS = 9
# The work on all pairs is cubic.
_DENSE = {"nodes": 100, "needs": 1000}


def diffuse(g):
    """The unit of cost."""
    return fracpipe.diffuse(g.a, g.u0, alpha=0.5, t=1)


def _walk(g):
    return sp.csr_array(g.a.T / g.a.sum(axis=1))


def _solve(matrix, b):
    return spla.bicgstab(matrix, b, rtol=1e-10, M=sp.diags_array(1 / matrix.diagonal()))[0]


def _power_iteration(g):
    walk = _walk(g)
    ranks = np.full(g.n, 1 / g.n)
    while abs((following := 0.85 * (walk @ ranks) + 0.15 / g.n) - ranks).sum() > 1e-10 * 0.15:
        ranks = following
    return ranks


def _passage_times(g):
    others = np.arange(g.n) != g.source
    return _solve(problems.generator(g.a).T[others][:, others], np.ones(g.n - 1))


def _kernel_by_products(g):
    walk = _walk(g)
    term = total = np.exp(-2) * sp.eye_array(g.n, format="csr")
    for step in range(1, _WALK_STEPS + 1):
        term = walk @ term * (2 / step)
        total = total + term
    return total


def _return_by_lowest_modes(g):
    values, vectors = spla.eigsh(problems.generator(g.a), min(_LOWEST_MODES, g.n // 2), sigma=-1e-3)
    return np.exp(-np.outer(100 * TIMES, values)) @ (vectors**2).T


def _fractional_laplacian(g):
    values, vectors = np.linalg.eigh(problems.generator(g.a.toarray()))
    return sp.csr_array((vectors * abs(values) ** 0.5) @ vectors.T)


def _spectrum(g):
    matrix = problems.generator(g.a)
    return spla.eigsh(matrix, 2, which="SA"), spla.eigsh(matrix, 1, which="LA")


def _directed_spectrum(g):
    matrix = problems.generator(g.a)
    return spla.eigs(matrix, 2, which="SR", tol=1e-8), spla.eigs(matrix, 1, which="LM", tol=1e-8)


def _fit(g):
    solver = fracpipe.Solver(g.a)

    def residuals(x):
        return x[2] * solver.diffuse(g.u0, alpha=x[0], t=np.exp(x[1]), tol=1e-8).u - g.observed

    return least_squares(residuals, [0.5, 0.5, 1], bounds=([0.05, -9, 0], [1, 9, np.inf]), diff_step=1e-4)


def _fit_each(g):
    solver = fracpipe.Solver(g.a)
    return [solver.fit({source: 1}, g.observed) for source in range(5)]


def _fit_each_subject(g):
    solver = fracpipe.Solver(g.a)
    return [solver.fit(g.u0, scan) for scan in g.scans.to_numpy().T]


def _largest_component(g):
    component = connected_components(g.a[1:, 1:], connection="strong")[1]
    kept = component == np.bincount(component).argmax()
    return g.a[1:, 1:][kept][:, kept]


@cache
def _networkx(g):
    return nx.from_scipy_sparse_array(g.a)


@cache
def _solution(g):
    return fracpipe.diffuse(g.a, g.u0, alpha=ALPHAS, t=TIMES)


def _ten_steps(g):
    step = fracpipe.operator(g.a, alpha=0.5, t=0.1)
    u = g.u0
    for _ in range(10):
        u = step @ u
    return u


ROWS = [
    Row("Graph", lambda g: fracpipe.Graph(g.a).directed, lambda g: (g.a != g.a.T).nnz),
    Row(
        "Graph.from_networkx",
        lambda g: fracpipe.Graph.from_networkx(_networkx(g)),
        lambda g: nx.to_scipy_sparse_array(_networkx(g)),
        kinds=("hubs",),
    ),
    Row(
        "Graph.largest_component",
        lambda g: fracpipe.Graph(g.a[1:, 1:]).largest_component(),
        _largest_component,
    ),
    Row("example_graph", lambda g: fracpipe.example_graph("minnesota"), kinds=("roads",)),
    Row("Solver.limit", lambda g: fracpipe.Solver(g.a).limit(g.u0)),
    Row(
        "Solution.to_pandas",
        lambda g: _solution(g).to_pandas(),
        lambda g: pd.DataFrame(
            g.u.reshape(-1, g.n).T, g.graph.labels, pd.MultiIndex.from_product([ALPHAS, TIMES])
        ),
        kinds=("hubs",),
    ),
    Row("diffuse", diffuse, lambda g: problems.by_lanczos(g.a, g.u0, 0.5, 1), UNDIRECTED),
    Row(
        "diffuse: alpha 1",
        lambda g: fracpipe.diffuse(g.a, g.u0, alpha=1, t=1),
        lambda g: problems.by_taylor_series(g.a, g.u0, 1),
    ),
    Row("diffuse: beta 0.7", lambda g: fracpipe.diffuse(g.a, g.u0, alpha=0.5, beta=0.7, t=1)),
    Row("restart_walk", lambda g: fracpipe.restart_walk(g.a, g.u0, alpha=0.5, rate=0.2)),
    Row(
        "restart_walk: alpha 1",
        lambda g: fracpipe.restart_walk(g.a, g.u0, alpha=1, rate=0.2),
        lambda g: _solve(problems.generator(g.a) + 0.2 * sp.eye_array(g.n), 0.2 * g.u0),
    ),
    Row("pagerank", lambda g: fracpipe.pagerank(g.a), _power_iteration),
    Row("passage_times", lambda g: fracpipe.passage_times(g.a, [g.source]), _passage_times),
    Row("power", lambda g: fracpipe.power(g.a, g.u0, alpha=0.5)),
    Row("power: alpha -0.5", lambda g: fracpipe.power(g.a, g.u0, alpha=-0.5)),
    Row("jump_probabilities", lambda g: fracpipe.jump_probabilities(g.a, g.source, alpha=0.5)),
    Row("operator: ten products", _ten_steps),
    Row(
        "apply: a block",
        lambda g: fracpipe.apply(g.a, g.block, lambda x: np.exp(-3 * x)),
        lambda g: fracpipe.diffuse(g.a, g.block, alpha=1, t=3),
        nodes=500,
    ),
    Row(
        "apply: a block, not smooth at 0",
        lambda g: fracpipe.apply(g.a, g.block, lambda x: np.exp(-np.sqrt(x))),
        lambda g: fracpipe.diffuse(g.a, g.block, alpha=0.5, t=1),
        nodes=500,
    ),
    Row(
        "kernel",
        lambda g: fracpipe.kernel(g.a, alpha=0.5, t=1),
        lambda g: problems.by_eigenvectors(g.a, None, [0.5], [1]),
        **_DENSE,
    ),
    Row(
        "kernel: keep",
        lambda g: fracpipe.kernel(g.a, alpha=1, t=2, keep=_KEPT, tol=1e-4, laplacian="random-walk"),
        _kernel_by_products,
        kinds=("roads",),
    ),
    Row(
        "fractional_graph",
        lambda g: fracpipe.fractional_graph(g.a, alpha=0.5),
        _fractional_laplacian,
        UNDIRECTED,
        **_DENSE,
    ),
    Row(
        "return_probability: all nodes",
        lambda g: fracpipe.return_probability(g.a, alpha=1, t=100 * TIMES, nodes="all", tol=1e-6),
        _return_by_lowest_modes,
        kinds=("mesh",),
        nodes=1024,
    ),
    Row(
        "return_probability", lambda g: fracpipe.return_probability(g.a, alpha=0.5, t=TIMES, nodes=[g.source])
    ),
    Row("mean_return_probability", lambda g: fracpipe.mean_return_probability(g.a, alpha=0.5, t=TIMES)),
    Row("entropy", lambda g: fracpipe.entropy(g.a, alpha=0.5, t=TIMES), kinds=UNDIRECTED),
    Row("specific_heat", lambda g: fracpipe.specific_heat(g.a, alpha=0.5, t=TIMES), kinds=UNDIRECTED),
    Row("distance_from_limit", lambda g: fracpipe.distance_from_limit(g.a, g.u0, alpha=0.5, t=TIMES)),
    Row("mixing_time", lambda g: fracpipe.mixing_time(g.a, g.u0, alpha=0.5, threshold=0.25)),
    Row("gradient", lambda g: fracpipe.gradient(g.a, g.u0, g.decay, alpha=0.5, t=1)),
    Row("evolve: one decay", lambda g: fracpipe.evolve(g.a, g.u0, alpha=0.5, t=1, decay=0.1)),
    Row("evolve: decay by node", lambda g: fracpipe.evolve(g.a, g.u0, alpha=0.5, t=1, decay=g.decay)),
    Row(
        "evolve: decay by node, alpha 1",
        lambda g: fracpipe.evolve(g.a, g.u0, alpha=1, t=1, decay=g.decay),
        lambda g: spla.expm_multiply(-problems.generator(g.a) - sp.diags_array(g.decay), g.u0),
    ),
    Row(
        "evolve: steady", lambda g: fracpipe.evolve(g.a, {}, alpha=0.5, t=np.inf, decay=g.decay, source=g.u0)
    ),
    Row(
        "evolve: steady, alpha 1",
        lambda g: fracpipe.evolve(g.a, {}, alpha=1, t=np.inf, decay=g.decay, source=g.u0),
        lambda g: _solve(problems.generator(g.a) + sp.diags_array(g.decay), g.u0),
    ),
    Row(
        "evolve: reaction",
        lambda g: fracpipe.evolve(g.a, g.u0, alpha=0.5, t=1, reaction=lambda t, u: u * (1 - u)),
    ),
    Row("fit", lambda g: fracpipe.fit(g.a, g.u0, g.observed), _fit, ("roads", "hubs", "digraph"), nodes=500),
    Row(
        "fit_sources",
        lambda g: fracpipe.fit_sources(g.a, g.observed, range(5)),
        _fit_each,
        ("roads",),
        nodes=200,
    ),
    Row(
        "fit_cohort",
        lambda g: fracpipe.fit_cohort(g.a, g.u0, g.scans),
        _fit_each_subject,
        ("roads",),
        nodes=200,
    ),
    Row("spectrum", lambda g: fracpipe.spectrum(g.a), _spectrum, ("cells",)),
    Row("spectrum: others", lambda g: fracpipe.spectrum(g.a), kinds=("roads", "mesh", "hubs")),
    Row("spectrum: directed", lambda g: fracpipe.spectrum(g.a), _directed_spectrum, ("digraph",), nodes=500),
    Row("iterates", lambda g: fracpipe.iterates(g.a, g.u0, alpha=0.5, t=1), nodes=500),
]
