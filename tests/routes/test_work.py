"""Ceilings on counted work, which a worse plan or a worse choice of route would break."""

import math
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import fracpipe
from fracpipe.linalg import shifted
from fracpipe.linalg.threads import side_by_side
from fracpipe.linalg.work import Meter
from fracpipe.routes.resources import given_threads
from tests import counting, exact, problems, workloads

# Rounding differs between machines, and a greedy plan then takes other steps.
ROOM = 1.25
ROOM_FOR_SMALL_COUNTS = np.array([30, 5, 1e5, 5])


@pytest.mark.parametrize(("kind", "candidate"), list(counting.guarded()))
def test_the_calls_on_a_graph_converge_within_their_ceilings(kind, candidate, request):
    if kind.split()[0] in workloads.PUBLIC:
        request.getfixturevalue("shared")
    counts, converged = counting.totals(kind, candidate)
    ceilings = ROOM * np.array(counting.recorded()[kind, candidate]) + ROOM_FOR_SMALL_COUNTS
    assert converged
    assert (counts <= ceilings).all(), dict(zip(counting.COLUMNS, counts / ceilings, strict=True))


@settings(max_examples=15)
@given(
    st.sampled_from(list(workloads.GRAPHS)[len(workloads.PUBLIC) :]), st.integers(1, 99), st.integers(0, 4)
)
def test_auto_counts_at_most_three_times_the_cost_of_a_forced_candidate(kind, seed, index):
    call = counting.small_calls(kind, seed)[index]
    best = min(
        counting.cost(call, candidate)
        for candidate in ("polynomial", "rational iterating", "rational factoring")
    )
    assert counting.cost(call) <= 3 * best + 2e7 < np.inf


def test_the_meter_counts_the_products_of_every_thread():
    with Meter().running() as meter:
        solution = fracpipe.Solver(exact.grid(80, 80), threads=3).diffuse(np.eye(6400, 32), alpha=1, t=1)
    assert solution.strategy == "auto, uniformization"
    assert meter.work.products == 4 * 3 * solution.steps


def test_one_weak_leaf_does_not_send_a_social_network_to_factors():
    adjacency = workloads.hubs(np.random.default_rng(0), 20_000, weak_leaf=1e-3)
    solution, work = counting.counted(("diffuse", adjacency, {0: 1}, {"alpha": 0.5, "t": 1}))
    assert solution.converged
    assert (work.factorizations, work.iterations < 600) == (0, True)


def test_a_long_time_on_a_one_way_ring_takes_little_beside_uniformization():
    call = "diffuse", exact.ring(2000), np.eye(1, 2000)[0], {"alpha": 1, "t": 1e5}
    solution, _ = counting.counted(call)
    assert abs(solution.u - exact.ring_solution(call[2], 1, 1e5)).sum() <= solution.error_bound <= 1e-10
    assert counting.cost(call) <= 3 * counting.cost(call, "uniformization")


def test_a_tolerance_below_rounding_is_given_up_after_one_attempt():
    roads = fracpipe.example_graph("minnesota")
    with pytest.warns(fracpipe.FracpipeWarning, match="rounding"):
        solution, work = counting.counted(
            ("diffuse", roads, np.eye(1, len(roads))[0], {"alpha": 0.5, "t": 1, "tol": 1e-14})
        )
    assert solution.error_bound < 1e-13
    assert work.products + work.substitutions < 300
    assert not (work.basis_vectors or work.dense_operations)


def test_pagerank_takes_one_solve():
    adjacency, options = (
        exact.random_graph(5000, seed=0),
        {"alpha": 1, "rate": 0.01, "laplacian": "random-walk"},
    )
    solution, work = counting.counted(("restart_walk", adjacency, {0: 1}, options))
    system = problems.generator(sp.diags_array(1 / adjacency.sum(axis=1)) @ adjacency) + 0.01 * sp.eye_array(
        5000
    )
    assert abs(system @ solution.u / 0.01 - np.eye(1, 5000)[0]).sum() < 2e-8
    assert solution.u.sum() == pytest.approx(1, abs=1e-14)
    assert (solution.converged, work.solves) == (True, 1)


