import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft
from scipy.linalg import expm_frechet

import fracpipe
from fracpipe import FracpipeError, FracpipeWarning, gradient
from fracpipe.linalg.work import Meter
from tests import exact
from tests.sensitivity.differences import Problem, differences, errors, random_problem

pytestmark = pytest.mark.filterwarnings("error::fracpipe.FracpipeWarning")


def stored(*entries, n):
    """A matrix from triples of source, target and weight, which keeps its zeros."""
    sources, targets, weights = zip(*entries, strict=True)
    return sp.csr_array((np.array(weights, dtype=float), (sources, targets)), shape=(n, n))


def checked(problem, **options):
    """The gradient, once its true errors have proved to be within its estimates."""
    found = gradient(*problem[:3], **problem.options, **options)
    wanted = differences(problem)
    assert found.converged
    assert found.value == pytest.approx(wanted["value"], abs=1e-7)
    for name, error in errors(problem, found, wanted).items():
        assert error <= found.errors[name] + 1e-25, name
    return found


def by_frechet(adjacency, u0, w, t):
    matrix = exact.laplacian_matrix(adjacency)
    by_entry = expm_frechet(-t * matrix.T, -t * np.outer(u0, w))[1]
    sources, targets = adjacency.tocoo().coords
    return by_entry[sources, sources] - by_entry[sources, targets]


def by_eigenvectors(adjacency, u0, w, alpha, t):
    """The formula of Daleckii and Krein, for a connected undirected graph without repeated eigenvalues."""
    values, vectors = np.linalg.eigh(exact.laplacian_matrix(adjacency))
    values[0] = 0
    f = np.exp(-t * values**alpha)
    slopes = np.append(0, -t * alpha * values[1:] ** (alpha - 1) * f[1:])
    divided = np.subtract.outer(f, f) / (np.subtract.outer(values, values) + np.eye(len(f))) + np.diag(slopes)
    by_entry = vectors @ (divided * (vectors.T @ u0 @ w.T @ vectors)) @ vectors.T
    sources, targets = adjacency.tocoo().coords
    return by_entry[sources, sources] - by_entry[sources, targets]


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.filterwarnings("ignore:the derivative by the weight 0")
def test_random_problems_agree_with_high_precision_differences(seed):
    checked(random_problem(seed, most_nodes=4), tol=[1e-8, 1e-3][seed % 2])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(exact.untidy_graphs(30), st.sampled_from([1e-3, 1, 40]), st.booleans())
def test_at_alpha_one_it_agrees_with_expm_frechet(adjacency, t, backward):
    u0, w = np.random.default_rng(0).standard_normal((2, adjacency.shape[0]))
    found = gradient(adjacency, u0, w, alpha=1, t=t, backward=backward)
    wanted = by_frechet(adjacency, *((w, u0) if backward else (u0, w)), t)
    np.testing.assert_allclose(found.weights.data, wanted, rtol=0, atol=1e-8 * abs(wanted).max(initial=t))


def test_a_front_that_travels_far_one_way_agrees_with_expm_frechet():
    ring, nodes = exact.ring(150), np.eye(150)
    found = gradient(ring, nodes[0], nodes[90], alpha=1, t=100)
    assert (
        abs(found.weights.data - by_frechet(ring, nodes[0], nodes[90], 100)).max() < found.errors["weights"]
    )


@pytest.mark.parametrize(("degree", "decades", "columns"), [(3, 0, 19), (0.05, 4, 10)])
def test_a_block_agrees_with_an_eigendecomposition(degree, decades, columns):
    adjacency = exact.random_graph(400, seed=1, degree=degree, decades=decades, directed=False)
    u0, w = np.random.default_rng(0).standard_normal((2, 400, columns))
    u0[:, 1] = 0
    w[:, 2] *= 1e-200
    found = gradient(adjacency, u0, w, alpha=0.7, t=2)
    wanted = by_eigenvectors(adjacency, u0, w, 0.7, 2)
    assert abs(found.weights.data - wanted).max() < 1e-8 * abs(wanted).max()
    kernel = exact.dense(adjacency, lambda x: np.exp(-2 * x**0.7))
    np.testing.assert_allclose(found.u0, kernel @ w, atol=1e-8)


