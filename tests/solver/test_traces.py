import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import entr, softmax

import fracpipe
from fracpipe.solver import trace
from tests import exact, forcing

QUANTITIES = ["mean_return_probability", "entropy", "specific_heat"]
KINDS = ["combinatorial", "random-walk", "symmetric"]


def by_definition(eigenvalues, alpha, t):
    z = np.multiply.outer(t, np.asarray(eigenvalues) ** alpha)
    p = softmax(-z, axis=-1)
    spread = z - (p * z).sum(axis=-1, keepdims=True)
    values = np.exp(-z).mean(axis=-1), entr(p).sum(axis=-1), (p * spread**2).sum(axis=-1)
    return dict(zip(QUANTITIES, values, strict=True))


def eigenvalues_of(adjacency, laplacian="combinatorial"):
    matrix = sp.csgraph.laplacian(adjacency, normed=laplacian != "combinatorial").toarray()
    values = np.linalg.eigvalsh(matrix)
    values[: sp.csgraph.connected_components(adjacency)[0]] = 0
    return values


@pytest.fixture
def sampling(monkeypatch):
    monkeypatch.setattr(trace, "ALWAYS_EXACT", 0)
    monkeypatch.setattr(trace, "decomposing_pays", lambda *_: False)


@given(exact.untidy_graphs(12), st.sampled_from(KINDS), st.sampled_from([0.1, 0.6, 1.0]))
def test_on_a_small_graph_each_trace_is_its_definition(adjacency, laplacian, alpha):
    adjacency, t = sp.csr_array(adjacency + adjacency.T), [0, 0.01, 1, 30, 1e9]
    for name, expected in by_definition(eigenvalues_of(adjacency, laplacian), alpha, t).items():
        found = getattr(fracpipe, name)(adjacency, alpha=alpha, t=t, laplacian=laplacian)
        np.testing.assert_allclose(found.value, expected, atol=1e-7)
        assert not found.standard_error.any()


@pytest.mark.parametrize("name", QUANTITIES)
def test_a_mode_below_rounding_counts_with_its_true_eigenvalue(name):
    t = [1, 1e6, 1e8, 1e10]
    expected = by_definition([0, 2e-31, *[10] * 18], 0.25, t)[name]
    found = getattr(fracpipe, name)(exact.bridged_cliques(10, 1e-30), alpha=0.25, t=t)
    np.testing.assert_allclose(found.value, expected, atol=1e-6)


def test_a_sweep_is_exact_beyond_500_nodes_where_that_is_cheaper():
    line, t = 2 - 2 * np.cos(np.pi * np.arange(26) / 26), np.geomspace(0.1, 100, 20)
    solver = fracpipe.Solver(exact.grid(26, 26))
    for name, expected in by_definition(np.add.outer(line, line).ravel(), 0.5, t).items():
        found = getattr(solver, name)(alpha=0.5, t=t)
        np.testing.assert_allclose(found.value, expected, atol=1e-9)
        assert not found.standard_error.any()


def test_the_specific_heat_of_a_large_square_lattice_is_half_its_dimension():
    ring = exact.ring(100) + exact.ring(100).T
    found = fracpipe.specific_heat(sp.kronsum(ring, ring), alpha=1, t=10)
    assert 0 < found.standard_error < 0.03
    assert abs(found.value - 1.0271) < 3 * found.standard_error


@pytest.mark.parametrize(
    ("adjacency", "laplacian", "alpha"),
    [
        (exact.grid(12, 15), "combinatorial", 1.0),
        (exact.random_graph(180, seed=0, degree=1.2, decades=1, directed=False), "random-walk", 0.6),
    ],
)
def test_the_standard_error_covers_the_truth_at_short_and_long_times(sampling, adjacency, laplacian, alpha):
    eigenvalues = eigenvalues_of(adjacency, laplacian)
    t = np.array([1e-3, 0.1, 1, *np.array([0.3, 2, 10]) / eigenvalues[1] ** alpha])
    solver = fracpipe.Solver(adjacency, laplacian=laplacian)
    for name, truth in by_definition(eigenvalues, alpha, t).items():
        found = [getattr(solver, name)(alpha=alpha, t=t, seed=seed, samples=48) for seed in range(25)]
        scores = abs(np.array([(e.value - truth) / e.standard_error for e in found]))
        assert ((scores < 2).mean(axis=0) >= 0.8).all(), name
        assert (scores < 2).mean() > 0.9, name
        assert 0.55 < (scores[:, 1:-1] < 1).mean() < 0.85, name


def test_the_controls_beat_plain_sampling(sampling):
    adjacency, t = exact.random_graph(300, seed=0, degree=1.2, directed=False), [0.05, 1.0, 8.0]
    off_diagonal = [exact.dense(adjacency, lambda x, s=s: np.exp(-s * x**0.7)) * (1 - np.eye(300)) for s in t]
    plain = np.sqrt(2 / 64) * np.linalg.norm(off_diagonal, axis=(1, 2)) / 300
    assert (fracpipe.mean_return_probability(adjacency, alpha=0.7, t=t).standard_error < 0.8 * plain).all()


@pytest.mark.parametrize("route", forcing.ROUTES)
def test_every_route_gives_the_same_samples(sampling, route):
    case = {"alpha": 1, "t": [0, 1e-3, 1, 50], "samples": 16}
    expected = fracpipe.specific_heat(exact.grid(9, 9), **case)
    with forcing.only(route):
        found = fracpipe.specific_heat(exact.grid(9, 9), **case)
    assert (abs(found.value - expected.value) <= expected.standard_error).all()


def test_a_seed_fixes_the_estimate_on_a_directed_graph_with_sinks(sampling):
    adjacency = exact.random_graph(300, seed=1, degree=2.5, connected=False)
    first, second = (fracpipe.mean_return_probability(adjacency, alpha=1, t=2, seed=5) for _ in range(2))
    truth = np.trace(sp.linalg.expm(2 * (adjacency - sp.diags_array(adjacency.sum(axis=1))).toarray())) / 300
    assert first == second
    assert abs(first.value - truth) < 4 * first.standard_error < 0.05 * truth
    assert fracpipe.mean_return_probability(adjacency, alpha=1, t=2, samples=300).value == pytest.approx(
        truth
    )


def test_the_entropy_of_a_directed_graph_is_refused():
    with pytest.raises(fracpipe.FracpipeError, match="undirected"):
        fracpipe.entropy(exact.ring(5), alpha=1, t=1)
