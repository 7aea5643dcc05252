"""The Laplacians, the backward direction, the other families of functions, and all pairs."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from pygsp import filters, graphs
from scipy.integrate import quad
from scipy.special import erfcx

import fracpipe
from fracpipe.routes import engine
from tests import exact, problems
from tests.forcing import ROUTES, only, suitable

DIRECTED = exact.random_graph(50, seed=1, degree=2, decades=1)
UNDIRECTED = exact.random_graph(50, seed=2, degree=1, decades=1, directed=False, connected=False)
U0 = np.random.default_rng(0).random(50)
FRACTIONAL = suitable(0.5, 0)


def assert_within_bound(solution, expected, slack=1e-12):
    assert (abs(solution.u - expected).sum(axis=-1) <= solution.error_bound + slack).all()


@pytest.mark.parametrize("route", FRACTIONAL)
def test_the_hub_of_a_star_keeps_half_of_a_random_walk(route):
    with only(route):
        solution = fracpipe.diffuse(exact.star(30), {0: 1}, alpha=0.3, t=2, laplacian="random-walk")
    assert solution.converged
    assert abs(solution.u[0] - (1 + np.exp(-2 * 2**0.3)) / 2) <= solution.error_bound


@pytest.mark.parametrize("route", ROUTES)
def test_the_symmetric_laplacian_is_that_of_networkx_with_isolated_nodes(route):
    graph = nx.from_scipy_sparse_array(UNDIRECTED)
    assert nx.number_of_isolates(graph)
    with only(route):
        solution = fracpipe.diffuse(graph, U0, alpha=1, t=3, laplacian="symmetric")
    assert solution.converged
    assert_within_bound(
        solution, scipy.linalg.expm(-3 * nx.normalized_laplacian_matrix(graph).toarray()) @ U0
    )


@pytest.mark.parametrize(
    ("laplacian", "their_name"), [("combinatorial", "combinatorial"), ("symmetric", "normalized")]
)
def test_the_heat_kernel_is_the_exact_filter_of_pygsp(laplacian, their_name):
    adjacency = exact.random_graph(50, seed=3, directed=False)
    graph = graphs.Graph(sp.csr_matrix(adjacency), lap_type=their_name)
    graph.compute_fourier_basis()
    expected = filters.Heat(graph, scale=2 * graph.lmax).filter(U0, method="exact")
    assert_within_bound(fracpipe.diffuse(adjacency, U0, alpha=1, t=2, laplacian=laplacian), expected)


@pytest.mark.parametrize("laplacian", ["random-walk", "symmetric"])
def test_normalized_laplacians_converge_on_nearest_neighbours_with_outliers(laplacian):
    adjacency = problems.nearest_neighbours(800)
    degrees = adjacency.sum(axis=1)
    solution = fracpipe.diffuse(
        adjacency, {int(degrees.argmin()): 1}, alpha=1, t=[2, 3e5], laplacian=laplacian
    )
    walks = np.array(
        [exact.by_squaring(adjacency / degrees[:, None], t)[:, degrees.argmin()] for t in (2, 3e5)]
    )
    assert solution.converged.all()
    assert_within_bound(solution, walks * (degrees.min() / degrees) ** (0.5 * (laplacian == "symmetric")))


def test_the_symmetric_laplacian_of_a_directed_graph_is_refused_with_the_alternatives():
    with pytest.raises(fracpipe.FracpipeError, match=r"undirected graph.*random-walk.*directed=False"):
        fracpipe.Solver(DIRECTED, laplacian="symmetric")
    with pytest.raises(fracpipe.FracpipeError, match="did you mean 'random-walk'"):
        fracpipe.Solver(DIRECTED, laplacian="random_walk")


@pytest.mark.parametrize("route", FRACTIONAL)
def test_backward_along_one_edge_only_the_source_changes(route):
    with only(route):
        solution = fracpipe.diffuse([[0, 3], [0, 0]], [1, 0], alpha=0.4, t=2, backward=True)
    np.testing.assert_allclose(solution.u, [np.exp(-2 * 3**0.4), 0], atol=1e-10)


@given(
    exact.untidy_graphs(400), st.sampled_from([0.3, 1.0]), st.sampled_from(["combinatorial", "random-walk"])
)
def test_backward_is_the_adjoint_of_forward(adjacency, alpha, laplacian):
    solver = fracpipe.Solver(adjacency, laplacian=laplacian)
    u, y = np.random.default_rng(0).standard_normal((2, adjacency.shape[0]))
    forward, backward = (
        solver.diffuse(u, alpha=alpha, t=2),
        solver.diffuse(y, alpha=alpha, t=2, backward=True),
    )
    allowed = forward.error_bound * abs(y).max() + backward.error_bound * abs(u).sum()
    assert forward.converged and backward.converged
    assert abs(y @ forward.u - backward.u @ u) <= allowed + 1e-13
    assert y @ solver.limit(u) == pytest.approx(solver.limit(y, backward=True) @ u, abs=1e-9)


@pytest.mark.parametrize("route", FRACTIONAL)
@pytest.mark.parametrize("adjacency", [DIRECTED, UNDIRECTED])
def test_diffusion_of_order_a_half_in_time_is_the_scaled_error_function(adjacency, route):
    with only(route):
        solution = fracpipe.diffuse(adjacency, U0, alpha=[0.4, 1], t=[0.1, 9], beta=0.5)
    expected = [
        [exact.dense(adjacency, lambda x, a=a, t=t: erfcx(t**0.5 * x**a)) @ U0 for t in (0.1, 9)]
        for a in (0.4, 1)
    ]
    assert_within_bound(solution, expected)
    assert solution.converged.all() or route == "polynomial"


@pytest.mark.parametrize("route", FRACTIONAL)
def test_any_order_in_time_matches_the_integral_for_the_mittag_leffler_function(route):
    def relaxation(beta, z):
        def density(y):
            return np.exp(-((y * z) ** (1 / beta))) / (y**2 + 2 * y * np.cos(np.pi * beta) + 1)

        return sum(quad(density, *ends, epsabs=1e-14)[0] for ends in ((0, 1), (1, 2), (2, 50))) * np.sinc(
            beta
        )

    with only(route):
        solution = fracpipe.diffuse([[0, 3], [0, 0]], [1, 0], alpha=0.9, t=2, beta=[0.2, 0.7, 0.95, 1])
    stayed = [relaxation(beta, 2**beta * 3**0.9) for beta in (0.2, 0.7, 0.95)] + [np.exp(-2 * 3**0.9)]
    assert solution.converged.all()
    assert_within_bound(solution, np.transpose([stayed, 1 - np.array(stayed)]))


@pytest.mark.parametrize("route", ROUTES)
def test_a_restarting_random_walk_is_the_pagerank_of_networkx(route):
    graph = nx.from_scipy_sparse_array(DIRECTED, create_using=nx.DiGraph)
    expected = nx.pagerank(graph, alpha=1 / 1.2, personalization={3: 1}, tol=1e-15, max_iter=999)
    with only(route):
        solution = fracpipe.restart_walk(graph, {3: 1}, alpha=1, rate=0.2, laplacian="random-walk")
    assert_within_bound(solution, list(expected.values()))
    assert solution.converged or route == "polynomial"


@pytest.mark.parametrize("route", FRACTIONAL)
def test_a_fractional_restarting_walk_matches_the_dense_resolvent(route):
    alpha, rate = [0.2, 0.79, 0.97, 1], [1e-3, 0.5, 40]
    with only(route):
        solution = fracpipe.restart_walk(DIRECTED, U0, alpha=alpha, rate=rate)
    expected = [[exact.dense(DIRECTED, lambda x, a=a, r=r: r / (r + x**a)) @ U0 for r in rate] for a in alpha]
    assert_within_bound(solution, expected)
    assert solution.converged.all() or route == "polynomial"


@pytest.mark.parametrize("route", ["dense", "krylov"])
def test_apply_gives_a_row_for_each_function(route):
    functions = [np.sqrt, np.cos, lambda x: 1 / (1 + x)]
    with only(route):
        solution = fracpipe.apply(UNDIRECTED, U0, functions)
    np.testing.assert_allclose(solution.u, [exact.dense(UNDIRECTED, f) @ U0 for f in functions], atol=1e-9)


@pytest.mark.parametrize("route", [None, "krylov"])
def test_apply_sees_a_narrow_band_between_the_ritz_values(route):
    def band(x):
        return np.exp(-(((x - 5) / 0.1) ** 2))

    b, values = np.eye(1, 1600, 820)[0].reshape(40, 40), 4 * np.sin(np.pi * np.arange(40) / 80) ** 2
    expected = exact.fft.idctn(
        band(np.add.outer(values, values)) * exact.fft.dctn(b, norm="ortho"), norm="ortho"
    )
    with only(route):
        solution = fracpipe.apply(exact.grid(40, 40), b.ravel(), band)
    assert abs(solution.u - expected.ravel()).sum() < 1e-9 or (route and not solution.converged)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("laplacian", ["combinatorial", "random-walk"])
def test_the_kernel_is_scipys_matrix_exponential(laplacian, route):
    adjacency = DIRECTED[:20, :20] + exact.ring(20)
    with only(route):
        solution = fracpipe.kernel(adjacency, alpha=1, t=[0, 0.5], laplacian=laplacian)
    expected = [scipy.linalg.expm(-t * exact.laplacian_matrix(adjacency, laplacian).T) for t in (0, 0.5)]
    assert (abs(solution.u - expected).sum(axis=1) <= solution.error_bound + 1e-14).all()
    assert solution.converged.all()


@pytest.mark.parametrize("route", ["dense", "rational"])
def test_a_kept_kernel_holds_the_largest_entries_of_each_column(route, monkeypatch):
    monkeypatch.setattr(engine, "ENTRIES_PER_BLOCK", 300 * 64)
    adjacency, reports = exact.random_graph(300, seed=5), []
    whole = exact.dense(adjacency, lambda x: np.exp(-(x**0.5)))
    with only(route):
        solution = fracpipe.kernel(
            adjacency, alpha=0.5, t=1, keep=7, progress=lambda *done: reports.append(done)
        )
    expected = np.where(whole >= np.sort(whole, axis=0)[-7], whole, 0)
    assert (abs(solution.u.toarray() - expected).sum(axis=0) <= solution.error_bound + 1e-13).all()
    assert reports == [(64, 300), (128, 300), (192, 300), (256, 300), (300, 300)]
    some = fracpipe.kernel(adjacency, alpha=0.5, t=1, keep=7, sources=[9, 2]).to_pandas()
    np.testing.assert_allclose(some[2].to_numpy(), expected[:, 2], atol=1e-10)


def test_a_kept_kernel_never_holds_all_pairs(monkeypatch):
    monkeypatch.setattr(engine, "ENTRIES_PER_BLOCK", 2**17)
    tracemalloc.start()
    kept = fracpipe.kernel(exact.grid(60, 60), alpha=1, t=0.1, keep=5).u
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert kept.nnz == 5 * 3600
    assert peak < 8 * 3600**2 / 10


def test_results_come_back_with_their_labels():
    graph = fracpipe.Graph([[0, 4], [0, 0]], ["well", "tap"])
    starts = pd.DataFrame({"full": [0, 2], "dry": [1, 0]}, index=["tap", "well"])
    table = fracpipe.diffuse(graph, starts, alpha=[0.5, 1], t=[1, 3]).to_pandas()
    assert table.columns.names == ["alpha", "t", "start"]
    assert table.loc["well", (0.5, 3, "full")] == pytest.approx(2 * np.exp(-6))
    assert table.loc["tap", (1, 1, "dry")] == pytest.approx(1)
    assert fracpipe.diffuse(graph, {"well": 1}, alpha=1, t=1).to_pandas()["well"] == pytest.approx(np.exp(-4))
    assert fracpipe.kernel(graph, alpha=1, t=1).to_pandas().loc["tap", "well"] == pytest.approx(
        1 - np.exp(-4)
    )
