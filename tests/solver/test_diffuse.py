import math
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

import fracpipe
from fracpipe.routes import resources
from fracpipe.routes.resources import given_threads
from fracpipe.solver.arguments import METHODS
from tests import exact, problems
from tests.forcing import ROUTES, only

SMALL = exact.random_graph(40, seed=0)


def dense_diffusion(adjacency, alpha, t):
    return exact.dense(adjacency, lambda x: np.exp(-t * x**alpha))


@pytest.mark.parametrize("threads", [1, 3])
def test_results_have_the_shape_of_alpha_then_t_then_the_start(threads):
    block = np.random.default_rng(0).random((40, 19))
    block[:, 4] = 0
    solution = fracpipe.Solver(SMALL, threads=threads).diffuse(block, alpha=[0.3, 1], t=[0, 1, 10])
    expected = [[dense_diffusion(SMALL, a, t) @ block for t in (0, 1, 10)] for a in (0.3, 1)]
    assert solution.u.shape == (2, 3, 40, 19)
    assert solution.error_bound.shape == solution.converged.shape == (2, 3, 19)
    np.testing.assert_allclose(solution.u, expected, atol=1e-9)
    assert (solution.u[:, 0] == block).all()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_graph_that_is_not_connected(method):
    adjacency = sp.block_diag(
        [exact.random_graph(12, seed=5, degree=1.5, connected=False), [[0]], exact.ring(3)]
    )
    u0 = np.arange(16.0)
    solution = fracpipe.diffuse(adjacency, u0, alpha=0.6, t=[0.5, 2], method=method)
    expected = [exact.precise(adjacency.toarray(), u0, exact.diffusion(0.6, t)) for t in (0.5, 2)]
    assert (abs(solution.u - expected).sum(axis=1) <= solution.error_bound).all()
    assert solution.converged.all()
    assert solution.strategy.startswith(method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [1, 4])
def test_nothing_moves_without_edges(n, method):
    solution = fracpipe.diffuse(np.zeros((n, n)), np.arange(1.0, n + 1), alpha=0.5, t=3, method=method)
    np.testing.assert_allclose(solution.u, np.arange(1.0, n + 1), rtol=1e-15)
    assert solution.converged


@pytest.mark.parametrize("route", ["dense", "rational", "krylov"])
@pytest.mark.parametrize(("alpha", "t"), [(0.95, 1e30), (1, 1e300), (0.5, 1e300), (0.01, 1e9)])
def test_an_enormous_time_gives_the_limit(alpha, t, route):
    with only(route):
        solution = fracpipe.diffuse(SMALL, {0: 1}, alpha=alpha, t=t)
    assert abs(solution.u - exact.dense(SMALL, lambda x: x == 0)[:, 0]).sum() < 1e-10
    assert solution.converged


def test_weights_that_underflow_beside_the_largest_are_as_good_as_absent():
    faint = exact.random_graph(40, seed=9) * 1e-300
    u = fracpipe.diffuse(1e290 * exact.path(40) + faint, {0: 1}, alpha=0.5, t=1e-145).u
    np.testing.assert_allclose(u, exact.one_way_path_solution(40, 0.5, 1), atol=1e-10)


def test_nodes_out_of_reach_stay_exactly_empty():
    adjacency = sp.block_diag([SMALL, exact.ring(5)]).tolil()
    adjacency[0, 41] = 1
    u = fracpipe.diffuse(adjacency, {40: 1}, alpha=0.5, t=1).u
    assert not u[:40].any()
    np.testing.assert_allclose(u[40:], exact.ring_solution(np.eye(5)[0], 0.5, 1), atol=1e-12)


def test_labels_of_a_networkx_graph_name_the_start():
    graph = nx.DiGraph([("well", "tap", {"weight": 4})])
    for u0 in ({"well": 2}, pd.Series({"tap": 0, "well": 2})):
        u = fracpipe.diffuse(graph, u0, alpha=0.5, t=1).u
        np.testing.assert_allclose(u, [2 * np.exp(-2), 2 - 2 * np.exp(-2)])


def test_inputs_are_not_modified():
    adjacency, u0 = sp.csr_array(SMALL + sp.eye_array(40)), np.ones(40)
    before = adjacency.toarray()
    fracpipe.diffuse(adjacency, u0, alpha=0.5, t=[0, 1]).u[:] = 7
    assert (adjacency.toarray() == before).all()
    assert (u0 == 1).all()