def test_a_method_with_a_new_pole_at_each_step_does_not_factor_an_expander():
    options = {"alpha": 0.5, "t": 1, "method": "eds-cauchy"}
    solution, work = counting.counted(
        ("diffuse", exact.random_graph(1500, seed=0, directed=False), {0: 1}, options)
    )
    assert (solution.converged, work.factorizations) == (True, 0)


def test_a_backward_call_leaves_out_the_nodes_that_cannot_reach_its_start():
    river, u0 = problems.river(3000), np.eye(1, 3000, 900)[0]
    solution = fracpipe.diffuse(river, u0, alpha=0.5, t=3, backward=True)
    upstream = np.isfinite(sp.csgraph.dijkstra(river.T, indices=900))
    assert not solution.u[~upstream].any()
    # Each node has one way down, so the mass that reaches the start from k edges away is that of a path.
    edges = sp.csgraph.dijkstra(river.T, indices=900)[upstream].astype(int)
    expected = exact.one_way_path_solution(edges.max() + 2, 0.5, 3)[edges]
    assert abs(solution.u[upstream] - expected).max() <= solution.error_bound <= 1e-10


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_runs_that_pause_side_by_side_are_not_taken_for_one_that_overran(threads):
    solver = fracpipe.Solver(exact.random_graph(6000, seed=0), threads=threads)
    solution = solver.diffuse(np.eye(6000, 128), alpha=0.5, t=1)
    assert solution.converged.all()
    assert solution.strategy == "auto, rational series, iterative (BiCGStab)"


def test_a_limit_on_blas_holds_right_after_a_call_that_worked_on_another_thread():
    fracpipe.Solver(exact.grid(300, 300), threads=2).diffuse({0: 1}, alpha=0.5, t=1)
    with threadpool_limits(1):
        assert given_threads() == 1


def test_uniformization_refuses_more_weights_than_fit_although_a_loose_tolerance_allows_them():
    call = "diffuse", exact.ring(5), {0: 1}, {"alpha": 1, "t": 1e11, "tol": 1e-3}
    solution, work = counting.counted(call, "uniformization")
    assert (solution.converged, work.products) == (False, 0)


def test_a_tolerance_near_rounding_is_met_on_a_network_of_coauthors(shared):
    graph = fracpipe.read_graph(shared / "graphs/ca-netscience.mtx").adjacency
    solution, work = counting.counted(("diffuse", graph, {0: 1}, {"alpha": 1, "t": 100, "tol": 2e-13}))
    assert solution.converged
    assert work.solves <= ROOM * 90


def test_a_web_crawl_is_factored_at_once_even_where_threads_make_iteration_look_cheap(shared):
    crawl = sp.load_npz(shared / "graphs/cnr-2000.npz")
    start = np.random.default_rng(0).random(crawl.shape[0])
    with Meter().running() as meter:
        fracpipe.Solver(crawl, threads=2).diffuse(start, alpha=0.5, t=1)
    assert meter.work.iterations == 0


def test_two_threads_factor_a_mesh_in_few_rounds():
    with patch.object(shifted, "side_by_side", side_effect=side_by_side) as spy:
        fracpipe.Solver(exact.grid(500, 500), threads=2).diffuse({83_500: 1}, alpha=0.6, t=10)
    assert sum(math.ceil(len(call.args[1]) / 2) for call in spy.call_args_list) <= 2


@pytest.mark.parametrize("seed", [40, 69])
def test_factors_that_only_look_cheaper_than_uniformization_at_most_double_its_cost(seed):
    outbreak = workloads.graph("outbreak", seed)
    start = np.random.default_rng(0).random(outbreak.shape[0])
    call = "diffuse", outbreak, start, {"alpha": 1, "t": 1}
    assert counting.cost(call) <= 2 * counting.cost(call, "uniformization")