def test_a_start_that_needs_no_steps_still_moves_with_the_null_vector():
    adjacency = exact.random_graph(60, seed=2, degree=1, directed=False)
    u0, w = np.ones((60, 1)), np.eye(60, 1)
    wanted = by_eigenvectors(adjacency, u0, w, 0.3, 5)
    assert abs(wanted).max() > 0.01
    np.testing.assert_allclose(gradient(adjacency, u0, w, alpha=0.3, t=5).weights.data, wanted, atol=1e-9)


def test_a_mode_too_slow_to_move_decides_the_derivative_by_its_bridge():
    matrix = stored((0, 1, 1), (1, 0, 2), (1, 2, 1e-26), (2, 1, 1e-26), (2, 3, 3), (3, 2, 1), n=4)
    options = {"alpha": 0.6, "t": 1, "laplacian": "combinatorial", "backward": False}
    found = checked(Problem(matrix, np.eye(4)[0], np.eye(4)[3], options))
    assert abs(found.value) < 1e-12
    assert found.weights[1, 2] > 1e9


def test_a_large_scrambled_graph_is_renumbered_and_keeps_its_entries_apart():
    side, t = 370, 0.5
    order = np.random.default_rng(0).permutation(side**2)
    grid = exact.grid(side, side)[order][:, order]
    u0, w = np.random.default_rng(1).standard_normal((2, side, side))
    found = gradient(grid, u0.ravel()[order], w.ravel()[order], alpha=0.5, t=t, tol=1e-4)
    # To make all edges along the rows heavier is to scale one term of each eigenvalue.
    sources, targets = (order[ends] for ends in found.weights.tocoo().coords)
    along = 4 * np.sin(np.pi * np.arange(side) / (2 * side)) ** 2
    root = np.sqrt(np.add.outer(along, along))
    slope = -t / 2 * np.exp(-t * root) * along / (root + (root == 0))
    wanted = (fft.dctn(u0, norm="ortho") * slope * fft.dctn(w, norm="ortho")).sum()
    assert found.weights.data[abs(sources - targets) == 1].sum() == pytest.approx(wanted, rel=1e-5)
    np.testing.assert_allclose(found.u0, exact.grid_solution(w, 0.5, t)[order], atol=1e-4)


def test_at_the_time_zero_only_t_and_the_start_have_derivatives():
    matrix = stored((0, 1, 4), (1, 2, 0), n=3)
    found = gradient(matrix, [1, 1, 0], [5, 2, 7], alpha=0.5, t=0)
    assert (found.value, found.alpha) == (7, 0)
    assert found.weights.data.tolist() == [0, 0]
    assert found.u0.tolist() == [5, 2, 7]
    assert found.t == pytest.approx(2 * (2 - 5), rel=1e-9)


def test_a_sparse_matrix_keeps_its_loops_and_zeros_also_in_a_solver():
    matrix = stored((0, 0, 2), (0, 1, 1), (0, 2, 0), (1, 2, 3), (2, 0, 1), (2, 2, 0), n=3)
    options = {"alpha": 0.5, "t": 1, "laplacian": "random-walk", "backward": False}
    found = checked(Problem(matrix, np.eye(3)[0], np.arange(3.0), options))
    assert np.array_equal(found.weights.indices, matrix.indices)
    assert abs(found.weights[[0, 0, 2], [0, 2, 2]]).min() > 0.01
    solver = pickle.loads(pickle.dumps(fracpipe.Solver(matrix)))
    again = solver.gradient({0: 1}, np.arange(3), **options)
    np.testing.assert_allclose(again.weights.data, found.weights.data, atol=1e-9)
    assert solver.gradient({0: 1}, np.arange(3), alpha=0.5, t=1).weights[0, 0] == 0


def test_a_graph_has_entries_for_its_edges_and_for_the_loops_that_count():
    graph = fracpipe.Graph([[2, 1], [1, 0]], ["a", "b"])
    plain, walk = (
        gradient(graph, {"a": 1}, {"b": 1}, alpha=1, t=1, laplacian=kind).weights
        for kind in ("combinatorial", "random-walk")
    )
    assert (plain.nnz, walk.nnz) == (2, 3)
    # Scaling a row changes no walk.
    assert 2 * walk[0, 0] == pytest.approx(-walk[0, 1])
    assert walk[0, 1] > 0.01