@pytest.mark.parametrize(
    ("options", "why"), [({"max_steps": 3}, "limit of 3 steps"), ({"tol": 1e-18}, "rounding errors")]
)
def test_a_missed_tolerance_is_said_with_its_reason(options, why):
    with pytest.warns(fracpipe.FracpipeWarning, match=why) as caught:
        solution = fracpipe.diffuse(SMALL, {0: 1}, alpha=0.5, t=1, **options)
    assert not solution.converged
    assert abs(solution.u - dense_diffusion(SMALL, 0.5, 1)[:, 0]).sum() <= solution.error_bound + 1e-13
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0}, "alpha must be above 0"),
        ({"alpha": [0.5, 1.5]}, "it has 1.5"),
        ({"alpha": "half"}, "alpha must hold real numbers"),
        ({"t": -1}, "t must be at least 0"),
        ({"t": [1, np.inf]}, r"t\[1\] is inf"),
        ({"t": []}, "t is empty"),
        ({"tol": 0}, "tol must be above 0"),
        ({"method": "eds-cauchi"}, "did you mean 'eds-cauchy'"),
        ({"u0": np.ones(39)}, "the graph has 40 nodes"),
        ({"u0": np.ones(40) * 1j}, "real numbers"),
        ({"u0": {99: 1}}, "no node 99"),
        ({"max_steps": 2.5}, "whole number"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(fracpipe.FracpipeError, match=message):
        fracpipe.diffuse(SMALL, **{"u0": np.ones(40), "alpha": 0.5, "t": 1} | options)


@pytest.mark.parametrize(
    ("adjacency", "alpha", "route"),
    [
        (SMALL, 0.5, "dense"),
        (exact.grid(100, 100), 1, "uniformization"),
        (exact.grid(200, 200), 0.5, "rational series, direct"),
        (exact.random_graph(9000, seed=0), 0.5, "iterative"),
        (problems.cube(30), 0.5, "polynomial series"),
    ],
)
def test_each_kind_of_graph_takes_the_route_that_suits_it(adjacency, alpha, route):
    assert route in fracpipe.diffuse(adjacency, {0: 1}, alpha=alpha, t=1).strategy


def test_a_kept_solver_goes_over_to_eigenvectors_once_they_would_have_paid():
    solver = fracpipe.Solver(exact.grid(25, 25))
    taken = [solver.diffuse({0: 1}, alpha=0.5, t=1).strategy for _ in range(60)]
    assert "series" in taken[0]
    assert taken[-1] == "auto, dense"


def test_one_solver_serves_several_threads_and_leaves_blas_as_it_was():
    solver, before = fracpipe.Solver(SMALL), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        columns = list(pool.map(lambda node: solver.diffuse({node: 1}, alpha=0.5, t=1).u, range(40)))
    np.testing.assert_allclose(np.transpose(columns), dense_diffusion(SMALL, 0.5, 1), atol=1e-10)
    assert threadpool_info() == before


def test_threads_that_start_in_different_components_of_one_solver_get_their_own_answers():
    solver = fracpipe.Solver(sp.block_diag([exact.ring(6), exact.ring(7)]))
    expected = [np.pad(exact.ring_solution(np.eye(n)[0], 1, 1), pad) for n, pad in ((6, (0, 7)), (7, (6, 0)))]

    def error(call):
        u = solver.diffuse({6 * (call % 2): 1}, alpha=1, t=1, method="polynomial").u
        return abs(u - expected[call % 2]).sum()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert max(pool.map(error, range(200))) < 1e-10
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("adjacency", [exact.grid(120, 120), exact.random_graph(20_000, seed=0)])
def test_a_result_repeats_to_the_bit_for_a_given_number_of_threads(adjacency):
    block = np.eye(adjacency.shape[0], 19)
    first, second = (
        fracpipe.Solver(adjacency, threads=3).diffuse(block, alpha=0.5, t=1, tol=1e-6) for _ in range(2)
    )
    assert (first.u == second.u).all()
    assert first.converged.all()


def test_a_solver_that_has_worked_can_be_pickled():
    solver = fracpipe.Solver(fracpipe.Graph(SMALL, [f"n{i}" for i in range(40)]), laplacian="random-walk")
    solution = solver.diffuse({"n3": 1}, alpha=0.5, t=1, method="eds-cauchy")
    copy, kept = pickle.loads(pickle.dumps((solver, solution)))
    np.testing.assert_allclose(copy.diffuse({"n3": 1}, alpha=0.5, t=1).u, kept.to_pandas(), atol=1e-10)


@pytest.mark.parametrize("route", ROUTES)
def test_numpys_error_state_changes_nothing(route):
    with only(route):
        expected = fracpipe.diffuse(SMALL * 1e-3, {0: 1}, alpha=1, t=[0, 1e-200, 1e4]).u
        with np.errstate(all="raise"):
            assert (fracpipe.diffuse(SMALL * 1e-3, {0: 1}, alpha=1, t=[0, 1e-200, 1e4]).u == expected).all()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("mass", [1e308, 1e-310])
def test_a_start_at_either_end_of_the_doubles_is_solved(mass, route):
    with only(route):
        solution = fracpipe.diffuse(exact.path(3, 1, 1), [mass, mass, 0], alpha=1, t=1)
    expected = dense_diffusion(exact.path(3, 1, 1), 1, 1) @ [1, 1, 0]
    np.testing.assert_allclose(solution.u / mass, expected, rtol=1e-9)
    assert solution.converged


def test_a_result_beyond_the_largest_double_is_refused():
    with pytest.raises(fracpipe.FracpipeError, match="scale the start down"):
        fracpipe.diffuse(exact.path(2), [1e308, 1e308], alpha=1, t=10)


@pytest.mark.parametrize("route", ROUTES)
def test_no_entry_is_negative_and_the_mass_is_conserved(route):
    with only(route):
        u = fracpipe.diffuse(exact.grid(20, 20), np.eye(400, 3), alpha=1, t=0.1).u
    assert u.min() >= 0
    np.testing.assert_allclose(list(map(math.fsum, u.T)), 1, rtol=1e-14)


def test_a_matrix_that_was_changed_in_place_is_checked_again():
    graph = fracpipe.Graph(exact.ring(5))
    graph.adjacency.indices += 1
    with pytest.raises(fracpipe.FracpipeError, match="column"):
        fracpipe.diffuse(graph, {0: 1}, alpha=0.5, t=1)


def test_a_result_that_cannot_fit_is_refused_with_its_size():
    with pytest.raises(fracpipe.FracpipeError, match=r"would take 7,450\.6 GiB"):
        fracpipe.kernel(exact.ring(10**6), alpha=0.5, t=1)


@pytest.mark.parametrize(
    ("line", "folder", "files"),
    [
        (
            "0::/job/step",
            "job",
            {"max": 2**27, "current": 2**26, "stat": "active_file 0\ninactive_file 8388608"},
        ),
        (
            "4:memory:/job/step",
            "memory/job",
            {
                "limit_in_bytes": 2**27,
                "usage_in_bytes": 2**26,
                "stat": "total_active_file 8388608\ntotal_inactive_file 0",
            },
        ),
    ],
)
def test_the_memory_limit_of_a_control_group_above_ours_is_respected(
    line, folder, files, tmp_path, monkeypatch
):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / folder / "step/memory.max").write_text("max")
    (tmp_path / "own").write_text(f"1:cpu:/\n{line}\n")
    for name, content in files.items():
        (tmp_path / folder / f"memory.{name}").write_text(f"{content}\n")
    monkeypatch.setattr(resources, "OWN_CONTROL_GROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "CONTROL_GROUP_ROOT", tmp_path)
    assert resources.usable_memory() == 2**26 + 2**23
    with pytest.raises(fracpipe.FracpipeError, match=r"only 0\.1 GiB"):
        fracpipe.kernel(exact.ring(5000), alpha=1, t=1)


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_is_heard_inside_a_kernel_and_stops_it():
    # This singular system has no solution, so the iteration would not end by itself.
    program = """if True:
        import threading, time, numpy as np
        from fracpipe.linalg.laplacian import Laplacian
        from fracpipe.linalg.shifted import IterativeSolver, solution
        from fracpipe.linalg.threads import interruptibly
        from tests import exact
        solve = IterativeSolver(Laplacian(exact.grid(700, 700)), most_passes=10**9).prepare(0.0)
        try:
            interruptibly(lambda: print(flush=True) or solution(solve, np.eye(1, 490_000)[0]))
        except KeyboardInterrupt:
            while threading.active_count() > 1:
                time.sleep(0.05)
            print("stopped")
    """
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "stopped\n"
        finally:
            process.kill()


def test_one_core_is_used_under_a_blas_limit_and_in_a_dask_worker():
    distributed = pytest.importorskip("distributed")
    with threadpool_limits(1):
        assert given_threads() == 1
    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(protocol="tcp://", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert client.submit(given_threads).result() == 1


def test_solving_loads_none_of_the_workflows_libraries():
    program = (
        "import sys, fracpipe; fracpipe.diffuse([[0, 1], [1, 0]], [1, 0], alpha=0.5, t=1);"
        "print({'dask', 'snakemake', 'matplotlib', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_the_public_reference_solutions_are_matched(shared, solutions):
    for key, expected in solutions.items():
        name, alpha, t = key.removeprefix("whole-").split()
        path = next(shared.glob(f"suitesparse/MM/*/{name}.tar.gz"), shared / f"graphs/{name}.mat")
        graph, n = fracpipe.read_graph(path, weighted=False), len(expected)
        problem = (
            (graph, np.full(n, 1 / n)) if "whole" in key else (graph.largest_component(), np.eye(1, n)[0])
        )
        solution = fracpipe.diffuse(*problem, alpha=float(alpha), t=float(t))
        assert solution.converged, key
        assert abs(solution.u - expected).sum() <= solution.error_bound + 1e-11, key
