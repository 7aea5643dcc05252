"""Threads inside one iterative solve. The slices are made tiny, so that small graphs have many stages."""

from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from fracpipe.linalg import sweeps
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.shifted import IterativeSolver, solution
from fracpipe.linalg.work import Meter
from tests import exact, problems, workloads

tiny_slices = patch.multiple(sweeps, _ENTRIES_PER_SLICE=60, _SLICES_PER_THREAD=1)
teams = st.sampled_from([2, 3])


@given(exact.untidy_graphs(300), teams)
def test_no_edge_joins_two_slices_of_a_stage_or_leads_to_an_earlier_component(adjacency, threads):
    laplacian = Laplacian(sp.csr_array(adjacency))
    with tiny_slices:
        sweep = sweeps.Sweep(laplacian, threads)
    assert sorted(sweep.order) == list(range(laplacian.n))
    place = np.argsort(sweep.order)
    stage, member = np.divmod(np.searchsorted(sweep.team.first, place, side="right") - 1, threads)
    source, target = laplacian.outflow.nonzero()
    assert not ((stage[source] == stage[target]) & (member[source] != member[target])).any()
    source, target = laplacian.crossing.nonzero()
    assert (place[source] < place[target]).all()


@given(
    st.integers(0, 99),
    teams,
    st.sampled_from(list(exact.NORMALIZATIONS)),
    st.booleans(),
    st.sampled_from([1, 8]),
)
def test_a_team_reaches_the_tolerance_and_agrees_to_the_bit_with_its_leader_alone(
    seed, threads, kind, backward, width
):
    directed = kind != "symmetric" and seed % 2 > 0
    adjacency = exact.random_graph(200, seed=seed, decades=2, directed=directed, connected=seed % 3 > 0)
    laplacian = Laplacian(sp.csr_array(adjacency), kind, backward=backward)
    b = np.random.default_rng(seed).standard_normal((200, width))
    with tiny_slices:
        solver = IterativeSolver(laplacian, threads=threads)
        if seed % 4 == 0:
            solver.coarsen()
        x, again = (solution(solver.for_one_of(runs).prepare(1e-3), b, 1e-9) for runs in (1, threads))
    assert solver.team == threads
    assert (laplacian.norm(b - laplacian.dense() @ x - 1e-3 * x) <= 1e-9 * laplacian.norm(b)).all()
    assert np.array_equal(x, again)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_solve_that_is_cut_short_leaves_no_residual_at_the_sinks(threads):
    adjacency = sp.csr_array(workloads.web(np.random.default_rng(0), 500))
    laplacian, sinks, b = Laplacian(adjacency), adjacency.sum(axis=1) == 0, np.ones(500)
    with tiny_slices:
        x = solution(IterativeSolver(laplacian, most_passes=3, threads=threads).prepare(1e-3), b, 1e-9)
    residual = abs(b - laplacian.dense() @ x - 1e-3 * x)
    assert residual[sinks].max() < 1e-13 < 1e-3 < residual[~sinks].max()


def test_a_node_whose_degree_underflows_is_no_sink():
    adjacency = sp.csr_array([[0, 1e290, 0], [0, 0, 1e-290], [0, 0, 0]])
    # Of three nodes and two entries, only the last node and the edge into it are left out.
    assert Laplacian(adjacency).iterated_fraction == pytest.approx(3 / 5)


def passes(adjacency, threads):
    laplacian = Laplacian(sp.csr_array(adjacency))
    with patch.multiple(sweeps, _ENTRIES_PER_SLICE=1000, _SLICES_PER_THREAD=1), Meter().running() as meter:
        solver = IterativeSolver(laplacian, threads=threads)
        solution(solver.prepare(1e-4), np.random.default_rng(0).random(laplacian.n), 1e-8)
    assert solver.team == threads
    return meter.work.iterations


@pytest.mark.parametrize("kind", ["hubs", "digraph", "web", "cube"])
def test_a_second_thread_costs_few_passes(kind):
    adjacency = workloads.GRAPHS[kind](np.random.default_rng(0), 0.6)
    assert passes(adjacency, 2) <= 1.15 * passes(adjacency, 1) + 1


def test_the_preconditioner_stays_exact_on_a_river_whose_nodes_are_shuffled():
    order = np.random.default_rng(0).permutation(5000)
    assert passes(sp.csr_array(problems.river(5000))[order][:, order], 2) <= 3
