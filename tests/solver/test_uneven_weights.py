"""Graphs whose modes span many orders of magnitude, or that drift, reach the default tolerance."""

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from tests import exact, problems
from tests.forcing import only

ALPHAS = [0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1.0]


def converged(adjacency, u0, alpha, t):
    solution = fracpipe.diffuse(adjacency, u0, alpha=alpha, t=t)
    assert solution.converged.all()
    return solution


def assert_within_bound(solution, expected, slack=1e-15):
    assert (abs(solution.u - expected).sum(axis=-1) <= solution.error_bound + slack).all()


def assert_two_halves_make_the_whole(adjacency, u0, alpha, t):
    whole, half = converged(adjacency, u0, alpha, t), converged(adjacency, u0, alpha, t / 2)
    second = converged(adjacency, half.u, alpha, t / 2)
    assert_within_bound(whole, second.u, half.error_bound + second.error_bound)


@settings(max_examples=60)
@given(
    exact.untidy_graphs(6, decades=(0, 10)),
    st.sampled_from([1e-20, 1e-40, 1e-60]),
    st.sampled_from([0, 1e-60, 1]),
    st.sampled_from(ALPHAS),
    st.sampled_from([1.0, 1e3, 1e22]),
    st.sampled_from([0, -1]),
)
def test_a_node_that_barely_hangs_on_matches_high_precision(core, to, back, alpha, t, source):
    adjacency = np.pad(core.toarray(), (0, 1))
    adjacency[-2, -1], adjacency[-1, -2] = to, back
    u0 = np.eye(len(adjacency))[source]
    expected = exact.precise(adjacency, u0, exact.diffusion(alpha, t), digits=200)
    assert_within_bound(converged(adjacency, u0, alpha, t), expected)


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(3, 16), st.sampled_from([2, 6, 12]))
def test_a_chain_with_rates_of_any_size_matches_high_precision(seed, n, decades):
    rng = np.random.default_rng(seed)
    chain, source = problems.chain(*10 ** (decades * rng.uniform(-0.5, 0.5, (2, n - 1)))), rng.integers(n)
    alpha, t = rng.choice(ALPHAS, 3), 10 ** rng.uniform(-3, 12, 3)
    for a, s, expected in zip(alpha, t, exact.chain_solution(chain, source, alpha, t, 250), strict=True):
        assert_within_bound(converged(chain, {source: 1}, a, s), expected)


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([20, 150]), st.sampled_from([1e-2, 1e3, 1e9]))
def test_a_stiff_network_of_reactions_matches_squaring(seed, n, t):
    adjacency = exact.random_graph(n, seed=seed, degree=1.5, decades=16, connected=seed % 2)
    assert_within_bound(converged(adjacency, {0: 1}, 1, t), exact.by_squaring(adjacency, t)[:, 0], 1e-13)


@pytest.mark.parametrize(
    ("people", "alpha", "extinct"),
    [(300, 0.1, 0.023281162870853), (300, 0.25, 0.018179257471704), (100, 0.25, 0.02980881129888)],
)
def test_an_epidemic_dies_out_with_the_known_probability(people, alpha, extinct):
    solution = converged(problems.epidemic(people), {5: 1}, alpha, 1)
    assert abs(solution.u[0] - extinct) <= solution.error_bound


def test_a_magnet_with_two_wells_matches_high_precision():
    chain, cases = problems.two_wells(40, coupling=4), [(a, t) for a in ALPHAS for t in (1, 1e20)]
    for case, expected in zip(cases, exact.chain_solution(chain, 15, *zip(*cases, strict=True)), strict=True):
        assert_within_bound(converged(chain, {15: 1}, *case), expected)


@pytest.mark.parametrize("t", [100, 1e6, 1e12, 1e45])
@pytest.mark.parametrize("chain", [problems.two_wells(300), problems.epidemic(300)])
def test_a_long_stiff_chain_matches_squaring(chain, t):
    assert_within_bound(converged(chain, {100: 1}, 1, t), exact.by_squaring(chain, t)[:, 100], 1e-13)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.99])
