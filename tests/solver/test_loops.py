"""Loops count in the D that normalizes a Laplacian, unless they are dropped."""

import pickle
from unittest.mock import patch

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import fracpipe
from fracpipe import FracpipeError, Graph
from fracpipe.routes import engine
from tests import forcing

pytestmark = pytest.mark.filterwarnings("error::fracpipe.FracpipeWarning")

CHAIN = np.array([[0.9, 0.1, 0], [0.05, 0.9, 0.05], [0, 0.5, 0.5]])
UNDIRECTED = np.array([[2.0, 1, 0], [1, 0, 3], [0, 3, 5]])
WALK = {"laplacian": "random-walk"}


def laplacian_of(matrix, kind="random-walk"):
    degree = matrix.sum(axis=1)
    root, combinatorial = np.sqrt(np.where(degree > 0, degree, 1)), np.diag(degree) - matrix
    return combinatorial / (np.outer(root, root) if kind == "symmetric" else root[:, None] ** 2)


def with_loops(seed, n, *, directed, density=0.3):
    rng = np.random.default_rng(seed)
    matrix = rng.lognormal(0, 1, (n, n)) * (rng.random((n, n)) < density)
    np.fill_diagonal(matrix, rng.lognormal(1, 1, n) * (rng.random(n) < 0.6))
    return matrix if directed else matrix + matrix.T


def test_a_transition_matrix_gives_the_pagerank_and_the_steps_of_its_chain():
    chain = Graph(CHAIN)
    rank = fracpipe.restart_walk(chain, np.ones(3) / 3, alpha=1, rate=1 / 0.85 - 1, **WALK).u
    np.testing.assert_allclose(rank, [0.3137, 0.5581, 0.1282], atol=5e-5)
    np.testing.assert_allclose(rank, list(nx.pagerank(nx.DiGraph(CHAIN), tol=1e-13, max_iter=999).values()))
    np.testing.assert_allclose(fracpipe.passage_times(chain, 2, **WALK), [40, 30, 0])


@pytest.mark.parametrize("matrix", [CHAIN, UNDIRECTED], ids=["directed", "undirected"])
@pytest.mark.parametrize(
    "convert",
    [
        *(np.ndarray.tolist, np.asfortranarray, np.longdouble, np.ma.array, pd.DataFrame),
        *(sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array, sp.dok_array, sp.dia_array, sp.bsr_array),
        lambda matrix: (nx.DiGraph if matrix is CHAIN else nx.MultiGraph)(matrix),
        lambda matrix: igraph.Graph.from_networkx((nx.DiGraph if matrix is CHAIN else nx.Graph)(matrix)),
    ],
)
def test_every_kind_of_graph_counts_a_loop_once(convert, matrix):
    graph = Graph(convert(matrix))
    found = fracpipe.power(graph, np.eye(3), alpha=1, backward=True, **WALK).u
    np.testing.assert_allclose(found, laplacian_of(matrix), atol=1e-10)


@given(st.integers(0, 999), st.integers(1, 9), st.sampled_from(["directed", "random-walk", "symmetric"]))
def test_each_quantity_is_that_of_the_dense_laplacian(seed, n, kind):
    matrix, kind = with_loops(seed, n, directed=kind == "directed"), kind.replace("directed", "random-walk")
    solver, dense = fracpipe.Solver(Graph(matrix), laplacian=kind), laplacian_of(matrix, kind)
    heat = scipy.linalg.expm(-2 * dense)
    np.testing.assert_allclose(solver.kernel(alpha=1, t=2).u, heat.T, atol=1e-9)
    np.testing.assert_allclose(solver.diffuse(np.eye(n), alpha=1, t=2, backward=True).u, heat, atol=1e-9)
    np.testing.assert_allclose(solver.mean_return_probability(alpha=1, t=2).value, heat.trace() / n)
    np.testing.assert_allclose(solver.limit(np.eye(n)), scipy.linalg.expm(-1e6 * dense).T, atol=1e-7)
    if kind == "random-walk":
        jumps = solver.fractional_graph(alpha=0.5).adjacency.toarray()
        root = np.diag(jumps.sum(axis=1)) - jumps
        np.testing.assert_allclose(root @ root, dense, atol=1e-7)
        times = solver.passage_times(0)
        arriving = np.flatnonzero(np.isfinite(times))[1:]
        np.testing.assert_allclose(dense[np.ix_(arriving, arriving)] @ times[arriving], 1)


