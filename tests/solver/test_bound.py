"""The returned bound is never below the true error, and the hard families converge."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from fracpipe.solver.arguments import METHODS
from tests import exact
from tests.forcing import only, suitable

alphas = st.sampled_from([0.01, 0.1, 0.3, 0.5, 0.55, 0.75, 0.95, 1.0])
times = st.sampled_from([1e-3, 0.3, 1.0, 20.0, 1e3])
CASES = [(0.1, 1.0), (0.5, 30.0), (0.8, 1.0), (0.95, 30.0), (1.0, 1.0), (1.0, 30.0)]


def start(n, seed):
    rng = np.random.default_rng(seed)
    return [np.eye(n)[rng.integers(n)], rng.random(n), rng.standard_normal(n)][seed % 3]


def assert_converges(adjacency, source, alpha, t, expected, tol=1e-10):
    """By `auto`, and within its bound on every route, whether or not that reaches the tolerance."""
    solution = fracpipe.diffuse(adjacency, {source: 1}, alpha=alpha, t=t, tol=tol)
    assert abs(solution.u - expected).sum() <= solution.error_bound + 1e-15 <= tol
    assert solution.converged
    assert solution.u.sum() == pytest.approx(1, abs=1e-13)
    assert solution.u.min() >= 0
    for route in suitable(alpha, t * adjacency.sum(axis=1).max()) if len(expected) <= 100 else ["rational"]:
        with only(route):
            solution = fracpipe.diffuse(adjacency, {source: 1}, alpha=alpha, t=t, tol=1e-8)
        assert abs(solution.u - expected).sum() <= solution.error_bound + 1e-15, route


@settings(max_examples=100)
@given(
    exact.untidy_graphs(8, decades=(0, 4, 10)),
    alphas,
    times,
    st.integers(0, 99),
    st.sampled_from(list(exact.NORMALIZATIONS)),
    st.booleans(),
)
def test_untidy_graphs_converge_and_every_route_keeps_its_bound(
    adjacency, alpha, t, seed, laplacian, backward
):
    adjacency = adjacency + adjacency.T if laplacian == "symmetric" else adjacency
    u0, model = start(adjacency.shape[0], seed), {"laplacian": laplacian, "backward": backward}
    expected = exact.precise(adjacency.toarray(), u0, exact.diffusion(alpha, t), **model, digits=100)
    for route in [None, *suitable(alpha, t * max(adjacency.sum(axis=1).max(), 1))]:
        with only(route):
            solution = fracpipe.diffuse(adjacency, u0, alpha=alpha, t=t, **model)
        assert (
            np.linalg.norm(solution.u - expected, np.inf if backward else 1) <= solution.error_bound + 2e-16
        ), route
        assert solution.converged or route
        if not backward and laplacian != "symmetric" and solution.converged:
            assert abs(solution.u.sum() - u0.sum()) <= 1e-12 * abs(u0).sum(), route


@settings(max_examples=60)
@given(st.integers(0, 999), alphas, times, st.sampled_from([1e-2, 1e-5, 1e-8]), st.sampled_from([1, 2, 11]))
def test_every_route_keeps_its_bound_at_a_loose_tolerance(seed, alpha, t, tol, count):
    adjacency = exact.random_graph(60, seed=seed, degree=1.5, decades=2, directed=seed % 4 > 0)
    block = np.transpose([start(60, seed + j) for j in range(count)])
    expected = exact.dense(adjacency, lambda x: np.exp(-t * x**alpha)) @ block
    for route in suitable(alpha, 30 * t):
        with only(route):
            solution = fracpipe.diffuse(adjacency, block, alpha=alpha, t=t, tol=tol)
        assert (abs(solution.u - expected).sum(axis=0) <= solution.error_bound + 1e-11).all(), route
        assert solution.converged.all() or route in ("polynomial", "dense"), route


@settings(max_examples=120)
@given(st.integers(0, 999), alphas, times, st.sampled_from(METHODS), st.integers(1, 25))
@pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")
def test_the_bound_holds_wherever_a_method_is_cut_short(seed, alpha, t, method, steps):
    adjacency = exact.random_graph(60, seed=seed, degree=1.5, decades=2, directed=seed % 4 > 0)
    u0 = start(60, seed)
    solution = fracpipe.diffuse(adjacency, u0, alpha=alpha, t=t, method=method, max_steps=steps)
    expected = exact.dense(adjacency, lambda x: np.exp(-t * x**alpha)) @ u0
    assert abs(solution.u - expected).sum() <= solution.error_bound + 1e-11


@pytest.mark.parametrize("route", ["rational", "krylov"])
@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("tol", [1e-3, 1e-10])
@pytest.mark.parametrize(("directed", "connected"), [(True, True), (True, False), (False, False)])
def test_the_bound_holds_under_loose_iterative_solves(directed, connected, tol, backward, route):
    adjacency = exact.random_graph(700, seed=3, directed=directed, connected=connected)
    u0, order = start(700, 1), np.inf if backward else 1
    with only(route, iterating=True):
        solution = fracpipe.diffuse(adjacency, u0, alpha=0.4, t=2, tol=tol, backward=backward)
    matrix = exact.dense(adjacency, lambda x: np.exp(-2 * x**0.4))
    error = np.linalg.norm(solution.u - (matrix.T if backward else matrix) @ u0, order)
    assert "iterative" in solution.strategy
    assert error <= solution.error_bound + 1e-12 <= tol * np.linalg.norm(u0, order) + 1e-12


def test_the_dense_bound_holds_when_the_eigenvectors_nearly_coincide():
    rates, u0 = np.zeros((6, 6)), np.array([-1.2, -0.5, -0.4, 1.9, 0.8, 0.8])
    rates[[0, 1, 1, 2, 2, 3, 3, 4, 5, 5], [1, 0, 2, 0, 3, 1, 4, 5, 0, 1]] = [
        1,
        9e5,
        1,
        5e6,
        1,
        1e-7,
        1,
        1,
        1,
        3e11,
    ]
    model = {"laplacian": "random-walk"}
    with only("dense"):
        solution = fracpipe.diffuse(rates, u0, alpha=0.05, t=1e-6, **model)
    expected = exact.precise(rates, u0, exact.diffusion(0.05, 1e-6), **model)
    assert not solution.converged
    assert abs(solution.u - expected).sum() <= solution.error_bound


@pytest.mark.parametrize(("alpha", "t"), CASES)
@pytest.mark.parametrize("n", [2, 50, 5000])
def test_one_way_ring_matches_its_fourier_solution(n, alpha, t):
    assert_converges(exact.ring(n), 0, alpha, t, exact.ring_solution(np.eye(1, n)[0], alpha, t))


@pytest.mark.parametrize(("alpha", "t"), [*CASES, (0.1, 1000.0), (0.85, 470.0)])
@pytest.mark.parametrize("n", [2, 50, 5000])
def test_one_way_path_matches_its_power_series(n, alpha, t):
    assert_converges(exact.path(n), 0, alpha, t, exact.one_way_path_solution(n, alpha, t))


@pytest.mark.parametrize(("alpha", "t"), CASES)
@pytest.mark.parametrize(
    ("n", "forward", "back", "source"), [(40, 1, 0.1, 0), (40, 0.1, 1, 39), (80, 2, 1, 30)]
)
def test_biased_path_matches_its_modes(n, forward, back, source, alpha, t):
    expected = exact.biased_path_solution(n, forward, back, source, alpha, t)
    assert_converges(exact.path(n, forward, back), source, alpha, t, expected)


@pytest.mark.parametrize(("alpha", "t"), [*CASES, (0.1, 1e5), (0.5, 3e4), (0.5, 1e9), (1.0, 1e9)])
@pytest.mark.parametrize("m", [4, 25])
def test_cliques_with_a_weak_bridge_match_high_precision(m, alpha, t):
    expected = exact.bridged_cliques_solution(m, 1e-8, alpha, t)
    assert_converges(exact.bridged_cliques(m, 1e-8), 0, alpha, t, expected)


@pytest.mark.parametrize(("alpha", "t"), CASES)
@pytest.mark.parametrize("n", [3, 20_000])
def test_star_matches_its_three_modes(n, alpha, t):
    assert_converges(exact.star(n), 1, alpha, t, exact.star_solution(n, alpha, t))


@pytest.mark.parametrize(("alpha", "t"), CASES)
@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e12, 1e200])
def test_scaling_the_weights_only_scales_the_time(scale, alpha, t):
    expected = exact.ring_solution(np.eye(30)[0], alpha, t)
    assert_converges(scale * exact.ring(30), 0, alpha, t / scale**alpha, expected)


@pytest.mark.parametrize("route", [None, "rational", "polynomial", "krylov"])
def test_a_grid_matches_its_cosine_transform_in_a_whole_sweep(route):
    u0, alpha, t = np.eye(1, 70 * 50, 1234)[0], [0.1, 0.6, 1.0], [0.01, 1.0, 100.0]
    with only(route):
        solution = fracpipe.diffuse(exact.grid(70, 50), u0, alpha=alpha, t=t)
    expected = [[exact.grid_solution(u0.reshape(70, 50), a, s) for s in t] for a in alpha]
    assert (abs(solution.u - expected).sum(axis=-1) <= solution.error_bound).all()
    assert solution.converged.all()


def test_the_example_ring_reaches_a_tolerance_near_rounding():
    solution = fracpipe.diffuse(fracpipe.example_graph("ring"), {0: 1}, alpha=0.5, t=1, tol=1e-13)
    expected = np.fft.ifft(np.exp(-2 * np.sin(np.pi * np.arange(200) / 200))).real
    assert abs(solution.u - expected).sum() <= solution.error_bound <= 1e-13


def test_a_network_of_coauthors_reaches_a_tolerance_near_rounding(shared):
    graph = fracpipe.read_graph(shared / "graphs/ca-netscience.mtx")
    solution = fracpipe.diffuse(graph, np.eye(1, len(graph))[0], alpha=1, t=10, tol=1e-13)
    assert (
        abs(solution.u - exact.by_squaring(graph.adjacency, 10)[:, 0]).sum() <= solution.error_bound <= 1e-13
    )