def test_the_diagonal_of_a_rate_matrix_is_no_loop():
    rates = stored((0, 0, -3), (0, 1, 1), (0, 2, 2), n=3)
    found = gradient(rates, {0: 1}, {1: 1}, alpha=1, t=1, laplacian="random-walk")
    assert found.weights.data == pytest.approx((1 - math.exp(-1)) * np.array([0, 2, -1]) / 9)


def test_a_zero_that_would_open_a_closed_component_has_an_infinite_derivative_below_alpha_one():
    matrix = stored((0, 1, 1), (1, 0, 2), (1, 2, 0), (2, 1, 0), (2, 3, 1), (3, 2, 1), n=4)
    problem = Problem(
        matrix, np.eye(4)[0], np.eye(4)[3], {"t": 1, "laplacian": "combinatorial", "backward": False}
    )
    with pytest.warns(FracpipeWarning, match="from 1 to 2 is infinite"):
        found = checked(problem._replace(options=problem.options | {"alpha": 0.5}))
    assert found.weights[1, 2] == math.inf
    assert np.count_nonzero(np.isfinite(found.weights.data)) == 5
    assert 0 < checked(problem._replace(options=problem.options | {"alpha": 1})).weights[1, 2] < 1


def test_the_first_edge_of_a_node_has_no_derivative_in_a_walk_that_gets_there():
    matrix = stored((0, 1, 1), (1, 0, 0), (2, 0, 0), n=3)
    with pytest.warns(FracpipeWarning, match="from 1 to 0 is NaN"):
        found = gradient(matrix, {0: 1}, {0: 1}, alpha=1, t=1, laplacian="random-walk")
    np.testing.assert_allclose(found.weights.data, [0, math.nan, 0], atol=1e-9)


@pytest.mark.parametrize("size", [1e-250, 1e250])
def test_the_size_of_the_vectors_does_not_matter(size):
    found = gradient([[0, 4], [0, 0]], [size, 0], [1 / size, 0], alpha=0.5, t=1)
    assert found.weights[0, 1] == pytest.approx(-math.exp(-2) / 4, rel=1e-8)


def test_a_miss_is_told():
    with pytest.warns(FracpipeWarning, match="did not converge to the tolerance 1e-17"):
        found = gradient([[0, 4], [0, 0]], [1, 0], [1, 0], alpha=0.5, t=1, tol=1e-17)
    assert not found.converged
    assert abs(found.weights[0, 1] + math.exp(-2) / 4) < found.errors["weights"] < 1e-11


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"graph": [[0, -1], [1, 0]]}, "from 0 to 1 has the weight -1"),
        ({"w": np.ones((2, 1))}, r"w must have the shape of u0, \(2,\)"),
        ({"w": [1, math.nan]}, r"w\[1\] is nan"),
        ({"w": {5: 1}}, "w goes by its labels"),
        ({"alpha": [0.5, 1]}, "alpha must be one number"),
        ({"t": -1}, "t must be at least 0"),
        ({"laplacian": "symmetric"}, "undirected"),
        ({"u0": [1e300, 0], "w": [1e300, 0]}, "beyond 1e300"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, message):
    with pytest.raises(FracpipeError, match=message):
        gradient(**{"graph": [[0, 2], [1, 0]], "u0": [1, 0], "w": [0, 1], "alpha": 0.5, "t": 1} | changes)


def test_the_two_directions_share_their_factors():
    roads = fracpipe.example_graph("minnesota")
    with Meter().running() as one:
        fracpipe.Solver(roads, threads=1).diffuse({1: 1}, alpha=0.5, t=1)
    with Meter().running() as both:
        fracpipe.Solver(roads, threads=1).gradient({1: 1}, {900: 1}, alpha=0.5, t=1)
    assert both.work.orderings == 1
    assert both.work.factorizations <= 2 * one.work.factorizations
    assert both.work.solves <= 3 * one.work.solves


def test_without_pytorch_only_its_module_fails_and_says_what_to_install():
    program = (
        "import sys; sys.modules['torch'] = None; import fracpipe; "
        "fracpipe.gradient([[0, 1], [1, 0]], [1, 0], [0, 1], alpha=1, t=1); import fracpipe.torch"
    )
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "fracpipe.torch needs PyTorch" in said.splitlines()[-1]
