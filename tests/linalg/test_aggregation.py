import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from fracpipe.linalg.aggregation import aggregates
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.shifted import IterativeSolver, solution
from fracpipe.linalg.work import Meter
from tests import exact, problems, workloads


def passes(adjacency, *, coarse, kind="combinatorial"):
    laplacian = Laplacian(sp.csr_array(adjacency), kind)
    solver, b = IterativeSolver(laplacian), np.random.default_rng(0).standard_normal(laplacian.n)
    if coarse:
        solver.coarsen()
    solve = solver.prepare(1e-7)
    with Meter().running() as meter:
        x = solution(solve, b, 1e-6)
    assert abs(b - laplacian.multiply(x) - 1e-7 * x).sum() <= 1e-6 * abs(b).sum()
    return meter.work.iterations


def rock(side):
    return workloads.log_normal(np.random.default_rng(0), problems.cube(side), 1.5)


@pytest.mark.parametrize("kind", ["combinatorial", "random-walk"])
def test_a_coarse_graph_halves_the_passes_on_a_mesh_with_uneven_weights(kind):
    assert passes(rock(30), coarse=True, kind=kind) < passes(rock(30), coarse=False, kind=kind) / 2


def test_with_a_coarse_graph_the_passes_hardly_grow_with_the_mesh():
    assert passes(rock(40), coarse=True) < 1.3 * passes(rock(20), coarse=True)


def test_with_a_coarse_graph_weak_links_cost_few_passes():
    weak = workloads.communities(np.random.default_rng(0), 5000, 1e-4)
    assert passes(weak, coarse=True) < passes(weak, coarse=False) / 2.5


@pytest.mark.parametrize("seeds", [1, 5])
def test_no_aggregate_spans_a_weak_link(seeds):
    found = aggregates(sp.csr_array(exact.bridged_cliques(20, 1e-3)), seeds)
    assert not set(found[:20]) & set(found[20:])


@given(exact.untidy_graphs(200, decades=(0, 8)), st.booleans(), st.sampled_from([1, 8]))
def test_a_coarse_graph_changes_no_solution(adjacency, backward, width):
    laplacian = Laplacian(sp.csr_array(adjacency + adjacency.T), "random-walk", backward=backward)
    solver, b = IterativeSolver(laplacian), np.random.default_rng(0).random((laplacian.n, width))
    solver.coarsen()
    expected = np.linalg.solve(laplacian.dense() + 1e-4 * np.eye(laplacian.n), b)
    assert abs(solution(solver.prepare(1e-4), b, 1e-11) - expected).max() <= 1e-8 * abs(expected).max()
