"""`pagerank` against NetworkX, and against its own equation in high precision."""

import mpmath
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import fracpipe
from tests import exact


def precise_pagerank(weights, start, damping):
    n = len(start)
    with mpmath.workdps(40):
        restart = mpmath.matrix(start.tolist()) / mpmath.fsum(start)
        steps = mpmath.matrix(weights.T.tolist())
        for node in range(n):
            degree = mpmath.fsum(weights[node])
            steps[:, node] = steps[:, node] / degree if degree else restart
        ranks = mpmath.lu_solve(mpmath.eye(n) - damping * steps, (1 - mpmath.mpf(damping)) * restart)
        return np.array([float(rank) for rank in ranks])


@given(exact.untidy_graphs(9), st.sampled_from([0, 1e-9, 0.3, 0.85, 0.999]), st.integers(0, 99))
def test_the_bound_holds_with_sinks_loops_and_any_start(adjacency, damping, seed):
    rng, n = np.random.default_rng(seed), adjacency.shape[0]
    weights = adjacency.toarray() + np.diag(rng.integers(2, size=n))
    start = rng.integers(2, size=n) + np.eye(n)[0]
    found = fracpipe.pagerank(weights, start, damping=damping)
    assert abs(found.u - precise_pagerank(weights, start, damping)).sum() <= found.error_bound <= 1e-10


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
@pytest.mark.parametrize("start", [None, {3: 1, 7: 4}])
@pytest.mark.parametrize("laplacian", ["combinatorial", "random-walk"])
def test_it_is_the_pagerank_of_networkx(kind, start, laplacian):
    graph = kind(nx.gnm_random_graph(800, 1500, seed=1, directed=True))
    graph.add_weighted_edges_from([(3, 3, 2.5), (3, 7, 4), (7, "trap", 1), ("trap", "trap", 1)])
    expected = nx.pagerank(graph, personalization=start, tol=1e-15, max_iter=999)
    found = fracpipe.Solver(graph, laplacian=laplacian).pagerank(start)
    assert abs(found.u - list(expected.values())).sum() < 1e-10
    assert found.converged


def test_a_block_gives_a_distribution_for_each_start_of_any_size():
    found = fracpipe.pagerank(sp.eye_array(2, k=1), [[1e308, 0], [1e308, 1e-320]], damping=0.5)
    np.testing.assert_allclose(found.u, [[0.4, 0], [0.6, 1]], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"damping": 1}, "damping must be at least 0 and below 1, but it is 1"),
        ({"damping": [0.1, 0.2]}, "damping must be one number"),
        ({"start": [1, -1]}, "no negative entry"),
        ({"start": [0, 0]}, "nowhere to restart"),
    ],
)
def test_what_is_no_walk_is_refused(options, message):
    with pytest.raises(fracpipe.FracpipeError, match=message):
        fracpipe.pagerank([[0, 1], [0, 0]], **options)