@pytest.mark.parametrize(
    ("adjacency", "t"),
    [(problems.nearest_neighbours(2000), 1), (problems.two_wells(3000), 1), (problems.river(20000), 100)],
    ids=["neighbours", "wells", "river"],
)
def test_on_a_large_uneven_graph_two_halves_of_the_time_make_the_whole(adjacency, t, alpha):
    assert_two_halves_make_the_whole(adjacency, np.linspace(0, 1, adjacency.shape[0]) ** 4, alpha, t)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_the_weighted_airports_converge(shared, alpha):
    graph = fracpipe.read_graph(shared / "graphs/opsahl-usairport.tar.bz2")
    assert_two_halves_make_the_whole(graph, {graph.labels[46]: 1}, alpha, 1)


@pytest.mark.parametrize("alpha", [0.9, 0.99, 1])
def test_pure_drift_on_a_torus_matches_its_fourier_solution(alpha):
    solution = converged(problems.one_way_torus(100), {0: 1}, alpha, 100)
    assert_within_bound(solution, exact.torus_solution(100, (1, 0.5), alpha, 100), 1e-13)


def test_two_cliques_mix_over_a_faint_bridge_in_the_time_of_their_slowest_mode():
    found = fracpipe.mixing_time(exact.bridged_cliques(10, 1e-20), {0: 1}, alpha=[1, 0.5], threshold=0.25)
    np.testing.assert_allclose(found, np.log(4) / 2e-21 ** np.array([1, 0.5]), rtol=1e-6)


@pytest.mark.parametrize("route", [None, "krylov"])
def test_a_rounding_floor_that_passes_does_not_end_a_run(shared, route):
    stored, t = np.load(shared / "reference/early_stop.npz"), 1.04503e-9
    with only(route):
        solution = fracpipe.diffuse(sp.csr_array(stored["A"]), stored["u"], alpha=1, t=t, tol=1e-8)
    assert solution.converged
    assert_within_bound(
        solution, exact.by_squaring(stored["A"], t) @ stored["u"], 1e-14 * abs(stored["u"]).sum()
    )


def test_the_oracle_for_chains_agrees_with_the_general_one():
    chain = problems.chain([1, 1e-9, 3.0], [2, 5.0, 1e-7])
    general = exact.precise(chain.toarray(), np.eye(4)[1], lambda x: mpmath.exp(-2 * x**0.3))
    np.testing.assert_allclose(exact.chain_solution(chain, 1, [0.3], [2])[0], general, rtol=1e-14)


def test_a_barely_endemic_epidemic_converges_at_a_long_time():
    chain, u0 = problems.epidemic(1000, 1.2), np.full(1001, 1 / 1001)
    assert_within_bound(converged(chain, u0, 1, 1000), exact.by_squaring(chain, 1000) @ u0, 1e-12)


@pytest.mark.parametrize("route", [None, "krylov"])
def test_a_users_resolvent_converges_on_the_weighted_airports(shared, route):
    graph = fracpipe.read_graph(shared / "graphs/opsahl-usairport.tar.bz2")
    b, system = np.eye(1, len(graph))[0], exact.laplacian_matrix(graph.adjacency).T + np.eye(len(graph))
    with only(route):
        solution = fracpipe.apply(graph, b, lambda x: 1 / (1 + x))
    assert solution.converged
    assert abs(solution.u - np.linalg.solve(system, b)).sum() < 1e-10


def test_frozen_modes_leave_room_for_the_norm_of_the_symmetric_laplacian():
    # The faint bridge freezes a mode, and the norm of a point is sqrt(n) times its mass.
    adjacency = exact.path(3000, 1, 1).tolil()
    adjacency[1499, 1500] = adjacency[1500, 1499] = 1e-60
    model = {"alpha": 0.9, "rate": 0.01, "laplacian": "symmetric"}
    with only("rational"):
        whole = fracpipe.restart_walk(adjacency, {5: 1}, **model)
    half = exact.dense(exact.path(1500, 1, 1), lambda x: 0.01 / (0.01 + x**0.9), "symmetric")[:, 5]
    assert whole.converged
    assert_within_bound(whole, np.pad(half, (0, 1500)), 1e-11)


def test_the_errors_of_many_batches_leave_room_for_a_front_that_travels_far():
    assert_within_bound(
        converged(exact.path(3000), {0: 1}, 0.999, 1000), exact.one_way_path_solution(3000, 0.999, 1000)
    )