@pytest.mark.parametrize("kind", ["directed", "random-walk", "symmetric"])
@pytest.mark.parametrize(
    "candidate", [candidate for candidate in forcing.CANDIDATES if "resolvent" not in candidate]
)
def test_each_route_keeps_the_loops_of_a_trimmed_and_renumbered_graph(candidate, kind):
    matrix = scipy.linalg.block_diag(*(with_loops(k, 20, directed=kind == "directed") for k in (1, 2)))
    kind, (route, options) = kind.replace("directed", "random-walk"), forcing.CANDIDATES[candidate]
    with (
        forcing.only(route, **options),
        patch.object(engine.MethodSelector, "quick_answer", lambda *_: None),
        patch.object(engine.MethodSelector, "shortcut", None),
        patch.object(engine, "local_order", lambda given: np.roll(np.arange(given.n, dtype=np.int32), 7)),
    ):
        found = fracpipe.diffuse(Graph(matrix), {25: 1}, alpha=1, t=3, laplacian=kind)
    np.testing.assert_allclose(found.u, scipy.linalg.expm(-3 * laplacian_of(matrix, kind))[25], atol=1e-9)


def test_a_component_and_a_pickle_keep_their_loops():
    matrix = scipy.linalg.block_diag([[7]], UNDIRECTED)
    core = pickle.loads(pickle.dumps(Graph.from_networkx(nx.Graph(matrix)).largest_component()))
    found, values = fracpipe.spectrum(core, **WALK), np.sort(np.linalg.eigvals(laplacian_of(UNDIRECTED)))
    np.testing.assert_allclose([found.lambda_2, found.lambda_n], values[1:], rtol=1e-6)
    np.testing.assert_allclose(found.stationary, UNDIRECTED.sum(axis=1) / UNDIRECTED.sum())


@pytest.mark.parametrize(
    ("graph", "laplacian", "times"),
    [
        (CHAIN, "combinatorial", [40, 30, 0]),
        (CHAIN, "random-walk", [40, 30, 0]),
        (Graph(CHAIN, loops=False), "random-walk", [4, 3, 0]),
        (CHAIN - np.eye(3), "random-walk", [4, 3, 0]),
        (np.where(np.eye(3), np.nan, CHAIN), "random-walk", [4, 3, 0]),
        ([[0, 1, 0], [0.5, 0, 0.5], [0, 0, 1]], "random-walk", [4, 3, 0]),
    ],
    ids=["D - A", "by default", "dropped", "a generator", "a missing diagonal", "an absorbing state"],
)
def test_passage_times_count_the_steps_that_loops_take(graph, laplacian, times):
    np.testing.assert_allclose(fracpipe.passage_times(graph, 2, laplacian=laplacian), times)


@pytest.mark.parametrize("weight", [-3, np.inf])
def test_a_bad_loop_is_refused_only_where_it_would_count(weight):
    matrix = [[0, 1], [1, weight]]
    assert fracpipe.passage_times(matrix, 0) == pytest.approx([0, 1])
    assert fracpipe.passage_times(Graph(matrix, loops=False), 0, **WALK) == pytest.approx([0, 1])
    with pytest.raises(FracpipeError, match=r"the loop at 'b' has the weight .*loops=False"):
        fracpipe.passage_times(Graph(matrix, ["a", "b"]), "a", **WALK)


def test_loops_takes_only_true_or_false():
    with pytest.raises(FracpipeError, match="loops must be True or False"):
        Graph(CHAIN, loops="no")
