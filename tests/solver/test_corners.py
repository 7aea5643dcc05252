"""Inputs at the edge of what each route expects, and callers that do unexpected things."""

import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import ive
from threadpoolctl import threadpool_info, threadpool_limits

import fracpipe
from fracpipe.routes.resources import limited_blas, single_threaded_blas
from tests import problems
from tests.forcing import only, suitable


def ring(n):
    one_way = sp.csr_array(sp.eye(n, k=1) + sp.eye(n, k=1 - n))
    return one_way + one_way.T


@pytest.mark.parametrize("route", suitable(0.5, 0))
@pytest.mark.parametrize("level", [0, 1])
def test_a_start_at_rest_stays_there_through_a_sweep(route, level):
    with only(route):
        u = fracpipe.diffuse(ring(400), np.full(400, level), alpha=0.5, t=[1, 2, 3, 4, 5, 6]).u
    np.testing.assert_allclose(u, np.full((6, 400), level), atol=1e-12)


@pytest.mark.parametrize("backward", [False, True])
def test_a_solver_answers_for_the_graph_as_it_was_given(backward):
    adjacency = problems.chain(*np.random.default_rng(0).uniform(1, 2, (2, 1500)))
    graph = fracpipe.Graph(adjacency.copy())
    solver, u0 = fracpipe.Solver(graph), np.eye(1, graph.adjacency.shape[0])[0]
    graph.adjacency.data *= 0.5
    generator = problems.generator(adjacency)
    expected = sp.linalg.expm_multiply(-(generator.T if backward else generator), u0)
    np.testing.assert_allclose(solver.diffuse(u0, alpha=1, t=1, backward=backward).u, expected, atol=1e-10)


def test_a_component_keeps_its_own_pace_beside_a_far_faster_one():
    graph = sp.block_diag([ring(1000) * 1e280, ring(400) * 1e-25])
    assert fracpipe.diffuse(graph, {1000: 1}, alpha=1, t=1e25).u[1000] == pytest.approx(ive(0, 2), abs=1e-10)


def test_weights_too_small_to_scale_give_a_miss_unless_they_are_solved_for_alone():
    graph = sp.block_diag([ring(10) * 1e3, ring(10) * 1e-320])
    with pytest.warns(fracpipe.FracpipeWarning, match="did not converge"):
        fracpipe.diffuse(graph, {0: 1, 10: 1}, alpha=0.01, t=1)
    powers = (2 * np.sin(np.pi * np.arange(10) / 10)) ** 0.02 * 1e-320**0.01
    alone = fracpipe.diffuse(graph, {10: 1}, alpha=0.01, t=1).u[10:]
    np.testing.assert_allclose(alone, np.fft.ifft(np.exp(-powers)).real, atol=1e-10)


@pytest.mark.parametrize(("n", "alpha", "t"), [(30, 0.5, 1), (3000, 0.5, 1), (100_000, 1, 100)])
def test_progress_is_reported_on_the_callers_thread_and_at_the_end(n, alpha, t):
    reports = []
    solution = fracpipe.diffuse(
        ring(n),
        {0: 1},
        alpha=alpha,
        t=t,
        progress=lambda *told: reports.append((threading.get_ident(), told)),
    )
    assert {thread for thread, _ in reports} == {threading.get_ident()}
    assert reports[-1][1] == pytest.approx((solution.steps, solution.error_bound))


def test_an_error_in_the_progress_report_ends_the_call():
    with pytest.raises(ZeroDivisionError):
        fracpipe.diffuse(ring(3000), {0: 1}, alpha=0.5, t=1, progress=lambda *_: 1 / 0)


@pytest.mark.parametrize("n", [4, 200])
def test_the_rational_series_reaches_the_tolerance_for_a_power(n):
    angles = 2 * np.pi * np.arange(n) / n
    with only("rational"):
        solution = fracpipe.power(ring(n), {0: 1}, alpha=0.5)
    assert solution.converged
    assert abs(solution.u - np.fft.ifft(2 * np.sin(angles / 2)).real).sum() <= solution.error_bound


def test_a_loose_tolerance_still_keeps_the_mass():
    with only("uniformization"):
        assert fracpipe.diffuse(ring(1000), {0: 1}, alpha=1, t=17.5, tol=10).u.sum() == pytest.approx(1)


def test_a_function_may_answer_in_extended_precision():
    u = fracpipe.apply(ring(30), np.eye(30, 3), lambda x: np.exp(-x.astype(np.longdouble))).u
    assert (u.dtype, u[0, 0]) == (np.float64, pytest.approx(ive(0, 2)))


def test_overlapping_solves_leave_the_limit_of_blas_as_it_was():
    with threadpool_limits(4, "blas"):
        first, second = limited_blas(2), single_threaded_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        second.__exit__(None, None, None)
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {4}


def test_a_call_works_alone_where_no_thread_can_start():
    program = """if True:
        import threading, fracpipe
        from tests import exact
        threading.stack_size(2**50)
        solver = fracpipe.Solver(exact.grid(60, 60), threads=2)
        print(solver.kernel(alpha=0.5, t=1, sources=range(40)).u.sum().round(6))
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("40.0\n", "")
