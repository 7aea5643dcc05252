"""The series for a user's function, against an eigendecomposition or SciPy's dense functions."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from fracpipe.linalg.work import Meter
from tests import exact, workloads
from tests.forcing import only

SMOOTH = [lambda x: np.exp(-3 * x), lambda x: np.exp(-((x - 1) ** 2)), lambda x: np.cos(2 * np.sqrt(x))]
SINGULAR = [lambda x: np.exp(-2 * x**0.3), np.sqrt, lambda x: 1 / (1 + 1e6 * x)]
KINDS = st.sampled_from(["combinatorial", "random-walk", "symmetric"])


def two_clusters(seed, bridge, n=60):
    """With uneven weights. They are separate components if the bridge weighs 0."""
    rng = np.random.default_rng(seed)
    half = np.triu(rng.lognormal(size=(2, n, n)) * (rng.random((2, n, n)) < 0.05), 1) + np.eye(n, k=1)
    adjacency = scipy.linalg.block_diag(*half)
    adjacency[0, -1] = bridge
    return adjacency + adjacency.T, rng.normal(size=(2 * n, 11))


def dense(adjacency, f, kind, backward, components):
    degree = adjacency.sum(axis=1)
    root = np.ones(len(degree)) if kind == "combinatorial" else np.sqrt(degree)
    values, vectors = np.linalg.eigh((np.diag(degree) - adjacency) / root / root[:, None])
    values[:components] = 0
    matrix = vectors * f(values) @ vectors.T
    if kind != "symmetric":
        matrix = root[:, None] * matrix / root
    return matrix.T if backward else matrix


def assert_within_its_estimate(solution, exact, backward):
    error = np.linalg.norm(solution.u - exact, np.inf if backward else 1, axis=0)
    assert solution.converged.all()
    assert (error <= solution.error_bound).all()


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from(SMOOTH), KINDS, st.booleans(), st.sampled_from([1e-4, 1e-9]))
def test_the_polynomial_is_within_its_estimate(seed, f, kind, backward, tol):
    adjacency, block = two_clusters(seed, 1)
    with only("sampled polynomial"):
        solution = fracpipe.apply(adjacency, block, f, laplacian=kind, backward=backward, tol=tol)
    assert_within_its_estimate(solution, dense(adjacency, f, kind, backward, 1) @ block, backward)


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from(SINGULAR), KINDS, st.booleans(), st.sampled_from([0, 1e-2, 1]))
@pytest.mark.parametrize("solver", ["iterating", "factoring"])
def test_the_rational_series_is_within_its_estimate(solver, seed, f, kind, backward, bridge):
    adjacency, block = two_clusters(seed, bridge)
    with only("sampled rational", **{solver: True}):
        solution = fracpipe.apply(adjacency, block, f, laplacian=kind, backward=backward, tol=1e-8)
    exact = dense(adjacency, f, kind, backward, 1 if bridge else 2) @ block
    assert_within_its_estimate(solution, exact, backward)


@pytest.mark.parametrize("backward", [False, True])
def test_on_a_one_way_path_the_polynomial_is_the_exponential_of_a_jordan_block(backward):
    adjacency = np.eye(80, k=1)
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    block = np.random.default_rng(0).normal(size=(80, 9))
    with only("sampled polynomial"):
        solution = fracpipe.apply(adjacency, block, lambda x: np.exp(-20 * x), backward=backward)
    exact = scipy.linalg.expm(-20 * (laplacian if backward else laplacian.T)) @ block
    assert_within_its_estimate(solution, exact, backward)


@settings(max_examples=25)
@given(exact.untidy_graphs(9), st.sampled_from([0.2, 0.7, 1]), st.booleans(), st.sampled_from([1e-3, 1e-9]))
@pytest.mark.parametrize("solver", ["iterating", "factoring"])
def test_the_rational_series_is_within_its_estimate_on_untidy_graphs(solver, adjacency, alpha, backward, tol):
    start = np.cos(np.arange(adjacency.shape[0]))
    with only("sampled rational", **{solver: True}):
        solution = fracpipe.apply(
            adjacency, start, lambda x: np.exp(-3 * x**alpha), backward=backward, tol=tol
        )
    expected = exact.precise(adjacency.toarray(), start, exact.diffusion(alpha, 3), backward=backward)
    assert_within_its_estimate(solution, expected, backward)


@pytest.mark.parametrize(("alpha", "t"), [(0.3, 1), (0.9, 3), (1, 30)])
@pytest.mark.parametrize("tol", [1e-2, 1e-7])
def test_the_estimate_holds_where_the_spectrum_lies_on_gershgorins_rim_or_is_defective(alpha, t, tol):
    start = np.eye(6)[0]
    for adjacency, expected in (
        (exact.ring(6), exact.ring_solution(start, alpha, t)),
        (exact.path(6), exact.one_way_path_solution(6, alpha, t)),
    ):
        with only("sampled rational"):
            solution = fracpipe.apply(adjacency, start, lambda x: np.exp(-t * x**alpha), tol=tol)
        assert_within_its_estimate(solution, expected, backward=False)


@pytest.mark.parametrize("f", [abs, lambda x: 1 / ((x - 9) ** 2 + 1), lambda x: np.exp(-x.real)])
def test_a_function_that_is_not_analytic_is_not_taken_from_the_rim(f):
    with only("sampled rational"):
        solution = fracpipe.apply(exact.random_graph(60, seed=1), {0: 1}, f)
    assert solution.error_bound == np.inf


@pytest.mark.parametrize("directed", [False, True])
def test_a_feature_that_lies_only_at_zero_is_not_overlooked(directed):
    adjacency = workloads.neighbours(np.random.default_rng(0), 1200, 6, undirected=not directed)
    solver = fracpipe.Solver(fracpipe.Graph(adjacency).largest_component())
    found = solver.apply({0: 1}, lambda x: 1 / (1 + 1e13 * x), tol=1e-8).u
    assert abs(found - solver.limit({0: 1})).sum() < 1e-8


@pytest.mark.parametrize("alpha", [0.5, 1])
@pytest.mark.parametrize(
    ("adjacency", "most"), [(workloads.grid(50), 2), (exact.random_graph(2500, seed=1), 3)]
)
def test_a_block_shares_its_passes_over_the_matrix(adjacency, most, alpha):
    block = np.random.default_rng(0).normal(size=(2500, 24))
    with Meter().running() as ours:
        found = fracpipe.apply(adjacency, block, lambda x: np.exp(-3 * x**alpha))
    with Meter().running() as known:
        diffused = fracpipe.diffuse(adjacency, block, alpha=alpha, t=3)
    assert (abs(found.u - diffused.u).sum(axis=0) <= found.error_bound + diffused.error_bound).all()
    assert not ours.work.basis_vectors
    passes = [work.products + work.substitutions + work.iterations for work in (ours.work, known.work)]
    assert passes[0] < most * passes[1]


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_tolerance_near_rounding_still_leaves_a_good_result_for_each_start():
    adjacency = exact.random_graph(700, seed=39, connected=False)
    block = np.column_stack([np.eye(700)[1], np.ones(700)])
    found = fracpipe.apply(adjacency, block, lambda x: 1e4 * x**0.7, laplacian="random-walk")
    known = fracpipe.power(adjacency, block, alpha=0.7, laplacian="random-walk")
    assert found.u == pytest.approx(1e4 * known.u, abs=1e-5)
