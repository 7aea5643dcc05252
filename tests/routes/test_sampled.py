"""The series for a user's function, against an eigendecomposition or SciPy's dense functions."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from fracpipe.linalg.work import Meter
from tests import workloads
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


@pytest.mark.parametrize("directed", [False, True])
def test_a_feature_that_lies_only_at_zero_is_not_overlooked(directed):
    adjacency = workloads.neighbours(np.random.default_rng(0), 1200, 6, undirected=not directed)
    solver = fracpipe.Solver(fracpipe.Graph(adjacency).largest_component())
    found = solver.apply({0: 1}, lambda x: 1 / (1 + 1e13 * x), tol=1e-8).u
    assert abs(found - solver.limit({0: 1})).sum() < 1e-8


@pytest.mark.parametrize("alpha", [0.5, 1])
def test_a_block_shares_its_passes_over_the_matrix(alpha):
    adjacency = workloads.grid(50)
    block = np.random.default_rng(0).normal(size=(2500, 24))
    with Meter().running() as ours:
        found = fracpipe.apply(adjacency, block, lambda x: np.exp(-3 * x**alpha))
    with Meter().running() as known:
        diffused = fracpipe.diffuse(adjacency, block, alpha=alpha, t=3)
    assert (abs(found.u - diffused.u).sum(axis=0) <= found.error_bound + diffused.error_bound).all()
    assert not ours.work.basis_vectors
    assert ours.work.products + ours.work.substitutions < 2 * (known.work.products + known.work.substitutions)
