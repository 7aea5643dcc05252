"""Kernels' columns and return probabilities that cost less than a pass over the graph for each node."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import expm_multiply
from scipy.special import ive

import fracpipe
from fracpipe.linalg.work import Meter
from fracpipe.solver import cases
from fracpipe.solver.diagonal import diagonal
from fracpipe.solver.prepared import PreparedGraph
from tests import exact, workloads

KINDS = ["combinatorial", "random-walk", "symmetric"]


def ring(n):
    edges = sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)
    return sp.csr_array(edges + edges.T)


def generator(adjacency, kind):
    degree = adjacency.sum(axis=1)
    transposed = (sp.diags_array(degree) - adjacency).T
    left = {"symmetric": 0.5}.get(kind, 0)
    right = {"symmetric": 0.5, "random-walk": 1}.get(kind, 0)
    degree = np.where(degree > 0, degree, 1)
    return sp.diags_array(degree**-left) @ transposed @ sp.diags_array(degree**-right)


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([*KINDS, "directed"]), st.sampled_from([1e-3, 1e-10]))
def test_the_kept_entries_are_the_largest_and_within_their_bound(seed, kind, tol):
    rng = np.random.default_rng(seed)
    adjacency = workloads.log_normal(rng, sp.csr_array(workloads.grid(70)), 0.5)
    if kind == "directed":
        adjacency.data *= rng.random(adjacency.nnz) < 0.7
        adjacency.eliminate_zeros()
        kind = "random-walk"
    sources = rng.choice(4900, 40, replace=False)
    found = fracpipe.kernel(adjacency, alpha=1, t=0.05, keep=9, sources=sources, laplacian=kind, tol=tol)
    right = expm_multiply(-0.05 * generator(adjacency, kind), np.eye(4900)[:, sources])
    kept = found.u.toarray()
    assert "near each start" in found.strategy
    assert found.converged.all()
    assert (abs(kept - right).sum(axis=0, where=kept > 0) <= found.error_bound).all()
    assert (np.sort(right, axis=0)[-9:].sum(axis=0) - kept.sum(axis=0) <= found.error_bound).all()


def test_the_work_for_all_columns_is_linear_in_the_nodes():
    work = []
    for n in (3000, 30_000):
        with Meter().running() as meter:
            found = fracpipe.kernel(ring(n), alpha=1, t=2, keep=5)
        assert found.u.diagonal(2) == pytest.approx(ive(2, 4), abs=1e-10)
        work.append(meter.work)
    assert work[1].scanned == 10 * work[0].scanned
    assert work[1].products < 5


def test_columns_that_spread_far_are_left_to_the_routes():
    star = sp.coo_array((np.full(1500, 1e-3), (np.zeros(1500, int), np.arange(1, 1501))), shape=(1501, 1501))
    adjacency = sp.block_diag([star + star.T, ring(2000)], format="csr")
    sources = [0, 7, *range(1501, 1700)]
    done = []
    found = fracpipe.kernel(
        adjacency, alpha=1, t=1, keep=3, sources=sources, progress=lambda *n: done.append(n)
    )
    right = expm_multiply(-generator(adjacency, "combinatorial"), np.eye(3501)[:, sources])
    assert found.strategy.count(";") == 1
    assert found.u.sum(axis=0) == pytest.approx(np.sort(right, axis=0)[-3:].sum(axis=0), abs=1e-10)
    assert done[-1] == (len(sources), len(sources))


@pytest.mark.parametrize("alpha", [0.3, 1])
def test_all_return_probabilities_of_a_ring_take_no_solve_from_each_node(alpha):
    n = 3000
    t = np.array([0, 1, 1e3, 1e6])
    eigenvalues = 4 * np.sin(np.pi * np.arange(n) / n) ** 2
    right = np.exp(-t[:, None] * eigenvalues**alpha).mean(axis=1, keepdims=True)
    with Meter().running() as meter:
        found = fracpipe.return_probability(ring(n), alpha=alpha, t=t, nodes="all", tol=1e-9)
    assert abs(found - right).max() <= 1e-9
    assert meter.work.solves + meter.work.products < 20


@settings(max_examples=25)
@given(
    st.integers(0, 9999),
    st.sampled_from([0, 3, 7]),
    st.sampled_from([0.1, 0.5, 0.9, 1]),
    st.sampled_from([1, 0.6]),
    st.sampled_from([1e-4, 1e-11]),
)
def test_selected_inversion_is_within_its_bound(seed, decades, alpha, beta, tol):
    adjacency = exact.random_graph(16, seed=seed, decades=decades, degree=1.5, directed=False)
    chosen = cases.diffusions(alpha, [0.1, 1e3], beta)
    # So many starts make any route dearer.
    found = diagonal(PreparedGraph(adjacency, None).engine(), chosen.task(tol, 10**9))
    if found:
        values, bound = found
        columns = fracpipe.kernel(adjacency, alpha=alpha, t=[0.1, 1e3], beta=beta, tol=1e-12)
        error = abs(values - np.diagonal(columns.u, axis1=-2, axis2=-1))
        assert (error <= bound + columns.error_bound).all()
    assert found or tol < 1e-10


@pytest.mark.parametrize("kind", KINDS)
def test_return_probabilities_on_an_uneven_mesh_with_a_lone_node_are_those_of_single_starts(kind):
    mesh = workloads.log_normal(np.random.default_rng(0), sp.csr_array(workloads.grid(55)), 1)
    solver = fracpipe.Solver(sp.block_diag([mesh, ring(5), sp.csr_array((1, 1))]), laplacian=kind)
    nodes = [3030, 3027, 0, 1500]
    everywhere = solver.return_probability(alpha=0.7, t=[1, 50], nodes="all")
    assert (
        abs(everywhere[:, nodes] - solver.return_probability(alpha=0.7, t=[1, 50], nodes=nodes)).max() < 2e-10
    )
